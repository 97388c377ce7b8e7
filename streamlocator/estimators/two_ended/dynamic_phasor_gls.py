"""Generalised least squares on dynamic phasors from every end, so that no frame need be settled."""

from dataclasses import dataclass, replace

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.common.uncertainty import SLOPE_STEP, covering_sigma_km
from streamlocator.estimators.two_ended import fault_point, gls_kernel
from streamlocator.estimators.types import Candidate, Estimate, FaultData, NotApplicable
from streamlocator.grid import propagation
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import MISMATCH, SegmentModel
from streamlocator.grid.sequence import CLARKE, EARTH
from streamlocator.measurements import CURRENTS
from streamlocator.signal_processing.frames import CommonFrames, CovarianceTerm, misfit_terms, white
from streamlocator.signal_processing.waveform_process import circular, stack

# A value without stated grounds was chosen, not measured.
_LIMITER_SIGMA = 0.005  # of its impedance
_RINGING = 0.3  # of the drop that the change in current between frames would make across the element
_INDEPENDENT_VARIANCE = 0.1  # of an error in that drop: the part that differs from frame to frame
_CURVE_WEIGHT = 0.04  # of the strongest frame's: a fifth of its fault current earns a point on the curve
# A segment this near to the best, in chi-square, is not ruled out. An MOV's errors are far from normal: in
# simulation the wrong side of a series capacitor has won by as much as 17.
_MAX_DELTA_CHI2 = 25.0


@dataclass(frozen=True, eq=False)
class _Fit:
    segment: SegmentModel
    distance_km: float
    sigma_km: float
    cost: float
    curve: Floats


def two_terminal_ls(data: FaultData, *, earth: bool = False) -> Estimate:
    """Weighted two-terminal least squares: the distance at which the ends' voltage profiles agree best.

    It extends `bukvisova`. The mismatch keeps its time derivatives, so it is zero at the fault in every
    frame, and frames are weighted by what is known of their errors. `docs/estimator.md` has the model.
    With `earth`, the zero sequence counts as well.
    """
    line, frames = data.line, data.frames
    if frames is None:
        raise NotApplicable("needs voltage and current from every terminal")
    axes = fault_axes(line, frames, earth=earth)
    segments = propagation.phasor_segments(line)
    if propagation.infers_parallel_current(line) and propagation.channels_per_terminal(line) == 6:
        segments += propagation.phasor_segments(line.alone())  # the other circuit may be out of service
    fits = [fit for each in segments if (fit := _fit(data, frames, each, axes))]
    if not fits:
        raise NotApplicable("the fit does not converge on the line or near it")
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    likely = (fit for fit in others if fit.cost < best.cost + _MAX_DELTA_CHI2)
    rivals = [fit for fit in likely if abs(fit.distance_km - best.distance_km) > best.sigma_km]
    places = [
        Candidate(branch_name(line, f.segment) or line.name, f.distance_km, f.sigma_km)
        for f in (best, *rivals)
    ]
    candidates = tuple(places) if rivals and (line.tap or line.series_capacitors) else ()
    listed = " or ".join(f"{place.distance_km:.1f} km" for place in candidates)
    return Estimate(
        best.distance_km,
        covering_sigma_km(best.distance_km, places),
        *fault_point.fault_size(data, best.segment, best.distance_km),
        branch=branch_name(line, best.segment),
        candidates=candidates,
        curve=best.curve,
        warnings=(f"More than one place fits the data: {listed}. Patrol each.",) if candidates else (),
    )


def branch_name(line: Line, segment: SegmentModel) -> str | None:
    return None if segment.leg is None else line.terminals[segment.leg].name


def _fit(data: FaultData, frames: CommonFrames, segment: SegmentModel, axes: Floats) -> _Fit | None:
    line = data.line
    posed = problem(_less_series_drops(data, frames, segment), segment, axes)
    solutions, chances = [gls_kernel.solve(posed)], [1.0]
    if frames.steady_hypothesis:
        settled, chance = frames.steady_hypothesis
        solutions.append(gls_kernel.solve(problem(_less_series_drops(data, settled, segment), segment, axes)))
        chances = [1 - chance, chance]
    converged = [(*each, chance) for each, chance in zip(solutions, chances, strict=True) if each[1] < np.inf]
    if not converged:
        return None
    distance_km, sigma_km, cost = _mixed(converged)
    if line.series_capacitors:
        # A capacitor's voltage is poorly known, and on the wrong side of it the two voltages can still agree.
        # That the fault is a resistance corrects both.
        other_km, other_sigma_km = fault_point.resistive_km(data, segment, distance_km)
        variance = sigma_km**2 + other_sigma_km**2
        cost += (other_km - distance_km) ** 2 / variance
        distance_km += (other_km - distance_km) * sigma_km**2 / variance
        sigma_km *= other_sigma_km / variance**0.5
    sigma_km = float(np.hypot(sigma_km, fault_point.inhomogeneity_sigma_km(line, segment, distance_km)))
    outside_km = distance_km - np.clip(distance_km, segment.edges_km[0], segment.edges_km[-1])
    cost += (outside_km / sigma_km) ** 2
    return _Fit(segment, distance_km, sigma_km, cost, _curve(frames.time_s, posed, segment, distance_km))


def _mixed(fits: list[tuple[float, float, float, float]]) -> tuple[float, float, float]:
    """One distance, standard error and cost from those under rival assumptions, each with its chance."""
    distances, sigmas, costs, chances = np.transpose(fits)
    weights = chances * np.exp((costs.min() - costs) / 2)
    mean_km = np.average(distances, weights=weights)
    variance = np.average(sigmas**2 + (distances - mean_km) ** 2, weights=weights)
    return float(mean_km), float(np.sqrt(variance)), float(costs.min() - 2 * np.log(weights.sum()))


def problem(frames: CommonFrames, segment: SegmentModel, axes: Floats) -> gls_kernel.Problem:
    """The least-squares problem for one segment."""
    terms = (*frames.covariance_terms, *misfit_terms(frames))
    return gls_kernel.Problem(
        segment.edges_km,
        axes @ segment.table[..., MISMATCH, :],
        frames.calibration.followed(frames.values, frames.in_fault),
        np.array([term.order for term in terms]),
        np.array([term.covariance for term in terms]),
        np.array([term.scale for term in terms]),
        *frames.calibration.entries,
        frames.calibration.precision,
    )


def fault_axes(line: Line, frames: CommonFrames, *, earth: bool) -> Floats:
    """Clarke's axes, turned so that one lies along the fault current and their errors are independent."""
    current = frames.fault_current @ CLARKE.T
    axes = np.linalg.eigh((current.T @ current.conj()).real)[1].T @ CLARKE
    if any(terminal.positive_only for terminal in line.terminals):
        axes = axes[:1]  # the other would repeat it
    elif earth:
        axes = np.vstack([axes, EARTH])
    return np.kron(np.eye(2), axes) if line.tap else axes


def _less_series_drops(data: FaultData, frames: CommonFrames, segment: SegmentModel) -> CommonFrames:
    """Take from each end's voltage the drop across what appears only in a fault: a limiter or an MOV."""
    line, width = data.line, propagation.channels_per_terminal(data.line)
    values, terms = frames.values, list(frames.covariance_terms)
    for index, (terminal, end) in enumerate(zip(line.terminals, data.ends, strict=True)):
        capacitors = fault_point.capacitors_before(line, index, segment)
        if end is None or not (capacitors or terminal.limiter_ohm):
            continue
        values = values.copy()
        for phase in range(3):
            voltage, current = index * width + phase, index * width + CURRENTS.start + phase
            amperes = abs(end.fault.current[phase])
            movs_ohm = fault_point.mov_ohm(capacitors, amperes)
            flowing = values[0, :, current] - frames.prefault[current] * (1 - frames.post_inception)
            values[0, :, voltage] -= (terminal.limiter_ohm + movs_ohm) * flowing
            henries = terminal.limiter_ohm.imag / (2 * np.pi * line.frequency_hz)
            values[0, :, voltage] -= henries * values[1, :, current]
            error = fault_point.mov_sigma_ohm(capacitors, amperes) + _LIMITER_SIGMA * abs(
                terminal.limiter_ohm
            )
            ringing = sum(capacitor.x_ohm for capacitor in capacitors) + abs(terminal.limiter_ohm)
            terms.append(_drop_term(frames, voltage, current, error * flowing, ringing))
    return replace(frames, values=values, covariance_terms=tuple(terms))


def _drop_term(
    frames: CommonFrames, voltage: int, current: int, drop: Complexes, ohms: float
) -> CovarianceTerm:
    """The covariance of a series drop: alike in all frames, and independent where the current changes."""
    stacked = stack(drop)
    changing = ohms * np.abs(np.gradient(frames.values[0, :, current])) * _RINGING
    covariance = circular(np.outer(stacked, stacked)) + white(
        _INDEPENDENT_VARIANCE * np.abs(drop) ** 2 + changing**2
    )
    channel = np.eye(len(frames.prefault))[voltage]
    return CovarianceTerm(0, covariance, np.diag(channel))


def _curve(time_s: Floats, posed: gls_kernel.Problem, segment: SegmentModel, distance_km: float) -> Floats:
    """The distance that each frame with fault current would give alone."""
    tabled = replace(segment, table=posed.table)
    step_km = SLOPE_STEP * float(segment.edges_km[-1] - segment.edges_km[0])
    matrices = (tabled.at(km).transpose(0, 2, 1) for km in (distance_km, distance_km + step_km))
    here, beyond = ((posed.values[..., : matrix.shape[1]] @ matrix).sum(axis=0) for matrix in matrices)
    slope = (beyond - here) / step_km
    weight = np.sum(np.abs(slope) ** 2, axis=1) + 1e-12
    keep = weight > _CURVE_WEIGHT * weight.max()
    distances = distance_km - np.sum(here * slope.conj(), axis=1).real / weight
    return np.column_stack([time_s[keep], distances[keep]])
