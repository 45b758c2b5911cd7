"""Reading CHIANTI's lines (.wgfa) and levels (.elvlc)."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

from ... import units
from ..._atom.designations import parse_configuration, parse_name
from ..._errors import InputError
from ..quantities import to_hartree
from ..text import read_text
from .fortran import NUMBER, number, unreadable
from .listings import FileLevel, FileLine, LevelTable, LineTable, counted

_LINE = re.compile(rf"\s*([0-9]{{1,5}})\s+([0-9]{{1,5}})\s+({NUMBER})\s+({NUMBER})\s+({NUMBER})(?:\s|$)")
_LEVEL = re.compile(
    rf"\s*([0-9]{{1,7}})\s+(\S.{{0,60}}?)\s+([0-9]{{1,2}})\s+([A-Z])\s+([0-9]{{1,2}}\.[05])\s+({NUMBER})\s+({NUMBER})(?:\s|,|$)"
)
_BEGUN = re.compile(r"[0-9]{1,5}\s+[0-9]{1,5}\s+[-+.0-9*]")


def is_chianti(text: str) -> bool:
    """A first row that begins as theirs do and is damaged counts too, so that the message can name it."""
    first = text[:10_000].lstrip().partition("\n")[0]
    return bool(_LINE.match(first) or _LEVEL.match(first) or (_BEGUN.match(first) and re.search(r"(?m)^ *-1 *$", text)))


def _rows(text: str, path: object, pattern: re.Pattern[str], what: str) -> Iterator[tuple[str, ...]]:
    for line, row in enumerate(text.split("\n"), start=1):
        if row.strip() == "-1":
            return
        if match := pattern.match(row):
            yield match.groups()
        elif row.strip():
            raise unreadable(path, line, row, f"{what} in the format of CHIANTI 8 and later")
    raise InputError(
        f"{path} may be cut short: it lacks the line -1 that ends CHIANTI's data. If it is whole, add one."
    )


def _levels(text: str, path: object) -> tuple[dict[int, FileLevel], int]:
    """By their numbers, and how many have no observed energy."""
    levels, computed = {}, 0
    for index, words, multiplicity, L, J, observed, theory in _rows(text, path, _LEVEL, "a level"):
        configuration = parse_configuration(words) or parse_configuration(words.rpartition(" ")[0])  # less a label
        twice_j = round(2 * float(J))
        designation = parse_name(multiplicity + L)._replace(configuration=configuration, twice_j=twice_j)
        is_observed = number(observed) > 0 or (number(observed) == 0 and number(theory) <= 0)
        energy, computed = number(observed if is_observed else theory) * units.inverse_cm, computed + (not is_observed)
        name = f"{' '.join(words.split())} {multiplicity}{L}{f'{twice_j}/2' if twice_j % 2 else twice_j // 2}"
        levels[int(index)] = FileLevel(
            name, designation, energy if energy >= 0 else None, energy == 0, index, is_observed=is_observed
        )
    return levels, computed


def _lines(text: str, path: Path) -> LineTable:
    companion = next(filter(Path.exists, [path.with_suffix(".ELVLC")]), path.with_suffix(".elvlc"))
    levels = _levels(read_text(companion), companion)[0] if companion.exists() and companion != path else None

    @functools.cache
    def level(index: str) -> FileLevel:
        if levels is None:
            return FileLevel(f"#{index}", is_ground=int(index) == 1, serial=index)
        if int(index) not in levels:
            raise InputError(f"{path} names level {index}, which {companion} lacks: take both from one release.")
        return levels[int(index)]

    rows, lines = list(_rows(text, path, _LINE, "a line")), []
    for first, second, angstrom, gf, rate in (row for row in rows if number(row[2])):
        lower, upper = sorted(map(level, (first, second)), key=lambda one: (not one.is_ground, one.energy or 0))
        lines.append(
            FileLine(to_hartree(abs(number(angstrom)), "å"), {"gf": number(gf), "A": number(rate)}, lower, upper)
        )
    notes = (
        f"CHIANTI's lines, with {'the levels of' if levels else 'no levels, for lack of'} {companion.name}",
        *counted(sum(number(row[2]) < 0 for row in rows), "wavelengths that are computed, not observed"),
        *counted(len(rows) - len(lines), "rows left out, as they have no wavelength (two photons, or autoionization)"),
    )
    return LineTable(lines, notes)


def chianti_table(text: str, path: Path) -> LineTable | LevelTable:
    if not _LEVEL.match(text.lstrip()):
        return _lines(text, path)
    levels, computed = _levels(text, path)
    notes = "CHIANTI's levels", *counted(computed, "energies that are computed, not observed")
    return LevelTable([level for level in levels.values() if level.energy is not None], notes)
