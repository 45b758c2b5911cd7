"""A user's table of lines: energies or wavelengths, with f, gf, log gf or A."""

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._machine.arrays import Array
from ..quantities import ENERGY_UNITS, LENGTH_UNITS, plain, to_hartree
from ..text import TextTable, read_text, table_in

MOST_LINES = 2000
_UNITS = ENERGY_UNITS | LENGTH_UNITS
_ENERGY = "energy", "energies", "e", "de", "δe", "omega", "ω", "level", "wavenumber"
_WAVELENGTH = "wavelength", "wavelengths", "lambda", "λ", "wl", "wvl"
_FILLERS = set(
    "transition excitation photon delta line obs observed exp expt measured calc theory ritz nist vac vacuum in "
    "value values length len ik ki ij ji lu ul absorption einstein coefficient".split()
)
_STRENGTHS = {
    **dict.fromkeys(("f", "fik", "fij", "flu", "fl", "fvalue", "oscillator strength", "osc strength"), "f"),
    **dict.fromkeys(("gf", "gfvalue"), "gf"),
    **dict.fromkeys(("log gf", "loggf", "log10 gf"), "log gf"),
    **dict.fromkeys(("a", "aki", "aji", "aul", "avalue", "rate", "probability", "decay rate"), "A"),
}
_RATE_UNIT = re.compile(r"(?: (?:10\^?|1e\+?)([0-9]{1,2}))?(?: (?:s\^?-1|1/s|/s|per s))?$")
_EXPECTED = 'an energy and a strength, such as "energy (eV), f" or "wavelength (angstrom), A (s-1)"'
_NAMES = "label", "state", "term", "upper", "name", "transition", "line", "level"


class LineTable(NamedTuple):
    """`strengths` holds those of "f", "gf" and "A" that are there, with NaN for an empty cell."""

    energy: Array
    strengths: dict[str, Array]
    labels: list[str]
    headings: list[str]  # of the columns that were read


def _words(heading: str) -> list[str]:
    """Without brackets, and without the words that change nothing."""
    text = re.sub(r"[*{}$]", "", plain(heading)).replace("inverse_cm", "cm-1")
    text = re.sub(r"(?<![a-z])(cm|s)[ _]1\b", r"\1-1", text)
    text = re.sub(r"(?<![\w/])(\w*[^\W\d])\s*/\s*(?=\w\w|å|s)", r"\1 ", text)  # as in "energy / eV"
    words = re.split(r"[\s_,()\[\]]+|-(?![0-9])", text)
    return [word for word in dict.fromkeys(words) if word and word not in _FILLERS]


def _energy(heading: str) -> tuple[str, str] | None:
    """The name and the unit in the heading of a column of energies or wavelengths. Either may be empty."""
    words = [word for word in _words(heading) if word != "air"]
    if words and words[0] in _ENERGY + _WAVELENGTH:
        name, unit = words[0], " ".join(word for word in words[1:] if word not in _ENERGY)
        return (name, unit or "cm-1" * (name == "wavenumber")) if unit in _UNITS or not unit else None
    return ("", words[0]) if len(words) == 1 and words[0] in _UNITS and words[0] != "a" else None


def _strength(heading: str) -> tuple[str, float] | None:
    """The quantity and the size of its unit, which is 1e8 for "A (10^8 s-1)"."""
    text = " ".join(_words(heading))
    if _STRENGTHS.get(text):
        return _STRENGTHS[text], 1.0
    if (unit := _RATE_UNIT.search(text)) and _STRENGTHS.get(text[: unit.start()]) == "A":
        return "A", 10.0 ** int(unit[1] or "0")
    return None


def _is_header(cells: list[str]) -> bool:
    return any(map(_energy, cells)) and any(map(_strength, cells))


def _numbers(table: TextTable, column: int, allowed: Callable[[float], bool], need: str) -> Array:
    values = {line: table.number(line, column) for line in table.rows}
    for line, value in values.items():
        if not allowed(value):
            raise InputError(
                f"{table.name}, line {line}: {table.rows[line][column]!r} under {table.header[column]!r} must be "
                f"{need}. Correct the line, or start it with #."
            )
    return np.array(list(values.values()))


def _energies(table: TextTable, given: str | None) -> tuple[int, Array]:
    """Of the first column that names its unit, or else of the first that can hold energies."""
    columns = {i: found for i, heading in enumerate(table.header) if (found := _energy(heading))}
    column = min(columns, key=lambda i: (not columns[i][1], columns[i][0] == "level"))
    (name, unit), heading = columns[column], table.header[column]
    if "air" in _words(heading):
        raise InputError(f"{table.name} has wavelengths in air under {heading!r}: give them in vacuum.")
    if not (unit or given):
        raise InputError(f'{table.name} names no unit for {heading!r}: write "{heading} (eV)", say, or give --unit.')
    if unit and given and (_UNITS[unit], unit in LENGTH_UNITS) != (_UNITS[given], given in LENGTH_UNITS):
        raise InputError(f"{table.name} has the column {heading!r}, but the unit {given} is given: drop that.")
    if name in _WAVELENGTH and (unit := unit or given or "") not in LENGTH_UNITS:
        raise InputError(f"{table.name}: {heading!r} is a wavelength, so its unit must be angstrom, nm or um.")
    values = _numbers(table, column, lambda x: 1e-30 < x < 1e30, "a positive number")
    return column, to_hartree(values, unit or given or "")


def _strengths(table: TextTable) -> dict[str, tuple[int, Array]]:
    found: dict[str, tuple[int, Array]] = {}
    for column, heading in enumerate(table.header):
        if not (strength := _strength(heading)):
            continue
        if strength[0] == "log gf":
            values = 10 ** _numbers(table, column, lambda x: not abs(x) > 99, "between -99 and 99")
        else:
            values = strength[1] * _numbers(table, column, lambda x: not (x < 0 or x > 1e99), "positive or zero")
        found.setdefault(strength[0].removeprefix("log "), (column, values))
    return {name: found[name] for name in ("f", "gf", "A") if name in found}


def read_lines(path: object, unit: object = None) -> LineTable:
    """`unit` is that of energies whose heading names none."""
    if unit is not None and (not isinstance(unit, str) or (unit := plain(unit)) not in _UNITS):
        raise InputError(f"Unknown unit {unit!r}: use hartree, Ry, eV, keV, cm-1, angstrom, nm or um.")
    table = table_in(read_text(path), path, _is_header, _EXPECTED)
    table = dataclasses.replace(
        table, header=[f"{h} {u}".strip() for h, u in zip(table.header, table.units, strict=True)]
    )
    if not _is_header(table.header):
        raise InputError(f"{path}: the row of units does not fit its header. Give {_EXPECTED}.")
    if not 0 < len(table.rows) <= MOST_LINES:
        raise InputError(f"{path} has {len(table.rows):,} lines under its header: give 1 to {MOST_LINES:,}.")
    (first, energy), strengths = _energies(table, unit), _strengths(table)
    named = [i for name in _NAMES for i, heading in enumerate(table.header) if plain(heading) == name and i != first]
    return LineTable(
        energy,
        {name: values for name, (_, values) in strengths.items()},
        [row[named[0]] if named else "" for row in table.rows.values()],
        [table.header[i] for i in (first, *(column for column, _ in strengths.values()))],
    )
