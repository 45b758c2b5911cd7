"""The rows of a scan, and the CSV file that they are kept in and resumed from."""

import math
from pathlib import Path
from typing import Any

from .._atom.atom import Atom
from .._bound.lines import strength_unit
from .._errors import InputError
from .._io.files import replacing
from .._io.table import Column, Table
from .._io.text import TextTable, read_table
from .._radial.multipoles import parse_multipole
from .task import Row, Task

_FIRST, _LAST = ("Z", "ion"), ("warning", "error", "atom", "calculation")
_TEXT = {"ion", "state", "label", "upper", "lower", "multipole", *_LAST}
_UNITS = {"_hartree": "hartree", "_ev": "eV", "_nm": "nm", "_per_s": "1/s", "_s": "s"}


def table_of(rows: list[Row], heading: tuple[str, ...] = (), hidden: tuple[str, ...] = ()) -> Table:
    keys = dict.fromkeys([*_FIRST, *(key for row in rows for key in row if key not in _LAST), *_LAST])
    columns = (
        Column(
            key,
            key,
            _unit(key, rows[0]["calculation"]),
            [row.get(key, "" if key in _TEXT else None) for row in rows],
            _style(key),
        )
        for key in keys
        if key not in hidden
    )
    return Table(heading, tuple(columns))


def _unit(key: str, calculation: str) -> str:
    """A resumed file holds only the keys, which end in their unit, and the calculation."""
    if key == "alpha_au":
        return f"a0^{2 * int(calculation.partition('rank=')[2].split()[0]) + 1}"
    if key == "line_strength_au":
        return strength_unit(parse_multipole(calculation.partition("multipole=")[2].split()[0]))
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")


def _style(key: str) -> str:
    return "" if key in _TEXT or key == "physical" else ".10g" if "hartree" in key else ".6g"


def _identity(atom: str) -> str:
    """The mark of an estimated radius changes no number, and a file may lack it."""
    return atom.replace(", estimated=True", "")


class Record:
    def __init__(self, task: Task, path: Path | None) -> None:
        self.task, self.path = task, path
        self.by_atom: dict[str, list[Row]] = {}
        if path and path.exists() and path.stat().st_size:
            self._resume()

    def has(self, atom: Atom) -> bool:
        """An ion that failed is tried again."""
        return _identity(repr(atom)) in self.by_atom and not self.rows_of(atom)[0]["error"]

    def rows_of(self, atom: Atom) -> list[Row]:
        return self.by_atom[_identity(repr(atom))]

    def add(self, atom: Atom, rows: list[Row]) -> None:
        fixed = {
            "Z": atom.Z,
            "ion": atom.name,
            "warning": "",
            "error": "",
            "atom": repr(atom),
            "calculation": str(self.task),
        }
        self.by_atom[_identity(repr(atom))] = [
            fixed | {key: value for key, value in row.items() if value is not None} for row in rows
        ]
        if self.path:  # written whole, so that an interruption leaves no half of an ion
            ordered = sorted(self.by_atom.values(), key=lambda rows: (rows[0]["Z"], rows[0]["atom"]))
            with replacing(self.path) as temporary:
                temporary.write_text(table_of([row for rows in ordered for row in rows]).csv() + "\n", encoding="utf-8")

    def _resume(self) -> None:
        table = read_table(
            self.path,
            lambda cells: {*_FIRST, *_LAST} <= set(map(_key, cells)),
            "the columns of a scan, so it is left alone: name another output",
        )
        for line in table.rows:
            cells = {key: _value(table, line, i) for i, key in enumerate(map(_key, table.header)) if key}
            if cells["calculation"] != str(self.task):
                raise InputError(
                    f"{self.path}, line {line}, holds another calculation ({cells['calculation'] or 'cut short'!r}) "
                    f"than this one ({self.task}): name another output."
                )
            self.by_atom.setdefault(_identity(cells["atom"]), []).append(
                {k: v for k, v in cells.items() if v is not None}
            )


def _key(heading: str) -> str:
    """A spreadsheet may have turned energy_ev into Energy Ev."""
    return "Z" if heading.lower() == "z" else "_".join(heading.lower().split())


def _value(table: TextTable, line: int, column: int) -> Any:
    key, cell = _key(table.header[column]), table.rows[line][column]
    if key in _TEXT:
        return cell
    if key == "physical" and cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if math.isnan(number := table.number(line, column)) and key == "Z":
        raise InputError(f"{table.name}, line {line}, has no Z: mend that line or name another output.")
    return None if math.isnan(number) else int(number) if key == "Z" and number % 1 == 0 else number
