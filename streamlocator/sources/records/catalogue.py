"""The event files at a path, whatever their format: COMTRADE, SEL reports and historians' exports."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from streamlocator.comtrade import RECORD_SUFFIXES, Record, RecordFile, list_records
from streamlocator.comtrade.record import Contents
from streamlocator.errors import InputError
from streamlocator.formats import EVENT_SUFFIXES, first_bytes, unread_format
from streamlocator.sources.capture.packets import is_capture
from streamlocator.sources.records import cev, historian
from streamlocator.sources.records.phasor_comtrade import has_phasor_channels, phasor_frames
from streamlocator.sources.records.phasor_frames import Frames, on_reporting_instants

_EXPORT_SUFFIXES = (".csv", ".tsv")
_OTHER_SUFFIXES = (".cev", *_EXPORT_SUFFIXES)
_FRAME_START = b"\xaa"


class Entry(NamedTuple):
    """One station's record. The samples of a waveform in COMTRADE are read only when they are wanted."""

    contents: Contents
    read: Callable[[], Record]

    @classmethod
    def of(cls, record: Record) -> "Entry":
        return cls(record.contents, lambda: record)

    @classmethod
    def of_frames(cls, frames: Frames) -> "Entry":
        """One station's trouble is raised only if it is wanted, and so never stops an export's others."""
        return cls(frames.record.contents, lambda: on_reporting_instants(frames))


def is_record(path: Path) -> bool:
    """Whether a path is for `locate`. A .dat may be raw frames, and a folder may be a recording."""
    if path.is_dir():
        return next(path.rglob("*.parquet"), None) is None
    if path.suffix.lower() == ".dat":
        with_header = any(path.with_suffix(suffix).exists() for suffix in (".cfg", ".CFG"))
        return with_header or not is_stream(path)
    return path.suffix.lower() in (*RECORD_SUFFIXES, *_OTHER_SUFFIXES) or cev.is_report(first_bytes(path))


def list_files(path: Path, stations: Collection[str], problems: list[str]) -> Iterator[list[Entry]]:
    """Each file's records, one for each station in it. Known `stations` help to split headings."""
    if not is_record(path) and is_stream(path):
        problems.append(
            f"{path}: is a capture of PMU streams, not an event record; use `streamlocator replay`"
        )
        return
    named = (
        (path.suffix.lower(),) if cev.is_report(first_bytes(path)) or path.suffix.lower() == ".txt" else ()
    )
    files = list_records(path, (*_OTHER_SUFFIXES, *EVENT_SUFFIXES, *named))
    passed_over = []
    for file in files:
        try:
            yield _entries(file, stations)
        except historian.NotAnExportError as problem:  # such as a list of towers in the same folder
            passed_over.append(str(problem))
        except InputError as problem:
            problems.append(str(problem))
    if len(passed_over) == len(files):
        problems += passed_over


def is_stream(path: Path) -> bool:
    """Whether a file is a packet capture or raw frames."""
    start = first_bytes(path, 4)
    return start.startswith(_FRAME_START) or is_capture(start)


def _entries(file: RecordFile, stations: Collection[str]) -> list[Entry]:
    path = file.file.path
    if file.problem or path.suffix.lower() in RECORD_SUFFIXES:
        contents = file.header().contents
        if not has_phasor_channels(contents):
            return [Entry(contents, file.read)]
        return list(map(Entry.of_frames, phasor_frames(file.read(), stations))) or [
            Entry(contents, file.read)
        ]
    if path.suffix.lower() == ".cev" or cev.is_report(first_bytes(path)):
        return [Entry.of(cev.parse_report(file.file.read(cev.MAX_BYTES), file.source))]
    if reason := unread_format(path):
        raise InputError(f"{path}: {reason}")
    return list(
        map(Entry.of_frames, historian.parse_export(file.file.read(historian.MAX_BYTES), path, stations))
    )
