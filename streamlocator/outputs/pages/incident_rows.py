"""Incidents as a table, one row each."""

from collections.abc import Iterator, Sequence

from streamlocator.dispatch.incident import Incident
from streamlocator.display import Display
from streamlocator.outputs.pages.frame import Viewer
from streamlocator.outputs.pages.markup import Content, Html, badge, tag
from streamlocator.outputs.wording import age, counted, found_in_words, patrol_in_words, place_in_words

_FRESH_S = 900.0  # until then an unacknowledged incident stands out from the older ones
_STATES = {"unacknowledged": "bad", "confirmed": "good"}
_HEADER = "When", "Line", "Where", "Notes", "State"


def incident_table(
    incidents: Sequence[Incident], viewer: Viewer, now_s: float, *, buttons: bool = False
) -> Html:
    """With `buttons`, the table belongs in a form that acknowledges the `id` it is sent."""
    head = tag("thead", tag("tr", (tag("th", name, scope="col") for name in _HEADER)))
    rows = (_row(incident, viewer, now_s, buttons) for incident in incidents)
    return tag("table", head, tag("tbody", rows), class_="incidents stacked")


def state_badge(incident: Incident) -> Html:
    return badge(incident.state.capitalize(), _STATES.get(incident.state, ""))


def _row(incident: Incident, viewer: Viewer, now_s: float, button: bool) -> Html:
    first, display = incident.first, viewer.display
    age_s = now_s - first.time_s
    when = tag("b", age(age_s)), tag("time", display.clock(first.time_s), datetime=first.time)
    link = tag("a", first.line, href=viewer.address("incidents", incident.id), id=f"open-{incident.id}")
    state = state_badge(incident)
    if button:
        about = f"Acknowledge {first.line}, {display.clock(first.time_s)}"
        state = tag(
            "button", "Acknowledge", name="id", value=incident.id, id=f"ack-{incident.id}", aria_label=about
        )
    cells = (
        when,
        (link, _detail(_kind(incident))),
        _where(incident, display),
        _remarks(incident, display),
        state,
    )
    kind = f"{incident.state} fresh" if incident.unacknowledged and age_s < _FRESH_S else incident.state
    return tag("tr", (tag("td", cell) for cell in cells), class_=kind)


def _detail(*children: Content) -> Html:
    return tag("span", children, class_="detail")


def _kind(incident: Incident) -> str:
    shots = len(incident.faults)
    parts = (
        incident.fault_type,
        shots > 1 and counted(shots, "shot"),
        incident.reclose and f"reclose {incident.reclose}",
    )
    return ", ".join(part for part in parts if part)


def _where(incident: Incident, display: Display) -> Content:
    place = incident.place
    if place is None:
        words = {"external": "Withdrawn: not on this line", "unlocated": "Not located"}
        return words.get(incident.status) or f"One of {len(incident.places)} places"
    others = ", ".join(f"{display.distance(km)} from {name}" for name, km in incident.ends[1:])
    patrol = incident.patrol and f"Patrol {patrol_in_words(incident.patrol)}"
    patrol = patrol or (place.interval_km and f"Patrol {display.interval(place.interval_km)}")
    return (
        tag("b", place_in_words(place, incident.best, incident.line, display)),
        _detail(others),
        _detail(patrol),
    )


def _remarks(incident: Incident, display: Display) -> Content:
    def remarks() -> Iterator[str]:
        if (finding := incident.finding) and finding.state == "confirmed":
            yield found_in_words(finding, display)
        if incident.lightning:
            yield f"Lightning near tower {incident.lightning.tower.name}"
        if not incident.final:
            yield "Provisional"
        if incident.best.possibly_beyond:
            yield "Perhaps beyond the line"
        if incident.warnings and incident.faults:
            yield counted(len(incident.warnings), "warning")

    return [_detail(remark) for remark in remarks()]
