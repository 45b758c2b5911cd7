"""The pictures of the results. Matplotlib is an extra, and is imported on first use."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import units
from .._errors import optional
from .._machine.arrays import Array

Axes = Any


def axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    ax = ax or optional("matplotlib.pyplot", "plot").subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.set(title=title, xlabel=x, ylabel=y)
    return ax


def curves(ax: Axes, x: Array, named: Mapping[str, Array], log: bool = False) -> Axes:
    """The first curve is the main one."""
    order = np.argsort(x)
    for i, (name, y) in enumerate(named.items()):
        shown = np.where(y > 0, y, np.nan) if log else y
        ax.plot(x[order], shown[order], label=name, lw=1.5 if i == 0 else 1.0, marker="." if len(x) < 25 else "")
    ax.set_yscale("log" if log else "linear")
    if 1 < len(named) <= 24:
        ax.legend(
            fontsize="small",
            frameon=False,
            **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(named) > 5 else {}),
        )
    return ax


def thresholds(ax: Axes, named: Mapping[str, float], scale: float = 1.0) -> Axes:
    """Mark those in view, on an axis in eV. Close ones share a caption."""
    low, high = ax.get_xlim()
    groups: list[tuple[float, list[str]]] = []
    for name, energy in named.items():
        if low <= (x := scale * energy / units.eV) <= high:
            ax.axvline(x, color="0.5", ls=":", lw=0.9)
            if not groups or x - groups[-1][0] > 0.03 * (high - low):
                groups.append((x, []))
            groups[-1][1].append(name)
    style = {"transform": ax.get_xaxis_transform(), "rotation": 90, "va": "top", "fontsize": "small", "color": "0.35"}
    for x, names in groups:
        at_edge = x - low < 0.04 * (high - low)
        ax.text(x + at_edge * 0.03 * (high - low), 0.98, ", ".join(names), ha="left" if at_edge else "right", **style)
    return ax


def cautions(ax: Axes, stretches: Array, notes: tuple[str, ...]) -> Axes:
    """Shade these stretches [stretch, (low, high)], and write the notes under the axis."""
    for low, high in stretches:
        ax.axvspan(low, high, color="0.92", lw=0, zorder=0)
    if notes:
        text = "\n".join(textwrap.fill(note, 110) for note in notes)
        place = {"xycoords": ax.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(text, (0.5, 0), ha="center", va="top", fontsize="x-small", color="0.35", **place)
    return ax


def sticks(ax: Axes, x: Array, heights: Array, labels: list[str]) -> Axes:
    """On a logarithmic scale, so that forbidden lines show beside allowed ones. Captions yield to stronger lines."""
    shown = heights > 0
    if not shown.any():
        ax.vlines(x, 0, 1)
        return ax
    floor = heights[shown].min() / 10
    ax.vlines(x[shown], floor, heights[shown])
    ax.set_yscale("log")
    ax.set_ylim(floor, heights.max() * max((heights.max() / floor) ** 0.4, 10))
    ax.margins(x=0.06)
    captioned, place = list[int](), np.log(x) if ax.get_xscale() == "log" else x
    for i in np.argsort(-heights)[: min(shown.sum(), 30)]:
        apart = [abs(place[i] - place[k]) > 0.025 * np.ptp(place) for k in captioned]
        if all(apart):
            ax.annotate(
                labels[i],
                (x[i], heights[i]),
                (0, 3),
                textcoords="offset points",
                rotation=90,
                ha="center",
                fontsize="small",
            )
            captioned.append(i)
    return ax


def bars(ax: Axes, named: Mapping[str, float]) -> Axes:
    """A running sum from top to bottom: each bar starts where the one before it ends, and the last is the total."""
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
