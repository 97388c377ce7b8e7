"""Fuzz the C37.118 decoder with atheris, with bounds checks in the kernel.

    python -m fuzz.c37118 -max_total_time=300

An input is a list of pieces. Most get a good size and CRC, or hardly any would reach the parsers.
"""

import struct

import numpy as np

from fuzz.harness import fuzz, instrumented

with instrumented():
    from streamlocator.c37118.decoder import Decoder, warm_up
    from streamlocator.c37118.frames import MAX_FRAME_BYTES, MIN_FRAME_BYTES, Kind, pack_frame
    from streamlocator.c37118.plan import Data

from testing.wire_frames import body, pmu2, pmu3

PIECE = struct.Struct(">BH")  # what to do, and the length of the content
RAW, FITTING, FLUSH = 6, 7, 8  # after the kinds of frame


def check(data: bytes) -> None:
    decoder, fed, at = Decoder(), 0, 0
    while at + PIECE.size <= len(data):
        choice, length = PIECE.unpack_from(data, at)
        content = data[at + PIECE.size :][: min(length, MAX_FRAME_BYTES - MIN_FRAME_BYTES)]
        at += PIECE.size + length
        action, idcode = choice & 0x0F, choice >> 7
        configuration = decoder.configuration(idcode)
        if action == FITTING and configuration:
            size = configuration.data_frame_bytes - MIN_FRAME_BYTES
            content = pack_frame(Kind.DATA, idcode, content[:size].ljust(size, b"\x80"))
        elif action < RAW:
            content = pack_frame(Kind(action), idcode, content)
        fed += len(content)
        for event in decoder.flush() if action == FLUSH else decoder.feed(content):
            if isinstance(event, Data):
                assert event.block.stat.shape[1] == len(event.layout.stations)
                assert not any(np.isinf(part).any() for part in event.block)
    list(decoder.flush())
    assert decoder.counts.garbage_bytes <= fed


def seeds() -> list[bytes]:
    def piece(action: int, content: bytes) -> bytes:
        return PIECE.pack(action, len(content)) + content

    reports = piece(FITTING, bytes(40)) + piece(RAW, b"\xaa\x01\x00\x20") + piece(FITTING, b"\x04" * 40)
    found = []
    for form in range(16):
        plain = body(pmu2(form, [5, 1 << 24], [1], words=form & 1), pmu2(15 - form, [9]))
        extended = body(pmu3(form, [(4, 2, 0.5)], [(1, 2)]))
        found += [
            piece(Kind.CFG2, plain) + reports,
            piece(Kind.CFG3, b"\0\0" + extended) + reports,
            piece(Kind.CFG3, b"\0\1" + extended[:30])
            + piece(Kind.CFG3, b"\xff\xff" + extended[30:])
            + reports,
        ]
    return found


if __name__ == "__main__":
    warm_up()
    fuzz(check, seeds())
