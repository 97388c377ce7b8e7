"""Power swing blocking for one terminal: a fault arrives as a step, and a swing moves without one.

With every terminal there is no need of it, because a swing's current leaves the line as it enters.
"""

from functools import lru_cache

import numpy as np

from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import TO_SEQUENCES
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.pmu_filters import Filter

_ORDER = 3  # of the differences: a cycle apart, they leave 6 % of a 3 Hz slip and all of a step
_UNBALANCE = 0.1  # of the positive sequence: twice what untransposed towers and CT errors give together
_FAULT_STEP_PU = 0.15  # of the voltage: short of the 20 % sag that marks a three-phase fault
_STEP_SHARE = 0.4  # of the whole change: a fault on a steady system makes all of it in one step
_OVER_BACKGROUND = 2.0  # times the differences before the inception, which a fast slip keeps high
_STEP_POSITIONS = 8  # between two frames, at which a filter's step response is tried


def is_power_swing(line: Line, end: TerminalSignals, inception_s: float) -> bool:
    """Whether a terminal's currents stayed balanced, and changed with no step at the supposed inception."""
    frames = end.frames
    zero_a, positive_a, negative_a = np.abs(TO_SEQUENCES @ frames.values[:, CURRENTS].T)
    spacing = float(np.diff(frames.cycles).min())
    lag = max(round(1 / spacing), 1)
    reach = frames.filter.span / 2 + _ORDER * lag * spacing / 2
    since = frames.cycles - inception_s * line.frequency_hz
    near = np.abs(since) < reach + 1
    if not near.any() or np.maximum(zero_a, negative_a)[near].max() > _UNBALANCE * positive_a[near].max():
        return False
    volts = _remote_volts(line, end)
    middles, steps_v = _steps(since, volts, lag, spacing)
    steps_v /= _step_response(frames.filter, lag, round(spacing, 3))
    at_inception, before = steps_v[np.abs(middles) < reach], steps_v[middles < -reach]
    if not len(at_inception):
        return False
    background_v = float(np.median(before)) if len(before) else 0.0
    change_v = float(np.abs(volts[since > -reach] - volts[near][0]).max())
    least_v = min(_FAULT_STEP_PU * line.phase_volts, _STEP_SHARE * change_v)
    return bool(at_inception.max() < least_v + _OVER_BACKGROUND * background_v)


def _remote_volts(line: Line, end: TerminalSignals) -> Complexes:
    """The positive-sequence voltage projected to the remote end.

    A fault on the line steps it by at least the voltage that the fault took away, whatever the sources.
    """
    voltage, current = (end.frames.values[:, each] @ TO_SEQUENCES[1] for each in (VOLTAGES, CURRENTS))
    return np.asarray(voltage * end.has_voltage - line.z1_ohm * current)


def _steps(cycles: Floats, values: Complexes, lag: int, spacing: float) -> tuple[Floats, Floats]:
    """The middle of each difference and its size. Those that span a lost frame are left out."""
    for _ in range(_ORDER):
        values = values[lag:] - values[:-lag]
    first, last = cycles[: len(values)], cycles[len(cycles) - len(values) :]
    whole = last - first < (_ORDER * lag + 0.5) * spacing
    return (first + last)[whole] / 2, np.abs(values[whole])


@lru_cache(maxsize=64)
def _step_response(window: Filter, lag: int, spacing: float) -> float:
    """The largest difference that a unit step gives, where it falls worst between the frames."""
    half = window.span / 2 + (_ORDER * lag + 1) * spacing
    cycles = np.arange(-half, half, spacing)
    shifts = np.arange(_STEP_POSITIONS) * spacing / _STEP_POSITIONS
    responses = (window.share_after(shift - cycles).astype(np.complex128) for shift in shifts)
    return min(float(_steps(cycles, response, lag, spacing)[1].max()) for response in responses)
