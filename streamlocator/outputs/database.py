"""The event store's SQLite file: its tables, its version, and what its errors mean.

A file that is damaged, foreign or from a newer release is refused and left exactly as it is.
"""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from streamlocator.errors import InputError

_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"SLoc")
_BUSY_WAIT_S = 5.0  # for another writer, such as `replay --publish` beside the service
_CREATE = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS revisions (
    sequence INTEGER PRIMARY KEY,  -- the order of arrival, and so of delivery
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    final INTEGER NOT NULL,
    line TEXT NOT NULL,
    time_s REAL NOT NULL,          -- inception, by the clocks in the data
    stored_s REAL NOT NULL,        -- by this machine's clock
    due INTEGER NOT NULL,          -- 1 until the broker has acknowledged it
    json TEXT NOT NULL,
    UNIQUE (id, revision)
);
CREATE INDEX IF NOT EXISTS by_time ON revisions (time_s);
CREATE INDEX IF NOT EXISTS by_line ON revisions (line, time_s);
CREATE INDEX IF NOT EXISTS still_due ON revisions (sequence) WHERE due;
CREATE VIEW IF NOT EXISTS events AS SELECT * FROM revisions AS r WHERE revision =
    (SELECT revision FROM revisions WHERE id = r.id ORDER BY final DESC, revision DESC LIMIT 1);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_opening = threading.Lock()  # SQLite does not wait its turn when two connections set up one new file


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into `InputError` for a damaged file and `OSError` for trouble with the disk."""
    try:
        yield
    except sqlite3.DatabaseError as problem:
        code = getattr(problem, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            advice = "restore it from a backup, or move its folder aside to start a new one"
            damage = f"{path}: the event store is damaged ({problem})"
            raise InputError(f"{damage}. It has been left as it is: {advice}") from problem
        if isinstance(problem, sqlite3.OperationalError):
            raise OSError(f"{path}: {problem}") from problem
        raise


def connect(path: Path, *, read_only: bool) -> sqlite3.Connection:
    """Open the file, or make it. Each statement commits by itself."""
    if read_only and not path.exists():
        raise _absent(path)
    options = "mode=ro" if read_only else "mode=rwc"
    if read_only and not os.access(path.parent, os.W_OK) and not _log_path(path).exists():
        options = "immutable=1"  # a store at rest, where SQLite could not make its lock file
    with explained(path), nullcontext() if read_only else _opening:
        uri = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(
            uri, _BUSY_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            _prepare(connection, path, read_only)
        except BaseException:
            connection.close()
            raise
    return connection


def flush(path: Path) -> None:
    """Wait until every commit so far is on the disk, without holding any lock."""
    with _log_path(path).open("rb") as log:
        os.fsync(log.fileno())


def checkpoint(connection: sqlite3.Connection) -> None:
    """Empty the log into the file. The first commit after that waits for the disk, so make one now."""
    connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")


def _log_path(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def _absent(path: Path) -> InputError:
    return InputError(f"{path.parent}: no event store here; the service makes one when it first runs")


def _prepare(connection: sqlite3.Connection, path: Path, read_only: bool) -> None:
    query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    application, version, tables = connection.execute(query).fetchone()
    if read_only and not tables:
        raise _absent(path)
    if tables and application != _APPLICATION_ID:
        raise InputError(f"{path}: not a streamlocator event store")
    if version > _VERSION:
        mismatch = f"the event store has version {version}, and this release reads up to {_VERSION}"
        raise InputError(f"{path}: {mismatch}; upgrade streamlocator, or give [store] another path")
    if read_only:
        return
    if not tables:
        connection.execute("PRAGMA auto_vacuum = FULL")  # so that pruning gives the space back
    connection.execute("PRAGMA journal_mode = WAL")
    # A commit then outlives the process without waiting for the disk; `flush` does the waiting.
    connection.execute("PRAGMA synchronous = NORMAL")
    # Pruning empties the log. Only a storm of a thousand revisions in between makes a commit do so.
    connection.execute("PRAGMA wal_autocheckpoint = 10000")
    connection.execute("PRAGMA journal_size_limit = 0")
    if not tables:
        connection.executescript(_CREATE)
    checkpoint(connection)
