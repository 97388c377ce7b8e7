"""One event's page."""

from collections.abc import Iterator, Mapping
from typing import Any

from streamlocator.dispatch.incident import Incident
from streamlocator.display import Display
from streamlocator.events import Event, Finding
from streamlocator.grid.line import Line
from streamlocator.outputs.pages.drawings.chart import Axis
from streamlocator.outputs.pages.drawings.signals import distance_against_time, measurements
from streamlocator.outputs.pages.frame import STANDING_ALONE, Viewer, document
from streamlocator.outputs.pages.markup import Content, Html, badge, facts, note, section, table, tag
from streamlocator.outputs.pages.where import drawings, heading, place_facts, warnings

_REFRESH_S = 5  # while a better answer may follow
_ONSETS = {"reclose": "On reclosing", "energising": "On energising"}


def event_page(finding: Finding, line: Line | None = None, viewer: Viewer = STANDING_ALONE) -> str:
    """One event's report. `line` adds towers, sections and branches."""
    event, display = finding.event, viewer.display
    alone = Incident([event], line)
    history = section("Distance against time", distance_against_time(finding, display))
    estimates = section("Every method's estimate", _estimates(event, display))
    whole = viewer.link("The incident, its patrol and what was found", "incidents", event.id)
    return document(
        f"{event.line}, {display.clock(event.time_s)}",
        viewer,
        heading(alone, display),
        tag("p", whole) if viewer.root else None,
        warnings(alone, display),
        drawings(alone, display),
        facts([*place_facts(alone, display), *_facts(event, viewer)]),
        section("Voltages and currents", measurements(finding, alone.line)),
        tag("div", history, estimates, class_="pair"),
        tag("footer", f"Event {event.id}, revision {event.revision}{', final' if event.final else ''}."),
        refresh_s=_REFRESH_S if viewer.root and not event.final else None,
    )


def _facts(event: Event, viewer: Viewer) -> Iterator[tuple[str, Content]]:
    """Labels and values. What is not known is None."""
    if event.refinement_km:
        side = "farther" if event.refinement_km > 0 else "nearer"
        yield "Refined by earlier findings", f"{viewer.display.distance(abs(event.refinement_km))} {side}"
    yield "Section", event.section
    yield "Type", _fault_type(event)
    for label, value, form in (
        ("Fault current", event.current_ka, "{:.2f}\xa0kA"),
        ("Resistance", event.resistance_ohm, "{:.1f}\xa0Ω"),
        ("Duration", event.duration_ms, "{:.0f}\xa0ms"),
    ):
        yield label, None if value is None else form.format(value)
    yield "Began", _ONSETS.get(event.onset)
    yield "Poles opened", event.tripped
    yield "Reclose", event.reclose and event.reclose.capitalize()
    yield "Data from", ", ".join(event.terminals)
    if event.incident and event.incident != event.id:
        yield "Follows event", viewer.link(event.incident, "events", event.incident)


def _fault_type(event: Event) -> str | None:
    if event.fault_type is None:
        return None
    initially = f", at first {event.initial_fault_type}" if event.initial_fault_type else ""
    sure = event.type_confidence is None or event.type_confidence >= 0.9
    return f"{event.fault_type}{initially}{'' if sure else f' (confidence {event.type_confidence:.0%})'}"


def _estimates(event: Event, display: Display) -> Html:
    if not event.estimates:
        return note("No method gave an estimate.")
    estimates = event.estimates.values()
    places_km = [km for e in estimates for km in (e.get("distance_km"), *(e.get("interval_km") or ()))]
    axis = Axis.around([km for km in places_km if km is not None] or [0.0], 0.05, 0.01)
    used = badge("used")
    rows = []
    for method, estimate in sorted(event.estimates.items(), key=lambda item: item[0] != event.method):
        name = (tag("b", method), " ", used) if method == event.method else method
        rows.append((name, *_figures(estimate, display), _whisker(axis, estimate, event.distance_km)))
    return table(("Method", "Distance", "95\xa0% interval", "Spread"), rows, "estimates")


def _figures(estimate: Mapping[str, Any], display: Display) -> tuple[str, str]:
    distance_km, interval_km = estimate.get("distance_km"), estimate.get("interval_km")
    distance = "–" if distance_km is None else display.distance(distance_km)
    return distance, display.interval(interval_km) if interval_km else "–"


def _whisker(axis: Axis, estimate: Mapping[str, Any], answer_km: float | None) -> Html:
    """One estimate and its interval, on the scale that the whole table shares."""
    marks = []
    if answer_km is not None:
        x = axis.across(answer_km)
        marks.append(tag("line", x1=x, x2=x, y2="100%", class_="answer"))
    if estimate.get("interval_km"):
        low, high = map(axis.across, estimate["interval_km"])
        marks.append(tag("line", x1=low, x2=high, y1="50%", y2="50%", class_="whisker"))
    if estimate.get("distance_km") is not None:
        marks.append(tag("circle", cx=axis.across(estimate["distance_km"]), cy="50%", r=3))
    return tag("svg", marks, height=18, aria_hidden="true")
