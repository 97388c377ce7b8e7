"""The live pipeline: blocks of measurements in, snapshots of disturbances out. It never waits."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from streamlocator.analysis.learning.memory import LineMemory
from streamlocator.analysis.snapshot import LONGEST_S, Snapshot
from streamlocator.grid.line import Line
from streamlocator.measurements import Block, Layout
from streamlocator.realtime import trigger
from streamlocator.realtime.backlog import Backlog
from streamlocator.realtime.channel_map import ChannelNotFound, Copies, StationIndex, find_indicators
from streamlocator.realtime.line_monitor import PREFAULT_S, LineMonitor, MonitorContext, State
from streamlocator.realtime.readiness import Readiness
from streamlocator.realtime.redundancy import Redundancy
from streamlocator.realtime.ring_buffer import NO_REPORT, RingPool
from streamlocator.realtime.stream_buffer import MOST_RING_BYTES, StreamBuffer, ring_bytes
from streamlocator.status import AlignmentState, LineState
from streamlocator.text import normalise_name

_UNSCANNED_S = 0.5  # of one stream's data, after which the lines are scanned whether asked or not
_SPANS_S = 2.0  # the longest filter, before a disturbance and after it
_SHORT_FILTERS_HZ, _SHORT_SPANS_S = 50, 0.5  # from so many frames a second, no filter is over 0.2 s long
_TICK_S = 0.025  # between looks at what only the clock can end
_GRACE_S = 3.0  # for streams to describe themselves, before a station is called missing


class Pipeline:
    """A sink for streams. Call `advance` after pushing, and often enough that waits can run out.

    A frame that one end lacks is awaited for `wait_s`, and then the line goes on without it. Data that
    come within `late_s` still revise the event, and so does the backlog of a stream that stalls for up to
    `backlog_s`. Without `monitor`, wiring is checked only at faults.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        *,
        wait_s: float = 0.5,
        late_s: float = 3.0,
        backlog_s: float = 0.0,
        monitor: bool = True,
        memory: LineMemory | None = None,
    ) -> None:
        pool = RingPool()
        self._backlog = Backlog(pool, wait_s, backlog_s)
        self._context = MonitorContext(wait_s, late_s, pool, self._backlog, memory or LineMemory())
        self._redundancy = Redundancy(pool, self._context.leaps, self._keep_s, wait_s)
        self._buffers: dict[str, StreamBuffer] = {}
        self._retired: list[StreamBuffer] = []
        self._unscanned: dict[str, int] = {}
        self._unfilled_s = 0.0  # of late data, since the held snapshots were last filled in
        self._stations = StationIndex({})
        self._monitors: list[LineMonitor] = []
        self._busy: dict[LineMonitor, None] = {}
        self._unbound: dict[LineMonitor, None] = {}
        self._readiness, self._checks_wiring = Readiness(self._context), monitor
        self._snapshots: list[Snapshot] = []
        self._notices: list[str] = []
        self._told: set[str] = set()
        self._now = self._ticked_at = -np.inf
        self._tell_at: float | None = None
        self.set_lines(lines)

    def _keep_s(self, layout: Layout) -> float:
        """How much of a stream its ring holds."""
        spans_s = _SHORT_SPANS_S if layout.rate_hz >= _SHORT_FILTERS_HZ else _SPANS_S
        return (
            PREFAULT_S + LONGEST_S + spans_s + _UNSCANNED_S + max(self._context.wait_s, self._context.late_s)
        )

    def set_lines(self, lines: Sequence[Line]) -> None:
        """Watch these lines from now on. One that is unchanged keeps its state."""
        old = {monitor.line.name: monitor for monitor in self._monitors}
        self._monitors = []
        most_ends = max((len(line.terminals) for line in lines), default=2)
        self._tables = trigger.Tables.for_lines(len(lines), most_ends)
        for index, line in enumerate(lines):
            if line.name in old and old[line.name].line == line:
                self._monitors.append(old.pop(line.name))
                self._monitors[index].move(self._tables, index)
            else:
                self._monitors.append(LineMonitor(line, self._context, self._tables, index))
        watched = {key: monitor for monitor in old.values() for key in _currents(monitor.line)}
        for monitor in self._monitors if watched else ():
            before = (watched[key] for key in _currents(monitor.line) if key in watched)
            if monitor.cursor == NO_REPORT and (predecessor := next(before, None)):
                monitor.succeed(predecessor)
        for monitor in old.values():
            self._snapshots += monitor.interrupt()
            self._snapshots += self._backlog.release(only=monitor.line.name, give_up=True)
            self._unbound.pop(monitor, None)
        self._by_station: dict[str | None, list[LineMonitor]] = {}
        for monitor in self._monitors:
            names = {name for t in monitor.terminals for name in (t.station, t.voltage_station or t.station)}
            for name in {None} if monitor.line.feeder else names:  # its indicators may be in any stream
                self._by_station.setdefault(name and normalise_name(name), []).append(monitor)
            if not monitor.maps:
                self._unbound[monitor] = None
        self._changed = True
        self._readiness.set_monitors(self._monitors)

    def set_priority(self, streams: Sequence[str]) -> None:
        """Of streams that disagree about a station, follow the first of these."""
        self._redundancy.priority = streams

    def describe(self, stream: str, layout: Layout) -> None:
        old = self._buffers.get(stream)
        if old and old.layout == layout:
            return
        self.forget(stream)
        keep_s = self._keep_s(layout)
        if not layout.rate_hz > 0 or ring_bytes(layout, keep_s) > MOST_RING_BYTES:
            self._notices.append(
                f'stream "{stream}" is left out: {keep_s:g} s of it at {layout.rate_hz:g} frames a '
                f"second would not fit in {MOST_RING_BYTES >> 20} MiB"
            )
            return
        buffer = self._buffers[stream] = StreamBuffer(
            self._context.pool, layout, self._keep_s(layout), self._context.leaps
        )
        self._unscanned[stream] = 0
        if old:
            buffer.inherit(old)
        self._touch(layout)

    def forget(self, stream: str) -> None:
        if buffer := self._buffers.pop(stream, None):
            self._retired.append(buffer)
            self._touch(buffer.layout)

    def _touch(self, layout: Layout) -> None:
        self._changed = True
        self._unbind(station.name for station in layout.stations)

    def _unbind(self, stations: Iterable[str]) -> None:
        for name in (None, *map(normalise_name, stations)):
            self._unbound.update(dict.fromkeys(self._by_station.get(name, ())))

    def push(self, stream: str, block: Block, now: float) -> None:
        buffer, count = self._buffers.get(stream), len(block.time_s)
        if buffer is None or not count:
            return
        most = int(_UNSCANNED_S * buffer.layout.rate_hz) + 1
        if count > most:
            for first in range(0, count, most):
                self.push(stream, block.rows(first, first + most), now)
            return
        if self._unscanned[stream] + count > most:
            self._scan(now)
        self._now = now
        self._unscanned[stream] += count
        is_first = buffer.last_block is None
        buffer.push(block, now, self._on_clock_reset)
        if is_first and (moved := self._redundancy.note_start(stream, now)):
            self._unbind(moved)
        if moved := self._redundancy.take(buffer, block, now, self._on_clock_reset):
            self._unbind(moved)
        if self._backlog.holding:
            self._pass_by(buffer, block, now)

    def expect_backlog(self, stream: str, expected: bool) -> None:
        """Say whether a stream that falls silent may later deliver what it owes. At first it may."""
        if buffer := self._buffers.get(stream):
            buffer.may_have_backlog = expected

    def open_backlog(self, stream: str, layout: Layout) -> None:
        """A new connection is about to overtake a stalled one, whose frames go to `push_backlog`."""
        if buffer := self._buffers.get(stream):
            side = StreamBuffer(self._context.pool, layout, self._keep_s(layout), self._context.leaps)
            side.inherit(buffer)
            self._backlog.set_side_buffer(stream, side)

    def push_backlog(self, stream: str, block: Block, now: float) -> None:
        if buffer := self._backlog.side_buffer(stream):
            buffer.push(block, now, lambda _: None)
            self._pass_by(buffer, block, now)

    def close_backlog(self, stream: str) -> None:
        self._backlog.set_side_buffer(stream, None)

    def _pass_by(self, buffer: StreamBuffer, block: Block, now: float) -> None:
        """A backlog may run through its whole ring between two ticks."""
        if now - block.time_s[-1] > self._context.wait_s:
            self._unfilled_s += len(block.time_s) / buffer.layout.rate_hz
            if self._unfilled_s > _UNSCANNED_S:
                self._unfilled_s, self._backlog.now = 0.0, now
                self._backlog.fill()

    def _on_clock_reset(self, buffer: StreamBuffer) -> None:
        self._redundancy.note_clock_reset(buffer)
        self._scan(self._now)
        for monitor in self._monitors:
            if buffer in monitor.buffers:
                self._snapshots += (
                    monitor.resynchronise() if monitor.buffers == {buffer} else monitor.interrupt()
                )

    def set_indicator(self, name: str, tripped: bool) -> None:
        """Take a fault indicator's state. It holds until it is told again; an unknown name is ignored."""
        if any(w.line.feeder and name in w.line.feeder.indicators for w in self._by_station.get(None, ())):
            self._context.indicators[name] = tripped

    def advance(self, now: float) -> list[Snapshot]:
        """Watch every frame that is ready, and return the snapshots that have fallen due."""
        ticking = not 0 <= now - self._ticked_at < _TICK_S
        if ticking and (moved := self._redundancy.fail_over(now)):
            self._unbind(moved)
        self._scan(now, everything=ticking)
        if ticking:
            self._ticked_at = now
            for monitor in self._busy:
                self._snapshots += monitor.tick(now)
            if self._backlog.holding:
                self._snapshots += self._backlog.release()
            self._busy = {monitor: None for monitor in self._busy if monitor.state is not State.QUIET}
            if self._tell_at is not None and now >= self._tell_at:
                self._tell_unbound()
            if (
                self._checks_wiring
                and not self._snapshots
                and not any(monitor.state is State.DISTURBED for monitor in self._busy)
            ):
                self._readiness.work(now)
        snapshots, self._snapshots = self._snapshots, []
        return snapshots

    def finish(self) -> list[Snapshot]:
        """The data have ended: wait for nothing more, and close every disturbance."""
        self._redundancy.finish(self._now)
        self._scan(self._now, wait_for_late=False)
        for monitor in self._busy:
            self._snapshots += monitor.interrupt()
        self._snapshots += self._backlog.release(give_up=True)
        self._busy.clear()
        if self._buffers:
            self._tell_unbound()
        snapshots, self._snapshots = self._snapshots, []
        return snapshots

    def _scan(self, now: float, *, everything: bool = True, wait_for_late: bool = True) -> None:
        """Unless `everything`, a line is passed over while the report that it awaits has not come."""
        self._now = self._backlog.now = now
        if self._changed or self._unbound:
            self._bind()
            everything = True
        if everything:
            self._tables.awaited[:, 0] = -1
        context, pool = self._context, self._context.pool
        self._unscanned = dict.fromkeys(self._unscanned, 0)
        clock = (float(now), float(context.wait_s), float(context.late_s), wait_for_late)
        while count := trigger.scan(pool.table, pool.cells, tuple(self._tables), clock):
            for index, reason in self._tables.alerts[:count].tolist():
                monitor = self._monitors[index]
                self._busy[monitor] = None
                if reason == trigger.TRIGGERED:
                    self._snapshots += monitor.start(now)
                elif reason == trigger.DUE:
                    self._snapshots += monitor.due(now)
                else:
                    self._snapshots += monitor.resynchronise()

    def _bind(self) -> None:
        if self._changed:
            self._stations = StationIndex(self._buffers, self._redundancy.choices)
            self._unbind(self._redundancy.arrange(self._redundant_stations(), self._now))
        for monitor in self._unbound:
            self._snapshots += monitor.bind(self._stations)
            monitor.digitals = find_indicators(monitor.line, self._buffers.values())
        self._unbound.clear()
        self._changed = False
        self._retired += self._redundancy.retired
        self._redundancy.retired.clear()
        while self._retired:
            self._retired.pop().close()
        if self._buffers and self._tell_at is None:
            self._tell_at = self._now + _GRACE_S

    def _redundant_stations(self) -> Iterator[Copies]:
        """The stations that lines need and several streams carry."""
        for monitor in self._monitors if self._stations.has_namesakes else ():
            for terminal in monitor.terminals:
                with suppress(ChannelNotFound):  # binding will tell of it
                    yield from (copies for copies in self._stations.of_terminal(terminal) if len(copies) > 1)

    def _tell_unbound(self) -> None:
        self._tell_at = None
        problems = {
            f'line "{monitor.line.name}": {sentence}': None
            for monitor in self._monitors
            if monitor.missing or monitor.refused
            for sentence in self._readiness.unbound(monitor, self._stations)
        }
        problems |= dict.fromkeys(self.disagreements())
        self._notices += [problem for problem in problems if problem not in self._told]
        self._told = set(problems)

    def notices(self) -> list[str]:
        """Sentences for the log that have arisen since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def survey(self) -> None:
        """Check every line's wiring and learn from its data now, however long that takes."""
        self._readiness.survey(self._now)

    def line_states(self, part: slice = slice(None)) -> list[LineState]:
        tables = self._tables
        states = self._readiness.states(
            part, tables.lines[part], tables.ends[part], self._stations, self._now
        )
        for index, monitor in enumerate(self._monitors[part]) if self.disagreements() else ():
            states[index] = replace(states[index], warnings=(*states[index].warnings, *monitor.doubts))
        return states

    def disagreements(self) -> list[str]:
        """A sentence for each station that redundant streams disagree about. Any thread may ask."""
        return self._redundancy.disagreements()

    def alignment_states(self) -> dict[str, AlignmentState]:
        return {stream: buffer.state() for stream, buffer in self._buffers.items()}


def _currents(line: Line) -> list[object]:
    """Which currents a line measures. They identify it across a change of its name or settings."""
    return [(t.station, t.stream, t.idcode, t.current) for t in line.terminals if t.measured]
