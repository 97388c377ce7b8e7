"""Drives the pipeline from the event loop, and hands its snapshots to the analysis thread."""

import asyncio
import logging
import math
import random
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial

from streamlocator.analysis.incidents import IncidentTracker, LiveSnapshot
from streamlocator.analysis.rejection import Reason, Rejection
from streamlocator.analysis.selection import method_errors
from streamlocator.analysis.snapshot import Snapshot, Stage
from streamlocator.config import Config
from streamlocator.events import Finding
from streamlocator.grid.line import Line
from streamlocator.measurements import Block, Layout
from streamlocator.realtime.backlog import RECOVERY_S
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.service.persistence.stored_knowledge import StoredKnowledge
from streamlocator.service.persistence.stored_lessons import StoredMemory
from streamlocator.service.worker import Worker
from streamlocator.sources.live.pacing import linger

log = logging.getLogger(__name__)

STALLED_S = 20.0  # with no scan, or on one snapshot, after which a restart is the best cure
_TICK_S = 0.05  # scans go on without frames, so that waits run out and silent events finish
_SCAN_GAP_S = 0.001  # between scans, so that hundreds of small streams share one
# Threads that take turns every millisecond run several times slower, on caches that the other has emptied.
# So in a storm the scans wait for the first answers, whose queue anything they found would join anyway.
_STORM = 2  # first answers in the queue, above which it is one
_STORM_POLL_S = 0.008  # between reads of the sockets meanwhile
_STORM_BATCH_S = 0.025  # between batches of answers
_STORM_SCAN_S = 0.15  # the longest that a scan waits
_SENDING_S = 0.05  # after a trigger is analysed, for its first answer to be made, stored and published
_SNAPSHOTS = 10_000  # several revisions for every line of a large utility at once
_FACTS_STOP_S = 2.0  # to write one small file, within what the unit's TimeoutStopSec has to spare
# An instance that lacked a frame at the trigger waits this long, to hear a standby's id for the fault.
_DEFERENCE_S = 0.15, 0.35
_QUIET_S = 60.0  # between tracebacks of an error that comes with every frame


class Engine:
    """The sink of every stream. No exception from the pipeline reaches a reader or the loop."""

    def __init__(
        self, config: Config, on_finding: Callable[[Finding], None], flush: Callable[[], None] = lambda: None
    ) -> None:
        """Both are called on the analysis thread: `flush` when the findings so far should wait no longer."""
        waits = config.pipeline
        self._memory = StoredMemory(config)
        self.pipeline = Pipeline(
            config.lines,
            wait_s=waits.wait_s,
            late_s=waits.late_s,
            backlog_s=waits.backlog_s,
            memory=self._memory,
        )
        self.pipeline.set_priority([stream.name for stream in config.streams])
        self.backlog_s = waits.backlog_s + RECOVERY_S
        # Two instances that both lacked a frame must not speak at the same moment either.
        self._deference_s = random.uniform(*_DEFERENCE_S) if config.mqtt else 0.0
        self._deferred: dict[str, deque[Snapshot]] = {}  # by line
        self.worker = Worker("cases", _SNAPSHOTS)
        self._knowledge = StoredKnowledge(config)
        self._tracker = IncidentTracker(config.pipeline.method, self._count_rejection, self._knowledge)
        self.rejections = dict.fromkeys((reason.label for reason in Reason), 0)
        self._on_finding, self._flush = on_finding, flush
        self._flush_at = math.inf
        self._sent_by = 0.0
        self._urgent_submitted = self._urgent_analysed = self._urgent_sent = 0
        self._storm_ends_with = 0  # the number of its last urgent snapshot
        self._loop = asyncio.get_running_loop()
        self._next_scan: asyncio.Handle | None = None
        self._scanning, self._scanned_at = False, time.monotonic()
        self._submitted: Counter[str] = Counter()  # snapshots that are not urgent, by line; kept by the loop
        self._analysed: Counter[str] = Counter()  # and by the analysis thread
        self._errors = 0
        self._logged_at = -_QUIET_S

    @property
    def errors(self) -> int:
        return self._errors + self.worker.errors + sum(method_errors.values())

    @property
    def alive(self) -> bool:
        """Whether both the scans and the analysis are turning. Any thread may ask."""
        return max(time.monotonic() - self._scanned_at, self.worker.busy_s) < STALLED_S

    def answering(self) -> bool:
        """Whether a first answer is being made or sent. Any thread may ask."""
        return self._urgent_submitted > self._urgent_analysed or time.monotonic() < self._sent_by

    def busy(self) -> bool:
        """Whether the lines are being scanned, or a first answer made or sent. Any thread may ask."""
        return self._scanning or self.answering()

    def set_lines(self, lines: Sequence[Line]) -> None:
        """Watch these lines from now on, with the terminal facts that still hold for them."""
        self.pipeline.set_lines(lines)
        self._knowledge.set_lines(lines)
        self._memory.set_lines(lines)

    def describe(self, stream: str, layout: Layout) -> None:
        try:
            self.pipeline.describe(stream, layout)
        except Exception:
            self._survive(f'taking the configuration of stream "{stream}"')

    def push(self, stream: str, block: Block, now: float) -> None:
        try:
            self.pipeline.push(stream, block, now)
        except Exception:
            self._survive(f'aligning stream "{stream}"')
        if self._next_scan is None:
            wait_s = self._scanned_at + _SCAN_GAP_S - time.monotonic()
            self._next_scan = self._loop.call_later(max(0, wait_s), self._scan)

    def expect_backlog(self, stream: str, expected: bool) -> None:
        self.pipeline.expect_backlog(stream, expected)

    def open_backlog(self, stream: str, layout: Layout) -> None:
        self._guarded(stream, self.pipeline.open_backlog, layout)

    def push_backlog(self, stream: str, block: Block, now: float) -> None:
        self._guarded(stream, self.pipeline.push_backlog, block, now)

    def close_backlog(self, stream: str) -> None:
        self._guarded(stream, self.pipeline.close_backlog)

    def _guarded(self, stream: str, step: Callable[..., None], *values: object) -> None:
        try:
            step(stream, *values)
        except Exception:
            self._survive(f'the backlog of stream "{stream}"')

    async def run(self, on_alive: Callable[[], None]) -> None:
        """Keep time until cancelled, calling `on_alive` for as long as the pipeline works."""
        while True:
            # A timer runs after the reads of its turn, so a stall of the loop is not taken for silence.
            if self._next_scan is None and time.monotonic() - self._scanned_at > _TICK_S / 2:
                self._next_scan = self._loop.call_later(0, self._scan)
            for notice in self.pipeline.notices():
                log.warning("%s", notice)
            if self.alive:
                on_alive()
            await asyncio.sleep(_TICK_S)

    async def close(self, timeout_s: float) -> None:
        """Give every open event its final revision, and store what it showed of the terminals."""
        if self._next_scan:
            self._next_scan.cancel()
        self._deference_s = 0.0
        for name in list(self._deferred):
            while name in self._deferred:
                self._submit_deferred(name)
        try:
            self._submit(self.pipeline.finish())
        except Exception:
            self._survive("finishing open events")
        if not await asyncio.to_thread(self.worker.close, timeout_s):
            log.error("stopping with %d snapshots unanalysed", self.worker.health.length)
        closing = (asyncio.to_thread(each.close, _FACTS_STOP_S) for each in (self._knowledge, self._memory))
        await asyncio.gather(*closing)

    def _scan(self) -> None:
        self._next_scan = None
        if self._urgent_sent < self._storm_ends_with and time.monotonic() - self._scanned_at < _STORM_SCAN_S:
            linger(_STORM_POLL_S)
            return
        self._scanning = True
        try:
            self._submit(self.pipeline.advance(time.time()))
            self._scanned_at = time.monotonic()
        except Exception:
            self._survive("scanning the lines")
        self._scanning = False

    def _submit(self, snapshots: list[Snapshot]) -> None:
        for snapshot in snapshots:
            name = snapshot.line.name
            defers = isinstance(snapshot, LiveSnapshot) and snapshot.incomplete_trigger
            if self._deference_s and (defers or name in self._deferred):
                self._deferred.setdefault(name, deque()).append(snapshot)
                self._loop.call_later(self._deference_s, self._submit_deferred, name)
            else:
                self._queue(snapshot)

    def _submit_deferred(self, line: str) -> None:
        if waiting := self._deferred.get(line):
            self._queue(waiting.popleft())
            if not waiting:
                del self._deferred[line]

    def _queue(self, snapshot: Snapshot) -> None:
        """A first answer goes ahead of other lines' revisions, but never of its own line's."""
        name, renamed = snapshot.line.name, isinstance(snapshot, LiveSnapshot) and snapshot.formerly
        first = snapshot.stage in (Stage.TRIGGERED, Stage.EARLY)
        urgent = first and not renamed and self._submitted[name] == self._analysed[name]
        if self.worker.submit(partial(self._analyse, snapshot, urgent), urgent=urgent):
            self._submitted[name] += not urgent
            self._urgent_submitted += urgent
            if self._urgent_submitted - self._urgent_analysed > _STORM:
                self._storm_ends_with = self._urgent_submitted
        else:
            log.error('line "%s": a snapshot was dropped, as the analysis is too far behind', name)

    def _analyse(self, snapshot: Snapshot, urgent: bool) -> None:
        try:
            for finding in self._tracker.process(snapshot):
                self._on_finding(finding)
                self._flush_at = min(self._flush_at, time.monotonic() + _STORM_BATCH_S)
        except Exception as problem:
            problem.add_note(f'A fault may have gone unreported on line "{snapshot.line.name}".')
            raise
        finally:
            self._analysed[snapshot.line.name] += not urgent
            self._sent_by = time.monotonic() + _SENDING_S if urgent else self._sent_by
            self._urgent_analysed += urgent
            more_to_come = urgent and self._urgent_submitted > self._urgent_analysed
            if self._flush_at < (time.monotonic() if more_to_come else math.inf):
                self._flush_at = math.inf
                self._flush()
            self._urgent_sent = self._urgent_analysed

    def _count_rejection(self, rejection: Rejection) -> None:
        self.rejections[rejection.reason.label] += 1

    def _survive(self, doing: str) -> None:
        self._errors += 1
        if time.monotonic() - self._logged_at > _QUIET_S:
            self._logged_at = time.monotonic()
            log.exception("internal error in %s; carrying on", doing)
