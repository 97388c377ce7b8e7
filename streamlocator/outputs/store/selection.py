"""A selection of stored rows, and how they are read a batch at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamlocator.giving_way import give_way
from streamlocator.text import normalise_name

_BATCH = 200  # rows in one statement, so that no reader holds the log open for long

Run = Callable[..., list[Any]]


class Cursor(NamedTuple):
    """A row's place in the order of time."""

    time_s: float
    sequence: int

    def __str__(self) -> str:
        return f"{self.time_s!r}_{self.sequence}"

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        time_s, _, sequence = text.partition("_")
        cursor = cls(float(time_s), int(sequence))
        if not (math.isfinite(cursor.time_s) and 0 <= cursor.sequence < 1 << 63):
            raise ValueError(text)
        return cursor


@dataclass(frozen=True, kw_only=True)
class Selection:
    line: str | None = None  # a whole name, in any letter case unless a line has exactly this one
    search: str | None = None  # part of a line's name, in any letter case
    since: float | None = None  # Unix time
    until: float | None = None  # just before it
    limit: int | None = None  # only the latest so many
    before: Cursor | None = None
    oldest_first: bool = False


def conditions(run: Run, selection: Selection, table: str = "revisions") -> dict[str, Sequence[object]]:
    """The selection's tests in SQL, each with its values. `table` has the names of the lines."""
    tests: dict[str, Sequence[object]] = {}
    if (line := selection.line) is not None:
        names = [line]
        if not run(f"SELECT 1 FROM {table} WHERE line = ? LIMIT 1", line):
            wanted = normalise_name(line)
            names += [name for name in _lines(run, table) if normalise_name(name) == wanted]
        tests["line = ?" if len(names) < 3 else f"line IN ({', '.join('?' * len(names[1:]))})"] = (
            names[1:] or names
        )
    if selection.search:
        wanted = normalise_name(selection.search)
        # No name has a line break. One list in one value has no limit on its length.
        found = "".join(f"{name}\n" for name in _lines(run, table) if wanted in normalise_name(name))
        listed = (
            f"SELECT line FROM (SELECT DISTINCT line FROM {table}) WHERE instr(?, x'0a' || line || x'0a')"
        )
        tests[f"line IN ({listed})"] = [f"\n{found}"]
    bounds = {"time_s >= ?": selection.since, "time_s < ?": selection.until}
    return tests | {test: [value] for test, value in bounds.items() if value is not None}


def _lines(run: Run, table: str) -> Iterator[str]:
    for (name,) in run(f"SELECT DISTINCT line FROM {table}"):
        give_way()
        yield name


def batched(
    run: Run, columns: str, source: str, tests: dict[str, Sequence[object]], selection: Selection
) -> Iterator[tuple[Any, ...]]:
    """Each selected row: its cursor, and then its `columns`."""

    def rows(more: dict[str, Sequence[object]], order: str, count: int, offset: int = 0) -> list[Any]:
        every = tests | more
        where, values = " AND ".join(every) or "1", [value for each in every.values() for value in each]
        query = f"SELECT time_s, sequence, {columns} FROM {source} WHERE {where}"
        return run(
            f"{query} ORDER BY time_s {order}, sequence {order} LIMIT ? OFFSET ?", *values, count, offset
        )

    left = math.inf if selection.limit is None else selection.limit
    order, onward = ("ASC", ">") if selection.oldest_first else ("DESC", "<")
    cursor = None if selection.oldest_first else selection.before
    if selection.oldest_first and left < 1 << 62:
        cursor = next((Cursor(*row[:2]) for row in rows({}, "DESC", 1, int(left))), None)
    while left > 0:
        count = int(min(left, _BATCH))
        batch = rows({f"(time_s, sequence) {onward} (?, ?)": cursor} if cursor else {}, order, count)
        for time_s, sequence, *values in batch:
            give_way()
            cursor = Cursor(time_s, sequence)
            yield cursor, *values
        left = left - count if len(batch) == count else 0
