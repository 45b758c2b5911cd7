"""Grotrian's diagram: one column for each term, and a bar for each level."""

from collections.abc import Sequence

from .. import units
from .._angular.symmetry import Symmetry
from .._io import plots
from .._machine.arrays import Array
from .naming import Name


def grotrian(
    ax: plots.Axes,
    title: str,
    energy: Array,
    names: Sequence[Name],
    symmetries: Sequence[Symmetry],
    lines: Sequence[tuple[int, int, float]] = (),
) -> plots.Axes:
    """`lines` are (upper, lower, branching fraction)."""
    ax, height = plots.axes(ax, title, "term", "energy [eV]"), energy / units.eV
    terms = [name.term + "°" * symmetry.odd for name, symmetry in zip(names, symmetries, strict=True)]
    columns = list(dict.fromkeys(terms))
    x = [columns.index(term) for term in terms]
    ax.hlines(height, [i - 0.3 for i in x], [i + 0.3 for i in x], color=[f"C{3 * one.odd}" for one in symmetries])
    for upper, lower, share in lines:
        ax.plot([x[upper], x[lower]], height[[upper, lower]], color="0.5", lw=0.3 + share, zorder=0)
    tops = {(i, name.ls.configuration): y for i, name, y in zip(x, names, height, strict=True)}
    for (i, configuration), y in tops.items():
        ax.annotate(configuration, (i, y), (0, 3), textcoords="offset points", ha="center", fontsize="small")
    ax.set_xticks(range(len(columns)), columns)
    ax.margins(y=0.08)
    return ax
