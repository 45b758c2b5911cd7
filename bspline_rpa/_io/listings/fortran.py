"""The output of Fortran programs: CHIANTI's lines (.wgfa) and levels (.elvlc), and the tables of GRASP's rtransition.

GRASP's .t and .ct name levels by J and parity, and .t.lsj and .ct.lsj by LS terms. An electric line has both gauges
there, of which the length (Babushkin) gauge is taken.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

from ... import units
from ..._atom.designations import Designation, j_text, parse_configuration, parse_name, twice
from ..._errors import InputError
from ..quantities import to_hartree
from ..text import read_text
from .listings import FileLevel, FileLine, LevelTable, LineTable, counted

# An exponent of three digits takes the place of its letter: 1.0-100.
_NUMBER = r"[-+]?(?:[0-9]{1,20}\.[0-9]*|\.[0-9]+)(?:[EeDd][-+]?[0-9]{1,2}|[-+][12][0-9]{2}|[Ee]-[0-9]{3})?(?![0-9])"
# CHIANTI
_LINE = re.compile(rf"\s*([0-9]{{1,5}})\s+([0-9]{{1,5}})\s+({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})(?:\s|$)")
_LEVEL = re.compile(
    rf"\s*([0-9]{{1,7}})\s+(\S.{{0,60}}?)\s+([0-9]{{1,2}})\s+([A-Z])\s+([0-9]{{1,2}}\.[05])\s+({_NUMBER})\s+({_NUMBER})(?:\s|,|$)"
)
_BEGUN = re.compile(r"[0-9]{1,5}\s+[0-9]{1,5}\s+[-+.0-9*]")
# GRASP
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
_THREE = rf"\s+({_NUMBER})\s+({_NUMBER})\s+{_NUMBER}"  # A, gf and S
_FIRST, _SECOND = re.compile(rf"\s*{_STATE}{_STATE}({_NUMBER})\s+([CM]){_THREE}"), re.compile(rf"\s*B{_THREE}")
_NAMED = re.compile(rf"\s*([0-9]{{1,3}})\s*({_NUMBER})\s+(\S+)\s*$")
_WAVENUMBER = re.compile(rf"\s*({_NUMBER}) *CM-1")
_WHOLE = r"(?=\S*[0-9DEde][-+][0-9]{2})"  # a number that is cut short lacks its exponent
_STRENGTHS = re.compile(rf"\s*([EM][0-9])\s+S *=\s*{_NUMBER}\s+GF *=\s*({_NUMBER})\s+AKI *=\s*{_WHOLE}({_NUMBER})")


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(re.sub(r"(?<=[0-9.])(?:[Dd]|(?=[-+]))", "e", text))


def _unreadable(path: object, line: int, text: str, what: str) -> InputError:
    return InputError(f"{path}, line {line}: {text.strip()[:100]!r} is not {what}. The file is cut short or changed.")


def is_chianti(text: str) -> bool:
    """A first row that begins as theirs do and is damaged counts too, so that the message can name it."""
    first = text[:10_000].lstrip().partition("\n")[0]
    return bool(_LINE.match(first) or _LEVEL.match(first) or (_BEGUN.match(first) and re.search(r"(?m)^ *-1 *$", text)))


def _chianti_rows(text: str, path: object, pattern: re.Pattern[str], what: str) -> Iterator[tuple[str, ...]]:
    for line, row in enumerate(text.split("\n"), start=1):
        if row.strip() == "-1":
            return
        if match := pattern.match(row):
            yield match.groups()
        elif row.strip():
            raise _unreadable(path, line, row, f"{what} in the format of CHIANTI 8 and later")
    raise InputError(
        f"{path} may be cut short: it lacks the line -1 that ends CHIANTI's data. If it is whole, add one."
    )


def _chianti_levels(text: str, path: object) -> tuple[dict[int, FileLevel], int]:
    """By their numbers, and how many have no observed energy."""
    levels, computed = {}, 0
    for index, words, multiplicity, L, J, observed, theory in _chianti_rows(text, path, _LEVEL, "a level"):
        configuration = parse_configuration(words) or parse_configuration(words.rpartition(" ")[0])  # less a label
        twice_j = round(2 * float(J))
        designation = parse_name(multiplicity + L)._replace(configuration=configuration, twice_j=twice_j)
        is_observed = number(observed) > 0 or (number(observed) == 0 and number(theory) <= 0)
        energy, computed = number(observed if is_observed else theory) * units.inverse_cm, computed + (not is_observed)
        name = f"{' '.join(words.split())} {multiplicity}{L}{j_text(twice_j)}"
        known = energy if energy >= 0 else None
        levels[int(index)] = FileLevel(name, designation, known, energy == 0, index, is_observed=is_observed)
    return levels, computed


def _chianti_lines(text: str, path: Path) -> LineTable:
    companion = next(filter(Path.exists, [path.with_suffix(".ELVLC")]), path.with_suffix(".elvlc"))
    levels = _chianti_levels(read_text(companion), companion)[0] if companion.exists() and companion != path else None

    @functools.cache
    def level(index: str) -> FileLevel:
        if levels is None:
            return FileLevel(f"#{index}", is_ground=int(index) == 1, serial=index)
        if int(index) not in levels:
            raise InputError(f"{path} names level {index}, which {companion} lacks: take both from one release.")
        return levels[int(index)]

    rows, lines = list(_chianti_rows(text, path, _LINE, "a line")), []
    for first, second, angstrom, gf, rate in (row for row in rows if number(row[2])):
        lower, upper = sorted(map(level, (first, second)), key=lambda one: (not one.is_ground, one.energy or 0))
        strengths = {"gf": number(gf), "A": number(rate)}
        lines.append(FileLine(to_hartree(abs(number(angstrom)), "å"), strengths, lower, upper))
    notes = (
        f"CHIANTI's lines, with {'the levels of' if levels else 'no levels, for lack of'} {companion.name}",
        *counted(sum(number(row[2]) < 0 for row in rows), "wavelengths that are computed, not observed"),
        *counted(len(rows) - len(lines), "rows left out, as they have no wavelength (two photons, or autoionization)"),
    )
    return LineTable(lines, notes)


def chianti_table(text: str, path: Path) -> LineTable | LevelTable:
    if not _LEVEL.match(text.lstrip()):
        return _chianti_lines(text, path)
    levels, computed = _chianti_levels(text, path)
    notes = "CHIANTI's levels", *counted(computed, "energies that are computed, not observed")
    return LevelTable([level for level in levels.values() if level.energy is not None], notes)


def is_grasp_table(text: str) -> bool:
    return bool(re.search(r"(?m)^\s*(Electric|Magnetic) 2\*\*\(|CM-1 .*ANGS\(VAC\)", text[:100_000]))


def _matched(pattern: re.Pattern[str], lines: list[tuple[int, str]], i: int, path: object, what: str) -> re.Match[str]:
    line, text = lines[min(i, len(lines) - 1)]
    if i >= len(lines) or not (match := pattern.match(text)):
        raise _unreadable(path, line, text, what if i < len(lines) else f"followed by {what}")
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
    return FileLevel(f"{name} J={j_text(twice_j)}", parse_name(name)._replace(twice_j=twice_j), serial=match[2])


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
            raise _unreadable(path, *lines[i + 2], "a positive energy")
        found.append(FileLine(wavenumber * units.inverse_cm, {"gf": number(gf), "A": number(rate)}, lower, upper, kind))
        i += 4
    return found


def grasp_lines(text: str, path: object) -> LineTable:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    read = _by_name if "ANGS(VAC)" in text else _by_number
    return LineTable(read(lines, path), ["GRASP's table of transitions, in the length gauge"])
