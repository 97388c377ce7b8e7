"""Captures, raw frame files and recordings played into a sink, merged in order of arrival."""

import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from streamlocator.c37118.decoder import Counts
from streamlocator.c37118.frames import SYNC
from streamlocator.c37118.plan import BLOCK_SPAN_S
from streamlocator.errors import InputError
from streamlocator.formats import unread_format
from streamlocator.measurements import Layout
from streamlocator.sources.capture.packets import is_capture
from streamlocator.sources.files.arrivals import Arrival, Files
from streamlocator.sources.files.captures import Captures
from streamlocator.sources.files.naming import Names
from streamlocator.sources.files.raw import RawFile
from streamlocator.sources.records.catalogue import is_record
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import Sink

_STEP_S = 0.015  # of arrival time between reports of progress: about a frame
_SILENCE_S = 0.5


class Progress(NamedTuple):
    now: float  # all that arrived until this Unix time has been pushed
    fraction: float  # of the bytes, from 0 to 1


def play(
    paths: Sequence[Path], sink: Sink, streams: Sequence[StreamSettings] = (), counts: Counts | None = None
) -> Iterator[Progress]:
    """Push the files' frames into `sink` as the iterator is consumed, in bounded memory.

    No stream is pushed more than a quarter of a second of data between two reports of progress. A stream
    takes the name of the one in `streams` that it matches. `counts` is added to as each file ends.
    """
    sources = _open(paths, Names(streams), Counts() if counts is None else counts)
    total_bytes = max(1, sum(map(_size, paths)))
    layouts: dict[str, Layout] = {}
    pushed_s: dict[str, float] = {}  # since the last report
    first = last = 0.0  # the times of arrival of those pushes

    def progress(now: float) -> Progress:
        pushed_s.clear()
        return Progress(now, min(1.0, sum(source.position for source in sources) / total_bytes))

    for now, stream, layout, block in heapq.merge(*sources, key=itemgetter(0)):
        if 0 < last - now < _SILENCE_S:  # only a real step of the clock takes time backwards
            now = last
        span_s = 0.0 if block is None else len(block.time_s) / layout.rate_hz
        known = layouts.get(stream)
        changed = layout is not known and layout != known
        ahead = stream in pushed_s and (changed or pushed_s[stream] + span_s > BLOCK_SPAN_S)
        if pushed_s and (ahead or abs(now - first) > _STEP_S):
            yield progress(last)
            if now - last > _SILENCE_S:  # live, timers would have run meanwhile
                yield progress(now - BLOCK_SPAN_S)
        layouts[stream] = layout
        if changed:
            sink.describe(stream, layout)
        if block is not None:
            first, last = first if pushed_s else now, now
            pushed_s[stream] = pushed_s.get(stream, 0.0) + span_s
            sink.push(stream, block, now)
    if last or pushed_s:
        yield Progress(last, 1.0)


class _Recordings(Files):
    def __init__(self, paths: Sequence[Path], counts: Counts) -> None:
        self._paths = paths
        self._counts = counts

    def __iter__(self) -> Iterator[Arrival]:
        from streamlocator.sources.files.recording import read_recording  # pyarrow is slow to import

        for stream, layout, block, arrival_s in read_recording(*self._paths):
            self._counts.frames += len(arrival_s)
            most = max(1, int(layout.rate_hz * BLOCK_SPAN_S))
            for start in range(0, len(arrival_s), most):
                now = float(arrival_s[start : start + most][-1])
                yield Arrival(now, stream, layout, block.rows(start, start + most))


def _open(paths: Sequence[Path], names: Names, counts: Counts) -> list[Files]:
    captures, recordings = [], []
    sources: list[Files] = []
    for path in dict.fromkeys(paths):
        if (
            path.is_dir()
            and is_record(path)
            and any(each.suffix.lower() in (".cfg", ".cff", ".cev") for each in path.glob("*"))
        ):
            raise InputError(f"{path}: holds event records, not a recording; use `streamlocator locate`")
        start = b"PAR1" if path.is_dir() else _start(path)
        if start == b"PAR1":
            recordings.append(path)
        elif is_capture(start):
            captures.append(path)
        elif reason := _not_frames(path, start):
            raise InputError(f"{path}: {reason}")
        else:
            sources.append(RawFile(path, names, counts))
    if captures:
        sources.append(Captures(captures, names, counts, only_file=len(set(paths)) == 1))
    if recordings:
        sources.append(_Recordings(recordings, counts))
    return sources


def _not_frames(path: Path, start: bytes) -> str | None:
    """What a file is, if it is plainly meant for something else."""
    if start[0] == SYNC:
        return None
    if path.suffix.lower() == ".toml":
        return "is a configuration, which goes after -c"
    if is_record(path):
        return "is an event record or an export, not a capture; use `streamlocator locate`"
    return unread_format(path)


def _start(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: it is not a regular file; save the data to one first")
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from None
    if not start:
        raise InputError(f"{path}: the file is empty")
    return start


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
