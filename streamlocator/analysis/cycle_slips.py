"""Cycle slips: clock errors of whole cycles, which the pre-fault angle cannot show."""

from collections.abc import Mapping

import numpy as np

from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.measurements import VOLTAGES
from streamlocator.signal_processing.fault_timing import fit_timing
from streamlocator.signal_processing.frames import TerminalFrames

_MOST_SLIP_CYCLES = 15.0  # about half of a snapshot's pre-fault data


def cycle_slips(
    ends: Mapping[int, TerminalSignals], bounds: tuple[float, float]
) -> tuple[dict[int, int], tuple[float, float]]:
    """The whole cycles by which each terminal's inception lags the first's, and bounds on the first's."""
    earliest, latest = bounds
    onsets = {
        index: fit_timing([end.superimposed(earliest)], earliest, latest + _MOST_SLIP_CYCLES).inception
        for index, end in ends.items()
    }
    first, reference, slips = onsets[min(ends)], ends[min(ends)].frames, {}
    for index, onset in onsets.items():
        lag = onset.mean - first.mean
        if abs(lag) <= 0.5 + np.hypot(onset.sigma, first.sigma):
            continue
        # A weak end's first step may be missed, but every change in voltage shows at all ends at once.
        frames = ends[index].frames
        if _correlation(reference, frames, round(lag)) > _correlation(reference, frames, 0):
            slips[index] = round(lag)
    half_width = (latest - earliest) / 2
    return slips, (first.mean - half_width, first.mean + half_width)


def _correlation(one: TerminalFrames, other: TerminalFrames, lag: int) -> float:
    """How far two ends' voltages move at the same times, if the other's clock is `lag` cycles ahead."""
    moves, other_moves = (
        np.abs(np.diff(end.values[:, VOLTAGES], axis=0)).max(axis=1) for end in (one, other)
    )
    middles, other_middles = ((end.cycles[1:] + end.cycles[:-1]) / 2 for end in (one, other))
    if not len(other_moves):
        return 0.0
    return float(moves @ np.interp(middles + lag, other_middles, other_moves, left=0, right=0))
