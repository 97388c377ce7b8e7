"""The envelope that every frame has: sync word, size, stream id, time and CRC."""

import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

from streamlocator.errors import InputError

SYNC = 0xAA
HEADER = struct.Struct(">BBHHII")
MIN_FRAME_BYTES = HEADER.size + 2
MAX_FRAME_BYTES = 0xFFFF  # all that FRAMESIZE can say


class ProtocolError(InputError):
    """A frame has a good CRC, but what it says cannot be used."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


class Frame(NamedTuple):
    """A frame taken out of its envelope."""

    kind: Kind
    version: int
    idcode: int
    body: bytes


def checksum(data: bytes | bytearray | memoryview) -> bytes:
    """The CHK field that follows `data`."""
    return crc_hqx(data, 0xFFFF).to_bytes(2)


def pack_frame(kind: Kind, idcode: int, body: bytes, *, soc: int = 0, version: int = 1) -> bytes:
    """Put `body` in an envelope."""
    start = HEADER.pack(SYNC, kind << 4 | version, len(body) + MIN_FRAME_BYTES, idcode, soc, 0) + body
    return start + checksum(start)


def pack_command(command: Command, idcode: int, soc: int = 0) -> bytes:
    """A command frame, in the oldest version that has the command, so that every device takes it."""
    version = 2 if command is Command.SEND_CFG3 else 1
    return pack_frame(Kind.COMMAND, idcode, command.to_bytes(2), soc=soc, version=version)


def unpack_frame(frame: bytes) -> Frame:
    """Open a frame whose sync word, size and CRC are known to be good."""
    _, second, _, idcode, _, _ = HEADER.unpack_from(frame)
    version = second & 0x0F
    if version == 3:
        advice = "set the device to version 2 (2011) or 1 (2005)"
        raise ProtocolError(f"the stream is C37.118 version 3 (2024), which is not supported; {advice}")
    return Frame(Kind(second >> 4), version, idcode, frame[HEADER.size : -2])


def shift_frame(frame: bytes, seconds: int) -> bytes:
    """The same frame stamped a whole number of seconds later, which leaves every phasor angle valid."""
    soc = (int.from_bytes(frame[6:10]) + seconds) % 2**32
    start = b"".join((frame[:6], soc.to_bytes(4), frame[10:-2]))
    return start + checksum(start)
