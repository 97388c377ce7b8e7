"""Finding records among files: a .cfg with its .dat, or a .cff, on disk or in a zip, in any letter case."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamlocator.comtrade.header import Header, parse_header
from streamlocator.comtrade.limits import MAX_DATA_BYTES, MAX_HEADER_BYTES
from streamlocator.comtrade.reader import DatContent, build_record, split_cff
from streamlocator.comtrade.record import Record
from streamlocator.comtrade.zips import Member, list_members
from streamlocator.errors import InputError
from streamlocator.formats import unread_format
from streamlocator.text import read_bytes

_ZIP_SUFFIXES = (".zip", ".zic")  # GE Reason recorders use the second
RECORD_SUFFIXES = (".cfg", ".dat", ".cff", *_ZIP_SUFFIXES)


@dataclass(frozen=True)
class _OnDisk:
    path: Path

    def read(self, limit_bytes: int) -> bytes:
        return read_bytes(self.path, limit_bytes)


_File = _OnDisk | Member


@dataclass(frozen=True)
class RecordFile:
    """A record that has been found but not read. Whatever is wrong with it is raised on reading."""

    file: _File  # the .cfg or .cff
    data_file: _File | None = None
    problem: str | None = None

    @property
    def source(self) -> str:
        return str(self.file.path)

    def header(self) -> Header:
        """Enough to tell whose record it is, without decoding its samples."""
        if self.problem:
            raise InputError(self.problem)
        if self.data_file is None:
            return split_cff(self.file.read(MAX_DATA_BYTES), self.source)[0]
        return parse_header(self.file.read(MAX_HEADER_BYTES), self.source)

    def read(self) -> Record:
        if self.problem:
            raise InputError(self.problem)
        if self.data_file is None:
            return build_record(*split_cff(self.file.read(MAX_DATA_BYTES), self.source))
        header = self.header()
        return build_record(header, DatContent(self.data_file.read(MAX_DATA_BYTES), str(self.data_file.path)))


def read_record(path: Path | str) -> Record:
    """The one record in a .cfg and its .dat (name either), a .cff, a zip or a folder."""
    first, *others = list_records(Path(path))
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} records; name one of them")
    return first.read()


def list_records(path: Path, others: tuple[str, ...] = ()) -> list[RecordFile]:
    """Every record at a path, or below it. There is always at least one entry, if only to raise a problem.

    Files with one of the `others` as their suffix are listed too, for the caller to read.
    """
    suffixes = (*RECORD_SUFFIXES, *others)
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises where this gives False)
        return list(_below(path, suffixes)) or [_unusable(path, "holds no COMTRADE record")]
    if not os.path.exists(path):  # noqa: PTH110
        return [_unusable(path, "no such file or folder")]
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        ends = f"is not a COMTRADE record, whose name ends in {', '.join(RECORD_SUFFIXES)}"
        return [_unusable(path, unread_format(path) or ends)]
    partner = {".cfg": ".dat", ".dat": ".cfg"}.get(suffix)
    return list(_sort_out(map(_OnDisk, [path, *(_beside(path, partner) if partner else [])]), suffixes))


def _beside(path: Path, suffix: str) -> list[Path]:
    """The file of the same name with another suffix, if there is one."""
    for likely in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if likely.is_file():
            return [likely]
    wanted = path.with_suffix(suffix).name.casefold()
    return sorted(other for other in path.parent.glob("*") if other.name.casefold() == wanted)[:1]


def _below(folder: Path, suffixes: tuple[str, ...]) -> Iterator[RecordFile]:
    failures: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=failures.append):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        # A pipe among the files would never be read to its end.
        usable = (path for path in paths if path.suffix.lower() in suffixes and not path.is_fifo())
        yield from _sort_out(map(_OnDisk, usable), suffixes)
    for failure in failures:
        yield _unusable(Path(failure.filename), f"cannot be read: {failure.strerror}")


def _sort_out(files: Iterable[_File], suffixes: tuple[str, ...]) -> Iterator[RecordFile]:
    namesakes: dict[str, list[_File]] = defaultdict(list)
    for file in files:
        suffix = file.path.suffix.lower()
        if suffix in _ZIP_SUFFIXES:
            yield from _in_zip(file, suffixes)
        elif suffix not in (".cfg", ".dat"):
            yield RecordFile(file)
        else:
            namesakes[str(file.path.with_suffix("")).casefold()].append(file)
    for group in namesakes.values():
        headers = [file for file in group if file.path.suffix.lower() == ".cfg"]
        data = [file for file in group if file.path.suffix.lower() == ".dat"]
        if not headers or not data:
            lone = group[0].path
            missing = ".dat" if headers else ".cfg"
            yield _unusable(lone, f"needs {lone.stem}{missing} beside it, which is missing")
            continue
        by_stem = {file.path.stem: file for file in data}
        yield from (RecordFile(header, by_stem.get(header.path.stem, data[0])) for header in headers)


def _in_zip(file: _File, suffixes: tuple[str, ...]) -> list[RecordFile]:
    if isinstance(file, Member):
        return [_unusable(file.path, "is a zip inside a zip; unzip the outer one")]
    try:
        members = list_members(file.path, suffixes)
    except InputError as problem:
        return [RecordFile(file, problem=str(problem))]
    return list(_sort_out(members, suffixes)) or [_unusable(file.path, "holds no COMTRADE record")]


def _unusable(path: Path, reason: str) -> RecordFile:
    return RecordFile(_OnDisk(path), problem=f"{path}: {reason}")
