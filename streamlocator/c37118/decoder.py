"""Bytes in, events out: one decoder for TCP, UDP, captures and files.

Bad input is counted or reported as an event, and never raises. Each method that returns an iterator does
its work as it is iterated, so exhaust one before the next call.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamlocator.c37118 import kernels
from streamlocator.c37118.configuration import Configuration, Fragments, parse_configuration
from streamlocator.c37118.frames import Frame, Kind, ProtocolError, unpack_frame
from streamlocator.c37118.kernels import AWAITED, DECODE, END, LEAVE, OTHER, START, WATCH, scan
from streamlocator.c37118.plan import MAX_BLOCK_BYTES, Data, Plan
from streamlocator.measurements import Layout

MAX_STREAM_IDS = 64  # on one connection, or from one sender
_MIN_READ_BYTES = 1024
_UNCONFIGURED_HOLD_FRAMES = 8
_NO_PLAN = Plan(Configuration(Kind.CFG2, 1, 1, Layout(0, 1.0, ()), (), (), ()))


class ConfigurationWanted(NamedTuple):
    """Data frames have no configuration, do not fit it, or flag a change of it."""

    idcode: int
    frame_bytes: int


# A `Configuration` is given each time that one is received and in force; a `Frame` is a header or a command.
Event = Data | Configuration | ConfigurationWanted | Frame | ProtocolError


@dataclass
class Counts:
    """Totals that only rise. Several decoders may share them."""

    frames: int = 0  # data frames decoded
    configurations: int = 0
    crc_errors: int = 0
    garbage_bytes: int = 0  # bytes outside any good frame, those of frames with a bad CRC among them
    undecoded_frames: int = 0  # good frames that were refused, or that no configuration fits

    def add(self, other: "Counts") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)

    def losses(self) -> str:
        damage = f"{self.crc_errors} frames with a bad CRC, {self.garbage_bytes} bytes outside good frames"
        return f"{damage} and {self.undecoded_frames} frames that could not be decoded"


@dataclass
class _Stream:
    plan: Plan | None = None
    source: Frame | None = None  # what the plan was made from
    held: list[bytes] = field(default_factory=list)


class Decoder:
    """Decodes one ordered flow of bytes, keeping a configuration for each stream id in it.

    A new configuration may have the frame size of the old one. So when data frames flag a change, or stop
    fitting, up to a block of them is held back until the configuration has had time to come.
    """

    def __init__(self, counts: Counts | None = None) -> None:
        self.counts = Counts() if counts is None else counts
        self._streams: dict[int, _Stream] = {}
        self._fragments = Fragments()
        self._state_array = np.zeros(kernels.STATE_SLOTS, np.int64)
        self._state = self._state_array.data  # a memoryview is quicker to index
        self._buffer = np.empty(0, np.uint8)
        self._view = self._buffer.data
        self._select(_Stream())

    def space(self) -> memoryview:
        """Where to put the next bytes, about a block's worth at most. Then call `filled`."""
        state = self._state
        start, end = state[START], state[END]
        if start == end:
            state[START] = state[END] = end = 0
        wanted = max(self._read_bytes, end - start)  # a long frame must not take a read for each kilobyte
        if end + wanted > len(self._view):
            unread = self._buffer[start:end]
            end = len(unread)
            if end + wanted > len(self._view):
                self._buffer = np.empty(end + wanted, np.uint8)
                self._view = self._buffer.data
            self._buffer[:end] = unread
            state[START], state[END] = 0, end
        return self._view[end : end + wanted]

    def filled(self, count: int) -> Iterator[Event]:
        """Decode after `count` bytes were put in `space()`."""
        state = self._state
        state[END] += count
        if state[END] - state[START] < state[AWAITED]:
            return
        while True:
            plan = self._plan
            frames = scan(self._buffer, self._state_array, self._mode, *plan.arguments)
            if state[kernels.GARBAGE]:
                self.counts.garbage_bytes += state[kernels.GARBAGE]
                self.counts.crc_errors += state[kernels.BAD_CRC]
                state[kernels.GARBAGE] = state[kernels.BAD_CRC] = 0
            if frames:
                self.counts.frames += frames
                yield plan.data(frames)
            if state[OTHER]:
                yield from self._other_frame()
            elif frames < plan.frames or state[START] == state[END]:
                return

    def feed(self, data: bytes | memoryview) -> Iterator[Event]:
        """Decode bytes that are already in memory."""
        rest = memoryview(data)
        while rest:
            space = self.space()
            count = min(len(space), len(rest))
            space[:count] = rest[:count]
            rest = rest[count:]
            yield from self.filled(count)

    def flush(self) -> Iterator[Event]:
        """Give up what is pending, at the end of the bytes or a gap in them. Configurations are kept."""
        self._state[kernels.FINAL], self._state[AWAITED] = 1, 0
        yield from self.filled(0)
        self._state[kernels.FINAL] = 0
        for stream in self._streams.values():
            yield from self._release(stream)

    def adopt(self, configuration: Configuration) -> Iterator[Event]:
        """Use a configuration that came by another route. This may be called while handling an event."""
        stream = self._stream(configuration.layout.idcode)
        if stream is not None:
            yield from self._configure(stream, configuration, None)

    def configuration(self, idcode: int) -> Configuration | None:
        """The configuration in force for a stream id."""
        stream = self._streams.get(idcode)
        return stream.plan.configuration if stream and stream.plan else None

    def _select(self, stream: _Stream) -> None:
        """Point the kernel at `stream`."""
        self._current = stream
        self._plan = stream.plan or _NO_PLAN
        self._mode = LEAVE if stream.held or stream.plan is None else WATCH
        self._read_bytes = max(_MIN_READ_BYTES, self._plan.frames * self._plan.frame_bytes)

    def _stream(self, idcode: int) -> _Stream | None:
        if idcode not in self._streams and len(self._streams) >= MAX_STREAM_IDS:
            idle = next((key for key, each in self._streams.items() if each.plan is None), None)
            if idle is None:
                return None
            self.counts.undecoded_frames += len(self._streams.pop(idle).held)
        return self._streams.setdefault(idcode, _Stream())

    def _other_frame(self) -> Iterator[Event]:
        start, size = self._state[START], self._state[OTHER]
        raw = bytes(self._view[start : start + size])
        self._state[START] += size
        try:
            frame = unpack_frame(raw)
            if frame.kind in (Kind.HEADER, Kind.COMMAND):
                yield frame
            elif (stream := self._stream(frame.idcode)) is None:
                raise ProtocolError(f"one sender is over the limit of {MAX_STREAM_IDS} stream ids")
            elif frame.kind is not Kind.DATA:
                yield from self._configuration_frame(stream, frame)
            elif stream is not self._current and stream.plan is not None:
                self._select(stream)
                self._state[START] = start
            else:
                yield from self._hold(stream, frame.idcode, raw)
        except ProtocolError as problem:
            self.counts.undecoded_frames += 1
            yield problem

    def _configuration_frame(self, stream: _Stream, piece: Frame) -> Iterator[Event]:
        frame = self._fragments.add(piece) if piece.kind is Kind.CFG3 else piece
        if frame is None:
            return
        known = stream.plan if frame == stream.source else None
        configuration = known.configuration if known else parse_configuration(frame)
        self.counts.configurations += 1
        yield from self._configure(stream, configuration, frame)

    def _configure(self, stream: _Stream, new: Configuration, source: Frame | None) -> Iterator[Event]:
        plan = stream.plan
        if plan is None or (new is not plan.configuration and new.replaces(plan.configuration)):
            plan = stream.plan = Plan(new)
            stream.source = source
        self._select(stream)
        yield plan.configuration
        yield from self._release(stream)

    def _hold(self, stream: _Stream, idcode: int, frame: bytes) -> Iterator[Event]:
        stream.held.append(frame)
        self._select(self._current)
        if len(stream.held) == 1:
            yield ConfigurationWanted(idcode, len(frame))
        most = stream.plan.frames if stream.plan else _UNCONFIGURED_HOLD_FRAMES
        if len(stream.held) >= most or sum(map(len, stream.held)) >= MAX_BLOCK_BYTES:
            yield from self._release(stream)

    def _release(self, stream: _Stream) -> Iterator[Event]:
        plan, held, stream.held = stream.plan or _NO_PLAN, stream.held, []
        self._select(self._current)
        fitting = [frame for frame in held if stream.plan and len(frame) == plan.frame_bytes]
        self.counts.undecoded_frames += len(held) - len(fitting)
        buffer = np.frombuffer(bytearray().join(fitting), np.uint8)
        state = np.zeros(kernels.STATE_SLOTS, np.int64)
        state[END] = len(buffer)
        while fitting and (frames := scan(buffer, state, DECODE, *plan.arguments)):
            self.counts.frames += frames
            yield plan.data(frames)


def warm_up() -> None:
    """Compile the kernel or load it from the cache, so that the first read does not wait for that."""
    list(Decoder().flush())
