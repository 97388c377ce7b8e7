"""Through faults that every terminal saw begin, before one terminal's data stopped."""

import numpy as np

from streamlocator.analysis.detection.pickup import differential_pickup_a
from streamlocator.analysis.prefault import prefault_state
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Floats
from streamlocator.measurements import Trace
from streamlocator.signal_processing.steady_state import as_phasors

_STEADY_S = 0.2  # at the start of a snapshot, well before a fault that triggered late
_SAME_DISTURBANCE = 0.15  # of the current: an M-class filter shows this much a cycle before the inception
_SLOPE = 0.25  # of the through current: as for unlike filters, since these frames are not deconvolved
_GAP_CYCLES = 2.5  # between reports: a fast breaker clears a fault in little more
_GAP_SPACINGS = 1.5  # of the usual time between reports, so that at least one was lost


def is_through_fault(snapshot: Snapshot, *, at_remote_bus: bool) -> bool:
    """Whether what one end takes for a fault had been seen to pass through every terminal.

    Far more current than they all saw may be a new fault, unless it seems to be `at_remote_bus`.
    """
    share = _through_share(snapshot)
    return share > _SAME_DISTURBANCE or (at_remote_bus and share > 0)


def _through_share(snapshot: Snapshot) -> float:
    """The through current that all terminals showed, over the largest superimposed current of the snapshot.

    It is 0 if they showed differential current too, or nothing above pickup.
    """
    line, window = snapshot.line, snapshot.window
    if len(window.traces) < len(line.terminals):
        return 0.0
    first_s = max(float(trace.time_s[0]) for trace in window.traces.values())
    if first_s > snapshot.trigger_s:
        return 0.0
    state = prefault_state(line, window, first_s + _STEADY_S, facts=snapshot.facts)
    if state is None or len(state.ends) < len(line.terminals):
        return 0.0
    traces = state.correct_wiring(window).traces
    ends = [as_phasors(traces[terminal.name], line.frequency_hz, 2) for terminal in line.terminals]
    time_s = min((_until_gap_s(snapshot, end) for end in ends), key=lambda each: each[-1])
    common, peak_a = [], 0.0
    for end, prefault in zip(ends, state.ends.values(), strict=True):
        rotation = np.exp(-2j * np.pi * (state.frequency_hz - line.frequency_hz) * end.time_s)
        superimposed = end.current * rotation[:, None] - prefault.phasors.current
        common.append([np.interp(time_s, end.time_s, phase) for phase in superimposed.T])
        peak_a = max(peak_a, float(np.abs(superimposed).max()))
    through_a, differential_a = np.abs(common).max(), np.abs(np.sum(common, axis=0)).max()
    pickup_a = differential_pickup_a(line, max(end.filters[0].span for end in state.ends.values()))
    restrained = differential_a < _SLOPE * through_a and through_a > pickup_a
    return float(through_a / peak_a) if restrained else 0.0


def _until_gap_s(snapshot: Snapshot, end: Trace) -> Floats:
    """A terminal's instants, up to any gap in the disturbance.

    After one it may show only the line's own trip, and the loss of the load is a through current too.
    """
    longest_s = max(_GAP_CYCLES / snapshot.line.frequency_hz, _GAP_SPACINGS / end.rate_hz)
    gaps = np.flatnonzero((np.diff(end.time_s) > longest_s) & (end.time_s[1:] > snapshot.trigger_s))
    return end.time_s[: gaps[0] + 1] if len(gaps) else end.time_s
