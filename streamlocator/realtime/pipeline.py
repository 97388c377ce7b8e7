"""The live pipeline: blocks of measurements in, cases for the analyst out. It is quick and never waits."""

from collections.abc import Sequence

import numpy as np

from streamlocator.analysis.snapshot import LONGEST_S, Snapshot
from streamlocator.grid.line import Line
from streamlocator.measurements import Block, Layout
from streamlocator.realtime import trigger
from streamlocator.realtime.channel_map import Directory, find_indicators
from streamlocator.realtime.line_monitor import BEFORE_S, Shared, Watch
from streamlocator.realtime.readiness import Health
from streamlocator.realtime.stream_buffer import MOST_RING_BYTES, Feed, ring_bytes
from streamlocator.status import AlignmentState, LineState
from streamlocator.text import normalise_name

_UNSCANNED_S = 0.5  # of one stream's data, after which the lines are scanned whether asked or not
_SPANS_S = 2.0  # the longest filter, before a disturbance and after it
_TICK_S = 0.025
_GRACE_S = 3.0  # for streams to describe themselves, before a station is called missing


class Pipeline:
    """A sink for streams. Call `advance` after pushing, and often enough that waits can run out.

    A frame that one end lacks is awaited for `wait_s`, and then the line goes on without it. Data that
    come within `late_s` still revise the event. Without `monitor`, wiring is checked only at faults.
    """

    def __init__(
        self, lines: Sequence[Line], *, wait_s: float = 0.5, late_s: float = 3.0, monitor: bool = True
    ) -> None:
        self._shared = Shared(wait_s, late_s)
        self._keep_s = BEFORE_S + LONGEST_S + _SPANS_S + _UNSCANNED_S + max(wait_s, late_s)
        self._feeds: dict[str, Feed] = {}
        self._retired: list[Feed] = []
        self._unscanned: dict[str, int] = {}
        self._directory = Directory({})
        self._watches: list[Watch] = []
        self._busy: dict[Watch, None] = {}
        self._unbound: dict[Watch, None] = {}
        self._health, self._monitor = Health(self._shared), monitor
        self._cases: list[Snapshot] = []
        self._notices: list[str] = []
        self._told: set[str] = set()
        self._now = self._ticked_at = -np.inf
        self._tell_at: float | None = None
        self.set_lines(lines)

    def set_lines(self, lines: Sequence[Line]) -> None:
        """Watch these lines from now on. One that is unchanged keeps its state."""
        old = {watch.line.name: watch for watch in self._watches}
        self._watches = []
        for line in lines:
            unchanged = line.name in old and old[line.name].line == line
            self._watches.append(old.pop(line.name) if unchanged else Watch(line, self._shared))
        for watch in old.values():
            self._cases += watch.interrupt()
            self._unbound.pop(watch, None)
        count = len(lines)
        self._rows, self._ends = np.zeros(count, trigger.LINE), np.zeros((count, trigger.ENDS), trigger.END)
        self._products = np.zeros((count, 6 * trigger.ENDS, 6 * trigger.ENDS), dtype=np.complex128)
        self._alerts = np.zeros((count, 2), dtype=np.int64)
        self._awaited = np.full((count, 2), -1, dtype=np.int64)
        self._by_station: dict[str | None, list[Watch]] = {}
        for index, watch in enumerate(self._watches):
            watch.move(self._rows[index : index + 1], self._ends[index], self._products[index])
            names = {name for t in watch.terminals for name in (t.station, t.voltage_station or t.station)}
            for name in {None} if watch.line.feeder else names:  # its indicators may be in any stream
                self._by_station.setdefault(name and normalise_name(name), []).append(watch)
            if not watch.bindings:
                self._unbound[watch] = None
        self._changed = True
        self._health.set_watches(self._watches)

    def describe(self, stream: str, layout: Layout) -> None:
        old = self._feeds.get(stream)
        if old and old.layout == layout:
            return
        self.forget(stream)
        if not layout.rate_hz > 0 or ring_bytes(layout, self._keep_s) > MOST_RING_BYTES:
            self._notices.append(
                f'stream "{stream}" is left out: {self._keep_s:g} s of it at {layout.rate_hz:g} frames a '
                f"second would not fit in {MOST_RING_BYTES >> 20} MiB"
            )
            return
        feed = self._feeds[stream] = Feed(self._shared.pool, layout, self._keep_s, self._shared.leaps)
        self._unscanned[stream] = 0
        if old:
            feed.inherit(old)
        self._touch(layout)

    def forget(self, stream: str) -> None:
        if feed := self._feeds.pop(stream, None):
            self._retired.append(feed)
            self._touch(feed.layout)

    def _touch(self, layout: Layout) -> None:
        self._changed = True
        for name in (None, *(normalise_name(station.name) for station in layout.stations)):
            self._unbound.update(dict.fromkeys(self._by_station.get(name, ())))

    def push(self, stream: str, block: Block, now: float) -> None:
        feed, count = self._feeds.get(stream), len(block.time_s)
        if feed is None or not count:
            return
        most = int(_UNSCANNED_S * feed.layout.rate_hz) + 1
        if count > most:
            for first in range(0, count, most):
                self.push(stream, block.rows(first, first + most), now)
            return
        if self._unscanned[stream] + count > most:
            self._scan(now)
        self._now = now
        self._unscanned[stream] += count
        feed.push(block, now, self._before_forgetting)

    def _before_forgetting(self, feed: Feed) -> None:
        self._scan(self._now)
        for watch in self._watches:
            if feed in watch.feeds:
                self._cases += watch.lose_place() if watch.feeds == {feed} else watch.interrupt()

    def set_indicator(self, name: str, tripped: bool, now: float) -> None:
        """Take a fault indicator's state. It holds until it is told again; an unknown name is ignored."""
        if any(w.line.feeder and name in w.line.feeder.indicators for w in self._by_station.get(None, ())):
            self._shared.indicators[name] = tripped

    def advance(self, now: float) -> list[Snapshot]:
        """Watch every frame that is ready, and return the cases that have fallen due."""
        ticking = not 0 <= now - self._ticked_at < _TICK_S
        self._scan(now, everything=ticking)
        if ticking:
            self._ticked_at = now
            for watch in self._busy:
                self._cases += watch.tick(now)
            self._busy = {watch: None for watch in self._busy if watch.busy}
            if self._tell_at is not None and now >= self._tell_at:
                self._tell_unbound()
            if self._monitor and not self._cases and not any(watch.disturbed for watch in self._busy):
                self._health.work(now)
        cases, self._cases = self._cases, []
        return cases

    def finish(self) -> list[Snapshot]:
        """The data have ended: wait for nothing more, and close every disturbance."""
        self._scan(self._now, patient=False)
        for watch in self._busy:
            self._cases += watch.interrupt()
        self._busy.clear()
        if self._feeds:
            self._tell_unbound()
        cases, self._cases = self._cases, []
        return cases

    def _scan(self, now: float, *, everything: bool = True, patient: bool = True) -> None:
        """Unless `everything`, a line is passed over while the report that it awaits has not come."""
        if everything or self._changed:
            self._awaited[:, 0] = -1
        self._now = now
        if self._changed:
            self._bind()
        shared, pool = self._shared, self._shared.pool
        self._unscanned = dict.fromkeys(self._unscanned, 0)
        tables = (pool.table, pool.cells, self._rows, self._ends, self._products, self._alerts, self._awaited)
        while count := trigger.scan(*tables, now, shared.wait_s, shared.late_s, patient):
            for index, reason in self._alerts[:count].tolist():
                watch = self._watches[index]
                self._busy[watch] = None
                if reason == trigger.STARTED:
                    self._cases += watch.start(now)
                elif reason == trigger.DUE:
                    self._cases += watch.due(now)
                else:
                    self._cases += watch.lose_place()

    def _bind(self) -> None:
        self._directory = Directory(self._feeds)
        for watch in self._unbound:
            self._cases += watch.bind(self._directory)
            watch.digitals = find_indicators(watch.line, self._feeds.values())
        self._unbound.clear()
        self._changed = False
        while self._retired:
            self._retired.pop().close()
        if self._feeds and self._tell_at is None:
            self._tell_at = self._now + _GRACE_S

    def _tell_unbound(self) -> None:
        self._tell_at = None
        problems = {
            f'line "{watch.line.name}": {sentence}': None
            for watch in self._watches
            if watch.missing or watch.refused
            for sentence in self._health.unbound(watch, self._directory)
        }
        self._notices += [problem for problem in problems if problem not in self._told]
        self._told = set(problems)

    def notices(self) -> list[str]:
        """Sentences for the log that have arisen since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def survey(self) -> None:
        """Check every line's wiring and learn from its data now, however long that takes."""
        self._health.survey(self._now)

    def line_states(self) -> list[LineState]:
        return self._health.states(self._rows, self._ends, self._directory, self._now)

    def alignment_states(self) -> dict[str, AlignmentState]:
        return {stream: feed.state() for stream, feed in self._feeds.items()}
