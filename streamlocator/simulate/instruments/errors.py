"""Instrument errors: a terminal's CTs, VTs, inputs, clock and link."""

import math
from dataclasses import dataclass

import numpy as np

from streamlocator.errors import InputError
from streamlocator.simulate.instruments.cvt import Cvt

Gains = tuple[complex, complex, complex]

RATED_AMPERES = 1000.0
EXACT: Gains = (1, 1, 1)


@dataclass(frozen=True)
class Errors:
    """One terminal's imperfections. The defaults are perfect."""

    noise_percent: float = 0.0  # rms in each phasor or sample, of nominal voltage and of RATED_AMPERES
    voltage_gain: Gains = EXACT  # ratio and angle of each phase's VT; -1 is a reversed one
    current_gain: Gains = EXACT
    parallel_gain: Gains = EXACT
    ct_saturation_a: float | None = None  # the rms current, free of offset, that just saturates the CTs
    ct_remanence: float = 0.0  # flux left in the cores, as a fraction of the knee's
    clock_ms: float = 0.0  # how far the clock runs ahead
    clock_locked: bool = True  # what the device claims
    lost_fraction: float = 0.0  # of the frames or samples, at random
    cvt: Cvt | None = None  # None: wound VTs, which have no transient
    current_clip_a: float | None = None  # the range of the device's inputs, as a primary peak
    voltage_clip_v: float | None = None  # likewise, from phase to earth
    fault_current_gain: Gains = EXACT  # a further gain, on the departure from the initial steady state alone
    fault_voltage_gain: Gains = EXACT

    def __post_init__(self) -> None:
        limits = self.ct_saturation_a, self.current_clip_a, self.voltage_clip_v
        if not all(limit is None or limit > 0 for limit in limits):
            raise InputError("a CT's saturation current and an input's range must be above 0")


def ratio_and_lead_s(gain: complex, frequency_hz: float) -> tuple[float, float]:
    """A gain as a signed ratio and a small shift in time, which mean the same for phasors and for samples."""
    sign = math.copysign(1, gain.real)
    return sign * abs(gain), float(np.angle(sign * gain)) / (2 * math.pi * frequency_hz)
