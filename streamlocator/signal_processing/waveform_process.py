"""What lies between and behind a PMU's frames, with the error of saying so.

The line's equations hold for filtered phasors if their time derivatives are kept, but frames are too far
apart to difference. So the unfiltered waveform is treated as a Gaussian process: sinusoids and DC offsets
that may start whenever the timing says that something may have happened. Conditioning on the frames then
gives derivatives, the values that another end's filter would have shown, and the settled fault phasor,
each with its covariance. Where a frame lies wholly inside the fault its derivative comes out exact, and
where blurred frames are dense their errors cancel in the sum; the estimator needs no rule for either.

Time is in cycles. A vector of complex frames is stacked as its real parts and then its imaginary parts,
because a real waveform's errors are not alike in all directions.
"""

from dataclasses import dataclass
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.jit import kernel
from streamlocator.signal_processing.fault_timing import STEP, TimeDistribution, Timing
from streamlocator.signal_processing.pmu_filters import RATES, Filter

ORDERS = 3  # the value and two derivatives
_NEGLIGIBLE = 1e-5  # probability below which an instant is left out
_INCEPTION_SCATTER = 0.08  # cycles, added to the timing's own spread
_POLE_SCATTER = 0.15
_DRIFT = 1e-5  # variance, for each cycle, of the slow changes in a fault: arcs, machines, ringing
_DRIFT_STEP = 0.5
_UNSEEN_OPENING = 0.01  # variance of what an unmeasured end's breaker does to this end
_JUMP = 0.3  # size of a discontinuity, such as a voltage has and a current has not
_WANDER = (1e-3, 1e-3)  # of the healthy phasor, and of its change in each cycle


@dataclass(frozen=True, eq=False)
class Transitions:
    """Instants at which a new wave may start, its variance, and whether it is part of the settled fault."""

    cycles: Floats
    variance: Floats
    settled: Floats
    phase: Complexes  # of the carrier at each instant, conjugated


def scattered(instant: TimeDistribution, scatter: float) -> tuple[Floats, Floats]:
    """An instant made vaguer by a normal spread, on an even grid without its negligible tails."""
    likely = instant.cycles[instant.probability > _NEGLIGIBLE]
    low, high = max(likely[0] - 3 * scatter, instant.earliest), min(likely[-1] + 3 * scatter, instant.latest)
    grid = np.arange(low, high + 1e-6, max(STEP, (high - low) / 48))
    density = np.exp(-0.5 * ((grid[:, None] - instant.cycles) / scatter) ** 2) @ instant.probability
    return grid, density / density.sum()


def transitions(timing: Timing, last: float, carrier: float, unseen_end: bool) -> Transitions:
    """The prior for one fault. `carrier` is the system's frequency over the nominal one."""
    start = timing.inception.mean
    stop = min(min(opening.mean for opening in timing.openings), last)
    onset = scattered(timing.inception, _INCEPTION_SCATTER)
    openings = [scattered(opening, _POLE_SCATTER) for opening in timing.openings]
    drift = np.arange(start, max(last, start + 1), _DRIFT_STEP * 0.75)
    parts = [
        (*onset, np.ones(len(onset[0]))),
        *((grid, density / len(openings), 0 * grid) for grid, density in openings),
        (drift, np.full(len(drift), _DRIFT * _DRIFT_STEP), 1.0 * (drift < (start + stop) / 2)),
    ]
    if unseen_end and stop > start + 2:
        grid = np.arange(start + 2, stop + STEP, 3 * STEP)
        density = np.exp(2 * (grid - stop))
        parts.append((grid, _UNSEEN_OPENING * density / density.sum(), 0 * grid))
    cycles, variance, settled = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Transitions(cycles, variance, settled, np.exp(-2j * pi * carrier * cycles))


@kernel
def _basis(
    responses: Complexes, span: float, frames: Floats, starts: Floats, sizes: Complexes, rates: Complexes
) -> Floats:
    """[derivative, stacked frame, wave]: how each possible wave shows in each frame.

    For each start there is a sine, a jump, and a cosine less each DC offset that makes it continuous.
    """
    count, kinds = len(frames), len(rates)
    basis = np.zeros((ORDERS, 2 * count, len(starts) * kinds + 4))
    waves = np.empty((ORDERS, kinds), dtype=np.complex128)
    scale = (len(responses) - 1) / span
    for k in range(count):
        for j in range(len(starts)):
            offset = starts[j] - frames[k] + span / 2
            if offset >= span:
                continue
            index = int(max(offset, 0.0) * scale)
            part = max(offset, 0.0) * scale - index
            row, above = responses[index], responses[min(index + 1, len(responses) - 1)]
            weight = row[kinds] + part * (above[kinds] - row[kinds]) if offset > 0 else 0j
            slope = row[kinds + 1] + part * (above[kinds + 1] - row[kinds + 1]) if offset > 0 else 0j
            for w in range(kinds):
                rate = rates[w] - 2j * pi
                value = row[w] + part * (above[w] - row[w])
                if offset < 0 and w > 0:
                    value *= np.exp(-rate * offset)
                waves[0, w] = value
                waves[1, w] = weight + rate * value
                waves[2, w] = rate * waves[1, w] - slope
            for n in range(ORDERS):
                cosine = waves[n, 0] + waves[n, 1]
                for w in range(kinds):
                    if w == 0:
                        value = -1j * (waves[n, 0] - waves[n, 1])
                    elif w == 1:
                        value = _JUMP * cosine
                    else:
                        value = (cosine - 2 * waves[n, w]) / np.sqrt(kinds - 2)
                    value *= sizes[j]
                    basis[n, k, j * kinds + w] = value.real
                    basis[n, count + k, j * kinds + w] = value.imag
        for part_index in range(2):
            stacked = k + part_index * count
            basis[0, stacked, -1 - part_index] = _WANDER[0]
            basis[0, stacked, -3 - part_index] = _WANDER[1] * (frames[k] - starts[0])
            basis[1, stacked, -3 - part_index] = _WANDER[1]
    return basis


def basis(prior: Transitions, window: Filter, cycles: Floats) -> Floats:
    sizes = np.sqrt(prior.variance) * prior.phase
    return _basis(window.responses, window.span, cycles, prior.cycles, sizes, RATES)


def jumps(waves: Floats) -> Floats:
    """Of one derivative of a basis, just the sines and cosines that start abruptly, at unit size."""
    kinds = len(RATES)
    return np.hstack([waves[:, :-4:kinds], waves[:, 1:-4:kinds] / _JUMP])


def stack(frames: Complexes) -> Floats:
    return np.concatenate([frames.real, frames.imag])


def unstack(stacked: Floats) -> Complexes:
    half = len(stacked) // 2
    return stacked[:half] + 1j * stacked[half:]


def turned(stacked: Floats) -> Floats:
    """Stacked frames times j."""
    half = len(stacked) // 2
    return np.concatenate([-stacked[half:], stacked[:half]])


def circular(covariance: Floats) -> Floats:
    """The covariance of the same error times a complex number of unknown angle."""
    return np.asarray((covariance + turned(turned(covariance).T)) / 2)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Frames [frame, channel], and their error's covariance for each unit of the process's scale."""

    values: Complexes
    covariance: Floats


class Process:
    """The waveforms behind frames that share a filter and instants."""

    def __init__(
        self, prior: Transitions, window: Filter, cycles: Floats, changes: Complexes, noise: float, real: bool
    ) -> None:
        """`noise` is relative to the changes. Sequence phasors are not those of a `real` waveform."""
        self._prior, self._real = prior, real
        self.basis = self._widened(basis(prior, window, cycles))
        seen = self.basis[0]
        lower = np.linalg.cholesky(seen @ seen.T + noise**2 * np.eye(len(seen)))
        whitener = np.linalg.inv(lower)
        self._seen = whitener @ seen
        self._data = whitener @ stack(changes)
        self.scale: Floats = self._data.T @ self._data / max(float(np.sum(self._seen**2)), 1.0)

    def _widened(self, waves: Floats) -> Floats:
        if self._real:
            return waves
        return np.asarray(np.concatenate([waves, [turned(order) for order in waves]], axis=2) / 2**0.5)

    def basis_for(self, window: Filter, cycles: Floats) -> Floats:
        return self._widened(basis(self._prior, window, cycles))

    def predict(self, wanted: Floats) -> Prediction:
        """Condition one derivative of a basis on the frames."""
        shared = wanted @ self._seen.T
        return Prediction(unstack(shared @ self._data), wanted @ wanted.T - shared @ shared.T)

    def settled(self) -> Prediction:
        """The change from the healthy phasor to the settled fault phasor, as a single frame."""
        prior, offsets = self._prior, len(RATES) - 2
        phasors = np.array([-1j, _JUMP, *[offsets**-0.5] * offsets])
        row = np.outer(np.sqrt(prior.variance) * prior.phase * prior.settled, phasors).ravel()
        wanted = stack(np.append(row, np.zeros(4))[None])
        return self.predict(self._widened(wanted[None])[0])
