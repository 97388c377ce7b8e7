"""The crews' findings in the store. Entries are only ever added."""

from collections.abc import Iterator, Sequence

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.errors import InputError
from streamlocator.giving_way import give_way
from streamlocator.outputs.store.event_store import EventStore
from streamlocator.outputs.store.selection import Cursor, Selection, batched, conditions

_ADD = """INSERT OR IGNORE INTO findings (id, incident, line, time_s, recorded_s, state, kept, due, json)
VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"""
_ACKNOWLEDGE = (
    "DELETE FROM unacknowledged WHERE id = ?1 OR id IN (SELECT id FROM later_shots WHERE incident = ?1)"
)
_IS_LAST = "id = (SELECT id FROM findings WHERE incident = f.incident ORDER BY recorded_s DESC, id LIMIT 1)"


class FindingLog:
    def __init__(self, store: EventStore) -> None:
        self._store = store

    def add(self, *findings: CrewFinding, due: bool) -> None:
        """Store entries, each of which acknowledges its incident, and wait until they are on the disk."""
        with self._store.transaction():
            for each in findings:
                row = each.id, each.incident, each.line, each.time_s, each.recorded_s, each.state
                if self._store.change(_ADD, *row, each.worth_keeping, due, each.to_json()):
                    self._store.change(_ACKNOWLEDGE, each.incident)
        self._store.flush()

    def history(self, event_ids: Sequence[str]) -> list[CrewFinding]:
        """The entries about an incident, oldest first, given its shots."""
        marks = ", ".join("?" * len(event_ids))
        return self._read(f"incident IN ({marks}) ORDER BY recorded_s, id DESC", *event_ids)

    def standing(self) -> list[CrewFinding]:
        """The last entry of each incident, where it is more than an acknowledgement."""
        return self._read(f"kept AND {_IS_LAST} ORDER BY sequence")

    def kept_mark(self) -> tuple[int, int]:
        """It changes whenever `standing` may have."""
        about_kept = (
            "SELECT max(sequence) FROM findings WHERE incident IN (SELECT incident FROM findings WHERE kept)"
        )
        count, last = self._store.run(f"SELECT count(*), ifnull(({about_kept}), 0) FROM findings WHERE kept")[
            0
        ]
        return count, last

    def selected(self, selection: Selection) -> Iterator[tuple[Cursor, CrewFinding]]:
        """Every entry, in the order of the incidents' times."""
        tests = conditions(self._store.run, selection, "findings")
        for cursor, text in batched(self._store.run, "json", "findings", tests, selection):
            yield cursor, self._parsed(text)

    def due(self, limit: int) -> list[CrewFinding]:
        return self._read("due ORDER BY sequence LIMIT ?", limit)

    def delivered(self, finding_ids: Sequence[str]) -> None:
        with self._store.transaction():
            for finding_id in finding_ids:
                self._store.change("UPDATE findings SET due = 0 WHERE id = ?", finding_id)

    def _read(self, where: str, *values: object) -> list[CrewFinding]:
        rows = self._store.run(f"SELECT json FROM findings AS f WHERE {where}", *values)
        return [self._parsed(text) for (text,) in rows]

    def _parsed(self, text: str) -> CrewFinding:
        give_way()
        try:
            return CrewFinding.from_json(text)
        except ValueError as problem:
            raise InputError(f"{self._store.path}: a stored finding cannot be read ({problem})") from None
