"""How many significant digits two tables share."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ..._io.table import Column, Table
from ..._numerics.arrays import Array

MOST_DIGITS = 14
_DIAGNOSTICS = {"asymmetry", "Z"}  # no results: the one should fall as the basis grows, and the other names a row


def shared_digits(first: Array, second: Array) -> Array:
    """⌊−log₁₀ of the relative change⌋. It is 0 where only one of the two is a number, and NaN where neither is."""
    first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    with np.errstate(all="ignore"):
        digits = np.floor(-np.log10(abs(first - second) / np.maximum(abs(first), abs(second))))
    digits = np.where(first == second, MOST_DIGITS, np.clip(np.nan_to_num(digits), 0, MOST_DIGITS))
    return np.where(np.isnan(first) & np.isnan(second), np.nan, digits + 0.0)


def is_text(column: Column) -> bool:
    return any(isinstance(value, str) for value in column.values)


def _names(table: Table, keys: list[str]) -> list[tuple[Any, ...]]:
    """A row is known by its texts, and by how many before it have the same."""
    seen, names = Counter[tuple[Any, ...]](), []
    for row in table.rows():
        seen[texts := tuple(row.get(key) for key in keys)] += 1
        names.append((texts, seen[texts]))
    return names


def column_digits(first: Table, second: Table) -> dict[str, Array]:
    """For each column of numbers in `first`. No digit holds in a row that `second` lacks."""
    keys = [column.key for column in second.columns if is_text(column)]
    others = dict(zip(_names(second, keys), second.rows(), strict=True))
    rows, partners = first.rows(), [others.get(name, {}) for name in _names(first, keys)]
    return {
        column.key: shared_digits(*([row.get(column.key) for row in side] for side in (rows, partners)))
        for column in first.columns
        if column.style and column.key not in _DIAGNOSTICS
    }


def fact_digits(first: Table, second: Table) -> dict[str, float]:
    """For the energies that stand above a table, such as that of the ground state."""
    columns = {column.key for column in first.columns}
    return {
        key: float(shared_digits(value, second.facts.get(key, math.nan)))
        for key, value in first.facts.items()
        if key.endswith("_hartree") and isinstance(value, float) and key not in columns
    }
