"""The onset of a disturbance in one terminal's frames: when it was, and through which filter it was seen.

Before a fault the superimposed frames are noise. A short filter leaves them so until its window reaches the
inception, and an M-class filter rings for cycles beforehand. So the leading edge shows both. It is scored by
its marginal likelihood under a Gaussian process: a step, a quiet spell, and then whatever breakers may do.
Time is in cycles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Bools, Complexes, Floats
from streamlocator.jit import kernel, lean_kernel
from streamlocator.measurements import CURRENTS
from streamlocator.signal_processing.frames import TerminalFrames
from streamlocator.signal_processing.pmu_filters import Filter

GRID_CYCLES = 0.25  # between the instants that are tried
# Variances are relative to the square of the largest change. All were chosen on simulated faults.
_QUIET_CYCLES = 1.5  # no breaker opens sooner
_QUIET_VARIANCE = 1e-4  # of a further step at each instant, in that spell
_SWITCHING_VARIANCE = 0.05  # the same, after it
_TRANSIENT = 0.15  # of a step: DC offset and the double-frequency term, which follow the window's own shape
_LEAKAGE = 0.01  # of a step, in each frame: what a filter passes of DC offset and ringing
_DRIFT_PU = 3e-4  # of the pre-fault phasor, and of the same in each ten cycles
_NOISE_FLOOR = 3e-4  # of the largest change: no filter is known more exactly
_DEPARTURE = 0.01  # of the largest change
_DEPARTURE_SIGMAS = 6.0  # noise does not reach this
_CALM_FRAMES, _CALM_CYCLES = 2, 6.0  # shorter than any dead time
_AFTER_CYCLES = 4.0  # of frames past the latest inception
_RISE_CYCLES = 0.6  # plus the gap between frames; any centred filter passes half of a step at once
_CONDUCTING = 0.9  # of the load: with less, a pole may be opening
_FRAMES_PER_CYCLE = 2  # more add only cost


class Onset(NamedTuple):
    """`cost` is [filter, instant]: minus the log likelihood, from the best."""

    cycles: Floats
    cost: Floats
    abrupt: bool  # a fault that grows slowly looks the same through every filter

    def evidence(self) -> Floats:
        """Minus the log likelihood of each filter, whenever the inception was."""
        least = self.cost.min(axis=1)
        return np.asarray(least - np.log(np.exp(least[:, None] - self.cost).sum(axis=1)))


def find_onset(end: TerminalFrames, filters: Sequence[Filter], latest_calm: float) -> Onset | None:
    """The onset through each filter, out of the last calm that begins by the cycle `latest_calm`.

    None if the frames never depart from their pre-fault state, or were not at it to begin with.
    """
    half_span = max(each.span for each in filters) / 2
    triples = end.superimposed[:, :6].reshape(-1, 2, 3)
    sizes, noise = np.linalg.norm(triples, axis=2), 3**0.5 * end.noise[[0, 3]]
    prefault = np.linalg.norm(end.prefault[:6].reshape(2, 3), axis=1)
    least = np.maximum(_DEPARTURE * sizes.max(axis=0), _DEPARTURE_SIGMAS * (noise + _DRIFT_PU * prefault))
    calm = _last_calm(end.cycles, (sizes > least).any(axis=1), latest_calm)
    if calm is None:
        return None
    departure = end.cycles[calm.stop]
    gap = departure - end.cycles[calm.stop - 1]
    first, last = departure - gap - 1, departure + half_span
    rows = np.flatnonzero((end.cycles > first - half_span - gap) & (end.cycles < last + _AFTER_CYCLES))
    rows = rows[rows >= calm.start]
    rows = rows[:: max(int(len(rows) / (last + _AFTER_CYCLES - first + half_span) / _FRAMES_PER_CYCLE), 1)]
    cycles = end.cycles[rows]
    instants = GRID_CYCLES * np.arange(first // GRID_CYCLES, (cycles[-1] + half_span) / GRID_CYCLES + 2)
    count = min(int((last - first) / GRID_CYCLES) + 1, len(instants) - 1)
    peaks = sizes[rows].max(axis=0)
    cost = np.zeros((len(filters), count))
    for row, window in zip(cost, filters, strict=True):
        offsets = instants[:, None] - cycles
        steps = window.share_after(offsets)
        transients = _TRANSIENT * np.interp(offsets, window.offsets, window.weights, left=0, right=0)
        for kind in np.flatnonzero(peaks > least):
            spread = (max(noise[kind] / peaks[kind], _NOISE_FLOOR), _DRIFT_PU * prefault[kind] / peaks[kind])
            values = np.ascontiguousarray(triples[rows, kind] / peaks[kind])
            row += _costs(values, (cycles - first) / 10, steps, transients, *spread, count)
    inceptions = instants[:count] + GRID_CYCLES / 2
    abrupt = _is_abrupt(end, inceptions[np.argmin(cost.min(axis=0))])
    return Onset(inceptions, cost - cost.min(), abrupt)


def _last_calm(cycles: Floats, departed: Bools, latest: float) -> range | None:
    """The frames at the pre-fault state that lead up to a departure. An earlier fault may precede them."""
    edges = np.flatnonzero(np.diff(departed, prepend=True))
    calms = [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=False)]
    # An M-class filter's ringing passes through nothing, so a calm after a departure must last.
    lasting = [
        calm
        for calm in calms
        if cycles[calm.start] <= latest
        and len(calm) >= _CALM_FRAMES
        and (calm.start == 0 or cycles[calm.stop - 1] - cycles[calm.start] >= _CALM_CYCLES)
    ]
    return lasting[-1] if lasting else None


def _is_abrupt(end: TerminalFrames, inception: float) -> bool:
    """Whether the current was at half its height soon after the inception. A loss of load does not count."""
    superimposed_a = np.linalg.norm(end.superimposed[:, CURRENTS], axis=1)
    soon = end.cycles < inception + _RISE_CYCLES + np.diff(end.cycles).min()
    conducting = (np.abs(end.values[:, CURRENTS]) > _CONDUCTING * np.abs(end.prefault[CURRENTS])).all(axis=1)
    return bool(superimposed_a[soon].max(initial=0.0) >= superimposed_a[conducting].max(initial=0.0) / 2)


@kernel
def _costs(
    values: Complexes, ramp: Floats, steps: Floats, transients: Floats, noise: float, drift: float, count: int
) -> Floats:
    """Minus the log likelihood of an inception in each of the first `count` intervals between instants."""
    size, quiet = len(values), int(_QUIET_CYCLES / GRID_CYCLES)
    later = np.zeros((len(steps) + quiet + 2, size, size))  # the covariance of steps from each instant on
    for s in range(len(steps) - 1, -1, -1):
        for i in range(size):
            for j in range(i + 1):
                later[s, i, j] = (
                    later[s + 1, i, j] + steps[s, i] * steps[s, j] + transients[s, i] * transients[s, j]
                )
            later[s, i, i] += (_LEAKAGE * steps[s, i]) ** 2
    costs, factor = np.zeros(count), np.zeros((size + 6, size))
    for s in range(count):
        for i in range(size):
            for j in range(i + 1):
                total = (later[s, i, j] - later[s + 2, i, j]) / 2 + drift**2 * (1 + ramp[i] * ramp[j])
                total += _QUIET_VARIANCE * later[s + 2, i, j] + _SWITCHING_VARIANCE * later[s + quiet, i, j]
                factor[i, j] = total
            for p in range(3):
                factor[size + 2 * p, i], factor[size + 2 * p + 1, i] = values[i, p].real, values[i, p].imag
        costs[s] = _cholesky_cost(factor, size, noise)
    return costs


@lean_kernel
def _cholesky_cost(factor: Floats, size: int, noise: float) -> float:
    """Factorise a covariance in place, which also whitens the rows of data below it, and score those."""
    cost = squares = 0.0
    for j in range(size):
        total = factor[j, j]
        for k in range(j):
            total -= factor[j, k] ** 2
        variance = max(total, 0.0) + noise**2
        cost, scale = cost + np.log(variance), 1 / np.sqrt(variance)
        for i in range(j + 1, len(factor)):
            total = factor[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * scale
            squares += factor[i, j] ** 2 if i >= size else 0.0
    return float(cost + size * np.log(size / 4 + squares))  # the scale is free, so an outlier is not fatal
