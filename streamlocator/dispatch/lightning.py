"""Lightning strokes, and which of them caused a fault."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamlocator.dispatch.route import Point, Route
from streamlocator.grid.towers import Tower, nearest_tower

WIDEST_WINDOW_S = 1.0  # the most that `within_ms` may be
KEPT_S = WIDEST_WINDOW_S + 1.0  # either side of a fault, allowing for times in whole seconds


class Stroke(NamedTuple):
    time_s: float
    latitude: float
    longitude: float
    current_ka: float | None = None  # the peak, with its polarity
    resolution_s: float = 0.0  # how much later it may have been, where the time was given to the second


class Matching(NamedTuple):
    """How near a stroke must be. Both defaults are chosen, not measured."""

    radius_km: float = 1.0  # a few times the few hundred metres to which a network locates most strokes
    within_s: float = 0.1  # an inception can be that far out at the slowest reporting rate


DEFAULT_MATCHING = Matching()


class Strike(NamedTuple):
    """A stroke that matches a fault."""

    stroke: Stroke
    distance_km: float  # along the line, where the interval comes nearest to it
    off_km: float  # from there
    tower: Tower
    before_s: float  # the fault's inception less the stroke's time


def likely_strike(
    strokes: Iterable[Stroke],
    inception_s: float,
    route: Route,
    stretches: Sequence[tuple[float, float]],
    matching: Matching,
) -> Strike | None:
    """Of the strokes near enough in time and to one of the stretches, the nearest in both together."""
    matches = []
    for stroke in strokes:
        before_s = inception_s - stroke.time_s
        apart_s = max(-before_s, before_s - stroke.resolution_s, 0.0)
        for stretch in stretches if apart_s <= matching.within_s else ():
            distance_km, off_km = route.nearest(Point(stroke.latitude, stroke.longitude), *stretch)
            if off_km <= matching.radius_km:
                strike = Strike(
                    stroke, distance_km, off_km, nearest_tower(route.towers, distance_km), before_s
                )
                matches.append(
                    ((apart_s / matching.within_s) ** 2 + (off_km / matching.radius_km) ** 2, strike)
                )
    return min(matches, key=lambda match: match[0])[1] if matches else None
