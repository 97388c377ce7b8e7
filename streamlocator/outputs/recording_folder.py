"""The files of a recording: short parts for safety, merged into longer files, and pruned.

A Parquet file cannot be read until it is closed, so frames are first written as whole files of a few seconds.
After a crash those are simply part of the recording, and nothing has to be recovered.
"""

import fcntl
import logging
import math
import os
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamlocator.archive.names import file_name
from streamlocator.archive.recording import Frames, Heading, joined, read_heading, write_frames
from streamlocator.errors import InputError
from streamlocator.measurements import Layout

_FILE_BYTES = 64e6  # of frames before compression
_MEMORY_BYTES = 256e6  # for the unfinished files of all streams
_FILES_WITHIN_BOUNDS = 4  # at least, for each stream, so that pruning one file never empties a recording
_NAME = "%Y%m%dT%H%M%S.%fZ.parquet"
_PATTERN = "????????T??????.??????Z.parquet"
_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)

_log = logging.getLogger(__name__)


@dataclass
class _Run:
    """The parts of a stream's unfinished file, by number: the microsecond at which each began to arrive."""

    layout: Layout
    parts: dict[int, Frames] = field(default_factory=dict)
    unsaved_frames: int = 0
    nbytes: int = 0


class RecordingFolder:
    """One recorder's folder, with a subfolder for each stream. Calls block, and outlive a failing disk."""

    def __init__(
        self, path: Path, *, file_s: float, max_age_days: float = math.inf, max_size_mb: float = math.inf
    ) -> None:
        self.saved_frames = 0
        self.lost_frames = 0
        self._path = path
        self._max_age_s = max_age_days * 86400
        self._max_bytes = max_size_mb * 1e6
        self._file_s = min(file_s, self._max_age_s / _FILES_WITHIN_BOUNDS)
        self._failing = False
        self._runs: dict[str, _Run] = {}
        self._last_part: dict[Path, int] = {}  # by subfolder
        self._files: dict[Path, tuple[float, int]] = {}  # time of writing and size, oldest first
        self._lock = _lock(path)
        self._take_stock()

    def add(self, stream: str, layout: Layout, frames: Frames) -> None:
        """Write frames as one part."""
        if stream in self._runs and self._runs[stream].layout != layout:
            self._finish(stream)
        run = self._runs.setdefault(stream, _Run(layout))
        folder = self._path / file_name(stream)
        part = max(round(frames.arrival_s[0] * 1e6), self._last_part.get(folder, -1) + 1)  # clocks step back
        self._last_part[folder] = part
        run.parts[part] = frames
        run.nbytes += frames.nbytes
        if self._write(Heading(stream, layout, part, part), frames):
            self.saved_frames += len(frames.arrival_s)
        else:
            run.unsaved_frames += len(frames.arrival_s)
        share = min(_MEMORY_BYTES, self._max_bytes / _FILES_WITHIN_BOUNDS) / len(self._runs)
        if run.nbytes >= min(_FILE_BYTES, share):
            self._finish(stream)

    def tidy(self, now: float) -> None:
        """Finish the files that are long enough, and delete the oldest until the folder is within bounds."""
        for stream, run in list(self._runs.items()):
            if abs(now - next(iter(run.parts.values())).arrival_s[0]) >= self._file_s:
                self._finish(stream)
        excess = sum(size for _, size in self._files.values()) - self._max_bytes
        for path, (written_s, size) in list(self._files.items()):
            if excess <= 0 and written_s >= now - self._max_age_s:
                break
            self._delete(path)
            excess -= size

    def close(self, now: float) -> None:
        for stream in list(self._runs):
            self._finish(stream)
        self.tidy(now)
        os.close(self._lock)

    def _finish(self, stream: str) -> None:
        """Write a run as one file in place of its first part, and only then delete the other parts."""
        run = self._runs.pop(stream)
        first, *others = run.parts
        if not others and not run.unsaved_frames:
            return
        if self._write(Heading(stream, run.layout, first, max(run.parts)), joined(list(run.parts.values()))):
            self.saved_frames += run.unsaved_frames
            for part in others:
                self._delete(self._file(stream, part))
        else:
            self.lost_frames += run.unsaved_frames

    def _write(self, heading: Heading, frames: Frames) -> bool:
        path = self._file(heading.stream, heading.first_part)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_frames(path, heading, frames)
            self._note(path)
        except OSError as problem:
            if not self._failing:
                _log.warning("cannot write to %s (%s); frames may be lost meanwhile", path.parent, problem)
            self._failing = True
            return False
        if self._failing:
            _log.warning("writing to %s again", self._path)
        self._failing = False
        return True

    def _note(self, path: Path) -> None:
        status = path.stat()
        self._files.pop(path, None)
        self._files[path] = (status.st_mtime, status.st_size)

    def _delete(self, path: Path) -> None:
        with suppress(OSError):  # it stays on the list, for the next try
            path.unlink(missing_ok=True)
            self._files.pop(path, None)

    def _file(self, stream: str, part: int) -> Path:
        return self._path / file_name(stream) / (_EPOCH + part * _MICROSECOND).strftime(_NAME)

    def _take_stock(self) -> None:
        """List what earlier runs wrote, and remove what a crash left half written or already merged."""
        for path in self._path.glob(f"*/.{_PATTERN}.partial"):
            self._delete(path)
        found = []
        for path in self._path.glob(f"*/{_PATTERN}"):
            with suppress(ValueError):
                part = (datetime.strptime(path.name, _NAME).replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
                found.append((path.stat().st_mtime, part, path))
        newest = {}
        for _, part, path in sorted(found):
            self._note(path)
            self._last_part[path.parent] = max(part, self._last_part.get(path.parent, -1))
            newest[path.parent] = path
        for path in newest.values():  # a merge that was cut short is the last thing that was written
            with suppress(InputError):
                heading = read_heading(path)
                self._last_part[path.parent] = max(heading.last_part, self._last_part[path.parent])
                for _, part, other in found:
                    if other.parent == path.parent and heading.first_part < part <= heading.last_part:
                        self._delete(other)


def _lock(folder: Path) -> int:
    """Keep other recorders out, for as long as the descriptor is open."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / ".lock", os.O_WRONLY | os.O_CREAT, 0o644)
    except FileExistsError:
        raise InputError(f"{folder}: cannot record here: it is a file, not a folder") from None
    except OSError as problem:
        raise InputError(f"{folder}: cannot record here: {problem.strerror}") from problem
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder}: another recorder is using this folder") from None
    return descriptor
