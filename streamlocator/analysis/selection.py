"""Run the methods that apply, and choose the one answer that a crew is given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import ceil, floor, isfinite
from typing import Any

from streamlocator.estimators.registry import METHODS
from streamlocator.estimators.types import Z95, Estimate, FaultData, NotApplicable
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.grid.towers import nearest_tower, patrol_span

WIDEST = 0.5  # of the line's length: an interval beyond this locates nothing
_OVERSHOOT = 0.02  # of the length: how far outside the line an interval may lie and still mean its end


@dataclass(frozen=True)
class Answers:
    estimates: Mapping[str, Estimate]
    reasons: Mapping[str, str]  # why each of the other methods declined


def run_methods(
    names: Iterable[str], whole: FaultData | None, local: FaultData | None, reversed_: bool
) -> Answers:
    """`whole` is for the methods that need every end. With `reversed_`, `local` looks from the second."""
    estimates, reasons = {}, {}
    for name in names:
        method = METHODS[name]
        data = whole if method.every_end else local
        try:
            if data is None:
                raise NotApplicable(
                    "needs data from every terminal" if method.every_end else "needs another terminal's data"
                )
            estimate = method.estimate(data)
            if not isfinite(estimate.distance_km + estimate.sigma_km):
                raise NotApplicable("its equations have no solution for these data")
        except NotApplicable as reason:
            reasons[name] = str(reason)
            continue
        estimates[name] = (
            _from_far_end(estimate, data.line) if reversed_ and not method.every_end else estimate
        )
    return Answers(estimates, reasons)


def _from_far_end(estimate: Estimate, line: Line) -> Estimate:
    length_km = line.length_km
    places = tuple(replace(place, distance_km=length_km - place.distance_km) for place in estimate.candidates)
    return replace(estimate, distance_km=length_km - estimate.distance_km, candidates=places, curve=None)


def headline(answers: Answers, wanted: str | None) -> str | None:
    """The method asked for if it has an answer, or else the one with the best grounds."""
    estimates = answers.estimates
    if wanted in estimates:
        return wanted
    return min(estimates, key=lambda name: estimates[name].sigma_km * METHODS[name].handicap, default=None)


def reach_km(line: Line, branch: str | None) -> float:
    """The distance of the far end of the way that holds a fault."""
    if line.tap and branch == line.terminals[2].name:
        return line.tap.at_km + line.tap.length_km
    return line.length_km


def outside_km(line: Line, estimate: Estimate) -> float:
    """How far the whole interval lies beyond an end of the line; negative where it reaches onto it."""
    beyond = max(-estimate.distance_km, estimate.distance_km - reach_km(line, estimate.branch))
    return beyond - Z95 * estimate.sigma_km - _OVERSHOOT * line.length_km


def _interval(distance_km: float, sigma_km: float) -> tuple[float, float]:
    return floor((distance_km - Z95 * sigma_km) * 1e3) / 1e3, ceil((distance_km + Z95 * sigma_km) * 1e3) / 1e3


def _entry(distance_km: float, sigma_km: float, **more: Any) -> dict[str, Any]:
    known = {key: value for key, value in more.items() if value is not None}
    return {
        "distance_km": round(float(distance_km), 4),
        "interval_km": _interval(distance_km, sigma_km),
        **known,
    }


def _rounded(value: float | None, decimals: int) -> float | None:
    return round(float(value), decimals) if value is not None and isfinite(value) else None


def with_answer(event: Event, line: Line, answers: Answers, wanted: str | None, *, trusted: bool) -> Event:
    """An unlocated event with its estimates, and with the headline's distance if that can be trusted."""
    estimates = {
        name: _entry(e.distance_km, e.sigma_km, resistance_ohm=_rounded(e.resistance_ohm, 2), branch=e.branch)
        for name, e in answers.estimates.items()
    }
    name = headline(answers, wanted)
    if name is None:
        suited = "das" if line.feeder else "series-parallel" if line.series_capacitors else "takagi"
        suited = suited if suited in answers.reasons else next(iter(answers.reasons))
        return _warned(
            event, f"No method could locate this fault; {suited} declined: {answers.reasons[suited]}."
        )
    best = answers.estimates[name]
    event = replace(
        event, method=name, estimates=estimates, current_ka=_rounded(best.current_ka, 3) or event.current_ka
    )
    event = _warned(event, *best.warnings, *_disagreement(name, answers.estimates))
    if wanted not in (None, name):
        event = _warned(
            event, f"{name} is the headline because {wanted} declined: {answers.reasons.get(str(wanted))}."
        )
    far_km = reach_km(line, best.branch)
    distance_km = min(max(best.distance_km, 0.0), far_km)
    low, high = _interval(distance_km, best.sigma_km)
    low, high = max(low, 0.0), min(high, round(far_km, 3))
    if not trusted:
        return _warned(
            event, "No distance is given, because the line's data cannot be trusted until that is mended."
        )
    if outside_km(line, best) > 0:
        return _warned(
            event, f"No distance is given, because {name} puts the fault off the line. Check the line's data."
        )
    if high - low > WIDEST * far_km and not best.candidates:
        return _warned(
            event, f"No distance is given, because the fault may be anywhere from {low:.1f} to {high:.1f} km."
        )
    event = replace(
        event,
        status="located",
        distance_km=min(max(round(float(distance_km), 4), low), high),
        interval_km=(low, high),
        resistance_ohm=_rounded(best.resistance_ohm, 2),
        branch=best.branch,
        candidates=tuple(_entry(c.distance_km, c.sigma_km, branch=c.branch) for c in best.candidates),
    )
    return _placed(event, line, distance_km, low, high)


def _warned(event: Event, *sentences: str) -> Event:
    return replace(event, warnings=(*event.warnings, *sentences))


def _disagreement(name: str, estimates: Mapping[str, Estimate]) -> list[str]:
    best = estimates[name]
    others = [
        f"{other} ({each.distance_km:.2f} km)"
        for other, each in estimates.items()
        if abs(each.distance_km - best.distance_km) > Z95 * (each.sigma_km + best.sigma_km)
    ]
    advice = "If the fault is not found, look there, and check the line's and sources' data."
    return [f"Other methods disagree beyond their intervals: {', '.join(others)}. {advice}"] if others else []


def _placed(event: Event, line: Line, distance_km: float, low_km: float, high_km: float) -> Event:
    """With the section that holds the fault, and the towers around it."""
    sections, reached_km = line.sections, 0.0
    on_tap = line.tap is not None and event.branch == line.terminals[2].name
    if line.tap and on_tap:
        sections, reached_km = line.tap.sections, line.tap.at_km
    if len(sections) > 1 and line.feeder is None:
        for number, section in enumerate(sections, 1):
            event = replace(event, section=section.name or f"{section.kind} section {number}")
            if distance_km <= (reached_km := reached_km + section.length_km):
                break
    if not line.towers or on_tap or line.feeder:
        return event
    tower = nearest_tower(line.towers, distance_km)
    first, last = patrol_span(line.towers, low_km, high_km)
    return replace(
        event,
        tower={**vars(tower), "distance_km": round(tower.distance_km, 4)},
        patrol=(first.name, last.name),
    )
