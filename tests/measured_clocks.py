"""One or two valence electrons beside measurement. `python tests/measured_clocks.py [ION ...]`."""

import functools
import sys
from typing import NamedTuple

from common import quietly, rows

import bspline_rpa as br

IONS = "Be", "Mg", "Al+", "Ca", "Sr", "Ba", "Zn", "Yb", "Hg", "Li", "Na", "K", "Cs"
G_FACTORS = {"Yb": 0.49367 / 0.5, "Zn": 0.875479 / 2.5}  # μ/I of 171Yb and 67Zn, from Stone's tables


class Entry(NamedTuple):
    quantity: str
    of: str
    ours: float
    uncertainty: float
    measured: float

    @property
    def error(self):
        return self.ours / self.measured - 1

    @property
    def sigmas(self):
        return abs(self.ours - self.measured) / self.uncertainty


@functools.cache
def computed(ion):
    return quietly(br.levels, ion, count=12 if energies(ion) else 3)


def energies(ion):
    listed = (row for row in rows("clock_levels") if row["ion"] == ion)
    return {row["level"]: float(row["energy_cm"]) * br.units.inverse_cm for row in listed}


def found_energies(ion):
    """The lowest ten are always among the twelve."""
    return dict(list(energies(ion).items())[:11])


def levels(ion):
    found = computed(ion)
    lowest = list(energies(ion).items())[1:10]
    return [Entry("energy", name, found[name].energy, found.uncertainty[found[name].number], e) for name, e in lowest]


@functools.cache
def _lines(ion):
    return br.transitions(computed(ion), rank=1, energies=found_energies(ion), second_order=False)


def _value(ion, quantity, of, measured):
    """At the measured energies, but for the polarizability of the ground state."""
    found, given = computed(ion), {"energies": found_energies(ion)}
    if quantity == "rate":
        lines = _lines(ion)
        (i,) = ((lines.upper == found[of].number) & (lines.lower == 0)).nonzero()[0]
        return lines.rate_per_s[i], lines.rate_uncertainty_per_s[i]
    if quantity == "alpha":
        return (terms := br.polarizability_breakdown(found[0])).scalar, terms.scalar_uncertainty
    if quantity == "delta_alpha":
        return (shift := br.blackbody_shift(found[0], found[of], **given)).delta_alpha, shift.delta_alpha_uncertainty
    if quantity == "a_mhz":
        return (hfs := br.hyperfine(found[of], g_factor=G_FACTORS[ion])).a_mhz, hfs.a_error_mhz
    ends = f"{0.95 * measured} nm", f"{1.05 * measured} nm"
    if quantity == "magic_nm":
        crossings = br.magic_wavelengths(found[0], found[of], *ends, **given)
    else:
        crossings = br.tune_out_wavelengths(found[of], *ends, **given)
    nearest = abs(crossings.wavelength_nm - measured).argmin()
    return crossings.wavelength_nm[nearest], crossings.uncertainty_nm[nearest]


def values(ion, *quantities):
    listed = [
        row for row in rows("clock_values") if row["ion"] == ion and row["quantity"] in (quantities or row.values())
    ]
    keys = [(row["quantity"], row["of"], float(row["value"])) for row in listed]
    return [Entry(*key[:2], *_value(ion, *key), key[2]) for key in keys]


if __name__ == "__main__":
    entries = []
    for ion in sys.argv[1:] or IONS:
        for entry in (own := levels(ion) + values(ion)):
            scale = br.units.inverse_cm if entry.quantity == "energy" else 1.0
            ours = f"{entry.ours / scale:.6g} +- {entry.uncertainty / scale:.2g}"
            print(
                f"{ion} {entry.quantity} {entry.of}: {ours}, {entry.error:+.2%}, {entry.sigmas:.1f} sigma", flush=True
            )
        entries += own
    for quantity in dict.fromkeys(entry.quantity for entry in entries):
        sigmas = [entry.sigmas for entry in entries if entry.quantity == quantity]
        inside = (sum(sigma <= n for sigma in sigmas) for n in (1, 2))
        print("{}: of {}, {} lie within the uncertainty and {} within twice".format(quantity, len(sigmas), *inside))
