"""The overview of all lines, and the list of events."""

from collections.abc import Sequence
from urllib.parse import quote, urlencode

from streamlocator.events import Event
from streamlocator.outputs.pages.markup import Content, Html, document, note, section, table, tag
from streamlocator.outputs.pages.wording import clock, counted, kilometres
from streamlocator.status import LineState

PAGE_SIZE = 200
_REFRESH_S = 15
_LATEST = 10


def overview_page(lines: Sequence[LineState], latest: Sequence[Event], now: float) -> str:
    """Each line's readiness, and the latest faults, which are given newest first."""
    ordered = sorted(lines, key=lambda line: (line.watched, line.ready, line.name.casefold()))
    ready = [line for line in ordered if line.ready]
    troubled = [line for line in ordered if not line.ready or line.warnings]
    blind = sum(not line.watched for line in troubled)
    warned = len(lines) - len(ready) - blind
    tally = ("good", len(ready), "ready"), ("warn", warned, "watched, but not ready"), ("bad", blind, "blind")
    items = (tag("li", tag("b", f"{n:,}"), f" {text}", class_=kind if n else None) for kind, n, text in tally)
    ready_names = tag("ul", (tag("li", _line_link(line.name)) for line in ready), class_="names")
    faults = [event for event in latest if event.status != "external"][:_LATEST]
    return document(
        "Overview",
        tag("h1", f"{len(ready):,} of {counted(len(lines), 'line')} ready"),
        note(f"As of {clock(now)} UTC. This page reloads every {_REFRESH_S} seconds."),
        tag("ul", items, class_="tally"),
        section("Latest faults", _event_table(faults) if faults else note("None so far.")),
        section("Lines that need attention", _trouble_table(troubled)) if troubled else None,
        section("Ready lines", ready_names) if ready else None,
        root="./",
        refresh_s=_REFRESH_S,
    )


def events_page(events: Sequence[Event], line: str | None = None) -> str:
    """A list of events, newest first. Given more than `PAGE_SIZE`, it links to the older ones."""
    title = f"Events on {line}" if line else "Events"
    field = tag("input", name="line", value=line, placeholder="A line's full name", aria_label="Line")
    form = tag("form", field, tag("button", "Show"), action="events")
    listing = _event_table(events[:PAGE_SIZE]) if events else note("No events.")
    return document(title, tag("h1", title), form, listing, _older_link(events, line), root="./")


def _older_link(events: Sequence[Event], line: str | None) -> Html | None:
    if len(events) <= PAGE_SIZE:
        return None
    # Just after the first one left out, so that none is missed where several share an instant.
    until = min(events[PAGE_SIZE].time_s + 5e-7, events[0].time_s)
    query = urlencode({**({"line": line} if line else {}), "until": repr(until)})
    return tag("p", tag("a", "Older events", href=f"events?{query}"))


def _event_table(events: Sequence[Event]) -> Html:
    rows = []
    for event in events:
        link = tag("a", clock(event.time_s), href=f"events/{quote(event.id, safe='')}")
        rows.append((link, _line_link(event.line), event.fault_type, _place(event), _remarks(event)))
    return table(("Time (UTC)", "Line", "Type", "Place", "Notes"), rows, "events stacked")


def _place(event: Event) -> Content:
    if event.status == "external":
        return "Not on the line"
    if event.distance_km is None:
        return "Not located"
    tower = event.tower and f", tower {event.tower['name']}"
    branch = event.branch and f", branch {event.branch}"
    return tag("b", kilometres(event.distance_km)), f" from {event.from_terminal}", branch, tower or None


def _remarks(event: Event) -> str:
    remarks = (
        not event.final and "provisional",
        len(event.candidates) > 1 and f"{len(event.candidates)} possible places",
        event.possibly_beyond and "perhaps beyond the line",
        event.reclose and f"reclose {event.reclose}",
        event.warnings and counted(len(event.warnings), "warning"),
    )
    return ", ".join(str(remark) for remark in remarks if remark)


def _trouble_table(lines: Sequence[LineState]) -> Html:
    rows = ((_line_link(line.name), _badge(line), " ".join((line.reason, *line.warnings))) for line in lines)
    return table(("Line", "State", "Why"), rows, "trouble stacked")


def _badge(line: LineState) -> Html:
    trouble = ("Not ready", "warn") if line.watched else ("Blind", "bad")
    word, kind = ("Ready", "good") if line.ready else trouble
    return tag("span", word, class_=f"badge {kind}")


def _line_link(name: str) -> Html:
    return tag("a", name, href=f"events?line={quote(name, safe='')}")
