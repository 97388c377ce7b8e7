"""The kernels of the time-domain estimator. Time is in radians of the nominal frequency."""

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.jit import kernel, lean_kernel

HALF_WIDTH = 5.0  # of a window, in standard deviations: its tails hold under a millionth
_LANES = 16  # samples that the processor takes at once; a window is padded to a multiple of this
_MOST_STEPS, _CONVERGED = 30, 1e-8  # the latter of the length; chosen, far below any error


@lean_kernel
def _windows(time: Floats, steps: Floats, centre: float, width: float, weights: Floats) -> None:
    """Fill `weights` [derivative, sample] with a Gaussian and its derivatives, times each sample's step."""
    count, scale = len(time), 1 / width
    first, second = weights[0], weights[1]
    for i in range(count):
        u = (time[i] - centre) * scale
        # exp(-u²/2) as a series squared six times, which the processor can do for many samples at once.
        x, bell = -u * u / 128, 1.0
        for term in range(6, 0, -1):
            bell = 1 + bell * x * (1 / term)
        for _ in range(6):
            bell *= bell
        first[i] = bell * steps[i] * (scale / np.sqrt(2 * np.pi)) if abs(u) < HALF_WIDTH else 0.0
        second[i] = first[i] * u * scale
    for n in range(2, len(weights)):  # Hermite's recurrence
        row, last, before = weights[n], weights[n - 1], weights[n - 2]
        for i in range(count):
            row[i] = ((time[i] - centre) * last[i] - (n - 1) * before[i]) * (scale * scale)


@lean_kernel
def _weigh(samples: Floats, first: int, last: int, weights: Floats, sums: Floats) -> None:
    """Fill `sums` with each row of `weights` times a stretch of each row of `samples`.

    Two rows go by three at a time, so that each number loaded is used more than once.
    """
    for c in range(0, len(samples), 3):
        x, y, z = samples[c, first:last], samples[c + 1, first:last], samples[c + 2, first:last]
        for n in range(0, len(weights), 2):
            even, odd = weights[n], weights[n + 1]
            ex = ey = ez = ox = oy = oz = 0.0
            for i in range(len(x)):
                ex, ey, ez = ex + even[i] * x[i], ey + even[i] * y[i], ez + even[i] * z[i]
                ox, oy, oz = ox + odd[i] * x[i], oy + odd[i] * y[i], oz + odd[i] * z[i]
            sums[n, c], sums[n, c + 1], sums[n, c + 2] = ex, ey, ez
            sums[n + 1, c], sums[n + 1, c + 1], sums[n + 1, c + 2] = ox, oy, oz


@lean_kernel
def _flatten(matrix: Floats, row: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            row[i * matrix.shape[1] + j] = matrix[i, j]


@kernel
def smooth(time: Floats, samples: Floats, centres: Floats, width: float, orders: int) -> Floats:
    """Samples [channel, instant] and their derivatives through sliding Gaussian windows.

    A derivative is taken of the window, not of the samples, so it has no lag and amplifies no noise, and
    ends sampled at different rates and instants come out alike. The result is [derivative, window, channel].
    Channels come in threes, and derivatives in twos.
    """
    values = np.zeros((orders, len(centres), len(samples)))
    steps = np.zeros(len(time))
    steps[1:-1] = (time[2:] - time[:-2]) / 2
    firsts = np.searchsorted(time, centres - HALF_WIDTH * width)
    lasts = np.searchsorted(time, centres + HALF_WIDTH * width)
    lasts = np.minimum(lasts + (firsts - lasts) % _LANES, len(time))
    weights = np.empty((orders, np.max(lasts - firsts)))
    for k in range(len(centres)):
        first, last = firsts[k], lasts[k]
        _windows(time[first:last], steps[first:last], centres[k], width, weights)
        _weigh(samples, first, last, weights, values[:, k])
    return values


@kernel
def first_step(values: Floats, weights: Floats, r_ohm: float, x_ohm: float, width: int) -> float:
    """Kim's (1) to (3), on a line without capacitance: the fault's share of the way from the first end."""
    top = bottom = 0.0
    for k in range(len(weights)):
        for p in range(3):
            a = b = 0.0
            for phase, sign in ((p, 1.0), ((p + 1) % 3, -1.0)):  # between phases, free of zero sequence
                local, remote = 3 + phase, width + 3 + phase
                remote_drop = r_ohm * values[0, k, remote] + x_ohm * values[1, k, remote]
                a += sign * (values[0, k, phase] - values[0, k, width + phase] + remote_drop)
                b += sign * (r_ohm * values[0, k, local] + x_ohm * values[1, k, local] + remote_drop)
            top += weights[k] * a * b
            bottom += weights[k] * b * b
    return top / (bottom + 1e-30)


@kernel
def second_step(
    edges_km: Floats, table: Floats, values: Floats, weights: Floats, start_km: float
) -> tuple[float, Floats, Floats]:
    """Least squares on the distributed line, from a first guess.

    `table` is [section, derivative, power, axis, channel]. Returns the distance in km, and the mismatch and
    its slope for each km there, as [window, axis].
    """
    _, orders, powers, axes, channels = table.shape
    count, length = len(weights), edges_km[-1] - edges_km[0]
    factors = np.empty((axes * powers, orders * channels))
    by_window = np.zeros((count + count % 2, orders * channels))
    for k in range(count):
        _flatten(values[:, k], by_window[k])
    polynomials = np.empty((len(by_window), axes * powers))
    residual, slope = np.empty((count, axes)), np.empty((count, axes))
    distance, loaded = start_km, -1
    for _ in range(_MOST_STEPS):
        section = int(np.searchsorted(edges_km[1:-1], distance))
        if section != loaded:
            loaded = section
            for a in range(axes):
                for power in range(powers):
                    _flatten(table[section, :, power, a], factors[a * powers + power])
            _weigh(factors, 0, orders * channels, by_window, polynomials)
        half = (edges_km[section + 1] - edges_km[section]) / 2
        position = (distance - edges_km[section]) / half - 1
        top, bottom, per_km = 0.0, 0.0, 1 / half
        for k in range(count):
            for a in range(axes):
                value = derivative = 0.0
                for power in range(powers - 1, -1, -1):
                    derivative = derivative * position + value
                    value = value * position + polynomials[k, a * powers + power]
                derivative *= per_km
                residual[k, a], slope[k, a] = value, derivative
                top += weights[k] * value * derivative
                bottom += weights[k] * derivative * derivative
        moved = distance - top / (bottom + 1e-30)
        moved = min(max(moved, edges_km[0] - length / 2), edges_km[-1] + length / 2)
        if abs(moved - distance) < _CONVERGED * length:
            break
        distance = moved
    return distance, residual, slope
