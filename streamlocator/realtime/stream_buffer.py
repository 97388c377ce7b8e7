"""One stream's buffer: leap seconds, clock jumps, a new configuration, and samples to phasors."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamlocator.arrays import Ints
from streamlocator.measurements import Block, Layout
from streamlocator.realtime.ring_buffer import HEADER, NO_REPORT, RingPool, store
from streamlocator.signal_processing.phasor_estimation import dft_phasors
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES
from streamlocator.status import AlignmentState

FEWEST_SAMPLES_PER_CYCLE = 8  # at this rate and above, a stream's analogs are taken to be waveforms
PHASORS_PER_CYCLE = 2  # made from samples, for the trigger
MOST_RING_BYTES = 256 << 20
_FRAMES_TO_BELIEVE_A_JUMP = 3  # one or two stray stamps are dropped
_LEAP_PENDING, _LEAP_FLAGS = 0x10, 0x30  # time quality: a leap second is pending; that, or it has occurred
_ONE_LEAP_S = 86400.0  # leap seconds are months apart, so streams that show one within this show the same
_COUNTERS = ("frames", "late", "repeated", "reordered", "invalid")


@dataclass
class LeapSeconds:
    """Inserted leap seconds. Rings count them, so that their time never repeats."""

    count: int = 0
    last_s: float = -np.inf  # the Unix time that followed the last one
    noted_at: float = -np.inf  # when a stream first showed it


def ring_bytes(layout: Layout, keep_s: float) -> int:
    sampled = _is_sampled(layout)
    columns = sum(len(s.analogs if sampled else s.phasors) for s in layout.stations)
    return int(8 * (HEADER + columns) * keep_s * layout.rate_hz)


def _is_sampled(layout: Layout) -> bool:
    nominal_hz = min((station.nominal_hz for station in layout.stations), default=50.0)
    return layout.rate_hz >= FEWEST_SAMPLES_PER_CYCLE * nominal_hz and any(s.analogs for s in layout.stations)


class StreamBuffer:
    """A stream with one layout. Its ring holds the phasors, or for a point-on-wave stream the analogs."""

    def __init__(self, pool: RingPool, layout: Layout, keep_s: float, leaps: LeapSeconds) -> None:
        self.layout, self.sampled = layout, _is_sampled(layout)
        self._pool, self._leaps = pool, leaps
        self.channels = [s.analogs if self.sampled else s.phasors for s in layout.stations]
        self._ends = np.cumsum([len(channels) for channels in self.channels], dtype=np.int64)
        self._columns = np.arange(self._ends[-1] if len(self._ends) else 0)
        self.ring = self.phasor_ring = self._add_ring(layout.rate_hz, keep_s)
        self._unlocked = np.zeros((pool.table["depth"][self.ring], len(layout.stations)), dtype=np.bool_)
        if self.sampled:
            self._nominal_hz = layout.stations[0].nominal_hz
            self.phasor_ring = self._add_ring(PHASORS_PER_CYCLE * self._nominal_hz, keep_s)
        self.last_block: Block | None = None  # the source's memory: the latest STAT and digital words
        self.may_have_backlog = True  # unless its connection is known to be gone, or to keep none
        self._leaps_seen, self._next_phasor_s = 0, -np.inf
        self._out_of_sequence: list[Block] = []
        self._out_of_time = self._clock_jumps = 0

    def _add_ring(self, rate_hz: float, keep_s: float) -> int:
        return self._pool.add(len(self._columns), int(keep_s * rate_hz) + 4, rate_hz)

    def first_column(self, station: int) -> int:
        return int(self._ends[station - 1]) if station else 0

    def clock_locked(self, station: int, reports: Ints) -> bool:
        """Whether a station's clock claimed lock in every one of these reports."""
        return not self._unlocked[reports % len(self._unlocked), station].any()

    def last_stat(self, station: int) -> int | None:
        return None if self.last_block is None else int(self.last_block.stat[-1, station])

    @property
    def arrival(self) -> float:
        """When its newest report came."""
        return float(self._pool.table["arrival"][self.ring])

    def report_at(self, time_s: float) -> int:
        return round((time_s + self._leaps_seen) * self.layout.rate_hz)

    def backlog_until(self, stall_s: float) -> float:
        """The time until which the frames that it owes may still come."""
        return self.arrival + stall_s if self.may_have_backlog else -np.inf

    def clear(self) -> None:
        self._next_phasor_s = -np.inf
        for ring in {self.ring, self.phasor_ring}:
            self._pool.clear(ring)

    def close(self) -> None:
        for ring in {self.ring, self.phasor_ring}:
            self._pool.remove(ring)

    def state(self) -> AlignmentState:
        ring = self._pool.table[self.ring]
        return AlignmentState(
            **{name: int(ring[name]) for name in _COUNTERS},
            out_of_time=self._out_of_time,
            clock_jumps=self._clock_jumps,
            delay_s=None if ring["newest"] == NO_REPORT else float(ring["delay_s"]),
        )

    def inherit(self, old: "StreamBuffer") -> None:
        """Keep the counts of the layout before, and the history of every channel that it also had."""
        table = self._pool.table
        for name in _COUNTERS:
            table[name][self.ring] = table[name][old.ring]
        self._out_of_time, self._clock_jumps = old._out_of_time, old._clock_jumps
        self._leaps_seen, self.may_have_backlog = old._leaps_seen, old.may_have_backlog
        if (old.layout.rate_hz, old.sampled) != (self.layout.rate_hz, self.sampled):
            return
        stations = {(station.name, station.idcode): i for i, station in enumerate(old.layout.stations)}
        for index, station in enumerate(self.layout.stations):
            if (before := stations.get((station.name, station.idcode))) is not None:
                self._unlocked[:, index] = old._unlocked[:, before]
        was = {key: column for column, key in enumerate(old._keys())}
        sources: Ints = np.array([was.get(key, -1) for key in self._keys()], dtype=np.int64)
        for new_ring, old_ring in {(self.ring, old.ring), (self.phasor_ring, old.phasor_ring)}:
            rows, old_rows = self._pool.rows(new_ring), self._pool.rows(old_ring)
            if len(rows) == len(old_rows):
                rows[:] = old_rows[:, np.concatenate([np.arange(HEADER), sources + HEADER])]
                rows.view(np.complex64)[:, HEADER:][:, sources < 0] = np.nan
                for name in ("oldest", "newest", "arrival", "delay_s"):
                    table[name][new_ring] = table[name][old_ring]

    def _keys(self) -> list[tuple[str, int, str]]:
        pairs = zip(self.layout.stations, self.channels, strict=True)
        return [(station.name, station.idcode, c.name) for station, channels in pairs for c in channels]

    def push(self, block: Block, now: float, on_clock_reset: Callable[["StreamBuffer"], None]) -> None:
        """Store a block. If the clock has gone back, call `on_clock_reset` and drop the history."""
        done, count = 0, len(block.time_s)
        while (stopped := self._store(block, done, now)) < count:
            if stopped > done:
                self._out_of_sequence.clear()
            frame = Block._make(array[stopped : stopped + 1].copy() for array in block)
            self._out_of_order(frame, now, on_clock_reset)
            done = stopped + 1
        if self._out_of_sequence and done < count:
            self._out_of_sequence.clear()
        self.last_block = block
        if self.sampled and block.time_s[-1] + self._leaps_seen >= self._next_phasor_s:
            self._make_phasors(now)

    def _store(self, block: Block, first: int, now: float) -> int:
        if self._leaps_seen != self._leaps.count and self._missed_leap(block):
            self._leaps_seen = self._leaps.count
        pool, values = self._pool, block.analogs.astype(np.complex64) if self.sampled else block.phasors
        shift_s = float(self._leaps_seen)
        return store(
            pool.table, self.ring, pool.cells, self._ends, self._unlocked,
            block.time_s, block.time_quality, block.stat, values, first, shift_s, now,
        )  # fmt: skip

    def _missed_leap(self, block: Block) -> bool:
        """Whether this stream was away during the leap second. One that announces it has yet to pass it."""
        after_s = block.time_s[0] - self._leaps.last_s
        return bool(
            0 <= after_s <= 2 or (after_s > 0 and block.time_quality[0] & _LEAP_FLAGS != _LEAP_PENDING)
        )

    def _out_of_order(
        self, frame: Block, now: float, on_clock_reset: Callable[["StreamBuffer"], None]
    ) -> None:
        """A frame is far from the others in time: a leap second, a clock that has jumped, or a stray."""
        time_s, rate_hz = float(frame.time_s[0]), self.layout.rate_hz
        step_s = time_s + self._leaps_seen - self._pool.table["newest"][self.ring] / rate_hz
        if frame.time_quality[0] & _LEAP_FLAGS and -1 < step_s < -0.5 and self._passes_leap(time_s, now):
            self._store(frame, 0, now)
            return
        if self._out_of_sequence and not 0 < time_s - self._out_of_sequence[-1].time_s[0] < 4 / rate_hz:
            self._out_of_sequence.clear()
        self._out_of_sequence.append(frame)
        if len(self._out_of_sequence) < _FRAMES_TO_BELIEVE_A_JUMP:
            self._out_of_time += 1
            return
        self._clock_jumps += 1
        if step_s <= 0:
            on_clock_reset(self)
            self.clear()
        self._pool.table["arrival"][self.ring] = -np.inf  # any step forward is now believed
        for held in self._out_of_sequence:
            self._store(held, 0, now)
        self._out_of_sequence.clear()

    def _passes_leap(self, time_s: float, now: float) -> bool:
        """Count the leap second that repeats this second, unless this stream has passed it already."""
        leaps, next_s = self._leaps, np.floor(time_s) + 1
        if abs(now - leaps.noted_at) > _ONE_LEAP_S and abs(time_s - leaps.last_s) > 2:
            leaps.count, leaps.last_s, leaps.noted_at = leaps.count + 1, next_s, now
        elif abs(next_s - leaps.noted_at) < abs(leaps.last_s - leaps.noted_at):
            leaps.last_s = next_s  # the stream that first showed it has a wrong clock
        passing, self._leaps_seen = self._leaps_seen != leaps.count, leaps.count
        return passing

    def _make_phasors(self, now: float) -> None:
        """Turn the newest samples into phasors, for every instant whose window they complete."""
        pool, rate_hz = self._pool, PHASORS_PER_CYCLE * self._nominal_hz
        newest, sample_hz = int(pool.table["newest"][self.ring]), self.layout.rate_hz
        reach_s = FROM_SAMPLES.span / 2 / self._nominal_hz + 2 / sample_hz
        last = int((newest / sample_hz - reach_s) * rate_hz)
        due = np.arange(
            max(int(pool.table["newest"][self.phasor_ring]) + 1, last - int(2 * rate_hz)), last + 1
        )
        self._next_phasor_s = (last + 1) / rate_hz + reach_s
        if not len(due):
            return
        origin = int(due[0] / rate_hz)
        instants_s, first = (due - origin * rate_hz) / rate_hz, int((due[0] / rate_hz - reach_s) * sample_hz)
        phasors = np.empty((len(due), len(self._columns)), dtype=np.complex64)
        for start, stop in pairwise([0, *self._ends.tolist()]):  # one station's gap is not another's
            places = np.column_stack([np.full(stop - start, self.ring), self._columns[start:stop]])
            reports, samples = pool.read(places, first, newest)
            time_s = (reports - origin * sample_hz) / sample_hz
            phasors[:, start:stop] = dft_phasors(time_s, samples.real, instants_s, self._nominal_hz)
            known = np.isfinite(samples)
            for column in np.flatnonzero(~known.all(axis=0)):  # nor is one channel's
                rows = known[:, column]
                own = dft_phasors(
                    time_s[rows], samples.real[rows, column, None], instants_s, self._nominal_hz
                )
                phasors[:, start + column] = own[:, 0]
        pool.table["arrival"][self.phasor_ring] = -np.inf
        store(
            pool.table, self.phasor_ring, pool.cells, self._ends[:0], self._unlocked,
            due / rate_hz, np.zeros(len(due), np.uint8), np.zeros((len(due), 0), np.uint16),
            phasors, 0, 0.0, now,
        )  # fmt: skip
        pool.table["delay_s"][self.phasor_ring] = pool.table["delay_s"][self.ring]
