"""Streams out of packet captures."""

import heapq
import ipaddress
import statistics
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from operator import itemgetter
from pathlib import Path

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import ConfigurationWanted, Counts, Event
from streamlocator.c37118.frames import HEADER, SYNC, Kind
from streamlocator.c37118.plan import Data
from streamlocator.sources.capture.flows import Flow, Flows, Origin
from streamlocator.sources.capture.packets import Packet, PacketFile
from streamlocator.sources.capture.segments import Dissector
from streamlocator.sources.files.arrivals import Arrival, FileLog, Files
from streamlocator.sources.files.naming import MAX_STREAMS, Names

_CLOCK_SAMPLE_PACKETS = 2000
_SAME_CLOCK_S = 2.0

_Known = dict[tuple[Origin, int], Configuration]


class Captures(Files):
    """Captures read as one, so that a connection may go on from one file to the next."""

    def __init__(self, paths: Sequence[Path], names: Names, counts: Counts, *, only_file: bool) -> None:
        self._paths = paths
        self._only_file = only_file  # then there is no other clock to agree with
        self._names = names
        self._total = counts
        self._log = FileLog(", ".join(map(str, paths)))
        # By host and id code, then by name: each stream's latest port and configuration.
        self._streams: dict[tuple[str, int], dict[str, tuple[int, Configuration]]] = {}
        self._borrowers: dict[str, Flow] = {}  # by stream: the flow whose configurations come by another

    def __iter__(self) -> Iterator[Arrival]:
        counts = Counts()
        flows = Flows(counts)
        files = [PacketFile(path) for path in self._paths]
        for number, (now, flow, event) in enumerate(flows.events(self._packets(files))):
            if number % 64 == 0:
                self.position = sum(file.position for file in files)
            if isinstance(event, Data):  # nearly all are, so they are spared a generator
                yield Arrival(now, flow.names[event.layout.idcode], *event)
            else:
                yield from self._other(now, flow, event)
        self._total.add(counts)
        self._log.conclude(counts, "it holds no C37.118 frames", flows.dissector.obstacle())

    def _other(self, now: float, flow: Flow, event: Event) -> Iterator[Arrival]:
        self._log.note(event)
        if isinstance(event, Data):
            yield Arrival(now, flow.names[event.layout.idcode], *event)
        elif isinstance(event, Configuration):
            name = self._name(flow, event)
            yield Arrival(now, name, event.layout, None)
            if self._borrowers.get(name, flow) is not flow:
                yield from self._lend(now, self._borrowers[name], event)
        elif isinstance(event, ConfigurationWanted) and event.idcode not in flow.names:
            configuration = self._configuration_elsewhere(flow.origin, event)
            if configuration:
                self._borrowers[self._name(flow, configuration)] = flow
                yield from self._lend(now, flow, configuration)

    def _lend(self, now: float, flow: Flow, configuration: Configuration) -> Iterator[Arrival]:
        for event in flow.decoder.adopt(configuration):
            yield from self._other(now, flow, event)

    def _name(self, flow: Flow, configuration: Configuration) -> str:
        """A new flow goes on with a stream of its host and id code that has the same port.

        So does one with the same stations, unless their two ports are seen to send at the same time.
        """
        origin, idcode = flow.origin, configuration.layout.idcode
        streams = self._streams.setdefault((origin.host, idcode), {})
        if idcode not in flow.names:
            stations = _station_names(configuration)
            same = [name for name, (port, _) in streams.items() if port == origin.port]
            same.sort(key=lambda name: _station_names(streams[name][1]) != stations)
            same = same or [
                name
                for name, (port, old) in streams.items()
                if _station_names(old) == stations and not self._send_together(origin, port, idcode)
            ]
            name = same[0] if same else self._names.of_flow(origin, idcode, lambda: self._survey)
            flow.names[idcode] = name
        streams[flow.names[idcode]] = origin.port, configuration
        return flow.names[idcode]

    def _configuration_elsewhere(self, origin: Origin, wanted: ConfigurationWanted) -> Configuration | None:
        """A configuration for frames whose flow has not given one.

        It may have come earlier or may come later, from the same port or, as for UDP data, from another.
        """
        sender = origin.host, wanted.idcode
        earlier = list(self._streams.get(sender, {}).values())
        if known := _fitting(earlier, wanted, origin.port):
            return known
        surveyed = self._survey.items()
        later = [(at.port, each) for (at, idcode), each in surveyed if (at.host, idcode) == sender]
        if known := _fitting(later, wanted, origin.port):
            return known
        # A port that sends data of its own meanwhile is another PMU's, however alike their frames are.
        earlier, later = (
            [(port, each) for port, each in group if not self._send_together(origin, port, wanted.idcode)]
            for group in (earlier, later)
        )
        return _fitting(earlier, wanted) or _fitting(later, wanted)

    def _send_together(self, origin: Origin, port: int, idcode: int) -> bool:
        """Whether data frames of one id code come from this origin's port and another in the same period."""
        one, other = (self._sending.get((origin.host, each, idcode)) for each in (origin.port, port))
        return bool(one and other and max(one[0], other[0]) < min(one[1], other[1]))

    @cached_property
    def _sending(self) -> dict[tuple[str, int, int], tuple[float, float]]:
        """When each host, port and id code sent its first and last data frame, decodable or not."""
        spans: dict[tuple[str, int, int], tuple[float, float]] = {}
        dissector = Dissector()
        for now, link_type, packet in self._packets([PacketFile(path, quiet=True) for path in self._paths]):
            segment = dissector.segment(now, link_type, packet)
            if segment and (heading := _data_heading(segment[3])):
                _, source, port, *_ = segment[0]
                sender = str(ipaddress.ip_address(source)), port, heading[0]
                if sender in spans or len(spans) < MAX_STREAMS:
                    spans[sender] = spans.get(sender, (now,))[0], now
        return spans

    @cached_property
    def _survey(self) -> _Known:
        """The first configuration of every flow. It takes a pass of its own, so memory stays bounded."""
        configurations: _Known = {}
        files = [PacketFile(path, quiet=True) for path in self._paths]
        for _, flow, event in Flows(Counts()).events(self._packets(files)):
            if isinstance(event, Configuration) and len(configurations) < MAX_STREAMS:
                configurations.setdefault((flow.origin, event.layout.idcode), event)
        return configurations

    def _packets(self, files: Sequence[PacketFile]) -> Iterable[Packet]:
        if self._only_file:
            return files[0]
        return heapq.merge(*map(_shifted, files, self._clock_errors_s), key=itemgetter(0))

    @cached_property
    def _clock_errors_s(self) -> list[float]:
        """How far off each file's capture clock was, so that the files of two machines can be merged."""
        errors: list[float] = []
        for path in self._paths:
            lag_s = _lag_s(path)
            if lag_s is None:
                lag_s = errors[-1] if errors else 0.0
            errors.append(next((each for each in (0.0, *errors) if abs(lag_s - each) < _SAME_CLOCK_S), lag_s))
        return errors


def _station_names(configuration: Configuration) -> list[str]:
    return [station.name for station in configuration.layout.stations]


def _fitting(
    known: Iterable[tuple[int, Configuration]], wanted: ConfigurationWanted, port: int | None = None
) -> Configuration | None:
    """The configuration of the wanted frame size, if only one layout has it."""
    size = wanted.frame_bytes
    choices = [each for at, each in known if each.data_frame_bytes == size and port in (None, at)]
    return choices[0] if len({each.layout for each in choices}) == 1 else None


def _shifted(file: PacketFile, error_s: float) -> Iterator[Packet]:
    return ((now - error_s, link_type, packet) for now, link_type, packet in file)


def _data_heading(payload: bytes) -> tuple[int, int] | None:
    """The id code and the second of the data frame that a packet starts with, if it does."""
    if len(payload) < HEADER.size:
        return None
    sync, second, _, idcode, soc, _ = HEADER.unpack_from(payload)
    return (idcode, soc) if sync == SYNC and second >> 4 == Kind.DATA else None


def _lag_s(path: Path) -> float | None:
    """The usual time from a data frame's stamp to its capture, near the start of a file."""
    dissector = Dissector()
    lags: list[float] = []
    for now, link_type, packet in islice(PacketFile(path, quiet=True), _CLOCK_SAMPLE_PACKETS):
        segment = dissector.segment(now, link_type, packet)
        if segment and (heading := _data_heading(segment[3])):
            lags.append(now - heading[1])
    if not lags:
        return None
    # Without the time base only whole seconds are known, but frames early in a second give the lag itself.
    usual = statistics.median_low(lags)
    return min(lag for lag in lags if lag > usual - 1)
