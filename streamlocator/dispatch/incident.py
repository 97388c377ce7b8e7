"""The incident: a fault and its failed recloses, with one place and one patrol from all its shots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from streamlocator.dispatch.findings import CrewFinding, FindingState
from streamlocator.dispatch.lightning import DEFAULT_MATCHING, Matching, Strike, Stroke, likely_strike
from streamlocator.dispatch.places import (
    Place,
    as_it_was,
    from_each_end,
    on_main_route,
    on_one_way,
    places_of,
)
from streamlocator.dispatch.route import Point, Route
from streamlocator.events import Event, Status
from streamlocator.grid.line import Line
from streamlocator.grid.towers import Tower, nearest_tower, patrol_span

State = Literal["unacknowledged", "unreviewed"] | FindingState
_FINEST_KM = 1e-3  # events give intervals to the metre
_DISAGREE = "The shots disagree about the place, so the patrol takes in all of theirs."


@dataclass(frozen=True)
class Incident:
    shots: Sequence[Event]  # the last revision of each, in order of time
    configured: Line | None = None  # the line of that name today
    history: Sequence[CrewFinding] = ()  # oldest first
    unacknowledged: bool = True
    strokes: Sequence[Stroke] = ()  # within a few seconds of the first shot, wherever they were
    matching: Matching = DEFAULT_MATCHING

    @property
    def first(self) -> Event:
        return self.shots[0]

    @property
    def id(self) -> str:
        """The first shot's id. A clock that jumped may have put that shot out of order."""
        ids = [shot.id for shot in self.shots]
        return next((shot.incident for shot in self.shots if shot.incident in ids), None) or ids[0]

    @cached_property
    def line(self) -> Line | None:
        """The line, unless it has changed so that the shots' distances no longer fit it."""
        return as_it_was(self.configured, self.first)

    @property
    def finding(self) -> CrewFinding | None:
        return self.history[-1] if self.history else None

    @property
    def state(self) -> State:
        if self.unacknowledged:
            return "unacknowledged"
        return self.finding.state if self.finding else "unreviewed"

    @cached_property
    def faults(self) -> list[Event]:
        """The shots that have not been withdrawn."""
        return [shot for shot in self.shots if shot.status != "external"]

    @property
    def status(self) -> Status:
        return "located" if self.places else "unlocated" if self.faults else "external"

    @property
    def final(self) -> bool:
        return all(shot.final for shot in self.shots)

    @property
    def fault_type(self) -> str | None:
        return next((shot.fault_type for shot in self.faults if shot.fault_type), None)

    @property
    def reclose(self) -> Literal["held", "failed"] | None:
        """How the last reclose ended."""
        if not self.faults:
            return None
        last = self.faults[-1]
        return last.reclose or ("failed" if last.onset == "reclose" else None)

    @cached_property
    def best(self) -> Event:
        """The shot that says most about the place."""
        return min(self.faults or self.shots, key=_vagueness)

    @cached_property
    def places(self) -> list[Place]:
        """The place to patrol. There are several only where the data leave the leg or lateral open."""
        return _combined(self._located, self.line)

    @property
    def place(self) -> Place | None:
        return self.places[0] if len(self.places) == 1 else None

    @property
    def warnings(self) -> list[str]:
        own = [_DISAGREE] if not _agreed(self._located, self.line) and self._located else []
        return list(
            dict.fromkeys([*own, *(each for shot in self.faults or self.shots for each in shot.warnings)])
        )

    @property
    def ends(self) -> list[tuple[str, float]]:
        """Each terminal's name, and the place's distance from there."""
        return list(from_each_end(self.place, self.best, self.line)) if self.place else []

    @cached_property
    def tower(self) -> Tower | None:
        if self._towers and self.place:
            return nearest_tower(self._towers, self.place.distance_km)
        return Tower(**self.best.tower) if self.best.tower and self._is_as_the_best_said else None

    @cached_property
    def patrol(self) -> tuple[str, str] | None:
        """The first and the last tower to patrol."""
        if self._towers and self.place:
            first, last = patrol_span(self._towers, *_interval(self.place))
            return first.name, last.name
        return self.best.patrol if self._is_as_the_best_said else None

    @cached_property
    def route(self) -> Route | None:
        return Route.of(self.line)

    def point(self, place: Place | None) -> Point | None:
        """Where a place is on the ground, if the towers tell."""
        if not (place and self.line and self.route and on_main_route(self.line, place)):
            return None
        return self.route.point(place.distance_km) if self.route.covers(place.distance_km) else None

    @cached_property
    def patrol_km(self) -> tuple[float, float] | None:
        """The stretch of the route from the first tower of the patrol to the last."""
        if not (self.place and self.point(self.place)):
            return None
        first, last = patrol_span(self._towers, *_interval(self.place))
        return first.distance_km, last.distance_km

    @property
    def found(self) -> Place | None:
        """Where the crew found the fault."""
        finding = self.finding
        return (
            Place(finding.distance_km, finding.branch)
            if finding and finding.distance_km is not None
            else None
        )

    @cached_property
    def lightning(self) -> Strike | None:
        """The stroke that most likely caused the fault. Without a place, it may be anywhere on the route."""
        if not (self.strokes and self.faults and self.line and self.route):
            return None
        stretches = [_interval(place) for place in self.places if self.point(place)]
        stretches = stretches if self.places else [(0.0, self.line.length_km)]
        return likely_strike(self.strokes, self.faults[0].time_s, self.route, stretches, self.matching)

    @cached_property
    def _located(self) -> list[list[Place]]:
        """Each located shot's places, the surest shot first."""
        return [places for shot in sorted(self.faults, key=_vagueness) if (places := places_of(shot))]

    @property
    def _towers(self) -> Sequence[Tower]:
        return self.line.towers if self.line and self.place and on_main_route(self.line, self.place) else ()

    @property
    def _is_as_the_best_said(self) -> bool:
        return self.place is not None and self.place.interval_km == self.best.interval_km


def grouped(events: Iterable[Event]) -> list[list[Event]]:
    """Events as the shots of their incidents, in the order in which each incident first appears."""
    shots: dict[str, list[Event]] = {}
    for event in events:
        shots.setdefault(event.incident or event.id, []).append(event)
    return [sorted(each, key=lambda shot: shot.time) for each in shots.values()]


def _vagueness(shot: Event) -> tuple[bool, bool, float]:
    low, high = shot.interval_km or (0.0, 0.0)
    return shot.distance_km is None, len(shot.candidates) > 1, high - low


def _interval(place: Place) -> tuple[float, float]:
    return place.interval_km or (place.distance_km, place.distance_km)


def _combined(shots: Sequence[Sequence[Place]], line: Line | None) -> list[Place]:
    """The shots share their instruments and line data, so no interval gets narrower than the best shot's."""
    if agreed := _agreed(shots, line):
        return [_averaged(place, shots, line) for place in agreed]
    merged: list[Place] = []
    for place in (place for places in shots for place in places):
        index = next((n for n, each in enumerate(merged) if on_one_way(line, each, place)), None)
        if index is None:
            merged.append(place)
        else:
            lows, highs = zip(_interval(merged[index]), _interval(place), strict=True)
            merged[index] = merged[index]._replace(interval_km=(min(lows), max(highs)))
    return merged


def _agreed(shots: Sequence[Sequence[Place]], line: Line | None) -> list[Place]:
    """Those of the best shot's places that every other shot allows."""
    best, *others = shots or [[]]
    return [place for place in best if all(any(_overlap(place, p, line) for p in shot) for shot in others)]


def _averaged(place: Place, shots: Sequence[Sequence[Place]], line: Line | None) -> Place:
    """The place at the shots' mean distance, weighted by the inverse squares of their intervals."""
    alike = [each for shot in shots[1:] for each in shot if _overlap(place, each, line)]
    if not alike:
        return place
    weights = [max(high - low, _FINEST_KM) ** -2 for low, high in map(_interval, [place, *alike])]
    mean_km = sum(w * p.distance_km for w, p in zip(weights, [place, *alike], strict=True)) / sum(weights)
    low, high = _interval(place)
    return place._replace(distance_km=round(min(max(mean_km, low), high), 4))


def _overlap(one: Place, other: Place, line: Line | None) -> bool:
    (low, high), (other_low, other_high) = _interval(one), _interval(other)
    return on_one_way(line, one, other) and low <= other_high and other_low <= high
