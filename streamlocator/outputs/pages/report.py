"""One event's page."""

import math
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from streamlocator.events import Event, Finding
from streamlocator.grid.line import Line
from streamlocator.outputs.pages.chart import Axis
from streamlocator.outputs.pages.diagram import line_diagram, tower_diagram
from streamlocator.outputs.pages.markup import Content, Html, document, note, section, table, tag
from streamlocator.outputs.pages.signals import distance_against_time, measurements
from streamlocator.outputs.pages.wording import advice, answer, clock, kilometres, stretch

_KM_PER_MILE = 1.609344
_REFRESH_S = 5  # while a better answer may follow
_ONSETS = {"reclose": "On reclosing", "energising": "On energising"}
_CHANGED = "The line's configuration has changed since this event, so its towers and sections are not drawn."


def event_page(finding: Finding, line: Line | None = None, *, served: bool = False) -> str:
    """One event's report. `line` adds towers, sections and branches; `served` links to the other pages."""
    event = finding.event
    changed = line is not None and not _still_describes(line, event)
    line = None if changed else line
    warnings = tag("ul", (tag("li", warning) for warning in event.warnings), class_="warnings")
    facts = (tag("div", tag("dt", k), tag("dd", v)) for k, v in _facts(event, served) if v)
    drawings = line_diagram(event, line), note(_CHANGED) if changed else None, tower_diagram(event, line)
    history = section("Distance against time", distance_against_time(finding))
    estimates = section("Every method's estimate", _estimates(event))
    return document(
        f"{event.line}, {clock(event.time_s)} UTC",
        _heading(event, line),
        section("Warnings", warnings) if event.warnings else None,
        section("On the line", *drawings, _candidates(event)),
        tag("dl", facts, class_="facts"),
        section("Voltages and currents", measurements(finding, line)),
        tag("div", history, estimates, class_="pair"),
        tag("footer", f"Event {event.id}, revision {event.revision}{', final' if event.final else ''}."),
        root="../" if served else None,
        refresh_s=_REFRESH_S if served and not event.final else None,
    )


def _still_describes(line: Line, event: Event) -> bool:
    """Whether the event's distances mean the same on the line as it is configured now."""
    same_length = event.length_km is None or math.isclose(event.length_km, line.length_km, abs_tol=0.01)
    return same_length and line.terminals[0].name == event.from_terminal


def _heading(event: Event, line: Line | None) -> Html:
    milliseconds = int(round(event.time_s % 1 * 1e6) / 1e3)
    provisional = tag("span", "Provisional: a better answer may follow", class_="badge warn")
    when = note(f"{clock(event.time_s)}.{milliseconds:03d} UTC ", None if event.final else provisional)
    where_to_look = advice(event)
    hint = where_to_look and tag("p", where_to_look, class_="advice")
    return tag("header", tag("h1", event.line), when, tag("p", answer(event, line), class_="answer"), hint)


def _facts(event: Event, served: bool) -> Iterator[tuple[str, Content]]:
    """Labels and values. What is not known is None."""
    if event.distance_km is not None:
        yield "Distance", f"{kilometres(event.distance_km)} ({event.distance_km / _KM_PER_MILE:.2f}\xa0mi)"
    if event.tower and event.tower["latitude"] is None:
        yield "Tower", event.tower["name"]
    elif event.tower:
        latitude, longitude = f"{event.tower['latitude']:.5f}", f"{event.tower['longitude']:.5f}"
        link = tag("a", f"{latitude}, {longitude}", href=f"geo:{latitude},{longitude}")
        yield f"Tower {event.tower['name']}", link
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
        link = tag("a", event.incident, href=f"./{quote(event.incident, safe='')}")
        yield "Follows event", link if served else event.incident


def _fault_type(event: Event) -> str | None:
    if event.fault_type is None:
        return None
    initially = f", at first {event.initial_fault_type}" if event.initial_fault_type else ""
    sure = event.type_confidence is None or event.type_confidence >= 0.9
    return f"{event.fault_type}{initially}{'' if sure else f' (confidence {event.type_confidence:.0%})'}"


def _candidates(event: Event) -> Content:
    if len(event.candidates) < 2:
        return None
    rows = ((place["branch"], *_figures(place)) for place in event.candidates)
    places = table(("Branch", "Distance", "95\xa0% interval"), rows, "places")
    return tag("h3", "Places that fit the data"), places


def _estimates(event: Event) -> Html:
    if not event.estimates:
        return note("No method gave an estimate.")
    estimates = event.estimates.values()
    places_km = [km for e in estimates for km in (e.get("distance_km"), *(e.get("interval_km") or ()))]
    axis = Axis.around([km for km in places_km if km is not None] or [0.0], 0.05, 0.01)
    used = tag("span", "used", class_="badge")
    rows = []
    for method, estimate in sorted(event.estimates.items(), key=lambda item: item[0] != event.method):
        name = (tag("b", method), " ", used) if method == event.method else method
        rows.append((name, *_figures(estimate), _whisker(axis, estimate, event.distance_km)))
    return table(("Method", "Distance", "95\xa0% interval", "Spread"), rows, "estimates")


def _figures(estimate: Mapping[str, Any]) -> tuple[str, str]:
    distance_km, interval_km = estimate.get("distance_km"), estimate.get("interval_km")
    distance = "–" if distance_km is None else kilometres(distance_km)
    return distance, stretch(interval_km) if interval_km else "–"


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
