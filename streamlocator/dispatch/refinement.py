"""Refinement: moving an answer by the errors that crews found in earlier answers on its line.

One finding never moves an answer out of its interval, and no interval is narrowed. `docs/findings.md` has
the figures.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.dispatch.confirming import settings_digest
from streamlocator.dispatch.error_regression import (
    FOUND_SIGMA_KM,
    MISTYPED_WITHIN,
    Located,
    expected_error_km,
)
from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.places import Place, on_main_route, on_one_way
from streamlocator.dispatch.scorecard import by_line
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.grid.towers import nearest_tower, patrol_span

_MOST_FINDINGS = 30  # the latest of a line
_LONE_BOUND = 0.005  # of the length: the farthest that an answer moves, unless two findings show more
_SAME_INCIDENT_S = 120.0  # a finding must not refine its own incident, when that is replayed


class _Error(NamedTuple):
    """The error of an earlier answer, as it was before any refinement."""

    time_s: float
    place: Place
    error_km: float
    half_width_km: float
    fault_type: str
    terminals: frozenset[str]
    settings: str | None


class Refiner:
    """The confirmed places of every line. It does not change, so any thread may use it."""

    def __init__(self, findings: Iterable[CrewFinding] = ()) -> None:
        """`findings` has the last entry of each incident."""
        lines = by_line(findings).items()
        self._errors: Mapping[str, Sequence[_Error]] = {name: _errors(each) for name, each in lines}

    def refined(self, event: Event, line: Line) -> Event:
        errors = self._errors.get(event.line)
        if not errors or event.distance_km is None or not event.interval_km or len(event.candidates) > 1:
            return event
        place, digest = Place(event.distance_km, event.branch, event.interval_km), settings_digest(line)
        alike = [
            each
            for each in errors
            if (each.settings, each.terminals) == (digest, frozenset(event.terminals))
            and each.time_s < event.time_s - _SAME_INCIDENT_S
            and on_one_way(line, each.place, place)
        ][-_MOST_FINDINGS:]
        return _moved(event, line, place, alike) if alike else event


def _errors(findings: Iterable[CrewFinding]) -> list[_Error]:
    errors = []
    for finding in sorted(findings, key=lambda finding: finding.time):
        answer = finding.answer
        if answer and answer.same_way and abs(answer.error_km) <= MISTYPED_WITHIN * (finding.length_km or 0):
            low, high = answer.interval_km
            place = Place(answer.distance_km - answer.refinement_km, answer.branch)
            error_km, kind = answer.error_km + answer.refinement_km, answer.fault_type or ""
            measured = frozenset(answer.terminals), finding.settings
            errors.append(_Error(finding.time_s, place, error_km, (high - low) / 2, kind, *measured))
    return errors


def _moved(event: Event, line: Line, place: Place, errors: Sequence[_Error]) -> Event:
    low, high = place.interval_km or (place.distance_km, place.distance_km)
    half_km, own_km = (high - low) / 2, place.distance_km
    found_km = np.array([each.error_km for each in errors])
    back_km, on_km = (_seconded_km(side * found_km) for side in (-1, 1))
    lone_km = min(half_km, _LONE_BOUND * line.length_km)
    least_km = -max(min(lone_km, own_km - low), back_km)
    most_km = max(min(lone_km, high - own_km), on_km)
    earlier = [Located(each.place.distance_km, each.half_width_km, each.fault_type) for each in errors]
    answer = Located(own_km, half_km, event.fault_type or "")
    shift_km = min(max(expected_error_km(answer, earlier, found_km, line.length_km), least_km), most_km)
    start_km, end_km = _extent_km(line, place)
    distance_km = round(min(max(own_km + shift_km, start_km), end_km), 4)
    if distance_km == own_km:
        return event
    # Two findings beyond the interval show that it is too narrow on that side.
    if shift_km < 0 and back_km > half_km:
        low = max(round(own_km - back_km - half_km, 3), 0.0)
    if shift_km > 0 and on_km > half_km:
        high = round(min(own_km + on_km + half_km, end_km), 3)
    interval_km = min(low, distance_km), max(high, distance_km)
    refinement_km = round(distance_km - own_km, 4)
    event = replace(event, distance_km=distance_km, interval_km=interval_km, refinement_km=refinement_km)
    if not (line.towers and on_main_route(line, place)):
        return event
    first, last = patrol_span(line.towers, *interval_km)
    tower = nearest_tower(line.towers, distance_km).described()
    return replace(event, tower=tower, patrol=(first.name, last.name))


def _seconded_km(errors_km: Floats) -> float:
    """The largest error that two findings both show, beyond what their own precision explains."""
    return max(float(np.sort(errors_km)[-2]) - 2 * FOUND_SIGMA_KM, 0.0) if len(errors_km) > 1 else 0.0


def _extent_km(line: Line, place: Place) -> tuple[float, float]:
    """The leg, span, section or side of a capacitor that the event names, and that the answer stays in."""
    if line.feeder:
        starts_km = line.feeder.start_km()
        spans = [(starts_km[s.name], s.length_km) for s in line.feeder.spans if s.name == place.branch]
        return (spans[0][0], sum(spans[0])) if spans else (place.distance_km, place.distance_km)
    if line.tap and not on_main_route(line, place):
        edges_km = np.cumsum([line.tap.at_km, *(each.length_km for each in line.tap.sections)]).tolist()
    else:
        edges_km = np.cumsum([0.0, *(each.length_km for each in line.sections)]).tolist()
        edges_km += [
            *(bank.at_km for bank in line.series_capacitors),
            *([line.tap.at_km] if line.tap else []),
        ]
    at_km = place.distance_km
    before, after = [km for km in edges_km if km < at_km], [km for km in edges_km if km >= at_km]
    return max(before, default=at_km), min(after, default=at_km)
