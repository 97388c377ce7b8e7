"""From what a dispatcher enters to the next entry in an incident's history."""

import hashlib
import json
import math
import re
import secrets
from dataclasses import dataclass, replace

from streamlocator.dispatch.findings import LONGEST_TEXT, Answer, CrewFinding, FindingState
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.places import Place, along_km, on_main_route, on_one_way
from streamlocator.display import Display
from streamlocator.errors import InputError
from streamlocator.events import iso_time
from streamlocator.grid.line import Line
from streamlocator.grid.measuring_settings import measuring_settings
from streamlocator.grid.towers import Tower, nearest_tower
from streamlocator.text import normalise_name, on_offer

_ROUNDING_KM = 0.01  # the far end, as the pages round it, is still on the line
_NAMES_OFFERED = 6
_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """What was entered. Whatever is None stays as it was in the incident's last finding."""

    by: str = ""
    dismiss: bool = False
    distance_km: float | None = None
    measured_from: str | None = None  # a terminal, if not the first
    branch: str | None = None
    tower: str | None = None
    no_place: bool = False  # take back a place that was recorded earlier
    cause: str | None = None
    note: str | None = None


def settings_digest(line: Line) -> str:
    return hashlib.sha256(json.dumps(measuring_settings(line)).encode()).hexdigest()[:16]


def next_finding(incident: Incident, entry: Entry, now_s: float, display: Display) -> CrewFinding | None:
    """The entry to add, or None if nothing would change. Raises `InputError`, in the display's unit."""
    first, last = incident.first, incident.finding
    finding = CrewFinding(
        id=secrets.token_hex(12),
        incident=incident.id,
        line=first.line,
        from_terminal=first.from_terminal,
        time=first.time,
        recorded=iso_time(max(now_s, last.recorded_s + 1e-3 if last else 0)),  # should the clock step back
        by=_text("by", entry.by),
        state="acknowledged",
        length_km=first.length_km,
        note=(last.note if last else "") if entry.note is None else _text("note", entry.note),
    )
    gives_place = entry.distance_km is not None or entry.tower is not None
    if entry.dismiss and (gives_place or entry.cause):
        raise InputError("a dismissed incident has no place or cause; say why in the note")
    if entry.distance_km is None and (entry.branch or entry.measured_from):
        raise InputError("a leg, a span or a terminal to measure from needs a distance")
    if gives_place:
        finding = _with_place(finding, incident, entry, display)
    elif last and not (entry.dismiss or entry.no_place):
        kept = ("distance_km", "branch", "tower", "settings", "answer")
        finding = replace(finding, **{name: getattr(last, name) for name in kept})
    cause = (last.cause if last else "") if entry.cause is None else _text("cause", entry.cause)
    finding = replace(finding, cause="" if entry.dismiss else cause)
    finding = replace(finding, state=_state(finding, entry, last))
    unchanged = last and replace(finding, id=last.id, recorded=last.recorded, by=last.by) == last
    return None if unchanged and not incident.unacknowledged else finding


def _state(finding: CrewFinding, entry: Entry, last: CrewFinding | None) -> FindingState:
    if finding.distance_km is not None or finding.cause:
        return "confirmed"
    only_a_note = entry.note is not None and last is not None and last.state == "dismissed"
    return "dismissed" if entry.dismiss or only_a_note else "acknowledged"


def _text(field: str, text: str) -> str:
    """Only a note has more than one line."""
    if len(text) > 2 * LONGEST_TEXT[field] or len(text.replace("\r\n", "\n")) > LONGEST_TEXT[field]:
        name = "name" if field == "by" else field
        raise InputError(f"the {name} is longer than the limit of {LONGEST_TEXT[field]:,} characters")
    text = _NOT_TEXT.sub("\ufffd", re.sub("\r\n?", "\n", text))
    return text.strip() if field == "note" else " ".join(text.split())


def _with_place(finding: CrewFinding, incident: Incident, entry: Entry, display: Display) -> CrewFinding:
    line, tower = incident.line, None
    if entry.tower is not None and entry.distance_km is not None:
        raise InputError("give the place as a tower or as a distance, not both")
    if entry.tower is not None:
        tower = _tower(incident, entry.tower)
        place = Place(tower.distance_km, _main_leg(line, tower.distance_km))
    else:
        place = _measured(incident, entry, display)
    return replace(
        finding,
        distance_km=round(place.distance_km, 4),
        branch=place.branch,
        tower=tower.name if tower else None,
        settings=settings_digest(line) if line else None,
        answer=_answer(incident, place, tower),
    )


def _tower(incident: Incident, name: str) -> Tower:
    if incident.line is None or not incident.line.towers:
        why = (
            "has no towers" if incident.line else "has changed or left the configuration since this incident"
        )
        raise InputError(f'line "{incident.first.line}" {why}; give the place as a distance')
    towers = incident.line.towers
    found = [tower for tower in towers if tower.name == name]
    found = found or [tower for tower in towers if normalise_name(tower.name) == normalise_name(name)]
    if len(found) != 1:
        near_km = incident.places[0].distance_km if incident.places else 0.0
        names = [tower.name for tower in sorted(towers, key=lambda tower: abs(tower.distance_km - near_km))]
        offer = on_offer(name[:80], names, _NAMES_OFFERED)
        raise InputError(f'line "{incident.first.line}" has no tower "{name[:80]}"; it has {offer}')
    return found[0]


def _main_leg(line: Line | None, distance_km: float) -> str | None:
    return line.terminals[distance_km > line.tap.at_km].name if line and line.tap else None


def _measured(incident: Incident, entry: Entry, display: Display) -> Place:
    """The place at a distance from a terminal. Of several, the one on the answer's way is meant."""
    distance_km, line, first = entry.distance_km or 0.0, incident.line, incident.first
    names = [terminal.name for terminal in line.terminals] if line else [first.from_terminal]
    names = names[:1] if line and line.feeder else names
    origin = _named(entry.measured_from, names, "terminal") if entry.measured_from else names[0]
    if not (math.isfinite(distance_km) and distance_km >= 0):
        raise InputError("the distance must be 0 or more")
    where = f"{display.distance(distance_km)} from {origin}"
    places = _places_at(incident, names.index(origin), distance_km)
    if not places:
        length = f", which is {display.distance(first.length_km)} long" if first.length_km else ""
        raise InputError(f'{where} is past the end of line "{first.line}"{length}')
    branches = [place.branch for place in places if place.branch]
    if entry.branch and line:
        return places[branches.index(_named(entry.branch, branches, f"leg or span at {where}"))]
    answered = [p for p in places if incident.place and p.branch == incident.place.branch]
    if len(places) > 1 and not answered:
        raise InputError(f"{where} may be on {on_offer('', branches, _NAMES_OFFERED)}; say which branch")
    return (answered or places)[0]


def _places_at(incident: Incident, terminal: int, distance_km: float) -> list[Place]:
    line = incident.line
    if line and line.feeder:
        starts_km = line.feeder.start_km()
        return [
            Place(distance_km, span.name)
            for span in line.feeder.spans
            if 0 <= distance_km - starts_km[span.name] <= span.length_km + _ROUNDING_KM
        ]
    length_km = line.length_km if line else incident.first.length_km or math.inf
    if not (line and line.tap):
        at_km = min(distance_km, length_km)
        on_line = distance_km <= length_km + _ROUNDING_KM
        return [Place(length_km - at_km if terminal else at_km)] if on_line else []
    tap = line.tap
    legs_km = tap.at_km, length_km - tap.at_km, tap.length_km
    past_km = distance_km - legs_km[terminal]  # the tap
    reached = [(n, past_km) for n in range(3) if n != terminal] if past_km > 0 else [(terminal, -past_km)]
    return [
        Place(tap.at_km + min(out_km, legs_km[leg]) * (1 if leg else -1), line.terminals[leg].name)
        for leg, out_km in reached
        if out_km <= legs_km[leg] + _ROUNDING_KM
    ]


def _named(wanted: str, names: list[str], kind: str) -> str:
    for name in sorted(names, key=lambda name: name != wanted):
        if normalise_name(name) == normalise_name(wanted):
            return name
    offer = on_offer(wanted[:80], names, _NAMES_OFFERED)
    raise InputError(f'no {kind} is named "{wanted[:80]}"; on offer: {offer}')


def _answer(incident: Incident, found: Place, tower: Tower | None) -> Answer | None:
    """The answer against the place found. Of several places offered, the nearest counts."""
    line, best = incident.line, incident.best
    if not incident.places:
        return None
    place = min(incident.places, key=lambda place: abs(along_km(line, place, found)))
    low, high = place.interval_km or (place.distance_km, place.distance_km)
    nearest = place._replace(distance_km=min(max(found.distance_km, low), high))
    covered = along_km(line, nearest, found) == 0
    if tower and line and on_main_route(line, place):  # a tower stands for half a span either side
        covered = covered or nearest_tower(line.towers, nearest.distance_km) == tower
    return Answer(
        distance_km=place.distance_km,
        interval_km=(low, high),
        branch=place.branch,
        refinement_km=best.refinement_km or 0.0,
        fault_type=best.fault_type,
        terminals=best.terminals,
        error_km=round(along_km(line, place, found), 4),
        covered=covered,
        same_way=on_one_way(line, place, found),
    )
