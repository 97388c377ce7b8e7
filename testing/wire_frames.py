"""Frames built field by field with `struct`, apart from the encoder, and ways to read the results."""

import binascii
import resource
import struct
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamlocator.c37118.decoder import Decoder
from streamlocator.c37118.plan import Data, empty_block
from streamlocator.measurements import Block, Channel, Layout, Station

SOC = 1_780_000_000


def frame(second_byte, body, idcode=7, soc=SOC, fracsec=0):
    start = struct.pack(">BBHHII", 0xAA, second_byte, len(body) + 16, idcode, soc, fracsec) + body
    return start + struct.pack(">H", binascii.crc_hqx(start, 0xFFFF))


def data(fields, *values, **envelope):
    return frame(0x01, struct.pack(">" + fields, *values), **envelope)


def pmu2(form, phunits=(), anunits=(), words=0, name=b"ALDER", fnom=0, changes=0):
    """A station of a CFG-1 or CFG-2."""
    units = [*phunits, *anunits]
    names = b"".join(b"%-16d" % n for n in range(len(units) + 16 * words))
    counts = struct.pack(">5H", 1, form, len(phunits), len(anunits), words)
    tail = struct.pack(f">{len(units)}I{4 * words}xHH", *units, fnom, changes)
    return name.ljust(16) + counts + names + tail


def pmu3(form, phscales=(), anscales=(), name="ALDER", letter=b"P", changes=0):
    """A station of a CFG-3. A phasor's scale is its type, factor and offset."""
    names = b"".join(b"\x01%d" % n for n in range(len(phscales) + len(anscales)))
    counts = struct.pack(">H16x4H", 1, form, len(phscales), len(anscales), 0)
    scales = b"".join(struct.pack(">2xBxff", *each) for each in phscales)
    scales += b"".join(struct.pack(">ff", *each) for each in anscales)
    tail = struct.pack(">12xc8xHH", letter, 0, changes)
    return bytes([len(name.encode())]) + name.encode() + counts + names + scales + tail


def body(*stations, time_base=1_000_000, rate=60):
    return struct.pack(">IH", time_base, len(stations)) + b"".join(stations) + struct.pack(">h", rate)


def cfg2(*stations, idcode=7, **settings):
    return frame(0x31, body(*stations, **settings), idcode)


def cfg3(*stations):
    return frame(0x52, b"\0\0" + body(*stations))


def layout(stations=1, idcode=7, rate_hz=60.0, prefix="S"):
    phasors = tuple(Channel(quantity + phase, unit) for quantity, unit in ("VV", "IA") for phase in "ABC")
    bits = tuple(f"bit {n}" for n in range(16))
    each = (Station(f"{prefix}{n}", n, 60.0, phasors, (Channel("X"),), bits) for n in range(stations))
    return Layout(idcode, rate_hz, tuple(each))


def noise(shape, frames, start=0, seed=0):
    """A block of random values in the shape of a layout, from report number `start`."""
    random, block = np.random.default_rng(seed), empty_block(shape, frames)
    block.time_s[:] = SOC + (start + np.arange(frames)) / shape.rate_hz
    block.phasors[:] = random.uniform(-2e4, 2e4, (*block.phasors.shape, 2)) @ [1, 1j]
    block.frequency_hz[:] = random.uniform(59, 61, block.stat.shape)
    block.rocof_hz_per_s[:] = random.uniform(-5, 5, block.stat.shape)
    block.analogs[:] = random.normal(size=block.analogs.shape)
    block.digitals[:] = random.integers(0, 1 << 16, block.digitals.shape)
    block.stat[:] = random.integers(0, 1 << 16, block.stat.shape) & ~0x0400
    block.time_quality[:] = random.integers(0, 128, frames)
    return block


def copied(block):
    return Block._make(part.copy() for part in block)


def joined(blocks):
    return Block._make(map(np.concatenate, zip(*blocks, strict=True)))


def assert_same(block, expected, rows=slice(None)):
    np.testing.assert_allclose(block.time_s - SOC, expected.time_s[rows] - SOC, atol=1e-6, rtol=0)
    for part, wanted in zip(block[1:], expected[1:], strict=True):
        np.testing.assert_array_equal(part, wanted[rows])


class Reading:
    """All that a decoder makes of some chunks of bytes."""

    def __init__(self, *chunks, flush=True):
        self.decoder = Decoder()
        self.counts = self.decoder.counts
        self.blocks, self.events = [], []
        for chunk in chunks:
            self.take(self.decoder.feed(chunk))
        if flush:
            self.take(self.decoder.flush())

    def take(self, events):
        for event in events:
            if isinstance(event, Data):
                self.blocks.append(copied(event.block))
            else:
                self.events.append(event)

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def block(self):
        return joined(self.blocks)


@contextmanager
def memory_cap(megabytes=100):
    """Let the process grow by no more than this. The kernel is loaded first."""
    Reading()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
