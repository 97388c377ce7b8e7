"""From the names in a line's settings to columns in the rings, and from there to windows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Ints
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.measurements import Station, Trace
from streamlocator.realtime.ring_buffer import Pool
from streamlocator.realtime.stream_buffer import Feed
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, possible_filters
from streamlocator.text import normalise_name, on_offer

SLOWEST_RATE_HZ = 10
FASTEST_PHASORS_HZ = 480  # the fit's matrices grow with the square of the rate
_NAMES_SHOWN = 12
_MOST_MATCHED = 8
_IDENTITY: Complexes = np.eye(3, dtype=np.complex128)
_FROM_POSITIVE: Complexes = np.diag(TO_PHASES[:, 1])


class Unbound(Exception):
    """A terminal's channels cannot be found. The message says why, for an operator."""


class Place(NamedTuple):
    stream: str
    feed: Feed
    index_in_stream: int

    @property
    def station(self) -> Station:
        return self.feed.layout.stations[self.index_in_stream]


class Directory:
    """Every station of every stream, by name."""

    def __init__(self, feeds: Mapping[str, Feed]) -> None:
        self._all = [Place(s, feed, i) for s, feed in feeds.items() for i in range(len(feed.layout.stations))]
        self._offers: dict[str, str] = {}
        self._by_name: dict[str, list[Place]] = {}
        for place in self._all:
            self._by_name.setdefault(normalise_name(place.station.name), []).append(place)

    def offer(self, wanted: str) -> str:
        """The stations that one might have meant. Matching is slow, so only the first few get it."""
        key = wanted if wanted in self._offers or len(self._offers) < _MOST_MATCHED else ""
        if key not in self._offers:
            self._offers[key] = on_offer(key, (place.station.name for place in self._all), _NAMES_SHOWN)
        return self._offers[key]

    def find(self, name: str | None, stream: str | None, idcode: int | None) -> Place | None:
        """A station by name, with `stream` and `idcode` to settle a tie; or by those two alone."""
        if name is None:
            if stream is None and idcode is None:
                raise Unbound("it names no station")
            found = [
                p for p in self._all if stream in (None, p.stream) and idcode in (None, p.station.idcode)
            ]
        else:
            found = self._by_name.get(normalise_name(name), [])
            found = [p for p in found if idcode in (None, p.station.idcode)] or [
                p for p in found if idcode == p.feed.layout.idcode
            ]
            if len(found) > 1:
                found = [p for p in found if p.stream == stream] or found
                found = [p for p in found if p.station.name == name] or found
        if len({(p.station.name, p.station.idcode) for p in found}) > 1:
            rivals = ", ".join(
                f'idcode {p.station.idcode} in stream "{p.stream}"' for p in found[:_NAMES_SHOWN]
            )
            raise Unbound(f"several stations match ({rivals}); set stream or idcode")
        return found[-1] if found else None


@dataclass(frozen=True, eq=False)
class Channels:
    """Three columns of one ring, and the matrix that turns them into phases."""

    place: Place
    columns: tuple[int, ...]
    to_phases: Complexes

    def phases(self, values: Complexes) -> NDArray[Any]:
        if self.place.feed.sampled:
            return values.real
        return values if self.to_phases is _IDENTITY else values @ self.to_phases.T


@dataclass(frozen=True, eq=False)
class Binding:
    """Where one terminal's quantities are."""

    voltage: Channels | None
    current: Channels
    parallel_current: Channels | None

    @property
    def _parts(self) -> tuple[Channels | None, ...]:
        return self.voltage, self.current, self.parallel_current

    @cached_property
    def _places(self) -> Ints:
        return np.array([(part.place.feed.ring, c) for part in self._parts if part for c in part.columns])

    @cached_property
    def feeds(self) -> set[Feed]:
        return {part.place.feed for part in self._parts if part}

    @property
    def pmu_class(self) -> str | None:
        return self.current.place.station.pmu_class

    def span_s(self, line: Line, terminal: Terminal) -> float:
        """The longest that this end's window may be."""
        feed = self.current.place.feed
        filters = possible_filters(
            terminal.pmu_class or self.pmu_class, line.frequency_hz, feed.layout.rate_hz
        )
        return (FROM_SAMPLES.span if feed.sampled else max(each.span for each in filters)) / line.frequency_hz

    def trace(self, pool: Pool, origin_s: int, first_s: float, last_s: float) -> Trace | None:
        """The valid frames between two times after a whole second of ring time; None if there are none."""
        place = self.current.place
        rate_hz = place.feed.layout.rate_hz
        origin = round(origin_s * rate_hz)
        first, last = origin + ceil(first_s * rate_hz - 1e-6), origin + floor(last_s * rate_hz + 1e-6)
        reports, values = pool.read(self._places, first, last)
        if not len(reports):
            return None
        triples = iter(values.reshape(len(reports), -1, 3).transpose(1, 0, 2))
        voltage, current, parallel = (
            None if part is None else part.phases(next(triples)) for part in self._parts
        )
        assert current is not None
        locked = not place.feed.unlocked[place.index_in_stream]
        return Trace(
            (reports - origin) / rate_hz, rate_hz, voltage, current, parallel, self.pmu_class, locked
        )


def bind(line: Line, terminal: Terminal, directory: Directory) -> Binding | str:
    """Find a terminal's channels, or return the name of the station that no stream has."""
    own = directory.find(terminal.station, terminal.stream, terminal.idcode)
    if own is None:
        return terminal.station or f"with idcode {terminal.idcode}"
    other = directory.find(terminal.voltage_station, own.stream, None) if terminal.voltage_station else own
    if other is None:
        return str(terminal.voltage_station)
    rate_hz = own.feed.layout.rate_hz
    if rate_hz < SLOWEST_RATE_HZ:
        raise Unbound(
            f"its stream has {rate_hz:g} frames a second, and at least {SLOWEST_RATE_HZ} are needed"
        )
    if rate_hz > FASTEST_PHASORS_HZ and not own.feed.sampled:
        raise Unbound(
            f"its stream has {rate_hz:g} phasor frames a second, and the limit is {FASTEST_PHASORS_HZ}"
        )
    if other.feed.layout.rate_hz != rate_hz:
        raise Unbound("its voltage and current come at different rates")
    if own.station.nominal_hz != line.frequency_hz:
        raise Unbound(f"its station is set to {own.station.nominal_hz:g} Hz; check frequency_hz")
    current = _channels(own, terminal, terminal.current)
    assert current is not None
    return Binding(
        _channels(other, terminal, terminal.voltage),
        current,
        _channels(own, terminal, terminal.parallel_current),
    )


def _channels(place: Place, terminal: Terminal, names: Sequence[str]) -> Channels | None:
    if not names:
        return None
    offered = [channel.name for channel in place.feed.channels[place.index_in_stream]]
    columns = []
    for name in names:
        matches = [i for i, each in enumerate(offered) if each == name] or [
            i for i, each in enumerate(offered) if normalise_name(each) == normalise_name(name)
        ]
        if len(matches) != 1:
            kind = "waveform" if place.feed.sampled else "phasor"
            count = "more than one" if matches else "no"
            offer = on_offer(name, offered, _NAMES_SHOWN)
            raise Unbound(f'station "{place.station.name}" has {count} {kind} "{name}"; it offers {offer}')
        columns.append(place.feed.first_column(place.index_in_stream) + matches[0])
    if len(columns) == 1:
        return Channels(place, tuple(columns * 3), _FROM_POSITIVE)
    return Channels(place, tuple(columns), TO_PHASES if terminal.components == "sequence" else _IDENTITY)


def find_indicators(line: Line, feeds: Iterable[Feed]) -> dict[str, tuple[Feed, int]]:
    """The stream and bit number of each of a feeder's indicators that is a digital channel."""
    wanted = {normalise_name(name): name for name in line.feeder.indicators} if line.feeder else {}
    found: dict[str, tuple[Feed, int]] = {}
    for feed in feeds if wanted else ():
        bits = (name for station in feed.layout.stations for name in station.digitals)
        found |= {
            wanted[normalise_name(name)]: (feed, bit)
            for bit, name in enumerate(bits)
            if normalise_name(name) in wanted
        }
    return found
