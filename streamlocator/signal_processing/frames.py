"""Frames through one fault as the two-ended fits take them, with their error covariance."""

from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.switching import SwitchingState
from streamlocator.signal_processing.calibration import Calibration
from streamlocator.signal_processing.fault_timing import Timing
from streamlocator.signal_processing.pmu_filters import Filter

LONGEST_CYCLES = 14.0  # of a fault that is used; later frames add cost and little else
_MISFIT_FLOOR = 0.01  # of the largest frame's misfit variance, in every frame after the inception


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
    modelled_share: float = 0.0  # of its variance, that stands in for what `resistive-ls` has a model of


@dataclass(frozen=True, eq=False)
class CommonFrames:
    """All ends' frames through one filter and at one set of instants, with the calibration applied."""

    time_s: Floats
    values: Complexes  # [derivative, frame, channel], per second, including the offset from nominal frequency
    prefault: Complexes
    in_fault: Complexes  # like `values`: what the fault changed in each channel, while it lasted
    post_inception: Floats  # the share of each frame's window that lies after inception
    frame_change: Floats  # how much changes between each frame and the next, as a squared share of the most
    fault_current: Complexes  # [frame, phase], less `prefault_differential`
    prefault_differential: Complexes  # the current that seemed to leave the line before the fault
    covariance_terms: tuple[CovarianceTerm, ...]
    calibration: Calibration
    same_filter: bool  # whether the ends are known to have the same filter
    filter: Filter
    timing: Timing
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


def misfit_terms(frames: CommonFrames) -> tuple[CovarianceTerm, ...]:
    """Covariance terms for model misfit, whose sizes the fit finds for itself.

    Filters that are not as thought move a change between neighbouring frames and keep its sum. Ringing and
    switching spoil the frames in which things change. Whatever else is lacking grows with the fault current.
    """
    values = frames.values[0]
    moves = np.diag(np.abs(np.diff(values, axis=0)).max(axis=0) ** 2)
    difference = np.diff(np.eye(len(values)), axis=0)
    moved = difference.T * frames.frame_change @ difference
    stacked = np.zeros((2, len(values), 2, len(values)))
    stacked[0, :, 0] = stacked[1, :, 1] = moved / 2
    share = np.sum(np.abs(frames.fault_current) ** 2, axis=1)
    lacking = white(share / (share.max() + 1e-9) + _MISFIT_FLOOR * frames.post_inception**2)
    return (
        CovarianceTerm(0, white(np.diag(moved)), moves),
        CovarianceTerm(0, stacked.reshape(2 * len(values), -1), moves),
        CovarianceTerm(0, lacking, np.diag(np.abs(values - frames.prefault).max(axis=0) ** 2)),
    )
