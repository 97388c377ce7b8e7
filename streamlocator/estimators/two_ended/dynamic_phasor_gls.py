"""Least squares on the distributed line from every end, for blurred frames as well as settled ones."""

from dataclasses import dataclass, replace

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.common.candidates import covering_sigma_km
from streamlocator.estimators.two_ended import gls_kernel
from streamlocator.estimators.two_ended.fault_point import (
    banks_before,
    fault_point,
    resistive_km,
    unevenness_km,
    varistor_doubt_ohm,
    varistor_ohm,
)
from streamlocator.estimators.types import Candidate, Estimate, FaultData, NotApplicable
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import (
    MISMATCH,
    SegmentModel,
    channels_per_terminal,
    infers_parallel_current,
    phasor_routes,
)
from streamlocator.grid.sequence import CLARKE, EARTH
from streamlocator.signal_processing.frames import CommonFrames, CovarianceTerm, white
from streamlocator.signal_processing.waveform_process import circular, stack

_LIMITER_ERROR = 0.005
_RINGING = 0.3  # of the drop that the change in current between frames would make across the element
# A route this near to the best, in twice the log likelihood, is not ruled out. A varistor's errors are far
# from normal: in simulation the wrong side of a bank has won by as much as 17.
_RIVAL_COST = 25.0


@dataclass(frozen=True, eq=False)
class _Fit:
    route: SegmentModel
    distance_km: float
    sigma_km: float
    cost: float
    curve: Floats


def two_terminal_ls(data: FaultData) -> Estimate:
    """The distance in km at which the voltages reckoned from the two sides agree best.

    Bukvisova et al. (2019) minimise that mismatch, in volts, over the positive and negative sequence of
    one settled frame. Here the mismatch keeps its time derivatives, so it is zero at the fault in every
    frame, and frames are weighted by what is known of their errors. `docs/estimator.md` has the model.
    """
    return fit_frames(data, earth=False)


def fit_frames(data: FaultData, *, earth: bool) -> Estimate:
    """The weighted fit on every route of the line. With `earth`, the zero sequence counts as well."""
    line, frames = data.line, data.frames
    if frames is None:
        raise NotApplicable("needs voltage and current from every terminal")
    axes = fault_axes(line, frames, earth=earth)
    routes = phasor_routes(line)
    if infers_parallel_current(line) and channels_per_terminal(line) == 6:
        routes += phasor_routes(line.alone())  # nothing says that the other circuit is in service
    fits = sorted((_fit(data, frames, route, axes) for route in routes), key=lambda f: f.cost)
    best = fits[0]
    rivals = [f for f in fits[1:] if f.cost < best.cost + _RIVAL_COST and _apart(f, best) > best.sigma_km]
    places = [
        Candidate(branch_name(line, f.route) or line.name, f.distance_km, f.sigma_km) for f in (best, *rivals)
    ]
    point = fault_point(data, best.route, best.distance_km)
    apart = tuple(places) if rivals and (line.tap or line.series_capacitors) else ()
    listed = " or ".join(f"{place.distance_km:.1f} km" for place in apart)
    return Estimate(
        best.distance_km,
        covering_sigma_km(best.distance_km, places),
        point.resistance_ohm,
        point.current_ka,
        branch_name(line, best.route),
        apart,
        best.curve,
        (f"More than one place fits the data: {listed}. Patrol each.",) if apart else (),
    )


def branch_name(line: Line, route: SegmentModel) -> str | None:
    return None if route.leg is None else line.terminals[route.leg].name


def _apart(one: _Fit, other: _Fit) -> float:
    return abs(one.distance_km - other.distance_km)


def _fit(data: FaultData, frames: CommonFrames, route: SegmentModel, axes: Floats) -> _Fit:
    line = data.line
    posed = problem(_through_series_elements(data, frames, route), route, axes)
    distance_km, sigma_km, cost = gls_kernel.solve(*posed)
    if frames.steady_hypothesis:
        settled, chance = frames.steady_hypothesis
        other = gls_kernel.solve(*problem(_through_series_elements(data, settled, route), route, axes))
        distance_km, sigma_km, cost = _mixed([(distance_km, sigma_km, cost), other], [1 - chance, chance])
    if line.series_capacitors:
        # A bank's voltage is poorly known, and on the wrong side of it the two voltages can still agree.
        # That the fault is a resistance mends both.
        other_km, other_sigma_km = resistive_km(data, route, distance_km)
        variance = sigma_km**2 + other_sigma_km**2
        cost += (other_km - distance_km) ** 2 / variance
        distance_km += (other_km - distance_km) * sigma_km**2 / variance
        sigma_km *= other_sigma_km / variance**0.5
    sigma_km = float(np.hypot(sigma_km, unevenness_km(line, route, distance_km)))
    cost += ((distance_km - np.clip(distance_km, route.edges_km[0], route.edges_km[-1])) / sigma_km) ** 2
    return _Fit(route, distance_km, sigma_km, cost, _curve(frames, posed, route, distance_km))


def _mixed(fits: list[tuple[float, float, float]], chances: list[float]) -> tuple[float, float, float]:
    """One distance, standard error and cost from those under rival assumptions."""
    distances, sigmas, costs = np.transpose(fits)
    weights = chances * np.exp((costs.min() - costs) / 2)
    mean_km = np.average(distances, weights=weights)
    variance = np.average(sigmas**2 + (distances - mean_km) ** 2, weights=weights)
    return float(mean_km), float(np.sqrt(variance)), float(costs.min() - 2 * np.log(weights.sum()))


def problem(frames: CommonFrames, route: SegmentModel, axes: Floats) -> gls_kernel.Problem:
    """Pose the fit for one route."""
    doubts = (*frames.covariance_terms, *_unknown_doubts(frames))
    return gls_kernel.Problem(
        route.edges_km,
        axes @ route.table[..., MISMATCH, :],
        frames.values,
        np.array([doubt.order for doubt in doubts]),
        np.array([doubt.covariance for doubt in doubts]),
        np.array([doubt.scale for doubt in doubts]),
        *frames.calibration.entries,
        frames.calibration.precision,
    )


def _unknown_doubts(frames: CommonFrames) -> tuple[CovarianceTerm, ...]:
    """The shapes of the errors whose sizes the fit finds for itself.

    Filters that are not as thought move a change between neighbouring frames and keep its sum. Ringing and
    switching spoil the frames in which things change. Whatever else is lacking grows with the fault current.
    """
    values = frames.values[0]
    moves = np.diag(np.abs(np.diff(values, axis=0)).max(axis=0) ** 2)
    difference = np.diff(np.eye(len(values)), axis=0)
    moved = difference.T * frames.frame_change @ difference
    stacked = np.zeros((2, len(values), 2, len(values)))
    stacked[0, :, 0] = stacked[1, :, 1] = moved / 2
    share = np.sum(np.abs(frames.fault_current) ** 2, axis=1)
    lacking = white(share / (share.max() + 1e-9) + 0.01 * frames.post_inception**2)
    return (
        CovarianceTerm(0, white(np.diag(moved)), moves),
        CovarianceTerm(0, stacked.reshape(2 * len(values), -1), moves),
        CovarianceTerm(0, lacking, np.diag(np.abs(values - frames.prefault).max(axis=0) ** 2)),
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


def _through_series_elements(data: FaultData, frames: CommonFrames, route: SegmentModel) -> CommonFrames:
    """Take from each end's voltage the drop across what appears only in a fault: a limiter or a varistor."""
    line, width = data.line, channels_per_terminal(data.line)
    values, doubts = frames.values, list(frames.covariance_terms)
    for index, (terminal, end) in enumerate(zip(line.terminals, data.ends, strict=True)):
        banks = banks_before(line, index, route)
        if end is None or not (banks or terminal.limiter_ohm):
            continue
        values = values.copy()
        for phase in range(3):
            voltage, current = index * width + phase, index * width + 3 + phase
            amperes = abs(end.fault.current[phase])
            varistors = varistor_ohm(banks, amperes)
            flowing = values[0, :, current] - frames.prefault[current] * (1 - frames.post_inception)
            values[0, :, voltage] -= (terminal.limiter_ohm + varistors) * flowing
            henries = terminal.limiter_ohm.imag / (2 * np.pi * line.frequency_hz)
            values[0, :, voltage] -= henries * values[1, :, current]
            error = varistor_doubt_ohm(banks, amperes) + _LIMITER_ERROR * abs(terminal.limiter_ohm)
            ringing = sum(bank.x_ohm for bank in banks) + abs(terminal.limiter_ohm)
            doubts.append(_series_doubt(frames, voltage, current, error * flowing, ringing))
    return replace(frames, values=values, covariance_terms=tuple(doubts))


def _series_doubt(
    frames: CommonFrames, voltage: int, current: int, drop: Complexes, element_ohm: float
) -> CovarianceTerm:
    """An error in the drop: alike in all frames, and apart from that wherever the current is changing."""
    stacked = stack(drop)
    changing = element_ohm * np.abs(np.gradient(frames.values[0, :, current])) * _RINGING
    covariance = circular(np.outer(stacked, stacked)) + white(0.1 * np.abs(drop) ** 2 + changing**2)
    return CovarianceTerm(0, covariance, np.diag(1.0 * (np.arange(len(frames.prefault)) == voltage)))


def _curve(
    frames: CommonFrames, posed: gls_kernel.Problem, route: SegmentModel, distance_km: float
) -> Floats:
    """The distance that each frame with fault current would give alone."""
    tabled = replace(route, table=posed.table)
    step_km = 1e-3 * float(route.edges_km[-1] - route.edges_km[0])
    here, beyond = (
        (posed.values @ tabled.at(km).transpose(0, 2, 1)).sum(axis=0)
        for km in (distance_km, distance_km + step_km)
    )
    slope = (beyond - here) / step_km
    weight = np.sum(np.abs(slope) ** 2, axis=1) + 1e-12
    keep = weight > 0.04 * weight.max()
    distances = distance_km - np.sum(here * slope.conj(), axis=1).real / weight
    return np.column_stack([frames.time_s[keep], distances[keep]])
