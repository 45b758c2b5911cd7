"""The CSV file of a scan.

Format 2 has the columns `format` and `rows`, the number of rows of the ion, by which a cut shows. Format 1 lacks them.
"""

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._errors import InputError
from ..._io.table import Column
from ..._io.text import TextTable, tables_in
from .rows import TEXT, table_of
from .task import Row, Task, abridged

FORMAT = 2
_NEEDED = {"Z", "ion", "warning", "error", "atom", "calculation"}


class Entry(NamedTuple):
    """The rows of one ion, and how many it should have, if that is known."""

    rows: list[Row]
    size: int | None

    @property
    def is_done(self) -> bool:
        return self.size == len(self.rows) and not self.rows[0]["error"]


def identity(atom: str) -> str:
    """The mark of an estimated radius changes no number, and a file may lack it."""
    return atom.replace(", estimated=True", "")


def written(entries: Iterable[Entry]) -> str:
    ordered = sorted(entries, key=lambda entry: (entry.rows[0]["Z"], entry.rows[0]["atom"]))
    table = table_of([row for entry in ordered for row in entry.rows])
    counts = [entry.size for entry in ordered for _ in entry.rows]
    added = Column("format", "", "", [FORMAT] * len(counts)), Column("rows", "", "", counts)
    # The calculation comes last, so that a row which is cut anywhere lacks some of it.
    return dataclasses.replace(table, columns=(*table.columns[:-1], *added, table.columns[-1])).csv() + "\n"


def parsed(text: str, path: object, task: Task) -> dict[str, Entry]:
    """By the identity of the atom."""
    expected = "the columns of a scan, so it is left alone: name another output"
    table, *more = tables_in(abridged(text), path, lambda cells: set(map(_key, cells)) >= _NEEDED, expected)
    if more:
        raise InputError(f"{path} has a second header with other columns: keep one scan in it, or name another output.")
    keys, by_atom = list(map(_key, table.header)), dict[str, list[Row]]()
    lines = _own_lines(table, keys, str(task), ends_in_mid_line=not text.endswith("\n"))
    texts = TEXT | {key for i, key in enumerate(keys) if _holds_remarks([table.rows[line][i] for line in lines])}
    for line in lines:
        row = table.rows[line]
        values = {key: row[i] if key in texts else _value(table, line, i, key) for i, key in enumerate(keys) if key}
        cells = {key: value for key, value in values.items() if value is not None}
        by_atom.setdefault(identity(cells["atom"]), []).append(cells)
    return {atom: _entry(rows, task, atom == next(reversed(by_atom))) for atom, rows in by_atom.items()}


def _entry(rows: list[Row], task: Task, is_last: bool) -> Entry:
    """In format 1 the calculation may tell the number of rows. Otherwise the last ion may have lost some."""
    count = rows[0].get("rows") if "format" in rows[0] else task.rows_per_ion or (None if is_last else len(rows))
    return Entry([{key: value for key, value in row.items() if key not in ("format", "rows")} for row in rows], count)


def _own_lines(table: TextTable, keys: list[str], calculation: str, ends_in_mid_line: bool) -> list[int]:
    """All but a last one that is cut short."""
    lines = list(table.rows)
    for line in lines:
        cells = dict(zip(keys, table.rows[line], strict=True))
        if cells.get("format", "").isdecimal() and int(cells["format"]) > FORMAT:
            raise InputError(
                f"{table.name} has format {cells['format']}, newer than the {FORMAT} of this release: upgrade "
                "bspline-rpa, or name another output."
            )
        if (found := cells["calculation"]) == calculation:
            continue
        begun = calculation.startswith(found.partition("omega=[")[0])
        if ends_in_mid_line and line == lines[-1] and (not found or (begun and len(lines) > 1)):
            return lines[:-1]
        raise InputError(
            f"{table.name}, line {line}, holds another calculation ({found[:300] or 'cut short'!r}) "
            f"than this one ({calculation}): name another output."
        )
    return lines


def _holds_remarks(cells: list[str]) -> bool:
    """A column that the user has added, which is kept."""
    return any(cells) and not any(re.match(r"[-+−.#]?[0-9]|(true|false|nan|-)$|#", cell.lower()) for cell in cells)


def _key(heading: str) -> str:
    """A spreadsheet may have turned energy_ev into Energy Ev."""
    key = "_".join(heading.lower().split())
    return key.upper() if key in ("z", "j") else key


def _value(table: TextTable, line: int, column: int, key: str) -> Any:
    cell = table.rows[line][column]
    if key == "physical" and cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if math.isnan(number := table.number(line, column)) and key == "Z":
        raise InputError(f"{table.name}, line {line}, has no Z: mend that line or name another output.")
    is_whole = key in ("Z", "parity", "rows") and number % 1 == 0
    return None if math.isnan(number) else int(number) if is_whole else number
