"""The plots of the results. Matplotlib is an extra, and is imported on first use."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import units
from .._errors import optional
from .._numerics.arrays import Array

Axes = Any
CAPTION_PT = 8.0
_LETTER = 0.6  # its width over the size of the font, with some to spare
_LEGEND_ROWS = 20
_DASHES = "-", "--", ":", "-."  # one for each round of the ten colours


def length_pt(text: str) -> float:
    return _LETTER * CAPTION_PT * len(text)


def size_pt(ax: Axes) -> Array:
    """The width and height before the layout, which mostly adds to them."""
    return 72 * ax.bbox.size / ax.figure.dpi


def axes(ax: Axes | None, title: str, x: str, y: str, *, inches: float = 7.5) -> Axes:
    ax = ax or optional("matplotlib.pyplot", "plot").subplots(figsize=(inches, 4.6), layout="constrained")[1]
    letters = max(int(size_pt(ax)[0] / (0.95 * _LETTER * ax.title.get_fontsize())), 20)
    clauses = title.replace(", ", ",\n", 1).split("\n") if len(title) > letters else [title]
    lines = (textwrap.fill(clause, letters, break_on_hyphens=False) for clause in clauses)
    ax.set_title("\n".join(lines), parse_math=False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def curves(ax: Axes, x: Array, named: Mapping[str, Array], log: bool = False, total: Array | None = None) -> Axes:
    """A `total` lies on top of its parts. Of more curves than a legend holds, all but the ten largest are grey."""
    order, marker = np.argsort(x), "." if len(x) < 25 else ""

    def draw(y: Array, **style: Any) -> None:
        ax.plot(x[order], (np.where(y > 0, y, np.nan) if log else y)[order], marker=marker, **style)

    if total is not None:
        draw(total, label="total", **({"color": "black", "lw": 1.3, "zorder": 3} if named else {}))
    largest = sorted(named, key=lambda name: -np.nan_to_num(abs(named[name])).max())
    columns = 2 if max(map(len, named), default=0) < 10 else 1
    chosen = set(largest if len(named) <= columns * _LEGEND_ROWS else largest[:10])
    for i, name in enumerate(name for name in named if name in chosen):
        draw(named[name], label=name, lw=0.9 if total is not None else 1.2, ls=_DASHES[i // 10])
    for i, name in enumerate(largest[len(chosen) :]):
        draw(named[name], label=None if i else f"{len(named) - len(chosen)} others", lw=0.6, color="0.8", zorder=1)
    ax.set_yscale("log" if log else "linear")
    if (count := len(chosen) + (total is not None)) > 1:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if count > 2 else {}
        ax.legend(fontsize=CAPTION_PT, frameon=False, ncols=columns if count > _LEGEND_ROWS else 1, **beside)
    return ax


def thresholds(ax: Axes, named: Mapping[str, float], scale: float = 1.0) -> Axes:
    """Mark the ionization thresholds in view on an axis in eV, and name them above it. Close ones share a caption."""
    (low, high), groups = ax.get_xlim(), list[tuple[float, list[str]]]()
    room = 1.4 * max(map(length_pt, named), default=0) * (high - low) / size_pt(ax)[0]
    for name, energy in sorted(named.items(), key=lambda item: item[1]):
        if low <= (x := scale * energy / units.eV) <= high:
            ax.axvline(x, color="0.5", ls=":", lw=0.9)
            if not groups or x - groups[-1][0] > room:
                groups.append((x, []))
            groups[-1][1].append(name)
    if groups:
        captions = ["\n".join(names if len(names) < 5 else [*names[:2], "…", names[-1]]) for _, names in groups]
        ax.secondary_xaxis("top").set_xticks([x for x, _ in groups], captions, fontsize=CAPTION_PT, color="0.35")
    return ax


def cautions(ax: Axes, stretches: Array, notes: tuple[str, ...]) -> Axes:
    """Shade these stretches [stretch, (low, high)], and write the notes under the axis."""
    for low, high in stretches:
        ax.axvspan(low, high, color="0.92", lw=0, zorder=0)
    if notes:
        text = "\n".join(textwrap.fill(note, max(int(size_pt(ax)[0] / 3.9), 30)) for note in notes)
        place = {"xycoords": ax.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(text, (0.5, 0), ha="center", va="top", fontsize="x-small", color="0.35", **place)
    return ax


def sticks(ax: Axes, x: Array, heights: Array, labels: list[str]) -> Axes:
    """A stick spectrum, on a logarithmic scale so that forbidden lines show beside allowed ones."""
    shown = heights > 0
    if not shown.any():
        ax.vlines(x, 0, 1)
        return ax
    floor = heights[shown].min() / 10
    ax.vlines(x[shown], floor, heights[shown], lw=1.5 if shown.sum() < 50 else 0.8)
    ax.set_yscale("log")
    ax.margins(x=0.06)
    decades = np.log10(heights[shown].max() / floor) + 0.2
    for i, share in _captioned(ax, x, np.where(shown, heights, 0), labels).items():
        style = {"textcoords": "offset points", "rotation": 90, "ha": "center", "fontsize": CAPTION_PT}
        ax.annotate(labels[i], (x[i], heights[i]), (0, 3), **style)
        decades = max(decades, np.log10(heights[i] / floor) / (1 - share))
    ax.set_ylim(floor, floor * 10**decades)
    return ax


def _captioned(ax: Axes, x: Array, heights: Array, labels: list[str]) -> dict[int, float]:
    """The sticks whose caption crosses no taller one and no other caption, with its share of the height."""
    (width, height), scaled = size_pt(ax), ax.xaxis.get_transform().transform
    place, found = scaled(x) * width / np.ptp(scaled(np.array(ax.get_xlim()))), dict[int, float]()
    for i in np.argsort(-heights)[: np.count_nonzero(heights)]:
        apart, share = abs(place - place[i]) / CAPTION_PT, (length_pt(labels[i]) + 6) / height
        if share < 0.7 and (apart[list(found)] > 1.3).all() and (apart[heights > heights[i]] > 0.55).all():
            found[i] = share
    return found


def bars(ax: Axes, named: Mapping[str, float]) -> Axes:
    """A waterfall chart: each bar starts where the one above it ends, and the last is the total."""
    values = np.array(list(named.values()))
    starts, widths = np.r_[values.cumsum() - values, 0.0], np.r_[values, values.sum()]
    colors = [*np.where(values * values.sum() >= 0, "C0", "C3"), "0.4"]
    ax.barh([*named, "total"], widths, left=starts, color=colors)
    for row, (start, width) in enumerate(zip(starts, widths, strict=True)):
        ax.annotate(f"{width:.5g}", (max(start, start + width), row), (4, 0), textcoords="offset points", va="center")
    low, span = min(starts.min(), widths[-1]), np.ptp(np.r_[starts, widths[-1]]) or 1.0
    ax.set_xlim(low - 0.04 * span, low + 1.3 * span)  # with room for the numbers
    ax.axvline(0, color="0.5", lw=0.9)
    ax.yaxis.set_inverted(True)
    return ax
