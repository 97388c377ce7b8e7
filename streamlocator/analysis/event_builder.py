"""Building the event that is published. Internal phases get the utility's names here, and nowhere else."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import ceil, floor, isfinite
from typing import Any

from streamlocator.analysis.context import PrefaultContext
from streamlocator.analysis.detection.fault_type import FaultClassification
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.analysis.prefault import PrefaultState
from streamlocator.analysis.selection import MethodResults, branch_end_km, outside_km
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.estimators.types import Z95, Estimate
from streamlocator.events import Event, iso_time
from streamlocator.grid.line import Line
from streamlocator.grid.towers import nearest_tower, patrol_span
from streamlocator.measurements import Window

_WIDEST_INTERVAL = 0.5  # of the line's length: a patrol of more than half the line saves little
_THROUGH_TRANSFORMER = 16.0  # times its rated current: the most that passes a leakage reactance of 6 %
_WITHDRAWN = "The full data show no fault on this line. Disregard the earlier revisions."
_POSITIVE_ONLY = (
    "The data are positive sequence only, so the fault's type, current and resistance are unknown."
)


def phase_names(prefault: PrefaultState, phases: Iterable[int]) -> str:
    """The utility's names for some phases. Where it rotates A-C-B throughout, our B is its C."""
    acb = all(prefault.line.terminals[index].rotation == "ACB" for index in prefault.ends)
    return "".join(sorted(("ACB" if acb else "ABC")[phase] for phase in phases))


def _type_name(prefault: PrefaultState, fault_type: str | None) -> str | None:
    if fault_type is None:
        return None
    phases = fault_type.removesuffix("G")
    return phase_names(prefault, map("ABC".index, phases)).replace("AC", "CA") + fault_type[len(phases) :]


def rounded(value: float | None, decimals: int) -> float | None:
    return round(float(value), decimals) if value is not None and isfinite(value) else None


def warned(event: Event, *sentences: str) -> Event:
    return replace(event, warnings=(*event.warnings, *sentences)) if sentences else event


def unlocated(
    context: PrefaultContext, window: Window, inception_s: float, classification: FaultClassification
) -> Event:
    """The event for a fault on the line, as yet without a place."""
    line, prefault = context.line, context.prefault
    event = Event(
        id="",
        line=line.name,
        from_terminal=line.terminals[0].name,
        time=iso_time(window.origin_s + inception_s),
        status="unlocated",
        fault_type=_type_name(prefault, classification.fault_type),
        initial_fault_type=_type_name(prefault, classification.initial_type),
        type_confidence=rounded(classification.confidence, 2),
        length_km=round(line.length_km, 4),
        terminals=tuple(line.terminals[index].name for index in prefault.ends),
        warnings=(*window.warnings, *context.warnings()),
    )
    return warned(event, _POSITIVE_ONLY) if prefault.positive_only else event


def advised(event: Event, snapshot: Snapshot, facts: Sequence[TerminalFacts]) -> Event:
    """The event with a warning for each setting that the data contradict."""
    for terminal, known in zip(snapshot.line.terminals, facts, strict=True):
        if trace := snapshot.window.traces.get(terminal.name):
            event = warned(event, *known.advice(terminal, trace.pmu_class))
    return event


def withdrawn(event: Event) -> Event:
    kept = ("id", "line", "from_terminal", "time", "length_km", "incident")
    return Event(**{name: getattr(event, name) for name in kept}, status="external", warnings=(_WITHDRAWN,))


def with_location(
    event: Event, context: PrefaultContext, results: MethodResults, wanted: str | None
) -> Event:
    """The event with every estimate, and with the selected method's distance if that can be trusted."""
    line, name = context.line, results.selected(wanted)
    if name is None:
        suited = "das" if line.feeder else "series-parallel" if line.series_capacitors else "takagi"
        suited = suited if suited in results.refusals else next(iter(results.refusals))
        return warned(
            event, f"No method could locate this fault; {suited} declined: {results.refusals[suited]}."
        )
    best, size = results.estimates[name], results.fault_size(name)
    estimates = {
        name: _entry(e.distance_km, e.sigma_km, resistance_ohm=rounded(e.resistance_ohm, 2), branch=e.branch)
        for name, e in results.estimates.items()
    }
    event = replace(event, method=name, estimates=estimates, current_ka=rounded(size.current_ka, 3))
    event = warned(event, *best.warnings, *_disagreement(name, results))
    if wanted and wanted != name:
        event = warned(event, f"{name} was used because {wanted} declined: {results.refusals[wanted]}.")
    end_km = branch_end_km(line, best.branch)
    distance_km = min(max(best.distance_km, 0.0), end_km)
    low, high = _interval(distance_km, best.sigma_km)
    if best.span_km:
        low, high = min(low, floor(best.span_km[0] * 1e3) / 1e3), max(high, ceil(best.span_km[1] * 1e3) / 1e3)
    low, high = max(low, 0.0), min(high, round(end_km, 3))
    if reason := results.withheld or _reason_to_withhold(context, name, best, low, high):
        return warned(event, f"No distance is given, because {reason}.")
    event = replace(
        event,
        status="located",
        distance_km=min(max(round(float(distance_km), 4), low), high),
        interval_km=(low, high),
        resistance_ohm=rounded(size.resistance_ohm, 2),
        branch=best.branch,
        candidates=tuple(_entry(c.distance_km, c.sigma_km, branch=c.branch) for c in best.candidates),
    )
    return _with_landmarks(
        warned(event, *_behind_a_load(event, line, low, high)), line, distance_km, low, high
    )


def _reason_to_withhold(
    context: PrefaultContext, name: str, best: Estimate, low: float, high: float
) -> str | None:
    if context.prefault.diagnosis.unresolved:
        return "the line's data cannot be trusted until that is corrected"
    if outside_km(context.line, best) > 0:
        return f"{name} puts the fault off the line. Check the line's data"
    if high - low > _WIDEST_INTERVAL * branch_end_km(context.line, best.branch) and not best.candidates:
        return f"the fault may be anywhere from {low:.1f} to {high:.1f} km"
    return None


def _interval(distance_km: float, sigma_km: float) -> tuple[float, float]:
    return floor((distance_km - Z95 * sigma_km) * 1e3) / 1e3, ceil((distance_km + Z95 * sigma_km) * 1e3) / 1e3


def _entry(distance_km: float, sigma_km: float, **more: Any) -> dict[str, Any]:
    known = {key: value for key, value in more.items() if value is not None}
    return {"distance_km": rounded(distance_km, 4), "interval_km": _interval(distance_km, sigma_km), **known}


def _disagreement(name: str, results: MethodResults) -> list[str]:
    others = [
        f"{other} ({results.estimates[other].distance_km:.2f} km)" for other in results.disagreeing(name)
    ]
    advice = "If the fault is not found, look there, and check the line's and sources' data."
    return [f"Other methods disagree beyond their intervals: {', '.join(others)}. {advice}"] if others else []


def _behind_a_load(event: Event, line: Line, low_km: float, high_km: float) -> Iterator[str]:
    """A warning for each tapped load whose transformer may hide the fault. Its winding passes no I0."""
    if (event.fault_type or "").endswith("G"):
        return
    for load in line.tapped_loads:
        small = event.current_ka is None or 1e3 * event.current_ka < _THROUGH_TRANSFORMER * line.rated_a(load)
        if small and low_km - Z95 * load.place_sigma_km <= load.at_km <= high_km + Z95 * load.place_sigma_km:
            yield f"The fault may be behind the tapped transformer at {load.at_km:.1f} km; look there first."


def _with_landmarks(event: Event, line: Line, distance_km: float, low_km: float, high_km: float) -> Event:
    """The event with the section that holds the fault, and the towers around it."""
    if line.feeder:
        return event
    tap = line.tap if line.tap and event.branch == line.terminals[2].name else None
    sections, reached_km = (tap.sections, tap.at_km) if tap else (line.sections, 0.0)
    if len(sections) > 1:
        for number, section in enumerate(sections, 1):
            event = replace(event, section=section.name or f"{section.kind} section {number}")
            reached_km += section.length_km
            if distance_km <= reached_km:
                break
    if tap or not line.towers:
        return event
    tower = nearest_tower(line.towers, distance_km)
    first, last = patrol_span(line.towers, low_km, high_km)
    return replace(event, tower=tower.described(), patrol=(first.name, last.name))
