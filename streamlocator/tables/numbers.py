"""Numbers in cells, with decimal points or decimal commas, and with or without thousands marks."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234 or 1.234
_LAST_MARK = re.compile(r"[+-]?[\d.,]*([.,])\d+(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII),
}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)")
_LONGEST = 40


class Numbers:
    """One table's way of writing numbers, told from the cells that can be read in only one way."""

    def __init__(self, cells: Iterable[str]) -> None:
        marks = set()
        for cell in map(_bare, cells):
            found = len(cell) <= _LONGEST and not _EITHER_WAY.fullmatch(cell) and _LAST_MARK.fullmatch(cell)
            if found and cell.count(found[1]) == 1:
                marks.add(found[1])
        self._decimal = marks.pop() if len(marks) == 1 else None

    @property
    def undecided(self) -> bool:
        return self._decimal is None

    def read(self, cell: str, *, small: bool = False) -> float:
        """A cell's value. Raises `ValueError` with the end of a sentence about it.

        A `small` quantity never reaches thousands, so any mark in it is the decimal one.
        """
        text = _bare(cell) if len(cell) <= _LONGEST else ""
        return _plain(text if small else self._ungrouped(text), cell)

    def _ungrouped(self, text: str) -> str:
        if self._decimal is None and "," in text and _EITHER_WAY.fullmatch(text):
            raise ValueError(f"is {text}, whose comma may mark decimals or thousands; write it without")
        decimal = self._decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
        if _GROUPED[decimal].fullmatch(text):
            text = text.replace("," if decimal == "." else ".", "")
        return text


def _plain(text: str, cell: str) -> float:
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or abs(float(text)) > 1e30:
        raise ValueError(f"must be a plain decimal number, not {cell[:_LONGEST]!r}")
    return float(text)


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number in any way of writing them."""
    return len(cell) <= _LONGEST and bool(_PLAIN.fullmatch(re.sub("[.,]", "", _bare(cell))))


def _bare(cell: str) -> str:
    return _SPACED.sub("", cell.replace("−", "-").removeprefix("'").removesuffix("°").strip())
