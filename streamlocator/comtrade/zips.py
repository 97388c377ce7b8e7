"""The files of a zip, read in memory and within limits. Nothing is ever unpacked to disk."""

import io
import os
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from streamlocator.comtrade.limits import MAX_UNZIPPED_BYTES, MAX_ZIP_INDEX_BYTES
from streamlocator.errors import InputError
from streamlocator.text import check_size

_FORMAT_ERRORS = (zipfile.BadZipFile, zlib.error, struct.error)
_DAMAGE = (*_FORMAT_ERRORS, OSError, EOFError, ValueError, RuntimeError, OverflowError)
_READ_BYTES = 1 << 20


class _Reopening(io.RawIOBase):
    """A file that is open only while it is read, so that a folder may hold any number of zips.

    `zipfile` takes the list of contents in one read, which makes this the place to limit its size.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = path.stat().st_size
        self._position = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("an offset lies before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        left = max(self._size - self._position, 0)
        size = left if size < 0 else min(size, left)
        check_size(f"{self._path}, list of contents", size, MAX_ZIP_INDEX_BYTES)
        with self._path.open("rb") as file:
            file.seek(self._position)
            data = file.read(size)
        self._position += len(data)
        return data


@dataclass(frozen=True)
class Member:
    """One file in a zip."""

    path: Path  # as if the zip were a folder
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo

    def read(self, limit_bytes: int) -> bytes:
        check_size(f"{self.path}, unzipped", self.info.file_size, limit_bytes)
        if self.info.flag_bits & 1:
            raise InputError(f"{self.path}: is encrypted; unzip it first")
        # `zipfile` stops deflated data at the declared size, but inflates other kinds without bound.
        if self.info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{self.path}: is not compressed with deflate; unzip it first")
        content = io.BytesIO()
        try:
            with self.archive.open(self.info) as file:
                while piece := file.read(_READ_BYTES):
                    content.write(piece)
        except _DAMAGE as problem:
            raise InputError(f"{self.path}: is damaged: {problem}") from None
        return content.getvalue()


def list_members(path: Path, suffixes: tuple[str, ...]) -> list[Member]:
    """The files that have one of the suffixes, without the shadow copies that macOS adds."""
    try:
        archive = zipfile.ZipFile(_Reopening(path))
    except _DAMAGE as problem:
        raise InputError(f"{path}: cannot be read as a zip: {problem}") from None
    members = []
    for info in archive.infolist():
        name = PurePosixPath(info.filename.replace("\\", "/").lstrip("/"))
        if name.suffix.lower() in suffixes and not name.name.startswith("._") and not info.is_dir():
            members.append(Member(path / name, archive, info))
    check_size(f"{path}, unzipped", sum(member.info.file_size for member in members), MAX_UNZIPPED_BYTES)
    return members
