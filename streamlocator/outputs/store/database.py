"""The event store's SQLite file: how it is opened, and what its errors mean.

A file that is damaged, foreign or from a newer release is refused and left exactly as it is.
"""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from streamlocator.errors import InputError
from streamlocator.outputs.store.schema import APPLICATION_ID, VERSION, read_as_upgraded, upgrade

_OLDEST_SQLITE = 3, 16  # for pragmas as tables. RHEL 8 has 3.26, so use nothing newer in a statement
_BUSY_WAIT_S = 5.0  # for another writer, such as `replay --publish` beside the service
_opening = threading.Lock()  # SQLite does not wait its turn when two connections set up one new file


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into `InputError` for a damaged file and `OSError` for trouble with the disk."""
    try:
        yield
    except sqlite3.DatabaseError as problem:
        code = getattr(problem, "sqlite_errorcode", 0) & 0xFF
        incomplete = str(problem).startswith(("no such table", "no such column"))
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or incomplete:
            raise _damaged(path, str(problem)) from problem
        if code == sqlite3.SQLITE_ERROR:
            raise OSError(
                f"{path}: SQLite {sqlite3.sqlite_version} refuses a request: {problem}"
            ) from problem
        if isinstance(problem, sqlite3.OperationalError) or "closed database" in str(problem):
            raise OSError(f"{path}: {problem}") from problem
        raise


def _damaged(path: Path, cause: str) -> InputError:
    advice = "restore it from a backup, or move its folder aside to start a new one"
    return InputError(f"{path}: the event store is damaged ({cause}). It has been left as it is: {advice}")


def connect(path: Path, *, read_only: bool, guest: bool = False) -> sqlite3.Connection:
    """Open the file. Each statement commits by itself. Only its owner makes it, or empties its log."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        needed = ".".join(map(str, _OLDEST_SQLITE))
        raise OSError(f"the store needs SQLite {needed} or later, and Python has {sqlite3.sqlite_version}")
    if not (read_only or guest):
        with _opening:
            return _open(path, "mode=rwc")
    if not path.exists():
        raise _absent(path)
    if guest:
        return _open(path, "mode=rw")
    if not os.access(path.parent, os.W_OK) and not _log_path(path).exists():
        return _open(path, "immutable=1")  # a store at rest, where SQLite could not make its lock file
    try:
        return _open(path, "mode=ro")
    except OSError:
        # On a full disk SQLite cannot make its index of the log. After a crash it can keep one in memory.
        logged = _log_path(path).exists() and _log_path(path).stat().st_size
        return _open(path, "mode=ro&readonly_shm=1" if logged else "immutable=1")


def _open(path: Path, options: str) -> sqlite3.Connection:
    with explained(path):
        uri = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(
            uri, _BUSY_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            _prepare(connection, path, read_only=not options.startswith("mode=rw"))
            if options == "mode=rwc":
                checkpoint(connection)
        except BaseException:
            connection.close()
            raise
    return connection


class Fingerprint(NamedTuple):
    """Which files lie at a store's path, and when the main one was last written."""

    inodes: tuple[int | None, ...]
    written_ns: int | None

    @classmethod
    def of(cls, path: Path) -> "Fingerprint":
        main, log = (_status(each) for each in (path, _log_path(path)))
        return cls((main and main.st_ino, log and log.st_ino), main and main.st_mtime_ns)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def verify(connection: sqlite3.Connection, path: Path) -> None:
    """Read the whole file, and raise `InputError` if it is damaged."""
    with explained(path):
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise _damaged(path, " ".join(verdict.split()))


def flush(path: Path) -> None:
    """Wait until every commit so far is on the disk, without holding any lock."""
    with _log_path(path).open("rb") as log:
        os.fsync(log.fileno())


def checkpoint(connection: sqlite3.Connection) -> None:
    """Empty the log into the file. The first commit after that waits for the disk, so make one now."""
    connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _log_path(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def _absent(path: Path) -> InputError:
    return InputError(f"{path.parent}: no event store here; the service makes one when it first runs")


def _prepare(connection: sqlite3.Connection, path: Path, read_only: bool) -> None:
    query = "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    application, version, tables = connection.execute(query).fetchone()
    if read_only and not tables:
        raise _absent(path)
    if tables and application != APPLICATION_ID:
        raise InputError(f"{path}: not a streamlocator event store")
    if version > VERSION:
        mismatch = f"the event store has version {version}, and this release reads up to {VERSION}"
        raise InputError(f"{path}: {mismatch}; upgrade streamlocator, or give [store] another path")
    if read_only:
        if version < VERSION:
            read_as_upgraded(connection)
        return
    if not tables:
        connection.execute("PRAGMA auto_vacuum = FULL")  # so that pruning gives the space back
    connection.execute("PRAGMA journal_mode = WAL")
    # A commit then outlives the process without waiting for the disk; `flush` does the waiting.
    connection.execute("PRAGMA synchronous = NORMAL")
    # Pruning empties the log. Only a storm of a thousand revisions in between makes a commit do so.
    connection.execute("PRAGMA wal_autocheckpoint = 10000")
    connection.execute("PRAGMA journal_size_limit = 0")
    if version < VERSION:
        upgrade(connection)
