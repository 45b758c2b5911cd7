"""A column of a scan as curves: one for each state along Z, or one for each ion along the frequencies."""

import numpy as np

from ..._io import plots
from ..._numerics.arrays import Array
from .task import Row

_FREQUENCIES = {"omega_hartree": "ω [hartree]", "omega_imaginary_hartree": "Im ω [hartree]"}


def _abscissa(rows: list[Row]) -> str:
    sizes = {key: len({row.get(key) for row in rows}) for key in ("Z", *_FREQUENCIES)}
    varied = [key for key in _FREQUENCIES if sizes[key] > 1]
    return varied[0] if len(varied) == 1 and sizes[varied[0]] > max(sizes["Z"], 5) else "Z"


def _name(row: Row, along: str) -> str:
    if along != "Z":
        return row["ion"]
    if row.get("omega_hartree") is None:
        return row.get("state") or f"{row['upper']} → {row['lower']}, {row['multipole']}"
    return (
        f"ω = {row['omega_imaginary_hartree']:.8g}i"
        if row["omega_imaginary_hartree"]
        else f"ω = {row['omega_hartree']:.8g}"
    )


def picture(ax: plots.Axes, every: list[Row], column: str, unit: str | None) -> plots.Axes:
    rows = [row for row in every if not row["error"]]
    along = _abscissa(rows)
    x, curves = np.unique([row[along] for row in (every if along == "Z" else rows)]), dict[str, Array]()
    for row in rows:
        name = _name(row, along)
        if name not in curves:
            curves[name] = np.full(len(x), np.nan)
        curves[name][np.searchsorted(x, row[along])] = row[column]
    title, y = f"scan of {every[0]['calculation'].split()[0]}", f"{column} [{unit}]" if unit else column
    ax, values = plots.axes(ax, title, _FREQUENCIES.get(along, "nuclear charge Z"), y), np.array([*curves.values()])
    if along == "Z":
        ax.locator_params("x", integer=True)
    return plots.curves(ax, x, curves, log=bool((values > 0).any() and not (values < 0).any()))
