"""Fault inception and breaker opening times, as probability distributions, from filtered frames.

Each end's superimposed phasors are fitted as two steps seen through that end's filter. Time is in
cycles. The fit ignores DC offset and the scatter between poles, so the answer is kept suitably vague.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.jit import kernel, lean_kernel
from streamlocator.signal_processing.pmu_filters import Filter

# All of these are chosen values.
STEP_CYCLES = 0.125  # between the instants that are tried
_MIN_FAULT_CYCLES = 1.0  # no relay and breaker clear a fault sooner
_MODEL_SIGMA = 0.03  # of the largest change, in each frame: what two steps leave out
_RIDGE = 1e-4  # keeps the size of a step that the frames hardly see within reason
_STEP_COUPLING = 0.01  # weight of the prior that the second step in current roughly undoes the first
_MAX_OPENINGS = 160  # instants tried, which bounds the work on a long fault


@dataclass(frozen=True, eq=False)
class SuperimposedFrames:
    """One end's superimposed frames: [frame, channel], voltages first where there are any."""

    cycles: Floats
    values: Complexes
    filter: Filter


@dataclass(frozen=True, eq=False)
class TimeDistribution:
    """The distribution of a time: the probability of each of a row of instants."""

    cycles: Floats
    probability: Floats
    earliest: float = -np.inf  # hard limits, which hold however vague it is made
    latest: float = np.inf

    @property
    def mean(self) -> float:
        return float(self.probability @ self.cycles)

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.probability @ (self.cycles - self.mean) ** 2))

    def within(self, earliest: float, latest: float) -> tuple["TimeDistribution", float]:
        """The conditional distribution between two times, and the probability of lying there."""
        kept = self.probability * ((self.cycles >= earliest) & (self.cycles <= latest))
        total = float(kept.sum())
        return TimeDistribution(self.cycles, kept / (total + 1e-300), earliest, latest), total


@dataclass(frozen=True, eq=False)
class Timing:
    inception: TimeDistribution
    openings: tuple[TimeDistribution, ...]  # for each end; beyond the last frame while the fault is still on

    def clear_between(self, first: float, last: float) -> tuple["Timing", float]:
        """The same if the fault stood unchanged between two times, and the probability that it did."""
        inception, begun = self.inception.within(-np.inf, first)
        openings, lasted = zip(*(opening.within(last, np.inf) for opening in self.openings), strict=True)
        return Timing(inception, openings), begun * min(lasted)


def fit_timing(
    ends: Sequence[SuperimposedFrames],
    earliest: float,
    latest: float,
    onset: tuple[float, float] | None = None,
) -> Timing:
    """The inception and opening times, given bounds on the inception and any `onset`: its mean and sigma."""
    starts = np.arange(earliest, latest + STEP_CYCLES, STEP_CYCLES)
    fits = [two_steps(end, starts) for end in ends]
    likelihoods = []
    for _, residual in fits:
        least = residual.min()
        likelihoods.append(np.exp((least - residual) / (least + 2 * _MODEL_SIGMA**2)) + 1e-300)
    marginals = [likelihood.sum(axis=1) for likelihood in likelihoods]
    score = np.log(marginals).sum(axis=0)
    if onset:
        score -= ((starts - onset[0]) / onset[1]) ** 2 / 2
    inception = np.exp(score - score.max())
    inception /= inception.sum()
    openings = (
        TimeDistribution(stops, inception / marginal @ likelihood)
        for (stops, _), likelihood, marginal in zip(fits, likelihoods, marginals, strict=True)
    )
    return Timing(TimeDistribution(starts, inception), tuple(openings))


def two_steps(end: SuperimposedFrames, starts: Floats) -> tuple[Floats, Floats]:
    """The instants tried for the second step, and the residual [start, stop] over the largest change."""
    first, last = starts[0] + _MIN_FAULT_CYCLES, end.cycles[-1] + end.filter.span / 2 + 2
    stops = np.arange(first, max(last, starts[-1] + 2), max(STEP_CYCLES, (last - first) / _MAX_OPENINGS))
    on, off = (end.filter.share_after(instants[:, None] - end.cycles) for instants in (starts, stops))
    return stops, _residuals(np.ascontiguousarray(end.values), starts, stops, on, off)


@kernel
def _residuals(values: Complexes, starts: Floats, stops: Floats, on: Floats, off: Floats) -> Floats:
    """The squared residual of two steps. `on` and `off` are each step's share [instant, frame]."""
    frames, triples = len(values), values.shape[1] // 3
    residual, overlap = np.zeros((len(starts), len(stops))), np.zeros((len(starts), len(stops)))
    for i in range(len(starts)):
        for j in range(len(stops)):
            residual[i, j] = 1e6 if stops[j] - starts[i] < _MIN_FAULT_CYCLES else 0.0
            for k in range(frames):
                overlap[i, j] += on[i, k] * off[j, k]
    for triple in range(triples):
        data = values[:, 3 * triple : 3 * triple + 3]
        total = peak = 1e-18
        for k in range(frames):
            size = _dot(data[k], data[k])
            total, peak = total + size, max(peak, size)
        coupling = _STEP_COUPLING if triple == triples - 1 else 0.0  # the currents come last
        on_data, on_size = _project(on, data)
        off_data, off_size = _project(off, data)
        for i in range(len(starts)):
            for j in range(len(stops)):
                a, b, c = on_size[i] + coupling, off_size[j] + coupling, overlap[i, j] + coupling
                x, y = on_data[i], off_data[j]
                explained = (b * _dot(x, x) + a * _dot(y, y) - 2 * c * _dot(x, y)) / (a * b - c * c)
                residual[i, j] += (total - explained) / peak
    return residual


@lean_kernel
def _dot(x: Complexes, y: Complexes) -> float:
    total = 0.0
    for p in range(3):
        total += x[p].real * y[p].real + x[p].imag * y[p].imag
    return total


@kernel
def _project(steps: Floats, data: Complexes) -> tuple[Complexes, Floats]:
    projected, sizes = np.zeros((len(steps), 3), dtype=np.complex128), np.full(len(steps), _RIDGE)
    for i in range(len(steps)):
        for k in range(len(data)):
            sizes[i] += steps[i, k] ** 2
            for p in range(3):
                projected[i, p] += steps[i, k] * data[k, p]
    return projected, sizes
