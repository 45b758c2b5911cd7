"""Highly charged ions and isotope shifts beside the tables: `python tests/measured_qed.py lines`, or `shifts`."""

import functools
import sys
from collections import Counter

import numpy as np
from common import quietly, rows

import bspline_rpa as br

ALL = {"breit": True, "qed": True, "recoil": True}
UP_TO_3 = "2s 2p 3s 3p 3d"
_BERYLLIUM = {"0+": 1, "0-": 1, "1-": 2, "2-": 1}
_MULTIPOLES = {"0+": "E0", "0-": "M0", "1+": "M1", "1-": "E1", "2-": "M2"}


def _from_levels(ion, **options):
    found = br.levels(ion, **options, **ALL)
    names = (f"{round(2 * J)}/2" if J % 1 else f"{J:.0f}" for J in found.J)
    return [(J + "+-"[parity < 0], E) for J, parity, E in zip(names, found.parity.tolist(), found.energy, strict=True)][
        1:
    ]


def _from_lines(ion, active):
    ground = br.ground_state(ion, active, **ALL)
    return [
        (key, E) for key, name in _MULTIPOLES.items() for E in br.excitations(ground, name, 1 + (key == "1-")).energy
    ]


def computed(ion):
    """The symmetry and energy of each excited level, by the route that suits the ion."""
    atom = br.Atom(ion)
    if atom.electrons == 2:
        return _from_lines(ion, "1s 2s 2p") if atom.Z < 40 else _from_levels(ion, active=f"1s {UP_TO_3}", count=7)
    options = {4: {"active": UP_TO_3, "select": _BERYLLIUM}, 5: {"active": "2s 2p", "count": 2}}
    return _from_levels(ion, **options.get(atom.electrons, {"count": 3}))


def line_errors(ion):
    """Relative ones, against the nearest level of the same symmetry."""
    ours, errors = quietly(computed, ion), {}
    for row in (row for row in rows("lines_qed") if row["ion"] == ion):
        key, wanted = row["J"] + row["parity"], float(row["energy_cm"]) * br.units.inverse_cm
        errors[f"{row['state']} J={row['J']}"] = min((E / wanted - 1 for name, E in ours if name == key), key=abs)
    return errors


@functools.cache
def shifts_of(ion):
    if ion == "Ca+":
        select, correlation = {"1/2+": 1, "3/2+": 1, "5/2+": 1, "1/2-": 1}, br.Correlation("3s 3p", screening=False)
        return br.isotope_shifts(br.levels(ion, select=select, correlation=correlation))
    active, multipole = {"Zn": ("4s 4p", "E1"), "Yb": ("6s 6p", "M0")}[ion]
    return br.isotope_shifts(br.excitations(br.ground_state(ion, active), multipole, 1))


def shift_mhz(row):
    shifts = shifts_of(row["ion"])
    each = dict(zip(shifts.labels, shifts.between(int(row["first"]), int(row["second"])), strict=True))
    if len(each) == 1:
        return each.popitem()[1]
    upper, lower = (
        next(x for name, x in each.items() if name[:2] == row[end][:2] and name.endswith(row[end][2:]))
        for end in ("upper", "lower")
    )
    return upper - lower


if __name__ == "__main__":
    if sys.argv[1] == "lines":
        for ion in sys.argv[2:] or Counter(row["ion"] for row in rows("lines_qed")):
            print(ion, *(f"{name}: {error:+.1e};" for name, error in line_errors(ion).items()), flush=True)
    for row in rows("isotope_shifts") if sys.argv[1] == "shifts" else ():
        print(*list(row.values())[:6], f"ours {np.round(shift_mhz(row), 1)}", flush=True)
