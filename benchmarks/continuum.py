"""The continuum of a level: its errors, its cost, and FAC beside it.

OMP_NUM_THREADS=1 python benchmarks/continuum.py measured|fits|resonances|auger|speed [NAME ...]
OMP_NUM_THREADS=1 python benchmarks/continuum.py fac PATH_TO_SFAC
"""

import sys
import time
from pathlib import Path

import fac
import numpy as np
from timing import machine, peak_mb, report

import bspline_rpa as br
from bspline_rpa._states import ion_levels

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measured_continuum as continuum
from common import quietly, rows

EV = br.units.eV
# A window in eV, and the measured energy, width in meV and q
RESONANCES = {
    "He": (60.0, 60.3, 60.147, 37, -2.75),
    "Ne": (45.2, 46.0, 45.547, 13, -1.6),
    "Ar": (26.3, 27.6, 26.616, 80, -0.286),
    "N": (17.6, 18.3, np.nan, 27.5, -1.7),
}
HOLES = {"Ne+": ("1s 2s2 2p6", 0.24), "Ar+": ("1s 2s2 2p6 3s2 3p6", 0.66)}  # with the recommended width in eV


def _timed(work, *args):
    ion_levels._correlated.cache_clear()
    start = time.process_time()
    return quietly(work, *args), time.process_time() - start


def _errors(ratio):
    return f"median {np.median(abs(ratio - 1)):.1%}, worst {ratio[abs(ratio - 1).argmax()] - 1:+.1%}"


def _show(name, spectrum, ratio):
    points = " ".join(f"{omega / EV:.4g}:{x:.2f}" for omega, x in zip(spectrum.omega, ratio, strict=True))
    print(f"{name}: {_errors(ratio)}; gauges {spectrum.gauge_gap:.0%} apart\n    {points}", flush=True)


def measured(*ions):
    for ion, name in dict.fromkeys((row["ion"], row["level"]) for row in rows("cross_sections")):
        if ion in ions or not ions:
            _show(
                f"{ion} {name}",
                *quietly(continuum.ratios, continuum.level_of(ion, name), *continuum.references(ion, name)),
            )


def fits(*ions):
    every = []
    for row in (row for row in rows("cross_section_fits") if row["ion"] in ions or not ions):
        _show(row["ion"], *(found := quietly(continuum.against_fit, row)))
        every.append(found[1])
    print("all:", _errors(np.concatenate(every)))


def resonances(*ions):
    for ion in ions or RESONANCES:
        start, stop, *reference = RESONANCES[ion]
        found = quietly(br.resonances, br.levels(ion, 1)[0], start * EV, stop * EV)
        n = (found.rho_squared * found.width).argmax()
        own = f"{found.energy[n] / EV:.3f} eV, {1e3 * found.width[n] / EV:.1f} meV, q = {found.q[n]:.2f}"
        print(f"{ion} {found.labels[n]}: {own}; measured {reference}", flush=True)


def auger(*ions):
    for ion in ions or HOLES:
        found = br.autoionization(quietly(br.levels, ion, 1, br.CI([HOLES[ion][0]])))
        print(f"{ion}: {found.width_ev[0]:.3f} eV for {HOLES[ion][1]}, yield {found.fluorescence_yield[0]:.4f}")


def speed():
    """Both runs find the thresholds anew."""
    found, of_levels = _timed(br.levels, "O")
    _, of_threshold = _timed(lambda: found.ionization_energy)
    (_, one), (_, many) = (_timed(br.photoionization, found[0], np.linspace(40, 13.7, n) * EV) for n in (1, 2000))
    report("O at 2,000 energies", many + of_threshold, one + of_threshold, "one energy", 3)
    report("O at 2,000 energies", many + of_threshold, of_levels, "its levels", 5)
    print(f"{peak_mb():.0f} MB")


def beside_fac(sfac):
    for ion, name, source, shells in (
        ("Ne", "2p6 1S0", None, "2s 2p"),
        ("O", "2p4 3P", "GLOW", "2s 2p"),
        ("Fe23+", "1s2 2s 2S1/2", None, "2s"),
    ):
        photon_ev, sigma = continuum.references(ion, name, source)
        (_, ratio), ours = _timed(
            lambda *own: continuum.ratios(br.levels(own[0], 1)[0], *own[1:]), ion, photon_ev, sigma
        )
        theirs = fac.photoionization(sfac, ion, photon_ev, shells)
        print(
            f"{ion}: {_errors(ratio)}, {ours:.0f} s; FAC {_errors(theirs.cross_section_mb / sigma)}, {theirs.cpu:.1f} s"
        )


if __name__ == "__main__":
    tasks = {
        one.__name__.removeprefix("beside_"): one for one in (measured, fits, resonances, auger, speed, beside_fac)
    }
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        raise SystemExit(__doc__)
    print(machine())
    tasks[sys.argv[1]](*sys.argv[2:])
