"""The one tabular form of every result, and its text, JSON and CSV."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np

# A spreadsheet would run such a cell, unless an apostrophe stands before it. A lone dash marks a gap.
FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠].", re.DOTALL)
_STYLE = re.compile(r"([#+]*)\.([0-9]+)([efg])")


@dataclass(frozen=True)
class Column:
    key: str  # in JSON and CSV; it ends in the unit where there is one
    title: str
    unit: str
    values: Sequence[Any] | np.ndarray
    style: str = ""
    error: Any = 0.0  # of each value or of all, beyond which no digit is printed


def rounded(value: Any, style: str, error: float) -> str:
    """In this style, but with no digit beyond the second of the error."""
    if not (error > 0 and math.isfinite(error) and math.isfinite(value) and (match := _STYLE.fullmatch(style))):
        return format(value, style)
    last, (flags, digits, kind) = math.floor(math.log10(error)) - 1, match.groups()
    if kind == "f":
        return format(round(value, -last) + 0.0, f"{flags}.{min(int(digits), max(-last, 0))}f")
    significant = max(math.floor(math.log10(abs(value) or error)) - last + 1, 1)
    if kind == "g" and significant < int(digits) and 1 <= abs(value) < 10 ** int(digits):
        return format(round(value, -last), f".{max(-last, 0)}f")
    return format(value, f"{flags}.{min(int(digits), significant - (kind == 'e'))}{kind}").replace(".e", "e")


def plus_minus(value: float, error: float) -> str:
    return f"{rounded(value, '#.7g', error)} +- {rounded(error, '#.7g', error)}"


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _formula_escaped(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


@dataclass(frozen=True)
class Table:
    """Columns under a heading. `facts` holds the inputs and checks, which JSON carries along."""

    heading: tuple[str, ...]
    columns: tuple[Column, ...]
    facts: dict[str, Any] = field(default_factory=dict)
    name: str = "rows"

    def without(self, key: str) -> "Table":
        return replace(self, columns=tuple(column for column in self.columns if column.key != key))

    def only(self, rows: Sequence[int]) -> "Table":
        def some(column: Column) -> Column:
            error = np.broadcast_to(column.error, len(column.values))[rows]
            return replace(column, values=[column.values[i] for i in rows], error=error)

        return replace(self, columns=tuple(map(some, self.columns)))

    def with_cells(self, key: str, cells: Sequence[str]) -> "Table":
        """With this text in place of the numbers of a column."""
        changed = (
            replace(column, values=cells, style="s", error=0.0) if column.key == key else column
            for column in self.columns
        )
        return replace(self, columns=tuple(changed))

    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        rows = zip(*(column.values for column in self.columns), strict=True)
        return [dict(zip(keys, map(_plain, row), strict=True)) for row in rows]

    def _cells(self, most_rows: int | None) -> tuple[list[list[str]], list[str]]:
        """Titles, units and rows as text, and a remark if rows are left out."""
        rows = self.rows()
        cells = [[c.title for c in self.columns], [f"[{c.unit}]" if c.unit else "" for c in self.columns]]
        errors = [np.broadcast_to(column.error, len(rows)) for column in self.columns]
        for i, row in enumerate(rows[:most_rows]):
            values = (
                (row[column.key], column.style, error[i]) for column, error in zip(self.columns, errors, strict=True)
            )
            cells.append(["-" if value is None else rounded(value, style, error) for value, style, error in values])
        left_out = len(rows) + 2 - len(cells)
        return cells, [f"... and {left_out} more rows"] * bool(left_out)

    def text(self, most_rows: int | None = None) -> str:
        cells, more = self._cells(most_rows)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [str.rjust if column.style else str.ljust for column in self.columns]
        lines = ["  ".join(f(t, w) for f, t, w in zip(aligns, row, widths, strict=True)).rstrip() for row in cells]
        return "\n".join([*self.heading, "", *filter(None, lines), *more])

    def html(self, most_rows: int | None = None) -> str:
        (titles, units, *cells), more = self._cells(most_rows)
        head = "".join(f"<th>{escape(title)}<br>{escape(unit)}</th>" for title, unit in zip(titles, units, strict=True))
        body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in cells)
        heading = "<br>".join(map(escape, self.heading))
        return f"<p>{heading}</p><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{''.join(more)}"

    def metadata(self) -> dict[str, Any]:
        units = {column.key: column.unit for column in self.columns if column.unit}
        return {key: _plain(value) for key, value in self.facts.items()} | {"units": units}

    def json(self) -> str:
        return json.dumps(self.metadata() | {self.name: self.rows()}, indent=2, allow_nan=False)

    def csv(self) -> str:
        text = io.StringIO()
        rows = [column.key for column in self.columns], *(row.values() for row in self.rows())
        csv.writer(text, lineterminator="\n").writerows(map(_formula_escaped, row) for row in rows)
        return text.getvalue().rstrip("\n")
