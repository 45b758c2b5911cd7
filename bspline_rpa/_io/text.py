"""Tables of text as people and spreadsheets save them."""

import codecs
import csv
import functools
import io
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from .._errors import InputError
from .files import readable
from .quantities import ENERGY_UNITS, LENGTH_UNITS, plain
from .table import FORMULA

LARGEST_MB = 50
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
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a"))


@dataclass(frozen=True)
class TextTable:
    name: str
    delimiter: str
    header: list[str]
    units: list[str]  # from a row of their own under the header, or else empty
    rows: dict[int, list[str]]  # by line number

    def number(self, line: int, column: int) -> float:
        """NaN for an empty cell. Reads decimal commas and Fortran's 1.0D-3."""
        cell = self.rows[line][column]
        text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").replace("d", "e")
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


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), {}
    for cells in reader:
        if any(cells := list(map(_bare, cells))):
            rows[reader.line_num] = cells
    return rows


def read_text(path: object) -> str:
    return decode(readable(path, LARGEST_MB).read_bytes(), path)


def table_in(text: str, path: object, is_header: Callable[[list[str]], bool], expected: str) -> TextTable:
    """The rows under the first line that `is_header` accepts, without comments, totals and blank lines."""
    for delimiter in ",;\t| ":
        try:
            rows = _split(text, delimiter)
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}): save it as CSV.") from None
        for start, cells in list(rows.items())[:200]:
            if is_header(header := _header(cells, delimiter)):
                body = {n: row for n, row in rows.items() if n > start and row != cells}
                return _table(str(path), delimiter, header, body)
    raise InputError(f"{path} has no header line with {expected}.")


def _header(cells: list[str], delimiter: str) -> list[str]:
    header = [cells[0].lstrip("#!% "), *cells[1:]]
    if delimiter != " ":
        return header
    return re.findall(r"\S+(?: \([^)]*\)| \[[^]]*\])?", " ".join(header))  # "energy (eV)" is one heading


def _table(name: str, delimiter: str, header: list[str], rows: dict[int, list[str]]) -> TextTable:
    rows = {n: _fit(name, n, row, header, delimiter) for n, row in rows.items() if not _NO_DATA.fullmatch(row[0])}
    first, units = min(rows, default=0), [""] * len(header)
    if rows and all(_UNIT.fullmatch(cell) or cell in ENERGY_UNITS | LENGTH_UNITS for cell in map(plain, rows[first])):
        units = [cell.strip("-:") for cell in rows.pop(first)]
    return TextTable(name, delimiter, header, units, rows)


def _fit(path: object, line: int, row: list[str], header: list[str], delimiter: str) -> list[str]:
    if any(row[len(header) :]) or (delimiter == " " and len(row) < len(header)):
        raise InputError(
            f"{path}, line {line}: {len(row)} cells under {len(header)} headings. "
            "Quote cells that hold the separator, or use semicolons with decimal commas."
        )
    return (row + [""] * len(header))[: len(header)]
