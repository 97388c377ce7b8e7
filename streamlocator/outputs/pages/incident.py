"""One incident's page: where to drive, what was found, and the form that records it."""

from collections.abc import Iterator, Mapping

from streamlocator.dispatch.findings import LONGEST_TEXT
from streamlocator.dispatch.incident import Incident
from streamlocator.display import Display
from streamlocator.outputs.pages.frame import Viewer, document
from streamlocator.outputs.pages.incident_rows import state_badge
from streamlocator.outputs.pages.lists import event_table
from streamlocator.outputs.pages.markup import Content, Html, facts, multiline, note, section, table, tag
from streamlocator.outputs.pages.where import drawings, heading, place_facts, warnings
from streamlocator.outputs.wording import age, error_in_words, found_in_words, strike_in_words

_CAUSES = (
    "Lightning",
    "Tree",
    "Bird or animal",
    "Wind",
    "Ice",
    "Fire",
    "Insulator",
    "Conductor",
    "Third party",
)
_MOST_SUGGESTED = 200  # towers, the nearest to the answer


def incident_page(
    incident: Incident,
    viewer: Viewer,
    now_s: float,
    typed: Mapping[str, str] | None = None,
    refusal: str | None = None,
) -> str:
    """After a `refusal`, the form holds what was `typed`."""
    first, display, strike = incident.first, viewer.display, incident.lightning
    files = [
        (" ", viewer.link(kind.upper(), "incidents", incident.id, f"route.{kind}")) for kind in ("kml", "gpx")
    ]
    lines = {first.line: incident.line} if incident.line else {}
    button = tag("button", "Acknowledge", name="action", value="acknowledge", id="acknowledge")
    own = "incidents", incident.id
    return document(
        f"{first.line}, {display.clock(first.time_s)}",
        viewer,
        tag("p", f"Not recorded: {refusal}.", class_="alarm", role="alert") if refusal else None,
        heading(incident, display, f"· {age(now_s - first.time_s)} ", state_badge(incident)),
        viewer.form(button, path=own) if viewer.token and incident.unacknowledged else None,
        _standing(incident, display),
        strike
        and tag("p", tag("b", "Likely cause: lightning. "), strike_in_words(strike, display), class_="cause"),
        facts([*place_facts(incident, display), ("Reclose", (incident.reclose or "").capitalize())])
        if incident.place
        else None,
        warnings(incident, display),
        drawings(incident, display, tag("p", "For a navigator:", files, class_="files")),
        section("What the crew found", _form(incident, viewer, typed, refusal)),
        section("History", _history(incident, display)) if incident.history else None,
        section(
            "Shots",
            event_table(incident.shots, viewer, lines),
            note("Each time leads to that shot's report."),
        ),
        tag("footer", f"Incident {incident.id}."),
    )


def form_values(incident: Incident, display: Display) -> dict[str, str]:
    """The form's fields as they stand before anything is typed."""
    finding = incident.finding
    if finding is None:
        return {}
    values = {"tower": finding.tower or "", "cause": finding.cause, "note": finding.note}
    if finding.distance_km is not None and finding.tower is None:
        distance = f"{display.in_unit(finding.distance_km):.3f}".rstrip("0").rstrip(".")
        values |= {"distance": distance, "branch": finding.branch or ""}
    return values


def _standing(incident: Incident, display: Display) -> Content:
    finding = incident.finding
    if finding is None or not finding.worth_keeping:
        return None
    words = tag("b", found_in_words(finding, display)), " ", error_in_words(finding, display)
    return tag(
        "div",
        tag("p", words),
        finding.note and tag("p", multiline(finding.note), class_="text"),
        class_="found",
    )


def _history(incident: Incident, display: Display) -> Html:
    rows = (
        (
            display.clock(each.recorded_s),
            each.by,
            (found_in_words(each, display), each.note and tag("p", multiline(each.note), class_="text")),
        )
        for each in reversed(incident.history)
    )
    return table(("Recorded", "By", "Finding"), rows, "history stacked")


def _form(
    incident: Incident, viewer: Viewer, typed: Mapping[str, str] | None, refusal: str | None
) -> Content:
    if not viewer.token:
        return note(viewer.how_to_write("record a finding"))
    values = form_values(incident, viewer.display) if typed is None else typed
    # The parser drops a line break that follows the opening tag.
    text = tag(
        "textarea",
        Html("\n"),
        multiline(values.get("note", "")),
        name="note",
        rows=3,
        maxlength=LONGEST_TEXT["note"],
    )
    cause = _input("cause", values, list="causes", maxlength=LONGEST_TEXT["cause"])
    return viewer.form(
        tag("p", f"Not recorded: {refusal}.", class_="bad wide") if refusal else None,
        _place_fields(incident, viewer.display, values),
        tag("label", "Cause", cause, _suggestions("causes", list(_CAUSES))),
        tag("label", "Note", text, class_="wide"),
        tag(
            "p",
            tag("button", "Record", name="action", value="confirm", id="record", class_="main"),
            " ",
            tag("button", "Dismiss: no fault here", name="action", value="dismiss", id="dismiss"),
            class_="wide",
        ),
        path=("incidents", incident.id),
        class_="finding",
    )


def _place_fields(incident: Incident, display: Display, values: Mapping[str, str]) -> Iterator[Html]:
    line, label = incident.line, "Distance"
    if line and line.towers:
        near_km = incident.places[0].distance_km if incident.places else 0.0
        nearest = sorted(line.towers, key=lambda tower: abs(tower.distance_km - near_km))[:_MOST_SUGGESTED]
        names = _suggestions("towers", [tower.name for tower in nearest])
        yield tag("label", "Tower", _input("tower", values, list="towers"), names)
        label = "Or distance"
    terminals = [terminal.name for terminal in line.terminals] if line and not line.feeder else []
    origin = "" if terminals else f" from {incident.first.from_terminal}"
    yield tag("label", f"{label} in {display.unit}{origin}", _input("distance", values, inputmode="decimal"))
    if terminals:
        yield tag("label", "Measured from", _choice("from", terminals, values))
    if line and line.tap:
        yield tag("label", "On the leg to", _choice("branch", ["", *terminals], values))
    elif line and line.feeder:
        spans = _suggestions("spans", [place.branch or "" for place in incident.places])
        yield tag("label", "On span", _input("branch", values, list="spans"), spans)


def _input(name: str, values: Mapping[str, str], **attributes: object) -> Html:
    return tag("input", name=name, value=values.get(name), autocomplete="off", **attributes)


def _choice(name: str, options: list[str], values: Mapping[str, str]) -> Html:
    listed = (
        tag("option", each or "As answered", value=each, selected="" if each == values.get(name) else None)
        for each in options
    )
    return tag("select", listed, name=name)


def _suggestions(key: str, options: list[str]) -> Html:
    return tag("datalist", (tag("option", value=each) for each in options), id=key)
