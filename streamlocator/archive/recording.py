"""A stretch of one stream, under one layout, as a Parquet file with a row for each frame and channel.

Every file has the same columns, so a folder is one table whatever its streams and however they changed.
Names are there for people. Values are read back by position, so devices may repeat a name.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamlocator.archive.files import described, reading, writing
from streamlocator.arrays import Floats
from streamlocator.measurements import Block, Channel, Layout, Station

_TIME = pa.timestamp("ns", tz="UTC")
_NAME = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    {
        "stream": _NAME,
        "time": _TIME,
        "arrival": _TIME,
        "time_quality": pa.uint8(),
        "station": _NAME,
        "idcode": pa.uint16(),
        "stat": pa.uint16(),
        "channel": _NAME,
        "re": pa.float32(),
        "im": pa.float32(),
    }
)
_VALUES = ["re", "im"]
_GROUP_ROWS = 500_000  # in memory at a time, whatever the file's size


class Frames(NamedTuple):
    """A block that owns its memory, with the Unix time at which each frame arrived."""

    block: Block
    arrival_s: Floats

    def rows(self, start: int, stop: int) -> "Frames":
        return Frames(self.block.rows(start, stop), self.arrival_s[start:stop])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.block) + self.arrival_s.nbytes


def joined(pieces: Sequence[Frames]) -> Frames:
    arrays = zip(*(piece.block for piece in pieces), strict=True)
    return Frames(Block._make(map(np.concatenate, arrays)), np.concatenate([p.arrival_s for p in pieces]))


@dataclass(frozen=True)
class Heading:
    """Whose frames a file holds.

    A recorder writes short parts, numbered in rising order, and later replaces a run of them by one file.
    That file names its first and last part, so parts that a crash left beside it are known for repeats.
    """

    stream: str
    layout: Layout
    first_part: int
    last_part: int


class _Rows:
    """The rows of one frame: frequencies, their rates of change, phasors, analogs, then digital words."""

    def __init__(self, layout: Layout) -> None:
        stations = list(enumerate(layout.stations))
        groups = (
            [(index, "frequency_hz") for index, _ in stations],
            [(index, "rocof_hz_per_s") for index, _ in stations],
            [(index, channel.name) for index, s in stations for channel in s.phasors],
            [(index, channel.name) for index, s in stations for channel in s.analogs],
            [(index, f"digital_{n + 1}") for index, s in stations for n in range(len(s.digitals) // 16)],
        )
        self.owners = np.array([index for group in groups for index, _ in group], dtype=np.int64)
        self.channels = [name for group in groups for _, name in group]
        self.count = len(self.channels)
        self.bounds = np.cumsum([len(group) for group in groups[:-1]])
        self.phasors = slice(*self.bounds[1:3])
        self.frames_per_group = max(_GROUP_ROWS // max(self.count, 1), 1)


def write_frames(path: Path, heading: Heading, frames: Frames) -> None:
    """Write the file, or replace it, in one step."""
    rows = _Rows(heading.layout)
    schema = described(_SCHEMA, "recording", vars(heading))
    with writing(path, schema, repetitive=[name for name in schema.names if name not in _VALUES]) as writer:
        for start in range(0, len(frames.arrival_s), rows.frames_per_group):
            columns = _columns(heading, rows, frames.rows(start, start + rows.frames_per_group))
            writer.write_table(pa.table(columns, schema=schema))


def read_heading(path: Path) -> Heading:
    with reading(path, "recording") as (_, description):
        return _heading(description)


def read_frames(path: Path) -> Iterator[tuple[Heading, Frames]]:
    """The values exactly as they were written, a row group at a time."""
    with reading(path, "recording") as (file, description):
        heading = _heading(description)
        rows = _Rows(heading.layout)
        for group in range(file.num_row_groups if rows.count else 0):
            wanted = ["time", "arrival", "time_quality", "stat", *_VALUES]
            yield heading, _frames(file.read_row_group(group, wanted, use_threads=False), rows)


def _columns(heading: Heading, rows: _Rows, frames: Frames) -> dict[str, Any]:
    block, count = frames.block, len(frames.arrival_s)
    stations = [heading.layout.stations[index] for index in rows.owners]
    values = (block.frequency_hz, block.rocof_hz_per_s, block.phasors.real, block.analogs, block.digitals)
    imaginary = np.zeros((count, rows.count), np.float32)
    imaginary[:, rows.phasors] = block.phasors.imag
    is_real = np.ones(rows.count, bool)
    is_real[rows.phasors] = False
    return {
        "stream": _names([heading.stream], count * rows.count),
        "time": _nanoseconds(block.time_s).repeat(rows.count),
        "arrival": _nanoseconds(frames.arrival_s).repeat(rows.count),
        "time_quality": block.time_quality.repeat(rows.count),
        "station": _names([station.name for station in stations], count),
        "idcode": np.tile(np.array([station.idcode for station in stations], np.uint16), count),
        "stat": block.stat[:, rows.owners].ravel(),
        "channel": _names(rows.channels, count),
        "re": np.concatenate(values, axis=1, dtype=np.float32).ravel(),
        "im": pa.array(imaginary.ravel(), mask=np.tile(is_real, count)),
    }


def _names(names: list[str], repeats: int) -> Any:
    once = pa.array(names, pa.string()).dictionary_encode()
    return pa.DictionaryArray.from_arrays(np.tile(once.indices.to_numpy(), repeats), once.dictionary)


def _frames(table: Any, rows: _Rows) -> Frames:
    def by_frame(name: str) -> NDArray[Any]:
        return np.asarray(table[name].to_numpy()).reshape(-1, rows.count)

    times = by_frame("time")
    if (times != times[:, :1]).any():
        raise ValueError("its rows have been sorted or filtered")
    frequency, rocof, real, analogs, digitals = np.split(by_frame("re"), rows.bounds, axis=1)
    phasors = real.astype(np.complex64, order="C")
    phasors.imag = by_frame("im")[:, rows.phasors]
    time_s = _seconds(times[:, 0])
    quality = by_frame("time_quality")[:, 0].copy()
    stat = by_frame("stat")[:, : rows.bounds[0]].copy()
    words = digitals.astype(np.uint16, order="C")
    block = Block(time_s, quality, stat, phasors, frequency.copy(), rocof.copy(), analogs.copy(), words)
    return Frames(block, _seconds(by_frame("arrival")[:, 0]))


def _nanoseconds(time_s: Floats) -> NDArray[np.datetime64]:
    """These are finer than a float of Unix time, so `_seconds` gives the same float back."""
    whole = np.floor(time_s)
    count = whole.astype(np.int64) * 10**9 + np.rint((time_s - whole) * 1e9).astype(np.int64)
    return np.asarray(count, dtype="datetime64[ns]")


def _seconds(instants: NDArray[np.datetime64]) -> Floats:
    whole, nanoseconds = np.divmod(instants.astype(np.int64), 10**9)
    return np.asarray(whole + nanoseconds / 1e9, dtype=np.float64)


def _heading(description: dict[str, Any]) -> Heading:
    layout = description["layout"]
    stations = tuple(map(_station, layout["stations"]))
    stream_layout = Layout(layout["idcode"], layout["rate_hz"], stations)
    return Heading(description["stream"], stream_layout, description["first_part"], description["last_part"])


def _station(about: dict[str, Any]) -> Station:
    phasors = tuple(
        Channel(c["name"], c["unit"], c["component"], c.get("full_scale")) for c in about["phasors"]
    )
    analogs = tuple(Channel(c["name"], c["unit"], c["component"]) for c in about["analogs"])
    digitals = tuple(about["digitals"])
    name, idcode = about["name"], about["idcode"]
    return Station(name, idcode, about["nominal_hz"], phasors, analogs, digitals, about["pmu_class"])
