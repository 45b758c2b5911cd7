"""A list of levels with headings, as NIST and the command `levels` write it."""

import dataclasses
import math

from ..quantities import LENGTH_UNITS, plain
from ..text import TextTable
from .cells import ion_in, level_energy, level_in, parts_of, unit_of
from .headings import WAVELENGTH, energies_in, is_computed, part_in
from .listings import FileLevel, LevelTable, counted

_NAMES = "label", "state", "name", "level"


def _energy_columns(cells: list[str]) -> list[int]:
    """Those that name their unit come first, then the observed ones, and a bare "level", which may be a name, last."""
    found = {i: one for i, one in enumerate(map(energies_in, cells)) if one}
    levels = [i for i, one in found.items() if one.name not in WAVELENGTH and one.unit not in LENGTH_UNITS]
    return sorted(levels, key=lambda i: (not found[i].unit, is_computed(cells[i]), found[i].name == "level"))


def is_level_header(cells: list[str]) -> bool:
    parts = {part.what for part in map(part_in, cells) if part and not part.side}
    return bool(_energy_columns(cells) and parts & {"j", "term"})


def _continued(table: TextTable, columns: list[int]) -> TextTable:
    """NIST's text writes the configuration and the term only on the first line of a term."""
    rows: dict[int, list[str]] = {}
    for line, row in table.rows.items():
        above = rows.get(line - 1) if not any(row[i] for i in columns) else None
        rows[line] = [above[i] if above and i in columns else cell for i, cell in enumerate(row)]
    return dataclasses.replace(table, rows=rows)


def _levels(table: TextTable, given: str | None) -> tuple[list[FileLevel], list[str]]:
    column, parts = _energy_columns(table.header)[0], parts_of(table, "")
    energies = energies_in(table.header[column])
    assert energies
    unit = unit_of(table, column, energies._replace(name="level"), given)
    named = [i for name in _NAMES for i, heading in enumerate(table.header) if plain(heading) == name and i != column]
    parts |= {"name": named[0]} if named and "term" not in parts else {}
    table, levels = _continued(table, [parts[what] for what in ("configuration", "term") if what in parts]), []
    for line, row in table.rows.items():
        if "term" in parts and plain(row[parts["term"]]) == "limit":
            continue
        is_shifted = "suffix" in parts and "+" in row[parts["suffix"]]
        level = level_in(table, line, parts, None if is_shifted else level_energy(table, line, column, unit))
        lande = parts.get("g_factor")
        g = math.nan if lande is None else table.number(line, lande, row[lande].strip(":?()[]"))
        levels.append(level._replace(g_factor=None if math.isnan(g) else g, ion=ion_in(table, line)))
    return levels, [table.header[i] for i in sorted({column, *parts.values()})]


def levels_in(sections: list[TextTable], unit: str | None) -> LevelTable:
    read = [_levels(section, unit) for section in sections]
    levels = [level for own, _ in read for level in own]
    placed = [level for level in levels if level.energy is not None]
    notes = (
        f"columns read: {'; '.join(dict.fromkeys(heading for _, own in read for heading in own))}",
        *counted(len(levels) - len(placed), "rows left out, as their energy is missing or has an unknown shift"),
    )
    return LevelTable(placed, notes)
