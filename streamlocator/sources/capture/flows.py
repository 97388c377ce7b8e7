"""Captured packets sorted into flows, each with its decoder."""

import ipaddress
import re
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamlocator.c37118.decoder import Counts, Decoder, Event
from streamlocator.sources.capture.packets import Packet
from streamlocator.sources.capture.reassembly import Reassembly
from streamlocator.sources.capture.segments import TCP, Dissector, FlowKey

MAX_FLOWS = 2048  # open at once; the one silent for longest makes room
MAX_UNPROVEN_FLOWS = 256  # that have not yet given a configuration or data
MAX_FLOWS_WITH_GAPS = 64
GAP_WAIT_S = 0.3  # long enough for a retransmission, and shorter than the pipeline waits for a slow end
_IDLE_S = 120.0
_SYNC_WORD = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52\x83\xa3\xb3]")


class Origin(NamedTuple):
    """Where a flow comes from, and the port that it goes to."""

    host: str
    port: int
    target_port: int


class Flow:
    """One direction of a TCP connection, or the datagrams between two ports."""

    def __init__(self, key: FlowKey) -> None:
        protocol, source, port, _, target_port = key
        self.origin = Origin(str(ipaddress.ip_address(source)), port, target_port)
        self.reassembly = Reassembly() if protocol == TCP else None
        self.counts = Counts()
        self.decoder = Decoder(self.counts)
        self.names: dict[int, str] = {}  # of its streams, by id code
        self.last_seen = 0.0

    def decode(self, pieces: Iterable[bytes | None]) -> Iterator[Event]:
        for piece in pieces:
            yield from self.decoder.flush() if piece is None else self.decoder.feed(piece)


class Flows:
    """Finds C37.118 on any port. Only flows that turn out to hold it add to `counts`."""

    def __init__(self, counts: Counts) -> None:
        self.dissector = Dissector()
        self._counts = counts
        self._flows: OrderedDict[FlowKey, Flow] = OrderedDict()
        self._newest: deque[FlowKey] = deque()
        self._gaps: dict[Flow, float] = {}  # since when each has waited, oldest first

    def events(self, packets: Iterable[Packet]) -> Iterator[tuple[float, Flow, Event]]:
        """Each event with its time of arrival and its flow."""
        now = 0.0
        for now, link_type, packet in packets:
            if self._gaps:
                yield from self._skip_old_gaps(now)
            segment = self.dissector.segment(now, link_type, packet)
            if segment is None:
                continue
            key, sequence, opens, payload = segment
            flow = self._flows.get(key)
            if flow is None:
                if not (opens or _SYNC_WORD.search(payload)):
                    continue
                yield from self._make_room(now)
                flow = self._flows[key] = Flow(key)
                self._newest.append(key)
            self._flows.move_to_end(key)
            silent_s, flow.last_seen = abs(now - flow.last_seen), now
            tcp = flow.reassembly
            pieces = tcp.add(sequence, opens, payload, silent_s if payload else 0.0) if tcp else (payload,)
            for event in flow.decode(pieces):
                yield now, flow, event
            if tcp and tcp.has_gap:
                self._gaps.setdefault(flow, now)
            elif self._gaps:
                self._gaps.pop(flow, None)
        while self._flows:
            yield from self._close(next(iter(self._flows)), now)

    def _skip_old_gaps(self, now: float) -> Iterator[tuple[float, Flow, Event]]:
        while self._gaps:
            flow, since = next(iter(self._gaps.items()))
            if abs(now - since) < GAP_WAIT_S and len(self._gaps) <= MAX_FLOWS_WITH_GAPS:
                return
            yield from ((now, flow, event) for event in self._skip_gaps(flow))

    def _skip_gaps(self, flow: Flow) -> Iterator[Event]:
        self._gaps.pop(flow, None)
        return flow.decode(flow.reassembly.skip_gaps() if flow.reassembly else ())

    def _make_room(self, now: float) -> Iterator[tuple[float, Flow, Event]]:
        flows = self._flows
        while flows and (len(flows) >= MAX_FLOWS or now - next(iter(flows.values())).last_seen > _IDLE_S):
            yield from self._close(next(iter(flows)), now)
        if len(self._newest) >= MAX_UNPROVEN_FLOWS:
            key = self._newest.popleft()
            if key in flows and not (flows[key].counts.configurations or flows[key].counts.frames):
                yield from self._close(key, now)

    def _close(self, key: FlowKey, now: float) -> Iterator[tuple[float, Flow, Event]]:
        flow = self._flows.pop(key)
        yield from ((now, flow, event) for event in self._skip_gaps(flow))
        yield from ((now, flow, event) for event in flow.decoder.flush())
        if flow.names or flow.counts.undecoded_frames:
            self._counts.add(flow.counts)
