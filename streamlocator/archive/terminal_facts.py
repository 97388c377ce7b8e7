"""The file of terminal facts: what faults have shown of each terminal, and under which settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from streamlocator.archive.documents import reading_document, write_document

_FORMAT = "terminal facts"
_VERSION = 1


@dataclass(frozen=True)
class StoredTerminal:
    """One terminal's entry. Its fields are the keys in the file. None is "not stated" or "not shown yet"."""

    line: str
    terminal: str
    source: dict[str, Any]  # the line's frequency, and the settings that pick the terminal's channels
    stated_pmu_class: str | None
    stated_vt: str | None
    filter: str | None = None
    pmu_class: str | None = None
    vt: Literal["line", "bus"] | None = None


def write_terminals(path: Path, terminals: Iterable[StoredTerminal]) -> None:
    """Replace the file, once the new one is whole and on the disk."""
    write_document(path, _FORMAT, _VERSION, terminals=[vars(each) for each in terminals])


def read_terminals(path: Path) -> list[StoredTerminal]:
    """The entries, or none if there is no file. An `InputError` names the file and what is wrong with it."""
    with reading_document(path, _FORMAT, _VERSION) as document:
        return (
            [] if document is None else [_checked(StoredTerminal(**entry)) for entry in document["terminals"]]
        )


def _checked(entry: StoredTerminal) -> StoredTerminal:
    if not all(isinstance(name, str) for name in (entry.line, entry.terminal)):
        raise ValueError("a name is not text")
    if not isinstance(entry.filter, str | None):
        raise ValueError("a filter's name is not text")
    if entry.pmu_class not in ("P", "M", None) or entry.vt not in ("line", "bus", None):
        raise ValueError("a class or a VT side is unknown")
    return entry
