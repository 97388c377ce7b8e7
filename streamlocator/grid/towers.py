"""Towers along a line, and which of them a crew should patrol."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Tower:
    name: str
    distance_km: float
    latitude: float | None = None  # None where the list has distances only
    longitude: float | None = None

    def described(self) -> dict[str, Any]:
        """As in an event."""
        return {**vars(self), "distance_km": round(self.distance_km, 4)}


def nearest_tower(towers: Sequence[Tower], distance_km: float) -> Tower:
    return min(towers, key=lambda tower: abs(tower.distance_km - distance_km))


def patrol_span(towers: Sequence[Tower], low_km: float, high_km: float) -> tuple[Tower, Tower]:
    """The two towers that enclose a stretch of line. `towers` are in order of distance."""
    distances = [tower.distance_km for tower in towers]
    first = max(bisect_right(distances, low_km) - 1, 0)
    last = min(bisect_left(distances, high_km), len(towers) - 1)
    return towers[first], towers[last]
