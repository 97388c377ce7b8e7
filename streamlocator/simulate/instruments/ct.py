"""Current transformers that saturate."""

import math

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.jit import kernel
from streamlocator.simulate.instruments.errors import Errors

_SATURATED_S = 3e-4  # a saturated core's inductance over its burden's resistance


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
