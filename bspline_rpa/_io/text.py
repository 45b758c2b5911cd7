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

LARGEST_MB = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMA = re.compile(r"^[-+−]?0,|[0-9]{4},|,([0-9]{1,2}|[0-9]{4,})($|[^0-9])|,[0-9]*[eEdD]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")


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
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


@dataclass(frozen=True)
class TextTable:
    name: str
    delimiter: str
    header: list[str]
    rows: dict[int, list[str]]  # by line number

    def number(self, line: int, column: int) -> float:
        """NaN for an empty cell. Reads decimal commas and Fortran's 1.0D-3."""
        cell = self.rows[line][column]
        text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").replace("d", "e")
        if text in ("", "-", "nan", "na", "n/a"):
            return math.nan
        if "," in text and not self._has_decimal_commas:
            raise InputError(
                f"{self.name}, line {line}: the comma in {cell!r} may mark decimals or thousands. "
                "Write numbers without separators, with a decimal point."
            )
        if not _NUMBER.fullmatch(text := text.replace(",", ".")) or not math.isfinite(float(text)):
            raise InputError(f"{self.name}, line {line}: {cell!r} under {self.header[column]!r} is not a number.")
        return float(text)

    @functools.cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether no number has a point, and some comma cannot stand for thousands."""
        cells = [cell for row in self.rows.values() for cell in row if re.fullmatch(r"[-+−0-9.,eEdD]+", cell)]
        return any(map(_DECIMAL_COMMA.search, cells)) and not any(re.search(r"[0-9]\.[0-9]", cell) for cell in cells)


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), {}
    for cells in reader:
        if any(cells := [cell.strip().strip("\u200b") for cell in cells]):
            rows[reader.line_num] = cells
    return rows


def read_table(path: object, is_header: Callable[[list[str]], bool], expected: str) -> TextTable:
    """The rows under the first line that `is_header` accepts. Titles, comments and blank lines are passed over."""
    text = decode(readable(path, LARGEST_MB).read_bytes(), path)
    for delimiter in ",;\t| ":
        try:
            rows = _split(text, delimiter)
        except csv.Error as error:
            raise InputError(f"{path} is not a table: {error}.") from None
        for start, cells in list(rows.items())[:200]:
            header = [cells[0].lstrip("#!% "), *cells[1:]]
            header = header[1:] if delimiter == " " and not header[0] else header
            if is_header(header):
                body = {
                    n: row
                    for n, row in rows.items()
                    if n > start and not row[0].startswith(("#", "!", "%")) and row != cells
                }
                return TextTable(
                    str(path), delimiter, header, {n: _fit(path, n, row, header, delimiter) for n, row in body.items()}
                )
    raise InputError(f"{path} has no header line with {expected}.")


def _fit(path: object, line: int, row: list[str], header: list[str], delimiter: str) -> list[str]:
    if any(row[len(header) :]) or (delimiter == " " and len(row) < len(header)):
        raise InputError(
            f"{path}, line {line}: {len(row)} cells under {len(header)} headings. "
            "Quote cells that hold the separator, or use semicolons with decimal commas."
        )
    return (row + [""] * len(header))[: len(header)]
