"""Faults that strike while a terminal's link is stalled, and the backlog that later completes them.

The rings keep only seconds, so the other ends' data wait here, in the snapshots themselves. Each snapshot
goes on at once as a draft, and again for good when the backlog has filled it in or can no longer come.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import floor, inf

from streamlocator.analysis.incidents import LiveSnapshot
from streamlocator.analysis.snapshot import Stage
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Window
from streamlocator.realtime.channel_map import ChannelMap, ChannelNotFound, StationIndex, bind
from streamlocator.realtime.ring_buffer import NO_REPORT, RingPool
from streamlocator.realtime.screening import screen
from streamlocator.realtime.stream_buffer import StreamBuffer

_FULL_STAGES = (Stage.CUT_SHORT, Stage.COMPLETE)
_PASSING_STAGES = (Stage.TRIGGERED, Stage.EARLY, Stage.PARTIAL)  # a later snapshot has all that they have
RECOVERY_S = 5.0  # beyond the longest stall, for the sender to notice that the link is back


@dataclass(frozen=True, eq=False)
class Cut:
    """A line's data as the rings held them, and the times that were asked for."""

    window: Window
    origin: int  # a whole second of ring time
    spans_s: Mapping[str, tuple[float, float]]  # by terminal, after the origin
    about_s: float

    def screened(self, line: Line) -> Window:
        return screen(line, self.window, self.about_s)


@dataclass(eq=False)
class _Held:
    snapshot: LiveSnapshot
    cut: Cut
    awaited: list[Terminal]


@dataclass(eq=False)
class _Hold:
    """One line's snapshots, from the first that lacks a stalled terminal."""

    maps: Mapping[str, ChannelMap]
    began: float
    snapshots: list[_Held] = field(default_factory=list)


class Backlog:
    """With a `stall_s` of 0, it holds nothing."""

    def __init__(self, pool: RingPool, wait_s: float, stall_s: float) -> None:
        self.now = -inf
        self._pool, self._wait_s, self._stall_s = pool, wait_s, stall_s and stall_s + RECOVERY_S
        self._holds: dict[str, _Hold] = {}
        self._side_buffers: dict[str, StreamBuffer] = {}
        self._side_stations = StationIndex({})

    @property
    def holding(self) -> bool:
        return bool(self._holds)

    def side_buffer(self, stream: str) -> StreamBuffer | None:
        return self._side_buffers.get(stream)

    def set_side_buffer(self, stream: str, buffer: StreamBuffer | None) -> None:
        """Give a stream a second buffer, for the backlog of a connection that a new one has overtaken."""
        self.fill()
        if old := self._side_buffers.pop(stream, None):
            old.close()
        if buffer:
            self._side_buffers[stream] = buffer
        self._side_stations = StationIndex(self._side_buffers)

    def rebind(self, line: Line, maps: Mapping[str, ChannelMap]) -> None:
        if line.name in self._holds:
            self._holds[line.name].maps = maps

    def admit(self, snapshot: LiveSnapshot, cut: Cut, maps: Mapping[str, ChannelMap]) -> LiveSnapshot:
        """The snapshot to analyse now, which is a draft if it or an earlier one awaits a backlog."""
        line = snapshot.line
        hold = self._holds.get(line.name)
        if hold is None and not (self._stall_s and snapshot.stage in _FULL_STAGES):
            return snapshot
        if hold and snapshot.stage in _PASSING_STAGES:
            return replace(snapshot, draft=True)
        ends = [end for end in line.terminals if end.name in maps and _lacks(cut, end, maps[end.name])]
        if hold is None and not self._side_buffers:  # one that is behind but not silent has a wrong clock
            ends = [end for end in ends if self._is_silent(maps[end.name])]
        held = _Held(snapshot, cut, ends)
        self._fill(held, maps)
        if hold is None and not held.awaited:
            return held.snapshot
        self._holds.setdefault(line.name, _Hold(maps, self.now)).snapshots.append(held)
        return replace(held.snapshot, draft=True)

    def fill(self) -> None:
        """Copy what has come. A backlog passes through its ring quickly, so call this as it does."""
        for hold in self._holds.values():
            for held in hold.snapshots:
                self._fill(held, hold.maps)
                if len(held.awaited) == len(hold.snapshots[-1].awaited) > 0:
                    break  # the later ones await later data from the same ends

    def release(self, *, only: str | None = None, give_up: bool = False) -> list[LiveSnapshot]:
        """The snapshots of the lines that await nothing more."""
        if only is not None and only not in self._holds:
            return []
        self.fill()
        released = []
        for line, hold in list(self._holds.items()):
            overdue = give_up or not 0 <= self.now - hold.began < 2 * self._stall_s
            if only in (None, line) and (overdue or not any(held.awaited for held in hold.snapshots)):
                released += [held.snapshot for held in self._holds.pop(line).snapshots]
        return released

    def _fill(self, held: _Held, maps: Mapping[str, ChannelMap]) -> None:
        for terminal in held.awaited[:]:
            sources = list(self._sources(held.snapshot.line, terminal, maps))
            last_s = held.cut.origin + held.cut.spans_s[terminal.name][1]
            if any(self._may_bring(source, last_s) for source in sources):
                continue
            held.awaited.remove(terminal)
            for source in sources:
                cut, own = held.cut, held.cut.window.traces.get(terminal.name)
                trace = source.trace(self._pool, cut.origin, *cut.spans_s[terminal.name])
                if trace and (own is None or len(trace.time_s) > len(own.time_s)):
                    traces = {**cut.window.traces, terminal.name: trace}
                    held.cut = replace(cut, window=replace(cut.window, traces=traces))
                    held.snapshot = replace(held.snapshot, window=held.cut.screened(held.snapshot.line))

    def _sources(
        self, line: Line, terminal: Terminal, maps: Mapping[str, ChannelMap]
    ) -> Iterator[ChannelMap]:
        if terminal.name in maps:
            yield maps[terminal.name]
        if self._side_buffers:
            with suppress(ChannelNotFound):
                if isinstance(side := bind(line, terminal, self._side_stations), ChannelMap):
                    yield side

    def _may_bring(self, source: ChannelMap, last_s: float) -> bool:
        """Whether any of a source's streams has yet to reach a time, and still can."""
        for buffer in source.buffers:
            newest, rate_hz = int(self._pool.table["newest"][buffer.ring]), buffer.layout.rate_hz
            behind_s = (floor(last_s * rate_hz + 1e-3) - newest) / rate_hz
            hopeful = newest != NO_REPORT and self.now < buffer.backlog_until(self._stall_s)
            if hopeful and 0 < behind_s < self._stall_s:
                return True
        return False

    def _is_silent(self, source: ChannelMap) -> bool:
        return any(self.now - buffer.arrival > self._wait_s for buffer in source.buffers)


def _lacks(cut: Cut, terminal: Terminal, source: ChannelMap) -> bool:
    """Whether more of a terminal's frames are missing than the ends of the span account for."""
    trace, (first_s, last_s) = cut.window.traces.get(terminal.name), cut.spans_s[terminal.name]
    return (
        trace is None
        or len(trace.time_s) < (last_s - first_s) * source.current.place.buffer.layout.rate_hz - 1
    )
