"""A line's route on the ground: straight from each tower that has coordinates to the next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.grid.line import Line
from streamlocator.grid.towers import Tower

# On a sphere of the earth's mean radius. That is within 0.6 % of WGS 84, which is enough to draw a map and
# to tell whether a stroke is within a kilometre.
_KM_PER_DEGREE = math.radians(6371.0)


class Point(NamedTuple):
    latitude: float
    longitude: float


class Route:
    def __init__(self, towers: Sequence[Tower]) -> None:
        self.towers = towers
        self._distance_km = np.array([tower.distance_km for tower in towers])
        self._latitude = np.array([tower.latitude for tower in towers], dtype=float)
        self._longitude = np.unwrap(np.array([tower.longitude for tower in towers], dtype=float), period=360)

    @classmethod
    def of(cls, line: Line | None) -> "Route | None":
        towers = [tower for tower in line.towers if tower.latitude is not None] if line else []
        return cls(towers) if len(towers) > 1 else None

    def covers(self, distance_km: float) -> bool:
        """Whether the towers reach a place, give or take one span."""
        span_km = (self._distance_km[-1] - self._distance_km[0]) / (len(self.towers) - 1)
        return bool(self._distance_km[0] - span_km <= distance_km <= self._distance_km[-1] + span_km)

    def point(self, distance_km: float) -> Point:
        return self.path(distance_km, distance_km)[0]

    def path(self, low_km: float = -math.inf, high_km: float = math.inf) -> list[Point]:
        """The corners of a stretch, with both its ends."""
        _, latitude, longitude = self._stretch(low_km, high_km)
        longitude = (longitude + 180) % 360 - 180
        return list(map(Point, latitude.round(6).tolist(), longitude.round(6).tolist()))

    def nearest(self, point: Point, low_km: float, high_km: float) -> tuple[float, float]:
        """The distance along the line at which a stretch comes nearest to a point, and how near, in km."""
        distance_km, latitude, longitude = self._stretch(low_km, high_km)
        corners = np.column_stack(east_north_km(point, latitude, longitude))
        spans = np.diff(corners, axis=0)
        squares = np.maximum((spans**2).sum(axis=1), 1e-18)
        share = np.clip(-(corners[:-1] * spans).sum(axis=1) / squares, 0, 1)
        off_km = np.hypot(*(corners[:-1] + share[:, None] * spans).T)
        best = int(off_km.argmin())
        return float(distance_km[best] + share[best] * np.diff(distance_km)[best]), float(off_km[best])

    def _stretch(self, low_km: float, high_km: float) -> tuple[Floats, Floats, Floats]:
        known_km = self._distance_km
        low_km, high_km = np.clip([low_km, high_km], known_km[0], known_km[-1])
        at_km = np.concatenate([[low_km], known_km[(known_km > low_km) & (known_km < high_km)], [high_km]])
        return at_km, np.interp(at_km, known_km, self._latitude), np.interp(at_km, known_km, self._longitude)


def east_north_km(origin: Point, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Points on a plane that touches the earth at `origin`."""
    east_degrees = (longitude - origin.longitude + 180) % 360 - 180
    shrink = math.cos(math.radians(origin.latitude))
    return east_degrees * shrink * _KM_PER_DEGREE, (latitude - origin.latitude) * _KM_PER_DEGREE
