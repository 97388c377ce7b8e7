"""The lines of a .cfg as fields, with errors that name the line."""

import csv
import math
import re
from collections.abc import Callable

from streamlocator.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)  # Fortran writes 1.0D-3


class Lines:
    """Hands out one line at a time, passing over blank ones."""

    def __init__(self, text: str, source: str, first_line: int = 1) -> None:
        self._source = source
        self._lines = text.split("\n")
        self._first_line = self._number = first_line
        self._next = 0
        self.warnings: list[str] = []

    def take(self, what: str) -> list[str]:
        fields = self.take_optional()
        if not fields:
            raise InputError(f"{self._source}: ends before {what}")
        return fields

    def take_optional(self) -> list[str]:
        """The next line's fields without the empty ones at its end, or none at the end of the file."""
        while self._next < len(self._lines):
            self._number, self._next = self._first_line + self._next, self._next + 1
            if fields := split_fields(self._lines[self._next - 1]):
                return fields
        return []

    def take_or_blank(self, what: str, is_it: Callable[[list[str]], bool]) -> list[str]:
        """As `take`, but no fields for a blank line that stands for the wanted one, since no other does."""
        start = self._next
        fields = self.take(what)
        if self._next == start + 1 or is_it(fields):
            return fields
        self._number, self._next = self._first_line + start, start + 1
        return []

    def ahead(self) -> list[str]:
        """The fields that `take` would give next."""
        place = self._number, self._next
        fields = self.take_optional()
        self._number, self._next = place
        return fields

    def error(self, message: str) -> InputError:
        return InputError(f"{self._source}, line {self._number}: {message}")

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self._source}, line {self._number}: {message}.")

    def unexpected(self, what: str, fields: list[str]) -> InputError:
        line = ",".join(fields)
        hint = "; fields must be separated by commas" if re.search("[;\t|]", line) else ""
        return self.error(f"expected {what}, not {line[:80]!r}{hint}")

    def number(self, field: str, what: str, default: float | None = None) -> float:
        """`default` stands for an empty field, where one is allowed."""
        if not field and default is not None:
            return default
        value = float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else math.nan
        if not abs(value) < 1e40:
            raise self.error(f"{what} must be a number, not {field[:40]!r}")
        return value

    def count(self, field: str, what: str, limit: int) -> int:
        value = self.number(field, what)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {field[:40]!r}")
        if value > limit:
            raise self.error(f"{what} is {value:,.0f}, which is over the limit of {limit:,}")
        return int(value)


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def split_fields(line: str) -> list[str]:
    """The standard has no quoting, but a spreadsheet adds it, and pads short lines with commas."""
    fields = line.split(",")
    if '"' in line:
        try:
            fields = next(csv.reader([line.strip()], skipinitialspace=True, strict=True))
        except csv.Error:  # the quotation mark is only part of a name
            fields = line.split(",")
    fields = [field.strip(" \t\xa0\0\x1a\ufeff") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
