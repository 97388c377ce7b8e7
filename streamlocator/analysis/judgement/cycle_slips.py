"""Cycle slips: clock errors of whole cycles, which the pre-fault angle cannot show but the onsets do."""

import numpy as np

from streamlocator.signal_processing.fault_timing import TimeDistribution

ONSET_SIGMA_CYCLES = 0.18  # between two ends' onsets, in simulation and records, besides their own spread
_SLIP_ODDS = 0.003  # of any one slip against none, for clocks that claim lock and agree in angle; chosen
_PLAUSIBLE_ODDS = 0.01  # of a slip that gets a fit of its own; sparse frames make the odds too sure


def plausible_slips(reference: TimeDistribution, other: TimeDistribution, *, trusted: bool) -> list[int]:
    """The whole cycles by which the other clock may run ahead, given each end's inception by its own clock.

    The likeliest comes first, and at most one rival.
    """
    nearest = round(other.mean - reference.mean)
    slips = np.array(sorted({0, nearest - 1, nearest, nearest + 1}))
    lags = other.cycles - reference.cycles[:, None]
    weights = np.outer(reference.probability, other.probability)
    deviations = (lags - slips[:, None, None]) / ONSET_SIGMA_CYCLES
    odds = np.sum(weights * np.exp(-(deviations**2) / 2), axis=(1, 2))
    if trusted:
        odds[slips != 0] *= _SLIP_ODDS
    return [int(slips[k]) for k in np.argsort(-odds)[:2] if odds[k] >= _PLAUSIBLE_ODDS * odds.max()]
