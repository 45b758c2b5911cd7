"""Grotrian's diagram: one column for each term, and a bar for each level."""

from collections.abc import Sequence

import numpy as np

from .. import units
from .._atom.shells import LETTERS
from .._basis.symmetry import Symmetry
from .._io import plots
from .._numerics.arrays import Array
from .naming import Name

_BACKING = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.5}  # over the lines


def grotrian(
    ax: plots.Axes,
    title: str,
    energy: Array,
    names: Sequence[Name],
    symmetries: Sequence[Symmetry],
    lines: Sequence[tuple[int, int, float]] = (),
) -> plots.Axes:
    """`lines` are (upper, lower, branching fraction)."""
    terms = [name.term + "°" * symmetry.odd for name, symmetry in zip(names, symmetries, strict=True)]
    columns, configurations = sorted(set(terms), key=_by_spin), [name.ls.configuration for name in names]
    inches = 1.2 + len(columns) * (max(map(plots.length_pt, configurations)) + 2) / 72
    ax, height = plots.axes(ax, title, "term", "energy [eV]", inches=max(inches, 7.5)), energy / units.eV
    x = np.array([columns.index(term) for term in terms])
    ax.hlines(height, x - 0.3, x + 0.3, color=[f"C{3 * one.odd}" for one in symmetries])
    for upper, lower, share in lines:
        ax.plot(x[[upper, lower]], height[[upper, lower]], color="0.6", lw=0.3 + share, zorder=0)
    ax.set_xticks(range(len(columns)), columns)
    ax.set_xlim(-0.6, len(columns) - 0.4)
    span = 1.25 * (np.ptp(height) or 1.0)
    ax.set_ylim(bottom := height.min() - 0.04 * span, bottom + span)
    row = 1.4 * plots.CAPTION_PT * span / plots.size_pt(ax)[1]  # the height of a line of text
    style = {"textcoords": "offset points", "ha": "center", "fontsize": plots.CAPTION_PT, "zorder": 1, "bbox": _BACKING}
    for column in range(len(columns)):
        for top, caption in _captions(
            [(height[i], configurations[i]) for i in np.flatnonzero(x == column).tolist()], row
        ):
            ax.annotate("\n".join(caption), (column, top), (0, 4), **style)
    return ax


def _by_spin(term: str) -> tuple[int, int, str]:
    plain = term.rstrip("°")
    return int(plain[:-1]), LETTERS.index(plain[-1].lower()), term


def _captions(levels: list[tuple[float, str]], row: float) -> list[tuple[float, list[str]]]:
    """Each above its highest level. Levels with no room for a caption between them share one, highest first."""
    groups: list[tuple[float, list[str]]] = []
    for height, configuration in sorted(levels):
        is_close = groups and height - groups[-1][0] < row * (min(len(groups[-1][1]), 3) + 0.4)
        is_same = groups and groups[-1][1] == [configuration]
        below = groups.pop()[1] if is_close or (is_same and height - groups[-1][0] < 3 * row) else []
        groups.append((height, list(dict.fromkeys([configuration, *below]))))
    return [(top, names if len(names) < 4 else [names[0], "…", names[-1]]) for top, names in groups]
