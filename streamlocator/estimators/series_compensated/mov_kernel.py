"""Series capacitors with their MOVs in the time domain, one phase at a time.

Time is the phase angle of the power frequency, so a capacitor is its reactance and an inductor likewise.
An MOV follows Ansari's (1), `i = 1 kA · (v / level)^exponent`.
A bank, which is a capacitor with its MOV, is a row of (ohms, peak volts, exponent).
"""

from math import copysign

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.jit import kernel

_CURRENT_AT_LEVEL_A = 1000.0
_BLOCKING_PU = 0.6  # of the protective level: below it an MOV passes less than an ampere or so
_SUBSTEPS = 4  # in each sample, since an MOV starts to conduct abruptly; chosen


@kernel
def _charge(volts: float, current_a: float, bank: Floats, step_rad: float) -> float:
    """The capacitor's voltage one step on. The MOV is stiff, so its share is solved by Newton's method."""
    ohms, level, exponent = bank[0] * step_rad, bank[1], bank[2]
    unclamped = volts + ohms * current_a
    target = abs(unclamped) / level
    if target < _BLOCKING_PU:
        return float(unclamped)
    gain = ohms * _CURRENT_AT_LEVEL_A / level
    held = min(target, max(abs(volts) / level, 1.0))
    for _ in range(50):
        relief = gain * held**exponent
        step = (held + relief - target) / (1 + exponent * relief / held)
        held -= step
        if abs(step) < 1e-4:
            break
    return copysign(held * level, unclamped)


@kernel
def drive_capacitor(current_a: Floats, bank: Floats, period: int) -> Floats:
    """Volts across a bank that carries these [sample, phase] currents, which begin with a steady cycle."""
    step_rad = 2 * np.tan(np.pi / period) / _SUBSTEPS  # warped, so that the power frequency is exact
    volts = np.empty_like(current_a)
    for phase in range(current_a.shape[1]):
        held = bank[0] * current_a[3 * period // 4, phase]
        volts[0, phase] = held
        for k in range(1, len(current_a)):
            earlier = current_a[k - 1, phase]
            rise = (current_a[k, phase] - earlier) / _SUBSTEPS
            for substep in range(_SUBSTEPS):
                held = _charge(held, earlier + (substep + 0.5) * rise, bank, step_rad)
            volts[k, phase] = held
    return volts


@kernel
def added_current(
    push_v: Floats, keep: Floats, gain: Floats, banks: Floats, currents_a: Floats, volts: Floats, period: int
) -> Floats:
    """The extra current that `push_v` drives through a three-phase R-L branch in series with banks.

    Those already carry `currents_a` and hold `volts`, both [bank, sample, phase]. In one step the branch
    alone turns a current i and a voltage v into `keep·i + gain·v`. The current lives between samples.
    """
    step_rad = 2 * np.tan(np.pi / period) / _SUBSTEPS
    added = np.zeros_like(push_v)
    held = volts[:, period].copy()
    flowing, net_v = np.zeros(3), np.empty(3)
    for k in range(period, len(push_v)):
        for p in range(3):
            net_v[p] = push_v[k, p]
            for n in range(len(banks)):
                net_v[p] -= held[n, p] - volts[n, k, p]
        for p in range(3):
            for q in range(3):
                added[k, p] += keep[p, q] * flowing[q] + gain[p, q] * net_v[q]
        for p in range(3):
            flowing[p], added[k, p] = added[k, p], (added[k, p] + flowing[p]) / 2
            if k + 1 == len(push_v):
                continue
            for n in range(len(banks)):
                earlier = currents_a[n, k, p]
                rise = (currents_a[n, k + 1, p] - earlier) / _SUBSTEPS
                for substep in range(_SUBSTEPS):
                    through = earlier + (substep + 0.5) * rise + flowing[p]
                    held[n, p] = _charge(held[n, p], through, banks[n], step_rad)
    return added
