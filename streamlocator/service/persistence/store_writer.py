"""Writes to the event store from threads of its own, and rides out a disk that fails or stalls.

Rows and windows have a thread each, so that no event waits behind a Parquet file.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from streamlocator.config.service import StoreSettings
from streamlocator.errors import InputError
from streamlocator.events import Event, Finding
from streamlocator.measurements import Window
from streamlocator.outputs.metrics import QueueHealth
from streamlocator.outputs.store import EventStore
from streamlocator.service.worker import Worker

log = logging.getLogger(__name__)

MAX_WAIT_S = 0.1  # how long an event waits for the store before it is published all the same
RETRY_S = 2.0
_WINDOW_DELAY_S = 0.5  # lets the first answers of a storm go out before any window is encoded
_SLOW_WINDOW_S = 10.0
_ROWS, _WINDOWS = 40_000, 2_000  # a revision takes two rows' jobs: to add it and to acknowledge it

_Operation = Callable[[EventStore], object]


class _SharedStore:
    """The process's one writing connection. It is opened on first use, and follows the store's path."""

    def __init__(self, settings: StoreSettings) -> None:
        self.replacements = 0
        self._settings = settings
        self._lock = threading.Lock()
        self._store: EventStore | None = None
        self._adrift = False  # it could not be brought back to the path

    def get(self, *, check: bool) -> EventStore:
        settings = self._settings
        with self._lock:
            if self._store is None:
                days, size_mb = settings.max_age_days, settings.max_size_mb
                self._store = EventStore(settings.path, max_age_days=days, max_size_mb=size_mb)
            elif check or self._adrift:
                self._adrift = True
                if self._store.follow_path():
                    self.replacements += 1
                    log.error(
                        "the store in %s was deleted or replaced. Storing goes on there, with the events "
                        "that are due or open; restore any others from a backup",
                        settings.path,
                    )
                self._adrift = False
            return self._store

    def close(self) -> None:
        if self._store:
            self._store.close()


class _StoreThread:
    """A thread that works on the store, and how that last went."""

    def __init__(self, name: str, capacity: int, store: _SharedStore) -> None:
        self.worker = Worker(name, capacity)
        self.failures = 0
        self.problem = ""
        self._store = store

    def attempt(self, operation: _Operation, *, check: bool = False) -> bool:
        """Run an operation on the worker's thread. False if the disk would not have it.

        With `check`, and after a failure, it first makes sure that the store's files are still in place.
        """
        try:
            operation(self._store.get(check=check or bool(self.problem)))
        except (OSError, InputError) as problem:
            if not self.problem:
                log.error("the store fails, but events are still published: %s", problem)
            self.failures += 1
            self.problem = str(problem)
            return False
        if self.problem:
            log.info("the store works again")
            self.problem = ""
        return True


class StoreWriter:
    """The event store's writer. Rows are retried until the disk takes them, and a window gets one try."""

    def __init__(self, settings: StoreSettings, *, due: bool) -> None:
        """`due` says whether there is a broker to acknowledge events."""
        self.unstored = 0
        self._settings = settings
        self._due = due
        self._store = _SharedStore(settings)
        self._rows = _StoreThread("store", _ROWS, self._store)
        self._windows = _StoreThread("windows", _WINDOWS, self._store)
        self._newest: dict[str, Finding] = {}  # by id, while its window waits
        self._overdue = threading.Event()  # of the last row that outlasted the wait; set once it is in
        self._overdue.set()
        self._closing = threading.Event()
        self._acknowledging = threading.Lock()
        self._acknowledged: list[Event] | None = None  # a batch that is queued behind every row

    @property
    def keeping_up(self) -> bool:
        """Whether a row handed over now should be stored in good time."""
        return self._overdue.is_set() and not self._rows.problem

    @property
    def problem(self) -> str:
        """What is wrong with the store, or nothing."""
        slow = not self.keeping_up or self._windows.worker.busy_s > _SLOW_WINDOW_S
        return self._rows.problem or self._windows.problem or ("the disk is slow" if slow else "")

    @property
    def failures(self) -> int:
        return self._rows.failures + self._windows.failures + self._store.replacements

    @property
    def errors(self) -> int:
        return self._rows.worker.errors + self._windows.worker.errors

    @property
    def queues(self) -> list[QueueHealth]:
        return [self._rows.worker.health, self._windows.worker.health]

    def add(self, *events: Event) -> None:
        """Store events. Blocks for at most `MAX_WAIT_S`, and not at all while the store is in trouble."""
        done, worth_waiting = threading.Event(), self.keeping_up
        if not self._submit_rows(events, done):
            self.unstored += len(events)
        elif not (worth_waiting and done.wait(MAX_WAIT_S)):
            self.unstored += len(events)
            if worth_waiting:
                log.warning("the store is slow, so events are published before it has them")
                self._overdue = done

    def store(self) -> EventStore:
        """The writing connection, for a thread that can wait for the disk. It raises as `EventStore` does."""
        return self._store.get(check=True)

    def add_later(self, event: Event) -> None:
        """Store an event without waiting for it."""
        self._submit_rows([event], None)

    def _submit_rows(self, events: Sequence[Event], done: threading.Event | None) -> bool:
        def add(store: EventStore) -> None:
            unfit = None  # an event that cannot be encoded must not cost the others their rows
            with store.transaction():
                for event in events:
                    try:
                        store.add(Finding(event, Window(0, {})), due=self._due)
                    except ValueError as problem:
                        unfit = problem
            if unfit:
                raise unfit

        with self._acknowledging:
            self._acknowledged = None  # those of these events must come after their rows
            return self._rows.worker.submit(partial(self._retry, add, done))

    def add_window(self, finding: Finding) -> None:
        self._newest[finding.event.id] = finding
        job = partial(self._write_window, finding.event.id, time.monotonic() + _WINDOW_DELAY_S)
        if not self._windows.worker.submit(job):
            self._newest.pop(finding.event.id, None)

    def acknowledge(self, event: Event) -> None:
        """Those that come before the store's thread has its turn share one transaction."""
        with self._acknowledging:
            if self._acknowledged is None:
                batch: list[Event] = []
                write = partial(self._write_acknowledged, batch)
                if not self._rows.worker.submit(partial(self._retry, write)):
                    return
                self._acknowledged = batch
            self._acknowledged.append(event)

    def _write_acknowledged(self, batch: list[Event], store: EventStore) -> None:
        with self._acknowledging:
            if self._acknowledged is batch:
                self._acknowledged = None
        with store.transaction():
            for event in batch:
                store.acknowledge(event.id, event.revision)

    def read(self, query: Callable[[EventStore], None]) -> bool:
        """Run `query` after all that is queued. It reads even where the disk refuses writes."""
        return self._rows.worker.submit(partial(self._read, query))

    def prune(self) -> None:
        """Apply the retention bounds. It also shows whether a disk that refused a window has recovered."""
        self._chore(lambda store: store.prune(time.time()))

    def check(self) -> None:
        """Make sure that the store has not been deleted or replaced."""
        if not self._windows.problem:  # or this would pass for a recovery
            self._chore(lambda _: None)

    def _chore(self, operation: _Operation) -> None:
        if self._windows.worker.busy_s < _SLOW_WINDOW_S:  # or they would pile up behind a disk that hangs
            self._windows.worker.submit(partial(self._windows.attempt, operation, check=True))

    def close(self, timeout_s: float) -> None:
        self._closing.set()
        deadline = time.monotonic() + timeout_s
        rows_done = self._finish(self._rows, deadline)
        self.check()
        if rows_done:
            self._windows.worker.submit(self._store.close)
        self._finish(self._windows, deadline)

    def _finish(self, thread: _StoreThread, deadline: float) -> bool:
        done = thread.worker.close(max(0, deadline - time.monotonic()))
        if not done:
            log.error("stopping with the %s queue unfinished", thread.worker.health.name)
        return done

    def _retry(self, operation: _Operation, done: threading.Event | None = None) -> None:
        try:
            while not self._rows.attempt(operation) and not self._closing.is_set():
                self._closing.wait(RETRY_S)
        finally:
            if done:
                done.set()

    def _write_window(self, event_id: str, not_before: float) -> None:
        self._closing.wait(max(0, not_before - time.monotonic()))
        if finding := self._newest.pop(event_id, None):  # else an earlier job wrote the newest revision's
            self._windows.attempt(lambda store: store.add_window(finding), check=True)

    def _read(self, query: Callable[[EventStore], None]) -> None:
        if self._rows.attempt(query, check=True):
            return
        try:
            with EventStore(self._settings.path, read_only=True) as store:
                query(store)
        except (OSError, InputError):  # no disk: ask again when it can be opened
            self._retry(query)
