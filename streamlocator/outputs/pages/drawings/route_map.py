"""The route drawn from the towers' coordinates, north up, with the patrol marked. It uses no map server."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.route import Point, Route, east_north_km
from streamlocator.display import Display
from streamlocator.outputs.pages.markup import Content, Html, note, tag

_WIDTH, _HEIGHT, _MARGIN = 330, 250, 34  # at a phone's width a unit is a pixel, so that labels stay legible
_SMALLEST_KM = 1.5  # across a close view, so that it shows the towers on either side
_MOST_TOWERS = 80
_LONGEST_LABEL = 16
_BOLT = "m2 -9l-7 10h5l-2 8l7 -10h-5z"


class _Sheet:
    """One map's scale and centre, chosen so that some points fit."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._origin = points[len(points) // 2]
        plane_km = self._plane_km(points)
        low, high = plane_km.min(axis=0), plane_km.max(axis=0)
        room = np.array([_WIDTH, _HEIGHT]) - 2 * _MARGIN
        self._centre_km = (low + high) / 2
        self.per_km = float((room / np.maximum(high - low, _SMALLEST_KM * room / _WIDTH)).min())

    def at(self, points: Sequence[Point]) -> Floats:
        scaled = (self._plane_km(points) - self._centre_km) * self.per_km * [1, -1]
        return np.asarray(scaled + np.array([_WIDTH, _HEIGHT]) / 2)

    def path(self, points: Sequence[Point], kind: str) -> Html:
        corners = dict.fromkeys(f"{x:.1f},{y:.1f}" for x, y in self.at(points).tolist())
        return tag("polyline", points=" ".join([*corners] * (2 if len(corners) == 1 else 1)), class_=kind)

    def dot(self, point: Point, radius: float, kind: str, title: str) -> Html:
        x, y = self.at([point])[0]
        return tag("circle", tag("title", title), cx=f"{x:.1f}", cy=f"{y:.1f}", r=radius, class_=kind)

    def label(self, point: Point, text: str, *, above: bool) -> Html:
        x, y = self.at([point])[0]
        short = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
        anchor = "start" if x < 0.25 * _WIDTH else "end" if x > 0.75 * _WIDTH else "middle"
        return tag(
            "text",
            short,
            x=f"{x:.0f}",
            y=f"{y + (-10 if above else 19):.0f}",
            text_anchor=anchor,
            class_="name",
        )

    def _plane_km(self, points: Sequence[Point]) -> Floats:
        return np.column_stack(east_north_km(self._origin, *np.array(points).T))


def route_maps(incident: Incident, display: Display) -> Content:
    """The whole route and a close view of the patrol, or nothing if the towers have no coordinates."""
    route, line, strike = incident.route, incident.line, incident.lightning
    if route is None or line is None:
        return None
    whole = route.path()
    sheet = _Sheet(whole)
    ends = [
        (point, terminal.name if route.covers(at_km) else f"Tower {tower.name}")
        for point, terminal, at_km, tower in zip(
            (whole[0], whole[-1]),
            line.terminals[:2],
            (0.0, line.length_km),
            (route.towers[0], route.towers[-1]),
            strict=True,
        )
    ]
    buses = [sheet.dot(point, 4, "end", name) for point, name in ends]
    figures = [_figure("The route", sheet, incident, route, display, buses, _end_labels(sheet, ends))]
    if incident.patrol_km and incident.patrol:
        patrol = route.path(*incident.patrol_km)
        sheet = _Sheet([*patrol, *([Point(*strike.stroke[1:3])] if strike else [])])
        names = _end_labels(
            sheet, list(dict(zip((patrol[0], patrol[-1]), incident.patrol, strict=True)).items())
        )
        figures.append(_figure("The patrol", sheet, incident, route, display, _towers(sheet, route), names))
    keys = {"Patrol": incident.patrol_km, "Found": incident.point(incident.found), "Lightning": strike}
    legend = (tag("span", name, class_=f"key {name.lower()}") for name, shown in keys.items() if shown)
    off_map = (
        " The place is not on the part of the line that has towers."
        if incident.place and not incident.patrol_km
        else None
    )
    return tag("div", figures, class_="maps"), note(legend, "North is up.", off_map)


def _end_labels(sheet: _Sheet, ends: Sequence[tuple[Point, str]]) -> list[Html]:
    """The northern one's name goes above it and the other's below, clear of the route between them."""
    northern = max(ends, key=lambda end: end[0].latitude)
    return [sheet.label(*end, above=end is northern) for end in ends]


def _towers(sheet: _Sheet, route: Route) -> list[Html]:
    points = [Point(tower.latitude or 0.0, tower.longitude or 0.0) for tower in route.towers]
    places = sheet.at(points)
    in_view = np.flatnonzero(((places > 0) & (places < [_WIDTH, _HEIGHT])).all(axis=1)).tolist()
    shown = in_view if len(in_view) <= _MOST_TOWERS else []
    return [sheet.dot(points[index], 2.5, "site", route.towers[index].name) for index in shown]


def _figure(
    title: str,
    sheet: _Sheet,
    incident: Incident,
    route: Route,
    display: Display,
    dots: Content,
    labels: Content,
) -> Html:
    patrol = incident.patrol_km and sheet.path(route.path(*incident.patrol_km), "patrol")
    marks = (
        patrol,
        sheet.path(route.path(), "route"),
        dots,
        _marks(sheet, incident),
        labels,
        _scale(sheet, display),
    )
    picture = tag("svg", marks, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), tag("div", picture, class_="map"))


def _marks(sheet: _Sheet, incident: Incident) -> Iterator[Html]:
    if strike := incident.lightning:
        x, y = sheet.at([Point(*strike.stroke[1:3])])[0]
        yield tag("path", tag("title", "Lightning"), d=f"M{x:.1f} {y:.1f}{_BOLT}", class_="bolt")
    if found := incident.point(incident.found):
        yield sheet.dot(found, 8, "found", "Found")
    for point in filter(None, map(incident.point, incident.places)):
        yield sheet.dot(point, 4.5, "answer", "Fault")


def _scale(sheet: _Sheet, display: Display) -> Content:
    """A bar of 1, 2 or 5 times a power of ten, up to a quarter of the width."""
    most = display.in_unit(_WIDTH / 4 / sheet.per_km)
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)
    width, level = display.in_km(length) * sheet.per_km, _HEIGHT - 6
    bar = tag("path", d=f"M8 {level - 4}v4h{width:.1f}v-4", class_="scale")
    return bar, tag("text", f"{length:g} {display.unit}", x=f"{width + 13:.0f}", y=level + 1)
