"""Frames through one fault as the two-ended fits take them, with their error covariance."""

from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.switching import SwitchingState
from streamlocator.signal_processing.calibration import Calibration
from streamlocator.signal_processing.pmu_filters import Filter

LONGEST_CYCLES = 14.0  # of a fault that is used; later frames add cost and little else


@dataclass(frozen=True, eq=False)
class TerminalFrames:
    """One end's frames [frame, channel] with the system's rotation taken out. Time is in nominal cycles."""

    cycles: Floats
    values: Complexes
    prefault: Complexes
    noise: Floats  # of each channel in one pre-fault frame
    filter: Filter
    switching: SwitchingState
    real: bool = True  # false for positive sequence only, and after a filter of the waveform itself
    filter_inferred: bool = False  # whether the filter was inferred from the data

    @property
    def superimposed(self) -> Complexes:
        return self.values - self.prefault


@dataclass(frozen=True, eq=False)
class CovarianceTerm:
    """A covariance term of one derivative. A mix m of the channels has (m* scale m) times `covariance`."""

    order: int
    covariance: Floats  # [stacked frame, stacked frame]
    scale: Floats  # [channel, channel]


@dataclass(frozen=True, eq=False)
class CommonFrames:
    """All ends' frames through one filter and at one set of instants, with the calibration applied."""

    time_s: Floats
    values: Complexes  # [derivative, frame, channel], per second, including the offset from nominal frequency
    prefault: Complexes
    post_inception: Floats  # the share of each frame's window that lies after inception
    frame_change: Floats  # how much changes between each frame and the next, as a squared share of the most
    fault_current: Complexes  # [frame, phase], less `prefault_differential`
    prefault_differential: Complexes  # the current that seemed to leave the line before the fault
    covariance_terms: tuple[CovarianceTerm, ...]
    calibration: Calibration
    same_filter: bool  # whether the ends are known to have the same filter
    # The same frames if the strongest lies wholly inside the fault, with the probability that it does.
    steady_hypothesis: "tuple[CommonFrames, float] | None" = None


@dataclass(frozen=True, eq=False)
class SuperimposedPhasors:
    """An end's superimposed phasors (fault less pre-fault), and its relative standard error."""

    change: Complexes
    relative_error: float


def white(variances: Floats) -> Floats:
    """The stacked covariance of white noise in complex frames."""
    return np.diag(np.concatenate([variances, variances]) / 2)
