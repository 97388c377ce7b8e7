"""Ratio and angle errors that appear only at fault level, so that load shows none of them."""

import math

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.simulate.filters import filter_at
from streamlocator.simulate.instruments.errors import EXACT, Gains, ratio_and_lead_s
from streamlocator.simulate.solver.stepping import initial_peaks, sinusoids


def with_fault_gains(signals: Floats, gains: Gains, rate_hz: float, frequency_hz: float) -> Floats:
    """Signals [step, phase] with each phase's gain on its departure from the initial steady state."""
    if gains == EXACT:
        return signals
    step_angle = 2 * math.pi * frequency_hz / rate_hz
    steps = np.arange(len(signals), dtype=np.float64)
    seen = sinusoids(step_angle * steps, initial_peaks(signals, step_angle))
    for phase, gain in enumerate(gains):
        ratio, lead_s = ratio_and_lead_s(gain, frequency_hz)
        margin = math.ceil(abs(lead_s) * rate_hz) + 2  # interpolation reaches two steps further
        departure = np.pad(signals[:, phase] - seen[:, phase], margin, mode="edge")
        seen[:, phase] += ratio * filter_at(departure, np.ones(1), steps + margin + lead_s * rate_hz)
    return seen
