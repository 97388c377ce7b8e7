"""What every estimator is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.switching import SwitchingState
from streamlocator.measurements import Phasors, Trace
from streamlocator.signal_processing.frames import CommonFrames

Z95 = 1.96  # standard deviations in half of a 95 % interval


class NotApplicable(Exception):
    """A method cannot answer from these data. The message says why, in words for an operator."""


class FaultElsewhere(NotApplicable):
    """A method has shown that the fault is on the parallel circuit, and so not on this line."""


@dataclass(frozen=True, eq=False)
class TerminalPhasors:
    """One terminal's pre-fault and fault phasors, with its settings and any clock error applied.

    `prefault` and `fault` share one angle reference at the system's frequency, with each other and with
    the other ends. `fault` is the settled state after inception and before any breaker opens, free of DC
    offset. `relative_error` is its standard error as a fraction of the superimposed phasors: under 0.001
    where a whole window lay inside the fault, and much more where it had to be inferred through a filter.
    """

    prefault: Phasors
    fault: Phasors
    relative_error: float = 0.0
    samples: Trace | None = None  # the waveforms, where the source has them
    frames: Trace | None = None  # otherwise a short filter's frames, on the angle reference of `prefault`
    switching: SwitchingState = field(default_factory=SwitchingState)
    clipped: bool = False  # whether its current phasors reached the full scale of their format


@dataclass(frozen=True, eq=False)
class FaultData:
    """One fault as the estimators see it. Phases rotate A-B-C.

    `ends` follows `line.terminals`, with None where there is no data. The first is never None: when only
    the second terminal has data, the line is reversed. Times are on the axis of the samples.
    """

    line: Line
    ends: tuple[TerminalPhasors | None, ...]
    fault_type: str | None
    frequency_hz: float
    inception_s: float = 0.0
    opening_s: float = 0.1  # when the first breaker pole opened, or the data end
    indicators: Mapping[str, bool] = field(default_factory=dict)
    frames: CommonFrames | None = None  # the whole event, where every terminal has voltage and current

    @property
    def local(self) -> TerminalPhasors:
        end = self.ends[0]
        assert end is not None
        return end


@dataclass(frozen=True)
class Candidate:
    """One of several places that fit the data equally, such as the same distance on two laterals."""

    branch: str
    distance_km: float
    sigma_km: float


@dataclass(frozen=True, eq=False)
class DistortedCurrents:
    """A method's finding that one terminal's currents may have saturated or clipped."""

    terminal: int
    phases: tuple[int, ...]
    fault_current: Complexes  # [frame, phase], as the other measurements show it to have been
    proven: bool  # or else only plausible


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fault location: the distance from the first terminal, which may fall beyond either end.

    `sigma_km` is one standard error from all causes: noise, phasor error, the line's stated tolerances, and
    what the method assumes. The event's method is selected by it, so it must include those assumptions.
    `resistance_ohm` is to earth for one phase, between the phases for two, and in each phase for three.
    """

    distance_km: float
    sigma_km: float
    resistance_ohm: float | None = None
    current_ka: float | None = None
    branch: str | None = None  # the feeder span, or the terminal whose leg of a tapped line holds the fault
    candidates: tuple[Candidate, ...] = ()
    curve: Floats | None = None  # rows of (time in s, distance in km)
    warnings: tuple[str, ...] = ()
    span_km: tuple[float, float] | None = None  # an interval that also holds rival answers
    distorted: DistortedCurrents | None = None

    @property
    def interval_km(self) -> tuple[float, float]:
        """The 95 % interval."""
        return self.span_km or (
            self.distance_km - Z95 * self.sigma_km,
            self.distance_km + Z95 * self.sigma_km,
        )

    def spanning(self, others: Sequence["Estimate"], warnings: Sequence[str] = ()) -> "Estimate":
        """This estimate with an interval that also holds the others'."""
        lows, highs = zip(self.interval_km, *(each.interval_km for each in others), strict=True)
        span_km = (min(lows), max(highs)) if others else self.span_km
        return replace(self, span_km=span_km, warnings=(*self.warnings, *warnings))
