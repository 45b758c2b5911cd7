"""Any table of lines or of levels. What a file holds is told from its content, not from its name."""

import dataclasses

from ..._atom.atom import Atom
from ..._errors import InputError
from ..files import path_of
from ..quantities import plain
from ..text import TextTable, read_text, ruled_tables, tables_in
from .fortran import chianti_table, grasp_lines, is_chianti, is_grasp_table
from .headings import UNITS
from .level_table import is_level_header, levels_in
from .line_table import is_line_header, lines_in
from .listings import MOST_ROWS, LevelTable, LineTable, counted

_EXPECTED = (
    'an energy and a strength, such as "energy (eV), f" or "wavelength (angstrom), A (s-1)", or with the energy and '
    "the J of levels"
)


def _is_header(cells: list[str]) -> bool:
    return is_line_header(cells) or is_level_header(cells)


def _with_units(table: TextTable) -> TextTable:
    header = [f"{heading} {unit}".strip() for heading, unit in zip(table.header, table.units, strict=True)]
    if not _is_header(header):
        raise InputError(f"{table.name}: the row of units does not fit its header. Give {_EXPECTED}.")
    return dataclasses.replace(table, header=header)


def _check_size(path: object, rows: int) -> None:
    if not 0 < rows <= MOST_ROWS:
        raise InputError(f"{path} has {rows:,} lines or levels with an energy: give 1 to {MOST_ROWS:,}.")


def _headed(text: str, path: object, unit: str | None) -> LineTable | LevelTable:
    sections = ruled_tables(text, path, _is_header) or tables_in(text, path, _is_header, _EXPECTED)
    _check_size(path, sum(len(section.rows) for section in sections))
    sections = list(map(_with_units, sections))
    return (lines_in if any(is_line_header(section.header) for section in sections) else levels_in)(sections, unit)


def read_listing(path: object, unit: object = None) -> LineTable | LevelTable:
    """`unit` is that of energies whose heading names none."""
    if unit is not None and (not isinstance(unit, str) or (unit := plain(unit)) not in UNITS):
        raise InputError(f"Unknown unit {unit!r}: use hartree, Ry, eV, keV, cm-1, angstrom, nm or um.")
    text = read_text(path)
    if not (is_chianti(text) or is_grasp_table(text)):
        table = _headed(text, path, unit)
    elif unit is not None:
        raise InputError(f"{path} is a file of CHIANTI or GRASP, which have their own units: drop the unit.")
    else:
        table = chianti_table(text, path_of(path)) if is_chianti(text) else grasp_lines(text, path)
    _check_size(path, len(table.rows))
    return table


def of_ion(table: LineTable | LevelTable, path: object, atom: Atom) -> LineTable | LevelTable:
    if not (rows := [row for row in table.rows if row.ion in (None, (atom._element, atom.charge))]):
        raise InputError(f"{path} names the ion in each row, and none is {atom.name}: check the ion and the file.")
    notes = *table.notes, *counted(len(table.rows) - len(rows), "rows left out, as they belong to other ions")
    return dataclasses.replace(table, rows=rows, notes=notes)  # type: ignore[arg-type]
