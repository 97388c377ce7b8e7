"""The dispatcher's screen: trouble at the top, then the incidents that nobody has acknowledged."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamlocator.dispatch.incident import Incident
from streamlocator.outputs.pages.frame import Viewer, document, search_form
from streamlocator.outputs.pages.incident_rows import incident_table
from streamlocator.outputs.pages.lines import Readiness, tally, trouble_table
from streamlocator.outputs.pages.markup import Content, Html, note, section, tag
from streamlocator.outputs.wording import counted

MOST_UNACKNOWLEDGED = 50
MOST_HANDLED = 10
_MOST_PROBLEMS = 6
_MOST_LINES = 8
_KEYS = (
    "Keys: j and k move between incidents, Enter opens one, and a acknowledges it. "
    "/ goes to the filter, and Enter leaves it."
)
_NO_CONTACT = "No contact with the service. This screen is out of date, and new faults will not show."


@dataclass(frozen=True)
class Screen:
    now_s: float
    version: str = ""  # changes whenever the screen may have
    search: str | None = None
    problems: Sequence[str] = ()
    unacknowledged: Sequence[Incident] = ()  # of the lines searched for
    waiting: int = 0  # how many are unacknowledged, on any line
    handled: Sequence[Incident] = ()
    readiness: Readiness | None = None


def screen_page(screen: Screen, viewer: Viewer) -> str:
    return document(
        _title(screen),
        viewer,
        tag("p", _NO_CONTACT, id="contact", class_="alarm", role="alert", hidden=""),
        tag("p", id="refusal", class_="alarm", role="alert", hidden=""),
        tag("p", id="announcement", class_="unseen", role="status"),
        _top(screen),
        search_form(viewer, "", screen.search),
        _rest(screen, viewer),
        tag("footer", _KEYS, class_="keys"),
        live=True,
    )


def screen_parts(screen: Screen, viewer: Viewer) -> str:
    """The parts that the page's script replaces."""
    return _top(screen) + _rest(screen, viewer)


def _title(screen: Screen) -> str:
    return f"{screen.waiting:,} unacknowledged" if screen.waiting else "Nothing unacknowledged"


def _top(screen: Screen) -> Html:
    items = [tag("li", f"{each[:1].upper()}{each[1:]}") for each in screen.problems[:_MOST_PROBLEMS]]
    if len(screen.problems) > _MOST_PROBLEMS:
        items.append(tag("li", f"And {len(screen.problems) - _MOST_PROBLEMS:,} more"))
    if screen.readiness and screen.readiness.blind:
        items.append(tag("li", f"No fault would be seen on {counted(screen.readiness.blind, 'line')}"))
    trouble = tag("ul", items, class_="alarm", aria_label="Trouble") if items else None
    return tag("div", trouble, tag("h1", _title(screen)), id="top", data_version=screen.version)


def _rest(screen: Screen, viewer: Viewer) -> Html:
    handled = incident_table(screen.handled, viewer, screen.now_s) if screen.handled else note("None.")
    return tag(
        "div",
        _unacknowledged(screen, viewer),
        section(
            "Handled lately", handled, tag("p", viewer.link("All incidents", "incidents", q=screen.search))
        ),
        _lines(screen, viewer),
        id="rest",
    )


def _unacknowledged(screen: Screen, viewer: Viewer) -> Content:
    shown, remarks = screen.unacknowledged, []
    if screen.waiting > len(shown):
        why = "are older, or on lines that the filter hides" if screen.search else "are older"
        every = viewer.link("List them all", "incidents", state="unacknowledged")
        remarks.append(tag("p", f"Another {screen.waiting - len(shown):,} {why}. ", every, class_="warn"))
    if not shown:
        return remarks
    listing = incident_table(shown, viewer, screen.now_s, buttons=bool(viewer.token))
    if not viewer.token:
        return listing, remarks, note(viewer.how_to_write("acknowledge incidents"))
    ids = (tag("input", type="hidden", name="shown", value=incident.id) for incident in shown)
    together = tag("button", f"Acknowledge these {len(shown)}", name="all", value="1", id="ack-all")
    return viewer.form(listing, ids, together if len(shown) > 1 else None, path=("acknowledge",)), remarks


def _lines(screen: Screen, viewer: Viewer) -> Content:
    if screen.readiness is None:
        return None
    troubled = screen.readiness.matching(screen.search, troubled_only=True)
    listing = trouble_table(troubled[:_MOST_LINES], viewer) if troubled else None
    more = (
        f", with {len(troubled) - _MOST_LINES:,} more that need attention" if troubled[_MOST_LINES:] else ""
    )
    every = tag("p", viewer.link(f"All lines{more}", "lines", q=screen.search))
    return section("Lines", tally(screen.readiness), listing, every)
