"""The lists of incidents and of events, a page at a time."""

from collections.abc import Mapping, Sequence
from typing import get_args

from streamlocator.dispatch.findings import FindingState
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.places import Place
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.outputs.pages.frame import Viewer, document, search_form
from streamlocator.outputs.pages.incident_rows import incident_table
from streamlocator.outputs.pages.markup import Content, Html, note, table, tag
from streamlocator.outputs.wording import counted, place_in_words

PAGE_SIZE = 100
Filters = Mapping[str, str]  # as in the page's address


def incidents_page(
    incidents: Sequence[Incident], viewer: Viewer, now_s: float, filters: Filters, older: str | None
) -> str:
    """`older` is the cursor of the next page, if there is one."""
    states = (
        tag(
            "option",
            state.capitalize() or "Any state",
            value=state,
            selected="" if state == filters.get("state") else None,
        )
        for state in ("", "unacknowledged", *get_args(FindingState))
    )
    choice = tag("select", states, name="state", aria_label="State")
    listing = incident_table(incidents, viewer, now_s) if incidents else note("No incidents.")
    return _list_page("incidents", listing, viewer, filters, older, choice)


def events_page(
    events: Sequence[Event], viewer: Viewer, lines: Mapping[str, Line], filters: Filters, older: str | None
) -> str:
    return _list_page(
        "events", event_table(events, viewer, lines) if events else note("No events."), viewer, filters, older
    )


def _list_page(
    kind: str, listing: Content, viewer: Viewer, filters: Filters, older: str | None, *more: Content
) -> str:
    title = f"{kind.capitalize()} on {filters['line']}" if "line" in filters else kind.capitalize()
    exports = [
        (" ", viewer.link(name, "api", f"{kind}.{name.lower()}", **filters))
        for name in ("CSV", "JSON", "GeoJSON")
    ]
    return document(
        title,
        viewer,
        tag("h1", title),
        search_form(viewer, kind, filters.get("q") or filters.get("line"), more),
        listing,
        older and tag("p", viewer.link(f"Older {kind}", kind, **filters, before=older)),
        tag("footer", "Export:", exports, class_="files"),
    )


def event_table(events: Sequence[Event], viewer: Viewer, lines: Mapping[str, Line]) -> Html:
    rows = (
        (
            viewer.link(viewer.display.clock(event.time_s), "events", event.id),
            viewer.link(event.line, "events", line=event.line),
            event.fault_type,
            _place(event, viewer, lines.get(event.line)),
            _remarks(event),
        )
        for event in events
    )
    return table(("Time", "Line", "Type", "Place", "Notes"), rows, "events stacked")


def _place(event: Event, viewer: Viewer, line: Line | None) -> Content:
    if event.status == "external":
        return "Not on the line"
    if event.distance_km is None:
        return "Not located"
    place = place_in_words(Place(event.distance_km, event.branch), event, line, viewer.display)
    return place, f", tower {event.tower['name']}" if event.tower else None


def _remarks(event: Event) -> str:
    remarks = (
        not event.final and "provisional",
        len(event.candidates) > 1 and f"{len(event.candidates)} possible places",
        event.possibly_beyond and "perhaps beyond the line",
        event.onset == "reclose" and "on reclosing",
        event.reclose and f"reclose {event.reclose}",
        event.warnings and counted(len(event.warnings), "warning"),
    )
    return ", ".join(str(remark) for remark in remarks if remark)
