"""The .dat file, in any of its four formats, as the numbers that it stores."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats
from streamlocator.comtrade.header import Header
from streamlocator.comtrade.limits import MAX_LINE_BYTES
from streamlocator.errors import InputError
from streamlocator.text import decode, unicode_form

_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_NO_STAMP = 0xFFFFFFFF
_ASCII_MISSING = (99_999, 999_999)  # from 1999 on, and in 1991
_LARGEST = 3.4e38  # FLOAT32 marks a missing value with its extreme
_ROWS_TRIED = 8
_SPARE_WORD = "its rows have a status word more than the header declares, which was passed over"
_EMPTY_FIELD = re.compile(rb',(?:[ \t]*|"")(?=,|$)', re.MULTILINE)
_EMPTY_LINE = re.compile(rb'^[ \t,"]+$', re.MULTILINE)


class Samples(NamedTuple):
    """One row a sample, with NaN for a missing value."""

    numbers: Floats
    stamps: Floats
    analogs: Floats
    digital_bytes: NDArray[np.uint8]
    notes: tuple[str, ...] = ()


def parse_samples(data: bytes, header: Header, source: str, first_line: int = 1) -> Samples:
    ascii_format = header.data_format == "ASCII"
    if ascii_format:
        samples = _parse_ascii(data, header, source, first_line)
    else:
        samples = _parse_binary(data, header, source)
    if not len(samples.numbers):
        raise InputError(f"{source}: holds no whole sample")
    return samples


def _parse_binary(data: bytes, header: Header, source: str) -> Samples:
    stored = np.dtype(_BINARY_TYPES[header.data_format])
    declared_words = -(-len(header.digital_names) // 16)
    spare = _has_spare_word(data, 8 + stored.itemsize * len(header.analogs) + 2 * declared_words)
    status_bytes = 2 * (declared_words + spare)
    analog_field = ("analogs", stored, (len(header.analogs),))
    status_field = ("status", "u1", (status_bytes,))
    layout = np.dtype([("number", "<u4"), ("stamp", "<u4"), analog_field, status_field])
    rows = np.frombuffer(data, layout, len(data) // layout.itemsize)
    header.check_size(len(rows), source)
    rows = rows[: _without_padding(rows["number"])]
    _check_layout(rows["number"][: header.samples or None], header, source)
    # Rows past the declared count are samples only as long as the numbering goes on.
    breaks = np.flatnonzero(np.diff(rows["number"][header.samples - 1 :]) != 1)
    rows = rows[: header.samples + breaks[0]] if len(breaks) else rows
    with np.errstate(invalid="ignore"):  # a signalling NaN is only a missing value
        analogs = rows["analogs"].astype(np.float64)
    if stored.kind == "i":
        analogs[rows["analogs"] == np.iinfo(stored).min] = np.nan
    else:
        analogs[(analogs >= _LARGEST) | (analogs <= -_LARGEST)] = np.nan
    numbers = rows["number"].astype(np.float64)
    return Samples(numbers, _unwrapped(rows["stamp"]), analogs, rows["status"].copy(), (_SPARE_WORD,) * spare)


def _has_spare_word(data: bytes, row_bytes: int) -> bool:
    """Whether the sample numbers count up only with a status word more than the header declares.

    Some recorders always write one, and some round 16 channels up to two.
    """

    def counts_up(size: int) -> bool:
        starts = range(0, min(len(data) - size + 1, _ROWS_TRIED * size), size)
        numbers = [int.from_bytes(data[start : start + 4], "little") for start in starts]
        return len(numbers) > 2 and bool((np.diff(numbers) == 1).all())

    return not counts_up(row_bytes) and counts_up(row_bytes + 2)


def _without_padding(numbers: NDArray[np.uint32]) -> int:
    """How many rows are samples. File transfers and flash memory fill the last block with 1A, 00 or FF."""
    real = np.flatnonzero(~np.isin(numbers, (0x1A1A1A1A, 0, 0xFFFFFFFF)))
    return int(real[-1]) + 1 if len(real) else int(np.count_nonzero(numbers == 0))


def _check_layout(numbers: NDArray[np.uint32], header: Header, source: str) -> None:
    """Rows of the wrong length give plausible values, but sample numbers that do not count up."""
    steps = np.diff(numbers)
    counted = 2 * np.count_nonzero(steps == 1) > len(steps)
    regular = len(numbers) == header.samples and (steps == steps[:1]).all() and (steps < 256).all()
    if len(steps) and not counted and not regular:
        shape = f"{len(header.analogs)} analog and {len(header.digital_names)} status channels"
        raise InputError(f"{source}: is not {header.data_format} data with {shape}, as its header says")


def _unwrapped(stamps: NDArray[np.uint32]) -> Floats:
    """Stamps have 32 bits, so in nanoseconds they run over after 4.3 s. Some devices make them signed."""
    if not len(stamps) or 2 * np.count_nonzero(stamps == _NO_STAMP) > len(stamps):
        return np.full(len(stamps), np.nan)
    signed = stamps.view(np.int32)
    steps = np.diff(signed, prepend=np.int32(0))
    return np.cumsum(steps, dtype=np.float64)


def _parse_ascii(data: bytes, header: Header, source: str, first_line: int) -> Samples:
    if unicode_form(data):
        data = decode(data, source).text.encode()
    data = data.rstrip(b"\x1a\0 \t")
    if b"\n" not in data[:MAX_LINE_BYTES]:
        data = data.replace(b"\r", b"\n")
    analog_end = 2 + len(header.analogs)
    width = analog_end + len(header.digital_names)
    spare = not header.digital_names and _has_spare_field(data, width)
    width += spare
    line_count = data.count(b"\n")
    header.check_size(min(line_count, data.count(b",") // (width - 1)), source)
    last = data.rfind(b"\n") + 1
    # A last line with no ending may be cut anywhere, even inside a number, unless it completes the record.
    whole = line_count + 1 >= header.samples and data.count(b",", last) >= width - 1
    leads, statuses = [np.empty((0, analog_end))], [np.empty((0, -(-(width - analog_end) // 8)), np.uint8)]
    for line, chunk in _chunks(data, len(data) if whole else last, source, first_line):
        table = _parse_chunk(chunk, width, source, line)
        leads.append(table[:, :analog_end].copy())
        statuses.append(np.packbits(table[:, analog_end:] > 0, axis=1, bitorder="little"))
    lead = np.concatenate(leads)
    del leads
    analogs = lead[:, 2:]
    for mark in _ASCII_MISSING:
        analogs[analogs == mark] = np.nan
    return Samples(lead[:, 0], lead[:, 1], analogs, np.concatenate(statuses), (_SPARE_WORD,) * spare)


def _has_spare_field(data: bytes, width: int) -> bool:
    """Whether each of the first lines ends in a 0 past its declared fields."""
    rows = [line.split(b",") for line in data[:MAX_LINE_BYTES].split(b"\n", _ROWS_TRIED)[:-1]]
    return len(rows) > 2 and all(len(row) == width + 1 and row[-1].strip() == b"0" for row in rows)


def _chunks(data: bytes, end: int, source: str, line: int) -> Iterator[tuple[int, bytes]]:
    """Whole lines, with the number of the first, in pieces that bound the memory used to parse them."""
    start = 0
    while start < end:
        stop = end if end - start <= MAX_LINE_BYTES else data.rfind(b"\n", start, start + MAX_LINE_BYTES) + 1
        if stop <= start:
            raise InputError(f"{source}, line {line}: is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        chunk = data[start:stop].replace(b"\r", b"")
        yield line, chunk
        line += chunk.count(b"\n")
        start = stop


def _parse_chunk(chunk: bytes, width: int, source: str, first_line: int) -> Floats:
    """Clean lines take the quick way. Others are tidied, and if that fails the bad one is looked for."""
    table = _table(chunk, width)
    if table is None:
        table = _table(_tidied(chunk), width)
    if table is not None:
        return table
    rows = []
    for number, line in enumerate(chunk.split(b"\n"), first_line):
        row = _table(_tidied(line), width)
        if row is None:
            raise InputError(f"{source}, line {number}: {_explain(line, width)}")
        rows.append(row)
    return np.concatenate(rows)


def _tidied(text: bytes) -> bytes:
    return _EMPTY_FIELD.sub(b",nan", _EMPTY_LINE.sub(b"", text))


def _table(text: bytes, width: int) -> Floats | None:
    """The lines as numbers, or None unless each is a sample, perhaps with empty fields after it."""
    if not text.strip(b"\n"):
        return np.empty((0, width))
    if b"," not in text:
        return None
    try:
        stream = io.BytesIO(text)
        table = np.loadtxt(stream, delimiter=",", comments=None, quotechar='"', ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    fits = table.shape[1] >= width and np.isnan(table[:, width:]).all()
    if not fits or np.isnan(table[:, 0]).any() or (np.abs(table[:, :2]) > 1e18).any():
        return None
    table[np.abs(table) >= _LARGEST] = np.nan
    return table[:, :width]


def _explain(line: bytes, width: int) -> str:
    fields = line.split(b",")
    shown = repr(line[:60].decode("latin-1"))
    if len(fields) != width:
        return f"has {len(fields)} comma-separated fields where the header declares {width}: {shown}"
    for number, field in enumerate(fields, 1):
        if _table(_tidied(b"0," + field), 2) is None:
            return f"field {number} is not a number: {field[:40].decode('latin-1')!r}"
    return f"has no sample number: {shown}"
