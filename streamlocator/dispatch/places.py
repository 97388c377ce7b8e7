"""Places on a line: on which leg they are, and how far from each end and from one another."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from streamlocator.events import Event
from streamlocator.grid.line import Line


class Place(NamedTuple):
    """A distance from the first terminal, by way of `branch`: a tapped line's leg or a feeder's span."""

    distance_km: float
    branch: str | None = None
    interval_km: tuple[float, float] | None = None


def places_of(event: Event) -> list[Place]:
    """Where an event puts the fault: nowhere, in one place, or in several that fit equally."""
    if event.distance_km is None:
        return []
    if len(event.candidates) > 1:
        return [
            Place(c["distance_km"], c["branch"], tuple(c["interval_km"]) if c.get("interval_km") else None)
            for c in event.candidates
        ]
    return [Place(event.distance_km, event.branch, event.interval_km)]


def as_it_was(line: Line | None, event: Event) -> Line | None:
    """The line as it is configured now, if the event's distances still mean the same on it."""
    if line is None or line.terminals[0].name != event.from_terminal:
        return None
    same_length = event.length_km is None or math.isclose(event.length_km, line.length_km, abs_tol=0.01)
    return line if same_length else None


def on_main_route(line: Line, place: Place) -> bool:
    """Whether a place lies between the first two terminals, where the towers are."""
    return not line.feeder and not (line.tap and place.branch == line.terminals[2].name)


def from_each_end(place: Place, event: Event, line: Line | None) -> Iterator[tuple[str, float]]:
    """Each terminal's name, and the distance along the line from there."""
    distance_km = place.distance_km
    yield event.from_terminal, distance_km
    if line is None:
        others = [name for name in event.terminals if name != event.from_terminal]
        if event.length_km and len(others) < 2 and not place.branch:
            yield others[0] if others else "the far end", max(event.length_km - distance_km, 0.0)
    elif not line.feeder:
        ends_km = [line.length_km, *([line.tap.at_km + line.tap.length_km] if line.tap else [])]
        for terminal, end_km in zip(line.terminals[1:], ends_km, strict=True):
            yield terminal.name, abs(along_km(line, place, Place(end_km, terminal.name)))


def along_km(line: Line | None, start: Place, end: Place) -> float:
    """The way along the line from one place to another. It is negative if it leads only towards `from`."""
    if line is None or on_one_way(line, start, end):
        return end.distance_km - start.distance_km
    return start.distance_km + end.distance_km - 2 * _fork_km(line, start, end)


def on_one_way(line: Line | None, one: Place, other: Place) -> bool:
    """Whether the way from the first terminal to the farther place passes the nearer."""
    if line is None:
        return one.branch == other.branch or None in (one.branch, other.branch)
    return _fork_km(line, one, other) >= min(one.distance_km, other.distance_km)


def _fork_km(line: Line, one: Place, other: Place) -> float:
    """Where the ways from the first terminal to two places part."""
    if line.tap and on_main_route(line, one) != on_main_route(line, other):
        return line.tap.at_km
    if line.feeder is None or None in (one.branch, other.branch):
        return math.inf
    spans = {span.name: span for span in line.feeder.spans}

    def upstream(name: str | None) -> Iterator[str]:
        while name is not None and name in spans:
            yield name
            name = spans[name].parent

    return sum(spans[name].length_km for name in {*upstream(one.branch)} & {*upstream(other.branch)})
