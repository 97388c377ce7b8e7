"""Channel maps: from the names in a line's settings to columns in the ring buffers, and so to traces."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Bools, Complexes, Floats, Ints
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.measurements import Station, Trace
from streamlocator.realtime.ring_buffer import RingPool
from streamlocator.realtime.stream_buffer import StreamBuffer
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES, possible_filters
from streamlocator.text import normalise_name, on_offer

SLOWEST_RATE_HZ = 10  # the slowest that the standard lists
FASTEST_PHASORS_HZ = 480  # the fit's matrices grow with the square of the rate
_AT_FULL_SCALE = 1e-4  # of it: a few counts, and more than rounding leaves in a polar phasor
_NAMES_SHOWN = 12
_MOST_MATCHED = 8
_IDENTITY: Complexes = np.eye(3, dtype=np.complex128)
_FROM_POSITIVE: Complexes = np.diag(TO_PHASES[:, 1])


class ChannelNotFound(Exception):
    """A terminal's channels cannot be found. The message says why, for an operator."""


class StationRef(NamedTuple):
    stream: str
    buffer: StreamBuffer
    index_in_stream: int
    doubt: str = ""  # a sentence, if another stream disagrees about this station

    @property
    def station(self) -> Station:
        return self.buffer.layout.stations[self.index_in_stream]


Copies = tuple[StationRef, ...]  # of one station, each in another stream


class StationIndex:
    """The index of every station of every stream, by name."""

    def __init__(
        self,
        buffers: Mapping[str, StreamBuffer],
        choices: Callable[[Copies], Sequence[StationRef]] = lambda copies: copies,
    ) -> None:
        """`choices` says where to read a station that has several copies, best first."""
        self.choices = choices
        self._all = [
            StationRef(s, buffer, i)
            for s, buffer in buffers.items()
            for i in range(len(buffer.layout.stations))
        ]
        self._offers: dict[str, str] = {}
        self._by_name: dict[str, list[StationRef]] = {}
        for place in self._all:
            self._by_name.setdefault(normalise_name(place.station.name), []).append(place)

    @property
    def has_namesakes(self) -> bool:
        return len(self._by_name) < len(self._all)

    def offer(self, wanted: str) -> str:
        """The stations that one might have meant. Matching is slow, so only the first few get it."""
        key = wanted if wanted in self._offers or len(self._offers) < _MOST_MATCHED else ""
        if key not in self._offers:
            self._offers[key] = on_offer(key, (place.station.name for place in self._all), _NAMES_SHOWN)
        return self._offers[key]

    def of_terminal(self, terminal: Terminal) -> tuple[Copies, Copies]:
        """The copies of a terminal's station, and of any other that has its voltages."""
        own = self._find(terminal.station, [terminal.stream] if terminal.stream else [], terminal.idcode)
        if not (own and terminal.voltage_station):
            return own, ()
        return own, self._find(terminal.voltage_station, [copy.stream for copy in own], None)

    def _find(self, name: str | None, streams: Collection[str], idcode: int | None) -> Copies:
        """A station by name, with `streams` and `idcode` to settle a tie; or by those two alone."""
        if name is None:
            if not streams and idcode is None:
                raise ChannelNotFound("it names no station")
            matches = [p for p in self._all if p.stream in streams or not streams]
            matches = [p for p in matches if idcode in (None, p.station.idcode)]
        else:
            matches = self._by_name.get(normalise_name(name), [])
            matches = [p for p in matches if idcode in (None, p.station.idcode)] or [
                p for p in matches if idcode == p.buffer.layout.idcode
            ]
            if len(matches) > 1:
                matches = [p for p in matches if p.stream in streams] or matches
                matches = [p for p in matches if p.station.name == name] or matches
        if len({(p.station.name, p.station.idcode) for p in matches}) > 1:
            rivals = ", ".join(
                f'idcode {p.station.idcode} in stream "{p.stream}"' for p in matches[:_NAMES_SHOWN]
            )
            raise ChannelNotFound(f"several stations match ({rivals}); set stream or idcode")
        return tuple(sorted({p.stream: p for p in matches}.values(), key=lambda p: p.stream))


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """Three columns of one ring, and the matrix that turns them into phases."""

    place: StationRef
    columns: tuple[int, ...]
    to_phases: Complexes

    @cached_property
    def full_scales(self) -> Floats | None:
        """Each column's, if they are integer phasors."""
        buffer, station = self.place.buffer, self.place.index_in_stream
        first = buffer.first_column(station)
        scales = [buffer.channels[station][column - first].full_scale or np.inf for column in self.columns]
        return np.array(scales) if min(scales) < np.inf else None

    def at_full_scale(self, values: Complexes) -> Bools:
        """Which values of the columns have run out of range."""
        if self.full_scales is None:
            return np.zeros(values.shape, dtype=np.bool_)
        parts = np.abs([values, values.real, values.imag]) / self.full_scales
        return np.asarray((np.abs(parts - 1) < _AT_FULL_SCALE).any(axis=0))

    def phases(self, values: Complexes) -> NDArray[Any]:
        if self.place.buffer.sampled:
            return values.real
        return values if self.to_phases is _IDENTITY else values @ self.to_phases.T


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """The channel map of one terminal: where its quantities are in the ring buffers."""

    voltage: ChannelSet | None
    current: ChannelSet
    parallel_current: ChannelSet | None

    @property
    def _parts(self) -> tuple[ChannelSet | None, ...]:
        return self.voltage, self.current, self.parallel_current

    @cached_property
    def _places(self) -> Ints:
        return np.array([(part.place.buffer.ring, c) for part in self._parts if part for c in part.columns])

    @cached_property
    def buffers(self) -> set[StreamBuffer]:
        return {part.place.buffer for part in self._parts if part}

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        return tuple({part.place.doubt: None for part in self._parts if part and part.place.doubt})

    @property
    def pmu_class(self) -> str | None:
        return self.current.place.station.pmu_class

    def span_s(self, line: Line, terminal: Terminal) -> float:
        """The longest that this end's window may be."""
        buffer = self.current.place.buffer
        filters = possible_filters(
            terminal.pmu_class or self.pmu_class, line.frequency_hz, buffer.layout.rate_hz
        )
        return (
            FROM_SAMPLES.span if buffer.sampled else max(each.span for each in filters)
        ) / line.frequency_hz

    def trace(self, pool: RingPool, origin_s: int, first_s: float, last_s: float) -> Trace | None:
        """The frames between two times after a whole second of ring time; None if there are none.

        A channel's missing values are still in it, as NaN, and a voltage at full scale is made one.
        """
        place = self.current.place
        rate_hz = place.buffer.layout.rate_hz
        origin = round(origin_s * rate_hz)
        first, last = origin + ceil(first_s * rate_hz - 1e-6), origin + floor(last_s * rate_hz + 1e-6)
        reports, values = pool.read(self._places, first, last)
        if not len(reports):
            return None
        columns = values.reshape(len(reports), -1, 3).transpose(1, 0, 2)
        if self.voltage and self.voltage.full_scales is not None:
            columns[0][self.voltage.at_full_scale(columns[0])] = np.nan
        clipped = bool(self.current.at_full_scale(columns[1 if self.voltage else 0]).any())
        triples = iter(columns)
        voltage, current, parallel = (
            None if part is None else part.phases(next(triples)) for part in self._parts
        )
        assert current is not None
        places = {part.place for part in self._parts if part}
        locked = all(each.buffer.clock_locked(each.index_in_stream, reports) for each in places)
        return Trace(
            (reports - origin) / rate_hz,
            rate_hz,
            voltage,
            current,
            parallel,
            self.pmu_class,
            locked,
            current_clipped=clipped,
        )


def bind(line: Line, terminal: Terminal, stations: StationIndex) -> ChannelMap | str:
    """Find a terminal's channels, or return the name of the station that no stream has."""
    copies, voltage_copies = stations.of_terminal(terminal)
    if not copies:
        return terminal.station or f"with idcode {terminal.idcode}"
    if terminal.voltage_station and not voltage_copies:
        return terminal.voltage_station
    problems = []
    for own in stations.choices(copies):
        for other in stations.choices(voltage_copies) or [own]:
            try:
                return _map(line, terminal, own, other)
            except ChannelNotFound as problem:
                problems.append(problem)
    raise problems[0]


def _map(line: Line, terminal: Terminal, own: StationRef, other: StationRef) -> ChannelMap:
    rate_hz = own.buffer.layout.rate_hz
    if rate_hz < SLOWEST_RATE_HZ:
        raise ChannelNotFound(
            f"its stream has {rate_hz:g} frames a second, and at least {SLOWEST_RATE_HZ} are needed"
        )
    if rate_hz > FASTEST_PHASORS_HZ and not own.buffer.sampled:
        raise ChannelNotFound(
            f"its stream has {rate_hz:g} phasor frames a second, and the limit is {FASTEST_PHASORS_HZ}"
        )
    if other.buffer.layout.rate_hz != rate_hz:
        raise ChannelNotFound("its voltage and current come at different rates")
    if own.station.nominal_hz != line.frequency_hz:
        raise ChannelNotFound(f"its station is set to {own.station.nominal_hz:g} Hz; check frequency_hz")
    current = _channels(own, terminal, terminal.current)
    assert current is not None
    return ChannelMap(
        _channels(other, terminal, terminal.voltage),
        current,
        _channels(own, terminal, terminal.parallel_current),
    )


def _channels(place: StationRef, terminal: Terminal, names: Sequence[str]) -> ChannelSet | None:
    if not names:
        return None
    offered = [channel.name for channel in place.buffer.channels[place.index_in_stream]]
    columns = []
    for name in names:
        matches = [i for i, each in enumerate(offered) if each == name] or [
            i for i, each in enumerate(offered) if normalise_name(each) == normalise_name(name)
        ]
        if len(matches) != 1:
            kind = "waveform" if place.buffer.sampled else "phasor"
            count = "more than one" if matches else "no"
            offer = on_offer(name, offered, _NAMES_SHOWN)
            raise ChannelNotFound(
                f'station "{place.station.name}" has {count} {kind} "{name}"; it offers {offer}'
            )
        columns.append(place.buffer.first_column(place.index_in_stream) + matches[0])
    if len(columns) == 1:
        return ChannelSet(place, tuple(columns * 3), _FROM_POSITIVE)
    return ChannelSet(place, tuple(columns), TO_PHASES if terminal.components == "sequence" else _IDENTITY)


def find_indicators(line: Line, buffers: Iterable[StreamBuffer]) -> dict[str, list[tuple[StreamBuffer, int]]]:
    """The streams and bit numbers of each of a feeder's indicators that is a digital channel."""
    wanted = {normalise_name(name): name for name in line.feeder.indicators} if line.feeder else {}
    bits_by_name: dict[str, list[tuple[StreamBuffer, int]]] = {}
    for buffer in buffers if wanted else ():
        bits = (normalise_name(name) for station in buffer.layout.stations for name in station.digitals)
        for name, bit in {wanted[name]: bit for bit, name in enumerate(bits) if name in wanted}.items():
            bits_by_name.setdefault(name, []).append((buffer, bit))
    return bits_by_name
