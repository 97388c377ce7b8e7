"""Synchronisation and calibration: making the terminals of a line in service agree before the fault."""

from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np

from streamlocator.analysis.prefault import PrefaultState
from streamlocator.arrays import Floats
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import channels_per_terminal, infers_parallel_current
from streamlocator.signal_processing.calibration import Calibration, LoadStates, calibrate, clock_angles
from streamlocator.signal_processing.error_effects import tapped_draws_mva

_MAX_REDUCED_CHI2 = 4.0  # every equation two standard errors out: the stated tolerances cannot be true
_HISTORY_CHI2_RATIO = 1.5  # load history that worsens the fit by more is taken to be out of date
_LEAST_TOLERANCE_PERCENT = 0.05  # where widening starts if the stated tolerance is zero
_UNEXPLAINED_PERCENT = 0.3  # the best common metering class: a smaller disagreement needs no other cause
_IMPEDANCE_PER_INSTRUMENT = 2.0  # a wrong ratio moves the distance by up to a half of it, line data by 0.3
_USUAL_DRAW = 0.5 + 0.15j  # of its rating: a tapped load that only one end sees, so at most half is wrong
_MOST_WIDENINGS = 6  # each at least doubles the tolerance


class Synchronisation(NamedTuple):
    line: Line  # as the pre-fault data show it to be
    clock_errors_s: Floats  # how far each terminal's clock runs ahead, beyond its setting
    calibration: Calibration
    compared: bool  # whether there were data of the line in service to go on
    history_agrees: bool = False  # whether the recent load fitted, and was used
    lessons_agree: bool = False  # the same for what was learned before that


def synchronise_and_calibrate(
    prefault: PrefaultState, history: LoadStates | None, lessons: LoadStates | None = None
) -> Synchronisation:
    """`synchronise`, on the line as the pre-fault data show it to be.

    An unmeasured parallel circuit may turn out to be switched out. If the ends still differ by more than
    the instrument tolerance allows, it is widened until they do not.
    """
    line = prefault.line
    best = synchronise(line, prefault, history, lessons)
    if line.tapped_loads:
        line = _with_draws(line, best)
        best = synchronise(line, prefault, history, lessons)
    unmeasured_parallel = infers_parallel_current(line) and channels_per_terminal(line) == 6
    if unmeasured_parallel and best.calibration.reduced_chi2 > 1:
        alone = synchronise(line.alone(), prefault, history, lessons)
        if alone.calibration.reduced_chi2 < best.calibration.reduced_chi2 / _MAX_REDUCED_CHI2:
            best = alone
    for _ in range(_MOST_WIDENINGS):
        if best.calibration.reduced_chi2 < _MAX_REDUCED_CHI2:
            break
        percent = best.line.instrument_error_percent * best.calibration.reduced_chi2**0.5
        percent = min(max(percent, _LEAST_TOLERANCE_PERCENT), 100.0)
        best = synchronise(_widened(best.line, percent), prefault, history, lessons)
    return best


def _widened(line: Line, percent: float) -> Line:
    """The line with a wider instrument tolerance.

    The cause may be no instrument, but a load that the file lacks. A ratio calibrated on that is wrong in
    the fault, and moves the distance as wrong line data would. So their tolerance grows too.
    """
    impedance_percent = line.impedance_error_percent
    if percent > _UNEXPLAINED_PERCENT:
        doubt_percent = min(_IMPEDANCE_PER_INSTRUMENT * percent, Line.impedance_error_percent)
        impedance_percent = max(impedance_percent, doubt_percent)
    return replace(line, instrument_error_percent=percent, impedance_error_percent=impedance_percent)


def _with_draws(line: Line, first: Synchronisation) -> Line:
    """The line with each tapped load drawing what a first calibration showed, or else a usual share."""
    draws = [_USUAL_DRAW * load.rated_mva for load in line.tapped_loads]
    if first.compared:
        draws = tapped_draws_mva(
            line, dict(zip(first.calibration.names, first.calibration.mean, strict=True))
        )
    loads = zip(line.tapped_loads, draws, strict=True)
    return replace(line, tapped_loads=tuple(replace(load, draws_mva=complex(draw)) for load, draw in loads))


def synchronise(
    line: Line, prefault: PrefaultState, history: LoadStates | None, lessons: LoadStates | None = None
) -> Synchronisation:
    """Each terminal's clock error, and the calibration once that is taken out."""
    if prefault.diagnosis.problems or line.tapped_loads:
        history = lessons = (
            None  # they came through the faulty wiring, or while the loads drew something else
        )
    source = prefault if prefault.in_service else prefault.reference
    if source is not None and source.in_service:
        ends = source.ends.values()
        noise = np.concatenate([end.noise / end.independent_frames**0.5 for end in ends])
        present = LoadStates(
            np.concatenate([end.channels for end in ends])[None], noise[None], source.frequency_hz
        )
    elif history is not None and len(prefault.ends) == len(line.terminals):
        present, history = history, None
    else:
        return Synchronisation(line, np.zeros(len(line.terminals)), calibrate(line, None), False)
    calibration = calibrate(line, present)
    angles = clock_angles(line, present, calibration)
    rotation = np.repeat(np.exp(1j * angles), channels_per_terminal(line))
    if angles.any():
        present = replace(present, states=present.states * rotation)
        calibration = calibrate(line, present)
    used = []
    # Lessons are not kept through a clock error, so they cannot be turned to suit one.
    for more in (
        history and replace(history, states=history.states * rotation),
        None if angles.any() else lessons,
    ):
        both = more and calibrate(line, present.joined(more))
        used.append(
            bool(both and both.reduced_chi2 < max(calibration.reduced_chi2, 1.0) * _HISTORY_CHI2_RATIO)
        )
        if more and both and used[-1]:
            present, calibration = present.joined(more), both
    return Synchronisation(line, angles / (2 * pi * present.frequency_hz), calibration, True, *used)
