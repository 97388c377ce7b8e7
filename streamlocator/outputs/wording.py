"""Events, incidents and findings in a dispatcher's words, for pages, tables, logs and navigators."""

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.lightning import Strike
from streamlocator.dispatch.places import Place
from streamlocator.display import Display
from streamlocator.events import Event
from streamlocator.grid.line import Line

_AGES = (("day", 86400, 2), ("hour", 3600, 2), ("minute", 60, 1))  # each from so many of it
_CLOCK_SLACK_S = 60.0
_WITHDRAWN = "Withdrawn: the full data show no fault on this line."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def age(age_s: float) -> str:
    if age_s < -_CLOCK_SLACK_S:
        return "dated in the future"
    for noun, length_s, least in _AGES:
        if age_s >= least * length_s:
            return f"{counted(int(age_s // length_s), noun)} ago"
    return "just now"


def fault_name(fault_type: str | None) -> str:
    """Such as "Phase A to ground fault"."""
    if fault_type is None:
        return "Fault"
    phases = fault_type.removesuffix("G")
    ground = " to ground" if fault_type.endswith("G") else ""
    if len(phases) == 3:
        return f"Three-phase{ground} fault"
    return f"Phase {' to '.join(phases)}{ground} fault"


def place_in_words(place: Place, event: Event, line: Line | None, display: Display) -> str:
    """Such as "12.00 km from Alder, on the leg to Cedar"."""
    words = f"{display.distance(place.distance_km)} from {event.from_terminal}"
    if place.branch is None or place.branch == event.line:
        return words
    if place.branch in event.terminals or (line is not None and line.tap is not None):
        return f"{words}, on the leg to {place.branch}"
    if line is not None and line.series_capacitors:
        return f"{words}, {display.sentence(place.branch)}"
    return f"{words}, on span {place.branch}"


def answer(incident: Incident, display: Display) -> str:
    """The answer in a sentence."""
    fault, best = fault_name(incident.fault_type or incident.best.fault_type), incident.best
    if incident.status == "external":
        return f"{fault}, but not on this line." if best.fault_type else _WITHDRAWN
    if not incident.places:
        where = "seen from this line" if best.possibly_beyond else "on this line"
        return f"{fault} {where}, at a distance that the data do not settle."
    place = place_in_words(incident.places[0], best, incident.line, display)
    if incident.place is None:
        return f"{fault} at one of {len(incident.places)} places; one is {place}."
    tower = f", near tower {incident.tower.name}" if incident.tower else ""
    beyond = ", or perhaps beyond the far bus" if best.possibly_beyond else ""
    return f"{fault} {place}{tower}{beyond}."


def event_for_the_log(event: Event, line: Line | None, display: Display) -> str:
    place = str(event.status)
    if event.distance_km is not None:
        place = place_in_words(Place(event.distance_km, event.branch), event, line, display)
    when = event.time if display.in_utc else display.iso(event.time_s)
    return f'line "{event.line}": {event.fault_type or "untyped"} fault at {when}, {place}'


def patrol_in_words(patrol: tuple[str, str]) -> str:
    first, last = patrol
    return f"around tower {first}" if first == last else f"from tower {first} to tower {last}"


def advice(incident: Incident, display: Display) -> str | None:
    """Where to look, if there is one place to look."""
    if incident.place is None or incident.place.interval_km is None:
        return None
    interval = f"The 95\xa0% interval is {display.interval(incident.place.interval_km)}."
    return f"Patrol {patrol_in_words(incident.patrol)}. {interval}" if incident.patrol else interval


def incident_in_words(incident: Incident, display: Display) -> str:
    return " ".join(filter(None, (answer(incident, display), advice(incident, display))))


def found_place(finding: CrewFinding, display: Display) -> str | None:
    if finding.distance_km is None:
        return None
    tower = f"tower {finding.tower}, " if finding.tower else ""
    branch = f", by way of {finding.branch}" if finding.branch else ""
    return f"{tower}{display.distance(finding.distance_km)} from {finding.from_terminal}{branch}"


def found_in_words(finding: CrewFinding, display: Display) -> str:
    """An entry without its note, such as "Found at tower 12, 4.10 km from Alder. Cause: tree."."""
    if finding.state != "confirmed":
        return f"{finding.state.capitalize()}."
    place = found_place(finding, display)
    return " ".join(
        filter(None, (place and f"Found at {place}.", finding.cause and f"Cause: {finding.cause}."))
    )


def error_in_words(finding: CrewFinding, display: Display) -> str | None:
    if finding.answer is None:
        return None
    side = "inside" if finding.answer.covered else "outside"
    return (
        f"That is {display.distance(abs(finding.answer.error_km))} from the answer, and {side} its interval."
    )


def strike_in_words(strike: Strike, display: Display) -> str:
    current_ka = strike.stroke.current_ka
    size = "" if current_ka is None else f" of {current_ka:+.0f} kA"
    timing = f"{1e3 * abs(strike.before_s):.0f} ms {'before' if strike.before_s >= 0 else 'after'} inception"
    when = "in the same second" if strike.stroke.resolution_s else timing
    where = f"near tower {strike.tower.name}, {display.distance(strike.off_km)} from the line"
    return f"A stroke{size} {where}, {when}."
