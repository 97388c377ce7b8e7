"""The units in which utilities keep line data, converted to kilometres, ohms and microsiemens."""

import math
from dataclasses import dataclass

from streamlocator.config.table import Table
from streamlocator.display import KM_PER_MILE

MAX_LENGTH_KM = 3000.0  # beyond the longest AC line, so that metres or feet are caught
LIGHT_KM_PER_S = 299_792.458
# Inductance inside the conductors slows an overhead line's positive-sequence wave by a per cent or two.
OVERHEAD_KM_PER_S = 0.985 * LIGHT_KM_PER_S


def electrical_length_km(x1_ohm: float, b1_us: float, frequency_hz: float) -> float:
    """The length of the overhead line that has this reactance and susceptance, whatever its conductors."""
    return math.sqrt(x1_ohm * b1_us * 1e-6) * OVERHEAD_KM_PER_S / (2 * math.pi * frequency_hz)


def distance_keys(stem: str) -> dict[str, float]:
    """The keys for a distance, each with its factor to kilometres."""
    return {f"{stem}_km": 1.0, f"{stem}_mi": KM_PER_MILE}


def per_length_keys(stem: str) -> dict[str, float]:
    return {f"{stem}_per_km": 1.0, f"{stem}_per_mi": 1 / KM_PER_MILE}


def read_distance_km(table: Table, stem: str, *, positive: bool) -> float:
    """A distance that must be given, as `<stem>_km` or `<stem>_mi`."""
    factors = distance_keys(stem)
    key = table.one_of(factors)
    if key is None:
        table.problem(f"{stem}_km", f"is missing (or give {stem}_mi)")
        return math.nan
    high = round(MAX_LENGTH_KM / factors[key])
    return table.number(key, math.nan, 1e-6 if positive else 0, high, positive=positive) * factors[key]


@dataclass(frozen=True)
class Rating:
    """A line's nominal frequency, voltage and per-unit base."""

    frequency_hz: float
    voltage_kv: float
    base_ohm: float | None  # None: the line states no base for per-unit values

    def ohm_keys(self, stem: str) -> dict[str, float]:
        """The keys for a whole impedance, each with its factor to ohms."""
        return {f"{stem}_ohm": 1.0, f"{stem}_pu": self.base_ohm or math.nan}

    def microsiemens_keys(self, stem: str) -> dict[str, float]:
        return {f"{stem}_us": 1.0, f"{stem}_pu": 1e6 / (self.base_ohm or math.nan)}

    def given(self, table: Table, factors: dict[str, float]) -> str | None:
        """Which of the keys the table uses."""
        key = table.one_of(factors)
        if key and key.endswith("_pu") and self.base_ohm is None:
            table.problem(key, "needs the line's base_mva")
        return key


def read_rating(table: Table) -> Rating:
    table.require("frequency_hz", "voltage_kv")
    frequency_hz = table.number("frequency_hz", math.nan)
    if frequency_hz >= 0 and frequency_hz not in (50, 60):
        table.wrong("frequency_hz", "the nominal 50 or 60")
        frequency_hz = math.nan
    voltage_kv = table.number("voltage_kv", math.nan, 0.1, 1500)
    base_kv = table.number("base_kv", voltage_kv, 0.1, 1500)
    base_mva = table.number("base_mva", None, 0.001, 1e5)
    return Rating(frequency_hz, voltage_kv, base_mva and base_kv**2 / base_mva)
