"""Errors in the waveform that last for part of a disturbance, as they show in the frames.

Each is white noise under an envelope. A shape is [frame, source], for sources of unit variance.
"""

from functools import cached_property
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.resistive.equations import Equations
from streamlocator.signal_processing import waveform_process
from streamlocator.signal_processing.fault_timing import TimeDistribution
from streamlocator.signal_processing.frames import white
from streamlocator.signal_processing.waveform_process import stack

# All of these are chosen values.
_STEP_CYCLES = 0.125  # between the sources, so that they reach the fourth harmonic
_LEAD_CYCLES = 0.1  # by which an error may begin before the step that causes it seems to
_ARC_LAG_CYCLES = 0.25  # by which the last pole's current zero may follow the opening
_CVT_DECAY_CYCLES = 1.5  # a CVT's subsidence transient lasts one to two cycles
_TAIL_CYCLES = 3.0  # after the last opening, by when that has gone
_CLEARING_SIGMA_CYCLES = 0.3  # of the moment at which the arc goes out, about the last opening
_RINGING_VARIANCE = 0.1  # of a dead phase's voltage: the share that is no steady phasor


def _happened(instant: TimeDistribution, cycles: Floats) -> Floats:
    return np.asarray(np.interp(cycles, instant.cycles, np.cumsum(instant.probability), 0, 1).clip(0, 1))


def _covariance(shape: Complexes) -> Floats:
    real = stack(shape)
    return real @ real.T


class Transients:
    def __init__(self, equations: Equations) -> None:
        self._equations, self._timing = equations, equations.frames.timing
        window, cycles = equations.frames.filter, equations.cycles
        self._last = max(self._timing.openings, key=lambda opening: opening.mean)
        stop = min(self._last.mean + 2 * self._last.sigma + _TAIL_CYCLES, cycles[-1] + window.span / 2)
        self._instants = np.arange(
            min(equations.inceptions[0], cycles[0] - min(window.span / 2, 1)), stop, _STEP_CYCLES
        )
        offsets = self._instants - cycles[:, None]
        self._weights, self._slopes = (
            np.interp(offsets, window.offsets, window.responses[:, column].real, 0, 0) for column in (-2, -1)
        )
        self._carrier = np.exp(-2j * pi * equations.frequency_pu * self._instants) * _STEP_CYCLES**0.5

    def until(
        self, opening: TimeDistribution, lag_cycles: float, *, from_inception: bool = True
    ) -> Complexes:
        """[derivative, frame, source]: noise until a little after an opening."""
        begun = _happened(self._timing.inception, self._instants + _LEAD_CYCLES) if from_inception else 1.0
        envelope = np.sqrt(begun * (1 - _happened(opening, self._instants - lag_cycles)))
        shapes = np.array([self._weights, -self._slopes * self._equations.line.frequency_hz])
        return np.asarray(shapes * (self._carrier * envelope))

    @cached_property
    def during_fault(self) -> Floats:
        """The stacked covariance of noise that lasts as long as the fault current."""
        return _covariance(self.until(self._last, _ARC_LAG_CYCLES)[0])

    @cached_property
    def after_clearing(self) -> Floats:
        """The same for what a phase shows once the arc is out: recovery voltage, or the line's ringing."""
        equations, window = self._equations, self._equations.frames.filter
        starts, density = waveform_process.broadened(self._last, _CLEARING_SIGMA_CYCLES)
        sizes = np.sqrt(density) * np.exp(-2j * pi * equations.frequency_pu * starts)
        ringing = window.share_after(starts - equations.cycles[:, None]) ** 2 @ density
        steps = waveform_process.step_covariance(starts, sizes, window, equations.cycles)
        return steps + _RINGING_VARIANCE * white(ringing)

    @cached_property
    def after_steps(self) -> Floats:
        """The same for a CVT's transient after each step.

        A CVT is exact at the nominal frequency. So its error has nothing at that frequency, and sums to
        nothing over the frames: it is the difference of noise.
        """
        envelope = np.zeros(len(self._instants))
        for instant in (self._timing.inception, *self._timing.openings):
            since = self._instants[:, None] - instant.cycles + _LEAD_CYCLES
            decay = np.exp(-2 * np.maximum(since, 0) / _CVT_DECAY_CYCLES) * (since > 0)
            envelope += decay @ instant.probability
        differences = np.diff(self._weights, append=0) / _STEP_CYCLES
        return _covariance(differences * self._carrier * np.sqrt(envelope))
