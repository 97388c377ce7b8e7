"""Running the methods that apply, and selecting the one answer that a crew is given."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf, isfinite

from streamlocator.estimators.registry import METHODS
from streamlocator.estimators.two_ended.fault_point import MAX_PHASOR_ERROR
from streamlocator.estimators.types import DistortedCurrents, Estimate, FaultData, NotApplicable
from streamlocator.grid.line import Line

log = logging.getLogger(__name__)

_END_MARGIN = 0.02  # of the length, for busbars and leads: this far outside the line still means its end
method_errors: Counter[str] = Counter(dict.fromkeys(METHODS, 0))  # unexpected exceptions in this process


@dataclass(frozen=True)
class MethodResults:
    """Each method's estimate, or why it has none."""

    estimates: Mapping[str, Estimate]
    refusals: Mapping[str, NotApplicable] = field(default_factory=dict)
    phasor_error: float = inf  # of the local fault phasors, as a share of the superimposed ones
    overruling: str | None = None  # the method that the cross-check chose
    withheld: str | None = None  # why the cross-check trusts none of them

    @property
    def distorted(self) -> DistortedCurrents | None:
        """The currents that a method has proven to have saturated or clipped."""
        findings = (each.distorted for each in self.estimates.values())
        return next((each for each in findings if each and each.proven), None)

    def joined(self, more: "MethodResults") -> "MethodResults":
        return replace(
            self, estimates={**self.estimates, **more.estimates}, refusals={**self.refusals, **more.refusals}
        )

    def ranked(self) -> list[str]:
        """The methods that answered, the best founded first."""
        return sorted(
            self.estimates, key=lambda name: self.estimates[name].sigma_km * METHODS[name].sigma_penalty
        )

    def selected(self, wanted: str | None = None) -> str | None:
        """The method asked for if it has an answer, or else the best founded."""
        return wanted if wanted in self.estimates else self.overruling or next(iter(self.ranked()), None)

    def disagreeing(self, name: str) -> list[str]:
        """The methods whose intervals do not touch this one's."""
        return [other for other, each in self.estimates.items() if not agree(self.estimates[name], each)]

    def fault_size(self, name: str) -> Estimate:
        """The estimate that gives resistance and current: this one, or else the best that agrees with it."""
        own = self.estimates[name]
        if own.resistance_ohm is not None or self.phasor_error > MAX_PHASOR_ERROR:
            return own
        agreeing = (self.estimates[other] for other in self.ranked() if other not in self.disagreeing(name))
        return next((each for each in agreeing if each.resistance_ohm is not None), own)


def agree(one: Estimate, other: Estimate, *, alone: bool = False) -> bool:
    """Whether two intervals touch. With `alone`, whether the first holds the second's distance."""
    (low, high), (other_low, other_high) = one.interval_km, other.interval_km
    return low <= other.distance_km <= high if alone else low <= other_high and other_low <= high


def run_methods(
    names: Iterable[str], every_end: FaultData | None, one_end: FaultData, *, from_remote: bool
) -> MethodResults:
    """With `from_remote`, `one_end` looks from the second terminal. Distances come back from the first."""
    estimates, refusals = {}, {}
    for name in names:
        try:
            if METHODS[name].every_end:
                estimates[name] = _estimate(name, every_end)
            else:
                estimate = _estimate(name, one_end)
                estimates[name] = _from_other_end(estimate, one_end.line) if from_remote else estimate
        except NotApplicable as refusal:
            refusals[name] = refusal.with_traceback(None)
        except Exception:  # one method's bug must not lose the others' answers
            method_errors[name] += 1
            log.exception('internal error in method %s on line "%s"; carrying on', name, one_end.line.name)
            refusals[name] = NotApplicable("it failed with an internal error")
    return MethodResults(estimates, refusals, one_end.local.relative_error)


def _estimate(name: str, data: FaultData | None) -> Estimate:
    if data is None:
        raise NotApplicable("needs data from every terminal")
    estimate = METHODS[name].estimate(data)
    if not isfinite(estimate.distance_km + estimate.sigma_km):
        raise NotApplicable("its equations have no solution for these data")
    return estimate


def _from_other_end(estimate: Estimate, line: Line) -> Estimate:
    length_km = line.length_km
    places = tuple(replace(place, distance_km=length_km - place.distance_km) for place in estimate.candidates)
    return replace(estimate, distance_km=length_km - estimate.distance_km, candidates=places, curve=None)


def branch_end_km(line: Line, branch: str | None) -> float:
    """The distance to the far end of the branch that holds a fault."""
    if line.tap and branch == line.terminals[2].name:
        return line.tap.at_km + line.tap.length_km
    return line.length_km


def outside_km(line: Line, estimate: Estimate) -> float:
    """How far the whole interval lies beyond an end of the line; negative where it reaches onto it."""
    low, high = estimate.interval_km
    return max(-high, low - branch_end_km(line, estimate.branch)) - _END_MARGIN * line.length_km
