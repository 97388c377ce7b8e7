"""A sink that keeps everything, captures built packet by packet, and loopback helpers."""

import asyncio
import socket
import struct
import time
from collections import defaultdict
from contextlib import asynccontextmanager

from streamlocator.c37118.encoder import Encoder
from streamlocator.sources.files.playback import play
from streamlocator.sources.live.client import StreamClient
from streamlocator.sources.settings import StreamSettings
from testing.wire_frames import SOC, copied, joined, layout, noise

LAYOUT = layout(2)
BLOCK = noise(LAYOUT, 120)
(CONFIGURATION,) = Encoder(LAYOUT).announcement()
FRAMES = Encoder(LAYOUT).data(BLOCK)
MACS = bytes(range(2, 14))


class Kept:
    def __init__(self):
        self.layouts, self.blocks, self.arrivals = defaultdict(list), defaultdict(list), defaultdict(list)

    def describe(self, stream, shape):
        self.layouts[stream].append(shape)

    def push(self, stream, block, now):
        assert block.stat.shape[1] == len(self.layouts[stream][-1].stations)
        assert all(part.flags.c_contiguous for part in block)
        self.blocks[stream].append(copied(block))
        self.arrivals[stream] += [now] * len(block.time_s)

    def block(self, stream=None):
        (stream,) = self.blocks if stream is None else [stream]
        return joined(self.blocks[stream])

    def frames(self, stream="pdc"):
        return len(self.arrivals.get(stream, ()))


def played(*paths, streams=(), counts=None):
    kept = Kept()
    list(play(paths, kept, streams, counts))
    return kept


def tcp(sequence, payload, port=4712, to=40000, flags=0x18):
    return 6, struct.pack(">HHIIBBH4x", port, to, sequence % 2**32, 0, 0x50, flags, 65535) + payload


def udp(payload, port=4713, to=4712):
    return 17, struct.pack(">HHH2x", port, to, len(payload) + 8) + payload


def ipv4(protocol, content, host=1, identity=0, offset=0, more=False):
    fields = 0x45, 20 + len(content), identity, more << 13 | offset // 8, 64, protocol
    return struct.pack(">BxHHHBB2x", *fields) + bytes([192, 0, 2, host, 192, 0, 2, 200]) + content


def ipv6(protocol, content, identity=0, offset=0, more=False):
    if offset or more:
        protocol, content = 44, struct.pack(">BxHI", protocol, offset | more, identity) + content
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, f"2001:db8::{n}") for n in (1, 2))
    return struct.pack(">IHBB", 6 << 28, len(content), protocol, 64) + addresses + content


def ether_type(packet):
    return b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"


def ethernet(packet):
    return (MACS + ether_type(packet) + packet).ljust(60, b"\0")


LINKS = {
    "ethernet": (1, ethernet),
    "with a trailer": (1, lambda ip: ethernet(ip) + b"\1\2\3\4"),
    "vlan": (1, lambda ip: MACS + b"\x81\0\0\5" + ether_type(ip) + ip),
    "two vlans": (1, lambda ip: MACS + b"\x88\xa8\0\5\x81\0\0\6" + ether_type(ip) + ip),
    "cooked": (113, lambda ip: b"\0\0\0\1\0\6" + bytes(8) + ether_type(ip) + ip),
    "cooked 2": (276, lambda ip: ether_type(ip) + bytes(18) + ip),
    "loopback": (0, lambda ip: b"\2\0\0\0" + ip),
    "raw": (101, lambda ip: ip),
}


def connection(payloads, first=1000, host=1, **ports):
    """One Ethernet packet for each payload."""
    packets = []
    for payload in payloads:
        packets.append(ethernet(ipv4(*tcp(first, payload, **ports), host=host)))
        first += len(payload)
    return packets


def pcap(path, packets, link_type=1, order="<", ticks=10**6, start_s=SOC, step_s=1 / 60):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, 65535, link_type)]
    for number, packet in enumerate(packets):
        seconds, fraction = divmod(round(number * step_s * ticks), ticks)
        parts += [struct.pack(order + "4I", start_s + seconds, fraction, len(packet), len(packet)), packet]
    path.write_bytes(b"".join(parts))
    return path


def ng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def ng_section(order="<"):
    return ng_block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def ng_packet(interface, ticks, packet, order="<"):
    fields = struct.pack(order + "5I", interface, *divmod(ticks, 2**32), len(packet), len(packet))
    return ng_block(6, fields + packet, order)


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, meanwhile=lambda: None):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        meanwhile()
        await asyncio.sleep(0.01)


@asynccontextmanager
async def running(url, sink, name="pdc", idcode=7, timeout_s=30, **settings):
    """A running client's status."""
    client = StreamClient(StreamSettings(name, url, idcode, timeout_s, **settings), sink)
    task = asyncio.create_task(client.run())
    try:
        yield client.status
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.wait([task])
