"""Trips and recloses as the currents show them, and telling a new fault from the end of the last."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from streamlocator.analysis.analyse import FaultAnalysis
from streamlocator.analysis.prefault import PrefaultState
from streamlocator.analysis.snapshot import LONGEST_S, Snapshot, reclose_wait_s
from streamlocator.analysis.synchronise import synchronise_and_calibrate
from streamlocator.arrays import Bools, Complexes, Floats
from streamlocator.events import Event
from streamlocator.grid.sequence import POSITIVE_PART
from streamlocator.grid.switching import LIVE_PU, open_poles, opening_poles
from streamlocator.measurements import CURRENTS, Trace, Window
from streamlocator.signal_processing.steady_state import as_phasors

LONGEST_DEAD_TIME_S = 60.0  # of delayed automatic reclosing; a later closing is an operator's decision
RECLAIM_S = 10.0  # a short reclaim time: after it, a closed breaker's relay takes a fault for a new one
FREE_CLOCK_HOLDS_S = 2.5  # a crystal that is 20 ppm out drifts by 50 µs, or about 1°, in this time
_MOST_CLOCK_ERROR_S = 1.25  # a clock that labels its pulse with the wrong second, and a slow trigger
_STANDING_SHARE = 0.25  # of a fault's largest unbalance current; load is more nearly balanced once it clears
_LEAST_UNBALANCE_A = 10.0  # a quarter of the least pickup: a smaller change may be noise
_SAME_INCEPTION_S = 0.06  # a stream that stalled may show one fault twice; no breaker recloses so soon
_CURRENT_RISE = 1.5  # times; load, and the first frames of a fault, change by less


@dataclass(frozen=True)
class IncidentCurrents:
    """The largest load and fault current of an incident so far, against which a pole is judged open."""

    load_a: float
    fault_a: float

    @classmethod
    def of(
        cls, window: Window, prefault: PrefaultState, so_far: "IncidentCurrents | None"
    ) -> "IncidentCurrents":
        so_far = so_far or cls(0.0, 0.0)
        peak_a = max(float(np.abs(trace.current).max()) for trace in window.traces.values())
        return cls(max(float(prefault.current_a.max()), so_far.load_a), max(peak_a, so_far.fault_a))

    def open_at_end(self, window: Window, frequency_hz: float) -> Bools:
        """The poles that are open at every terminal in a window's last frame."""
        latest = [as_phasors(trace, frequency_hz, 1).current[-1:] for trace in window.traces.values()]
        return open_poles(np.abs(np.concatenate(latest)).max(axis=0, initial=0.0), self.load_a, self.fault_a)


@dataclass(frozen=True, eq=False)
class FaultRecord:
    """A fault's snapshot and analysis, and what they show of the line when the snapshot ends."""

    snapshot: Snapshot
    analysis: FaultAnalysis

    @cached_property
    def _frames(self) -> Mapping[int, Trace]:
        return _frames(self.snapshot, self.analysis.prefault)

    @cached_property
    def _standing_a(self) -> Mapping[int, float]:
        """For each terminal that the fault unbalanced, the unbalance current above which it still stands."""
        limits_a = {}
        for index, end in self.analysis.prefault.ends.items():
            if index in self._frames:
                before_a = float(_unbalance_a(end.channels[CURRENTS]))
                rise_a = float(_unbalance_a(self._frames[index].current).max()) - before_a
                limits_a[index] = before_a + max(_STANDING_SHARE * rise_a, _LEAST_UNBALANCE_A)
        return limits_a

    @cached_property
    def clocks_run_free(self) -> bool:
        """Whether any clock said that it was unlocked, or was found to be out."""
        prefault = self.analysis.prefault
        locked = all(end.frames.clock_locked for end in prefault.ends.values())
        return not locked or bool(synchronise_and_calibrate(prefault, None).clock_errors_s.any())

    @property
    def peak_a(self) -> float:
        return max((float(np.abs(trace.current).max()) for trace in self._frames.values()), default=0.0)

    def stands_in(self, currents: Mapping[int, Complexes]) -> bool:
        """Whether any terminal's currents still have the fault's unbalance."""
        limits_a = self._standing_a
        return any(_unbalance_a(currents[index]) > limits_a[index] for index in limits_a.keys() & currents)

    @property
    def outlasts_snapshot(self) -> bool:
        """Whether the fault was not seen to clear."""
        latest = {index: trace.current[-1] for index, trace in self._frames.items()}
        return self.analysis.event.duration_ms is None or self.stands_in(latest)

    def open_before(self, later: Snapshot, currents: IncidentCurrents) -> str:
        """The phases that were open at every terminal at some time before a later snapshot's trigger.

        A pole that carries little current is closed if the voltage that it lost in this fault has come back.
        """
        live_volts = LIVE_PU * later.line.phase_volts
        frames = _frames(later, self.analysis.prefault, later.trigger_s)
        were_open = np.full(3, bool(frames))
        for index, trace in frames.items():
            is_open = open_poles(np.abs(trace.current), currents.load_a, currents.fault_a)
            earlier = self._frames.get(index)
            if trace.voltage is not None and earlier is not None and earlier.voltage is not None:
                is_open &= (np.abs(earlier.voltage[-1]) > live_volts) | (np.abs(trace.voltage) <= live_volts)
            were_open &= is_open.any(axis=0)
        return self.analysis.named(were_open)


def _frames(snapshot: Snapshot, prefault: PrefaultState, until_s: float = np.inf) -> dict[int, Trace]:
    """Each terminal's phasors by its index, read as `prefault` shows it to be wired."""
    traces, line = prefault.correct_wiring(snapshot.window).traces, snapshot.line
    frames = {
        index: as_phasors(traces[terminal.name], line.frequency_hz, 1).between(-np.inf, until_s)
        for index, terminal in enumerate(line.terminals)
        if terminal.name in traces
    }
    return {index: trace for index, trace in frames.items() if len(trace.time_s)}


def _unbalance_a(current: Complexes) -> Floats:
    """The largest phase's current that is not positive sequence."""
    return np.asarray(np.abs(current - current @ POSITIVE_PART.T).max(axis=-1))


def from_closing_end(snapshot: Snapshot) -> Snapshot:
    """A reclose's snapshot with only the end that feeds it most, for when the clocks cannot be compared."""
    window = snapshot.window
    ends = {
        end.name: window.traces[end.name] for end in snapshot.line.terminals[:2] if end.name in window.traces
    }
    peaks_a = {name: np.abs(trace.current).max() for name, trace in ends.items() if trace.voltage is not None}
    if len(window.traces) < 2 or not peaks_a:
        return snapshot
    name = max(peaks_a, key=lambda name: peaks_a[name])
    warning = f'The clocks may have drifted apart in the dead time, so only "{name}" is used; check them.'
    return replace(
        snapshot, window=replace(window, traces={name: ends[name]}, warnings=(*window.warnings, warning))
    )


def with_failed_recloses(events: Sequence[Event]) -> list[Event]:
    """One line's final events, with `reclose` also where it failed too late for the final revision."""
    failed = {
        first.id
        for first, second in pairwise(events)
        if second.onset == "reclose" and second.incident == first.incident
    }
    return [replace(event, reclose="failed") if event.id in failed else event for event in events]


def is_same_fault(snapshot: Snapshot, new: FaultAnalysis, last: FaultRecord, *, tripped: bool) -> bool:
    """Whether a disturbance is the last fault seen again, its growth, or only its clearing."""
    old = last.analysis
    since_s = new.event.time_s - old.event.time_s
    if abs(since_s) < _SAME_INCEPTION_S or _is_on_another_clock(new, old, tripped=tripped):
        return True
    if not 0 < since_s <= LONGEST_S + min(reclose_wait_s(snapshot.line), RECLAIM_S):
        return False
    return (not tripped and _has_grown(new, last)) or _is_clearing(snapshot, new, old)


def _is_on_another_clock(new: FaultAnalysis, old: FaultAnalysis, *, tripped: bool) -> bool:
    """Terminals whose clocks disagree each show a fault alone, at their own time."""
    reclosed = tripped and new.prefault.dead and not old.prefault.dead
    return (
        abs(new.event.time_s - old.event.time_s) <= _MOST_CLOCK_ERROR_S
        and set(new.event.terminals).isdisjoint(old.event.terminals)
        and _types_agree(new.event, old.event)
        and not reclosed
    )


def _has_grown(new: FaultAnalysis, last: FaultRecord) -> bool:
    """A fault that grows may trigger again, with its own current in the pre-fault state."""
    old = last.analysis
    current_a, load_a = new.prefault.current_a, old.prefault.current_a
    # A small fault may oppose the load, so a mere fall means a trip only where the current had risen.
    falling = opening_poles(current_a, load_a) & (last.peak_a > _CURRENT_RISE * load_a.max())
    if (falling | open_poles(current_a, float(load_a.max()))).any():
        return False  # an open pole unbalances the currents too
    currents = {index: end.channels[CURRENTS] for index, end in new.prefault.ends.items()}
    return _types_agree(new.event, old.event) and last.stands_in(currents)


def _is_clearing(snapshot: Snapshot, new: FaultAnalysis, old: FaultAnalysis) -> bool:
    """A clearing starts from fault current, and adds none."""
    if old.event.duration_ms is not None:
        return False
    traces = (snapshot.window.traces[snapshot.line.terminals[index].name] for index in new.prefault.ends)
    frames = (as_phasors(trace, snapshot.line.frequency_hz, 2) for trace in traces)
    later = (trace.between(snapshot.trigger_s - 1e-6, np.inf) for trace in frames)
    peak_a = max(float(np.abs(trace.current).max(initial=0.0)) for trace in later)
    start_a, load_a = new.prefault.current_a.max(), old.prefault.current_a.max()
    return bool(start_a > _CURRENT_RISE * load_a and peak_a < _CURRENT_RISE * start_a)


def _types_agree(one: Event, other: Event) -> bool:
    """Whether one's faulted phases are among the other's. An unknown type agrees with any."""
    phases, others = (set(event.fault_type or "") - {"G"} for event in (one, other))
    return phases <= others or others <= phases
