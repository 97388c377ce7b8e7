"""PMU data that a historian has exported as CSV.

A wide table has a row for each instant, and a column for each magnitude and angle. A long one has a row for
each value or phasor, and columns that say whose it is. A table may also be wide with a row for each station.
"""

import math
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats
from streamlocator.comtrade import Record
from streamlocator.errors import InputError
from streamlocator.sources.records.phasor_frames import Frames, as_phasors, phasor_channel
from streamlocator.sources.records.phasor_names import (
    pair_signals,
    parse_signal,
    places_by_name,
    split_stations,
)
from streamlocator.tables.numbers import Numbers
from streamlocator.tables.rows import Row, Sheet, find_headers, rows_below, text_sheets
from streamlocator.tables.timestamps import StampError, Times, parse_times

MAX_BYTES = 64 << 20  # a minute of 200 PMUs at 30 frames/s
MAX_SIGNALS = 20_000
MAX_VALUES = 20_000_000  # instants times signals: 160 MB in memory
_SAMPLE_ROWS = 200
# Headings as they are once brought to lower case and stripped of all but letters.
_ROLES = {
    "time": r"(utc|local|unix|epoch)?(date)?(time(stamp)?|ts|t|soc)(utc|gmt|local|s|sec|ms|us|ns|unix)?",
    "date": r"date(utc)?",
    "station": r"(station|substation|pmu|device|stn|site)(name|id|acronym)?",
    "signal": r"(channel|signal|phasor|point|tag|pointtag|measurement)(name|id|reference)?|name|id",
    "part": r"(signal|measurement)?(type|part|component|attribute|quantity|field)",
    "unit": r"units?|uom|engunits",
    "value": r"value|val|reading",
    "status": r"stat|status|quality|(status|quality)?flags?|statusword",
}
_STATUS_SIGNAL = re.compile(r"(.*?)[\W_]*(?<![a-z])(stat|status|flags?|sf|status ?flags)", re.IGNORECASE)
_PARTS = {
    "vphm": "Magnitude (V)",
    "iphm": "Magnitude (A)",
    "vpha": "Angle",
    "ipha": "Angle",
}  # openPDC's types
_BAD = re.compile("bad|invalid|error|questionable", re.IGNORECASE)
_SUMMARIES = ("total", "sum", "average", "mean", "min", "minimum", "max", "maximum", "count")
_INVALID = 0x8000
_DECIMAL_STATS = ("1024", "2048", "4096", "8192")  # single bits; other words of four digits are hexadecimal


class NotAnExportError(InputError):
    """A table holds something other than PMU data."""


class _Header(NamedTuple):
    row: Row
    roles: dict[str, int]
    signals: dict[int, str]  # the headings of the columns of values; that of a lone "value" is empty


class _Table(NamedTuple):
    times: Times
    keys: list[tuple[str, str, str]]  # each signal's station, heading and unit, as far as the file has them
    values: Floats  # [instant, signal]
    notes: list[str]


def parse_export(data: bytes, path: Path, stations: Collection[str]) -> list[Frames]:
    """Each station's frames. Where the file names none, its own name is the station's."""
    found = next(find_headers(text_sheets(data, str(path)), _find_header), None)
    if found is None:
        wanted = 'a time and columns such as "VA Magnitude" and "VA Angle", or Channel, Magnitude and Angle'
        raise NotAnExportError(f"{path}: is not an export of PMU data, whose header has {wanted}")
    table = _read_table(*found)
    records: list[Frames] = []
    for station, own in places_by_name(station for station, *_ in table.keys).items():
        part = _Table(table.times, [table.keys[n] for n in own], table.values[:, own], table.notes)
        known = {*stations, station} if station else stations
        records += _records(part, station or path.stem, known, str(path))
    if not records:
        raise InputError(f'{path}: no signals pair up as a phasor, as "VA Magnitude" and "VA Angle" would')
    return records


def _find_header(_: Sheet, rows: list[Row]) -> _Header | None:
    for row in rows:
        if len(row.cells) > MAX_SIGNALS:
            continue
        roles: dict[str, int] = {}
        for place, cell in enumerate(row.cells):
            heading = re.sub("[^a-z]", "", cell.lower())
            role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, heading)), None)
            if role and (role not in roles or "name" in heading):
                roles[role] = place
        roles.setdefault("time", roles.pop("date", 0) if "time" not in roles else 0)
        signals = {
            place: cell for place, cell in enumerate(row.cells) if place not in roles.values() and cell
        }
        if "value" in roles and "signal" in roles:
            return _Header(row, roles, {roles["value"]: ""})
        if pair_signals([parse_signal(heading) for heading in signals.values()]):
            return _Header(row, roles, signals)
    return None


def _read_table(sheet: Sheet, header: _Header) -> _Table:
    roles, units = header.roles, Row(0, [])
    sample = list(islice(rows_below(sheet, header.row), _SAMPLE_ROWS))
    if sample and not _has_digit("".join(sample[0].cells)):
        units = Row(sample[0].number, [cell.strip("-[]()") for cell in sample[0].cells])
    numbers = Numbers(row.cell(place) for row in sample for place in islice(header.signals, _SAMPLE_ROWS))
    stamps: dict[str, tuple[int, int]] = {}  # each one's place, and its first line
    keys: dict[tuple[str, str, str], int] = {}
    columns_of: dict[tuple[str, ...], list[int]] = {}
    garbled: list[str] = []
    at_rows, at_columns, values = array("q"), array("q"), array("d")
    for row in rows_below(sheet, header.row):
        if row.number == units.number or len(row.cells) == 1:  # a lone cell is a note, or a time with no data
            continue
        if len(row.cells) > len(header.row.cells):
            raise InputError(
                f"{sheet.place(row)}: has {len(row.cells)} cells under {len(header.row.cells)} headings"
            )
        stamp = f"{row.cell(roles.get('date'))} {row.cell(roles['time'])}".strip()
        if stamp.casefold().rstrip(":") in _SUMMARIES:
            continue
        whose = tuple(row.cell(roles.get(role)) for role in ("station", "signal", "part", "unit"))
        if whose not in columns_of:
            columns_of[whose] = [keys.setdefault(key, len(keys)) for key in _keys(whose, header, units)]
        place = stamps.setdefault(stamp, (len(stamps), row.number))[0]
        if len(keys) > MAX_SIGNALS or max(len(keys) * len(stamps), len(values)) > MAX_VALUES:
            raise InputError(
                f"{sheet.source}: has more than the limit of {MAX_SIGNALS:,} signals or {MAX_VALUES:,} values"
            )
        own = [_value(row.cell(column), numbers) for column in header.signals]
        if not garbled and math.isnan(sum(own)):
            cells = (row.cell(at) for at, value in zip(header.signals, own, strict=True) if math.isnan(value))
            if odd := next((cell for cell in cells if _has_digit(cell)), None):
                garbled.append(f"values such as {odd[:40]!r} on line {row.number} are taken as missing")
        values.extend(own)
        values.append(_stat(row.cell(roles.get("status"))))
        at_columns.extend(columns_of[whose])
        at_rows.extend([place] * len(columns_of[whose]))
    if not stamps:
        raise InputError(f"{sheet.source}: has no rows below its header")
    table = np.full((len(stamps), len(keys)), np.nan)
    table[at_rows, at_columns] = values
    if not np.array_equal(table[at_rows, at_columns], values, equal_nan=True):
        raise InputError(
            f"{sheet.source}: gives a signal two values at one time; "
            "times need their milliseconds, and rows their channel"
        )
    try:
        return _Table(parse_times(list(stamps)), list(keys), table, [sheet.warning or "", *garbled])
    except StampError as problem:
        stamp = list(stamps)[problem.args[0]]
        raise InputError(
            f"{sheet.source}, line {stamps[stamp][1]}: {stamp[:40]!r} {problem.args[1]}"
        ) from None


def _keys(whose: Sequence[str], header: _Header, units: Row) -> Iterator[tuple[str, str, str]]:
    """The signals of a row, and last its status."""
    station, signal, part, unit = whose
    part = _PARTS.get(part.lower(), part if parse_signal(f"x {part}").part else "")
    for place, heading in header.signals.items():
        own_unit = "" if heading and parse_signal(heading).part == "angle" else unit
        yield station, " ".join(filter(None, (signal, part, heading))), units.cell(place) or own_unit
    yield station, " ".join(filter(None, (signal, part))), "STAT"


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _value(cell: str, numbers: Numbers) -> float:
    """NaN for any text, since each historian has its own words for a missing value."""
    try:
        value = float(cell)
    except ValueError:
        try:
            value = int(cell, 16) if cell[:2].lower() == "0x" else numbers.read(cell, small=numbers.undecided)
        except ValueError:
            return math.nan
    return value if abs(value) < 1e12 else math.nan


def _stat(cell: str) -> float:
    """A STAT word from a number, decimal or hexadecimal, or from a word for the quality."""
    if (
        re.fullmatch(r"(?i)0x[\da-f]{1,4}|[\da-f]{4}|[\da-f]{2} [\da-f]{2}", cell)
        and cell not in _DECIMAL_STATS
    ):
        return int(cell.replace(" ", ""), 16)
    return int(cell) & 0xFFFF if re.fullmatch(r"[0-9]{1,9}", cell) else _INVALID if _BAD.search(cell) else 0


def _records(table: _Table, own: str, known: Collection[str], source: str) -> Iterator[Frames]:
    measured = [n for n, (*_, unit) in enumerate(table.keys) if unit != "STAT"]
    signals = [parse_signal(table.keys[n][1], table.keys[n][2]) for n in measured]
    pairs = pair_signals(signals)
    if not pairs:
        return
    phasors, times = as_phasors(signals, table.values[:, measured], pairs, source), table.times
    owners = split_stations([name for name, *_ in pairs], own, known)
    by_station = places_by_name(station for station, _ in owners)
    stats = _stats(table, own, by_station)
    for station, numbers in by_station.items():
        channels = tuple(
            phasor_channel(owners[n][1], pairs[n][0], signals[pairs[n][1]].unit) for n in numbers
        )
        record = Record(
            source=source,
            station=station,
            frequency_hz=0,
            origin_s=times.origin_s,
            time_s=times.time_s,
            channels=channels,
            values=phasors[:, numbers],
            zone_known=times.zone_known,
            dated=times.dated,
            exchanged_s=times.exchanged_s,
            warnings=tuple(f"{source}: {note}." for note in (*table.notes, times.warning) if note),
        )
        if len(by_station) == 1 or np.isfinite(record.values).any():  # a PMU that was out has empty columns
            yield Frames(record, stats[station])


def _stats(table: _Table, own: str, stations: Collection[str]) -> dict[str, NDArray[np.int64]]:
    """Each station's STAT words, from its own status signals and from the status of the rows."""
    stats = {station: np.zeros(len(table.values), dtype=np.int64) for station in stations}
    for column, (_, heading, unit) in zip(table.values.T, table.keys, strict=True):
        if (unit == "STAT" or _STATUS_SIGNAL.fullmatch(heading[:200])) and (
            words := np.nan_to_num(column)
        ).any():
            owner = split_stations([heading], own, stations)[0][0]
            for station in [owner] if owner in stats else stats if not heading else ():
                stats[station] |= words.astype(np.int64)
    return stats
