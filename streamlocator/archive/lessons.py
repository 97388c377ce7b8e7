"""The file of a line's lessons: states of the healthy line, and the settings under which they were seen."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamlocator.archive.documents import reading_document, write_document
from streamlocator.measurements import Lesson

_FORMAT = "line lessons"
_VERSION = 1
_MOST_BYTES = 1 << 20  # a line's ten lessons take about ten thousand


class StoredLessons(NamedTuple):
    line: str
    settings: dict[str, Any]
    lessons: tuple[Lesson, ...]


def write_lessons(path: Path, stored: StoredLessons) -> None:
    lessons = [
        {
            "time_s": lesson.time_s,
            "kind": "outside fault" if lesson.outside_fault else "load",
            "real": lesson.channels.real.tolist(),
            "imaginary": lesson.channels.imag.tolist(),
            "sigma": lesson.noise.tolist(),
        }
        for lesson in stored.lessons
    ]
    write_document(path, _FORMAT, _VERSION, line=stored.line, settings=stored.settings, lessons=lessons)


def read_lessons(path: Path) -> StoredLessons | None:
    """None if there is no file. An `InputError` names the file and what is wrong with it."""
    with reading_document(path, _FORMAT, _VERSION, _MOST_BYTES) as document:
        if document is None:
            return None
        channels = 6 * len(document["settings"]["terminals"])
        lessons = tuple(_lesson(entry, channels) for entry in document["lessons"])
        return StoredLessons(document["line"], document["settings"], lessons)


def _lesson(entry: dict[str, Any], channels: int) -> Lesson:
    rows = np.array([entry[key] for key in ("real", "imaginary", "sigma")], dtype=np.float64)
    if rows.shape != (3, channels) or not np.isfinite(rows).all() or rows[2].min() <= 0:
        raise ValueError(f"a lesson needs {channels} finite values, each with a positive sigma")
    outside_fault = {"load": False, "outside fault": True}[entry["kind"]]
    return Lesson(float(entry["time_s"]), outside_fault, rows[0] + 1j * rows[1], rows[2].copy())
