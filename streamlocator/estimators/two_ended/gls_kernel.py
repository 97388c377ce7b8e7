"""The kernel of the two-terminal estimator: generalised least squares for distance and instrument errors.

The residual is the voltage mismatch along a few real axes of the phase space. Its covariance is the sum
of the covariance terms as they show at the present distance. The last few terms stand for what the model
lacks; their sizes are chosen by maximum likelihood, so data that fit badly widen the answer.
"""

from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.jit import kernel

# These steer the search only, and were chosen.
MISFIT_LEVELS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
OVERREACH = 0.5  # how far past a segment's end, as a share of its length, the search may go
MISFIT_TERMS = 3
_MOST_STEPS = 24
_UNSIZED_STEPS = 6  # a fit that has not settled by then has misfit, which is then sized where it stands
_SLIGHT = 0.5  # a change in chi-square that is not worth following
_SIZING_STEP = 0.01  # of the segment: misfits are sized once a step is this short, or within sigma
_CONVERGED_SIGMAS = 0.01


class Problem(NamedTuple):
    """The fit on one segment. Each covariance term is a `CovarianceTerm`, stacked field by field."""

    edges_km: Floats
    table: Complexes  # [section, derivative, power, axis, channel]
    values: Complexes  # [derivative, frame, channel], with any further columns that errors follow
    term_orders: Ints
    term_covariances: Floats  # [term, stacked frame, stacked frame]
    term_scales: Floats  # [term, channel, channel]
    effect_places: Ints  # rows of (error, channel changed, column that it follows)
    effect_sizes: Complexes
    precision: Floats  # of the errors, about zero


@kernel
def _matrices(edges_km: Floats, table: Complexes, distance_km: float) -> tuple[Complexes, Complexes]:
    """The mismatch matrices at a distance, and their slopes for each km."""
    section = np.searchsorted(edges_km[1:-1], distance_km)
    half = (edges_km[section + 1] - edges_km[section]) / 2
    position = (distance_km - edges_km[section]) / half - 1
    _, orders, powers, axes, channels = table.shape
    value = np.empty((orders, axes, channels), dtype=np.complex128)
    slope = np.empty_like(value)
    for n in range(orders):
        for a in range(axes):
            for c in range(channels):
                total, derivative = 0j, 0j
                for power in range(powers - 1, -1, -1):
                    derivative = derivative * position + total
                    total = total * position + table[section, n, power, a, c]
                value[n, a, c], slope[n, a, c] = total, derivative / half
    return value, slope


@kernel
def _design(problem: Problem, value: Complexes, slope: Complexes) -> Floats:
    """[axis, stacked frame, column]: the slopes for each error and for distance, then the residual."""
    values, places, sizes = problem.values, problem.effect_places, problem.effect_sizes
    (orders, frames, _), channels, errors = values.shape, value.shape[2], len(problem.precision)
    design = np.zeros((value.shape[1], 2 * frames, errors + 2))
    row = np.empty(errors + 2, dtype=np.complex128)
    for a in range(value.shape[1]):
        for k in range(frames):
            row[:] = 0
            for n in range(orders):
                for c in range(channels):
                    row[errors] += slope[n, a, c] * values[n, k, c]
                    row[errors + 1] += value[n, a, c] * values[n, k, c]
                for e in range(len(sizes)):
                    row[places[e, 0]] += value[n, a, places[e, 1]] * sizes[e] * values[n, k, places[e, 2]]
            for column in range(errors + 2):
                design[a, k, column], design[a, frames + k, column] = row[column].real, row[column].imag
    return design


@kernel
def _cholesky(matrix: Floats) -> None:
    """Factor the lower triangle in place."""
    for i in range(len(matrix)):
        floor = 1e-13 * matrix[i, i] + 1e-30
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j] if j < i else np.sqrt(max(total, floor))


@kernel
def _step(problem: Problem, design: Floats, value: Complexes, misfits: Floats) -> tuple[float, float, float]:
    """One Gauss-Newton step in km, its standard error, and minus twice the log likelihood after it."""
    orders, covariances, scales = problem.term_orders, problem.term_covariances, problem.term_scales
    axes, rows, columns = design.shape
    normal = np.zeros((columns, columns))
    cost = 0.0
    for a in range(axes):
        covariance = np.zeros((rows, rows))
        for d in range(len(orders)):
            size = 0.0
            mix = value[orders[d], a]
            for c in range(len(mix)):
                for other in range(len(mix)):
                    size += scales[d, c, other] * (mix[c] * np.conj(mix[other])).real
            size *= misfits[d - len(orders)] if d >= len(orders) - len(misfits) else 1.0
            for i in range(rows):
                for j in range(i + 1):
                    covariance[i, j] += size * covariances[d, i, j]
        _cholesky(covariance)
        white = design[a].copy()
        for i in range(rows):
            cost += 2 * np.log(covariance[i, i])
            for k in range(i):
                for column in range(columns):
                    white[i, column] -= covariance[i, k] * white[k, column]
            for column in range(columns):
                white[i, column] /= covariance[i, i]
                for other in range(column + 1):
                    normal[column, other] += white[i, column] * white[i, other]
    for i in range(columns - 2):
        for j in range(i + 1):
            normal[i, j] += problem.precision[i, j]
    # With distance last among the unknowns and the residual after it, the factor holds the whole answer.
    _cholesky(normal)
    for i in range(columns - 2):
        cost += 2 * np.log(normal[i, i])
    return -normal[-1, -2] / normal[-2, -2], 1 / normal[-2, -2], cost + normal[-1, -1] ** 2


@kernel
def solve(problem: Problem) -> tuple[float, float, float]:
    """Distance and its standard error in km, and minus twice the log likelihood.

    The standard error is infinite if the search did not converge, or ended at its limit.
    """
    edges_km = problem.edges_km
    length = edges_km[-1] - edges_km[0]
    low, high = edges_km[0] - OVERREACH * length, edges_km[-1] + OVERREACH * length
    distance, sigma, cost = edges_km[0] + length / 2, length, np.inf
    misfits, sized = np.zeros(MISFIT_TERMS), False
    for count in range(_MOST_STEPS):
        value, slope = _matrices(edges_km, problem.table, distance)
        design = _design(problem, value, slope)
        step, sigma, cost = _step(problem, design, value, misfits)
        settling = abs(step) < max(sigma, _SIZING_STEP * length)
        if not sized and (settling or count == _UNSIZED_STEPS or not low < distance + step < high):
            sized = True
            for _ in range(len(MISFIT_LEVELS)):
                # Move whichever size helps most, so that the order of the terms does not matter.
                best, gain = misfits, _SLIGHT
                for which in range(MISFIT_TERMS):
                    trial = misfits.copy()
                    for level in MISFIT_LEVELS:
                        trial[which] = level
                        if level == misfits[which]:
                            continue
                        fall = cost - _step(problem, design, value, trial)[2]
                        if fall > gain:
                            best, gain = trial.copy(), fall
                        elif fall < -_SLIGHT and level > misfits[which]:
                            break
                if gain == _SLIGHT:
                    break
                misfits = best
                step, sigma, cost = _step(problem, design, value, misfits)
        before, distance = distance, min(max(distance + step, low), high)
        if sized and abs(distance - before) < _CONVERGED_SIGMAS * sigma:
            return distance, sigma if low < distance < high else np.inf, cost
    return distance, np.inf, cost
