"""Missing values in a trace: whether a failed channel costs some frames, or its whole quantity.

Currents alone show a fault, so a failed voltage channel must not take the fault's currents with it.
"""

from dataclasses import replace

import numpy as np

from streamlocator.arrays import Bools
from streamlocator.measurements import Trace
from streamlocator.signal_processing.steady_state import as_phasors

_OPTIONAL = {"voltage": "voltages", "parallel_current": "parallel circuit's currents"}
_MOST_LOST = 0.5  # of the pre-fault or of the fault frames; from here on, they say too little
_NEAR_S = 0.25  # either side of the trigger: the latest load, and a fault as a long filter spreads it
_FAULT_CYCLES = 4.0  # a usual clearing time
_ONSET_SHARE = 0.2  # of the largest change in current: well above the drift of load
_FAULT_SHARE = 0.5  # of the largest rise in current: a frame with more lies mostly within the fault
_LEAST_RISE = 0.1  # of the load; a terminal whose current rises by less does not mark out the fault


def without_missing_values(
    name: str, trace: Trace, frequency_hz: float, trigger_s: float | None = None
) -> tuple[Trace, list[str]]:
    """A terminal's trace without NaN, and a warning for each quantity that had to be given up.

    Without `trigger_s`, the disturbance is taken to begin where the current first changes.
    """
    trace, warnings = trace.at(np.isfinite(trace.current).all(axis=1)), []
    for quantity, words in _OPTIONAL.items():
        values = getattr(trace, quantity)
        if values is None or np.isfinite(values).all():
            continue
        lost = ~np.isfinite(values).all(axis=1)
        if any(lost[part].mean() >= _MOST_LOST for part in _essential(trace, frequency_hz, trigger_s)):
            trace = replace(trace, **{quantity: None})  # type: ignore[arg-type]
            warnings.append(
                f'The {words} at "{name}" have missing values, so they were left out; check the channels.'
            )
        else:
            trace = trace.at(~lost)
    return trace, warnings


def _essential(trace: Trace, frequency_hz: float, trigger_s: float | None) -> list[Bools]:
    """The instants that a location rests on: those just before the fault, and those within it."""
    time_s = trace.time_s
    frames = as_phasors(replace(trace, voltage=None, parallel_current=None), frequency_hz, 2)
    if not len(frames.time_s):
        return [np.ones(len(time_s), dtype=np.bool_)]
    current_a = np.abs(frames.current)
    if trigger_s is None:
        change_a = np.abs(current_a - current_a[0]).max(axis=1)
        trigger_s = float(frames.time_s[np.argmax(change_a >= _ONSET_SHARE * change_a.max())])
    since_s = time_s - trigger_s + 1e-6
    prefault = (since_s < 0) & (since_s > -_NEAR_S)
    after = (since_s >= 0) & (since_s < _NEAR_S)
    load_a = current_a[max(int(frames.time_s.searchsorted(trigger_s - 1e-6)) - 1, 0)]
    rise_a = np.interp(time_s, frames.time_s, (current_a - load_a).max(axis=1))
    peak_a = rise_a[after].max(initial=0.0)
    if peak_a > _LEAST_RISE * load_a.max():
        fault = after & (rise_a > _FAULT_SHARE * peak_a)
    else:
        fault = after & (since_s * frequency_hz < _FAULT_CYCLES)
    return [part for part in (prefault, fault) if part.any()] or [np.ones(len(time_s), dtype=np.bool_)]
