"""Recorders' gross clock errors: local time, and drift that puts a fault at different times at the two ends.

An error belongs to a recorder, so a fault and its recloses are all moved by the same amount. Errors of
milliseconds are the analysis's to find.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import product
from typing import NamedTuple

from streamlocator.errors import InputError
from streamlocator.sources.records.timeline import SHORTEST_DEAD_TIME_S, ClockError, Timeline

_ZONE_STEP_S = 1800
_FARTHEST_ZONE_S = 14 * 3600
_MOST_DRIFT_S = 60.0  # covers GPS time and TAI, which are 18 s and 37 s from UTC
_LONGEST_PAUSE_S = 60.0  # within a series: as long as a reclose may take

_Series = list[Timeline]  # one recorder's stretches that follow closely on each other


class _Match(NamedTuple):
    """A clock error under which a series shows other terminals' disturbances."""

    error: ClockError
    onsets: int  # how many of them
    overlapping: bool  # whether the records run at the same time without the drift
    alike: bool

    @property
    def rank(self) -> tuple[int, bool, bool, bool, bool]:
        """The better match explains more, and then assumes less."""
        return self.onsets, not self.error.drift_s, not self.error.zone_s, self.alike, self.overlapping


def correct_clocks(timelines: Sequence[Timeline], *, by_hand: bool) -> None:
    """Give each timeline its clock's error against the terminals that come before its own."""
    recorders: dict[tuple[str, str], list[Timeline]] = defaultdict(list)
    for timeline in timelines:
        recorders[timeline.name, timeline.stretch.device].append(timeline)
    one_record_each = len({(t.name, t.stretch.source) for t in timelines}) == len({t.name for t in timelines})
    settled: list[Timeline] = []
    for (name, _), own in recorders.items():
        if others := [timeline for timeline in settled if timeline.name != name]:
            unmatched = _correct_recorder(
                own, others, by_hand=by_hand, same_fault=by_hand and one_record_each
            )
            if by_hand and one_record_each and len(unmatched) == len(own):
                _force_together(own, others)
        settled += own


def _correct_recorder(
    timelines: Sequence[Timeline], others: Sequence[Timeline], *, by_hand: bool, same_fault: bool
) -> list[Timeline]:
    """Returns the timelines that match nothing. The best matched series chooses its partners first."""

    def best(series: _Series) -> _Match | None:
        return _best_match(series, others, by_hand=by_hand, same_fault=same_fault)

    def priority(series: _Series) -> tuple[bool, bool]:
        match = best(series)
        return (True, True) if match is None else (bool(match.error.drift_s), bool(match.error.zone_s))

    unmatched = []
    for series in sorted(_series(timelines), key=priority):
        match = best(series)
        if match is None:
            unmatched += series
            continue
        for timeline in series:
            timeline.error = match.error
        others = [other for other in others if all(other.shared_s(own) < 0 for own in series)]
    return unmatched


def _series(timelines: Sequence[Timeline]) -> list[_Series]:
    every: list[_Series] = []
    for timeline in timelines:
        if not every or timeline.start_s - every[-1][-1].end_s > _LONGEST_PAUSE_S:
            every.append([])
        every[-1].append(timeline)
    return every


def _best_match(
    series: _Series, others: Sequence[Timeline], *, by_hand: bool, same_fault: bool
) -> _Match | None:
    """None also where two drifts fit equally, since the wrong partner would give a wrong distance."""
    matches = [
        match for match in _matches(series, others) if same_fault or _is_credible(match, by_hand=by_hand)
    ]
    if not matches:
        return None
    rank = max(match.rank for match in matches)
    equals = [match for match in matches if match.rank == rank]
    nearest_s = min((match.error.total_s for match in equals), key=abs)
    agreeing = [match for match in equals if abs(match.error.total_s - nearest_s) < SHORTEST_DEAD_TIME_S]
    best = agreeing[0]  # from the first fault, which begins at all ends at once as a reclose need not
    return best if same_fault or best.overlapping or len(agreeing) == len(equals) else None


def _is_credible(match: _Match, *, by_hand: bool) -> bool:
    """Any two faults of a day fit some zone and drift one time in fifteen, so that needs more evidence."""
    if match.overlapping:
        return True
    return match.alike and (by_hand or not match.error.zone_s or match.onsets > 1)


def _matches(series: _Series, others: Sequence[Timeline]) -> Iterator[_Match]:
    """Each zone alone, and each drift that makes two disturbances begin together."""
    zones: dict[int, list[tuple[Timeline, Timeline]]] = defaultdict(list)
    for other, own in product(others, series):
        zone_s = _zone_s(other, own)
        if abs(zone_s) <= _FARTHEST_ZONE_S and other.shared_s(own, zone_s) >= -_MOST_DRIFT_S:
            zones[zone_s].append((other, own))
    for zone_s, pairs in zones.items():

        def onsets(ahead_s: float, pairs: list[tuple[Timeline, Timeline]] = pairs) -> int:
            return sum(other.shared_onsets(own, ahead_s) for other, own in pairs)

        if count := onsets(zone_s):
            yield _Match(ClockError(zone_s), count, overlapping=True, alike=True)
        for other, own in pairs:
            overlapping = other.covers(own.moment_s - zone_s) or own.covers(other.moment_s + zone_s)
            for other_s, own_s in product(other.onsets_s, own.onsets_s):
                error = ClockError(zone_s, own_s - zone_s - other_s)
                if overlapping or abs(error.drift_s) <= _MOST_DRIFT_S:
                    alike = other.resembles(other_s, own, own_s)
                    yield _Match(error, onsets(error.total_s), overlapping, alike)


def _zone_s(other: Timeline, own: Timeline) -> int:
    """The whole half hours by which `own` is ahead."""
    return (
        0
        if other.shared_s(own) >= 0
        else _ZONE_STEP_S * round((own.moment_s - other.moment_s) / _ZONE_STEP_S)
    )


def _force_together(timelines: Sequence[Timeline], others: Sequence[Timeline]) -> None:
    """Records that are said to be of one fault, and share no disturbance, must at least run together."""
    for other, own in product(others, timelines):
        zone_s = _zone_s(other, own)
        if abs(zone_s) <= _FARTHEST_ZONE_S and other.shared_s(own, zone_s) >= 0:
            for timeline in timelines:
                timeline.error = ClockError(zone_s)
            return
    apart = timedelta(seconds=round(abs(timelines[0].moment_s - others[0].moment_s)))
    raise InputError(
        f"{others[0].stretch.source} and {timelines[0].stretch.source} are {apart} apart. "
        "If they show the same fault, set the terminal's clock_offset_ms or correct the record's times"
    )
