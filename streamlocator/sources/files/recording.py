"""Recordings made by `record`, read back in the order in which their frames arrived."""

import heapq
import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamlocator.archive.recording import Heading, read_frames, read_heading
from streamlocator.arrays import Floats
from streamlocator.errors import InputError
from streamlocator.measurements import Block, Layout

_STEP_S = 0.05  # of arrival time in one block, so that no stream gets far ahead of another

_log = logging.getLogger(__name__)
Piece = tuple[str, Layout, Block, Floats]


def read_recording(*paths: Path) -> Iterator[Piece]:
    """Stream name, layout, frames and their arrival times, from any number of files and folders.

    Streams are interleaved, in bounded memory. A stream's layout is the same object until it changes.
    In a folder, a damaged file is passed over with a warning; a file named by itself must be undamaged.
    """
    streams: dict[str, list[tuple[int, int, Path]]] = defaultdict(list)
    for path in paths:
        for file, heading in _headings(path):
            streams[heading.stream].append((heading.first_part, -heading.last_part, file))
    named = set(paths)
    pieces = (_stream([file for *_, file in sorted(files)], named) for files in streams.values())
    return iter(heapq.merge(*pieces, key=lambda piece: piece[3][0]))


def _headings(path: Path) -> Iterator[tuple[Path, Heading]]:
    if not path.is_dir():
        yield path, read_heading(path)
        return
    if not os.access(path, os.R_OK | os.X_OK):  # a search would pass over it in silence
        raise InputError(f"{path}: cannot be read: Permission denied")
    any_readable = False
    for file in sorted(path.rglob("*.parquet")):
        try:
            yield file, read_heading(file)
            any_readable = True
        except InputError as problem:
            _pass_over(file, problem)
    if not any_readable:
        raise InputError(f"{path}: no recording in this folder")


def _stream(files: list[Path], named: set[Path]) -> Iterator[Piece]:
    layout = None
    last_part = -1
    for file in files:
        already_read = last_part
        try:
            for heading, frames in read_frames(file):
                if heading.first_part <= already_read:
                    break
                last_part = heading.last_part
                if layout is None or layout != heading.layout:
                    layout = heading.layout
                steps = np.flatnonzero(np.diff(frames.arrival_s // _STEP_S)) + 1
                for start, stop in pairwise([0, *steps.tolist(), len(frames.arrival_s)]):
                    yield heading.stream, layout, *frames.rows(start, stop)
        except InputError as problem:
            if file in named:
                raise
            _pass_over(file, problem)


def _pass_over(file: Path, problem: InputError) -> None:
    if file.exists():  # or else a recorder that is still running has merged or pruned it
        _log.warning("%s; going on without it", problem)
