"""The figures of the manual: python docs/examples/figures.py [NAME ...]"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bspline_rpa as br

eV = br.units.eV
OUTER = {"He": "1s", "Ne": "2s 2p", "Ar": "3s 3p", "Kr": "3d 4s 4p", "Xe": "4d 5s 5p"}


def panels(rows, columns):
    return plt.subplots(rows, columns, figsize=(min(5.5 * columns, 14), 3.3 * rows), layout="constrained")[1]


def across(ground, start, stop, **options):
    """An even grid of energies, with more across each resonance."""
    found = br.resonances(ground, start, stop, n_max=9.5, **options)
    extra = found.energy[:, None] + found.width[:, None] / 2 * np.tan(np.linspace(-1.5, 1.5, 41))
    return np.unique(np.clip(np.r_[np.linspace(start, stop, 1500), extra.ravel()], start, stop))


def beryllium():
    ground = br.ground_state("Be", "2s 2p")
    ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")[1]
    omega = np.linspace(9.53, 13.3, 3000) * eV
    for name, state in (("MCRRPA", ground), ("RRPA", br.ground_state("Be"))):
        ax.plot(omega / eV, br.photoionization(state, omega).cross_section_mb, label=name)
    ax.set(title="Photoionization of Be", xlabel="photon energy [eV]", ylabel="cross section [Mb]", ylim=(0, 4.5))
    ax.legend(frameon=False, loc="upper left")


def alkaline_earths():
    for (ion, n), (above, between) in zip((("Be", 2), ("Mg", 3)), panels(2, 2).T, strict=True):
        ground, options = br.ground_state(ion, f"{n}s {n}p"), {"method": "tda", "frozen": "core"}
        first, second = (-ground.orbital_energies[f"{n}{l}1/2"] for l in "sp")
        omega = np.linspace(second + 1e-3, 1.3, 200)
        spectrum = br.photoionization(ground, omega, **options)
        above.plot(omega / eV, spectrum.cross_section_mb, label="MCTD, total")
        above.plot(omega / eV, spectrum.partial_mb[f"{n}s1/2"], label=f"MCTD, {n}s")
        above.plot(omega / eV, spectrum.cross_section_mb - spectrum.partial_mb[f"{n}s1/2"], label=f"MCTD, {n}p")
        for method, name, style in (("rpa", "RRPA", "--"), ("tda", "Tamm-Dancoff", "-.")):
            single = br.photoionization(br.ground_state(ion), omega, method=method, coupled=f"{n}s")
            above.plot(omega / eV, single.cross_section_mb, style, color="0.3", label=name)
        above.set(title=f"{ion} above the {n}p threshold", xlabel="photon energy [eV]", ylabel="cross section [Mb]")
        above.set_ylim(0, 1.45 * above.get_ylim()[1])
        above.legend(frameon=False, ncols=2, fontsize="small", loc="upper right")
        omega = across(ground, first * 1.0001, second - 0.5 / 9.5**2, **options)
        br.photoionization(ground, omega, **options).plot(between)
        between.set(title=f"{ion} between the {n}s and {n}p thresholds, MCTD", ylim=(0, 5 if ion == "Be" else 3))


def noble_gases():
    (cooper, neon), (beutler, giant) = panels(2, 2)
    br.photoionization(br.ground_state("Ar"), np.linspace(35.2, 100, 300) * eV, coupled="3s 3p").plot(cooper)
    cooper.set(title="Ar: the Cooper minimum", yscale="log", ylim=(3e-3, 30))
    ground = br.ground_state("Ne")
    br.photoionization(ground, across(ground, 49.2 * eV, 52.4 * eV, frozen="1s"), frozen="1s").plot(neon)
    neon.set(title="Ne: 2s → np resonances")
    ground, coupled = br.ground_state("Xe"), OUTER["Xe"]
    first, second = (-ground.orbital_energies[name] for name in ("5p3/2", "5p1/2"))
    omega = second - 0.5 / np.linspace((2 * (second - first)) ** -0.5 + 0.01, 9, 8000) ** 2
    br.photoionization(ground, omega, coupled=coupled).plot(beutler).set(
        title="Xe: the Beutler-Fano series", ylim=(0, 400)
    )
    br.photoionization(ground, np.linspace(74.5, 150, 120) * eV, coupled=coupled).plot(giant)
    giant.set(title="Xe: the 4d giant resonance")


def lu_fano():
    for ion, column in zip(list(OUTER)[1:], panels(2, 4).T, strict=True):
        ground = br.ground_state(ion)
        for J, ax in zip((0, 2), column, strict=True):
            br.quantum_defects(ground, f"E{J}", coupled=OUTER[ion]).plot(ax).set(title=f"{ion}, J = {J}")


def two_photon():
    axes = panels(2, 3).ravel()
    for (ion, coupled), ax in zip(OUTER.items(), axes, strict=False):
        ground = br.ground_state(ion)
        limit = -max(ground.orbital_energies.values())
        omega = np.linspace(0.5001 * limit, limit - 0.5 / 3.2**2, 700)
        two = br.two_photon_ionization(ground, omega, coupled=coupled)
        two.plot(ax).set(title=ion, ylim=np.median(two.linear_cm4s) * np.array([1e-2, 1e4]))
    for name in ("5p3/2", "5p1/2"):
        for kind, partial in (("linear", two.partial_linear_cm4s), ("circular", two.partial_circular_cm4s)):
            axes[-1].semilogy(
                omega / eV, np.where(partial[name] > 0, partial[name], np.nan), lw=1, label=f"{name}, {kind}"
            )
    axes[-1].set(title="Xe, by ionic level", xlabel=ax.get_xlabel(), ylabel=ax.get_ylabel(), ylim=(1e-53, 1e-45))
    axes[-1].legend(fontsize="small", frameon=False, loc="upper left")


def argon_delays():
    """Measured: Klünder et al., Phys. Rev. Lett. 106, 143002 (2011); Guénot et al., Phys. Rev. A 85, 053424 (2012).

    Both sets of values are recalled, not read from the papers.
    """
    ax, sidebands = plt.subplots(figsize=(7.5, 3.2), layout="constrained")[1], np.arange(22, 38, 2)
    limits = {"3p3/2": 15.760 * eV, "3p1/2": 15.937 * eV, "3s1/2": 29.239 * eV}
    found = br.rabbitt(br.ground_state("Ar"), "800 nm", sidebands, thresholds=limits)
    ax.plot(found.energy / eV, found.delay_as["3s"] - found.delay_as["3p"], "o-", label="RRPA")
    found = br.rabbitt(br.levels("Ar", 1)[0], "800 nm", sidebands[:4])
    ax.plot(found.energy / eV, found.delay_as["3s 3p6 2S"] - found.delay_as["3s2 3p5 2P"], "o-", label="close coupling")
    ax.errorbar([34, 37, 40], [-40, -110, -80], [10, 10, 30], fmt="s", label="Klünder et al. 2011")
    ax.errorbar([34.2, 37.2, 40.2], [-80, -100, 10], 50, fmt="^", label="Guénot et al. 2012")
    ax.set(title="Ar, 3s − 3p at 800 nm", xlabel="photon energy of the sideband [eV]", ylabel="delay [as]")
    ax.legend(frameon=False)


def confinement():
    """The well is the usual model of C60: 0.302 hartree deep, from 5.8 to 7.7 bohr."""
    ax, omega = plt.subplots(figsize=(7.5, 3.2), layout="constrained")[1], np.linspace(76, 150, 297) * eV
    caged = br.Atom("Xe", potential=lambda r: -0.302 * ((r > 5.8) & (r < 7.7)))
    for name, atom in (("free", "Xe"), ("in the well of C₆₀", caged)):
        partial = br.photoionization(br.ground_state(atom), omega, coupled=OUTER["Xe"]).partial_mb
        ax.plot(omega / eV, partial["4d3/2"] + partial["4d5/2"], label=name)
    ax.set(title="Confinement resonances of Xe 4d", xlabel="photon energy [eV]", ylabel="cross section [Mb]")
    ax.legend(frameon=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.PhysicsWarning)  # single-configuration Be is unstable, and shown on purpose
    for draw in (beryllium, alkaline_earths, noble_gases, lu_fano, two_photon, argon_delays, confinement):
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            draw()
            plt.savefig(Path(__file__).parents[1] / "figures" / f"{draw.__name__.replace('_', '-')}.png", dpi=90)
