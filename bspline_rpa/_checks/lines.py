"""Our lines beside those of a user's table.

Energy alone would mismatch them, since the theory errs by as much as a singlet lies from its triplet. So the pairs
are those with the least sum of squares of the misfits in energy, in strength, and in the term where one is named.
"""

import re

import numpy as np

from .. import units
from .._bound.lines import Lines
from .._bound.transitions import Transitions
from .._errors import warn
from .._io.codes.line_list import LineList, line_list
from .._io.codes.line_table import LineTable
from .._io.table import Column, Table
from .._machine.arrays import Array

_ENERGY_SCALE = 0.05  # relative; it weighs as much as a factor of ten in strength
_WORST = 25.0  # a line with a larger misfit has no partner
_OTHER_TERM = 4.0
_TERM = re.compile(r"([1-9][SPDFGHI])[o°*_ ]*([0-9]{1,2}/2|[0-9]?)[o°*]?$")
_KEYS = {"f": ("f", ""), "gf": ("gf", ""), "A": ("rate_per_s", "1/s")}


def _strengths(ours: LineList) -> dict[str, Array]:
    return {"f": ours.gf / (2 * ours.J[ours.lower] + 1), "gf": ours.gf, "A": ours.rate_per_s}


def _partners(ours: LineList, theirs: LineTable) -> Array:
    """For each of their lines the index of ours, or −1."""
    from scipy.optimize import linear_sum_assignment

    misfit = (np.log(theirs.energy[:, None] / np.maximum(ours.energy, 1e-30)) / _ENERGY_SCALE) ** 2
    decades = np.full(misfit.shape, np.nan)
    for name, values in theirs.strengths.items():
        ratio = np.where(values > 0, values, np.nan)[:, None] / np.maximum(_strengths(ours)[name], 1e-100)
        decades = np.fmin(decades, abs(np.log10(ratio)))
    misfit += np.nan_to_num(decades) ** 2
    for row, label in zip(misfit, theirs.labels, strict=True):
        if term := _TERM.search(label):
            row += [_OTHER_TERM * (f" {term[1]}{term[2]}" not in ours.labels[i]) for i in ours.upper]
    chosen = linear_sum_assignment(np.hstack([misfit, np.full((len(misfit), len(misfit)), _WORST)]))[1]
    return np.where(chosen < len(ours.upper), chosen, -1)


def line_table(result: Lines | Transitions, theirs: LineTable, source: str) -> Table:
    partner = _partners(ours := line_list(result, doubtful=True), theirs)
    if alone := int((partner < 0).sum()):
        warn(
            f"{alone} of the {len(partner)} lines in {source} match none of ours: check the ion, the unit and the "
            "multipole, or compute more lines."
        )

    def states(levels: Array) -> list[str]:
        return [ours.labels[levels[i]] if i >= 0 else "-" for i in partner]

    def beside(key: str, title: str, unit: str, mine: Array, other: Array, style: str) -> tuple[Column, ...]:
        mine = np.r_[mine, np.nan][partner]
        return (
            Column(key, title, unit, mine, style),
            Column(f"file_{key}", "in file", unit, other, style),
            Column(
                f"{title}_difference_percent",
                "difference",
                "%",
                100 * (mine / np.where(other > 0, other, np.nan) - 1),
                "+.3g",
            ),
        )

    columns = [Column("state", "state", "", states(ours.upper))]
    columns += [Column("lower", "lower", "", states(ours.lower))] * isinstance(result, Transitions)
    columns += [Column("file_label", "in file", "", theirs.labels)] * any(theirs.labels)
    columns += beside("energy_ev", "energy", "eV", ours.energy / units.eV, theirs.energy / units.eV, ".5f")
    for name, values in theirs.strengths.items():
        columns += beside(_KEYS[name][0], name, _KEYS[name][1], _strengths(ours)[name], values, ".4e")
    kind = f"{result.multipole} lines" if isinstance(result, Lines) else "transitions"
    heading = (*result._request.heading(f"{kind} against {source}"), f"columns read: {'; '.join(theirs.headings)}")
    return Table(heading, tuple(columns), result._request.facts() | {"file": source}, "lines")
