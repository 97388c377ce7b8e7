"""Deconvolution: all ends' frames through one filter and at one set of instants, with their covariance.

The end with the longest window sets both, because frames can be smoothed further but not sharpened.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from math import pi, sqrt

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import FAULT_CURRENT, infers_parallel_current, middle_matrices
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing import waveform_process
from streamlocator.signal_processing.calibration import Calibration
from streamlocator.signal_processing.error_effects import SQRT3, fault_level_sigma
from streamlocator.signal_processing.fault_timing import Timing
from streamlocator.signal_processing.frames import (
    LONGEST_CYCLES,
    CommonFrames,
    CovarianceTerm,
    SuperimposedPhasors,
    TerminalFrames,
    white,
)
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, RELAY_COSINE, Filter
from streamlocator.signal_processing.waveform_process import ORDERS, GaussianProcess, circular, stack

# All of these are chosen values, not measured on real devices.
_SAME_INSTANT_CYCLES = 5e-4  # 10 µs at 50 Hz, which allows for rounded time stamps
_MAX_EXTRAPOLATION_CYCLES = 0.3  # past an end's frames; any further could only be guessed at
_SPARSE_SPANS = 0.9  # between frames: their windows then hardly overlap
_HALF_WINDOW_SPANS = 0.48  # the very edges of a window have no weight to speak of
_MIN_PROBABILITY = 0.02  # of a hypothesis that is worth a fit
_CIRCULAR_SHARE = 0.05  # of a derivative's error whose direction is not trusted
_KNOWN_FILTER_SIGMA = 0.002  # of the change between frames: how well a device follows its nominal filter
_GUESSED_FILTER_SIGMA = 0.004  # the same where the filter was inferred from the data
_RELAY_FILTER_SIGMA = 0.15  # of a step: the double-frequency ripple of a cosine filter as the step passes
_CVT_SHARE = 0.75  # of the variance of the instruments' error after a step: the part that CVTs give
_INDUCED_FACTOR = 2.0  # times the impedance tolerance, for what neighbouring lines induce
_OPEN_POLE_SIGMA_CYCLES = 0.25  # each pole interrupts at its own current zero
_OPEN_POLE_LEAD_CYCLES = 0.2  # by which the first pole may open before the fault current stops
_OPEN_POLE_RINGING = 0.1  # share of an open line's voltage that is not a steady phasor


class Deconvolution:
    """The Gaussian processes behind some ends' frames. Ends with like filters and instants share one."""

    def __init__(
        self, line: Line, ends: Sequence[TerminalFrames], timing: Timing, frequency_hz: float
    ) -> None:
        self._line, self._frequency_hz, self._width = line, frequency_hz, len(ends[0].prefault)
        slowest = max(ends, key=lambda end: (end.filter.span, -len(end.cycles)))
        self._filter = slowest.filter
        margin = self._filter.span / 2 + 2 * max(float(np.diff(slowest.cycles[:2]).sum()), 0.5)
        start = timing.inception.mean
        stop = min(max(o.mean + 2 * o.sigma for o in timing.openings), start + LONGEST_CYCLES)
        first, last = start - 2 * timing.inception.sigma - margin, stop + margin
        first = max(first, *(float(end.cycles[0]) - _MAX_EXTRAPOLATION_CYCLES for end in ends))
        last = min(last, *(float(end.cycles[-1]) + _MAX_EXTRAPOLATION_CYCLES for end in ends))
        self._cycles = _trimmed(slowest, first, last, 0).cycles
        self._ends = [
            _trimmed(end, first, last, 0 if _same_sampling(end, self._filter, slowest.cycles) else 1)
            for end in ends
        ]
        self._assume(timing)

    def _assume(self, timing: Timing) -> None:
        self._timing = timing
        last = self._cycles[-1] + self._filter.span / 2
        frequency_pu = self._frequency_hz / self._line.frequency_hz
        unmeasured_end = len(self._ends) < len(self._line.terminals)
        prior = waveform_process.switching_prior(timing, last, frequency_pu, unmeasured_end)
        self._groups = [
            (members, GaussianProcess(prior, [self._ends[index] for index in members]))
            for members in _group_by_sampling(self._ends)
        ]

    def settled(self) -> list[SuperimposedPhasors]:
        """Each end's superimposed phasors in the settled fault, before any breaker opened."""
        by_end = {}
        for members, process in self._groups:
            values, covariance = process.settled()
            changes = values.reshape(len(members), -1)
            variances = np.diag(process.scale).reshape(changes.shape) * np.trace(covariance)
            for index, change, variance in zip(members, changes, variances, strict=True):
                power = np.sum(np.abs(change[CURRENTS]) ** 2) + 1e-9
                by_end[index] = SuperimposedPhasors(change, sqrt(abs(variance[CURRENTS].sum()) / power))
        return [by_end[index] for index in sorted(by_end)]

    def frames(self, calibration: Calibration) -> CommonFrames:
        """The common frames. They need every terminal of the line."""
        frames = self._frames(calibration)
        if np.diff(self._cycles).min() < _SPARSE_SPANS * self._filter.span:
            return frames
        # Windows that do not overlap leave the timing vague, and one Gaussian cannot say "either this
        # frame is exact or it is far off". So the first is offered apart, and the fit weighs the two.
        centre = self._cycles[np.argmax(np.abs(frames.fault_current).max(axis=1))]
        margin = _HALF_WINDOW_SPANS * self._filter.span
        timing, probability = self._timing.clear_between(centre - margin, centre + margin)
        if probability < _MIN_PROBABILITY:
            return frames
        other = copy(self)
        other._assume(timing)
        probability = min(probability, 1 - _MIN_PROBABILITY)
        return replace(frames, steady_hypothesis=(other._frames(calibration), probability))

    def _frames(self, calibration: Calibration) -> CommonFrames:
        line = self._line
        prefault = np.concatenate([end.prefault for end in self._ends])
        values, terms = self._deconvolve()
        in_fault = self._while_fault_lasts(values)
        values += in_fault @ calibration.fault_correction.T - in_fault
        values[0] += prefault
        j_delta_omega = 2j * pi * (self._frequency_hz - line.frequency_hz)
        values[2] += 2 * j_delta_omega * values[1] + j_delta_omega**2 * values[0]
        values[1] += j_delta_omega * values[0]
        differential = middle_matrices(line)[:, FAULT_CURRENT] @ calibration.current_correction
        prefault_differential = (differential[0] + j_delta_omega * differential[1]) @ prefault
        fault_current = (values @ differential.transpose(0, 2, 1)).sum(axis=0) - prefault_differential
        values, prefault = values @ calibration.correction.T, calibration.correction @ prefault
        post_inception = self._share_after(self._timing.inception.cycles) @ self._timing.inception.probability
        terms += self._noise_terms(values[0], prefault)
        terms += self._open_pole_terms(post_inception)
        moves = np.abs(np.diff(values[0], axis=0)) ** 2
        is_voltage = np.arange(len(prefault)) % self._width < VOLTAGES.stop
        moves_v2 = moves @ np.where(is_voltage, 1, abs(line.z1_ohm) ** 2)
        frame_change = moves_v2 / (moves_v2.max() + 1e-9)
        filter_inferred = any(end.filter_inferred for end in self._ends)
        same_filter = not filter_inferred and all(end.filter is self._filter for end in self._ends)
        if not same_filter:
            sigma = _GUESSED_FILTER_SIGMA if filter_inferred else _KNOWN_FILTER_SIGMA
            covariance = white(np.convolve(frame_change, [1, 1]))
            terms.append(CovarianceTerm(0, covariance, sigma**2 * np.diag(moves.max(axis=0))))
        if sigma := self._transient_sigma():
            heights = np.abs(values[0] - prefault).max(axis=0)
            covariance = white(np.convolve(frame_change, [1, 1]))
            # Our own short windows also pass the differences between recorders' anti-alias filters.
            modelled = 0.0 if self._filter in (RELAY_COSINE, FROM_SAMPLES) else _CVT_SHARE
            terms.append(CovarianceTerm(0, covariance, np.diag((sigma * heights) ** 2), modelled))
        terms += _fault_only_terms(line, values[0] - prefault, fault_current, calibration)
        return CommonFrames(
            time_s=self._cycles / line.frequency_hz,
            values=values,
            prefault=prefault,
            in_fault=in_fault,
            post_inception=post_inception,
            frame_change=frame_change,
            fault_current=fault_current,
            prefault_differential=prefault_differential,
            covariance_terms=tuple(terms),
            calibration=calibration,
            same_filter=same_filter,
            filter=self._filter,
            timing=self._timing,
        )

    def _while_fault_lasts(self, superimposed: Complexes) -> Complexes:
        """The superimposed values, less what each end's opening leaves of them."""
        opened = np.array([self._share_after(t.cycles) @ t.probability for t in self._timing.openings])
        opened = np.repeat(opened.T, self._width, axis=1)
        left = superimposed[0, -1] * opened
        in_fault = superimposed.copy()
        in_fault[0] -= left
        in_fault[1] -= np.gradient(left, self._cycles / self._line.frequency_hz, axis=0)
        return in_fault

    def _transient_sigma(self) -> float:
        """The error of the frames in which things change, as a share of the whole change.

        An instrument's accuracy is stated for a steady state. Its response to a step is no better, and
        without this term the fit would read ratio errors out of the shape of that response.
        """
        if self._filter is RELAY_COSINE:
            return _RELAY_FILTER_SIGMA
        return float(self._line.instrument_error_percent / 100 / SQRT3)

    def _deconvolve(self) -> tuple[Complexes, list[CovarianceTerm]]:
        """Every end's superimposed phasors and their derivatives, through the common filter."""
        size, nominal_hz = self._width * len(self._ends), self._line.frequency_hz
        values = np.zeros((ORDERS, len(self._cycles), size), dtype=np.complex128)
        terms = []
        for members, process in self._groups:
            channels = np.arange(size).reshape(-1, self._width)[members].ravel()
            scale = np.zeros((size, size))
            scale[np.ix_(channels, channels)] = process.scale
            if _same_sampling(self._ends[members[0]], self._filter, self._cycles):
                values[0][:, channels] = np.hstack([self._ends[index].superimposed for index in members])
                basis, first_order = process.basis, 1
            else:
                basis, first_order = process.basis_for(self._filter, self._cycles), 0
            for order in range(first_order, ORDERS):
                values[order][:, channels], covariance = process.predict(basis[order] * nominal_hz**order)
                share = _CIRCULAR_SHARE if order == 1 else 1.0
                covariance = (1 - share) * covariance + share * circular(covariance)
                terms.append(CovarianceTerm(order, covariance, scale))
        return values, terms

    def _noise_terms(self, values: Complexes, prefault: Complexes) -> list[CovarianceTerm]:
        """Noise as it was before the fault, and noise in proportion to the fault current."""
        noise = np.array([end.noise for end in self._ends])
        relative = noise[:, VOLTAGES].mean() / self._line.phase_volts
        growth = np.maximum(np.abs(values) - np.abs(prefault), 0)
        power = np.sum(growth**2, axis=1)
        fault_noise = relative * growth.max(axis=0)
        return [
            CovarianceTerm(0, white(np.ones(len(values))), np.diag(noise.ravel() ** 2)),
            CovarianceTerm(0, white(power / (power.max() + 1e-9)), np.diag(fault_noise**2)),
        ]

    def _open_pole_terms(self, post_inception: Floats) -> Iterator[CovarianceTerm]:
        """The error of a VT on the wrong side of an open pole, which hides the voltage that is needed."""
        for index, end in enumerate(self._ends):
            if not end.switching.bus_vt and not infers_parallel_current(self._line):
                continue
            channels = np.eye(self._width * len(self._ends))[index * self._width :]
            variances = self._line.phase_volts**2 * channels[VOLTAGES]  # [phase, channel]
            yield CovarianceTerm(0, self._opening_covariance(index), np.diag(variances.sum(axis=0)))
            for phase in np.flatnonzero(end.switching.open_prefault):
                stayed_open = end.switching.open_in_fault[phase]
                open_share = np.ones_like(post_inception) if stayed_open else 1 - post_inception
                yield CovarianceTerm(0, white(open_share**2), np.diag(variances[phase]))

    def _opening_covariance(self, index: int) -> Floats:
        """The covariance of a voltage that appears when a breaker opens, and changes when others do."""
        openings = [waveform_process.broadened(t, _OPEN_POLE_SIGMA_CYCLES) for t in self._timing.openings]
        own_cycles, own_density = openings[index]
        opened = np.cumsum(own_density)
        later = [density * np.interp(grid, own_cycles, opened, left=0) for grid, density in openings]
        later[index] = own_density
        starts = np.concatenate([grid for grid, _ in openings]) - _OPEN_POLE_LEAD_CYCLES
        density = np.concatenate(later)
        sizes = np.sqrt(density) * np.exp(-2j * pi * starts * self._frequency_hz / self._line.frequency_hz)
        steps = waveform_process.step_covariance(starts, sizes, self._filter, self._cycles)
        ringing = self._share_after(starts) ** 2 @ density
        return steps + _OPEN_POLE_RINGING**2 * white(ringing)

    def _share_after(self, cycles: Floats) -> Floats:
        return self._filter.share_after(cycles - self._cycles[:, None])


def _fault_only_terms(
    line: Line, superimposed: Complexes, fault_current: Complexes, calibration: Calibration
) -> list[CovarianceTerm]:
    """The errors that load cannot show: instruments at fault current or low voltage, and the earth path.

    Neighbouring lines induce a zero-sequence voltage, which acts like an error in each end's earth current.
    """
    shape = fault_current[:, np.argmax(np.abs(fault_current).max(axis=0))]
    shape = shape / (np.linalg.norm(shape) + 1e-9)
    instrument = fault_level_sigma(line, seen=calibration.has_seen_faults)
    induced = _INDUCED_FACTOR * line.impedance_error_percent / 100
    sizes = (shape.conj() @ superimposed).reshape(len(line.terminals), -1)
    earth = np.zeros((*sizes.shape, *sizes.shape))
    for end, size in enumerate(sizes):
        earth[end, CURRENTS, end, CURRENTS] = abs(induced * size[CURRENTS].mean()) ** 2
    covariance = 2 * circular(np.outer(stack(shape), stack(shape)))
    return [
        CovarianceTerm(0, covariance, np.diag(np.abs(instrument * sizes.ravel()) ** 2), modelled_share=1.0),
        CovarianceTerm(0, covariance, earth.reshape(sizes.size, -1), modelled_share=1.0),
    ]


def _trimmed(end: TerminalFrames, first: float, last: float, more: int) -> TerminalFrames:
    """The frames between two times, and `more` on each side."""
    low, high = np.searchsorted(end.cycles, [first, last]) + np.array([-more, more])
    keep = slice(max(min(low, high - 2), 0), max(high, 2))
    return replace(end, cycles=end.cycles[keep], values=end.values[keep])


def _same_sampling(end: TerminalFrames, window: Filter, cycles: Floats) -> bool:
    if end.filter is not window or len(end.cycles) != len(cycles):
        return False
    return bool(np.abs(end.cycles - cycles).max() < _SAME_INSTANT_CYCLES)


def _group_by_sampling(ends: Sequence[TerminalFrames]) -> list[list[int]]:
    groups: dict[int, list[int]] = {}
    for index, end in enumerate(ends):
        alike = (first for first in groups if _same_sampling(ends[first], end.filter, end.cycles))
        groups.setdefault(next(alike, index), []).append(index)
    return list(groups.values())
