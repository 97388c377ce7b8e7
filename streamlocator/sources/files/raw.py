"""A stream out of a file of raw frames, as `nc` would save it."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import ConfigurationWanted, Counts, Decoder, Event
from streamlocator.c37118.frames import MAX_FRAME_BYTES
from streamlocator.c37118.plan import Data
from streamlocator.sources.files.arrivals import Arrival, FileLog, Files
from streamlocator.sources.files.naming import Names

MAX_LEADING_GARBAGE_BYTES = 1 << 20
_JUMP_S = 2.0


class RawFile(Files):
    """Such a file has no times of arrival, so each frame is taken to arrive at the time stamped on it."""

    def __init__(self, path: Path, names: Names, counts: Counts) -> None:
        self._path = path
        self._names = names
        self._total = counts
        self._log = FileLog(str(path))
        self._decoder = Decoder()
        self._streams: dict[int, str] = {}
        self._now = -math.inf

    def __iter__(self) -> Iterator[Arrival]:
        for event, position in self._events(self._decoder):
            self.position = position
            yield from self._arrivals(event)
        self._total.add(self._decoder.counts)
        nothing = "it is not a pcap, pcapng or Parquet file, and holds no C37.118 frames"
        self._log.conclude(self._decoder.counts, nothing)

    def _events(self, decoder: Decoder, start: int = 0) -> Iterator[tuple[Event, int]]:
        position = start
        with self._path.open("rb") as file:
            file.seek(start)
            while count := file.readinto(decoder.space()):
                position += count
                yield from ((event, position) for event in decoder.filled(count))
                lost = decoder.counts.garbage_bytes
                if lost > MAX_LEADING_GARBAGE_BYTES and lost > position - start - MAX_FRAME_BYTES:
                    break
        yield from ((event, position) for event in decoder.flush())

    def _arrivals(self, event: Event) -> Iterator[Arrival]:
        if isinstance(event, Data):
            for data in _split_at_jumps(event):
                yield Arrival(self._arrival_s(data), self._streams[data.layout.idcode], *data)
            return
        self._log.note(event)
        if isinstance(event, Configuration):
            idcode = event.layout.idcode
            if idcode not in self._streams:
                self._streams[idcode] = self._names.of_file(self._path.stem, idcode)
            yield Arrival(self._now, self._streams[idcode], event.layout, None)
        elif isinstance(event, ConfigurationWanted) and event.idcode not in self._streams:
            later = self._first_configurations.get(event.idcode)
            for result in self._decoder.adopt(later) if later else ():
                yield from self._arrivals(result)

    def _arrival_s(self, data: Data) -> float:
        """Follow the stamps, but not into a clock error, which would put this file out of step with others.

        A jump ahead is a real gap unless the file ends at an earlier time than it leads to.
        """
        stamp, span_s = float(data.block.time_s[-1]), len(data.block.time_s) / data.layout.rate_hz
        step_s = stamp - self._now
        jumped = step_s < -_JUMP_S or (step_s > span_s + _JUMP_S and stamp > self._end_s)
        if math.isfinite(step_s) and jumped:
            stamp = self._now + span_s
        self._now = max(self._now, stamp)
        return self._now

    @cached_property
    def _first_configurations(self) -> dict[int, Configuration]:
        configurations: dict[int, Configuration] = {}
        for event, _ in self._events(Decoder()):
            if isinstance(event, Configuration):
                configurations.setdefault(event.layout.idcode, event)
        return configurations

    @cached_property
    def _end_s(self) -> float:
        decoder, end_s = Decoder(), math.inf
        for idcode in self._streams:
            if configuration := self._decoder.configuration(idcode):
                list(decoder.adopt(configuration))
        for event, _ in self._events(decoder, max(0, self._path.stat().st_size - 2 * MAX_FRAME_BYTES)):
            if isinstance(event, Data):
                end_s = float(event.block.time_s[-1])
        return end_s


def _split_at_jumps(data: Data) -> list[Data]:
    """The frames before a gap must not be taken to arrive with those after it."""
    time_s = data.block.time_s
    if abs(time_s[-1] - time_s[0]) < _JUMP_S:
        return [data]
    jumps = np.flatnonzero(np.abs(np.diff(time_s)) >= _JUMP_S) + 1
    spans = pairwise([0, *jumps.tolist(), len(time_s)])
    return [Data(data.layout, data.block.rows(start, stop)) for start, stop in spans]
