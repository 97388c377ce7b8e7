"""Bring all ends' frames to one filter and one set of instants, and work out their doubts.

The blurriest end sets the filter and the instants, because a sharp view can be blurred but not the reverse.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import FAULT_CURRENT, infers_parallel_current, middle_matrices
from streamlocator.signal_processing import waveform_process as deblur
from streamlocator.signal_processing.calibration import SQRT3, Calibration
from streamlocator.signal_processing.fault_timing import Timing
from streamlocator.signal_processing.frames import (
    LONGEST_CYCLES,
    CommonFrames,
    CovarianceTerm,
    SuperimposedPhasors,
    TerminalFrames,
    white,
)
from streamlocator.signal_processing.pmu_filters import Filter
from streamlocator.signal_processing.waveform_process import ORDERS, Process, Transitions, circular

_SAME_INSTANT_CYCLES = 5e-4
_RELATIVE_NOISE = (3e-4, 3e-2)  # limits on what the process takes the noise to be
_ENCLOSED_CYCLES = 0.3
_SPARSE = 0.9  # of a window's span, between frames
_SETTLED_REACH = 0.48  # of the span; the very edges of a window have no weight to speak of
_UNLIKELY = 0.02
_CIRCULAR_SHARE = 0.05  # of a derivative's error whose direction is not trusted
_GUESSED_FILTER = 0.004
_UNLIKE_FILTER = 0.002  # of the change between frames: how well a device follows its nominal filter
_FAULT_SHARE = (
    0.5  # of an instrument's tolerance, by which its error in a fault may differ from that under load
)
_INDUCED_SHARE = 2.0  # of the impedance tolerance
_OPEN_POLE_SCATTER = 0.25  # cycles
_OPEN_POLE_LEAD = 0.2  # cycles by which the first pole may open before the fault current stops
_OPEN_POLE_RINGING = 0.1  # share of an open line's voltage that is not a steady phasor


class Deconvolution:
    """The processes behind some ends' frames. Ends with like filters and instants share one."""

    def __init__(
        self, line: Line, ends: Sequence[TerminalFrames], timing: Timing, frequency_hz: float
    ) -> None:
        self._line, self._frequency_hz = line, frequency_hz
        blurriest = max(ends, key=lambda end: (end.filter.span, -len(end.cycles)))
        self._filter = blurriest.filter
        reach = self._filter.span / 2 + 2 * max(float(np.diff(blurriest.cycles[:2]).sum()), 0.5)
        start = timing.inception.mean
        stop = min(max(o.mean + 2 * o.spread for o in timing.openings), start + LONGEST_CYCLES)
        first, last = start - 2 * timing.inception.spread - reach, stop + reach
        # An instant that another end's frames do not enclose could only be guessed at.
        first = max(first, *(float(end.cycles[0]) - _ENCLOSED_CYCLES for end in ends))
        last = min(last, *(float(end.cycles[-1]) + _ENCLOSED_CYCLES for end in ends))
        self._cycles = _trimmed(blurriest, first, last, 0).cycles
        self._ends = [
            _trimmed(end, first, last, 0 if _same_view(end, self._filter, blurriest.cycles) else 1)
            for end in ends
        ]
        self._assume(timing)

    def _assume(self, timing: Timing) -> None:
        carrier, last = self._frequency_hz / self._line.frequency_hz, self._cycles[-1] + self._filter.span / 2
        self._timing = timing
        self._prior = deblur.transitions(timing, last, carrier, len(self._ends) < len(self._line.terminals))
        self._groups = [(members, self._process(members)) for members in _alike(self._ends)]

    def _process(self, members: list[int]) -> Process:
        ends = [self._ends[index] for index in members]
        changes = np.hstack([end.superimposed for end in ends])
        clearest = np.max(np.abs(changes).max(axis=0) / np.concatenate([end.noise for end in ends]))
        noise = float(np.clip(2 / (clearest + 1), *_RELATIVE_NOISE))
        return Process(self._prior, ends[0].filter, ends[0].cycles, changes, noise, ends[0].real)

    def settled(self) -> list[SuperimposedPhasors]:
        """Each end's settled fault state, before any breaker opened."""
        found = {}
        for members, process in self._groups:
            prediction = process.settled()
            changes = prediction.values.reshape(len(members), -1)
            variances = np.diag(process.scale).reshape(changes.shape) * np.trace(prediction.covariance)
            for index, change, variance in zip(members, changes, variances, strict=True):
                blur = np.sqrt(abs(variance[3:6].sum()) / (np.sum(np.abs(change[3:6]) ** 2) + 1e-9))
                found[index] = SuperimposedPhasors(change, float(blur))
        return [found[index] for index in sorted(found)]

    def frames(self, calibration: Calibration) -> CommonFrames:
        """Needs every terminal of the line."""
        frames = self._frames(calibration)
        if np.diff(self._cycles).min() < _SPARSE * self._filter.span:
            return frames
        # Windows that do not overlap leave the timing vague, and one Gaussian cannot say "either this
        # frame is exact or it is far off". So the first is offered apart, and the fit weighs the two.
        centre = self._cycles[np.argmax(np.abs(frames.fault_current).max(axis=1))]
        reach = _SETTLED_REACH * self._filter.span
        timing, chance = self._timing.clear_between(centre - reach, centre + reach)
        if chance < _UNLIKELY:
            return frames
        other = copy(self)
        other._assume(timing)
        settled = other._frames(calibration)
        return replace(frames, steady_hypothesis=(settled, min(chance, 1 - _UNLIKELY)))

    def _frames(self, calibration: Calibration) -> CommonFrames:
        line, cycles = self._line, self._cycles
        prefault = np.concatenate([end.prefault for end in self._ends])
        values, doubts = self._transferred()
        values[0] += prefault
        shift = 2j * pi * (self._frequency_hz - line.frequency_hz)
        values[2] += 2 * shift * values[1] + shift**2 * values[0]
        values[1] += shift * values[0]
        leaving = middle_matrices(line)[:, FAULT_CURRENT] @ calibration.current_correction
        prefault_differential = (leaving[0] + shift * leaving[1]) @ prefault
        fault_current = (values @ leaving.transpose(0, 2, 1)).sum(axis=0) - prefault_differential
        values, prefault = values @ calibration.correction.T, calibration.correction @ prefault
        post_inception = self._share_after(self._timing.inception.cycles) @ self._timing.inception.probability
        doubts += [*self._noise(values[0], prefault), *self._open_poles(values[0], post_inception)]
        moves = np.abs(np.diff(values[0], axis=0)) ** 2
        in_volts = np.where(
            np.arange(len(prefault)) % len(self._ends[0].prefault) < 3, 1, abs(line.z1_ohm) ** 2
        )
        frame_change = moves @ in_volts / (np.max(moves @ in_volts) + 1e-9)
        guessed = any(end.guessed for end in self._ends)
        same_filter = all(end.filter is self._filter for end in self._ends)
        if guessed or not same_filter:
            shape = white(np.convolve(frame_change, [1, 1]))
            doubts.append(
                CovarianceTerm(
                    0,
                    shape,
                    (_GUESSED_FILTER if guessed else _UNLIKE_FILTER) ** 2 * np.diag(moves.max(axis=0)),
                )
            )
        doubts.append(_only_in_faults(line, values[0] - prefault, fault_current))
        time_s = cycles / line.frequency_hz
        return CommonFrames(
            time_s,
            values,
            prefault,
            post_inception,
            frame_change,
            fault_current,
            prefault_differential,
            tuple(doubts),
            calibration,
            same_filter and not guessed,
        )

    def _transferred(self) -> tuple[Complexes, list[CovarianceTerm]]:
        """Every end's changes and their derivatives, as the blurriest end would have seen them."""
        width = len(self._ends[0].prefault)
        size = width * len(self._ends)
        values = np.zeros((ORDERS, len(self._cycles), size), dtype=np.complex128)
        doubts = []
        for members, process in self._groups:
            channels = np.concatenate([np.arange(width) + width * index for index in members])
            scale = np.zeros((size, size))
            scale[np.ix_(channels, channels)] = process.scale
            own = _same_view(self._ends[members[0]], self._filter, self._cycles)
            wanted = process.basis if own else process.basis_for(self._filter, self._cycles)
            if own:
                values[0][:, channels] = np.hstack([self._ends[index].superimposed for index in members])
            for order in range(own, ORDERS):
                prediction = process.predict(wanted[order] * self._line.frequency_hz**order)
                values[order][:, channels] = prediction.values
                share = _CIRCULAR_SHARE if order == 1 else 1.0
                covariance = (1 - share) * prediction.covariance + share * circular(prediction.covariance)
                doubts.append(CovarianceTerm(order, covariance, scale))
        return values, doubts

    def _noise(self, values: Complexes, prefault: Complexes) -> list[CovarianceTerm]:
        """Noise as it was before the fault, and noise in proportion to the fault current."""
        noise = np.concatenate([end.noise for end in self._ends])
        relative = noise.reshape(len(self._ends), -1)[:, :3].mean() / self._line.phase_volts
        growth = np.maximum(np.abs(values) - np.abs(prefault), 0)
        shape = np.sum(growth**2, axis=1)
        return [
            CovarianceTerm(0, np.eye(2 * len(values)) / 2, np.diag(noise**2)),
            CovarianceTerm(
                0, white(shape / (shape.max() + 1e-9)), np.diag((relative * growth.max(axis=0)) ** 2)
            ),
        ]

    def _open_poles(self, values: Complexes, post_inception: Floats) -> list[CovarianceTerm]:
        """A VT on the wrong side of an open pole does not show the voltage that the equations need."""
        doubts = []
        width, volts = len(self._ends[0].prefault), self._line.phase_volts
        for index, end in enumerate(self._ends):
            if self._line.terminals[index].vt == "line" and not infers_parallel_current(self._line):
                continue
            channels = np.zeros(values.shape[1])
            channels[index * width : index * width + 3] = volts**2
            doubts.append(CovarianceTerm(0, self._after(index), np.diag(channels)))
            currents = np.abs(values[:, index * width + 3 : index * width + 6]).max(axis=0)
            for phase in np.flatnonzero(end.switching.open_prefault):
                closed = currents[phase] > 10 * end.noise[3 + phase] + 0.02 * currents.max()
                one = np.diag(volts**2 * (np.arange(len(channels)) == index * width + phase))
                doubts.append(CovarianceTerm(0, white((1 - closed * post_inception) ** 2), one))
        return doubts

    def _after(self, index: int) -> Floats:
        """The covariance of a voltage that appears when a breaker opens, and changes when others do."""
        openings = [deblur.scattered(opening, _OPEN_POLE_SCATTER) for opening in self._timing.openings]
        own_cycles, own_density = openings[index]
        later = [
            density * np.interp(grid, own_cycles, np.cumsum(own_density), left=0)
            for grid, density in openings
        ]
        later[index] = own_density
        cycles, density = (
            np.concatenate([grid for grid, _ in openings]) - _OPEN_POLE_LEAD,
            np.concatenate(later),
        )
        phase = np.exp(-2j * pi * cycles * self._frequency_hz / self._line.frequency_hz)
        waves = deblur.basis(Transitions(cycles, density, density, phase), self._filter, self._cycles)[0]
        steps = deblur.jumps(waves)
        ringing = self._share_after(cycles) ** 2 @ density
        return circular(steps @ steps.T) + _OPEN_POLE_RINGING**2 * white(ringing)

    def _share_after(self, cycles: Floats) -> Floats:
        return self._filter.share_after(cycles - self._cycles[:, None])


def _only_in_faults(line: Line, changes: Complexes, fault_current: Complexes) -> CovarianceTerm:
    """What load cannot show: instruments at fault current or collapsed voltage, and the earth path.

    Neighbouring lines induce a zero-sequence voltage, which acts like an error in each end's earth current.
    """
    shape = fault_current[:, np.argmax(np.abs(fault_current).max(axis=0))]
    shape = shape / (np.linalg.norm(shape) + 1e-9)
    spread = _FAULT_SHARE * line.instrument_error_percent / 100 / SQRT3
    covariance = 2 * circular(np.outer(deblur.stack(shape), deblur.stack(shape)))
    sizes = (shape.conj() @ changes).reshape(len(line.terminals), -1)
    scale = np.diag(np.abs(spread * sizes.ravel()) ** 2)
    for index, size in enumerate(sizes):
        currents = slice(index * len(size) + 3, index * len(size) + 6)
        scale[currents, currents] += (
            abs(_INDUCED_SHARE * line.impedance_error_percent / 100 * size[3:6].mean()) ** 2
        )
    return CovarianceTerm(0, covariance, scale)


def _trimmed(end: TerminalFrames, first: float, last: float, more: int) -> TerminalFrames:
    """The frames between two times, and `more` on each side."""
    low, high = np.searchsorted(end.cycles, [first, last]) + np.array([-more, more])
    keep = slice(max(min(low, high - 2), 0), max(high, 2))
    return replace(end, cycles=end.cycles[keep], values=end.values[keep])


def _same_view(end: TerminalFrames, window: Filter, cycles: Floats) -> bool:
    if end.filter is not window or len(end.cycles) != len(cycles):
        return False
    return bool(np.abs(end.cycles - cycles).max() < _SAME_INSTANT_CYCLES)


def _alike(ends: Sequence[TerminalFrames]) -> list[list[int]]:
    groups: list[list[int]] = []
    for index, end in enumerate(ends):
        for group in groups:
            if _same_view(ends[group[0]], end.filter, end.cycles):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups
