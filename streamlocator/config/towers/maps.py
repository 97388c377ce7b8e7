"""Towers and a line's route from GeoJSON, KML or KMZ."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamlocator.config.table import is_number
from streamlocator.config.towers.lists import NAME_HEADING, letters
from streamlocator.config.towers.route import join_paths
from streamlocator.config.towers.survey import MAX_BYTES, MAX_POINTS, Position, Site, Survey
from streamlocator.errors import InputError
from streamlocator.text import check_size, decode, read_bytes

MAP_SUFFIXES = (".geojson", ".json", ".kml", ".kmz")
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError, OverflowError)


class _Shape(NamedTuple):
    """A point or a path. Its corners are [longitude, latitude], as both formats write them."""

    name: str
    corners: Sequence[Any]
    is_path: bool


def read_map(path: Path) -> Survey:
    """Points are towers, and paths the route. A route alone has a tower at each corner."""
    data = read_bytes(path, MAX_BYTES)
    decoded = decode(_unzipped(data, path) if data.startswith(b"PK") else data, str(path))
    survey, paths, corners = Survey(warning=decoded.warning), [], 0
    text = decoded.text.strip()
    for number, shape in enumerate(_kml(text, path) if text.startswith("<") else _geojson(text, path), 1):
        corners += len(shape.corners)
        if corners > MAX_POINTS:
            raise InputError(f"{path}: has more than the limit of {MAX_POINTS:,} points")
        try:
            positions = list(map(_position, shape.corners))
            if shape.is_path:
                paths.append(positions)
            else:
                survey.add(Site(shape.name or f"point {len(survey.sites) + 1}", None, positions[0]))
        except ValueError as problem:
            survey.problems.append(f"{path}, feature {number}: {problem}")
    try:
        survey.route = join_paths([each for each in paths if len(each) > 1])
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    for number, corner in enumerate([] if survey.sites else survey.route, 1):
        survey.add(Site(f"point {number}", None, corner))
    return survey


def _position(corner: object) -> Position:
    if not (isinstance(corner, list) and len(corner) > 1 and all(map(is_number, corner[:2]))):
        raise ValueError(f"coordinates must be a longitude and a latitude, not {str(corner)[:40]}")
    return Position.checked(corner[1], corner[0])


def _name(properties: Mapping[str, object]) -> str:
    """The property that names a tower. A GIS adds an "id" of its own beside it."""
    keys = [key for key, value in properties.items() if value not in (None, "")]
    keys = [key for key in keys if re.fullmatch(NAME_HEADING, letters(key))]
    key = min(keys, key=lambda key: ("name" not in letters(key), letters(key) == "id"), default=None)
    return "" if key is None else " ".join(str(properties[key]).split())


def _geojson(text: str, path: Path) -> Iterator[_Shape]:
    try:
        yield from _geojson_shapes(json.loads(text), "")
    except (ValueError, RecursionError) as problem:
        raise InputError(f"{path}: is neither KML nor valid GeoJSON: {problem}") from None


def _geojson_shapes(item: object, name: str) -> Iterator[_Shape]:
    if not isinstance(item, dict):
        return
    kind, coordinates = item.get("type"), item.get("coordinates")
    if kind == "Feature":
        properties = item.get("properties")
        named = {"id": item.get("id")} | (properties if isinstance(properties, dict) else {})
        yield from _geojson_shapes(item.get("geometry"), _name(named))
    elif isinstance(members := item.get("features") or item.get("geometries"), list):
        yield from (shape for member in members for shape in _geojson_shapes(member, name))
    elif kind in ("Point", "MultiPoint", "LineString", "MultiLineString") and isinstance(coordinates, list):
        for part in coordinates if kind.startswith("Multi") else [coordinates]:
            is_path = kind.endswith("LineString") and isinstance(part, list)
            yield _Shape(name, part if is_path else [part], is_path)


def _kml(text: str, path: Path) -> Iterator[_Shape]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{path}: declares a DTD or entities, which KML has no use for") from None
    except ElementTree.ParseError as problem:
        raise InputError(f"{path}: is not valid KML: {problem}") from None
    for mark in root.iterfind(".//{*}Placemark"):
        data = {each.get("name", ""): each.text for each in mark.iterfind("{*}ExtendedData/*/{*}SimpleData")}
        data |= {each.get("name", ""): each.findtext("{*}value") for each in mark.iterfind("*/{*}Data")}
        name = " ".join(mark.findtext("{*}name", "").split()) or _name(data)
        for kind in ("Point", "LineString"):
            for shape in (*mark.iterfind(f"{{*}}{kind}"), *mark.iterfind(f"{{*}}MultiGeometry/{{*}}{kind}")):
                tuples = " ".join(shape.findtext("{*}coordinates", "").split()).replace(", ", ",").split()
                yield _Shape(name, list(map(_kml_corner, tuples or [""])), kind == "LineString")


def _kml_corner(text: str) -> list[float] | str:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return text


def _unzipped(data: bytes, path: Path) -> bytes:
    """A KMZ's document, which is its first .kml."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        member = next((each for each in archive.infolist() if each.filename.lower().endswith(".kml")), None)
        if member is None or member.compress_type > zipfile.ZIP_DEFLATED:
            raise InputError(f"{path}: holds no .kml, stored or deflated")
        check_size(f"{path}, unzipped", member.file_size, MAX_BYTES)
        with archive.open(member) as file:
            return file.read(MAX_BYTES)
    except _ZIP_DAMAGE as problem:
        raise InputError(f"{path}: cannot be read as a KMZ: {problem}") from None
