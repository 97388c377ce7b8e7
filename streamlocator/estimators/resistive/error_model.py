"""The resistive fit's error model: the covariance of its residual, in parts whose levels the data choose."""

from math import hypot, pi
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.estimators.common.uncertainty import ARC_PU, FAULT_ANGLE_RAD, RESOLUTION
from streamlocator.estimators.resistive.equations import LOOP_ROWS, Equations, Matrices, applied, stacked
from streamlocator.estimators.resistive.transients import Transients
from streamlocator.grid.line import Line
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.error_effects import (
    INDEPENDENT_STRETCHES,
    fault_level_sigma,
    series_asymmetries,
)
from streamlocator.signal_processing.frames import CovarianceTerm, misfit_terms
from streamlocator.signal_processing.waveform_process import circular, times_j

# A value without stated grounds was chosen, not measured.
_CVT_DELAY_RAD = 0.3  # its gain's slope against frequency, and its curvature: a delay of about a millisecond
_CVT_TRANSIENT = 0.01  # of the step in voltage, in the noise that follows it
_CVT_UNSEEN_IN_SAMPLES = 0.1  # of both variances: what may hide even in samples
_ARC_DISTORTION = 0.3  # of an arc's voltage: what its harmonics and a DC offset leave in a phasor
_ARC_LAG = 0.03  # of the same, in quadrature throughout
_LEAST_ARC_PU = 1e-4  # even a bolted fault is not trusted further
_UNLIKE_ARCS = 0.1  # of the resistance, between the phases of a three-phase fault
_PATH_OHM = 0.05  # for each per cent of impedance tolerance: the reactance of towers and earth wires
_INDUCED_NOISE = 0.01  # of an induced voltage's variance: the part that does not follow this line's currents
_LEAST_END_SHARE = 0.02  # of the line: nearer to an end than this, local errors shrink no further


class Level(NamedTuple):
    """What a part's variance is multiplied by: where the search starts, and its limits."""

    start: float
    lowest: float
    highest: float
    usual: float = np.inf  # an account that needs much more than this is less likely for it


_MISFIT = Level(1e-5, 0.0, 1.0, usual=1e-5)
ARC_PART = 7  # its place among the levels


def levels(equations: Equations, *, steady_resistance: bool) -> list[Level]:
    """The levels of `ErrorModel.parts`.

    A few frames cannot rule a CVT out, so protection-class instruments are taken to include them.
    """
    real = min(equations.line.instrument_error_percent / Line.instrument_error_percent, 1.0)
    real *= _CVT_UNSEEN_IN_SAMPLES if equations.sampled else 1.0
    return [
        *[_MISFIT] * 4,
        Level(max(0.01, 0.3 * real), 0.3 * real, 4.0),  # a CVT's delay
        Level(max(0.1, real), real, 4.0),  # its transient
        Level(0.01, 0.0, 1.0),  # the faulted phases after clearing
        Level(0.1, 0.01, 2.0 if steady_resistance else 1e6, usual=2.0),  # the arc, or a fault that changes
        Level(0.01, 0.0, 1.0),  # induced voltage
    ]


def _kron(rows: Floats, frames: Floats) -> Floats:
    size = len(rows) * len(frames)
    return (rows[:, None, :, None] * frames[None, :, None, :]).reshape(size, size)


def outer(columns: Complexes) -> Floats:
    """The stacked covariance of errors [row, frame, source], for sources of unit variance."""
    real = stacked(columns)
    return real @ real.T


class _Terms:
    """Covariance terms of the channels, to be carried into the rows."""

    def __init__(self, terms: tuple[CovarianceTerm, ...], frames: Ints) -> None:
        count = len(terms[0].covariance) // 2
        kept = np.concatenate([frames, count + frames])
        own = np.array([term.covariance for term in terms])[:, kept][:, :, kept].transpose(1, 2, 0)
        left = times_j(own)
        both, right = (times_j(each.swapaxes(0, 1)).swapaxes(0, 1) for each in (left, own))
        self.orders = np.array([term.order for term in terms])
        self.scales = np.array([term.scale * (1 - term.modelled_share) for term in terms])
        self.frames = np.array([own, right, left, both]).transpose(3, 0, 1, 2)  # [term, real or j twice, ...]

    def in_rows(self, whole: Complexes, chosen: slice) -> Floats:
        """The stacked covariance of the sum of some terms."""
        mixes, frames = whole[self.orders[chosen]], self.frames[chosen]
        parts = np.stack([mixes.real, mixes.imag], axis=1)
        sizes = (parts @ self.scales[chosen, None])[:, :, None] @ parts.swapaxes(2, 3)[:, None]
        rows, count = whole.shape[1], frames.shape[-1]
        blocks = sizes.reshape(-1, rows**2).T @ frames.reshape(-1, count**2)
        return np.asarray(blocks.reshape(rows, rows, count, count).swapaxes(1, 2).reshape(rows * count, -1))


class ErrorModel:
    def __init__(self, equations: Equations) -> None:
        self._equations, self._line, frames = equations, equations.line, equations.frames
        self.transients = Transients(equations)
        self._known = len(frames.covariance_terms)
        self._terms = _Terms((*frames.covariance_terms, *misfit_terms(frames)), equations.kept)
        self._calibration_root = np.linalg.inv(np.linalg.cholesky(frames.calibration.precision)).T
        self._steps = np.abs(equations.values[0] - frames.prefault).max(axis=0)
        by_end = np.arange(len(frames.prefault)).reshape(2, -1)
        self._voltages, self._currents = by_end[:, VOLTAGES], by_end[:, CURRENTS]
        self._in_loops = np.diag(np.arange(equations.rows) >= LOOP_ROWS.start).astype(float)

    def parts(self, km: float, ohms: float, here: Matrices, values: Complexes) -> list[Floats]:
        """The part that is known, and then one for each of `levels`. `values` are the best known."""
        line, known = self._line, self._known
        loop_a = applied(here.loop_currents, values)
        peak_a = float(np.abs(loop_a).max()) + 1e-9
        arc_v = min(abs(ohms) * peak_a, ARC_PU * line.phase_volts)
        # What drives the voltage across an error in reactance: [end, phase, frame].
        driving_a = (values[0] + values[1] / (2j * pi * line.frequency_hz)).T[self._currents]
        share = min(max(km / line.length_km, _LEAST_END_SHARE), 1 - _LEAST_END_SHARE)
        unknowns = [
            self._calibration(here, values),
            self._fault_level(here),
            self._fault_path(loop_a, ohms, arc_v / peak_a),
            self._uneven_towers(share, driving_a),
        ]
        certain = self._terms.in_rows(here.whole, slice(known)) + outer(np.concatenate(unknowns, axis=2))
        certain[np.diag_indices_from(certain)] += (RESOLUTION * line.phase_volts) ** 2
        distortion_v = _ARC_DISTORTION * arc_v + _LEAST_ARC_PU * line.phase_volts
        return [
            certain,
            *(self._terms.in_rows(here.whole, slice(known + k, known + k + 1)) for k in range(3)),
            self._in_every_channel(here),
            self._cvt_delay(here),
            self._cvt_transient(here),
            _kron(self._in_loops * line.phase_volts**2, self.transients.after_clearing),
            _kron(self._in_loops * distortion_v**2, self.transients.during_fault),
            self._induced(share, driving_a),
        ]

    def _calibration(self, here: Matrices, values: Complexes) -> Complexes:
        """What load has left unknown of the instruments and the line's data."""
        equations = self._equations
        calibration, prefault = equations.frames.calibration, equations.frames.prefault
        changes = calibration.changes(values, equations.in_fault)
        matrices = np.where(calibration.in_series[:, None, None, None], here.voltages, here.whole)
        columns = (matrices @ changes).sum(axis=1)
        standing = calibration.changes(prefault[None, None], 0 * prefault)[:, 0]
        columns[:, LOOP_ROWS] -= matrices[:, 0, LOOP_ROWS] @ standing * equations.before
        return np.asarray(columns.transpose(1, 2, 0) @ self._calibration_root)

    def _fault_level(self, here: Matrices) -> Complexes:
        """Each instrument's further ratio and angle error in a fault, beyond what the calibration holds."""
        equations = self._equations
        sigma = fault_level_sigma(self._line, seen=equations.frames.calibration.has_seen_faults)
        columns = sigma * np.einsum("nrc,nkc->rkc", here.whole, equations.in_fault)
        return np.concatenate([columns, 1j * columns], axis=2)

    def _fault_path(self, loop_a: Complexes, ohms: float, arc_ohm: float) -> Complexes:
        """How far the fault's impedance may be from one resistance."""
        count, through_earth = len(loop_a), np.count_nonzero(self._equations.loops) == 1
        path_ohm = _PATH_OHM * self._line.impedance_error_percent * through_earth
        reactance_ohm = hypot(FAULT_ANGLE_RAD * ohms, _ARC_LAG * arc_ohm, path_ohm)
        pairs = np.zeros((count * (count + 1) // 2, count, count))
        for pair, row, column in zip(pairs, *np.triu_indices(count), strict=True):
            pair[row, column] = pair[column, row] = 1
        sizes = [1j * reactance_ohm, _UNLIKE_ARCS * ohms][:count]
        volts = np.concatenate([size * pairs for size in sizes]) @ loop_a
        return self._equations.in_loops(volts.transpose(1, 2, 0))

    def _across_sides(self, local_v: Complexes, remote_v: Complexes) -> Complexes:
        """[row, frame, source], from errors [source, phase, frame] in each end's voltage at the fault."""
        loop_v = self._equations.loops @ (local_v + remote_v) / 2
        return np.concatenate([local_v - remote_v, loop_v], axis=1).transpose(1, 2, 0)

    def _uneven_towers(self, share: float, driving_a: Complexes) -> Complexes:
        """Asymmetry that one side of the fault has and the other undoes, as between transpositions."""
        spread = (share * (1 - share) / INDEPENDENT_STRETCHES) ** 0.5
        ohms = 1j * self._line.z1_ohm.imag * spread * series_asymmetries(self._line)
        return self._across_sides(ohms @ driving_a[0], -ohms @ driving_a[1])

    def _induced(self, share: float, driving_a: Complexes) -> Floats:
        """The zero-sequence voltage that neighbouring lines induce, or other soil gives, on either side."""
        drops = self._line.z0_ohm * driving_a.mean(axis=1, keepdims=True).repeat(3, axis=1)
        drops = np.concatenate([drops, 1j * drops])
        sides = (
            self._across_sides(share * drops, 0 * drops),
            self._across_sides(0 * drops, (1 - share) * drops),
        )
        alike = np.ones((2, 3, 1), dtype=np.complex128)
        rows = self._across_sides(alike * [[[1]], [[0]]], alike * [[[0]], [[1]]])[:, 0].real
        noise = _INDUCED_NOISE * np.abs(drops).max() ** 2 * rows @ rows.T
        return outer(np.concatenate(sides, axis=2)) + _kron(noise, self.transients.during_fault)

    def _in_every_channel(self, here: Matrices) -> Floats:
        """Whatever else is lacking while the fault lasts, so that the CTs are not blamed for it."""
        mixes = here.whole[0] * self._steps
        return _kron((mixes @ mixes.conj().T).real, self.transients.during_fault)

    def _cvt_delay(self, here: Matrices) -> Floats:
        """A CVT is a linear filter of unit gain, so it adds unknown multiples of V′ and V″."""
        equations, terms = self._equations, self._terms
        omega, mixes = 2 * pi * self._line.frequency_hz, here.whole[0][:, self._voltages].swapaxes(0, 1)
        sizes = _CVT_DELAY_RAD / omega ** np.arange(len(equations.values))
        derivatives = equations.values[1:, :, self._voltages] * sizes[1:, None, None, None]
        columns = np.einsum("erp,nkep->rken", mixes, derivatives).reshape(
            equations.rows, len(equations.cycles), -1
        )
        covariance = outer(np.concatenate([columns, 1j * columns], axis=2))
        for index in np.flatnonzero(terms.orders):  # the derivatives' own errors, which it multiplies too
            scales = np.array([terms.scales[index][np.ix_(end, end)] for end in self._voltages])
            rows = (mixes.real @ scales @ mixes.real.swapaxes(1, 2)).sum(axis=0)
            covariance += _kron(4 * sizes[terms.orders[index]] ** 2 * rows, circular(terms.frames[index, 0]))
        return covariance

    def _cvt_transient(self, here: Matrices) -> Floats:
        mixes = _CVT_TRANSIENT * (here.whole[0].real * self._steps)[:, self._voltages.ravel()]
        return _kron(mixes @ mixes.T, self.transients.after_steps)
