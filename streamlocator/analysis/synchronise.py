"""Make a healthy line's ends agree: clocks, instrument errors, tolerances, and the other circuit's state."""

from cmath import rect
from dataclasses import replace
from math import pi

import numpy as np

from streamlocator.analysis.prefault import Baseline
from streamlocator.arrays import Floats
from streamlocator.grid.propagation import channels_per_terminal, infers_parallel_current
from streamlocator.signal_processing.calibration import Calibration, LoadStates, calibrate, clock_angles

_STRAINED = 4.0  # chi-square for each equation, beyond which the stated tolerances cannot be true
_LEAST_TOLERANCE_PERCENT = 0.05
_MOST_WIDENINGS = 6


def reconcile(found: Baseline, history: LoadStates | None) -> tuple[Baseline, list[float], Calibration]:
    """`align`, on the line as the healthy data show it to be.

    An unmeasured parallel circuit may turn out to be switched out. If the ends still differ by more than
    the instrument tolerance allows, it is widened until they do not.
    """
    offsets_s, calibration = align(found, history)
    if (
        calibration.reduced_chi2 > 1
        and infers_parallel_current(found.line)
        and channels_per_terminal(found.line) == 6
    ):
        alone = replace(found, line=found.line.alone())
        trial = align(alone, history)
        if trial[1].reduced_chi2 < calibration.reduced_chi2 / _STRAINED:
            found, (offsets_s, calibration) = alone, trial
    for _ in range(_MOST_WIDENINGS):
        if calibration.reduced_chi2 < _STRAINED:
            break
        percent = max(
            found.line.instrument_error_percent * calibration.reduced_chi2**0.5, _LEAST_TOLERANCE_PERCENT
        )
        found = replace(found, line=replace(found.line, instrument_error_percent=min(percent, 100.0)))
        offsets_s, calibration = align(found, history)
    return found, offsets_s, calibration


def align(found: Baseline, history: LoadStates | None) -> tuple[list[float], Calibration]:
    """How far each terminal's clock runs ahead, in seconds, and the calibration once that is put right."""
    line = found.line
    offsets_s = np.array([terminal.clock_offset_ms / 1e3 for terminal in line.terminals])
    source = found if found.comparable else found.reference
    if source is not None and source.comparable:
        ends = list(source.ends.values())
        noise = np.concatenate([end.noise / end.independent**0.5 for end in ends])
        present = LoadStates(
            np.concatenate([end.prefault for end in ends])[None], noise[None], source.frequency_hz
        )
    elif history is not None and len(found.ends) == len(line.terminals):
        source, present, history = found, history, None
    else:
        return offsets_s.tolist(), calibrate(line, None)
    omega = 2 * pi * present.frequency_hz
    measured, present = present, _settled(source, present, omega * offsets_s)
    calibration = calibrate(line, present)
    if (angles := clock_angles(line, present, calibration)).any():
        offsets_s += angles / omega
        present = _settled(source, measured, omega * offsets_s)
        calibration = calibrate(line, present)
    if history is not None:
        past = _settled(source, history, omega * offsets_s)
        both = calibrate(
            line,
            LoadStates(
                np.vstack([present.states, past.states]),
                np.vstack([present.noise, past.noise]),
                present.frequency_hz,
            ),
        )
        calibration = both if both.reduced_chi2 < max(calibration.reduced_chi2, 1.0) * 1.5 else calibration
    return offsets_s.tolist(), calibration


def _settled(found: Baseline, steady: LoadStates, angles: Floats) -> LoadStates:
    """Healthy states with the terminals' settings applied, and each end turned by an angle."""
    width = steady.states.shape[1] // len(angles)
    matrix = np.zeros((width * len(angles),) * 2, dtype=np.complex128)
    for index, angle in enumerate(angles.tolist()):
        own = slice(index * width, (index + 1) * width)
        matrix[own, own] = found.settings(index) * rect(1, angle)
    return LoadStates(steady.states @ matrix, steady.noise @ np.abs(matrix), steady.frequency_hz)
