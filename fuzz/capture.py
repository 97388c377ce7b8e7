"""Fuzz the readers of pcap, pcapng and raw frame files with atheris, with bounds checks in the kernel.

python -m fuzz.capture -max_total_time=300
"""

import gzip
import logging
import struct
import tempfile
from contextlib import suppress
from pathlib import Path

from fuzz.harness import fuzz, instrumented

with instrumented():
    import dpkt  # noqa: F401  (playback imports it late, and it is to be instrumented too)

    from streamlocator.c37118.decoder import warm_up
    from streamlocator.errors import InputError
    from streamlocator.inspection.survey import Survey
    from streamlocator.sources.files.playback import play

from testing import captures as support
from testing.wire_frames import cfg2, data, pmu2

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name, "input")
OTHER = Path(FOLDER.name, "other")
FRAMES = [cfg2(pmu2(3, [0])), *(data("Hff4x", 0, 1, 2, soc=1_780_000_000 + 3 * n) for n in range(3))]


def check(content: bytes) -> None:
    PATH.write_bytes(content)
    survey = Survey()
    with suppress(InputError):
        for progress in play([PATH, OTHER][: 1 + len(content) % 2], survey):
            assert 0 <= progress.fraction <= 1
    for summary in survey.summaries():
        summary.as_dict()


def seeds() -> list[bytes]:
    found = [b"".join(FRAMES), b"".join(FRAMES[::-1])]
    whole = support.udp(FRAMES[0])[1]
    for network in (support.ipv4, support.ipv6):
        packets = [
            network(17, whole[:32], identity=1, more=True),
            network(17, whole[32:], identity=1, offset=32),
        ]
        packets += [network(*support.tcp(30 * n, FRAMES[1 + n])) for n in (0, 2, 1)]
        for link_type, wrap in support.LINKS.values():
            found.append(support.pcap(PATH, map(wrap, packets), link_type).read_bytes())
    interface = support.ng_block(1, struct.pack("<H6xHHB3xHHq", 1, 9, 1, 9, 14, 8, 5))
    blocks = [support.ng_packet(0, n, packet) for n, packet in enumerate(support.connection(FRAMES))]
    found.append(b"".join([support.ng_section(), interface, *blocks]))
    return [*found, gzip.compress(found[-1])]


if __name__ == "__main__":
    logging.disable()
    warm_up()
    support.pcap(OTHER, support.connection(FRAMES, host=2))
    fuzz(check, seeds())
