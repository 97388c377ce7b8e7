"""Find the samples that a saturated CT has spoilt, and replace them from the good ones.

A CT's flux is the integral of its output, and it stops following the primary current near the flux's
extremes. So the samples there are suspects. They are convicted only if a fault current fitted to the other
samples fits those well, and shows the suspects to lack current in the direction that the flux was going.
"""

from math import pi

import numpy as np

from streamlocator.arrays import Bools, Floats

_DECAY_CYCLES = tuple(0.02 * 2.0 ** np.arange(11))
_SUSPECT_SHARES = (0.04, 0.1, 0.2)  # of the flux's range, next to an extreme
_TIME_TO_SATURATE = 0.15  # cycles; even a poor CT follows the current for this long
_LACKING = 0.15  # of the peak current: the least that counts as saturation
_COLLAPSED = 0.6  # of the true current: the most that a CT still shows at its worst
_BETTER = 0.3  # misfit of the good samples over the misfit of all


def repair(cycles: Floats, current: Floats) -> Floats | None:
    """One phase's current through a fault with its saturated samples replaced, or None if there are none."""
    if len(cycles) < 16:
        return None
    peak = np.abs(current).max()
    everything = np.ones(len(cycles), dtype=np.bool_)
    plain = _fit(cycles, current, everything)[1]
    if plain < 0.02 * peak:
        return None
    flux = np.cumsum(current * np.gradient(cycles))
    height = (flux - flux.min()) / np.ptp(flux)
    post_inception = cycles > cycles[0] + _TIME_TO_SATURATE
    trials = []
    for share in _SUSPECT_SHARES:
        high, low = (height > 1 - share) & post_inception, (height < share) & post_inception
        for suspects in (high, low, high | low):
            if np.count_nonzero(~suspects) >= max(8, 0.15 * len(cycles)):
                fitted, misfit = _fit(cycles, current, ~suspects)
                trials.append((misfit, suspects, fitted))
    if not trials:
        return None
    misfit, suspects, fitted = min(trials, key=lambda trial: trial[0])
    lacking = ((fitted - current) * np.sign(height - 0.5))[suspects]
    if misfit > _BETTER * plain or lacking.max() < max(_LACKING * peak, -2 * lacking.min()):
        return None
    worst = np.flatnonzero(suspects)[np.argmax(lacking)]
    if abs(current[worst]) > _COLLAPSED * abs(fitted[worst]):
        return None  # the fault current itself changed, as when the far breaker opens
    return np.where(suspects, fitted, current)


def _fit(cycles: Floats, current: Floats, good: Bools) -> tuple[Floats, float]:
    """A sinusoid and a decaying offset through the good samples, and the rms of what they leave."""
    fits = []
    for decay in _DECAY_CYCLES:
        design = np.column_stack(
            [np.cos(2 * pi * cycles), np.sin(2 * pi * cycles), np.exp((cycles[0] - cycles) / decay)]
        )
        fitted = design @ np.linalg.lstsq(design[good], current[good])[0]
        fits.append((fitted, float(np.sqrt(np.mean((fitted - current)[good] ** 2)))))
    return min(fits, key=lambda fit: fit[1])
