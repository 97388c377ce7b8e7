"""Reading lightning strokes: from a table, as a lightning network exports it, or from a message."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from streamlocator.dispatch.lightning import Stroke
from streamlocator.errors import InputError
from streamlocator.giving_way import give_way
from streamlocator.tables.numbers import Numbers
from streamlocator.tables.rows import Row, Sheet, find_headers, read_sheets, rows_below, text_sheets
from streamlocator.tables.timestamps import StampError, parse_times, shows_day_first

MAX_FILE_BYTES = 8 << 20  # over 100,000 strokes
MAX_MESSAGE_BYTES = 1 << 20
_CELLS_SAMPLED = 400  # for the table's way of writing numbers
_LARGEST_KA = 1000.0  # the largest strokes on record are about half of it
_WHOLE_SECOND = re.compile(r"\d{9,10}|.*\d:\d\d:\d\d(?![.,]\d).*")
_HEADINGS = {  # as they are once brought to lower case and stripped of all but letters
    "time": r"(stroke|local|utc)?(date|(date|dateand|unix)?time|timestamp|epoch)(utc|local|s|ms|ns)?",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"(lon|lng|long|longitude)(deg|degrees)?",
    "current": r"(peak)?(current|amplitude|signal|signalstrength|intensity|ipk)(ka|a)?|ka",
}
_WANTED = "time, latitude and longitude, and perhaps current_ka"


class Strokes(NamedTuple):
    strokes: list[Stroke]
    problems: list[str]  # one for each row that is left out
    warnings: tuple[str, ...] = ()


class _Columns(NamedTuple):
    time: tuple[int, ...]  # the date may have a column of its own
    latitude: int
    longitude: int
    current: int | None
    per_ka: float


def read_file(path: Path, zone: tzinfo = UTC) -> Strokes:
    """The strokes in a CSV file or a workbook. `zone` is that of times which name none."""
    return _read_table(read_sheets(path, MAX_FILE_BYTES), str(path), zone)


def read_message(payload: bytes, zone: tzinfo = UTC) -> Strokes:
    """The strokes in a JSON object, a list of them, or CSV text with its header."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is larger than the limit of {MAX_MESSAGE_BYTES >> 20} MiB")
    if not payload.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
        return _read_table(text_sheets(payload, "the message"), "the message", zone)
    try:
        data = json.loads(payload, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as problem:
        raise InputError(f"the message is not valid JSON: {problem}") from None
    result = Strokes([], [])
    for number, item in enumerate(data if isinstance(data, list) else [data], 1):
        give_way()
        fields: Mapping[str, object] = item if isinstance(item, dict) else {}
        row = Row(number, ["" if value is None else str(value).strip() for value in fields.values()])
        try:
            if (columns := _columns(list(fields))) is None:
                raise ValueError(f"it needs {_WANTED}")
            result.strokes.append(_Reader(columns, zone, Numbers(())).stroke(row))
        except ValueError as problem:
            result.problems.append(f"stroke {number} of the message: {problem}")
    return result


def _read_table(sheets: list[Sheet], source: str, zone: tzinfo) -> Strokes:
    def header(_: Sheet, rows: list[Row]) -> tuple[Row, _Columns] | None:
        return next(((row, columns) for row in rows if (columns := _columns(row.cells))), None)

    result, found = Strokes([], []), list(find_headers(sheets, header))
    if not found:
        raise InputError(f"{source}: has no header row with {_WANTED}")
    for sheet, (top, columns) in found:
        reader = _Reader.fitted(columns, zone, rows_below(sheet, top))
        for row in rows_below(sheet, top):
            give_way()
            if not re.search(r"\d", "".join(row.cells)):  # units, or the headings again
                continue
            try:
                if len(row.cells) > len(top.cells):
                    raise ValueError(f"has {len(row.cells)} cells under {len(top.cells)} headings")
                result.strokes.append(reader.stroke(row))
            except ValueError as problem:
                result.problems.append(f"{sheet.place(row)}: {problem}")
        if reader.warning:
            result = result._replace(warnings=(*result.warnings, f"{sheet.source}: {reader.warning}"))
    return result


def _columns(cells: Sequence[str]) -> _Columns | None:
    headings = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
    times, latitudes, longitudes, currents = (
        [place for place, heading in enumerate(headings) if re.fullmatch(pattern, heading)]
        for pattern in _HEADINGS.values()
    )
    if not (times and latitudes and longitudes):
        return None
    dates = [place for place in times if re.fullmatch("(utc|local)?date(utc|local)?", headings[place])]
    clocks = [place for place in times if re.fullmatch("(utc|local)?time(utc|local)?", headings[place])]
    time = (dates[0], clocks[0]) if dates and clocks else (times[0],)
    in_amperes = (
        bool(currents) and headings[currents[0]].endswith("a") and not headings[currents[0]].endswith("ka")
    )
    return _Columns(
        time, latitudes[0], longitudes[0], currents[0] if currents else None, 1e3 if in_amperes else 1
    )


def _stamp(row: Row, columns: _Columns) -> str:
    return " ".join(row.cell(place) for place in columns.time)


@dataclass
class _Reader:
    """One table's way of writing strokes."""

    columns: _Columns
    zone: tzinfo
    numbers: Numbers
    day_first: bool = False
    warning: str | None = None  # about a date that may be read in two ways

    @classmethod
    def fitted(cls, columns: _Columns, zone: tzinfo, rows: Iterable[Row]) -> "_Reader":
        cells: list[str] = []
        day_first = False
        for row in rows:
            give_way()
            day_first = day_first or shows_day_first(_stamp(row, columns))
            if len(cells) < _CELLS_SAMPLED:
                cells += [row.cell(columns.latitude), row.cell(columns.longitude)]
        return cls(columns, zone, Numbers(cells), day_first)

    def stroke(self, row: Row) -> Stroke:
        """Raises `ValueError`."""
        columns, stamp, current_ka = self.columns, _stamp(row, self.columns), None
        time_s = self._time_s(stamp)
        latitude = self._number("latitude", row.cell(columns.latitude), 90)
        longitude = self._number("longitude", row.cell(columns.longitude), 180)
        if current := row.cell(columns.current):
            current_ka = self._number("current in kA", current, _LARGEST_KA, columns.per_ka)
        return Stroke(time_s, latitude, longitude, current_ka, 1.0 if _WHOLE_SECOND.fullmatch(stamp) else 0.0)

    def _time_s(self, stamp: str) -> float:
        try:
            times = parse_times([stamp], day_first=self.day_first)
        except StampError as error:
            raise ValueError(f"the time {stamp[:40]!r} {error.args[1]}") from None
        if not times.dated:
            raise ValueError(f"the time {stamp[:40]!r} is not a date and time, or Unix time")
        self.warning = self.warning or times.warning
        whole = datetime.fromtimestamp(times.origin_s, UTC).replace(
            tzinfo=UTC if times.zone_known else self.zone
        )
        return round(whole.timestamp() + float(times.time_s[0]), 6)

    def _number(self, name: str, cell: str, most: float, scale: float = 1) -> float:
        try:
            value = self.numbers.read(cell, small=scale == 1) / scale
        except ValueError as problem:
            raise ValueError(f"the {name} {problem}") from None
        if abs(value) > most:
            raise ValueError(f"the {name} must be from -{most:g} to {most:g}, not {value:g}")
        return value
