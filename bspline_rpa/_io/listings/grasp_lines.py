"""The tables of GRASP's rtransition: .t and .ct by J and parity, and .t.lsj and .ct.lsj by LS names.

An electric line has both gauges there, of which the length gauge (Babushkin's) is taken.
"""

import re

from ... import units
from ..._atom.designations import Designation, parse_name, twice
from ..._errors import InputError
from ..quantities import to_hartree
from .fortran import NUMBER, number, unreadable
from .listings import FileLevel, FileLine, LineTable

_KIND = re.compile(r"\s*(Electric|Magnetic) 2\*\*\(\s*([0-9]+)\)-pole")
_UNIT = re.compile(r"\(\s*(Kays|eV|Hart|Hz|Angstroms)\s*\)")
_UNITS = {
    "Kays": ("cm-1", 1.0),
    "eV": ("ev", 1.0),
    "Hart": ("au", 1.0),
    "Hz": ("au", units.MHz / 1e6),
    "Angstroms": ("å", 1.0),
}
_STATE = r"(f[12]?)?\s*([0-9]{1,4})\s+([0-9]{1,2}(?:/2)?)\s*([-+])\s*"
_THREE = rf"\s+({NUMBER})\s+({NUMBER})\s+{NUMBER}"  # A, gf and S
_FIRST, _SECOND = re.compile(rf"\s*{_STATE}{_STATE}({NUMBER})\s+([CM]){_THREE}"), re.compile(rf"\s*B{_THREE}")
_NAMED = re.compile(rf"\s*([0-9]{{1,3}})\s*({NUMBER})\s+(\S+)\s*$")
_WAVENUMBER = re.compile(rf"\s*({NUMBER}) *CM-1")
_WHOLE = r"(?=\S*[0-9DEde][-+][0-9]{2})"  # a number that is cut short lacks its exponent
_STRENGTHS = re.compile(rf"\s*([EM][0-9])\s+S *=\s*{NUMBER}\s+GF *=\s*({NUMBER})\s+AKI *=\s*{_WHOLE}({NUMBER})")
_NOTE = "GRASP's table of transitions, in the length gauge"


def is_grasp_table(text: str) -> bool:
    return bool(re.search(r"(?m)^\s*(Electric|Magnetic) 2\*\*\(|CM-1 .*ANGS\(VAC\)", text[:100_000]))


def _matched(pattern: re.Pattern[str], lines: list[tuple[int, str]], i: int, path: object, what: str) -> re.Match[str]:
    line, text = lines[min(i, len(lines) - 1)]
    if i >= len(lines) or not (match := pattern.match(text)):
        raise unreadable(path, line, text, what if i < len(lines) else f"followed by {what}")
    return match


def _numbered(file: str | None, position: str, J: str, parity: str) -> FileLevel:
    """Its position counts within one J and parity of that calculation, which may lack lower levels."""
    name, designation = f"{J}{parity} #{position}", Designation(twice_j=twice(J), odd=parity == "-")
    return FileLevel(name, designation, is_ground=None if position == "1" else False, serial=f"{file} {name}")


def _by_number(lines: list[tuple[int, str]], path: object) -> list[FileLine]:
    found, kind, unit, per_second = [], "", None, 1.0
    for i, (line, text) in enumerate(lines):
        if heading := _KIND.match(text):
            kind, per_second = heading[1][0] + heading[2], 1.0
        unit = _UNITS[named[1]] if (named := _UNIT.search(text)) else unit
        per_second = units.second if re.search(r"A +\(au\)", text) else per_second
        if kind and re.match(r"\s*(f[12]?\s*[0-9]|[0-9]+\s+[0-9/]+\s*[-+])", text):
            row = _matched(_FIRST, lines, i, path, "a transition")
            if unit is None or not number(row[9]) > 0:
                raise InputError(f"{path}, line {line}: the energy is not positive, or no heading names its unit.")
            length = _matched(_SECOND, lines, i + 1, path, "the row of the gauge B") if row[10] == "C" else row
            rate, gf = map(number, length.groups()[-2:])
            upper, lower = _numbered(*row.groups()[:4]), _numbered(*row.groups()[4:8])
            energy = to_hartree(number(row[9]) * unit[1], unit[0])
            found.append(FileLine(energy, {"gf": gf, "A": rate * per_second}, lower, upper, kind))
    return found


def _named(match: re.Match[str]) -> FileLevel:
    """From 2J, the total energy, and a name such as 2s(2).2p(2)3P2_3P.3p_4D."""
    shells = re.findall(r"(?:^|\.)([0-9]+[a-z])(?:\(\s*([0-9]+)\))?", match[3])
    name = f"{' '.join(map(''.join, shells))} {match[3].rpartition('_')[2]}"
    twice_j = int(match[1])
    J = f"{twice_j}/2" if twice_j % 2 else twice_j // 2
    return FileLevel(f"{name} J={J}", parse_name(name)._replace(twice_j=twice_j), serial=match[2])


def _by_name(lines: list[tuple[int, str]], path: object) -> list[FileLine]:
    found, i = [], 0
    while i < len(lines):
        if not (_NAMED.match(text := lines[i][1]) or re.search("CM-1|AKI", text)):
            i += 1  # the names of the files, or the velocity gauge
            continue
        ends = [_matched(_NAMED, lines, i + k, path, "a level") for k in (0, 1)]
        lower, upper = map(_named, sorted(ends, key=lambda match: number(match[2])))
        wavenumber = number(_matched(_WAVENUMBER, lines, i + 2, path, "the energy of a line")[1])
        kind, gf, rate = _matched(_STRENGTHS, lines, i + 3, path, "the strengths of a line").groups()
        if not wavenumber > 0:
            raise unreadable(path, *lines[i + 2], "a positive energy")
        found.append(FileLine(wavenumber * units.inverse_cm, {"gf": number(gf), "A": number(rate)}, lower, upper, kind))
        i += 4
    return found


def grasp_lines(text: str, path: object) -> LineTable:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    return LineTable((_by_name if "ANGS(VAC)" in text else _by_number)(lines, path), [_NOTE])
