"""Towers placed along their line. A crew drives to these, so distances and coordinates are cross-checked."""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from geographiclib.geodesic import Geodesic

from streamlocator.arrays import Floats
from streamlocator.config.towers.survey import Position, Site, Survey
from streamlocator.errors import InputError
from streamlocator.grid.towers import Tower
from streamlocator.text import suggestion

_LENGTH_SLACK = 0.1  # the route on the ground and the conductor differ by some per cent
_MOST_SHORTCUT = 0.25  # of the length, that straight lines between some of the towers may cut off
_MOST_GAP_KM = 0.5  # between the pieces of a route, or between a tower and the route: about a span
_MOST_PIECES = 2000
_EARTH_RADIUS_KM = 6371.0


def place_towers(
    survey: Survey, length_km: float, first: str | None, warn: Callable[[str], None]
) -> tuple[Tower, ...]:
    """The towers in order of distance. `first` names the one at the first terminal, if the user has said."""
    sites = list(survey.sites.values())
    if not sites:
        raise InputError("lists no towers")
    if first is not None and first not in survey.sites:
        raise InputError(f'has no first_tower "{first}"{suggestion(first, survey.sites)}')
    stated = sorted(
        ((s.distance_km, s) for s in sites if s.distance_km is not None), key=lambda pair: pair[0]
    )
    placed = stated or _by_coordinates(survey, length_km, warn)
    if first == placed[-1][1].name and len(placed) > 1:
        end_km = max(length_km, placed[-1][0])
        placed = [(end_km - at_km, site) for at_km, site in reversed(placed)]
    elif first not in (None, placed[0][1].name):
        raise InputError(f'first_tower must be at an end: "{placed[0][1].name}" or "{placed[-1][1].name}"')
    elif first is None and not stated:
        ends = f'"{placed[0][1].name}" is taken to stand at the first terminal, and "{placed[-1][1].name}"'
        warn(f"{ends} at the second; say which is first with first_tower")
    if stated:
        _check_distances(stated, length_km, survey.unit_stated, warn)
    return tuple(Tower(site.name, at_km, *(site.position or (None, None))) for at_km, site in placed)


def _check_distances(
    placed: Sequence[tuple[float, Site]], length_km: float, unit_stated: bool, warn: Callable[[str], None]
) -> None:
    last_km, last = placed[-1]
    reach = f'"{last.name}" is at {last_km:g} km on a line of {length_km:g} km'
    short = last_km < length_km * (1 - _LENGTH_SLACK)
    if last_km > length_km * (1 + _LENGTH_SLACK) or (short and not unit_stated):
        raise InputError(f"{reach}; head the column distance_km or distance_mi to say which it is")
    if short:
        warn(f"{reach}, and is the last; check the unit in the distance's heading")
    located = [(at_km, site.name, site.position) for at_km, site in placed if site.position]
    points = _in_space([position for *_, position in located])
    for (one, other), apart_km in zip(pairwise(located), _steps_km(points), strict=True):
        if apart_km > 1.2 * (along_km := other[0] - one[0]) + 0.2:
            gap = f"are {along_km:.3g} km apart along the line but {apart_km:.3g} km by their coordinates"
            warn(f'"{one[1]}" and "{other[1]}" {gap}')
            return


def _by_coordinates(
    survey: Survey, length_km: float, warn: Callable[[str], None]
) -> list[tuple[float, Site]]:
    """Distances along the drawn route, or else from tower to tower, scaled to the line's length."""
    sites = list(survey.sites.values())
    if survey.route:
        chainage_km = _chainage_km(survey.route)
        along_km, route_km = _along_route(sites, survey.route, chainage_km), chainage_km[-1]
    else:
        sites = _in_order(sites)
        along_km = _chainage_km([site.position for site in sites if site.position])
        route_km = along_km[-1]
    symptom = f"the route is {route_km:.4g} km long on a line of {length_km:g} km"
    if not 1 - _MOST_SHORTCUT <= route_km / length_km <= 1 + _LENGTH_SLACK:
        raise InputError(
            f"{symptom}; it must run from end to end, in order. Check the unit of the length too"
        )
    if route_km < length_km * (1 - _LENGTH_SLACK):
        warn(f"{symptom}, and was stretched to fit; check that it reaches both ends")
    scaled = [at_km * length_km / route_km for at_km in along_km]
    return sorted(zip(scaled, sites, strict=True), key=lambda pair: pair[0])


def _in_order(sites: list[Site]) -> list[Site]:
    """The file's order, or that of the names, or from neighbour to neighbour: whichever is shortest.

    A GIS exports in any order, and a spreadsheet sorts T10 before T2. The first listed end stays first.
    """
    points = _in_space([site.position for site in sites if site.position])
    listed = list(range(len(sites)))
    by_name = sorted(listed, key=lambda n: re.sub(r"\d+", lambda found: found[0].zfill(12), sites[n].name))
    orders = [listed, by_name]
    straight_km = float(np.linalg.norm(np.ptp(points, axis=0)))
    if min(_steps_km(points[order]).sum() for order in orders) > straight_km * (1 + _LENGTH_SLACK):
        orders.append(_from_neighbour_to_neighbour(points))
    return [sites[n] for n in min(orders, key=lambda order: round(_steps_km(points[order]).sum(), 6))]


def _from_neighbour_to_neighbour(points: Floats) -> list[int]:
    """A chain that grows from the first point, at whichever end has the nearer free point."""
    free = np.ones(len(points), dtype=np.bool_)
    free[0], arms = False, ([0], [0])
    reach = [np.linalg.norm(points - points[0], axis=1)] * 2
    for _ in range(len(points) - 1):
        nearest = [int(np.argmin(np.where(free, apart, np.inf))) for apart in reach]
        side = int(reach[1][nearest[1]] < reach[0][nearest[0]])
        free[nearest[side]] = False
        arms[side].append(nearest[side])
        reach[side] = np.linalg.norm(points - points[nearest[side]], axis=1)
    chain = arms[1][:0:-1] + arms[0]
    return chain if chain[0] < chain[-1] else chain[::-1]


def _along_route(
    sites: Sequence[Site], route: Sequence[Position], chainage_km: Sequence[float]
) -> list[float]:
    corners = _in_space(route)
    starts, legs = corners[:-1], np.diff(corners, axis=0)
    squares = np.maximum((legs**2).sum(axis=1), 1e-12)
    at_corner = dict(zip(route, chainage_km, strict=True))
    along_km = []
    for site, point in zip(sites, _in_space([site.position for site in sites if site.position]), strict=True):
        if site.position in at_corner:
            along_km.append(at_corner[site.position])
            continue
        shares = np.clip(((point - starts) * legs).sum(axis=1) / squares, 0, 1)
        off_km = np.linalg.norm(starts + shares[:, None] * legs - point, axis=1)
        leg = int(np.argmin(off_km))
        if off_km[leg] > _MOST_GAP_KM + squares[leg] / (8 * _EARTH_RADIUS_KM):  # a long leg runs underground
            raise InputError(f'"{site.name}" is {off_km[leg]:.3g} km from the route; keep one line in a file')
        along_km.append(float(chainage_km[leg] + shares[leg] * (chainage_km[leg + 1] - chainage_km[leg])))
    return along_km


def join_paths(paths: list[list[Position]]) -> list[Position]:
    """One route from its pieces, such as single spans, in any order and either direction."""
    if len(paths) > _MOST_PIECES:
        raise InputError(f"its route is in more than the limit of {_MOST_PIECES:,} pieces")
    if not paths:
        return []
    route, *pieces = paths
    tips = _in_space([piece[at] for piece in pieces for at in (0, -1)])
    for _ in pieces:
        apart_km = np.linalg.norm(tips - _in_space([route[-1], route[0]])[:, None], axis=2)
        at_start, tip = divmod(int(np.nanargmin(apart_km)), len(tips))
        if (gap_km := apart_km[at_start, tip]) > _MOST_GAP_KM:
            raise InputError(f"its paths are {gap_km:.3g} km from making one route; keep one line in a file")
        piece = pieces[tip // 2][:: -1 if tip % 2 else 1]
        route = piece[::-1] + route if at_start else route + piece
        tips[tip - tip % 2 :][:2] = np.nan
    return [route[0], *(corner for before, corner in pairwise(route) if corner != before)]


def _chainage_km(positions: Sequence[Position]) -> list[float]:
    """The distance to each position through those before it, along geodesics of WGS 84."""
    spans = (Geodesic.WGS84.Inverse(*one, *other, Geodesic.DISTANCE) for one, other in pairwise(positions))
    return list(accumulate((span["s12"] / 1e3 for span in spans), initial=0.0))


def _in_space(positions: Sequence[Position]) -> Floats:
    """[position, axis] in km on a sphere, which is close enough to tell what is near."""
    latitude, longitude = np.radians(np.reshape(positions, (-1, 2))).T
    across = np.cos(latitude)
    axes = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.asarray(_EARTH_RADIUS_KM * np.column_stack(axes))


def _steps_km(points: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))
