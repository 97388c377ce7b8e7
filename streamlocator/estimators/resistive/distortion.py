"""The error of one end's currents if its CTs saturate or its inputs clip, as phasors show it.

It has a part that lasts through the fault, mostly in phase with the current, and a part that comes and goes.
"""

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.resistive.equations import Equations, Matrices, stacked
from streamlocator.estimators.resistive.error_model import Level
from streamlocator.estimators.resistive.transients import Transients
from streamlocator.grid.line import Line
from streamlocator.measurements import CURRENTS

# All of these are chosen values. Sizes are shares of the measured current.
_LASTING_LEVEL, _PASSING_LEVEL = Level(4.0, 1.0, 100.0), Level(0.1, 0.01**2, 4.0)
_UNKNOWN_LOSS = Level(100.0, 100.0, 100.0)  # at full scale, the current may have been any size
_LASTING = (0.25, 0.04j)  # clipping takes from a current and does not turn it
_USUAL_LOSS = 0.3
_HEALTHY_ERROR = 0.08  # in a healthy phase: more than ratio errors and charging current give
_EXCESS_SIGMA = 0.01  # how much too large a distorted current may seem, through the repair's own error
_LAG_CYCLES = 0.5  # after the opening, while the core's flux subsides


class Distortion:
    def __init__(self, equations: Equations, transients: Transients, terminal: int) -> None:
        self.terminal, end = terminal, equations.data.ends[terminal]
        self.levels = (_UNKNOWN_LOSS if end and end.clipped else _LASTING_LEVEL, _PASSING_LEVEL)
        channels = terminal * equations.width + np.arange(CURRENTS.start, CURRENTS.stop)
        peak_a = np.abs(equations.values[0][:, channels]).max(axis=0)
        faulted = np.isin(list("ABC"), list(equations.data.fault_type or ""))
        # A healthy phase has no fault current, so its differential current is the CTs' error itself.
        lost_a = np.abs(equations.frames.fault_current).max(axis=0)
        sizes_a = peak_a * (faulted | (lost_a > _HEALTHY_ERROR * peak_a))
        self._channels = channels[sizes_a > 0]
        # A healthy phase saturates in its own time, as after an earlier fault has left remanence.
        opening = equations.frames.timing.openings[terminal]
        noise = np.array(
            [transients.until(opening, _LAG_CYCLES, from_inception=each) for each in faulted[sizes_a > 0]]
        )
        before = np.array([equations.before, np.gradient(equations.before, equations.cycles)])
        before[1] *= equations.line.frequency_hz
        flowing = equations.values[:2] - before[..., None] * equations.frames.prefault
        # Each is [channel, derivative, frame, source].
        self._passing = 2**0.5 * sizes_a[sizes_a > 0, None, None, None] * noise
        self._measured = flowing[..., self._channels].transpose(2, 0, 1)[..., None] * np.array(_LASTING)
        slack = min(equations.line.impedance_error_percent / Line.impedance_error_percent, 1.0)
        self._width, self._sizes_a = equations.width, slack * (sizes_a * faulted)[sizes_a > 0]
        self.follow(equations.values)

        # The lasting sources' means: both causes take from a faulted phase's current.
        self.usual = np.outer(faulted[sizes_a > 0], [-_USUAL_LOSS / _LASTING[0].real, 0.0, 0.0]).ravel()

    def follow(self, values: Complexes) -> None:
        """Let the lasting part also have the shape of the fault current in the best known `values`.

        What is lost follows the true current more than the measured one. That is also how a change of
        distance shows, so inexact line data would let the fit move the fault to make the error smaller.
        """
        phases = self._channels % self._width
        fault_a = (values[:2, :, phases] + values[:2, :, phases + self._width]).transpose(2, 0, 1)
        scales = _LASTING[0].real * self._sizes_a / (np.abs(fault_a[:, 0]).max(axis=1) + 1e-9)
        self._lasting = np.concatenate([self._measured, (scales[:, None, None] * fault_a)[..., None]], axis=3)

    def columns(self, here: Matrices) -> tuple[Floats, Floats]:
        """[stacked, source] of the lasting part and of the passing one."""
        mixes = here.whole[:2, :, self._channels].transpose(2, 1, 0)

        def in_rows(shapes: Complexes) -> Floats:
            channels, _, frames, sources = shapes.shape
            rows = (mixes @ shapes.reshape(channels, 2, frames * sources)).reshape(
                channels, -1, frames, sources
            )
            return stacked(rows.transpose(1, 2, 0, 3).reshape(-1, frames, channels * sources))

        return in_rows(self._lasting), in_rows(self._passing)

    def removed(self, values: Complexes, lasting: Floats, passing: Floats) -> Complexes:
        """The values without the error that these sources give."""
        repaired = values.copy()
        for shapes, sources in ((self._lasting, lasting), (self._passing, passing)):
            errors = shapes @ sources.reshape(len(shapes), 1, -1, 1)
            repaired[:2, :, self._channels] -= errors[..., 0].transpose(1, 2, 0)
        return repaired

    def excess_cost(self, measured: Complexes, repaired: Complexes) -> float:
        """The chi-square against a repair that takes current away, which neither cause would call for."""
        shown_a, true_a = (np.linalg.norm(values[0][:, self._channels]) for values in (measured, repaired))
        return float((max(shown_a / true_a - 1, 0.0) / _EXCESS_SIGMA) ** 2)
