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


@dataclass(frozen=True)
class Column:
    key: str  # in JSON and CSV; it ends in the unit where there is one
    title: str
    unit: str
    values: Sequence[Any] | np.ndarray
    style: str = ""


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

    def with_cells(self, key: str, cells: Sequence[str]) -> "Table":
        """With this text in place of the numbers of a column."""
        changed = (replace(column, values=cells, style="s") if column.key == key else column for column in self.columns)
        return replace(self, columns=tuple(changed))

    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        rows = zip(*(column.values for column in self.columns), strict=True)
        return [dict(zip(keys, map(_plain, row), strict=True)) for row in rows]

    def _cells(self, most_rows: int | None) -> tuple[list[list[str]], list[str]]:
        """Titles, units and rows as text, and a remark if rows are left out."""
        rows = self.rows()
        cells = [[c.title for c in self.columns], [f"[{c.unit}]" if c.unit else "" for c in self.columns]]
        for row in rows[:most_rows]:
            cells.append(["-" if row[c.key] is None else format(row[c.key], c.style) for c in self.columns])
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
