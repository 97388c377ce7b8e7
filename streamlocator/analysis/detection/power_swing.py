"""Power swing blocking: a fault arrives as a step, and a swing moves without one.

With every terminal nothing need be blocked, because a swing's current leaves the line as it enters.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from math import hypot

import numpy as np

from streamlocator.analysis.detection.pickup import single_ended_pickup_a
from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.types import TerminalPhasors
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import TO_SEQUENCES
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.frames import TerminalFrames
from streamlocator.signal_processing.pmu_filters import Filter

_ORDER = 3  # of the differences: a cycle apart, they leave 6 % of a 3 Hz slip and all of a step
_UNBALANCE = 0.2  # of the superimposed positive sequence: two phases to earth give 0.3 or more
_FAULT_STEP_PU = 0.15  # of the voltage: short of the 20 % sag that marks a three-phase fault
_STEP_SHARE = (
    0.4  # of the change around the inception: a fault on a steady system makes all of it in one step
)
_OVER_BACKGROUND = 2.0  # times the differences before the inception, which a fast slip keeps high
_FAULT_CYCLES = 3.0  # after the inception: about the middle of the data that give the fault phasors
_STEP_POSITIONS = 8  # between two frames, at which a filter's step response is tried


def is_power_swing(line: Line, end: TerminalSignals, inception_s: float) -> bool:
    """Whether a terminal's currents stayed balanced, and changed with no step at the supposed inception."""
    frames = end.frames
    lag, spacing, reach = _differencing(frames)
    since = frames.cycles - inception_s * line.frequency_hz
    near = np.abs(since) < reach + 1
    if not near.any() or not _is_balanced(frames.superimposed[near, CURRENTS]):
        return False
    volts = _remote_volts(line, end)
    middles, steps_v = _steps(since, volts, lag, spacing)
    steps_v /= _step_response(frames.filter, lag, round(spacing, 3))
    at_inception, before = steps_v[np.abs(middles) < reach], steps_v[middles < -reach]
    if not len(at_inception):
        return False
    background_v = float(np.median(before)) if len(before) else 0.0
    change_v = float(np.abs(volts[near] - volts[near][0]).max())
    least_v = min(_FAULT_STEP_PU * line.phase_volts, _STEP_SHARE * change_v)
    return bool(at_inception.max() < least_v + _OVER_BACKGROUND * background_v)


def fault_in_swing_s(
    line: Line, ends: Collection[TerminalSignals], inception_s: float, trigger_s: float
) -> float | None:
    """The first step after a trigger that was only a swing at every terminal. It may be a fault."""
    if not all(is_power_swing(line, end, inception_s) for end in ends):
        return None
    steps_s = (_next_step_s(line, end, max(inception_s, trigger_s)) for end in ends)
    return min((each for each in steps_s if each is not None), default=None)


def _next_step_s(line: Line, end: TerminalSignals, after_s: float) -> float | None:
    frames = end.frames
    lag, spacing, reach = _differencing(frames)
    volts = frames.values[:, VOLTAGES] * end.has_voltage - line.z1_ohm * frames.values[:, CURRENTS]
    middles, steps_v = _steps(frames.cycles, volts, lag, spacing)
    steps_v = steps_v.max(axis=1) / _step_response(frames.filter, lag, round(spacing, 3))
    least_v = _FAULT_STEP_PU * line.phase_volts + _OVER_BACKGROUND * np.median(steps_v)
    found = (steps_v > least_v) & (middles > after_s * line.frequency_hz + reach)
    if not found.any():
        return None
    # The differences of one step begin up to a reach before it, and the phasors move fastest at it.
    first = middles[np.argmax(found)]
    moves_v = np.abs(np.diff(volts, axis=0)).max(axis=1)
    moves_v[(frames.cycles[1:] < first) | (frames.cycles[:-1] > first + reach)] = 0
    return float(frames.cycles[1 + np.argmax(moves_v > moves_v.max() / 2)] / line.frequency_hz)


def allowing_for_swing(
    line: Line, end: TerminalSignals, phasors: TerminalPhasors, inception_s: float
) -> TerminalPhasors:
    """The phasors, with an error that covers how far a swing moves on from their pre-fault state."""
    frames, inception = end.frames, inception_s * line.frequency_hz
    before = frames.cycles < inception - frames.filter.span / 2
    cycles, currents = frames.cycles[before], frames.values[before, CURRENTS]
    if len(cycles) < 2:
        return phasors
    rate_a = np.abs(currents[-1] - currents[0]).min() / np.ptp(cycles)  # a swing moves every phase
    moved_a = float(rate_a * (inception + _FAULT_CYCLES - cycles.mean()))
    if moved_a < single_ended_pickup_a(line, 0.0):
        return phasors
    superimposed_a = np.abs(phasors.fault.current - phasors.prefault.current).max()
    return replace(phasors, relative_error=hypot(phasors.relative_error, moved_a / (superimposed_a + 1e-9)))


def _is_balanced(superimposed: Complexes) -> bool:
    zero_a, positive_a, negative_a = np.abs(superimposed @ TO_SEQUENCES.T).max(axis=0)
    return bool(max(zero_a, negative_a) < _UNBALANCE * positive_a)


def _differencing(frames: TerminalFrames) -> tuple[int, float, float]:
    """The frames in a cycle, the cycles between frames, and how far a step reaches in the differences."""
    spacing = float(np.diff(frames.cycles).min())
    lag = max(round(1 / spacing), 1)
    return lag, spacing, frames.filter.span / 2 + _ORDER * lag * spacing / 2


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
