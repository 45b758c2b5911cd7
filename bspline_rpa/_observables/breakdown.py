"""A number as the sum of its many-body contributions."""

from collections import defaultdict

import numpy as np

from .._arrays import Array, xp
from .._errors import InputError, suggestion
from .._io.table import Column, Table
from .._valence.element import PARTS, Rows
from .result import Result, result, static

Label = tuple[str, str, str]
_SHOWN = 1e-3  # printing joins the rows below this share of the largest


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
        for what, wanted, names in zip(
            ("part", "shells", "excitation"), (part, shells, excitation), np.array(self.labels).T, strict=True
        ):
            if wanted is not None and (not isinstance(wanted, str) or wanted not in names):
                hint = suggestion(str(wanted), set(names.tolist())) or " See the labels."
                raise InputError(f"No row has the {what} {wanted!r}.{hint}")
            chosen &= wanted is None or names == wanted
        return float(self.values[chosen].sum())

    @property
    def parts(self) -> dict[str, float]:
        return {part: self.sum(part) for part in dict.fromkeys(label[0] for label in self.labels)}

    def _table(self) -> Table:
        return _table(dict(zip(self.labels, self.values, strict=True)), self.unit, self.sum())

    def __repr__(self) -> str:
        rows: Rows = defaultdict(float)
        for (part, *name), value in zip(self.labels, self.values, strict=True):
            large = abs(value) >= _SHOWN * abs(self.values).max() or not name[0]
            rows[(part, name[0], name[1]) if large else (part, "others", "")] += value
        return _table(rows, self.unit, self.sum()).text()

    __str__ = __repr__


def label_columns(labels: list[Label]) -> tuple[Column, ...]:
    names = "part", "shells", "excitation"
    return tuple(Column(name, name, "", [label[i] for label in labels]) for i, name in enumerate(names))


def _table(rows: Rows, unit: str, total: float) -> Table:
    columns = (*label_columns(list(rows)), Column("value", "value", unit, list(rows.values()), ".6g"))
    return Table((f"total {total:.7g} {unit}",), columns, {"total": total}, "contributions")


def breakdown(rows: Rows, unit: str, scale: float = 1.0) -> Breakdown:
    """By part, and within it the largest first."""
    labels = sorted(rows, key=lambda label: (PARTS.index(label[0]), -abs(rows[label])))
    return Breakdown(scale * xp.stack([rows[label] for label in labels]), tuple(labels), unit)
