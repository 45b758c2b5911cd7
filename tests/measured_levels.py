"""Levels and rates with Breit beside the NIST tables, for the tests and for benchmarks/levels.py."""

import functools

import numpy as np
from common import rows, told

import bspline_rpa as br
from bspline_rpa._atom.designations import parse_configuration
from bspline_rpa._atom.shells import LETTERS

SPACES = (
    ("C+", "2s 2p", 10),
    ("C+", "n<=3", 10),
    ("C+", "n<=4", 10),
    ("O2+", "2p", 5),
    ("O2+", "2s 2p", 5),
    ("O2+", "n<=3", 5),
    ("S+", "3p", 5),
    ("S+", "3s 3p 3d", 5),
    ("Fe13+", "3s 3p", 10),
    ("Fe13+", "3s 3p 3d", 12),
    ("Ar13+", "2s 2p", 10),
    ("Ar13+", "n<=3", 10),
    ("Fe21+", "2s 2p", 10),
    ("Fe21+", "n<=3", 10),
    ("Na", None, 3),
    ("Cs", None, 3),
    ("Fe23+", None, 3),
)


@functools.cache
def computed(ion, active, count):
    return br.levels(ion, count, active and br.MCDF(active), breit=True)


def energies(ion, count):
    listed = [row for row in rows("levels_measured") if row["ion"] == ion][:count]
    return {f"{row['configuration']} {row['term']}": float(row["energy_cm"]) * br.units.inverse_cm for row in listed}


def errors(ion, active, count, tune=False):
    """Relative errors, keyed by a level for its energy and by "upper > lower" for a rate at the measured energies."""
    found, measured = computed(ion, active, count), energies(ion, count)
    result = {label: found[label].energy / energy - 1 for label, energy in measured.items() if energy}
    if listed := [row for row in rows("rates_measured") if row["ion"] == ion]:
        lines = br.transitions(found, energies=measured, tune=tune)
    for row in listed:
        chosen = (lines.upper == found[row["upper"]].number) & (lines.lower == found[row["lower"]].number)
        chosen &= [row["multipole"] in ("all", kind) for kind in lines.multipoles]
        name = f"{row['upper'].split()[1]} > {row['lower'].split()[1]} {row['multipole']}"
        result[name] = lines.rate_per_s[chosen].sum() / float(row["rate_per_s"]) - 1
    return result


def skipped_in_silence(group):
    """Of one ion's rows of configurations.csv, those among its MCDF levels that are neither listed nor warned of."""
    found, warnings = told(br.levels, group[0]["ion"], method=br.MCDF())
    assert len(found) > 1
    assert np.isfinite(found.energy).all()
    if found.missing or found.misplaced or "not the ground configuration" in warnings:
        return []

    def opened(shells):
        return frozenset((n, l, count) for n, l, count in shells if 0 < count < 4 * l + 2)

    present = {opened(parse_configuration(name.ls.configuration)) for name in found._names}
    return [
        row["configuration"]
        for row in group
        if int(row["levels_below"]) < len(found)
        and opened((int(w[0]), LETTERS.index(w[1]), int(w[2:])) for w in row["configuration"].split()) not in present
    ]
