"""Tables of text as people and spreadsheets save them, and NIST's ruled ones with bars between the cells."""

import codecs
import csv
import functools
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from .._errors import InputError
from .._numerics.memory import require
from .files import readable
from .quantities import ENERGY_UNITS, LENGTH_UNITS, plain
from .table import FORMULA

LARGEST_MB = 500
_MEMORY = 25  # bytes for each one of the file
Rows = dict[int, list[str]]  # by line number
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NO_DATA = re.compile(r"([#!%]|```).*|(total|sum|mean|average):?", re.IGNORECASE | re.DOTALL)  # in the first cell
_UNIT = re.compile(r"[-:]*|\[.*\]|\(.*\)|1?/s|s\^?-1")
_RULE = re.compile(r"(?m)^\s*-{20,}\s*$")
_DATA = re.compile(r"[\[(]?(?!10\^)[0-9]")
_SPANNING = re.compile(r"(lower|upper) +level|-+", re.IGNORECASE)
_PAIR = re.compile(r"([Eg])i\W+\1k ?(\(.*?\))?.*")  # one column, with a dash between its two numbers
_MEDIUM = re.compile(r"\b(air|vac|vacuum)\b", re.IGNORECASE)


def decode(data: bytes, name: object) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{name}, line {line}: the text is not UTF-8 or UTF-16. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{name} is a binary file, not a table of text. Save it as CSV.")
    text = re.sub("\ufeff|\x1b\\[[0-9;]*m", "", text)  # and the colours of a terminal
    return re.sub("\r*\n|\r", "\n", text.replace("\xa0", " ").rstrip("\x1a"))


@dataclass(frozen=True)
class TextTable:
    name: str
    header: list[str]
    units: list[str]  # from a row of their own under the header, or else empty
    rows: Rows

    def number(self, line: int, column: int, part: str | None = None) -> float:
        """Of a cell or of this part of it, and NaN if it is empty. Reads decimal commas and Fortran's 1.0D-3."""
        cell = self.rows[line][column]
        text = unicodedata.normalize("NFKC", cell if part is None else part).lower().replace("−", "-").replace("d", "e")
        if text in ("", "-", "nan", "na", "n/a"):
            return math.nan
        if ("," in text and "." in text) or (_THOUSANDS.fullmatch(text) and not self._marks_decimals(text[-4])):
            raise InputError(
                f"{self.name}, line {line}: the {'comma' if ',' in text else 'point'} in {cell!r} may mark decimals "
                "or thousands. Write numbers without separators, with a decimal point."
            )
        if not _NUMBER.fullmatch(text := text.replace(",", ".")) or not math.isfinite(float(text)):
            raise InputError(
                f"{self.name}, line {line}: {cell!r} under {self.header[column]!r} is not a number. "
                "Write a plain one, or remove it."
            )
        return float(text)

    def _marks_decimals(self, mark: str) -> bool:
        return self._decimal_marks == {","} if mark == "," else "," not in self._decimal_marks

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """Those in the numbers where they cannot stand for thousands."""
        cells = (cell.lower().replace("−", "-").replace("d", "e") for row in self.rows.values() for cell in row)
        clear = [cell for cell in cells if _NUMBER.fullmatch(cell.replace(",", ".")) and not _THOUSANDS.fullmatch(cell)]
        # A spreadsheet with decimal commas leaves a number such as 5.5e8, which it took for text, as it was.
        return {mark for cell in clear for mark in ",." if mark in cell and (mark == "," or "e" not in cell)}


def _bare(cell: str) -> str:
    """Without the ="..." or the apostrophe that keep a spreadsheet from taking text for something else."""
    cell = cell.strip().strip("\u200b")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _split(text: str, delimiter: str) -> Rows:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), {}
    for cells in reader:
        if any(cells := list(map(_bare, cells))):
            rows[reader.line_num] = cells
    return rows


def read_text(path: object) -> str:
    """Up to the line -1 with which CHIANTI ends its data. The references after it may be in any code page."""
    source = readable(path, LARGEST_MB)
    require(_MEMORY * source.stat().st_size, f"Reading {path}", "shorten the table")
    data = source.read_bytes()
    end = re.search(rb"(?m)^ *-1 *\r?$(?=\n\s*%)", data)
    return decode(data[: end.end()] if end else data, path)


def tables_in(text: str, path: object, is_header: Callable[[list[str]], bool], expected: str) -> list[TextTable]:
    """The rows under each line that `is_header` accepts, without comments, totals and blank lines."""
    for delimiter in ",;\t| ":
        try:
            rows = _split(text, delimiter)
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}): save it as CSV.") from None
        if any(is_header(_header(cells, delimiter)) for cells in itertools.islice(rows.values(), 200)):
            return [_section_of(str(path), delimiter, *section) for section in _sections(rows, delimiter, is_header)]
    raise InputError(f"{path} has no header line with {expected}.")


def _sections(rows: Rows, delimiter: str, is_header: Callable[[list[str]], bool]) -> list[tuple[list[str], Rows]]:
    sections: list[tuple[list[str], Rows]] = []
    for line, cells in rows.items():
        is_data = sections and (_NO_DATA.fullmatch(cells[0]) or any(map(_NUMBER.fullmatch, cells)))
        if not is_data and is_header(header := _header(cells, delimiter)):
            sections += [(header, {})] * (not sections or header != sections[-1][0])
        elif sections:
            sections[-1][1][line] = cells
    return sections


def _header(cells: list[str], delimiter: str) -> list[str]:
    header = [cells[0].lstrip("#!% "), *cells[1:]]
    if delimiter != " ":
        return header
    return re.findall(r"\S+(?: \([^)]*\)| \[[^]]*\])?", " ".join(header))  # "energy (eV)" is one heading


def _section_of(name: str, delimiter: str, header: list[str], rows: Rows) -> TextTable:
    if "leading percentages" in map(plain, header):  # NIST spreads these over as many cells as they need
        header = header + [""] * (max(map(len, rows.values()), default=0) - len(header))
    rows = {n: _fit(name, n, row, header, delimiter) for n, row in rows.items() if not _NO_DATA.fullmatch(row[0])}
    first, units = min(rows, default=0), [""] * len(header)
    if rows and all(_UNIT.fullmatch(cell) or cell in ENERGY_UNITS | LENGTH_UNITS for cell in map(plain, rows[first])):
        units = [cell.strip("-:") for cell in rows.pop(first)]
    return TextTable(name, header, units, rows)


def _fit(path: object, line: int, row: list[str], header: list[str], delimiter: str) -> list[str]:
    if any(row[len(header) :]) or (delimiter == " " and len(row) < len(header)):
        raise InputError(
            f"{path}, line {line}: {len(row)} cells under {len(header)} headings. "
            "Quote cells that hold the separator, or use semicolons with decimal commas."
        )
    return (row + [""] * len(header))[: len(header)]


def _ruled_cells(line: str) -> list[str]:
    return [" ".join(cell.split()) for cell in line.rstrip().removesuffix("|").split("|")]


def _merged_header(rows: list[list[str]]) -> list[str]:
    """One header from up to three rows, in which "Lower level" stands above its configuration, term and J."""
    width = max(map(len, rows))

    def widened(row: list[str]) -> list[str]:
        spanning = [cell for cell in row if _SPANNING.fullmatch(cell)]
        copies = 1 + (width - len(row)) // max(len(spanning), 1)
        return [cell.strip("-") for cell in row for _ in range(copies if cell in spanning else 1)]

    return [" ".join(filter(None, parts)) for parts in itertools.zip_longest(*map(widened, rows), fillvalue="")]


def _unpaired(header: list[str], rows: Rows) -> tuple[list[str], Rows]:
    for i, heading in reversed(list(enumerate(header))):
        if pair := _PAIR.fullmatch(heading):
            header = [*header[:i], *(f"{pair[1]}{side} {pair[2] or ''}".strip() for side in "ik"), *header[i + 1 :]]
            halves = {n: map(str.strip, "".join(row[i : i + 1]).partition("-")[::2]) for n, row in rows.items()}
            rows = {n: [*row[:i], *halves[n], *row[i + 1 :]] if len(row) > i else row for n, row in rows.items()}
    return header, rows


def ruled_tables(text: str, path: object, is_header: Callable[[list[str]], bool]) -> list[TextTable]:
    """One for each header, which NIST repeats where wavelengths pass from vacuum to air. Empty for other text."""
    if not _RULE.search(text):
        return []
    lines = {n: _ruled_cells(line) for n, line in enumerate(text.split("\n"), start=1) if "|" in line}
    lines = {n: cells for n, cells in lines.items() if "".join(cells).strip("-")}
    sections: list[tuple[list[str], Rows]] = []
    for is_data, run in itertools.groupby(lines.items(), key=lambda item: any(map(_DATA.match, item[1]))):
        rows = dict(run)
        if is_data and sections:
            sections[-1][1].update(rows)
        elif not is_data and is_header(_unpaired(header := _merged_header(list(rows.values())), {})[0]):
            sections.append((header, {}))
        elif not is_data and sections and (medium := _MEDIUM.search(" ".join(header))):
            sections.append(([_MEDIUM.sub(medium[0], heading) for heading in sections[-1][0]], {}))
    return [_section_of(str(path), "|", *_unpaired(header, rows)) for header, rows in sections]
