"""Writes to the event store from threads of its own, and rides out a disk that fails or stalls.

Rows and windows have a thread and a connection each, so that no event waits behind a Parquet file.
"""

import logging
import threading
import time
from collections.abc import Callable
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


class _StoreConnection:
    """One thread's connection, which is opened on first use and again after a failure."""

    def __init__(self, name: str, capacity: int, settings: StoreSettings) -> None:
        self.worker = Worker(name, capacity)
        self.failures = 0
        self.problem = ""
        self._settings = settings
        self._store: EventStore | None = None

    def attempt(self, operation: _Operation) -> bool:
        """Run an operation on the worker's thread. False if the disk would not have it."""
        settings = self._settings
        try:
            if self._store is None:
                days, size_mb = settings.max_age_days, settings.max_size_mb
                self._store = EventStore(settings.path, max_age_days=days, max_size_mb=size_mb)
            operation(self._store)
        except (OSError, InputError) as problem:
            if not self.problem:
                log.error("the store fails, but events are still published: %s", problem)
            self.failures += 1
            self.problem = str(problem)
            self.disconnect()
            return False
        if self.problem:
            log.info("the store works again")
            self.problem = ""
        return True

    def disconnect(self) -> None:
        store, self._store = self._store, None
        if store:
            store.close()


class StoreWriter:
    """The event store's writer. Rows are retried until the disk takes them, and a window gets one try."""

    def __init__(self, settings: StoreSettings, *, due: bool) -> None:
        """`due` says whether there is a broker to acknowledge events."""
        self.unstored = 0
        self._settings = settings
        self._due = due
        self._rows = _StoreConnection("store", _ROWS, settings)
        self._windows = _StoreConnection("windows", _WINDOWS, settings)
        self._newest: dict[str, Finding] = {}  # by id, while its window waits
        self._overdue = threading.Event()  # of the last row that outlasted the wait; set once it is in
        self._overdue.set()
        self._closing = threading.Event()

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
        return self._rows.failures + self._windows.failures

    @property
    def errors(self) -> int:
        return self._rows.worker.errors + self._windows.worker.errors

    @property
    def queues(self) -> list[QueueHealth]:
        return [self._rows.worker.health, self._windows.worker.health]

    def add(self, event: Event) -> None:
        """Store an event. Blocks for at most `MAX_WAIT_S`, and not at all while the store is in trouble."""
        row, done = Finding(event, Window(0, {})), threading.Event()
        worth_waiting = self.keeping_up
        if not self._rows.worker.submit(partial(self._retry, lambda s: s.add(row, due=self._due), done)):
            self.unstored += 1
        elif not (worth_waiting and done.wait(MAX_WAIT_S)):
            self.unstored += 1
            if worth_waiting:
                log.warning("the store is slow, so events are published before it has them")
                self._overdue = done

    def add_window(self, finding: Finding) -> None:
        self._newest[finding.event.id] = finding
        job = partial(self._write_window, finding.event.id, time.monotonic() + _WINDOW_DELAY_S)
        if not self._windows.worker.submit(job):
            self._newest.pop(finding.event.id, None)

    def acknowledge(self, event: Event) -> None:
        self._rows.worker.submit(partial(self._retry, lambda s: s.acknowledge(event.id, event.revision)))

    def finish_interrupted(self) -> None:
        """Before anything is added: give a final revision to each event that a crash left without."""
        finish = partial(self._rows.attempt, lambda store: store.finish_interrupted(due=self._due))
        self._rows.worker.submit(finish)

    def read(self, query: Callable[[EventStore], None]) -> bool:
        """Run `query` after all that is queued. It reads even where the disk refuses writes."""
        return self._rows.worker.submit(partial(self._read, query))

    def prune(self) -> None:
        """Apply the retention bounds. It also shows whether a disk that refused a window has recovered."""
        if self._windows.worker.busy_s < _SLOW_WINDOW_S:  # or they would pile up behind a disk that hangs
            self._windows.worker.submit(partial(self._windows.attempt, lambda s: s.prune(time.time())))

    def close(self, timeout_s: float) -> None:
        self._closing.set()
        deadline = time.monotonic() + timeout_s
        for writer in (self._rows, self._windows):
            writer.worker.submit(writer.disconnect)
            if not writer.worker.close(max(0, deadline - time.monotonic())):
                log.error("stopping with the %s queue unfinished", writer.worker.health.name)

    def _retry(self, operation: _Operation, done: threading.Event | None = None) -> None:
        try:
            while not self._rows.attempt(operation):
                if self._closing.wait(RETRY_S):
                    return
        finally:
            if done:
                done.set()

    def _write_window(self, event_id: str, not_before: float) -> None:
        self._closing.wait(max(0, not_before - time.monotonic()))
        if finding := self._newest.pop(event_id, None):  # else an earlier job wrote the newest revision's
            self._windows.attempt(lambda store: store.add_window(finding))

    def _read(self, query: Callable[[EventStore], None]) -> None:
        try:
            with EventStore(self._settings.path, read_only=True) as store:
                query(store)
        except (OSError, InputError):  # no store yet, or no disk: ask again when it can be opened
            self._retry(query)
