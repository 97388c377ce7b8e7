"""What the JSON formats share: a name and a version."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamlocator.archive.whole_file import replacing
from streamlocator.errors import InputError


def write_document(path: Path, kind: str, version: int, **content: object) -> None:
    """Replace the file, once the new one is whole and on the disk."""
    text = json.dumps({"format": kind, "version": version, **content}, indent=1) + "\n"
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def reading_document(path: Path, kind: str, version: int, most_bytes: int | None = None) -> Iterator[Any]:
    """The file's content, or None if there is no file. Damage met inside the block is an `InputError`."""
    try:
        document = _content(path, most_bytes)
        if document is not None and document["format"] != kind:
            raise ValueError("it has another format")
        if document is not None and document["version"] > version:
            written = f"written in version {document['version']} of the format"
            raise InputError(f"{path}: {written}, and this release reads up to {version}")
        yield document
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from problem
    except (ValueError, LookupError, TypeError, RecursionError) as problem:
        raise InputError(f"{path}: damaged, or not a file of {kind} ({problem})") from problem


def _content(path: Path, most_bytes: int | None) -> dict[str, Any] | None:
    try:
        if most_bytes and path.stat().st_size > most_bytes:
            raise ValueError(f"it is over the limit of {most_bytes} bytes")
        return {**json.loads(path.read_bytes())}
    except (FileNotFoundError, NotADirectoryError):
        return None
