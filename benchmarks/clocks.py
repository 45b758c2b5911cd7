"""Decays of second order and light shifts: the figures of docs/accuracy.md, and what a curve costs beside one point.

python benchmarks/clocks.py [two_photons] [hyperfine_induced] [light_shifts] [curves]
"""

import functools

import numpy as np
from timing import main, report, seconds

import bspline_rpa as br

# 2E1 in 1/s. Parpia and Johnson, Phys. Rev. A 26, 1142 (1982); from Zr on Goldman and Drake, Phys. Rev. A 24, 183
# (1981), recalled. Two electrons: Drake, Phys. Rev. A 34, 2871 (1986).
ONE_ELECTRON = {"H": 8.229, "He+": 526.6, "C5+": 3.835e5, "O7+": 2.153e6, "Ne9+": 8.202e6, "Ar17+": 2.769e8}
ONE_ELECTRON |= {"Ca19+": 5.197e8, "Fe25+": 2.486e9, "Zr39+": 3.199e10, "Nd59+": 3.427e11, "U91+": 3.826e12}
TWO_ELECTRONS = {"He": 50.94, "Li+": 1939, "C4+": 3.296e5, "Ar16+": 4.215e8, "Fe24+": 4.114e9, "Zn28+": 9.882e9}
# Measured lifetimes of 3P0 in s, with their uncertainties. Those of the He-like ions are recalled.
LIFETIMES = {
    "19F7+": (9.48e-9, 0.20e-9),  # Engström et al. (1981)
    "27Al11+": (4.80e-9, 0.20e-9),  # Denne et al. (1980)
    "31P13+": (4.88e-9, 0.09e-9),  # Vogel Vogt (1991)
    "61Ni26+": (470e-12, 50e-12),  # Dunford et al. (1991)
    "107Ag45+": (3.98e-12, 0.37e-12),  # Birkett et al. (1993)
    "155Gd62+": (13.43e-12, 0.27e-12),  # Indelicato et al. (1992)
    "197Au77+": (22.12e-12, 1.31e-12),  # Toleikis et al. (2004)
    "27Al+": (20.6, 1.4),  # Rosenband et al., arXiv:physics/0703067
    "87Sr": (151.4, 4.8),  # Lu et al., arXiv:2401.11173
}
# In e a0², recalled: Roos et al. (2006), and Shaniv, Akerman and Ozeri (2016)
QUADRUPOLES = {"Ca+": ("3d 2D5/2", 1.83), "Sr+": ("4d 2D5/2", 2.973)}
# The scalar tune-out wavelengths of 87Rb in nm, by F, recalled: Schmidt et al. (2016), and Leonard et al. (2015)
TUNE_OUT = {1: 790.01858, 2: 790.03233}
D_LINES = {"5p 2P1/2": "12578.950 cm-1", "5p 2P3/2": "12816.545 cm-1"}


def compared(what: str, ours: float, theirs: float, more: str = "") -> None:
    print(f"{what}: {ours:.4g} against {theirs:.4g}{more}, {ours / theirs - 1:+.2%}", flush=True)


def two_photons(device: str | None) -> None:
    for table, count, label in ((ONE_ELECTRON, 4, "2s 2S1/2"), (TWO_ELECTRONS, 7, "1s2s 1S0")):
        for ion, rate in table.items():
            found = br.levels(ion, count, device=device)
            compared(f"{ion}, 2E1 in 1/s", br.two_photon_decay(found[label], found[0]).rate_per_s, rate)


def hyperfine_induced(device: str | None, ions: tuple[str, ...] = tuple(LIFETIMES)) -> None:
    for ion in ions:
        found, (lifetime, error) = (
            br.levels(ion, 7 if br.Atom(ion).electrons == 2 else 5, device=device),
            LIFETIMES[ion],
        )
        ours = br.transitions(found).lifetime_s[[label[-3:] for label in found.ls_labels].index("3P0")]
        compared(f"{ion}, 3P0 in s", ours, lifetime, f" +- {error:.2g}")


def light_shifts(device: str | None) -> None:
    for ion, (label, moment) in QUADRUPOLES.items():
        compared(
            f"{ion} {label}, quadrupole moment", br.quadrupole_moment(br.levels(ion, 3, device=device)[label]), moment
        )
    found = br.levels("87Rb", 3, device=device)
    for F, measured in TUNE_OUT.items():
        zero = br.tune_out_wavelengths(found[0], "785 nm", "793 nm", F=F, energies=D_LINES)
        print(f"87Rb F = {F}: {zero.wavelength_nm[0]:.4f} +- {zero.uncertainty_nm[0]:.4f} nm against {measured}")


def curves(device: str | None) -> None:
    hydrogen, helium, lithium = (br.levels(ion, n, device=device) for ion, n in (("H", 4), ("He", 3), ("7Li", 3)))
    calls = {
        "two-photon spectrum of H": (functools.partial(br.two_photon_decay, hydrogen["2s 2S1/2"], hydrogen[0]), 0.5),
        "two-photon spectrum of He": (functools.partial(br.two_photon_decay, helium["1s2s 1S0"], helium[0]), 0.5),
    }
    for options in ({"part": "vector"}, {"F": 2}, {"part": "tensor", "F": 2}):
        calls[f"polarizability of Li, {options}"] = functools.partial(br.polarizability, lithium[2], **options), 0.05
    for what, (call, top) in calls.items():
        # Each run has frequencies of its own, since the core keeps its last answers.
        one, many = (
            seconds(lambda n=n, call=call, top=top: call(np.random.default_rng().uniform(0, top, n)), 2).cpu
            for n in (1, 200)
        )
        report(f"{what}, 200 points", many, one, "one", 5)


if __name__ == "__main__":
    main(two_photons, hyperfine_induced, light_shifts, curves)
