"""The demonstration's ground: made-up towers for its lines, and a lightning stroke beside a fault."""

import json
from dataclasses import replace

import numpy as np
from geographiclib.geodesic import Geodesic

from streamlocator.dispatch.route import Route
from streamlocator.events import iso_time
from streamlocator.grid.line import Line
from streamlocator.grid.towers import Tower

_SPAN_KM = 0.35
_SPANS_BETWEEN_ANGLES = 23
_STROKE_OFF_DEGREES = 0.002  # about 200 m


def with_towers(line: Line, seed: int) -> Line:
    """The line on a route that wanders eastward across empty country."""
    rng, spans = np.random.default_rng(seed), round(line.length_km / _SPAN_KM)
    latitude, longitude, bearing, towers = 39.0 + seed, -117.0, 90.0, []
    for number in range(spans + 1):
        towers.append(
            Tower(f"{number + 1}", number * line.length_km / spans, round(latitude, 6), round(longitude, 6))
        )
        if number % _SPANS_BETWEEN_ANGLES == 0:
            bearing = rng.uniform(20, 130)
        step = Geodesic.WGS84.Direct(latitude, longitude, bearing, 1e3 * line.length_km / spans)
        latitude, longitude = step["lat2"], step["lon2"]
    return replace(line, towers=tuple(towers))


def stroke_message(line: Line, distance_km: float, time_s: float) -> str:
    """What a lightning network would send of a stroke beside a place on the line."""
    latitude, longitude = Route(line.towers).point(distance_km)
    place = {"latitude": latitude + _STROKE_OFF_DEGREES, "longitude": longitude}
    return json.dumps({"time": iso_time(time_s), **place, "current_ka": -47})
