"""Events on disk: every revision in SQLite, due until acknowledged, and each event's window as Parquet.

Calls block. A process writes through one instance, which its threads may share: before SQLite 3.51.3, a
commit on one connection during a checkpoint on another could damage the file. Readers open their own with
`read_only=True`. Any call raises `OSError` when the disk is full, read-only or failing, after which the
instance stays usable, and `InputError` when the store is damaged or from a newer release.
"""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from streamlocator.archive.names import file_name
from streamlocator.dispatch.lightning import KEPT_S
from streamlocator.errors import InputError
from streamlocator.events import Event, Finding
from streamlocator.measurements import Window
from streamlocator.outputs.store.database import Fingerprint, checkpoint, connect, explained, flush, verify
from streamlocator.outputs.store.selection import Cursor, Selection, batched, conditions

_FILE_NAME = "events.sqlite"
_INTERRUPTED = "The service stopped before it had finished with this fault, so this is its last answer."
_COLUMNS = "id, revision, final, line, time_s, stored_s, due, json"
_INSERT = f"INSERT OR IGNORE INTO revisions ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
_UNSETTLED = (
    "id IN (SELECT id FROM revisions GROUP BY id HAVING max(due) OR NOT max(final) OR max(stored_s) >= ?)"
)
_CARRIED_OVER = {
    "revisions": (_COLUMNS, _UNSETTLED),
    "later_shots": ("id, revision, incident", _UNSETTLED),
    "findings": ("id, incident, line, time_s, recorded_s, state, kept, due, json", "kept OR due"),
}
# Whether an event has a revision that is due, or belongs to an incident with a finding that must stay.
_MUST_STAY = """EXISTS (SELECT 1 FROM revisions WHERE id = ?1 AND due) OR EXISTS (SELECT 1 FROM findings
WHERE (kept OR due) AND incident IN (SELECT ?1 UNION SELECT incident FROM later_shots WHERE id = ?1))"""


class EventStore:
    """The store in one folder. `max_age_days` and `max_size_mb` are what `prune` keeps it to."""

    def __init__(
        self,
        folder: Path,
        *,
        max_age_days: float = math.inf,
        max_size_mb: float = math.inf,
        read_only: bool = False,
        guest: bool = False,
    ) -> None:
        """A `guest` adds findings or strokes to a store that is there already, perhaps beside the service."""
        self.path = folder / _FILE_NAME
        self._windows = folder / "windows"
        self._max_age_s = max_age_days * 86400
        self._max_bytes = max_size_mb * 1e6
        if not (read_only or guest):
            self._windows.mkdir(parents=True, exist_ok=True)
        self._lock = threading.RLock()  # for one statement, and never while a window is written
        self._connection = connect(self.path, read_only=read_only, guest=guest)
        self._files, self._followed_s = Fingerprint.of(self.path), time.time()
        self._orphans: dict[str, list[Any]] | None = None  # by table: rows from files that are gone

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / _FILE_NAME).exists()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def follow_path(self) -> bool:
        """Go over to the files that are now at the store's path. True if they were deleted or replaced.

        SQLite would write on into files that have no name. What is due, open or was added since the last
        call is carried over, and so are the findings. If this raises, call it again before anything else.
        """
        with self._lock:
            began_s, files = time.time(), Fingerprint.of(self.path)
            moved = self._orphans is not None or files.inodes != self._files.inodes
            if moved:
                self._move()
            elif files != self._files:  # by another writer, or by a copy over the file
                self._reconnect()
            self._followed_s = began_s
            return moved

    def _move(self) -> None:
        if self._orphans is None:
            self._orphans = {}
            with suppress(OSError, InputError):
                for table, (columns, where) in _CARRIED_OVER.items():
                    query = f"SELECT {columns} FROM {table} WHERE {where} ORDER BY rowid"
                    self._orphans[table] = self.run(query, *[self._followed_s] * where.count("?"))
            with suppress(OSError, InputError):  # a log that stays behind must not be applied to a new file
                self.run("PRAGMA wal_checkpoint(TRUNCATE)")
        self._reconnect()
        for table, rows in self._orphans.items():
            for row in rows:
                marks = ", ".join("?" * len(row))
                self.run(f"INSERT OR IGNORE INTO {table} ({_CARRIED_OVER[table][0]}) VALUES ({marks})", *row)
        self._orphans = None

    def _reconnect(self) -> None:
        self._connection.close()
        self._windows.mkdir(parents=True, exist_ok=True)
        self._connection = connect(self.path, read_only=False)
        verify(self._connection, self.path)
        self._files = Fingerprint.of(self.path)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the changes inside it together, or none of them."""
        with self._lock:
            self.run("BEGIN IMMEDIATE")
            try:
                yield
                self.run("COMMIT")
            finally:
                with suppress(sqlite3.Error):
                    self._connection.rollback()

    def add(self, finding: Finding, *, due: bool = True) -> bool:
        """Store the event, before it is published. False if this revision was here already.

        This does not wait for the disk, and the event outlives `kill -9` once it returns. Pass `due=False`
        where there is no broker to acknowledge it. Call `add_window` after publishing.
        """
        event = finding.event
        if event.incident not in (None, event.id):
            self.run(
                "INSERT OR IGNORE INTO later_shots VALUES (?, ?, ?)", event.id, event.revision, event.incident
            )
        row = (event.id, event.revision, event.final, event.line, event.time_s, time.time(), due)
        return self.change(_INSERT, *row, event.to_json())

    def add_window(self, finding: Finding) -> None:
        """Make the event proof against a power cut, and store its data in place of an earlier revision's.

        This waits for the disk. The first call also imports pyarrow, unless `archive.window` is loaded.
        """
        from streamlocator.archive.window import StoredWindow, write_window

        self.flush()
        if finding.window.traces:
            self._windows.mkdir(exist_ok=True)
            stored = StoredWindow(finding.event.line, finding.window, finding.curve)
            write_window(self._window_path(finding.event.id), stored)

    def flush(self) -> None:
        """Wait until every change so far is on the disk."""
        flush(self.path)

    def due(self, limit: int | None = None) -> list[Event]:
        """Revisions that the broker has yet to acknowledge, in the order in which they were added."""
        query = "SELECT json FROM revisions WHERE due ORDER BY sequence LIMIT ifnull(?, -1)"
        return self._events(query, limit)

    def acknowledge(self, event_id: str, revision: int) -> None:
        self.run("UPDATE revisions SET due = 0 WHERE id = ? AND revision = ?", event_id, revision)

    def interrupted(self) -> list[Event]:
        """At start-up: a final revision for each event that a crash left without one. It only reads."""
        return [
            replace(event, revision=event.revision + 1, final=True, warnings=(*event.warnings, _INTERRUPTED))
            for event in self._events("SELECT json FROM events WHERE NOT final ORDER BY sequence")
        ]

    def events(
        self,
        *,
        line: str | None = None,
        since: float | None = None,
        until: float | None = None,
        limit: int | None = None,
    ) -> list[Event]:
        """The last revision of each event, newest first, from `since` to just before `until` (Unix times)."""
        return [
            event for _, event in self.selected(Selection(line=line, since=since, until=until, limit=limit))
        ]

    def selected(self, selection: Selection) -> Iterator[tuple[Cursor, Event]]:
        """The last revision of each event. Only a few are in memory at a time."""
        for cursor, text in batched(self.run, "json", "events", conditions(self.run, selection), selection):
            yield cursor, self.parsed(text)

    def finding(self, event_id: str) -> Finding | None:
        """An event's last revision. A window that is gone or damaged is empty, with a warning of why."""
        from streamlocator.archive.window import read_window

        found = self._events("SELECT json FROM events WHERE id = ?", event_id)
        if not found:
            return None
        event, path = found[0], self._window_path(event_id)
        why = "The measurements of this event are not in the store."
        if path.exists():
            try:
                stored = read_window(path)
                return Finding(event, stored.window, stored.curve)
            except InputError:
                why = f"The measurements of this event, in {path.name}, cannot be read."
        return Finding(event, Window(int(event.time_s), {}, warnings=(why,)))

    def prune(self, now: float) -> None:
        """Drop what is too old, then the oldest windows, then the oldest events, until the store fits.

        Age counts from storing, so a wrong clock in the data costs nothing. An event with a revision still
        due, or with a crew's finding, stays with its window even past the bounds.
        """
        rows, kept = self._survey()
        delivered = [(key, stored_s) for key, due, stored_s in rows if not due and key not in kept]
        horizon_s = now - self._max_age_s
        expired = [event_id for event_id, stored_s in delivered if stored_s < horizon_s]
        spare = [event_id for event_id, stored_s in delivered if stored_s >= horizon_s]
        for event_id in expired:
            self._delete(event_id)
        sizes = self._window_sizes(horizon_s, {event_id for event_id, *_ in rows})
        window_bytes, database_bytes = sum(sizes.values()), self._database_bytes()
        for event_id in spare:
            if window_bytes + database_bytes > self._max_bytes and event_id in sizes:
                self._window_path(event_id).unlink(missing_ok=True)
                window_bytes -= sizes[event_id]
        for event_id in spare:
            if self._database_bytes() <= self._max_bytes:
                break
            self._delete(event_id)
        near = "SELECT 1 FROM revisions WHERE time_s BETWEEN strokes.time_s - ?1 AND strokes.time_s + ?1"
        if expired or database_bytes > self._max_bytes:
            self.run(f"DELETE FROM strokes WHERE NOT EXISTS ({near})", KEPT_S)
        with self._lock, explained(self.path):
            untouched = Fingerprint.of(self.path) == self._files
            checkpoint(self._connection)
            if untouched:
                self._files = Fingerprint.of(self.path)

    def _survey(self) -> tuple[list[tuple[str, bool, float]], set[str]]:
        """Each event's id, whether it is due and when it was stored; and the ids that findings keep.

        A large store takes a second to read, so that is not done on the connection that events wait for.
        """
        every = "SELECT id, max(due), max(stored_s) FROM revisions GROUP BY id ORDER BY min(sequence)"
        found = "SELECT incident FROM findings WHERE kept OR due"
        kept = f"{found} UNION SELECT id FROM later_shots WHERE incident IN ({found})"
        with EventStore(self.path.parent, read_only=True) as reader:
            return reader.run(every), {event_id for (event_id,) in reader.run(kept)}

    def _delete(self, event_id: str) -> None:
        """One event a transaction, so that another thread's `add` never waits long."""
        if self.change(f"DELETE FROM revisions WHERE id = ?1 AND NOT ({_MUST_STAY})", event_id):
            self._window_path(event_id).unlink(missing_ok=True)

    def _window_sizes(self, horizon_s: float, event_ids: set[str]) -> dict[str, int]:
        """By event. A file that has no event, such as one that a crash cut short, goes when it is too old."""
        owners = {_window_name(event_id): event_id for event_id in event_ids}
        sizes = {}
        for path in self._windows.glob("*.parquet*"):
            with suppress(FileNotFoundError):
                status = path.stat()
                if path.name in owners:
                    sizes[owners[path.name]] = status.st_size
                elif status.st_mtime < horizon_s:
                    path.unlink()
        return sizes

    def _database_bytes(self) -> int:
        return int(self.run("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0])

    def _window_path(self, event_id: str) -> Path:
        return self._windows / _window_name(event_id)

    def _events(self, query: str, *values: object) -> list[Event]:
        return [self.parsed(text) for (text,) in self.run(query, *values)]

    def parsed(self, text: str) -> Event:
        try:
            return Event.from_json(text)
        except (ValueError, TypeError) as problem:
            raise InputError(f"{self.path}: a stored event cannot be read ({problem})") from problem

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, explained(self.path):
            return self._connection.execute(statement, values).fetchall()

    def change(self, statement: str, *values: object) -> bool:
        """Whether any row changed."""
        with self._lock, explained(self.path):
            return self._connection.execute(statement, values).rowcount > 0


def _window_name(event_id: str) -> str:
    return f"{file_name(event_id)}.parquet"
