"""A stretch's timeline: when it runs, when it is disturbed, and what each disturbance looks like."""

from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Bools, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.switching import closed_pole_a, open_poles
from streamlocator.grid.terminal_settings import phase_matrix
from streamlocator.sources.records.stretches import Stretch

SHORTEST_DEAD_TIME_S = 0.25  # an arc's path needs about this long to deionise before a reclose
_LEAST_CHANGE = 0.05  # of the peak, from one cycle to the next; 0.4 Hz off nominal gives as much
_STRONG, _NOTICEABLE = 0.3, 0.1  # of a stretch's largest change: an onset, and any part of a disturbance
_FAULTED_SHARE = 0.5  # of the largest phase's change; the phases of one fault differ by less
_PHASE_SELECTION_CYCLES = 1.5  # after an onset: no breaker opens sooner


class ClockError(NamedTuple):
    """How far a recorder's clock is ahead of the others', beyond the terminal's setting."""

    zone_s: int = 0  # whole half hours
    drift_s: float = 0.0  # the rest, where it is gross
    date_s: int = 0  # whole days, from a day and a month that are exchanged

    @property
    def total_s(self) -> float:
        return self.date_s + self.zone_s + self.drift_s


class Timeline:
    """Times are Unix time, less the terminal's `clock_offset_ms` and any `error` that has been found."""

    def __init__(self, line: Line, stretch: Stretch) -> None:
        self.stretch, self.name, self.error = stretch, stretch.terminal.name, ClockError()
        # For phasors that come less often than once a cycle, a frame takes the place of a cycle.
        self._line, self._cycle_s = line, 1 / min(line.frequency_hz, stretch.trace.rate_hz)
        time_s = stretch.trace.time_s
        change = np.zeros(len(time_s))
        for values in (stretch.trace.current, stretch.trace.voltage):
            if values is not None and values.any():
                earlier = np.column_stack([np.interp(time_s - self._cycle_s, time_s, v) for v in values.T])
                change = np.maximum(change, np.abs(values - earlier).max(axis=1) / np.abs(values).max())
        change[time_s < time_s[0] + self._cycle_s] = 0
        strong_s = time_s[change > max(_STRONG * change.max(), _LEAST_CHANGE)]
        self._onsets_s = strong_s[np.diff(strong_s, prepend=-np.inf) > SHORTEST_DEAD_TIME_S]
        self._disturbed_s = time_s[change > max(_NOTICEABLE * change.max(), _LEAST_CHANGE / 2)]

    @property
    def origin_s(self) -> float:
        return self.stretch.origin_s - self.stretch.terminal.clock_offset_ms / 1e3 - self.error.total_s

    @property
    def start_s(self) -> float:
        return self.origin_s + float(self.stretch.trace.time_s[0])

    @property
    def end_s(self) -> float:
        return self.origin_s + float(self.stretch.trace.time_s[-1])

    @property
    def onsets_s(self) -> list[float]:
        """The start of each disturbance."""
        return [self.origin_s + float(onset_s) for onset_s in self._onsets_s]

    @property
    def moment_s(self) -> float:
        """The instant that a partner must cover."""
        return self.onsets_s[0] if len(self._onsets_s) else (self.start_s + self.end_s) / 2

    def covers(self, time_s: float) -> bool:
        return self.start_s <= time_s <= self.end_s

    def shared_s(self, other: "Timeline", ahead_s: float = 0.0) -> float:
        """How long both run, if the other's clock is this far ahead. It is negative where they are apart."""
        return min(self.end_s, other.end_s - ahead_s) - max(self.start_s, other.start_s - ahead_s)

    def shared_onsets(self, other: "Timeline", ahead_s: float) -> int:
        """How many of one's disturbances begin while the other is disturbed."""
        if self.shared_s(other, ahead_s) < 0:
            return 0
        own = sum(other._disturbed_at(onset_s + ahead_s) for onset_s in self.onsets_s)
        return max(own, sum(self._disturbed_at(onset_s - ahead_s) for onset_s in other.onsets_s))

    def resembles(self, onset_s: float, other: "Timeline", other_onset_s: float) -> bool:
        """Whether two disturbances share a faulted phase, and began with the same poles open.

        The poles tell a fault from the reclose onto it.
        """
        if not (self._faulted(onset_s) & other._faulted(other_onset_s)).any():
            return False
        loads_a = self._load_a(onset_s), other._load_a(other_onset_s)
        most_a, least_a = np.maximum(*loads_a), np.minimum(*loads_a)
        loaded = most_a > closed_pole_a(self._line) + self._line.charging_a
        return not (loaded & open_poles(least_a, float(most_a.max()))).any()

    def _disturbed_at(self, time_s: float) -> bool:
        return bool((np.abs(self._disturbed_s - (time_s - self.origin_s)) <= self._cycle_s).any())

    def _rms_a(self, time_s: float, first_cycles: float, last_cycles: float) -> Floats:
        """Each phase's rms current between two counts of cycles after a time."""
        trace, at_s = self.stretch.trace, time_s - self.origin_s
        current = trace.between(
            at_s + first_cycles * self._cycle_s, at_s + last_cycles * self._cycle_s
        ).current
        current = current @ phase_matrix(self.stretch.terminal, "current")
        return np.asarray(np.sqrt((np.abs(current) ** 2).sum(axis=0) / max(len(current), 1)))

    def _load_a(self, onset_s: float) -> Floats:
        """Over a cycle that ends well before an onset, which may be found up to half a cycle late."""
        return self._rms_a(onset_s, -1.5, -0.5)

    def _faulted(self, onset_s: float) -> Bools:
        """The phases whose current changed most. An end that stays open rules none out."""
        change_a = np.abs(self._rms_a(onset_s, 0, _PHASE_SELECTION_CYCLES) - self._load_a(onset_s))
        if change_a.max() < closed_pole_a(self._line):
            return np.ones(3, dtype=np.bool_)
        return np.asarray(change_a >= _FAULTED_SHARE * change_a.max())
