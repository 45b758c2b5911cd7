"""Highly charged ions and isotope shifts beside the tables: `python tests/measured_qed.py lines`, or `shifts`."""

import functools
import sys
from collections import Counter

import numpy as np
from common import OFF, quietly, rows

import bspline_rpa as br

ALL = {"breit": True, "qed": True, "recoil": True}
ROUTES = {
    2: {"count": 7},
    4: {"select": {"0+": 1, "0-": 1, "1-": 2, "2-": 1}},
    5: {"method": br.MCDF("2s 2p"), "count": 2},
}
_SHIFTED = {"Ca+": {"1/2+": 1, "3/2+": 1, "5/2+": 1, "1/2-": 1}, "Zn": {"0+": 1, "1-": 1}, "Yb": {"0+": 1, "0-": 1}}


def computed(ion):
    """The symmetry and energy of each excited level, by the route that suits the ion."""
    found = br.levels(ion, **ROUTES.get(br.Atom(ion).electrons, {"count": 3}), **ALL)
    names = (f"{round(2 * J)}/2" if J % 1 else f"{J:.0f}" for J in found.J)
    return [(J + "+-"[parity < 0], E) for J, parity, E in zip(names, found.parity.tolist(), found.energy, strict=True)][
        1:
    ]


def line_errors(ion):
    """Relative ones, against the nearest level of the same symmetry."""
    ours, errors = quietly(computed, ion), {}
    for row in (row for row in rows("lines_qed") if row["ion"] == ion):
        key, wanted = row["J"] + row["parity"], float(row["energy_cm"]) * br.units.inverse_cm
        errors[f"{row['state']} J={row['J']}"] = min((E / wanted - 1 for name, E in ours if name == key), key=abs)
    return errors


@functools.cache
def shifts_of(ion, method):
    return br.isotope_shifts(br.levels(ion, select=_SHIFTED[ion], method=method, **OFF))


def shift_mhz(row, method=None):
    """A level is named by the start and the end of its label, as 3d5/2, or by its term."""
    shifts = shifts_of(row["ion"], method)
    each = dict(zip(shifts.labels, shifts.between(int(row["first"]), int(row["second"])), strict=True))
    upper, lower = (
        next(x for name, x in each.items() if name.endswith(end) or (name[:2] == end[:2] and name.endswith(end[2:])))
        for end in (row["upper"], row["lower"])
    )
    return upper - lower


if __name__ == "__main__":
    if sys.argv[1] == "lines":
        for ion in sys.argv[2:] or Counter(row["ion"] for row in rows("lines_qed")):
            print(ion, *(f"{name}: {error:+.1e};" for name, error in line_errors(ion).items()), flush=True)
    for row in rows("isotope_shifts") if sys.argv[1] == "shifts" else ():
        print(*list(row.values())[:6], f"ours {np.round(shift_mhz(row), 1)}", flush=True)
