"""One terminal's steady phasors as plain numbers, and the changes of wiring that can be made to them.

Every line is checked every few seconds, and for three values Python's own arithmetic is quicker than numpy's.
"""

import cmath
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import A
from streamlocator.grid.terminal_settings import ACB, UNSCALED
from streamlocator.measurements import Phasors

Order = tuple[int, ...]

IN_ORDER: Order = (0, 1, 2)
ROLLS: tuple[Order, ...] = ((1, 2, 0), (2, 0, 1))

_A2 = A * A
_SURGE_OHM = 350.0  # of an overhead line; it gives a typical load for each voltage
_FLOOR_SHARE = 0.03  # of that load: well above the noise of a relay's record
_LEAST_FLOOR_A = 5.0
_LOADED_FLOORS = 3.0


class Triad:
    """Three phasors, with their sizes and symmetrical components."""

    __slots__ = ("least", "most", "negative", "phases", "positive", "size", "sizes", "zero")

    def __init__(self, phases: Sequence[complex]) -> None:
        a, b, c = self.phases = phases
        self.sizes = (abs(a), abs(b), abs(c))
        self.least, self.size, self.most = sorted(self.sizes)  # one bad channel does not move `size`
        self.zero = (a + b + c) / 3
        self.positive = (a + A * b + _A2 * c) / 3
        self.negative = (a + _A2 * b + A * c) / 3

    @property
    def unbalance(self) -> float:
        return (abs(self.negative) + abs(self.zero)) / abs(self.positive) if self.positive else inf

    def alike(self, share: float) -> bool:
        """Whether the smallest phase is more than this share of the largest."""
        return self.least > share * self.most


class Fix(NamedTuple):
    """Phase p is really `scale[p]` times what was taken for phase `order[p]`."""

    order: Order = IN_ORDER
    scale: tuple[float, ...] = UNSCALED

    def __call__(self, triad: Triad) -> Triad:
        return Triad([factor * triad.phases[p] for p, factor in zip(self.order, self.scale, strict=True)])

    def times(self, factor: float) -> "Fix":
        return Fix(self.order, tuple(factor * each for each in self.scale))


class Reading(NamedTuple):
    """A terminal's phasors with its settings applied."""

    terminal: Terminal
    voltage: Triad | None
    current: Triad
    nominal_v: float
    floor_a: float  # a current under this cannot be told from none

    @property
    def closed(self) -> bool:
        """Current flows in every pole."""
        return self.current.least > self.floor_a

    @property
    def idle(self) -> bool:
        return self.current.most <= self.floor_a

    @property
    def loaded(self) -> bool:
        """There is enough current to judge the CTs by."""
        return self.current.least > _LOADED_FLOORS * self.floor_a

    @property
    def faint(self) -> bool:
        """The currents are tiny, yet too well balanced for noise: they may be in kA or secondary amperes."""
        return self.idle and len(self.terminal.current) == 3 and self.current.unbalance < 0.15

    @property
    def level(self) -> float:
        """The voltage over nominal, or 0 without one."""
        return self.voltage.size / self.nominal_v if self.voltage else 0.0

    @property
    def line_voltage(self) -> Triad | None:
        """The voltage on the line, which a bus-side VT shows only through a closed breaker."""
        return self.voltage if self.terminal.vt == "line" or self.closed else None


class Repair(NamedTuple):
    """What to change at one terminal."""

    voltage: Fix = Fix()
    current: Fix = Fix()

    def __call__(self, reading: Reading) -> Reading:
        voltage = reading.voltage and self.voltage(reading.voltage)
        return reading._replace(voltage=voltage, current=self.current(reading.current))


def order_of(terminal: Terminal) -> Order:
    """The positions in the terminal's lists of phases A, B and C."""
    return ACB if terminal.rotation == "ACB" else IN_ORDER


def three_phase(values: Complexes | None) -> Triad | None:
    """None if any value is missing."""
    phases = [cmath.nan] if values is None else values.tolist()
    return Triad(phases) if cmath.isfinite(sum(phases)) else None


def read(line: Line, terminal: Terminal, state: Phasors) -> Reading | None:
    current = three_phase(state.current)
    if current is None:
        return None
    floor_a = max(_LEAST_FLOOR_A, _FLOOR_SHARE * line.phase_volts / _SURGE_OHM)
    return Reading(terminal, three_phase(state.voltage), current, line.phase_volts, floor_a)


def largest_phase(positive: complex, negative: complex, zero: complex) -> float:
    return max(
        abs(zero + positive + negative),
        abs(zero + _A2 * positive + A * negative),
        abs(zero + A * positive + _A2 * negative),
    )
