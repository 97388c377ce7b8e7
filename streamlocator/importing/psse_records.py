"""The records of PSS/E's text files: fields apart by commas or spaces, in sections that each end in a 0."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from streamlocator.errors import InputError
from streamlocator.text import decode, read_bytes

MAX_BYTES = 128 << 20  # the Eastern Interconnection's 90,000 buses take about 60 MiB
_LONGEST_LINE = 2000
# Text in quotes, a bare word, a comma or the start of a comment.
_TOKEN = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,/'"]+)|(,)|(/)""")


class Entry(NamedTuple):
    """One line of a file. It is split only when it is wanted."""

    source: str
    number: int
    text: str

    def fields(self) -> "Fields":
        values: list[str] = []
        filled = False  # since the last comma
        for token in _TOKEN.finditer(self.text[:_LONGEST_LINE]):
            if token[5]:
                break
            if not token[4]:
                values.append(" ".join((token[1] or token[2] or token[3] or "").split()))
            elif not filled:
                values.append("")
            filled = not token[4]
        return Fields(f"{self.source}, line {self.number}", values)


class Fields(NamedTuple):
    place: str
    values: list[str]

    def text(self, at: int, default: str = "") -> str:
        return self.values[at] or default if at < len(self.values) else default

    def number(self, at: int, name: str, default: float | None = None) -> float:
        if not self.text(at) and default is not None:
            return default
        try:
            value = float(self.text(at).upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e12:
            raise InputError(f"{self.place}: {name} must be a number, not {self.text(at)[:40]!r}")
        return value if abs(value) > 1e-12 else 0.0

    def bus(self, at: int) -> int:
        """A minus sign only marks the metered end."""
        return abs(int(self.number(at, "the bus number")))


def read_entries(path: Path) -> list[Entry]:
    """A file's lines, without the headings that start with @!."""
    lines = decode(read_bytes(path, MAX_BYTES), str(path)).text.split("\n")
    source = str(path)
    return [Entry(source, n, line) for n, line in enumerate(lines, 1) if not line.lstrip().startswith("@!")]


def split_sections(entries: list[Entry], count: int) -> list[list[Entry]]:
    """The first `count` sections, which have one line for each record. A Q ends the file early."""
    sections: list[list[Entry]] = [[]]
    for entry in entries:
        first = re.split(r"[\s,/]", entry.text.strip(), maxsplit=1)[0]
        if first.upper() == "Q":
            return (sections + [[] for _ in range(count)])[:count]
        if first == "0":
            if len(sections) == count:
                return sections
            sections.append([])
        elif first:
            sections[-1].append(entry)
    raise InputError(f"{entries[-1].source}: ends in the middle of its data, at line {entries[-1].number}")
