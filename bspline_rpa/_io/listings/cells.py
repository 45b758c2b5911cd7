"""The cells of a user's table: energies with their marks, the parts of a level's name, and the ion."""

import contextlib
import math
import re
from collections.abc import Callable

from ..._atom.designations import parse_configuration, parse_name, twice
from ..._atom.names import parse_ion
from ..._errors import InputError
from ..quantities import LENGTH_UNITS, plain, to_hartree
from ..text import TextTable
from .headings import UNITS, WAVELENGTH, EnergyHeading, part_in
from .listings import FileLevel, Ion

# NIST puts brackets around an energy that is derived, and a sign after one that is in doubt.
_MARKED = re.compile(r"[\[(]?\s*([0-9][0-9.,eE+-]*?)\s*(\+[a-z])?\s*[\])]?(?:[?*+†a]|&dagger;)*[\])]?")
_SEVERAL_J = re.compile(r"[-–]*|[0-9/]+((\s*,\s*|\s+or\s+)[0-9/]+)+")
_PARITIES = dict.fromkeys(("-", "-1", "o", "odd"), True) | dict.fromkeys(("+", "1", "+1", "e", "even"), False)


def refusal(table: TextTable, line: int, column: int, need: str) -> InputError:
    return InputError(
        f"{table.name}, line {line}: {table.rows[line][column]!r} under {table.header[column]!r} must be {need}. "
        "Correct the line, or start it with #."
    )


def checked(table: TextTable, line: int, column: int, allowed: Callable[[float], bool], need: str) -> float:
    """NaN for an empty cell."""
    marked = _MARKED.fullmatch(table.rows[line][column])
    value = table.number(line, column, marked[1] if marked else None)
    if not (math.isnan(value) or allowed(value)):
        raise refusal(table, line, column, need)
    return value


def unit_of(table: TextTable, column: int, energies: EnergyHeading, given: str | None) -> str:
    (name, unit, in_air), heading = energies, table.header[column]
    if not (unit or given):
        raise InputError(f'{table.name} names no unit for {heading!r}: write "{heading} (eV)", say, or give --unit.')
    if unit and given and (UNITS[unit], unit in LENGTH_UNITS) != (UNITS[given], given in LENGTH_UNITS):
        raise InputError(f"{table.name} has the column {heading!r}, but the unit {given} is given: drop that.")
    if (name in WAVELENGTH or in_air) and (unit or given) not in LENGTH_UNITS:
        raise InputError(f"{table.name}: {heading!r} is a wavelength, so its unit must be angstrom, nm or um.")
    return unit or given or ""


def level_energy(table: TextTable, line: int, column: int, unit: str) -> float | None:
    """None for an empty cell, and for an energy with an unknown shift, as in 1200+x."""
    value = checked(table, line, column, lambda x: 0 <= x < 1e30, "zero or positive")
    shifted = re.search(r"\+[a-df-z]", table.rows[line][column])
    return None if shifted or math.isnan(value) else float(to_hartree(value, unit))


def parts_of(table: TextTable, side: str) -> dict[str, int]:
    """The first column for each part of the level on this side."""
    found = [(part.what, i) for i, part in enumerate(map(part_in, table.header)) if part and part.side == side]
    return dict(reversed(found))


def _twice_j(table: TextTable, line: int, parts: dict[str, int]) -> int | None:
    if "j" not in parts:
        weight = table.rows[line][parts["g"]] if "g" in parts else ""
        return int(weight) - 1 if re.fullmatch("[1-9][0-9]?", weight) else None
    cell = plain(table.rows[line][parts["j"]]).rstrip("?").replace("⁄", "/")
    if re.fullmatch(r"[0-9]{1,2}(/2)?", cell):
        return twice(cell)
    if re.fullmatch(r"[0-9]{1,2}[.,][05]0*", cell):
        return round(2 * float(cell.replace(",", ".")))
    if not _SEVERAL_J.fullmatch(cell):
        raise refusal(table, line, parts["j"], "a J such as 2 or 3/2, which a spreadsheet may have made a date")
    return None


def level_in(table: TextTable, line: int, parts: dict[str, int], energy: float | None) -> FileLevel:
    cells = {what: " ".join(table.rows[line][column].split()) for what, column in parts.items()}
    name, configuration, term, J = (cells.get(what, "") for what in ("name", "configuration", "term", "j"))
    named, coupled, twice_j = parse_name(name), parse_name(term), _twice_j(table, line, parts)
    told = coupled._replace(
        configuration=parse_configuration(configuration) or coupled.configuration,
        twice_j=coupled.twice_j if twice_j is None else twice_j,
        odd=_PARITIES.get(plain(cells.get("parity", "")), coupled.odd),
    )
    designation = named._replace(**{key: value for key, value in told._asdict().items() if value is not None})
    name = name or " ".join(filter(None, (configuration, term, J and f"J={J}")))
    return FileLevel(name, designation, energy, None if energy is None else energy == 0)


def ion_in(table: TextTable, line: int) -> Ion | None:
    """From the columns with which NIST and our scans list several ions."""
    keys = (plain(heading).replace(" ", "_") for heading in table.header)
    cells = dict(zip(keys, table.rows[line], strict=True))
    numbered = "element" in cells and "sp_num" in cells and f"{cells['element']}_{cells['sp_num']}"
    if name := numbered or cells.get("spectrum") or cells.get("ion"):
        with contextlib.suppress(InputError):
            Z, charge, _ = parse_ion(name)
            return Z, charge or 0
    return None
