"""A line as a utility's own files describe it, before its ends are found in the data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamlocator.config.unit_mistakes import INDUCTANCE_MH_PER_KM, inductance_mh_per_km
from streamlocator.config.units import electrical_length_km
from streamlocator.display import KM_PER_MILE
from streamlocator.inspection.draft import SectionDraft

MAX_LINES = 20_000
KM_PER_UNIT = {"km": 1.0, "mi": KM_PER_MILE}
_SAME_LENGTH = 0.15  # between a stated length and that which X1 and B1 give
_MOST = 0.8  # of the lines that tell, which must agree on a unit


class Defaults(NamedTuple):
    """What the user has said for the files that do not."""

    frequency_hz: float | None = None
    base_mva: float | None = None
    length_unit: str | None = None


class Relay(NamedTuple):
    """An end as its relay's records name it."""

    station: str
    voltage: list[str]
    current: list[str]
    keys: list[str]  # its other settings


@dataclass(eq=False)
class LineData:
    name: str
    buses: tuple[str, str]  # from and to; either may be empty
    voltage_kv: float | None
    frequency_hz: float | None
    sections: list[SectionDraft]
    circuit: str = ""
    stations: tuple[str, str] = ("", "")  # where the file names each end's PMU
    relays: list[Relay] = field(default_factory=list)  # at the first end, and perhaps at the second
    remarks: list[str] = field(default_factory=list)

    def sought(self, side: int) -> str:
        """The name under which an end is looked for in the data."""
        recorded = self.relays[side].station if side < len(self.relays) else ""
        return recorded or self.stations[side] or self.buses[side]

    @property
    def z1_ohm(self) -> complex:
        return sum((section.z1_ohm or 0j for section in self.sections), 0j)

    @property
    def b1_us(self) -> float | None:
        known = [section.b1_us for section in self.sections if section.b1_us is not None]
        return sum(known) if len(known) == len(self.sections) else None


@dataclass
class Imported:
    lines: list[LineData] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def unit_of_lengths(lines: Sequence[tuple[float, float, float]], frequency_hz: float) -> str | None:
    """Kilometres or miles, if only one suits overhead lines of these lengths, X1 in Ω and B1 in µS (or 0)."""
    low, high = INDUCTANCE_MH_PER_KM
    votes = []
    for length, x1_ohm, b1_us in lines:
        fitting = [
            unit
            for unit, km in KM_PER_UNIT.items()
            if low < inductance_mh_per_km(x1_ohm / (length * km), frequency_hz) < high
            and (
                b1_us <= 0
                or abs(electrical_length_km(x1_ohm, b1_us, frequency_hz) / (length * km) - 1) < _SAME_LENGTH
            )
        ]
        votes += fitting if len(fitting) == 1 else []
    enough = max(_MOST * len(votes), (1 - _MOST) * len(lines))
    return next((unit for unit in KM_PER_UNIT if votes and votes.count(unit) >= enough), None)
