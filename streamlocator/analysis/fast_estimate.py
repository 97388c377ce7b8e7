"""The fast estimate: a first answer from the first frame that lies wholly after the inception.

It handles P-class PMUs, line-side VTs and sound clocks on a plain line, and answers only when the fault is
clear. Everything else takes the full analysis, which costs a few milliseconds more.
"""

from dataclasses import replace
from math import pi

import numpy as np

from streamlocator.analysis import event_builder
from streamlocator.analysis.context import PrefaultContext
from streamlocator.analysis.detection.fault_type import classify_frames
from streamlocator.analysis.detection.pickup import differential_pickup_a
from streamlocator.analysis.selection import MethodResults
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.two_ended.bukvisova import one_frame
from streamlocator.estimators.two_ended.fault_point import resistive_gap_km
from streamlocator.estimators.types import Z95
from streamlocator.events import Event
from streamlocator.grid.propagation import FAULT_CURRENT, middle_matrices, phasor_segments
from streamlocator.signal_processing.error_effects import SQRT3
from streamlocator.signal_processing.pmu_filters import P_CLASS
from streamlocator.signal_processing.steady_state import channels

FAST_METHOD = "two-terminal-ls"
_WIDEST_INTERVAL = 0.15  # of the line's length; past it the full analysis is worth its few milliseconds
_PICKUP_MARGIN = 2.0  # times pickup, so that the full analysis cannot come to restrain
_LEAST_SLOPE = 0.7  # differential over summed superimposed current: near 1 inside, and near 0 outside
_MOST_GAP = 0.03  # of the line, beyond the interval, between the answer and a check on it; chosen
_UNPROVEN = 0.01  # of the line, added either side until a fault has proven the filters and the VTs' side
_LEAST_RESPONSE = 0.02  # of the fault current or of the voltage; with less, an end may have seen nothing


def fast_estimate(snapshot: Snapshot, context: PrefaultContext) -> Event | None:
    """A located event, or None to leave the snapshot to the full analysis."""
    line, prefault = context.line, context.prefault
    delta_omega = 2 * pi * (prefault.frequency_hz - line.frequency_hz)
    frames = _frames(snapshot, delta_omega) if _is_plain(context) else None
    if frames is None:
        return None
    time_s, values = frames
    superimposed = values - np.concatenate([end.channels for end in prefault.ends.values()])
    to_differential = middle_matrices(line)[0, FAULT_CURRENT] @ context.calibration.current_correction
    differential = superimposed @ to_differential.T
    differential_a = np.abs(differential).max(axis=1)
    fault_a = float(differential_a[-1])
    delta_v, delta_a = np.abs(superimposed[-1]).reshape(2, 2, 3).max(axis=2).T  # for each end
    responded = (delta_v > _LEAST_RESPONSE * line.phase_volts) | (delta_a > _LEAST_RESPONSE * fault_a)
    least_a = max(_PICKUP_MARGIN * differential_pickup_a(line, P_CLASS.span), _LEAST_SLOPE * delta_a.sum())
    if not responded.all() or fault_a < least_a:
        return None
    noise = np.concatenate([end.noise for end in prefault.ends.values()])
    errors = noise + line.instrument_error_percent / 100 / SQRT3 * np.abs(superimposed[-1])
    state = context.calibration.correction @ values[-1]
    estimate = one_frame(line, phasor_segments(line)[0], state, errors, delta_omega)
    half_width_km = Z95 * estimate.sigma_km
    classification = classify_frames(line, differential[-1:])
    gap_km = resistive_gap_km(line, state, estimate.distance_km, classification.fault_type or "ABC")
    if gap_km > half_width_km + _MOST_GAP * line.length_km:
        return None
    if not all(facts.pmu_class == "P" and facts.vt == "line" for facts in prefault.facts):
        half_width_km += gap_km + _UNPROVEN * line.length_km
    elif gap_km > half_width_km:  # if one end's CTs have saturated, the other end's view is the right one
        half_width_km += gap_km
    estimate = replace(estimate, sigma_km=half_width_km / Z95)
    # At an end it may be an external fault with a saturated CT, which the full analysis can tell.
    inside = half_width_km < estimate.distance_km < line.length_km - half_width_km
    if not inside or 2 * half_width_km > _WIDEST_INTERVAL * line.length_km:
        return None
    # A symmetrical window shows half of a step when it is centred on it.
    inception_s = float(np.interp(0.5, np.maximum.accumulate(differential_a) / fault_a, time_s))
    event = event_builder.unlocated(context, snapshot.window, inception_s, classification)
    results = MethodResults({FAST_METHOD: replace(estimate, current_ka=fault_a / 1e3)})
    return event_builder.with_location(event, context, results, None)


def _is_plain(context: PrefaultContext) -> bool:
    """Whether there are two P-class ends on a single circuit, with nothing to correct or allow for."""
    line, prefault = context.line, context.prefault
    if not line.plain or not prefault.in_service:
        return False
    if context.clock_errors_s.any() or prefault.diagnosis.problems or prefault.positive_only:
        return False
    return all(
        end.filters == (P_CLASS,)
        and end.frames.clock_locked
        and not end.switching.bus_vt
        and not terminal.limiter_ohm
        for terminal, end in zip(line.terminals, prefault.ends.values(), strict=True)
    )


def _frames(snapshot: Snapshot, delta_omega: float) -> tuple[Floats, Complexes] | None:
    """Both ends' frames from just before the trigger, if they have the same ones and the last is settled."""
    local, remote = (snapshot.window.traces.get(terminal.name) for terminal in snapshot.line.terminals)
    if local is None or remote is None or local.sampled or local.current_clipped or remote.current_clipped:
        return None
    count = len(local.time_s) - max(int(np.searchsorted(local.time_s, snapshot.trigger_s - 1e-6)) - 1, 0)
    time_s = local.time_s[-count:]
    settled = (time_s[-1] - snapshot.trigger_s) * snapshot.line.frequency_hz > P_CLASS.span - 0.01
    if not settled or not np.array_equal(time_s, remote.time_s[-count:]):
        return None
    values = np.hstack([channels(trace, 6)[-count:] for trace in (local, remote)])
    return time_s, values * np.exp(-1j * delta_omega * time_s)[:, None]
