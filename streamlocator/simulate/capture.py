"""Simulated streams written as a packet capture or as raw frames."""

import heapq
import ipaddress
import zlib
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.c37118.encoder import Encoder
from streamlocator.measurements import Block, Layout

# A stream's frames, and how long after its time stamp each one is sent.
Feed = tuple[Layout, Block, float | Floats]

_CLIENT = ipaddress.IPv4Address("127.0.0.1")
_FIRST_PMU = ipaddress.IPv4Address("127.0.0.11")
_PMU_PORT, _CLIENT_PORT = 4712, 40000
_SEGMENT_BYTES = 1460
_ENCODED_AT_ONCE = 256


def write_capture(
    path: Path, streams: Sequence[Feed], encoder: Callable[[Layout], Encoder] = Encoder
) -> None:
    """Write pcap if the name ends in `.pcap`, with a TCP connection for each stream, or else raw frames.

    Streams that share a file of raw frames need different id codes.
    """
    sent = [_sent(n, encoder(layout), block, delay_s) for n, (layout, block, delay_s) in enumerate(streams)]
    merged = heapq.merge(*sent, key=itemgetter(0))
    with path.open("wb") as file:
        if path.suffix.lower() == ".pcap":
            _write_pcap(file, merged, _first_address(streams))
        else:
            file.writelines(frame for _, _, frame in merged)


def sending_times(block: Block, delay_s: float | Floats) -> Floats:
    """When each frame is sent. None overtakes the one before it."""
    return np.maximum.accumulate(block.time_s + delay_s)


def _sent(
    number: int, encoder: Encoder, block: Block, delay_s: float | Floats
) -> Iterator[tuple[float, int, bytes]]:
    times = sending_times(block, delay_s).tolist()
    opened = times[0] if times else 0.0
    yield from ((opened, number, frame) for frame in encoder.announcement(int(opened)))
    for start in range(0, len(times), _ENCODED_AT_ONCE):
        frames = encoder.data(block.rows(start, start + _ENCODED_AT_ONCE))
        yield from ((times[start + n], number, frame) for n, frame in enumerate(frames))


def _first_address(streams: Sequence[Feed]) -> ipaddress.IPv4Address:
    """Other stations get other loopback addresses, so that their captures can be replayed together."""
    names = "\n".join(station.name for layout, _, _ in streams for station in layout.stations)
    return _FIRST_PMU + (zlib.crc32(names.encode()) % 0xFF00 << 8)


def _write_pcap(
    file: BinaryIO, frames: Iterator[tuple[float, int, bytes]], first: ipaddress.IPv4Address
) -> None:
    import dpkt

    writer = dpkt.pcap.Writer(file, snaplen=0xFFFF)
    sequences: dict[int, int] = {}
    for now, number, frame in frames:
        for start in range(0, len(frame), _SEGMENT_BYTES):
            payload, sequence = frame[start : start + _SEGMENT_BYTES], sequences.get(number, 1)
            sequences[number] = (sequence + len(payload)) % 2**32
            flags = dpkt.tcp.TH_ACK | dpkt.tcp.TH_PUSH
            tcp = dpkt.tcp.TCP(sport=_PMU_PORT, dport=_CLIENT_PORT, seq=sequence, flags=flags, data=payload)
            ip = dpkt.ip.IP(src=(first + number).packed, dst=_CLIENT.packed, p=6, data=tcp)
            writer.writepkt(dpkt.ethernet.Ethernet(data=ip), round(now, 6))
