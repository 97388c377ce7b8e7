"""One buffer for stations that several streams carry: each report comes from whichever delivers it whole.

The streams keep their own rings, which deal with stray stamps, leap seconds and clock jumps. This ring is
made from those, and their values are compared wherever they overlap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats, Ints
from streamlocator.jit import kernel, lean_kernel
from streamlocator.measurements import Block, Layout
from streamlocator.realtime import ring_buffer
from streamlocator.realtime.ring_buffer import RingPool
from streamlocator.realtime.stream_buffer import LeapSeconds, StreamBuffer

# Compiled kernels keep the values of constants, and their cache notices edits to this file alone.
HEADER, NO_REPORT = 2, -(2**62)
assert (HEADER, NO_REPORT) == (ring_buffer.HEADER, ring_buffer.NO_REPORT)

# Copies of one measurement differ only by their formats. 16 bits give an angle to 1e-4 rad, and steps of
# about 20 V or 2 A at a full scale of 650 kV or 65 kA. Any scale or angle that a setting adds is far more.
_TOLERANCE = 0.002
_STEP_V, _STEP_A = 20.0, 2.0
_OVERTAKEN_S = 0.1  # a stream whose clock went back by less than this is soon level again
_LONGEST_LAG_S = 900.0  # a stream further behind has a wrong clock, not a backlog
_MISSING, _ZEROS = 0, 1  # the worth of a station's report; any other is _ZEROS and its count of values
AGREED, DIFFERED = 0, 1  # columns of `comparisons`


@dataclass(eq=False)
class Member:
    """A stream's part in a merged buffer."""

    buffer: StreamBuffer
    stations: Sequence[int]  # where each merged station is in its layout
    columns: Sequence[int]  # and each merged column in its ring
    taken: int = NO_REPORT  # the newest report that has been merged
    went_back: bool = False  # its clock has, and the merged ring has not


class MergedBuffer(StreamBuffer):
    def __init__(
        self, pool: RingPool, layout: Layout, keep_s: float, leaps: LeapSeconds, members: Sequence[Member]
    ) -> None:
        super().__init__(pool, layout, keep_s, leaps)
        self.members = {member.buffer: member for member in members}
        # For each station, the last report in which two copies agreed, and the last in which they differed.
        self.comparisons = np.full((len(layout.stations), 2), NO_REPORT, dtype=np.int64)
        self._rings = np.array([member.buffer.ring for member in members], dtype=np.int64)
        self._sources = np.array([member.columns for member in members], dtype=np.int64)
        units = (channel.unit for channels in self.channels for channel in channels)
        self._steps = np.array([_STEP_V if unit == "V" else _STEP_A for unit in units], dtype=np.float64)
        self._withheld = -NO_REPORT  # the first report that waits for a better copy

    def disputed(self) -> NDArray[np.bool_]:
        """The stations whose copies have differed, and have not since agreed for the length of the ring."""
        agreed, differed = self.comparisons.T
        depth = self._pool.table["depth"][self.ring]
        return np.asarray((differed != NO_REPORT) & (agreed < differed + depth))

    def clock_locked(self, station: int, reports: Ints) -> bool:
        """Whether it claimed lock in every copy of these reports that has values."""
        for buffer, member in self.members.items():
            own = member.stations[station]
            if not buffer.clock_locked(own, reports):
                place = np.array([(buffer.ring, buffer.first_column(own))])
                if not buffer.clock_locked(own, self._pool.read(place, reports[0], reports[-1])[0]):
                    return False
        return True

    def last_stat(self, station: int) -> int | None:
        member = max(self.members.values(), key=lambda each: each.buffer.arrival)
        return member.buffer.last_stat(member.stations[station])

    def backlog_until(self, stall_s: float) -> float:
        return max(buffer.backlog_until(stall_s) for buffer in self.members)

    def take(
        self,
        buffer: StreamBuffer,
        block: Block,
        now: float,
        wait_s: float,
        on_clock_reset: Callable[[StreamBuffer], None],
    ) -> None:
        """Merge the reports that a member has just stored."""
        table, member, rate_hz = self._pool.table, self.members[buffer], self.layout.rate_hz
        own, merged = table[buffer.ring], table[self.ring]
        rings = self._believable(now, wait_s)
        newest = int(own["newest"])
        if buffer.ring not in rings or newest == NO_REPORT:
            return
        behind_s = (int(merged["newest"]) - newest) / rate_hz
        member.went_back &= behind_s > _OVERTAKEN_S
        astray = member.went_back or behind_s > _LONGEST_LAG_S or _is_ahead(merged, own, wait_s)
        if astray and behind_s > _OVERTAKEN_S and self._clock(now, wait_s) == buffer.ring:
            on_clock_reset(self)
            self.clear()
            self.comparisons[:], self._withheld = NO_REPORT, -NO_REPORT
            for each in self.members.values():
                each.taken, each.went_back = NO_REPORT, False
        first = min(buffer.report_at(float(block.time_s.min())), member.taken + 1, self._withheld)
        member.taken = newest
        self._merge(rings, max(first, newest - int(own["depth"]) + 1), newest, now, wait_s)

    def catch_up(self, now: float, wait_s: float) -> None:
        """Merge all that the members hold, with no wait for more: at the start, and when the data end."""
        table, rings = self._pool.table, self._believable(now, wait_s)
        if (clock := self._clock(now, wait_s)) is not None:
            last = int(table["newest"][clock] + wait_s * self.layout.rate_hz)
            self._merge(rings, last - int(table["depth"][clock]) + 1, last, now, 0.0)

    def _merge(self, rings: Ints, first: int, last: int, now: float, wait_s: float) -> None:
        pool = self._pool
        withheld = merge(
            pool.table, pool.cells, self.ring, rings, self._sources, self._ends, self._steps,
            self.comparisons, first, last, float(now), float(wait_s),
        )  # fmt: skip
        self._withheld = withheld if withheld <= last else max(self._withheld, last + 1)
        if self.sampled and pool.table["newest"][self.ring] / self.layout.rate_hz >= self._next_phasor_s:
            self._make_phasors(now)

    def _clock(self, now: float, wait_s: float) -> int | None:
        """The member's ring to keep time by: not silent if any is not, and with the least delay."""
        table = self._pool.table
        started = ((table[index], index) for index in self._rings.tolist())
        scores = [
            (ring["arrival"] < now - wait_s and now - ring["arrival"], abs(ring["delay_s"]), index)
            for ring, index in started
            if ring["newest"] != NO_REPORT
        ]
        return int(min(scores)[2]) if scores else None

    def _believable(self, now: float, wait_s: float) -> Ints:
        """The members' rings, with -1 for one whose stamps run ahead of the time."""
        table, clock = self._pool.table, self._clock(now, wait_s)
        rings = self._rings.tolist()
        wrong = (clock is None or _is_ahead(table[index], table[clock], wait_s) for index in rings)
        return np.array([-1 if is_wrong else index for index, is_wrong in zip(rings, wrong, strict=True)])


def _is_ahead(ring: Any, clock: Any, wait_s: float) -> bool:
    """A ring that only seems ahead because the other has a backlog is not."""
    delay_s, clock_s = ring["delay_s"], clock["delay_s"]
    return bool(delay_s < clock_s - wait_s and abs(delay_s) > abs(clock_s))


@lean_kernel
def _row(ring: Any, cells: Ints, report: int) -> int:
    """Where a report's values start, or -1."""
    row = ring["start"] + report % ring["depth"] * ring["width"]
    return int(row + HEADER) if cells[row] == report and report != NO_REPORT else -1


@lean_kernel
def _worth(values: NDArray[np.complex64], row: int, columns: Ints, start: int, stop: int) -> int:
    known, live = 0, False
    for column in range(start, stop):
        value = values[row + columns[column]]
        size = abs(value.real) + abs(value.imag)
        if size < np.inf:
            known += 1
            live |= size > 0
    return _ZEROS + known if live else _ZEROS if known else _MISSING


@lean_kernel
def _differ(one: complex, other: complex, step: float) -> bool:
    """Never, if either is missing."""
    apart = one - other
    size2 = one.real * one.real + one.imag * one.imag
    return apart.real * apart.real + apart.imag * apart.imag > step * step + _TOLERANCE**2 * size2


@kernel
def merge(
    table: NDArray[Any],
    cells: Ints,
    index: int,
    rings: Ints,
    columns: Ints,
    station_ends: Ints,
    steps: Floats,
    comparisons: Ints,
    first: int,
    last: int,
    now: float,
    wait_s: float,
) -> int:
    """Write each station's best copy of these reports into ring `index`. Returns the first one withheld.

    A report is withheld, for `wait_s` at most, while a stream that has been giving more of a station has yet
    to deliver it. `columns` is [member, column], and `station_ends` one past each station's last column.
    """
    ring, values, times = table[index], cells.view(np.complex64), cells.view(np.float64)
    rows, latest = np.empty(len(rings), np.int64), np.empty(len(rings), np.int64)
    withheld = last + 1
    for report in range(max(first, ring["newest"] - ring["depth"] + 1), last + 1):
        arrived, delay_s = np.inf, 0.0
        for m in range(len(rings)):
            rows[m] = latest[m] = -1
            if rings[m] >= 0:
                source = table[rings[m]]
                rows[m] = _row(source, cells, report)
                if rows[m] >= 0 and times[rows[m] - 1] < arrived:
                    arrived = times[rows[m] - 1]
                    age_s = (source["newest"] - report) / ring["rate_hz"] + arrived - source["arrival"]
                    delay_s = source["delay_s"] + age_s
                if source["newest"] < report and now - source["arrival"] < wait_s:
                    latest[m] = _row(source, cells, source["newest"])
        if not arrived < np.inf:
            continue
        row = ring["start"] + report % ring["depth"] * ring["width"]
        is_new, may_improve, start = cells[row] != report, False, 0
        for station in range(len(station_ends)):
            stop, best, most = station_ends[station], -1, -1
            for m in range(len(rings)):
                worth = _worth(values, rows[m], columns[m], start, stop) if rows[m] >= 0 else -1
                if min(worth, most) > _ZEROS:
                    outcome = AGREED
                    for c in range(start, stop):
                        kept, other = values[rows[best] + columns[best, c]], values[rows[m] + columns[m, c]]
                        outcome = DIFFERED if _differ(kept, other, steps[c]) else outcome
                    comparisons[station, outcome] = max(comparisons[station, outcome], report)
                if worth > most:
                    best, most = m, worth
            for c in range(start, stop):
                values[row + HEADER + c] = values[rows[best] + columns[best, c]]
            if is_new and most < _ZEROS + stop - start:
                for m in range(len(rings)):
                    may_improve |= (
                        latest[m] >= 0 and _worth(values, latest[m], columns[m], start, stop) > most
                    )
            start = stop
        if may_improve and now - arrived < wait_s:
            cells[row], withheld = NO_REPORT, min(withheld, report)
        elif is_new:
            cells[row], times[row + 1] = report, now
            ring["frames"] += 1
            if ring["oldest"] == NO_REPORT or report < ring["oldest"]:
                ring["oldest"] = report
            if report > ring["newest"]:
                ring["newest"], ring["arrival"], ring["delay_s"] = report, now, delay_s
    return withheld
