"""A Gaussian process for the waveform behind a PMU's frames.

The line's equations hold for filtered phasors if their time derivatives are kept, but frames are too far
apart to difference. So the unfiltered waveform is treated as a Gaussian process: sinusoids and DC offsets
that may start whenever the timing says that something may have happened. Conditioning on the frames then
gives derivatives, the values that another end's filter would have shown, and the settled fault phasor,
each with its covariance. Where a frame lies wholly inside the fault its derivative comes out exact, and
where transition frames are dense their errors cancel in the sum; the estimator needs no rule for either.

Time is in cycles. A vector of complex frames is stacked as its real parts and then its imaginary parts,
because a real waveform's errors are not alike in all directions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.jit import kernel
from streamlocator.signal_processing.fault_timing import STEP_CYCLES, TimeDistribution, Timing
from streamlocator.signal_processing.frames import TerminalFrames
from streamlocator.signal_processing.pmu_filters import RATES, Filter

ORDERS = 3  # the value and two derivatives
# The prior's sizes are chosen, not measured. They are relative to the wave that starts at inception.
_NEGLIGIBLE = 1e-5  # probability below which an instant is left out
_INCEPTION_SIGMA_CYCLES = 0.08  # added to the timing's own spread
_POLE_SIGMA_CYCLES = 0.15  # likewise: each pole interrupts at its own current zero
_DRIFT_VARIANCE = 1e-5  # for each cycle, of the slow changes in a fault: arcs, machines, ringing
_DRIFT_STEP_CYCLES = 0.5
_REMOTE_OPENING_VARIANCE = 0.01  # of what an unmeasured end's breaker does to this end
_JUMP = 0.3  # size of a discontinuity, such as a voltage has and a current has not
_NOISE_LIMITS = (3e-4, 3e-2)  # the lower keeps the covariance well conditioned
_PREFAULT_SIGMAS = (1e-3, 1e-3)  # of the pre-fault phasor, and of its change in each cycle


@dataclass(frozen=True, eq=False)
class SwitchingPrior:
    """The switching prior: instants at which a new wave may start."""

    cycles: Floats
    sizes: Complexes  # the standard deviation, times the conjugate of the carrier's phase then
    settled: Floats  # 1 where the wave is part of the settled fault, else 0


def broadened(instant: TimeDistribution, sigma: float) -> tuple[Floats, Floats]:
    """A distribution convolved with a normal one, on an even grid without its negligible tails."""
    likely = instant.cycles[instant.probability > _NEGLIGIBLE]
    low, high = max(likely[0] - 3 * sigma, instant.earliest), min(likely[-1] + 3 * sigma, instant.latest)
    grid = np.arange(low, high + 1e-6, max(STEP_CYCLES, (high - low) / 48))
    density = np.exp(-0.5 * ((grid[:, None] - instant.cycles) / sigma) ** 2) @ instant.probability
    return grid, density / density.sum()


def switching_prior(timing: Timing, last: float, frequency_pu: float, unmeasured_end: bool) -> SwitchingPrior:
    """The prior for one fault, up to the time `last`."""
    start = timing.inception.mean
    stop = min(min(opening.mean for opening in timing.openings), last)
    onset = broadened(timing.inception, _INCEPTION_SIGMA_CYCLES)
    openings = [broadened(opening, _POLE_SIGMA_CYCLES) for opening in timing.openings]
    drift = np.arange(start, max(last, start + 1), _DRIFT_STEP_CYCLES * 0.75)
    drift_settled = np.where(drift < (start + stop) / 2, 1.0, 0.0)
    parts = [
        (*onset, np.ones(len(onset[0]))),
        *((grid, density / len(openings), 0 * grid) for grid, density in openings),
        (drift, np.full(len(drift), _DRIFT_VARIANCE * _DRIFT_STEP_CYCLES), drift_settled),
    ]
    if unmeasured_end and stop > start + 2:
        grid = np.arange(start + 2, stop + STEP_CYCLES, 3 * STEP_CYCLES)
        density = np.exp(2 * (grid - stop))
        parts.append((grid, _REMOTE_OPENING_VARIANCE * density / density.sum(), 0 * grid))
    cycles, variance, settled = (np.concatenate(column) for column in zip(*parts, strict=True))
    return SwitchingPrior(cycles, np.sqrt(variance) * np.exp(-2j * pi * frequency_pu * cycles), settled)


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
            basis[0, stacked, -1 - part_index] = _PREFAULT_SIGMAS[0]
            basis[0, stacked, -3 - part_index] = _PREFAULT_SIGMAS[1] * (frames[k] - starts[0])
            basis[1, stacked, -3 - part_index] = _PREFAULT_SIGMAS[1]
    return basis


def step_covariance(starts: Floats, sizes: Complexes, window: Filter, cycles: Floats) -> Floats:
    """The covariance in frames at `cycles` of sinusoids of any angle that start abruptly."""
    waves, kinds = _basis(window.responses, window.span, cycles, starts, sizes, RATES)[0], len(RATES)
    steps = np.hstack([waves[:, :-4:kinds], waves[:, 1:-4:kinds] / _JUMP])
    return circular(steps @ steps.T)


def stack(frames: Complexes) -> Floats:
    return np.concatenate([frames.real, frames.imag])


def times_j(stacked: Floats) -> Floats:
    """Stacked frames times j."""
    half = len(stacked) // 2
    return np.concatenate([-stacked[half:], stacked[:half]])


def circular(covariance: Floats) -> Floats:
    """The covariance of the same error times a complex number of unknown angle."""
    return np.asarray((covariance + times_j(times_j(covariance).T)) / 2)


class GaussianProcess:
    """The Gaussian process behind the frames of ends that share a filter and instants."""

    def __init__(self, prior: SwitchingPrior, ends: Sequence[TerminalFrames]) -> None:
        superimposed = np.hstack([end.superimposed for end in ends])
        best_snr = np.max(np.abs(superimposed).max(axis=0) / np.concatenate([end.noise for end in ends]))
        noise = float(np.clip(2 / (best_snr + 1), *_NOISE_LIMITS))
        self._prior, self._real = prior, ends[0].real
        self.basis = self.basis_for(ends[0].filter, ends[0].cycles)
        seen = self.basis[0]
        covariance = seen @ seen.T + noise**2 * np.eye(len(seen))
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        self._seen = whitener @ seen
        self._data = whitener @ stack(superimposed)
        self.scale: Floats = self._data.T @ self._data / max(float(np.sum(self._seen**2)), 1.0)

    def _widened(self, waves: Floats) -> Floats:
        if self._real:  # sequence phasors are not those of a real waveform, and may have any angle
            return waves
        return np.asarray(np.concatenate([waves, [times_j(order) for order in waves]], axis=2) / 2**0.5)

    def basis_for(self, window: Filter, cycles: Floats) -> Floats:
        starts, sizes = self._prior.cycles, self._prior.sizes
        return self._widened(_basis(window.responses, window.span, cycles, starts, sizes, RATES))

    def predict(self, wanted: Floats) -> tuple[Complexes, Floats]:
        """The posterior frames for one derivative of a basis, and their covariance per unit of `scale`."""
        shared = wanted @ self._seen.T
        real, imaginary = (shared @ self._data).reshape(2, len(wanted) // 2, -1)
        return real + 1j * imaginary, wanted @ wanted.T - shared @ shared.T

    def settled(self) -> tuple[Complexes, Floats]:
        """The superimposed phasor of the settled fault, as a single frame."""
        prior, offsets = self._prior, len(RATES) - 2
        phasors = np.array([-1j, _JUMP, *[offsets**-0.5] * offsets])
        row = np.outer(prior.sizes * prior.settled, phasors).ravel()
        wanted = stack(np.append(row, np.zeros(4))[None])
        return self.predict(self._widened(wanted[None])[0])
