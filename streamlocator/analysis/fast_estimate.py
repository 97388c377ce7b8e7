"""A first answer from the first frame that lies wholly after the inception, where things are plain.

It handles a short declared filter, line-side VTs and sound clocks on an ordinary line, and answers only
when the fault is clear. Everything else takes the full path, which costs a few milliseconds more.
"""

from math import pi

import numpy as np

from streamlocator.analysis import selection as choose
from streamlocator.analysis.context import Footing
from streamlocator.analysis.detection import differential as classify
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.two_ended.bukvisova import one_frame
from streamlocator.estimators.types import Z95
from streamlocator.events import Event, iso_time
from streamlocator.grid.propagation import FAULT_CURRENT, middle_matrices, phasor_routes
from streamlocator.signal_processing.calibration import SQRT3
from streamlocator.signal_processing.pmu_filters import P_CLASS
from streamlocator.signal_processing.steady_state import channels

METHOD = "two-terminal-ls"
_WIDEST = 0.15  # of the line's length
_CLEAR = 0.7  # of the ends' changes in current, which add up in a fault on the line and cancel otherwise
_LEAST_SHARE = 0.02  # of the fault current, or of the voltage: less, and an end may have noticed nothing


def first_look(case: Snapshot, footing: Footing) -> Event | None:
    """A located event, or None to leave the case to the full path."""
    found = footing.baseline
    line, frames = found.line, _frames(case, footing) if footing.plain else None
    if frames is None:
        return None
    time_s, values = frames
    ends = [(end, found.settings(index)) for index, end in found.ends.items()]
    changes = values - np.concatenate([end.prefault @ settings for end, settings in ends])
    noise = np.concatenate([end.noise @ np.abs(settings) for end, settings in ends])
    leaving = changes @ (middle_matrices(line)[0, FAULT_CURRENT] @ footing.calibration.current_correction).T
    sizes = np.abs(leaving).max(axis=1)
    moved = np.abs(changes[-1]).reshape(2, 2, 3).max(axis=2)  # [end, voltage or current]
    noticed = (moved > _LEAST_SHARE * np.array([line.phase_volts, sizes[-1]])).any(axis=1).all()
    if not noticed or sizes[-1] < max(2 * classify.pickup_a(line, P_CLASS.span), _CLEAR * moved[:, 1].sum()):
        return None
    errors = noise + line.instrument_error_percent / 100 / SQRT3 * np.abs(changes[-1])
    speed = 2 * pi * (found.frequency_hz - line.frequency_hz)
    estimate = one_frame(
        line, phasor_routes(line)[0], footing.calibration.correction @ values[-1], errors, speed
    )
    reach_km = Z95 * estimate.sigma_km
    # At an end it may be a fault outside with a saturated CT, which the full path can tell.
    if (
        2 * reach_km > _WIDEST * line.length_km
        or not reach_km < estimate.distance_km < line.length_km - reach_km
    ):
        return None
    fault_type, confidence = classify.type_of(line, leaving[-1:])
    # A symmetrical window shows half of a step when it is centred on it.
    inception_s = float(np.interp(0.5, np.maximum.accumulate(sizes) / sizes[-1], time_s))
    event = Event(
        id="",
        line=line.name,
        from_terminal=line.terminals[0].name,
        time=iso_time(case.window.origin_s + inception_s),
        status="unlocated",
        fault_type=fault_type,
        type_confidence=round(confidence, 2),
        current_ka=round(float(sizes[-1]) / 1e3, 3),
        length_km=round(line.length_km, 4),
        terminals=tuple(terminal.name for terminal in line.terminals),
        warnings=(*case.window.warnings, *footing.warnings()),
    )
    return choose.with_answer(event, line, choose.Answers({METHOD: estimate}, {}), None, trusted=True)


def _frames(case: Snapshot, footing: Footing) -> tuple[Floats, Complexes] | None:
    """Both ends' frames from just before the trigger, if they have the same ones and the last is settled."""
    found, line = footing.baseline, case.line
    near, far = (case.window.traces.get(terminal.name) for terminal in line.terminals)
    if near is None or far is None or near.sampled:
        return None
    count = len(near.time_s) - max(int(np.searchsorted(near.time_s, case.trigger_s - 1e-6)) - 1, 0)
    time_s = near.time_s[-count:]
    settled = (time_s[-1] - case.trigger_s) * line.frequency_hz > P_CLASS.span - 0.01
    if not settled or not np.array_equal(time_s, far.time_s[-count:]):
        return None
    values = np.hstack(
        [channels(trace, 6)[-count:] @ found.settings(i) for i, trace in enumerate((near, far))]
    )
    turn = np.exp(-2j * pi * (found.frequency_hz - line.frequency_hz) * time_s)
    return time_s, values * turn[:, None]
