"""Instrument errors: a terminal's CTs, VTs, clock and link."""

import math
from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.jit import kernel

Gains = tuple[complex, complex, complex]

RATED_AMPERES = 1000.0
_SATURATED_S = 3e-4  # a saturated core's inductance over its burden's resistance


@dataclass(frozen=True)
class Errors:
    """One terminal's imperfections. The defaults are perfect."""

    noise_percent: float = 0.0  # rms in each phasor or sample, of nominal voltage and of RATED_AMPERES
    voltage_gain: Gains = (1, 1, 1)  # ratio and angle of each phase's VT; -1 is a reversed one
    current_gain: Gains = (1, 1, 1)
    parallel_gain: Gains = (1, 1, 1)
    ct_saturation_a: float | None = None  # the rms current, free of offset, that just saturates the CTs
    ct_remanence: float = 0.0  # flux left in the cores, as a fraction of the knee's
    clock_ms: float = 0.0  # how far the clock runs ahead
    clock_locked: bool = True  # what the device claims
    lost_fraction: float = 0.0  # of the frames or samples, at random


def through_cts(current: Floats, errors: Errors, rate_hz: float, frequency_hz: float) -> Floats:
    """Currents [step, phase] as CTs with a resistive burden and a sharp knee pass them on."""
    if errors.ct_saturation_a is None:
        return current
    knee = math.sqrt(2) * errors.ct_saturation_a / (2 * math.pi * frequency_hz)
    # Steady load leaves no offset in the flux, so start from the flux that averages to nothing.
    first_cycle = current[: round(rate_hz / frequency_hz)]
    flux = errors.ct_remanence * knee - np.cumsum(first_cycle, axis=0).mean(axis=0) / rate_hz
    return _saturate(np.ascontiguousarray(current), flux, knee, 1 / rate_hz)


@kernel
def _saturate(primary: Floats, flux: Floats, knee: float, step_s: float) -> Floats:
    """The secondary current of saturating CTs. Flux is the integral of the burden's current, in A·s."""
    secondary = np.empty_like(primary)
    for step in range(len(primary)):
        for phase in range(len(flux)):
            unchecked = flux[phase] + step_s * primary[step, phase]
            excess = unchecked - min(max(unchecked, -knee), knee)
            secondary[step, phase] = primary[step, phase] - excess / (_SATURATED_S + step_s)
            flux[phase] += step_s * secondary[step, phase]
    return secondary
