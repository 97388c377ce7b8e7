"""The `[display]` table: the unit and time zone in which people read events. Events stay in km and UTC."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Literal

KM_PER_MILE = 1.609344
_KM_IN_WORDS = re.compile(r"(?<![\w.])(?:(\d+(?:\.\d+)?) to )?(\d+(?:\.\d+)?) km\b")


@dataclass(frozen=True)
class Display:
    unit: Literal["km", "mi"] = "km"
    zone: tzinfo = UTC
    gap: str = " "  # between a number and its unit

    @property
    def in_utc(self) -> bool:
        return str(self.zone) == "UTC"

    def in_unit(self, distance_km: float) -> float:
        return distance_km / KM_PER_MILE if self.unit == "mi" else distance_km

    def in_km(self, distance: float) -> float:
        return distance * KM_PER_MILE if self.unit == "mi" else distance

    def distance(self, distance_km: float, decimals: int = 2) -> str:
        return f"{self.in_unit(distance_km):.{decimals}f}{self.gap}{self.unit}"

    def bounds(self, interval_km: Sequence[float]) -> str:
        """An interval without its unit, rounded outward so that it never looks tighter than it is."""
        low, high = (round(self.in_unit(each) * 100, 6) for each in interval_km)
        return f"{math.floor(low) / 100:.2f} to {math.ceil(high) / 100:.2f}"

    def interval(self, interval_km: Sequence[float]) -> str:
        return f"{self.bounds(interval_km)}{self.gap}{self.unit}"

    def sentence(self, text: str) -> str:
        """One of an event's warnings, with its distances in this unit."""

        def converted(found: re.Match[str]) -> str:
            numbers = (f"{self.in_unit(float(each)):.2f}" for each in found.groups() if each)
            return f"{' to '.join(numbers)}{self.gap}{self.unit}"

        return text if self.unit == "km" else _KM_IN_WORDS.sub(converted, text)

    def moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, self.zone)

    def clock(self, time_s: float, *, milliseconds: bool = False) -> str:
        """The date, the time and the zone's short name, which tells apart the hour that comes twice."""
        moment = self.moment(time_s)
        fraction = f".{moment.microsecond // 1000:03d}" if milliseconds else ""
        return f"{moment:%Y-%m-%d %H:%M:%S}{fraction} {moment:%Z}"

    def iso(self, time_s: float) -> str:
        """ISO 8601 with the zone's offset, to the millisecond."""
        return self.moment(time_s).isoformat(timespec="milliseconds")


DEFAULT_DISPLAY = Display()
