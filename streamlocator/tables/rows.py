"""The rows of a CSV file or of a workbook's sheets, as tidy text."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from streamlocator.errors import InputError
from streamlocator.formats import unread_format
from streamlocator.text import decode, read_bytes

Header = TypeVar("Header")
HEADER_ROWS = 30  # room for a title and notes above the header
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_AS_TEXT = re.compile(r'="(.*)"')  # how a spreadsheet is told to keep leading zeros


class Row(NamedTuple):
    """A row that holds something, without the empty cells at its end."""

    number: int
    cells: list[str]

    def cell(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""


class Sheet(NamedTuple):
    """One way to read a table: a sheet of a workbook, or a text with one of the possible delimiters."""

    source: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None  # None in a workbook
    warning: str | None = None

    def place(self, row: Row) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {row.number}"


def read_sheets(path: Path, limit_bytes: int) -> list[Sheet]:
    """A file is a workbook or text by its content, since exports are often misnamed."""
    data = read_bytes(path, limit_bytes)
    if data.startswith(b"PK\x03\x04") and path.suffix.lower() not in (".ods", ".numbers", ".xlsb"):
        from streamlocator.tables.workbook import read_workbook  # openpyxl is slow to import

        return [
            Sheet(f'{path}, sheet "{name}"', _tidy_rows(enumerate(rows, 1)).__iter__)
            for name, rows in read_workbook(data, str(path)).items()
        ]
    if (b"\0" in data[:4096] or data.startswith(b"%PDF")) and (reason := unread_format(path)):
        raise InputError(f"{path}: {reason}")
    return text_sheets(data, str(path))


def text_sheets(data: bytes, source: str) -> list[Sheet]:
    decoded = decode(data, source)

    def sheet(delimiter: str) -> Sheet:
        return Sheet(source, lambda: _text_rows(decoded.text, delimiter, source), delimiter, decoded.warning)

    return [sheet(delimiter) for delimiter in _DELIMITERS]


def find_headers(
    sheets: Iterable[Sheet], read: Callable[[Sheet, list[Row]], Header | None]
) -> Iterator[tuple[Sheet, Header]]:
    """Each sheet in whose first rows `read` finds a header. Of a text, the first delimiter that shows one."""
    failures = []
    for sheet in sheets:
        try:
            rows = list(islice(sheet.rows(), HEADER_ROWS))
        except InputError as problem:  # with the wrong delimiter, a wide row is one overlong cell
            failures.append(problem)
            continue
        if (header := read(sheet, rows)) is not None:
            yield sheet, header
            if sheet.delimiter:
                return
    if len(failures) == len(_DELIMITERS):
        raise failures[0]


def rows_below(sheet: Sheet, header: Row) -> Iterator[Row]:
    """The rows after a header, without its repeats, as where two exports were pasted together."""
    return (row for row in sheet.rows() if row.number > header.number and row.cells != header.cells)


def _text_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if tidy := _tidy(cells):
                yield Row(reader.line_num, tidy)
    except csv.Error as problem:
        raise InputError(f"{source}, line {reader.line_num}: {problem}") from None


def _tidy_rows(numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    return [Row(number, tidy) for number, cells in numbered if (tidy := _tidy(cells))]


def _tidy(cells: list[str]) -> list[str]:
    whole = "".join(cells)
    if not whole.isascii():
        cells = [unicodedata.normalize("NFC", cell.translate(_INVISIBLE)) for cell in cells]
    if "=" in whole:
        cells = [found[1] if (found := _AS_TEXT.fullmatch(cell)) else cell for cell in cells]
    if " " in whole or not whole.isprintable():
        cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
