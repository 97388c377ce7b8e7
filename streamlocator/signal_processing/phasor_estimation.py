"""Phasors from samples: a sliding DFT to follow a disturbance, and least squares for a settled state."""

from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.jit import kernel
from streamlocator.measurements import Trace
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, Filter

# All of these are chosen values.
_MAX_GAP_CYCLES = 0.2  # a window with a longer hole in its samples gives no phasor
_ONSET_SHARE = 0.02  # of the largest departure: low, so that the onset is found early
_ONSET_FLOOR = 0.03  # of the pre-fault peak: above noise and the effect of an off-nominal frequency
_MIN_ONSET_SAMPLES = 8


def dft_phasors(
    time_s: Floats, samples: Floats, instants_s: Floats, frequency_hz: float, window: Filter = FROM_SAMPLES
) -> Complexes:
    """Synchrophasors [instant, channel] through `FROM_SAMPLES` or `P_CLASS`; NaN where samples are lacking.

    The window rejects steady DC and harmonics. Samples may be at any rate and need not be evenly spaced.
    """
    samples = np.ascontiguousarray(samples, dtype=np.float64)
    return _dft(time_s * frequency_hz, samples, instants_s * frequency_hz, window.span)


@kernel
def _dft(cycles: Floats, samples: Floats, instants: Floats, span: float) -> Complexes:
    phasors = np.full((len(instants), samples.shape[1]), complex(np.nan, np.nan))
    for k in range(len(instants)):
        first = np.searchsorted(cycles, instants[k] - span / 2, side="right")
        last = np.searchsorted(cycles, instants[k] + span / 2, side="left")
        if first == 0 or last == len(cycles):
            continue
        sums = np.zeros(samples.shape[1], dtype=np.complex128)
        area, image, gap = 0.0, 0j, cycles[last] - cycles[last - 1]
        for i in range(first, last):
            gap = max(gap, cycles[i] - cycles[i - 1])
            weight = min((span / 2 - abs(cycles[i] - instants[k])) / (span - 1), 1.0)
            weight *= cycles[i + 1] - cycles[i - 1]
            rotation = np.exp(-2j * pi * cycles[i])
            area += weight
            image += weight * rotation * rotation
            for channel in range(samples.shape[1]):
                sums[channel] += weight * rotation * samples[i, channel]
        if gap <= _MAX_GAP_CYCLES:
            for channel in range(samples.shape[1]):
                # Few or uneven samples let the negative frequency through, by a known amount.
                clean = area * sums[channel] - image * np.conj(sums[channel])
                phasors[k, channel] = 2**0.5 * clean / (area**2 - abs(image) ** 2)
    return phasors


def les_phasors(time_s: Floats, samples: Floats, frequency_hz: float) -> tuple[Complexes, Floats]:
    """The rms phasor of each channel over one settled stretch, and its standard error.

    A least-error-squares fit of the fundamental, odd harmonics, and a polynomial for the decaying DC offset
    (Sachdev and Baribeau, 1979). The samples are tapered, which keeps out ringing and the stretch's ends.
    """
    cycles = (time_s[-1] - time_s[0]) * frequency_hz
    position = 2 * (time_s - time_s[0]) / (time_s[-1] - time_s[0]) - 1
    harmonics = [h for h in (1, 3, 5) if h == 1 or (cycles > 0.9 and 4 * h * cycles < len(time_s))]
    angles = 2 * pi * frequency_hz * np.outer(time_s, harmonics)
    degree = int(np.clip(2 * cycles - 0.5, 1, 3) + cycles // 3)
    design = np.hstack([np.cos(angles), -np.sin(angles), np.polynomial.legendre.legvander(position, degree)])
    taper = np.sqrt(1.0001 - position**2)[:, None]
    solver = np.linalg.pinv(design * taper)
    fitted = solver @ (samples * taper)
    rows = [0, len(harmonics)]
    # The residual is seldom white, so only what survives a short average counts, at full weight.
    residual = np.cumsum((samples - design @ fitted) * taper, axis=0)
    lag = max(round(len(time_s) / cycles / 4), 1)
    noise = np.sqrt(np.mean((residual[lag:] - residual[:-lag]) ** 2, axis=0) / lag)
    return (fitted[0] + 1j * fitted[rows[1]]) / 2**0.5, noise * np.linalg.norm(solver[rows]) / 2**0.5


def onset_s(trace: Trace, cycle_s: float, first_s: float, last_s: float) -> float | None:
    """Fault inception between two times: when the samples first depart from the cycle before, if ever.

    The threshold is a share of the departure in the cycle that follows, so it needs no scale.
    """
    time_s = trace.time_s
    inside = (time_s >= max(first_s, time_s[0] + cycle_s)) & (time_s <= last_s + cycle_s)
    if inside.sum() < _MIN_ONSET_SAMPLES:
        return None
    instants_s = time_s[inside]
    departure = np.zeros(len(instants_s))
    for values in (trace.voltage, trace.current):
        if values is not None:
            earlier = np.column_stack([np.interp(instants_s - cycle_s, time_s, phase) for phase in values.T])
            change = np.abs(values[inside] - earlier).max(axis=1)
            floor = _ONSET_FLOOR * np.abs(earlier[: max(len(earlier) // 8, 1)]).max() + 1e-9
            departure = np.maximum(departure, change / max(_ONSET_SHARE * change.max(), floor))
    index = int(np.argmax(departure > 1))
    if index == 0 or instants_s[index] > last_s:
        return None
    return float(instants_s[index - 1 : index + 1].mean())
