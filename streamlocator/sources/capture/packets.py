"""Packets out of pcap and pcapng files, plain or gzipped.

dpkt's readers allocate whatever a length field asks for, and read every pcapng packet with the link type and
clock of the first interface. So the records are walked here, and dpkt dissects what they hold.
"""

import gzip
import logging
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from streamlocator.errors import InputError

MAX_PACKET_BYTES = 1 << 20  # four times the snap length of tcpdump and Wireshark
MAX_INTERFACES = 1024

_GZIP = b"\x1f\x8b"
_SECTION = b"\x0a\x0d\x0d\x0a"
_PCAP = {  # byte order, and seconds a tick
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE_BLOCK, _OLD_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK, _PACKET_BLOCK = 1, 2, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14

log = logging.getLogger(__name__)
Packet = tuple[float, int, bytes]  # Unix time, link type and content
_Read = Callable[[int], bytes]


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int = 1_000_000
    offset_s: int = 0


def is_capture(start: bytes) -> bool:
    """Whether a file that starts with these bytes is for `PacketFile`."""
    return start[:4] in _PCAP or start.startswith((_SECTION, _GZIP))


class PacketFile:
    """The packets of one file. One that is cut short or damaged gives what comes before, with a warning."""

    def __init__(self, path: Path, *, quiet: bool = False) -> None:
        self.path = path
        self.position = 0  # roughly, in bytes of the file as stored
        self._quiet = quiet

    def __iter__(self) -> Iterator[Packet]:
        count = 0
        with self.path.open("rb", buffering=1 << 16) as stored:
            zipped = stored.read(2) == _GZIP
            stored.seek(0)
            read = gzip.GzipFile(fileobj=stored).read if zipped else stored.read
            try:
                for count, packet in enumerate(_packets(read), start=1):
                    if count % 64 == 0:
                        self.position = stored.tell()
                    yield packet
                return
            except EOFError:
                cause = "the file is cut short"
            except (struct.error, zlib.error, gzip.BadGzipFile):
                cause = "the file is damaged"
            except ValueError as problem:
                cause = str(problem)
        if count == 0:
            raise InputError(f"{self.path}: before the first packet: {cause}")
        if not self._quiet:
            log.warning("%s: after packet %d: %s; using what came before", self.path, count, cause)


def _packets(read: _Read) -> Iterator[Packet]:
    magic = read(4)
    if magic == _SECTION:
        return _pcapng(read)
    if magic in _PCAP:
        return _pcap(read, *_PCAP[magic])
    raise ValueError("it is neither pcap nor pcapng")


def _exactly(read: _Read, count: int) -> bytes:
    if not 0 <= count <= MAX_PACKET_BYTES:
        raise ValueError(f"a record claims {count} bytes, and the limit is {MAX_PACKET_BYTES}")
    data = read(count)
    if len(data) < count:
        raise EOFError
    return data


def _pcap(read: _Read, order: str, tick_s: float) -> Iterator[Packet]:
    link_type = struct.unpack(order + "16xI", _exactly(read, 20))[0] & 0xFFFF
    record = struct.Struct(order + "III4x")
    while header := read(record.size):
        if len(header) < record.size:
            raise EOFError
        seconds, ticks, length = record.unpack(header)
        yield seconds + ticks * tick_s, link_type, _exactly(read, length)


def _pcapng(read: _Read) -> Iterator[Packet]:
    interfaces: list[_Interface] = []
    order, now, tag = "<", 0.0, _SECTION
    while tag:
        head = _exactly(read, 8)
        if tag == _SECTION:
            if head[4:] not in _BYTE_ORDERS:
                raise ValueError("a pcapng section has no byte-order mark")
            order, interfaces = _BYTE_ORDERS[head[4:]], []
        kind, length = struct.unpack(order + "II", tag + head[:4])
        body = (head[4:] + _exactly(read, length - 12))[:-4]
        if kind == _INTERFACE_BLOCK:
            if len(interfaces) == MAX_INTERFACES:
                raise ValueError(f"it is over the limit of {MAX_INTERFACES} interfaces")
            interfaces.append(_interface(body, order))
        elif kind in (_PACKET_BLOCK, _OLD_PACKET_BLOCK):
            fields = "IIII" if kind == _PACKET_BLOCK else "H2xIII"
            index, high, low, captured = struct.unpack_from(order + fields, body)
            if index >= len(interfaces):
                raise ValueError(f"a packet names interface {index}, which is not described")
            link_type, ticks_per_s, offset_s = interfaces[index]
            now = offset_s + (high << 32 | low) / ticks_per_s
            if not 0 <= now < 2**32:  # the range of a frame's own stamp
                raise ValueError(f"a packet's time, {now:g} s after 1970, is impossible")
            yield now, link_type, body[20 : 20 + captured]
        elif kind == _SIMPLE_PACKET_BLOCK and interfaces:  # it has no time of its own
            yield now, interfaces[0].link_type, body[4:]
        tag = read(4)


def _interface(body: bytes, order: str) -> _Interface:
    interface = _Interface(struct.unpack_from(order + "H", body)[0])
    at = 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(order + "HH", body, at)
        if code == _RESOLUTION_OPTION:
            (power,) = struct.unpack_from("B", body, at + 4)
            interface = interface._replace(ticks_per_s=(2 if power & 0x80 else 10) ** (power & 0x7F))
        elif code == _OFFSET_OPTION:
            interface = interface._replace(offset_s=struct.unpack_from(order + "q", body, at + 4)[0])
        at += 4 + (length + 3) // 4 * 4
    return interface
