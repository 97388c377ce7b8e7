"""What the formats share: a versioned description in the metadata."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamlocator.archive.whole_file import replacing
from streamlocator.errors import InputError

_KEY = b"streamlocator"
_VERSION = 1


def described(schema: Any, kind: str, description: dict[str, Any]) -> Any:
    """An Arrow schema that carries the format's name and version, and what is needed to read it back."""
    text = json.dumps({"format": kind, "version": _VERSION, **description}, default=vars)
    return schema.with_metadata({_KEY: text})


@contextmanager
def writing(path: Path, schema: Any, repetitive: list[str]) -> Iterator[Any]:
    """A Parquet writer whose file appears under its name only once it is whole and on the disk.

    `repetitive` names the columns that have few distinct values.
    """
    options = {"compression": "zstd", "write_page_checksum": True, "write_statistics": ["time"]}
    with (
        replacing(path) as file,
        pq.ParquetWriter(file, schema, use_dictionary=repetitive, **options) as writer,
    ):
        yield writer


@contextmanager
def reading(path: Path, kind: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """An open file of this format and its description. Damage met inside the block is an `InputError`."""
    try:
        with path.open("rb") as raw, pq.ParquetFile(raw, page_checksum_verification=True) as file:
            yield file, _description(path, file.schema_arrow.metadata or {}, kind)
    except (OSError, pa.ArrowException, ValueError, LookupError, TypeError, AttributeError) as problem:
        cause = getattr(problem, "strerror", None) or f"damaged, or not a Parquet file ({problem})"
        raise InputError(f"{path}: {cause}") from problem


def _description(path: Path, metadata: dict[bytes, bytes], kind: str) -> dict[str, Any]:
    if _KEY not in metadata:
        raise InputError(f"{path}: a Parquet file that streamlocator did not write")
    description: dict[str, Any] = json.loads(metadata[_KEY])
    if description["format"] != kind:
        advice = "`locate` reads an event's window, and `replay` reads a recording"
        raise InputError(f"{path}: holds a {description['format']}, not a {kind}. {advice}")
    if description["version"] > _VERSION:
        written = f"written in version {description['version']} of the format"
        raise InputError(f"{path}: {written}, and this release reads up to {_VERSION}; upgrade streamlocator")
    return description
