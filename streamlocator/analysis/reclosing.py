"""Trips and recloses as the currents show them, and telling a new fault from the end of the last."""

from dataclasses import dataclass

import numpy as np

from streamlocator.analysis.analyse import FaultAnalysis
from streamlocator.analysis.prefault import PrefaultState
from streamlocator.analysis.snapshot import LONGEST_S, Snapshot, reclose_wait_s
from streamlocator.arrays import Bools
from streamlocator.grid.switching import open_poles
from streamlocator.measurements import Window
from streamlocator.signal_processing.steady_state import as_phasors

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


def is_same_fault(snapshot: Snapshot, new: FaultAnalysis, last: FaultAnalysis) -> bool:
    """Whether a disturbance is the last fault seen again, or only its clearing."""
    since_s = new.event.time_s - last.event.time_s
    if abs(since_s) < _SAME_INCEPTION_S:
        return True
    if last.event.duration_ms is not None or since_s > LONGEST_S + reclose_wait_s(snapshot.line):
        return False
    # A clearing starts from fault current, and adds none.
    traces = (snapshot.window.traces[snapshot.line.terminals[index].name] for index in new.prefault.ends)
    frames = (as_phasors(trace, snapshot.line.frequency_hz, 2) for trace in traces)
    later = (trace.between(snapshot.trigger_s - 1e-6, np.inf) for trace in frames)
    peak_a = max(float(np.abs(trace.current).max(initial=0.0)) for trace in later)
    start_a, load_a = new.prefault.current_a.max(), last.prefault.current_a.max()
    return bool(start_a > _CURRENT_RISE * load_a and peak_a < _CURRENT_RISE * start_a)
