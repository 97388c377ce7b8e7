"""One end's pre-fault steady state, and the system's frequency, from the frames before a disturbance."""

import math
from dataclasses import dataclass, replace
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.jit import kernel
from streamlocator.measurements import CURRENTS, VOLTAGES, Trace
from streamlocator.signal_processing.phasor_estimation import dft_phasors
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, P_CLASS, Filter

# All of these are chosen values.
FRAMES_PER_CYCLE = 4  # made from samples
_LONGEST_S = 0.5  # of frames averaged; load and frequency drift over longer
_STEADY_PU = (0.001, 0.005)  # of voltage and current: a move between frames that noise need not explain
_NOISE_MULTIPLE = 6  # of the move that a third of the frames stay under, which stands for the noise
_SWING_A, _SWING_SHARE = 20.0, 0.05  # together, more than load and noise move a current in that time
_MIN_SNR = 100.0  # in power, below which a phasor says nothing of frequency
_MIN_NOISE_PU, _MIN_NOISE_A = 2e-6, 0.001  # no device is taken to be quieter
_GUESSED_NOISE_PU = 1e-3  # where there are too few frames to tell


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
        noise = _GUESSED_NOISE_PU * sizes if count < 3 else np.sqrt(scatter / (3 * count - 3))
        return mean, np.repeat(noise + _MIN_NOISE_PU * sizes + _MIN_NOISE_A, 3)


def channels(trace: Trace, width: int) -> Complexes:
    parts = (trace.voltage, trace.current, trace.parallel_current)[: width // 3]
    return np.concatenate([np.zeros_like(trace.current) if part is None else part for part in parts], axis=1)


def sample_filter(line: Line) -> Filter:
    """The filter for samples. Between two measured ends, a series capacitor's ringing needs the longer."""
    return P_CLASS if line.series_capacitors and all(t.measured for t in line.terminals) else FROM_SAMPLES


def frames_of(line: Line, trace: Trace) -> Trace:
    """The trace as the frames that the estimators work on."""
    window = sample_filter(line)
    return as_phasors(trace, line.frequency_hz, FRAMES_PER_CYCLE if window is FROM_SAMPLES else 1, window)


def as_phasors(trace: Trace, frequency_hz: float, per_cycle: int, window: Filter = FROM_SAMPLES) -> Trace:
    """The trace itself, or phasors made from its samples."""
    if not trace.sampled:
        return trace
    rate_hz, half_s = per_cycle * frequency_hz, window.span / 2 / frequency_hz
    steps = np.arange(np.ceil((trace.time_s[0] + half_s) * rate_hz), (trace.time_s[-1] - half_s) * rate_hz)
    values = dft_phasors(trace.time_s, channels(trace, 9).real, steps / rate_hz, frequency_hz, window)
    valid = np.isfinite(values[:, CURRENTS.start])
    voltage, current, parallel = np.split(values[valid], 3, axis=1)
    return replace(
        trace,
        time_s=steps[valid] / rate_hz,
        rate_hz=rate_hz,
        voltage=None if trace.voltage is None else voltage,
        current=current,
        parallel_current=None if trace.parallel_current is None else parallel,
    )


def steady_interval(
    line: Line, trace: Trace, width: int, before_s: float, span_cycles: float
) -> SteadyInterval | None:
    """The last steady interval up to a time: nothing changes in it but the system's rotation."""
    stop = int(trace.time_s.searchsorted(before_s + 1e-6))
    if not stop:
        return None
    start = int(trace.time_s.searchsorted(trace.time_s[stop - 1] - _LONGEST_S))
    time_s = np.ascontiguousarray(trace.time_s[start:stop], dtype=np.float64)
    values = np.ascontiguousarray(channels(trace, width)[start:stop], dtype=np.complex128)
    guide = CURRENTS if trace.voltage is None else VOLTAGES
    first, offset_hz, weight = _steady(time_s, values, guide.start)
    if _is_swinging(time_s[first:], values[first:, CURRENTS], offset_hz):
        # The last cycle is the nearest to the disturbance, and the same moment at every end.
        last_cycle = time_s > time_s[-1] - 1 / line.frequency_hz - 1e-6
        time_s, values = time_s[last_cycle], values[last_cycle]
        first, offset_hz, weight = _steady(time_s, values, guide.start)
    spacing = min(line.frequency_hz / trace.rate_hz / min(span_cycles / 2, 4), 1.0)
    independent = max((len(time_s) - first) * spacing, 1.0)
    return SteadyInterval(time_s[first:], values[first:], offset_hz, weight, independent)


def _is_swinging(time_s: Floats, currents: Complexes, offset_hz: float) -> bool:
    """Whether the currents swing or ring. From frame to frame, such even moves pass for noise."""
    currents = currents * np.exp(-2j * pi * offset_hz * time_s)[:, None]
    moved_a = np.abs(currents - currents[-1]).max(axis=1)
    limit_a = _SWING_A + _SWING_SHARE * np.abs(currents[-1]).max()
    if len(time_s) < 3 or moved_a.max() < limit_a:
        return False
    jitter_a = np.median(np.abs(np.diff(currents, 2, axis=0)).max(axis=1))
    return bool(moved_a.max() > limit_a + jitter_a)


@kernel
def _steady(time_s: Floats, values: Complexes, guide: int) -> tuple[int, float, float]:
    """The first steady frame, and the frequency that three channels from `guide` show, with its weight."""
    count = len(time_s)
    if count < 3:
        return 0, 0.0, 0.0
    rates, moves = np.empty(count - 1), np.zeros(count - 1)
    for k in range(count - 1):
        rates[k] = _angle(values[k + 1], values[k], guide) / (time_s[k + 1] - time_s[k])
    delta_omega, first = _ranked(rates, len(rates) // 2), 0
    for kind in range(2):
        size = max(abs(values[-1, 3 * kind]), abs(values[-1, 3 * kind + 1]), abs(values[-1, 3 * kind + 2]))
        for k in range(count - 1):  # frame to frame, so that a small error in frequency does not add up
            rotation, moves[k] = np.exp(1j * delta_omega * (time_s[k + 1] - time_s[k])), 0.0
            for c in range(3 * kind, 3 * kind + 3):
                move = abs(values[k + 1, c] - values[k, c] * rotation)
                moves[k] = max(moves[k], move / (size + _MIN_NOISE_A))
        limit = _NOISE_MULTIPLE * _ranked(moves, len(moves) // 3) + _STEADY_PU[kind]
        for k in range(first, count - 1):
            first = k + 1 if moves[k] > limit else first
    if count - first < 3:
        return first, delta_omega / (2 * pi), 0.0
    mean, scatter = _mean(time_s[first:], values[first:], delta_omega)
    middle_s, gradient, hessian = time_s[first:].mean(), 0.0, 0.0
    for k in range(first, count):
        derotated = values[k] * np.exp(-1j * delta_omega * time_s[k])
        gradient += (time_s[k] - middle_s) * _angle(derotated, mean, guide)
        hessian += (time_s[k] - middle_s) ** 2
    power = abs(mean[guide]) ** 2 + abs(mean[guide + 1]) ** 2 + abs(mean[guide + 2]) ** 2
    snr = power / (scatter[guide // 3] / (count - first) + 1e-9)
    weight = hessian * snr if snr > _MIN_SNR else 0.0
    return first, (delta_omega + gradient / hessian) / (2 * pi), weight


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
            below += 1 if other <= value else 0
        best = min(best, value) if below > rank else best
    return best


@kernel
def _mean(time_s: Floats, values: Complexes, delta_omega: float) -> tuple[Complexes, Floats]:
    """The mean with a rotation in rad/s taken out, and the squares about it, summed in threes."""
    mean, scatter = np.zeros(values.shape[1], dtype=np.complex128), np.zeros(values.shape[1] // 3)
    rotations = np.exp(-1j * delta_omega * time_s)
    for c in range(len(mean)):
        for k in range(len(time_s)):
            mean[c] += values[k, c] * rotations[k] / len(time_s)
        for k in range(len(time_s)):
            scatter[c // 3] += abs(values[k, c] * rotations[k] - mean[c]) ** 2
    return mean, scatter
