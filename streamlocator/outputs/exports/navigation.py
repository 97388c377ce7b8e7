"""An incident for a crew's navigator: the place, the patrol and the route, as KML 2.2 and as GPX 1.1."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.route import Point, Route
from streamlocator.display import Display
from streamlocator.errors import InputError
from streamlocator.outputs.wording import found_in_words, incident_in_words, strike_in_words

_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_LINE_STYLES = {
    "Route": ("ff909090", "2"),
    "Patrol": ("ff1d28e0", "6"),
}  # KML colours are alpha, blue, green, red


class _Waypoint(NamedTuple):
    name: str
    point: Point
    remark: str = ""


def as_kml(incident: Incident, display: Display) -> bytes:
    """Raises `InputError` if the line has no route."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _labelled(root, "Document", _title(incident, display), _summary(incident, display))
    for waypoint in _waypoints(incident, display):
        placemark = _labelled(document, "Placemark", waypoint.name, waypoint.remark)
        _add(SubElement(placemark, "Point"), "coordinates", _coordinates([waypoint.point]))
    for name, points in _paths(incident):
        placemark = _labelled(document, "Placemark", name, "")
        style = SubElement(SubElement(placemark, "Style"), "LineStyle")
        for tag, value in zip(("color", "width"), _LINE_STYLES[name], strict=True):
            _add(style, tag, value)
        path = SubElement(placemark, "LineString")
        _add(path, "tessellate", "1")
        _add(path, "coordinates", _coordinates(points))
    return _serialised(root)


def as_gpx(incident: Incident, display: Display) -> bytes:
    """Raises `InputError` if the line has no route."""
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="streamlocator")
    metadata = SubElement(root, "metadata")
    _add(metadata, "name", _title(incident, display))
    _add(metadata, "desc", _summary(incident, display))
    _add(metadata, "time", incident.first.time)
    for waypoint in _waypoints(incident, display):
        element = _gpx_point(root, "wpt", waypoint.point)
        _add(element, "name", waypoint.name)
        _add(element, "desc", waypoint.remark)
    for name, points in _paths(incident):
        track = SubElement(root, "trk")
        _add(track, "name", name)
        segment = SubElement(track, "trkseg")
        for point in points:
            _gpx_point(segment, "trkpt", point)
    return _serialised(root)


def _route(incident: Incident) -> Route:
    if incident.route is None:
        why = (
            "no towers with coordinates"
            if incident.line
            else "changed since this incident, or is not configured"
        )
        raise InputError(f'there is no route to draw: line "{incident.first.line}" has {why}')
    return incident.route


def _title(incident: Incident, display: Display) -> str:
    return f"{incident.first.line}, {display.clock(incident.first.time_s)}"


def _summary(incident: Incident, display: Display) -> str:
    finding = incident.finding
    found = (found_in_words(finding, display), finding.note) if finding else ()
    parts = incident_in_words(incident, display), *found
    return "\n".join(filter(None, parts))


def _waypoints(incident: Incident, display: Display) -> Iterator[_Waypoint]:
    route, origin = _route(incident), incident.first.from_terminal
    for place in incident.places:
        if point := incident.point(place):
            name = "Fault" if incident.place else "Possible place"
            yield _Waypoint(name, point, f"{display.distance(place.distance_km)} from {origin}")
    if (point := incident.point(incident.found)) and incident.finding:
        yield _Waypoint("Found", point, found_in_words(incident.finding, display))
    if strike := incident.lightning:
        point = Point(strike.stroke.latitude, strike.stroke.longitude)
        yield _Waypoint("Lightning", point, strike_in_words(strike, display))
    low_km, high_km = incident.patrol_km or (1.0, 0.0)
    for tower in route.towers:
        if low_km <= tower.distance_km <= high_km:
            remark = f"{display.distance(tower.distance_km)} from {origin}"
            yield _Waypoint(f"Tower {tower.name}", route.point(tower.distance_km), remark)


def _paths(incident: Incident) -> Iterator[tuple[str, list[Point]]]:
    if incident.patrol_km:
        yield "Patrol", _route(incident).path(*incident.patrol_km)
    yield "Route", _route(incident).path()


def _labelled(parent: Element, tag: str, name: str, description: str) -> Element:
    """Viewers take a KML description for HTML, so it is escaped as that too."""
    element = SubElement(parent, tag)
    _add(element, "name", name)
    _add(element, "description", html.escape(description, quote=False))
    return element


def _add(parent: Element, tag: str, text: str) -> None:
    if text:
        SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", text)


def _coordinates(points: list[Point]) -> str:
    return " ".join(f"{point.longitude:.6f},{point.latitude:.6f}" for point in points)


def _gpx_point(parent: Element, tag: str, point: Point) -> Element:
    return SubElement(parent, tag, lat=f"{point.latitude:.6f}", lon=f"{point.longitude:.6f}")


def _serialised(root: Element) -> bytes:
    indent(root, " ")
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"
