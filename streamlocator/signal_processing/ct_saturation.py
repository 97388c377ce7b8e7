"""CT saturation: detect the distorted samples, and reconstruct them from the others.

A CT's flux is the integral of its output, and it stops following the primary current near the flux's
extremes. So the samples there are suspects. They are replaced only if a fault current fitted to the other
samples fits those well, and shows the suspects to lack current in the direction that the flux was going.
"""

from math import pi

import numpy as np

from streamlocator.arrays import Bools, Floats

# All of these are chosen values, not measured on real CTs.
_DECAY_CYCLES = tuple(0.02 * 2.0 ** np.arange(11))  # time constants tried for the DC offset
_SUSPECT_SHARES = (0.04, 0.1, 0.2)  # of the flux's range, next to an extreme
_TIME_TO_SATURATE_CYCLES = 0.15  # even a poor CT follows the current for this long
_MIN_GOOD_SAMPLES, _MIN_GOOD_SHARE = 8, 0.15  # for a fit of four unknowns to mean anything
_MIN_DISTORTION = 0.02  # of the peak current: a smaller rms residual needs no repair
_MIN_DEFICIT = 0.15  # of the peak current: the least lack that counts as saturation
_MAX_OUTPUT = 0.6  # of the true current: the most that a saturated CT still shows at its worst
_MAX_RESIDUAL_RATIO = 0.3  # rms residual of the good samples over that of all


def repair(cycles: Floats, current: Floats) -> Floats | None:
    """One phase's current through a fault with its saturated samples replaced, or None if there are none."""
    if len(cycles) < 2 * _MIN_GOOD_SAMPLES:
        return None
    peak = np.abs(current).max()
    _, distortion = _fit(cycles, current, good=np.full(len(cycles), True))
    if distortion < _MIN_DISTORTION * peak:
        return None
    flux = np.cumsum(current * np.gradient(cycles))
    flux_pu = (flux - flux.min()) / np.ptp(flux)
    may_saturate = cycles > cycles[0] + _TIME_TO_SATURATE_CYCLES
    trials = []
    for share in _SUSPECT_SHARES:
        high, low = (flux_pu > 1 - share) & may_saturate, (flux_pu < share) & may_saturate
        for suspects in (high, low, high | low):
            if np.count_nonzero(~suspects) >= max(_MIN_GOOD_SAMPLES, _MIN_GOOD_SHARE * len(cycles)):
                fitted, residual = _fit(cycles, current, ~suspects)
                trials.append((residual, suspects, fitted))
    if not trials:
        return None
    residual, suspects, fitted = min(trials, key=lambda trial: trial[0])
    if residual > _MAX_RESIDUAL_RATIO * distortion:
        return None
    deficit = ((fitted - current) * np.sign(flux_pu - 0.5))[suspects]
    if deficit.max() < max(_MIN_DEFICIT * peak, -2 * deficit.min()):
        return None
    worst = np.flatnonzero(suspects)[np.argmax(deficit)]
    if abs(current[worst]) > _MAX_OUTPUT * abs(fitted[worst]):
        return None  # the fault current itself changed, as when the far breaker opens
    return np.where(suspects, fitted, current)


def _fit(cycles: Floats, current: Floats, good: Bools) -> tuple[Floats, float]:
    """A sinusoid and a decaying offset through the good samples, and their rms residual."""
    cosine, sine = np.cos(2 * pi * cycles), np.sin(2 * pi * cycles)
    fits = []
    for decay in _DECAY_CYCLES:
        design = np.column_stack([cosine, sine, np.exp((cycles[0] - cycles) / decay)])
        fitted = design @ np.linalg.lstsq(design[good], current[good])[0]
        fits.append((fitted, float(np.sqrt(np.mean((fitted - current)[good] ** 2)))))
    return min(fits, key=lambda fit: fit[1])
