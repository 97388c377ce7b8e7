"""The filters between a waveform and what a PMU or a recorder reports.

P and M are the reference filters of IEC/IEEE 60255-118-1:2018, Annex D, at the simulation's sample rate.
Every filter has an odd number of taps and is stamped at its centre, so it delays nothing.
"""

import math
from typing import Literal

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.errors import InputError
from streamlocator.jit import kernel

PhasorFilter = Literal["P", "M", "DFT"]

# Nominal frequency, then reports a second: the reference frequency in Hz and the order at 16 samples a cycle.
M_CLASS: dict[float, dict[float, tuple[float, int]]] = {
    50: {10: (1.779, 806), 25: (4.355, 338), 50: (7.75, 142), 100: (14.1, 66)},
    60: {
        10: (1.78, 968),
        12: (2.125, 816),
        15: (2.64, 662),
        20: (3.5, 502),
        30: (5.02, 306),
        60: (8.19, 164),
        120: (16.25, 70),
    },
}
_ANTI_ALIAS_CORNER = 0.35  # of the sample rate
_ANTI_ALIAS_SAMPLES = 6  # to each side


def phasor_weights(kind: PhasorFilter, nominal_hz: float, reports_hz: float, per_cycle: int) -> Floats:
    """The low-pass window for `per_cycle` samples a cycle, with a sum of one."""
    if kind == "P":
        weights = 1 - np.abs(_centred(per_cycle - 1)) / per_cycle
    elif kind == "M":
        reference_hz, order = _m_class(nominal_hz, reports_hz)
        k = _centred(round(order * per_cycle / 32))
        weights = np.sinc(4 * reference_hz * k / (nominal_hz * per_cycle)) * np.hamming(len(k))
    else:
        weights = np.clip((per_cycle + 1) / 2 - np.abs(_centred(per_cycle // 2)), 0.0, 1.0)
    return weights / float(weights.sum())


def p_class_droop(nominal_hz: float, frequency_hz: float) -> float:
    """The standard's figure for the P filter's gain off nominal, by which a report is divided."""
    return math.sin(math.pi * (nominal_hz + 1.625 * (frequency_hz - nominal_hz)) / (2 * nominal_hz))


def anti_alias_weights(sample_hz: float, step_hz: float, power_hz: float) -> Floats:
    """A windowed-sinc low pass for a recorder, calibrated to pass the power frequency unchanged."""
    k = _centred(math.ceil(_ANTI_ALIAS_SAMPLES * step_hz / sample_hz))
    weights = np.sinc(min(2 * _ANTI_ALIAS_CORNER * sample_hz / step_hz, 1.0) * k) * np.blackman(len(k))
    return weights / float(weights @ np.cos(2 * math.pi * power_hz / step_hz * k))


def _m_class(nominal_hz: float, reports_hz: float) -> tuple[float, int]:
    rates = M_CLASS.get(nominal_hz, {})
    if reports_hz not in rates:
        listed = ", ".join(f"{rate:g}" for rate in rates) or "none"
        asked = f"{reports_hz:g} frames/s at {nominal_hz:g} Hz"
        raise InputError(f"M class has no filter for {asked}; its rates are {listed}")
    return rates[reports_hz]


def _centred(half: int) -> Floats:
    return np.arange(-half, half + 1, dtype=np.float64)


@kernel
def filter_at(signal: Floats, weights: Floats, positions: Floats) -> Floats:
    """The weighted sum centred on each position, which may fall between samples (cubic interpolation).

    It is NaN where the window would reach outside the signal.
    """
    result = np.full(len(positions), np.nan)
    for n in range(len(positions)):
        whole = math.floor(positions[n])
        first = whole - len(weights) // 2 - 1
        if first < 0 or first + len(weights) + 3 > len(signal):
            continue
        u = positions[n] - whole
        shares = (
            -u * (u - 1) * (u - 2) / 6,
            (u + 1) * (u - 1) * (u - 2) / 2,
            -(u + 1) * u * (u - 2) / 2,
            (u + 1) * u * (u - 1) / 6,
        )
        result[n] = 0.0
        for shift in range(4):
            stretch = signal[first + shift :]
            total = 0.0
            for k in range(len(weights)):
                total += weights[k] * stretch[k]
            result[n] += shares[shift] * total
    return result
