"""Redundant concentrators: which streams carry the same station, and whether they may be merged.

Streams that disagree about a station, in its configuration or its values, are never mixed. Its lines follow
one of them, and another only when that one falls silent.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from streamlocator.arrays import Bools
from streamlocator.measurements import Block, Layout
from streamlocator.realtime.channel_map import Copies, StationRef
from streamlocator.realtime.merged_buffer import Member, MergedBuffer
from streamlocator.realtime.ring_buffer import RingPool
from streamlocator.realtime.stream_buffer import LeapSeconds, StreamBuffer
from streamlocator.text import normalise_name

_ESTABLISHED_S = 2.0  # a stream that began so much earlier than a rival is the one that the lines had


@dataclass(eq=False)
class _Station:
    copies: Copies
    merged: StationRef | None = None  # the copies that are configured alike, as one
    order: Sequence[StationRef] = field(default_factory=list)  # to follow, best first


class Redundancy:
    def __init__(
        self, pool: RingPool, leaps: LeapSeconds, keep_s: Callable[[Layout], float], wait_s: float
    ) -> None:
        self.priority: Sequence[str] = ()  # streams, as the configuration lists them
        self._pool, self._leaps, self._keep_s, self._wait_s = pool, leaps, keep_s, wait_s
        self._stations: dict[Copies, _Station] = {}
        self._groups: dict[tuple[Copies, ...], MergedBuffer] = {}
        self._fed_by: dict[StreamBuffer, list[MergedBuffer]] = {}
        self._disputes: dict[MergedBuffer, Bools] = {}
        self._unmerged: list[_Station] = []
        self._began: dict[str, float] = {}  # when each stream first delivered
        self.retired: list[MergedBuffer] = []  # to be closed once no line reads them

    def note_start(self, stream: str, now: float) -> list[str]:
        """A stream has stored its first frames. Returns the stations that must now be read elsewhere."""
        self._began.setdefault(stream, now)
        return self._decide(self._unmerged, now)

    def arrange(self, wanted: Iterable[Copies], now: float) -> list[str]:
        """Merge these stations' copies from now on. Returns the names of the stations that this affects."""
        old, self._stations = self._stations, {copies: _Station(copies) for copies in wanted}
        by_streams: dict[tuple[StreamBuffer, ...], list[tuple[_Station, Copies]]] = {}
        for station in self._stations.values():
            if len(alike := _alike(station.copies)) > 1:
                by_streams.setdefault(tuple(copy.buffer for copy in alike), []).append((station, alike))
        kept, self._groups, self._fed_by = self._groups, {}, {}
        for buffers, group in by_streams.items():
            key = tuple(alike for _, alike in group)
            merged = self._groups[key] = kept.pop(key) if key in kept else self._merged(key, now)
            for index, (station, alike) in enumerate(group):
                station.merged = StationRef(" + ".join(copy.stream for copy in alike), merged, index)
            for buffer in buffers:
                self._fed_by.setdefault(buffer, []).append(merged)
        self.retired += kept.values()
        self._disputes = {merged: merged.disputed() for merged in self._groups.values()}
        for copies, station in self._stations.items():
            station.order = old[copies].order if copies in old else []
        changed = self._decide(self._stations.values(), now)
        self._list_unmerged()
        return changed

    def _merged(self, stations: Sequence[Copies], now: float) -> MergedBuffer:
        models = [copies[0] for copies in stations]
        members = []
        for places in zip(*stations, strict=True):
            columns = [c for model, own in zip(models, places, strict=True) for c in _columns(model, own)]
            members.append(Member(places[0].buffer, [place.index_in_stream for place in places], columns))
        first = models[0].buffer.layout
        layout = Layout(first.idcode, first.rate_hz, tuple(model.station for model in models))
        merged = MergedBuffer(self._pool, layout, self._keep_s(layout), self._leaps, members)
        merged.catch_up(now, self._wait_s)
        return merged

    def choices(self, copies: Copies) -> Sequence[StationRef]:
        """Where to read a station, best first."""
        return self._stations[copies].order if copies in self._stations else copies

    def take(
        self, buffer: StreamBuffer, block: Block, now: float, on_clock_reset: Callable[[StreamBuffer], None]
    ) -> list[str]:
        """Merge a block that a stream has stored. Returns the stations that must now be read elsewhere."""
        changed = False
        for merged in self._fed_by.get(buffer, ()):
            merged.take(buffer, block, now, self._wait_s, on_clock_reset)
            disputed = merged.disputed()
            changed |= not np.array_equal(disputed, self._disputes[merged])
            self._disputes[merged] = disputed
        return self._decide(self._stations.values(), now) if changed else []

    def note_clock_reset(self, buffer: StreamBuffer) -> None:
        for merged in self._fed_by.get(buffer, ()):
            merged.members[buffer].went_back = True

    def fail_over(self, now: float) -> list[str]:
        """Leave a stream that has fallen silent. Returns the stations that must now be read elsewhere."""
        silent = {each: self._is_silent(each, now) for each in {s.order[0].buffer for s in self._unmerged}}
        stranded = [station for station in self._unmerged if silent[station.order[0].buffer]]
        rescued = (s for s in stranded if not all(self._is_silent(each.buffer, now) for each in s.order))
        return self._decide(rescued, now)

    def finish(self, now: float) -> None:
        for merged in self._groups.values():
            merged.catch_up(now, self._wait_s)

    def disagreements(self) -> list[str]:
        """A sentence for each station that is not merged."""
        return [station.order[0].doubt for station in self._unmerged]

    def _decide(self, stations: Iterable[_Station], now: float) -> list[str]:
        changed = []
        for station in stations:
            order = self._order(station, now)
            if order != station.order:
                station.order = order
                changed.append(station.copies[0].station.name)
        if changed:
            self._list_unmerged()
        return changed

    def _list_unmerged(self) -> None:
        self._unmerged = [station for station in self._stations.values() if station.order[0].doubt]

    def _order(self, station: _Station, now: float) -> list[StationRef]:
        copies, merged, difference = station.copies, station.merged, _difference(station.copies)
        places = list(copies)
        if merged and isinstance(merged.buffer, MergedBuffer):
            if self._disputes[merged.buffer][merged.index_in_stream]:
                difference = difference or "values"
            else:
                places = [merged, *(copy for copy in copies if copy.buffer not in merged.buffer.members)]
        if not difference:
            return places
        earliest = min(self._began.get(copy.stream, inf) for copy in copies)

        def preference(place: StationRef) -> tuple[bool, bool, int]:
            if place is merged:
                return self._is_silent(place.buffer, now), False, -1
            is_newcomer = self._began.get(place.stream, inf) > earliest + _ESTABLISHED_S
            rank = [*self.priority, place.stream].index(place.stream)
            return self._is_silent(place.buffer, now), is_newcomer, rank

        streams = " and ".join(f'"{copy.stream}"' for copy in copies)
        doubt = f'Streams {streams} disagree about the {difference} of station "{copies[0].station.name}"'
        advice = "correct the one that is wrong, or set the terminal's stream"
        return [
            place._replace(
                doubt=f'{doubt}, so they are not merged and only "{place.stream}" is used; {advice}.'
            )
            for place in sorted(places, key=preference)
        ]

    def _is_silent(self, buffer: StreamBuffer, now: float) -> bool:
        """It must be left before the lines give up waiting for it."""
        return now - buffer.arrival > max(self._wait_s / 2, 2.5 / buffer.layout.rate_hz)


def _names(place: StationRef) -> list[str]:
    return [normalise_name(channel.name) for channel in place.buffer.channels[place.index_in_stream]]


def _traits(place: StationRef) -> dict[str, object]:
    """What copies must share. Their channels may be in any order, unless a name comes twice."""
    names = _names(place)
    return {
        "frame rate": place.buffer.layout.rate_hz,
        "nominal frequency": place.station.nominal_hz,
        "channels": (place.buffer.sampled, sorted(names) if len(set(names)) == len(names) else names),
    }


def _difference(copies: Copies) -> str:
    first, *others = map(_traits, copies)
    return next((name for name in first if any(other[name] != first[name] for other in others)), "")


def _alike(copies: Copies) -> Copies:
    """The largest set of copies that are configured alike."""
    traits = [_traits(copy) for copy in copies]
    commonest = max(traits, key=traits.count)
    return tuple(copy for copy, own in zip(copies, traits, strict=True) if own == commonest)


def _columns(model: StationRef, own: StationRef) -> list[int]:
    """The columns of one copy, in the order of another's channels."""
    wanted, names, first = _names(model), _names(own), own.buffer.first_column(own.index_in_stream)
    return [first + (n if names == wanted else names.index(name)) for n, name in enumerate(wanted)]
