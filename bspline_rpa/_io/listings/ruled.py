"""NIST's tables of text: bars between the cells, and a header of up to three rows between rules."""

import itertools
import re
from collections.abc import Callable

from ..text import TextTable, section_of

_RULE = re.compile(r"(?m)^\s*-{20,}\s*$")
_DATA = re.compile(r"[\[(]?(?!10\^)[0-9]")
_SPANNING = re.compile(r"(lower|upper) +level|-+", re.IGNORECASE)
_PAIR = re.compile(r"([Eg])i\W+\1k ?(\(.*?\))?.*")  # one column, with a dash between its two numbers
_MEDIUM = re.compile(r"\b(air|vac|vacuum)\b", re.IGNORECASE)


def _cells(line: str) -> list[str]:
    return [" ".join(cell.split()) for cell in line.rstrip().removesuffix("|").split("|")]


def _merged(rows: list[list[str]]) -> list[str]:
    """ "Lower level" stands above its configuration, term and J."""
    width = max(map(len, rows))

    def widened(row: list[str]) -> list[str]:
        spanning = [cell for cell in row if _SPANNING.fullmatch(cell)]
        copies = 1 + (width - len(row)) // max(len(spanning), 1)
        return [cell.strip("-") for cell in row for _ in range(copies if cell in spanning else 1)]

    return [" ".join(filter(None, parts)) for parts in itertools.zip_longest(*map(widened, rows), fillvalue="")]


def _unpaired(header: list[str], rows: dict[int, list[str]]) -> tuple[list[str], dict[int, list[str]]]:
    for i, heading in reversed(list(enumerate(header))):
        if pair := _PAIR.fullmatch(heading):
            header = [*header[:i], *(f"{pair[1]}{side} {pair[2] or ''}".strip() for side in "ik"), *header[i + 1 :]]
            halves = {n: map(str.strip, "".join(row[i : i + 1]).partition("-")[::2]) for n, row in rows.items()}
            rows = {n: [*row[:i], *halves[n], *row[i + 1 :]] if len(row) > i else row for n, row in rows.items()}
    return header, rows


def ruled_tables(text: str, path: object, is_header: Callable[[list[str]], bool]) -> list[TextTable]:
    """One for each header, which NIST repeats where wavelengths pass from vacuum to air. None if it is no such text."""
    if not _RULE.search(text):
        return []
    lines = {n: _cells(line) for n, line in enumerate(text.split("\n"), start=1) if "|" in line}
    lines = {n: cells for n, cells in lines.items() if "".join(cells).strip("-")}
    sections: list[tuple[list[str], dict[int, list[str]]]] = []
    for is_data, run in itertools.groupby(lines.items(), key=lambda item: any(map(_DATA.match, item[1]))):
        rows = dict(run)
        if is_data and sections:
            sections[-1][1].update(rows)
        elif not is_data and is_header(_unpaired(header := _merged(list(rows.values())), {})[0]):
            sections.append((header, {}))
        elif not is_data and sections and (medium := _MEDIUM.search(" ".join(header))):
            sections.append(([_MEDIUM.sub(medium[0], heading) for heading in sections[-1][0]], {}))
    return [section_of(str(path), "|", *_unpaired(header, rows)) for header, rows in sections]
