"""The resistive fit's solver: generalised least squares for distance, resistance and inception.

The inception is summed over a row of instants. The error model's levels are found by maximum likelihood,
with MacKay's fixed-point rule, and a distorted current is repaired as it goes, as in a Gauss-Helmert fit.
"""

from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.estimators.resistive import distortion
from streamlocator.estimators.resistive.equations import Equations, applied
from streamlocator.estimators.resistive.error_model import ErrorModel, levels

# These steer the search only, and were chosen.
OVERREACH = 0.2  # how far past an end, as a share of the length, the search may go
_SIZINGS = 5  # of the levels, at most, for each step in distance
_FAR_SHARE = 0.03  # of the line
_MOST_CHANGE = 30.0  # the factor by which a level may change at once
_WITHIN_STEP = 0.4  # the inception's standard error about an instant that is tried, in steps between them
_MOST_UNUSUAL = 20.0  # an unusual level makes an account less likely in proportion, up to this factor
_SETTLED_SHARE, _SETTLED_COST = 0.005, 2.0  # a step in distance, and a change in chi-square, that end it


class _Solution(NamedTuple):
    steps: Floats  # in km and in Ω
    sigma_km: float
    cost: float  # minus twice the log likelihood
    weighted: Floats  # the residual that is left, times the inverse covariance
    projector: Floats  # the inverse covariance, less what the unknowns take up


class Fit:
    """The fit under one account of the CTs: all sound, or those of one terminal distorted."""

    def __init__(
        self,
        equations: Equations,
        model: ErrorModel,
        doubted: distortion.Distortion | None,
        prior_cost: float,
        start: tuple[float, float],
    ) -> None:
        """It takes its first step from `start`, a distance and a resistance."""
        self.equations, self._model, self._prior_cost = equations, model, prior_cost
        self.distortion, self.terminal = doubted, doubted.terminal if doubted else None
        limits = levels(equations, steady_resistance=doubted is not None)
        if doubted:
            limits += doubted.levels
        self._levels, self._lowest, self._highest, self._usual = np.transpose(limits)
        self.km, self.ohms = start
        self.values = equations.values  # with any distortion taken out
        self.sigma_km = self.cost = self._likelihood_cost = np.inf
        self.moved = self.gained = np.inf  # by the last step: a share of the line, and in chi-square
        self.settled = False
        self.improve()

    def improve(self) -> None:
        """One step in distance and resistance, with the levels sized for it."""
        equations, length_km = self.equations, self.equations.line.length_km
        here = equations.matrices(self.km, self.ohms)
        certain, *parts = self._model.parts(self.km, self.ohms, here, self.values)
        if self.distortion:
            self.distortion.follow(self.values)
            lasting, passing = self.distortion.columns(here)
            parts += [lasting @ lasting.T, passing @ passing.T]
        flat = np.array(parts).reshape(len(parts), -1)
        residuals = equations.residuals(here)
        if self.distortion:
            residuals -= (lasting @ self.distortion.usual)[:, None]
        most_ohms = equations.line.phase_volts / (
            np.abs(applied(here.loop_currents, self.values)).max() + 1e-9
        )
        costs = [self._likelihood_cost]
        for _ in range(_SIZINGS):
            used, slopes = self._levels, equations.slopes(self.km, self.ohms, here, self.values)
            covariance = certain + (used @ flat).reshape(certain.shape)
            solution = _solve(
                covariance, slopes * [length_km, most_ohms], residuals, equations.inception_costs
            )
            seen = flat @ np.outer(solution.weighted, solution.weighted).ravel()
            change = (seen + 1e-9) / (flat @ solution.projector.ravel() + 1e-9)
            self._levels = np.clip(
                used * change.clip(1 / _MOST_CHANGE, _MOST_CHANGE), self._lowest, self._highest
            )
            if self.distortion:
                sources = (
                    self.distortion.usual + used[-2] * solution.weighted @ lasting,
                    used[-1] * solution.weighted @ passing,
                )
                self.values = self.distortion.removed(equations.values, *sources)
            costs.append(solution.cost)
            if len(costs) > 2 and abs(solution.steps[0]) > _FAR_SHARE:
                break  # the levels are better sized from nearer by
            if abs(costs[-1] - costs[-2]) < _SETTLED_COST:
                break
        share = float(np.clip(self.km / length_km + solution.steps[0], -OVERREACH, 1 + OVERREACH))
        self.moved, self.km = abs(share - self.km / length_km), share * length_km
        self.ohms += float(solution.steps[1] * most_ohms)
        self.sigma_km = solution.sigma_km * length_km
        off_line = max(-share, share - 1, 0.0) / solution.sigma_km
        self._likelihood_cost = solution.cost
        self.cost = solution.cost + self._prior_cost + off_line**2
        self.unusual_cost = 2 * float(np.log((used / self._usual).clip(1, _MOST_UNUSUAL)).sum())
        self.cost += self.unusual_cost
        self._last, self.used_levels = (here, solution), used
        if self.distortion:
            self.cost += self.distortion.excess_cost(equations.values, self.values)
        small_step = self.moved < max(_SETTLED_SHARE, solution.sigma_km / 2)
        self.gained = abs(costs[-1] - costs[-2])
        self.settled = small_step and self.gained < _SETTLED_COST

    def cost_of_distorting(self, other: distortion.Distortion) -> float:
        """How chi-square would change, at this fit's levels, if one end's currents had a lasting error."""
        here, solution = self._last
        lasting = other.columns(here)[0]
        normal, seen = lasting.T @ solution.projector @ lasting, solution.weighted @ lasting
        left, normal_with_prior = seen - normal @ other.usual, normal + np.eye(len(normal))
        shifted = other.usual @ normal @ other.usual - 2 * seen @ other.usual
        return float(
            shifted
            - left @ np.linalg.solve(normal_with_prior, left)
            + np.linalg.slogdet(normal_with_prior)[1]
        )


def _solve(covariance: Floats, slopes: Floats, residuals: Floats, inception_costs: Floats) -> _Solution:
    """`slopes` are of two unknowns whose priors are standard. There is a residual for each inception."""
    root = np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)
    whitener = _inverse_of_lower(root)
    slopes, residuals = whitener @ slopes, whitener @ residuals
    shifts = np.gradient(residuals, axis=1) * _WITHIN_STEP
    normal = slopes.T @ slopes + np.eye(2)
    inverse = np.linalg.inv(normal)
    by_residual, by_shift = inverse @ (slopes.T @ residuals), inverse @ (slopes.T @ shifts)
    left, shifts_left = residuals - slopes @ by_residual, shifts - slopes @ by_shift
    shift_precision = 1 + np.sum(shifts * shifts_left, axis=0)
    shift = -np.sum(shifts * left, axis=0) / shift_precision
    steps, left = -(by_residual + by_shift * shift), left + shifts_left * shift
    costs = np.sum(left**2, axis=0) + np.sum(steps**2, axis=0) + shift**2
    costs += np.log(shift_precision) + inception_costs
    best = int(np.argmin(costs))
    chances = np.exp((costs[best] - costs) / 2)
    cost = costs[best] - 2 * np.log(chances.sum()) + 2 * np.log(root.diagonal()).sum()
    chances /= chances.sum()
    step = steps @ chances
    variance = chances @ (inverse[0, 0] + by_shift[0] ** 2 / shift_precision + (steps[0] - step[0]) ** 2)
    taken = whitener.T @ np.column_stack(
        [slopes @ np.linalg.cholesky(inverse), shifts_left[:, best] / shift_precision[best] ** 0.5]
    )
    return _Solution(
        step,
        float(np.sqrt(variance)),
        float(cost + np.linalg.slogdet(normal)[1]),
        whitener.T @ left[:, best],
        whitener.T @ whitener - taken @ taken.T,
    )


def _inverse_of_lower(lower: Floats) -> Floats:
    """By halves, which is several times quicker than numpy's inverse of a general matrix."""
    if len(lower) <= 32:
        return np.asarray(np.linalg.inv(lower), dtype=np.float64)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    first = inverse[:half, :half] = _inverse_of_lower(lower[:half, :half])
    second = inverse[half:, half:] = _inverse_of_lower(lower[half:, half:])
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
