"""A line's towers, from a CSV file as a spreadsheet or a GIS saves it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from streamlocator.config.table import Table, is_name
from streamlocator.config.units import KM_PER_MILE
from streamlocator.errors import InputError
from streamlocator.grid.towers import Tower
from streamlocator.text import decode, read_bytes

MAX_BYTES = 4 << 20
_HEADER_ROWS = 20  # room for a title and notes above the header
_PROBLEMS_SHOWN = 10
# Headings as they are once brought to lower case and stripped of all but letters.
_HEADINGS = {
    "name": r"(tower|structure|pole)?(name|id|no|number)|tower|structure|pole",
    "distance": r"(?:distance|dist|chainage)?(km|mi|miles?|m|ft)|distance",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"(lon|lng|long|longitude)(deg|degrees)?",
}
_KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "ft": 3.048e-4} | dict.fromkeys(("mi", "mile", "miles"), KM_PER_MILE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_LENGTH_SLACK = 0.1  # the route on the ground and the conductor differ by some per cent
_EARTH_RADIUS_KM = 6371.0


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Columns(NamedTuple):
    places: dict[str, int]
    width: int
    unit: str  # of distance; empty where the heading does not say


def read_towers(table: Table, length_km: float) -> tuple[Tower, ...]:
    """The towers that the line's `towers` key names, in order of distance."""
    path = table.path("towers")
    if path is None:
        return ()
    try:
        decoded = decode(read_bytes(path, MAX_BYTES), str(path))
        rows, columns = _find_header(decoded.text, str(path))
        towers, problems = _read_rows(rows, columns, str(path))
    except InputError as problem:
        table.problem("towers", str(problem))
        return ()
    for problem_text in problems[:_PROBLEMS_SHOWN]:
        table.problem("towers", problem_text)
    if len(problems) > _PROBLEMS_SHOWN:
        table.problem("towers", f"{path}: has {len(problems) - _PROBLEMS_SHOWN} more bad rows")
    if decoded.warning:
        table.warn("towers", f"{path}: {decoded.warning}")
    if not problems:
        _check_route(table, str(path), towers, length_km, columns.unit)
    return tuple(towers)


def _read_rows(rows: Iterator[_Row], columns: _Columns, source: str) -> tuple[list[Tower], list[str]]:
    towers: dict[str, Tower] = {}
    problems = []
    for row in rows:
        try:
            tower = _read_tower(row.cells, columns)
            if towers.setdefault(tower.name, tower) != tower:
                raise ValueError(f'"{tower.name}" is also the name of an earlier tower')
        except ValueError as problem:
            problems.append(f"{source}, line {row.line}: {problem}")
    if not towers and not problems:
        problems.append(f"{source}: lists no towers")
    return sorted(towers.values(), key=lambda tower: tower.distance_km), problems


def _rows(text: str, delimiter: str, source: str) -> Iterator[_Row]:
    """The rows that hold something, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [" ".join(cell.replace("\u200b", "").replace("\ufeff", "").split()) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(reader.line_num, cells)
    except csv.Error as problem:
        raise InputError(f"{source}, line {reader.line_num}: {problem}") from None


def _find_header(text: str, source: str) -> tuple[Iterator[_Row], _Columns]:
    """The rows below the header. The delimiter is whichever shows the four headings."""
    for delimiter in ",;\t|":
        rows = _rows(text, delimiter, source)
        for header in islice(rows, _HEADER_ROWS):
            if columns := _read_header(header, source):
                return (row for row in rows if row.cells != header.cells), columns
    wanted = "name, distance_km (or distance_mi), latitude, longitude"
    raise InputError(f"{source}: has no header row with {wanted}")


def _read_header(row: _Row, source: str) -> _Columns | None:
    headings = [re.sub("[^a-z]", "", cell.lower()) for cell in row.cells]
    found = {}
    for field, pattern in _HEADINGS.items():
        found[field] = [place for place, heading in enumerate(headings) if re.fullmatch(pattern, heading)]
    if not all(found.values()):
        return None
    # A GIS adds an "id" of its own beside the name.
    found["name"] = [place for place in found["name"] if "name" in headings[place]] or found["name"]
    for field, places in found.items():
        if len(places) > 1:
            both = " and ".join(f'"{row.cells[place]}"' for place in places)
            raise InputError(f"{source}, line {row.line}: {both} could each be the {field}; keep one")
    unit = re.sub("^(distance|dist|chainage)", "", headings[found["distance"][0]])
    return _Columns({field: places[0] for field, places in found.items()}, len(headings), unit)


def _read_tower(cells: list[str], columns: _Columns) -> Tower:
    if len(cells) > columns.width:
        advice = "quote any cell with a comma"
        raise ValueError(f"has {len(cells)} cells under {columns.width} headings; {advice}")
    values = {field: cells[place] if place < len(cells) else "" for field, place in columns.places.items()}
    if not is_name(values["name"]):
        raise ValueError(f"the name must be printable text, not {values['name'][:40]!r}")
    name = unicodedata.normalize("NFC", values["name"])
    at_km = _number(values, "distance", 0, 1e7) * _KM_PER_UNIT[columns.unit or "km"]
    return Tower(name, at_km, _number(values, "latitude", -90, 90), _number(values, "longitude", -180, 180))


def _number(values: dict[str, str], field: str, low: float, high: float) -> float:
    """A comma is a decimal comma. Were it meant for thousands, the route's length would show it."""
    text = values[field].replace("−", "-").replace(",", ".").removeprefix("'").removesuffix("°")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"the {field} must be a plain decimal number, not {values[field][:40]!r}")
    if not low <= float(text) <= high:
        raise ValueError(f"the {field} must be from {low:g} to {high:g}, not {values[field]}")
    return float(text)


def _check_route(table: Table, source: str, towers: list[Tower], length_km: float, unit: str) -> None:
    """A crew drives to these, so the distances are held against the line and against the coordinates."""
    last = towers[-1]
    reach = f'{source}: "{last.name}" is at {last.distance_km:g} km on a line of {length_km:g} km'
    short = last.distance_km < length_km * (1 - _LENGTH_SLACK)
    if last.distance_km > length_km * (1 + _LENGTH_SLACK) or (short and not unit):
        table.problem("towers", f"{reach}; head the column distance_km or distance_mi to say which it is")
    elif short:
        table.warn("towers", f"{reach}, and is the last; check the unit in the distance's heading")
    for one, other in pairwise(towers):
        along_km, apart_km = other.distance_km - one.distance_km, _straight_km(one, other)
        if apart_km > 1.2 * along_km + 0.2:
            gap = f"are {along_km:.3g} km apart along the line but {apart_km:.3g} km by their coordinates"
            table.warn("towers", f'{source}: "{one.name}" and "{other.name}" {gap}')
            break


def _straight_km(one: Tower, other: Tower) -> float:
    east = ((other.longitude - one.longitude + 180) % 360 - 180) * math.cos(math.radians(one.latitude))
    return _EARTH_RADIUS_KM * math.radians(math.hypot(east, other.latitude - one.latitude))
