"""What a file says of a line's towers, before they are placed along it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from streamlocator.config.table import is_name

MAX_BYTES = 4 << 20  # also when unzipped
MAX_POINTS = 20_000  # towers, or corners of a route: ten times those of the longest line


class Position(NamedTuple):
    """Decimal degrees in WGS 84."""

    latitude: float
    longitude: float

    @classmethod
    def checked(cls, latitude: float, longitude: float) -> "Position":
        for name, value, most in (("latitude", latitude, 90), ("longitude", longitude, 180)):
            if not -most <= value <= most:
                raise ValueError(
                    f"the {name} must be from -{most} to {most}, not {value:g}; use WGS 84 degrees"
                )
        return cls(latitude, longitude)


class Site(NamedTuple):
    name: str
    distance_km: float | None
    position: Position | None


@dataclass
class Survey:
    sites: dict[str, Site] = field(default_factory=dict)  # by name, in the file's order
    route: list[Position] = field(default_factory=list)  # where the file draws the line itself
    unit_stated: bool = True  # of the distances
    problems: list[str] = field(default_factory=list)
    warning: str | None = None

    def add(self, site: Site) -> None:
        """Raises `ValueError` with what is wrong with the site."""
        if not is_name(site.name):
            raise ValueError(f"the name must be printable text, not {site.name[:40]!r}")
        if self.sites.setdefault(site.name, site) != site:
            raise ValueError(f'"{site.name}" is also the name of an earlier tower')
