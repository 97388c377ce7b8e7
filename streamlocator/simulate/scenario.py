"""What happens to a line, and when. Times are seconds from the start of the simulation."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

PHASES = "ABC"
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")
TYPICAL_LOAD_PU = cmath.rect(0.6, math.acos(0.95))  # an ordinary day: 60 % of the rating, lagging
TYPICAL_FEEDER_LOAD_PU = 0.7  # loads do not peak together, so a feeder draws less than is connected


@dataclass(frozen=True)
class Fault:
    """A short circuit that strikes at `start_s` and goes out at the first current zeros after `end_s`.

    If a DC current denies it a zero, as a shunt reactor's can on a dead line, it goes out soon after anyway.

    `resistance_ohm` and `arc_volts` lie between the two phases of an AB, BC or CA fault. In the other
    types each faulted phase has them on its way to earth or, for ABC, to a common point.
    """

    type: str
    distance_km: float = 0.0  # from the first terminal, also on a tap
    resistance_ohm: float = 1.0
    arc_volts: float = 0.0  # height of a square wave in phase with the current
    start_s: float = 1.0
    end_s: float | None = None  # None: the fault stands
    branch: str | None = None  # the third terminal's name, for a fault on the tap; on a feeder, the span's
    circuit: int = 0  # 1: the other circuit of a double circuit
    bus: str | None = None  # a terminal's name: the fault is behind its breaker, not on the line

    @property
    def phases(self) -> str:
        return self.type.removesuffix("G")


@dataclass(frozen=True)
class Switching:
    """A breaker's contacts move. A pole closes at once, but conducts until a current zero after it parts."""

    time_s: float
    terminal: str
    action: Literal["open", "close"]
    poles: str = PHASES
    circuit: int = 0


@dataclass(frozen=True)
class Source:
    """The network behind a terminal. An impedance left out comes from the terminal, or is a typical one.

    With no EMF it is a passive load, and the line is radial.
    """

    z1_ohm: complex | None = None
    z0_ohm: complex | None = None
    emf_pu: float = 1.0


@dataclass(frozen=True)
class Swing:
    """From `start_s` the second source falls back by up to `angle_deg` and recovers, again and again."""

    start_s: float = 1.0
    angle_deg: float = 90.0
    frequency_hz: float = 1.0


@dataclass(frozen=True)
class Scenario:
    """A schedule of faults and breaker movements on a line that starts in its steady state."""

    faults: tuple[Fault, ...] = ()
    switchings: tuple[Switching, ...] = ()
    end_s: float = 1.5
    open_ends: tuple[str, ...] = ()  # terminals whose breakers are open at the start
    sources: Mapping[str, Source] = field(default_factory=dict)  # by terminal name
    load_angle_deg: float = 10.0  # the second source lags the first by this much, and a third by half
    frequency_offset_hz: float = 0.0
    swing: Swing | None = None
    steps_per_cycle: int = 256
    # P + jQ at nominal voltage as a share of the rating: for every tapped load, or one for each.
    tapped_load_pu: complex | tuple[complex, ...] = TYPICAL_LOAD_PU
    feeder_load_pu: float = TYPICAL_FEEDER_LOAD_PU  # the share of each span's `load_kva` that is switched on
    feeder_delta_share: float = 0.0  # how much of that is connected between phases, and not to earth

    def tapped_load_shares(self, count: int) -> tuple[complex, ...]:
        shares = self.tapped_load_pu
        return shares if isinstance(shares, tuple) else (shares,) * count
