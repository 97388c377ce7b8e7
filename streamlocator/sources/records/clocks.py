"""Recorders' gross clock errors: local time, exchanged dates, and drift that sets a fault's records apart.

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
    def rank(self) -> tuple[int, bool, bool, bool, bool, bool]:
        """The better match explains more, and then assumes less."""
        zone_s, drift_s, date_s = self.error
        return self.onsets, not date_s, not drift_s, not zone_s, self.alike, self.overlapping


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

    def priority(series: _Series) -> tuple[bool, ...]:
        match = best(series)
        return (True,) * 3 if match is None else tuple(map(bool, match.error[::-1]))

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
    if same_fault and not all(timeline.stretch.dated for timeline in (*series, *others)):
        matches = list(_matches_without_a_date(series, others))
    else:
        matches = [m for m in _matches(series, others) if same_fault or _is_credible(m, by_hand=by_hand)]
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
    """Each date and zone alone, and each drift that makes two disturbances begin together."""
    shifts: dict[ClockError, list[tuple[Timeline, Timeline]]] = defaultdict(list)
    for other, own in product(others, series):
        for date_s in {0, -own.stretch.exchanged_s or other.stretch.exchanged_s}:
            shift = ClockError(_zone_s(other, own, date_s), 0.0, date_s)
            if abs(shift.zone_s) <= _FARTHEST_ZONE_S and other.shared_s(own, shift.total_s) >= -_MOST_DRIFT_S:
                shifts[shift].append((other, own))
    for shift, pairs in shifts.items():
        if count := _shared_onsets(pairs, shift):
            yield _Match(shift, count, overlapping=True, alike=True)
        for other, own in pairs:
            ahead_s = shift.total_s
            overlapping = other.covers(own.moment_s - ahead_s) or own.covers(other.moment_s + ahead_s)
            for error, alike in _drifts(other, own, shift):
                if overlapping or abs(error.drift_s) <= _MOST_DRIFT_S:
                    yield _Match(error, _shared_onsets(pairs, error), overlapping, alike)


def _matches_without_a_date(series: _Series, others: Sequence[Timeline]) -> Iterator[_Match]:
    """With no clock to go by, any drift will do."""
    pairs = list(product(others, series))
    for other, own in pairs:
        for error, alike in _drifts(other, own, ClockError()):
            yield _Match(error, _shared_onsets(pairs, error), overlapping=False, alike=alike)


def _drifts(other: Timeline, own: Timeline, shift: ClockError) -> Iterator[tuple[ClockError, bool]]:
    """Each error that makes two disturbances begin together, and whether they are alike.

    Phasors are never moved so. Their clock is a satellite's, and their filters blur a disturbance's start.
    """
    for other_s, own_s in product(other.onsets_s, own.onsets_s if own.stretch.trace.sampled else ()):
        error = shift._replace(drift_s=own_s - shift.total_s - other_s)
        yield error, other.resembles(other_s, own, own_s)


def _shared_onsets(pairs: Sequence[tuple[Timeline, Timeline]], error: ClockError) -> int:
    return sum(other.shared_onsets(own, error.total_s) for other, own in pairs)


def _zone_s(other: Timeline, own: Timeline, date_s: int = 0) -> int:
    """The whole half hours by which `own` is ahead, beyond an error in its date."""
    if other.shared_s(own, date_s) >= 0:
        return 0
    return _ZONE_STEP_S * round((own.moment_s - date_s - other.moment_s) / _ZONE_STEP_S)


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
