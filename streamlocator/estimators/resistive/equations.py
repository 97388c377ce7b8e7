"""The equations of the resistive fit: the ends' voltages agree at the fault, and there V = R·I.

There is a row for each phase's mismatch, and then one for each faulted loop. A complex [row, frame] array is
stacked row by row, with each row's real parts before its imaginary parts. Time is in cycles.
"""

from functools import cached_property
from math import pi
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.common.uncertainty import SLOPE_STEP
from streamlocator.estimators.types import FaultData
from streamlocator.grid.propagation import (
    FAULT_CURRENT,
    MISMATCH,
    VOLTAGE,
    channels_per_terminal,
    phasor_segments,
)
from streamlocator.grid.sequence import CLARKE
from streamlocator.signal_processing.frames import CommonFrames

PHASE_ROWS, LOOP_ROWS = slice(0, 3), slice(3, None)
_INCEPTION_SIGMA_CYCLES = 0.1  # added to the timing's own spread, which ignores DC offset
_INCEPTION_STEP_CYCLES = 1 / 24  # between the instants tried; over this, a frame changes linearly
_ENOUGH_CYCLES = 2.0  # of frames before the trip: a CVT's transient has then died away within them
_MOST_INCEPTIONS = 96  # bounds the work where the timing is vague


class Matrices(NamedTuple):
    """[derivative, row, channel] at one distance and resistance."""

    whole: Complexes
    voltages: Complexes  # the same without R·I
    loop_currents: Complexes  # [derivative, loop, channel]


def stacked(rows: Complexes) -> Floats:
    """A complex [row, frame, ...] as a real [stacked row and frame, ...]."""
    count = 2 * rows.shape[0] * rows.shape[1]
    return np.concatenate([rows.real, rows.imag], axis=1).reshape(count, *rows.shape[2:])


def applied(matrices: Complexes, values: Complexes) -> Complexes:
    """[row, frame], from [derivative, row, channel] and [derivative, frame, channel]."""
    return np.asarray((matrices @ values.transpose(0, 2, 1)).sum(axis=0))


def fault_loops(fault_type: str) -> Floats:
    """[loop, phase]. Two phases give only their own loop, as the way to earth has another resistance."""
    phases = np.eye(3)[["ABC".index(phase) for phase in fault_type.removesuffix("G")]]
    loops = phases if len(phases) == 1 else phases[:1] - phases[1:] if len(phases) == 2 else CLARKE
    return np.asarray(loops / np.linalg.norm(loops, axis=1, keepdims=True))


def _before_trip(data: FaultData, cycles: Floats, frames: CommonFrames) -> int:
    """Where the frames may end. After a trip the line rings too fast for a recorder to follow."""
    last = data.opening_s * data.line.frequency_hz - frames.filter.span / 2
    enough = last - frames.timing.inception.mean > _ENOUGH_CYCLES
    return int(cycles.searchsorted(last)) if enough else len(cycles)


class Equations:
    """One fault's equations, on the frames whose windows reach the inception."""

    def __init__(self, data: FaultData, frames: CommonFrames) -> None:
        assert data.fault_type is not None
        self.data, self.line, self.frames = data, data.line, frames
        self.segment, self.width = phasor_segments(data.line)[0], channels_per_terminal(data.line)
        self.loops = fault_loops(data.fault_type)
        self.rows = 3 + len(self.loops)
        self.frequency_pu = data.frequency_hz / data.line.frequency_hz
        inception = frames.timing.inception
        sigma = float(np.hypot(inception.sigma, _INCEPTION_SIGMA_CYCLES))
        count = min(round(6 * sigma / _INCEPTION_STEP_CYCLES), _MOST_INCEPTIONS)
        spread = np.linspace(-3, 3, count)
        self.inceptions = inception.mean + sigma * spread
        self.inception_costs = spread**2 + 2 * np.log(np.exp(-(spread**2) / 2).sum())  # -2 log of the prior
        cycles = frames.time_s * data.line.frequency_hz
        first = min(int(cycles.searchsorted(self.inceptions[0] - frames.filter.span / 2)), len(cycles) - 2)
        self.sampled = all(end and end.samples for end in data.ends)
        self.kept = np.arange(first, _before_trip(data, cycles, frames) if self.sampled else len(cycles))
        self.cycles, self.values = cycles[self.kept], frames.values[:, self.kept]
        self.in_fault = frames.in_fault[:, self.kept]
        self.before = 1 - frames.post_inception[self.kept]  # each window's share before the inception
        calibration = frames.calibration
        self._to_currents = calibration.current_correction @ np.linalg.inv(calibration.correction)

    def matrices(self, km: float, ohms: float) -> Matrices:
        at = self.segment.at(km)
        voltages = np.concatenate([at[:, MISMATCH], self.loops @ at[:, VOLTAGE]], axis=1)
        currents = self.loops @ at[:, FAULT_CURRENT] @ self._to_currents
        whole = voltages.copy()
        whole[:, LOOP_ROWS] -= ohms * currents
        return Matrices(whole, voltages, currents)

    def fault_current(self, km: float, values: Complexes) -> Complexes:
        """[frame, phase], less what seemed to leave the line before the fault."""
        matrices = self.segment.at(km)[:, FAULT_CURRENT] @ self._to_currents
        return np.asarray(
            applied(matrices, values).T - np.outer(self.before, matrices[0] @ self.frames.prefault)
        )

    def in_loops(self, loops: Complexes) -> Complexes:
        """An array [loop, ...] as all the rows, with nothing in the phases' own."""
        return np.concatenate([np.zeros((3, *loops.shape[1:])), loops])

    def slopes(self, km: float, ohms: float, here: Matrices, values: Complexes) -> Floats:
        """[stacked, 2]: the residual's slopes for each km and for each ohm."""
        step_km = SLOPE_STEP * self.line.length_km
        change = (self.matrices(km + step_km, ohms).whole - here.whole) / step_km
        by_km = applied(change, values)
        by_km[LOOP_ROWS] -= np.outer(change[0, LOOP_ROWS] @ self.frames.prefault, self.before)
        return stacked(np.stack([by_km, self.in_loops(-applied(here.loop_currents, values))], axis=-1))

    def residuals(self, here: Matrices) -> Floats:
        """[stacked, inception]. Until the inception a loop has its pre-fault voltage, and not R·I."""
        shift = 2j * pi * (self.data.frequency_hz - self.line.frequency_hz)
        prefault_v = (here.whole[0] + shift * here.whole[1])[LOOP_ROWS] @ self.frames.prefault
        own, image = self._until_inception
        until = prefault_v[:, None, None] * own + prefault_v.conj()[:, None, None] * image
        return stacked(applied(here.whole, self.values)[..., None] - self.in_loops(until))

    @cached_property
    def _until_inception(self) -> tuple[Complexes, Complexes]:
        """[frame, inception]: what a sinusoid that stops gives, for its phasor and for the conjugate."""
        window, offsets = self.frames.filter, self.inceptions - self.cycles[:, None]
        own = 1 - np.interp(offsets, window.offsets, window.responses[:, 0])
        image = np.interp(offsets, window.offsets, window.responses[:, 1], left=0, right=0)
        return own, -image * np.exp(-4j * pi * self.frequency_pu * self.inceptions)

    def start(self) -> tuple[float, float]:
        """A first distance and resistance, by plain least squares on the frames with most fault current."""
        km = self.line.length_km / 2
        here = self.matrices(km, 0.0)
        currents = applied(here.loop_currents, self.values)
        strongest = np.argmax(np.abs(currents).sum(axis=0) * (1 - self.before) ** 4)
        chosen = np.zeros((self.rows, len(self.cycles)), dtype=np.complex128)
        chosen[:, strongest] = 1 + 1j
        residual = applied(here.whole, self.values)
        residual[LOOP_ROWS] -= np.outer(here.whole[0, LOOP_ROWS] @ self.frames.prefault, self.before)
        slopes = stacked(chosen)[:, None] * self.slopes(km, 0.0, here, self.values)
        step_km, ohms = np.linalg.lstsq(slopes, -stacked(residual))[0]
        return float(np.clip(km + step_km, 0, self.line.length_km)), max(float(ohms), 0.0)
