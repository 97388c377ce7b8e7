"""A list of towers, as a spreadsheet or a GIS saves it: with distances, coordinates or both."""

import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from streamlocator.config.towers.survey import MAX_BYTES, MAX_POINTS, Position, Site, Survey
from streamlocator.display import KM_PER_MILE
from streamlocator.errors import InputError
from streamlocator.tables.numbers import Numbers
from streamlocator.tables.rows import Row, Sheet, find_headers, read_sheets, rows_below

# Headings as they are once brought to lower case and stripped of all but letters.
NAME_HEADING = r"(tower|structure|pole)?(name|id|no|number)|tower|structure|pole"
_HEADINGS = {
    "name": NAME_HEADING,
    "distance": r"(?:distance|dist|chainage)?(km|mi|miles?|m|ft)|distance",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"(lon|lng|long|longitude)(deg|degrees)?",
}
_KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "ft": 3.048e-4} | dict.fromkeys(("mi", "mile", "miles"), KM_PER_MILE)
_FARTHEST = 1e7  # in any unit


class _Columns(NamedTuple):
    header: Row
    places: dict[str, int]
    unit: str  # of distance; empty where the heading does not say


def read_list(path: Path) -> Survey:
    found = list(find_headers(read_sheets(path, MAX_BYTES), _find_header))
    if not found:
        wanted = "name, and distance_km (or distance_mi) or latitude and longitude"
        raise InputError(f"{path}: has no header row with {wanted}")
    if found[1:]:
        raise InputError(f"{path}: has towers on {len(found)} sheets; give each line a file of its own")
    sheet, columns = found[0]
    rows = list(islice(rows_below(sheet, columns.header), MAX_POINTS + 1))
    if len(rows) > MAX_POINTS:
        raise InputError(f"{path}: has more than the limit of {MAX_POINTS:,} towers")
    numeric = [place for field, place in columns.places.items() if field != "name"]
    numbers = Numbers(row.cell(place) for row in rows for place in numeric)
    survey = Survey(unit_stated=bool(columns.unit), warning=sheet.warning)
    for row in rows:
        try:
            survey.add(_read_site(row, columns, numbers))
        except ValueError as problem:
            survey.problems.append(f"{sheet.place(row)}: {problem}")
    return survey


def letters(heading: str) -> str:
    return re.sub("[^a-z]", "", heading.lower())


def _find_header(sheet: Sheet, rows: list[Row]) -> _Columns | None:
    headers = filter(None, (_read_header(sheet, row) for row in rows))
    return max(headers, key=lambda columns: len(columns.places), default=None)


def _read_header(sheet: Sheet, row: Row) -> _Columns | None:
    headings = list(map(letters, row.cells))
    found = {}
    for field, pattern in _HEADINGS.items():
        if places := [place for place, heading in enumerate(headings) if re.fullmatch(pattern, heading)]:
            found[field] = places
    if "name" not in found or len(found) == 1:
        return None
    if ("latitude" in found) != ("longitude" in found):
        raise InputError(f"{sheet.place(row)}: has only one of the headings latitude and longitude")
    # A GIS adds an "id" of its own beside the name.
    found["name"] = [place for place in found["name"] if "name" in headings[place]] or found["name"]
    for field, places in found.items():
        if len(places) > 1:
            both = " and ".join(f'"{row.cells[place]}"' for place in places)
            raise InputError(f"{sheet.place(row)}: {both} could each be the {field}; keep one")
    unit = (
        re.sub("^(distance|dist|chainage)", "", headings[found["distance"][0]]) if "distance" in found else ""
    )
    return _Columns(row, {field: places[0] for field, places in found.items()}, unit)


def _read_site(row: Row, columns: _Columns, numbers: Numbers) -> Site:
    width, places = len(columns.header.cells), columns.places
    if len(row.cells) > width:
        raise ValueError(f"has {len(row.cells)} cells under {width} headings; quote any cell with a comma")

    def number(field: str) -> float:
        try:
            return numbers.read(
                row.cell(places[field]), small=field != "distance" or columns.unit not in ("m", "ft")
            )
        except ValueError as problem:
            raise ValueError(f"the {field} {problem}") from None

    distance_km = position = None
    if "distance" in places:
        if not 0 <= (distance := number("distance")) <= _FARTHEST:
            raise ValueError(f"the distance must be from 0 to {_FARTHEST:g}, not {distance:g}")
        distance_km = distance * _KM_PER_UNIT[columns.unit or "km"]
    if distance_km is None or row.cell(places.get("latitude")) or row.cell(places.get("longitude")):
        position = Position.checked(number("latitude"), number("longitude"))
    return Site(row.cell(places["name"]), distance_km, position)
