"""A thread that does jobs in order, so that whoever hands them over never waits."""

import itertools
import logging
import queue
import threading
import time
from collections.abc import Callable

from streamlocator.outputs.metrics import QueueHealth

log = logging.getLogger(__name__)

_Job = Callable[[], object]


class Worker:
    """A thread with a bounded queue. A job that raises is logged and counted, and the next one runs."""

    def __init__(self, name: str, capacity: int) -> None:
        self.errors = 0
        self._name = name
        self._capacity = capacity
        self._overflows = 0
        self._busy_since: float | None = None
        self._jobs: queue.PriorityQueue[tuple[bool, int, _Job | None]] = queue.PriorityQueue()
        self._numbers = itertools.count()
        # A daemon, because a thread stuck on a dead disk must not keep the process from ending.
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: _Job, *, urgent: bool = False) -> bool:
        """Queue a job, ahead of the others if it is urgent. False, and counted, if the queue is full."""
        if self._jobs.qsize() >= self._capacity:
            self._overflows += 1
            return False
        self._jobs.put((not urgent, next(self._numbers), job))
        return True

    @property
    def health(self) -> QueueHealth:
        return QueueHealth(self._name, self._jobs.qsize(), self._capacity, self._overflows)

    @property
    def busy_s(self) -> float:
        """How long the present job has run; 0 when there is none."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def close(self, timeout_s: float) -> bool:
        """Do the jobs that are queued, and stop. False if they outlast the timeout."""
        self._jobs.put((True, next(self._numbers), None))
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _work(self) -> None:
        while (job := self._jobs.get()[2]) is not None:
            self._busy_since = time.monotonic()
            try:
                job()
            except Exception:
                self.errors += 1
                log.exception("internal error in the %s queue; carrying on", self._name)
            self._busy_since = job = None  # a job may hold a large window
