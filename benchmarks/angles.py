"""Nondipole photoionization and Wigner delays: their errors and their cost.

OMP_NUM_THREADS=1 python benchmarks/angles.py [hydrogenic] [tabulated] [noble_gases] [speed]
"""

import sys
from pathlib import Path

import numpy as np
from timing import main, report, seconds

import bspline_rpa as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import dirac_photoeffect as exact
from common import OFF, quietly
from measured_angles import BRANCHING, DIRAC_FOCK

EV = br.units.eV


def hydrogenic(device):
    """The worst of 1.01, 2 and 10 times the threshold. dσ/dΩ counts against its peak, a delay against the largest."""
    angles = np.array([0, 25, 50, 75, -45.0])
    for Z, n in ((1, 1), (10, 1), (26, 1), (54, 1), (92, 1), (54, 2)):
        found = br.levels(br.Atom(Z=Z, electrons=1, nucleus=br.Point()), n**2, **OFF)
        omega = exact.threshold(Z, n) * np.array([1.01, 2, 10])
        spectrum = br.photoionization(found[n**2 - 1], omega, nondipole=True, device=device)
        sigma, *shape = np.transpose([exact.parameters(Z, one, n) for one in omega])
        ours = [one["nucleus"] for one in (spectrum.beta, spectrum.gamma, spectrum.delta)]
        flux, delay = (
            np.array([function(Z, one, exact.towards(angles, 30), n) for one in omega])
            for function in (exact.differential_mb, exact.delay_as)
        )
        by_angle = spectrum.differential_mb(angles, 30), br.wigner_delays(spectrum, angles, 30).by_angle_as
        errors = [
            np.nanmax(abs(own["nucleus"] - theirs) / abs(theirs).max(1, keepdims=True))
            for own, theirs in zip(by_angle, (flux, delay), strict=True)
        ]
        print(
            f"{found.atom.name} {found[n**2 - 1].label}: σ {abs(spectrum.cross_section_mb / sigma - 1).max():.1e}; "
            f"β, γ, δ {abs(np.subtract(ours, shape)).max():.1e}; dσ/dΩ {errors[0]:.1e}; delay {errors[1]:.1e}, "
            f"{np.isnan(by_angle[1]['nucleus']).sum()} withheld; up to {list(spectrum.multipole_mb)[-1]}",
            flush=True,
        )


def tabulated(device):
    """The tables have no coupling between shells, which 2p of Ne feels."""
    for ion, coupled in (("He", "1s"), ("Ne", "2p"), ("Ne", "1s 2s 2p")):
        spectrum = br.photoionization(br.ground_state(ion), "1500 eV", coupled=coupled, nondipole=True, device=device)
        for shell in spectrum.thresholds:
            ours = " ".join(f"{one[shell][0]:.3f}" for one in (spectrum.beta, spectrum.gamma, spectrum.delta))
            print(f"{ion} {shell} of {coupled}, 1.5 keV: β, γ, δ {ours}; tables {DIRAC_FOCK[ion, shell]}", flush=True)


def noble_gases(device):
    """With the two or three outer shells coupled."""
    for ion, n, coupled in (("Ne", 2, "2s 2p"), ("Ar", 3, "3s 3p"), ("Kr", 4, "3d 4s 4p"), ("Xe", 5, "4d 5s 5p")):
        omega = np.array([25, 30, 34, 37, 40, 100]) * EV
        spectrum = quietly(br.photoionization, br.ground_state(ion), omega, coupled=coupled, device=device)
        ratio = spectrum.partial_mb[f"{n}p3/2"] / spectrum.partial_mb[f"{n}p1/2"]
        delays = br.wigner_delays(spectrum).delay_as
        print(f"{ion} at {omega / EV} eV: p3/2 to p1/2 {ratio.round(2)}, measured {BRANCHING[ion]} up to 41 eV")
        print(f"    delay of s less that of p {(delays[f'{n}s'] - delays[f'{n}p']).round(1)} as", flush=True)


def speed(device):
    """Each run ends with the table of the spectrum, and with that of its delays at seven angles."""
    for name, start, low, high in (
        ("Ne", br.ground_state("Ne"), 25, 200),
        ("Fe25+", br.levels("Fe25+", 1)[0], 9.3e3, 93e3),
    ):
        for nondipole in (False, True):

            def curve(points, start=start, ends=(high, low), nondipole=nondipole):
                found = br.photoionization(start, np.linspace(*ends, points) * EV, nondipole=nondipole, device=device)
                return str(found), str(br.wigner_delays(found, range(0, 91, 15)))

            one, many = seconds(lambda: curve(1), 1, not nondipole), seconds(lambda: curve(200), 1, False)
            report(f"{name}, nondipole={nondipole}, 200 energies", many.cpu, one.cpu, "one energy", 5)


if __name__ == "__main__":
    main(hydrogenic, tabulated, noble_gases, speed)
