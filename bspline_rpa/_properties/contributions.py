"""A number as the sum of its many-body contributions."""

import itertools
from collections import defaultdict

import numpy as np

from .._errors import InputError, suggestion
from .._io import plots
from .._io.table import Column, Table
from .._mbpt.terms import PARTS, Rows
from .._numerics.arrays import Array, xp
from .._states.result import Result, result, static

Label = tuple[str, str, str]
_FIELDS = "part", "shells", "excitation"
_SHOWN = 1e-2  # printing joins the rows below this share of the largest


@result
class Breakdown(Result):
    """`values` that add up to a result, with `labels` (part, shells, excitation).

    The shells are those that electrons leave, such as "6p" or "7s6p". The excitation gives l before and after
    for core polarization ("sd"), and the two l that a pair takes for correlation ("pd").
    """

    values: Array
    labels: tuple[Label, ...] = static()
    unit: str = static()

    def sum(self, part: str | None = None, shells: str | None = None, excitation: str | None = None) -> float:
        """The sum of the rows that match, by default of all."""
        chosen = np.ones(len(self.labels), dtype=bool)
        for what, wanted, names in zip(_FIELDS, (part, shells, excitation), np.array(self.labels).T, strict=True):
            if wanted is not None and (not isinstance(wanted, str) or wanted not in names):
                hint = suggestion(str(wanted), set(names.tolist())) or " See the labels."
                raise InputError(f"No row has the {what} {wanted!r}.{hint}")
            chosen &= wanted is None or names == wanted
        return self.values[chosen].sum().item()

    @property
    def parts(self) -> dict[str, float]:
        return {part: self.sum(part) for part in dict.fromkeys(label[0] for label in self.labels)}

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The parts as bars that add up to the total."""
        return self._plot(ax, "", "contribution")

    def _plot(self, ax: plots.Axes, title: str, quantity: str) -> plots.Axes:
        return plots.bars(plots.axes(ax, title, f"{quantity} [{self.unit}]", ""), self.parts)

    def _table(self) -> Table:
        return _table(dict(zip(self.labels, self.values, strict=True)), self.unit, self.sum())

    def __repr__(self) -> str:
        rows: Rows = defaultdict(float)
        for (part, *name), value in zip(self.labels, self.values, strict=True):
            large = abs(value) >= _SHOWN * abs(self.values).max() or not name[0]
            rows[(part, name[0], name[1]) if large else (part, "others", "")] += value
        return _table(rows, self.unit, self.sum()).text()

    __str__ = __repr__


def _label_columns(labels: list[Label]) -> tuple[Column, ...]:
    return tuple(Column(name, name, "", [label[i] for label in labels]) for i, name in enumerate(_FIELDS))


def columns_of(*columns: tuple[str, str, Breakdown, float], itemized: bool = False) -> tuple[Column, ...]:
    """A column for each (key, title, breakdown, error): a row for each part or `itemized` label, then the total."""
    tables = [
        dict(zip(one.labels, one.values, strict=True)) if itemized else {(p, "", ""): x for p, x in one.parts.items()}
        for _, _, one, _ in columns
    ]
    labels = sorted(dict.fromkeys(itertools.chain(*tables)), key=lambda label: PARTS.index(label[0]))
    numbers = (
        Column(key, title, one.unit, [*(table.get(label, 0.0) for label in labels), one.sum()], "#.6g", error)
        for (key, title, one, error), table in zip(columns, tables, strict=True)
    )
    return *_label_columns([*labels, ("total", "", "")])[: None if itemized else 1], *numbers


def _table(rows: Rows, unit: str, total: float) -> Table:
    columns = (*_label_columns(list(rows)), Column("value", "value", unit, list(rows.values()), ".6g"))
    return Table((f"total {total:.7g} {unit}",), columns, {"total": total}, "contributions")


def breakdown(rows: Rows, unit: str, scale: float = 1.0) -> Breakdown:
    """By part, and within it the largest first."""
    labels = sorted(rows, key=lambda label: (PARTS.index(label[0]), -abs(rows[label])))
    return Breakdown(scale * xp.stack([rows[label] for label in labels]), tuple(labels), unit)
