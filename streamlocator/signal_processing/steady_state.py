"""One end's healthy state, and the system's frequency, from the frames before a disturbance."""

import math
from dataclasses import dataclass, replace
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.jit import kernel
from streamlocator.measurements import Trace
from streamlocator.signal_processing.phasor_estimation import dft_phasors
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, P_CLASS, Filter

FRAMES_PER_CYCLE = 4  # made from samples
_LONGEST_S = 0.5
_STEADY = (0.001, 0.005)  # of voltage and current: a move between frames that noise need not explain
_COHERENT = 100.0  # signal over scatter, in power, below which a phasor says nothing of frequency
_LEAST_NOISE = 2e-6  # relative; no device is taken to be quieter
_GUESSED_NOISE = 1e-3  # where there are too few frames to tell
_LEAST_AMPERES = 0.001


@dataclass(frozen=True, eq=False)
class SteadyInterval:
    """Steady frames [frame, channel]: voltages, currents and any parallel currents, or else zeros."""

    time_s: Floats
    values: Complexes
    offset_hz: float  # from nominal frequency
    weight: float  # how well that is known
    independent: float  # frames, allowing for windows that overlap

    def state(self, offset_hz: float) -> tuple[Complexes, Floats]:
        """The mean with the system's rotation taken out, and each channel's noise in one frame."""
        mean, scatter = _mean(self.time_s, self.values, 2 * pi * offset_hz)
        sizes, count = np.abs(mean).reshape(-1, 3).max(axis=1), len(self.time_s)
        noise = _GUESSED_NOISE * sizes if count < 3 else np.sqrt(scatter / (3 * count - 3))
        return mean, np.repeat(noise + _LEAST_NOISE * sizes + _LEAST_AMPERES, 3)


def channels(trace: Trace, width: int) -> Complexes:
    parts = (trace.voltage, trace.current, trace.parallel_current)[: width // 3]
    return np.concatenate([np.zeros_like(trace.current) if part is None else part for part in parts], axis=1)


def sample_filter(line: Line) -> Filter:
    """Between two measured ends a series bank rings near the power frequency, and needs the longer window."""
    return P_CLASS if line.series_capacitors and all(t.measured for t in line.terminals) else FROM_SAMPLES


def frames_of(line: Line, trace: Trace) -> Trace:
    """The trace as the frames that the estimators work on."""
    window = sample_filter(line)
    return as_phasors(trace, line.frequency_hz, FRAMES_PER_CYCLE if window is FROM_SAMPLES else 1, window)


def as_phasors(trace: Trace, frequency_hz: float, per_cycle: int, window: Filter = FROM_SAMPLES) -> Trace:
    """The trace itself, or phasors made from its samples."""
    if not trace.sampled:
        return trace
    rate_hz, reach_s = per_cycle * frequency_hz, window.span / 2 / frequency_hz
    steps = np.arange(np.ceil((trace.time_s[0] + reach_s) * rate_hz), (trace.time_s[-1] - reach_s) * rate_hz)
    values = dft_phasors(trace.time_s, channels(trace, 9).real, steps / rate_hz, frequency_hz, window)
    valid = np.isfinite(values[:, 3])
    voltage, current, parallel = np.split(values[valid], 3, axis=1)
    return replace(
        trace,
        time_s=steps[valid] / rate_hz,
        rate_hz=rate_hz,
        voltage=None if trace.voltage is None else voltage,
        current=current,
        parallel_current=None if trace.parallel_current is None else parallel,
    )


def steady_run(
    line: Line, trace: Trace, width: int, before_s: float, span_cycles: float
) -> SteadyInterval | None:
    """The last frames up to a time in which nothing changes but the system's rotation."""
    stop = int(trace.time_s.searchsorted(before_s + 1e-6))
    if not stop:
        return None
    start = int(trace.time_s.searchsorted(trace.time_s[stop - 1] - _LONGEST_S))
    time_s = np.ascontiguousarray(trace.time_s[start:stop], dtype=np.float64)
    values = np.ascontiguousarray(channels(trace, width)[start:stop], dtype=np.complex128)
    first, offset_hz, weight = _steady(time_s, values, 3 * (trace.voltage is None))
    spacing = min(line.frequency_hz / trace.rate_hz / min(span_cycles / 2, 4), 1.0)
    return SteadyInterval(
        time_s[first:], values[first:], offset_hz, weight, max((len(time_s) - first) * spacing, 1.0)
    )


@kernel
def _steady(time_s: Floats, values: Complexes, guide: int) -> tuple[int, float, float]:
    """The first steady frame, and the frequency that three channels from `guide` show, with its weight."""
    count = len(time_s)
    if count < 3:
        return 0, 0.0, 0.0
    rates, moves = np.empty(count - 1), np.zeros(count - 1)
    for k in range(count - 1):
        rates[k] = _angle(values[k + 1], values[k], guide) / (time_s[k + 1] - time_s[k])
    speed, first = _ranked(rates, len(rates) // 2), 0
    for kind in range(2):
        size = max(abs(values[-1, 3 * kind]), abs(values[-1, 3 * kind + 1]), abs(values[-1, 3 * kind + 2]))
        for k in range(count - 1):  # frame to frame, so that a small error in that speed does not add up
            turn, moves[k] = np.exp(1j * speed * (time_s[k + 1] - time_s[k])), 0.0
            for c in range(3 * kind, 3 * kind + 3):
                moves[k] = max(
                    moves[k], abs(values[k + 1, c] - values[k, c] * turn) / (size + _LEAST_AMPERES)
                )
        limit = 6 * _ranked(moves, len(moves) // 3) + _STEADY[kind]
        for k in range(first, count - 1):
            first = k + 1 if moves[k] > limit else first
    if count - first < 3:
        return first, speed / (2 * pi), 0.0
    mean, scatter = _mean(time_s[first:], values[first:], speed)
    middle_s, pull, spread = time_s[first:].mean(), 0.0, 0.0
    for k in range(first, count):
        still = values[k] * np.exp(-1j * speed * time_s[k])
        pull += (time_s[k] - middle_s) * _angle(still, mean, guide)
        spread += (time_s[k] - middle_s) ** 2
    power = abs(mean[guide]) ** 2 + abs(mean[guide + 1]) ** 2 + abs(mean[guide + 2]) ** 2
    coherence = power / (scatter[guide // 3] / (count - first) + 1e-9)
    return first, (speed + pull / spread) / (2 * pi), spread * coherence if coherence > _COHERENT else 0.0


@kernel
def _angle(one: Complexes, other: Complexes, first: int) -> float:
    """By which three channels of one frame lead those of another."""
    product = 0j
    for c in range(first, first + 3):
        product += one[c] * np.conj(other[c])
    return math.atan2(product.imag, product.real)


@kernel
def _ranked(values: Floats, rank: int) -> float:
    """The value with this many below it. There are few, and a sort takes long to compile."""
    best = np.inf
    for value in values:
        below = 0
        for other in values:
            below += other <= value
        best = min(best, value) if below > rank else best
    return best


@kernel
def _mean(time_s: Floats, values: Complexes, speed: float) -> tuple[Complexes, Floats]:
    """The mean with a rotation in rad/s taken out, and the squares about it, summed in threes."""
    mean, scatter = np.zeros(values.shape[1], dtype=np.complex128), np.zeros(values.shape[1] // 3)
    for summing_squares in range(2):
        for k in range(len(time_s)):
            turn = np.exp(-1j * speed * time_s[k])
            for c in range(len(mean)):
                if summing_squares:
                    scatter[c // 3] += abs(values[k, c] * turn - mean[c]) ** 2
                else:
                    mean[c] += values[k, c] * turn / len(time_s)
    return mean, scatter
