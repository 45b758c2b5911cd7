"""The CI of many electrons beside NIST's lowest ten levels: `python tests/measured_survey.py [ION ...]`."""

import sys
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from common import quietly, rows

import bspline_rpa as br


class Entry(NamedTuple):
    label: str
    term: str  # NIST's
    measured: float
    ours: float
    uncertainty: float
    is_fine_structure: bool  # of the ground term

    @property
    def error(self):
        return self.ours / self.measured - 1


def entries(ion):
    """Levels are paired by their order within each J and parity, and count from the measured ground level."""
    listed = [row for row in rows("survey_levels") if row["ion"] == ion]
    found, pairs = quietly(br.levels, ion, len(listed), br.CI()), []
    waiting = list(found)
    for row in listed:
        key = Fraction(row["J"]), -1 if row["parity"] == "odd" else 1
        if level := next((one for one in waiting if (one.J, one.parity) == key), None):
            waiting.remove(level)
            pairs.append((row, level))
    (first, ground), cm = pairs[0], br.units.inverse_cm
    return [
        Entry(
            level.label,
            row["term"].rstrip("*").split()[-1],
            float(row["energy_cm"]),
            (level.energy - ground.energy) / cm,
            max(level.uncertainty, ground.uncertainty) / cm,
            (row["configuration"], row["term"]) == (first["configuration"], first["term"]),
        )
        for row, level in pairs[1:]
    ]


if __name__ == "__main__":
    sigmas = []
    for ion in sys.argv[1:] or dict.fromkeys(row["ion"] for row in rows("survey_levels")):
        start, own = time.process_time(), entries(ion)
        fine, others = ([one.error for one in own if one.is_fine_structure == kind] for kind in (True, False))
        worst = (f"{max(errors, key=abs):+.1%}" if errors else "" for errors in (others, fine))
        median = f"{np.median(np.abs(others)):.1%}" if others else ""
        print("|", " | ".join((ion, median, *worst, f"{time.process_time() - start:.0f}")), "|", flush=True)
        sigmas += [abs(one.ours - one.measured) / one.uncertainty for one in own]
    print(f"of {len(sigmas)} errors, {np.mean(np.array(sigmas) < 2):.0%} lie within two uncertainties")
