"""One terminal's steady phasors as plain numbers, and the corrections that can be made to its channels.

Every line is checked every few seconds, and for three values Python's own arithmetic is quicker than numpy's.
"""

import cmath
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import A
from streamlocator.grid.switching import closed_pole_a
from streamlocator.grid.terminal_settings import ACB, UNSCALED
from streamlocator.measurements import Phasors

Order = tuple[int, ...]

IN_ORDER: Order = (0, 1, 2)
ROLLS: tuple[Order, ...] = ((1, 2, 0), (2, 0, 1))

_A2 = A * A
# Both chosen, not derived.
_LOADED_FLOORS = 3.0  # in `floor_a`: the least current whose angle and ratio are worth judging
_NOISE_UNBALANCE = 0.15  # three channels of noise are seldom as well balanced as this


class ThreePhase:
    """Three phasors, with their magnitudes and symmetrical components."""

    __slots__ = ("largest", "magnitudes", "median", "negative", "phases", "positive", "smallest", "zero")

    def __init__(self, phases: Sequence[complex]) -> None:
        a, b, c = self.phases = phases
        self.magnitudes = (abs(a), abs(b), abs(c))
        self.smallest, self.median, self.largest = sorted(self.magnitudes)
        self.zero = (a + b + c) / 3
        self.positive = (a + A * b + _A2 * c) / 3
        self.negative = (a + _A2 * b + A * c) / 3

    @property
    def unbalance(self) -> float:
        return (abs(self.negative) + abs(self.zero)) / abs(self.positive) if self.positive else inf

    def is_even(self, share: float) -> bool:
        """Whether the smallest phase is more than this share of the largest."""
        return self.smallest > share * self.largest


class ChannelCorrection(NamedTuple):
    """A correction to three channels: phase p is `scale[p]` times what was taken for phase `order[p]`."""

    order: Order = IN_ORDER
    scale: tuple[float, ...] = UNSCALED

    def __call__(self, three: ThreePhase) -> ThreePhase:
        pairs = zip(self.order, self.scale, strict=True)
        return ThreePhase([factor * three.phases[p] for p, factor in pairs])

    @property
    def reversed_phases(self) -> list[int]:
        return [p for p in range(3) if self.scale[p] < 0]

    def times(self, factor: float) -> "ChannelCorrection":
        return ChannelCorrection(self.order, tuple(factor * each for each in self.scale))


class Reading(NamedTuple):
    """A terminal's phasors with its settings applied."""

    line: Line
    terminal: Terminal
    voltage: ThreePhase | None
    current: ThreePhase
    nominal_v: float
    floor_a: float  # `closed_pole_a`: a current under this cannot be told from none

    @property
    def closed(self) -> bool:
        """Every pole is proven closed."""
        return self.current.smallest > self.floor_a

    @property
    def idle(self) -> bool:
        return self.current.largest <= self.floor_a

    @property
    def loaded(self) -> bool:
        """There is enough current to judge the CTs by."""
        return self.current.smallest > _LOADED_FLOORS * self.floor_a

    @property
    def looks_secondary(self) -> bool:
        """The currents are tiny, yet too well balanced for noise: they may be in kA or secondary amperes."""
        return self.idle and len(self.terminal.current) == 3 and self.current.unbalance < _NOISE_UNBALANCE

    @property
    def voltage_pu(self) -> float:
        """The voltage over nominal, or 0 without one."""
        return self.voltage.median / self.nominal_v if self.voltage else 0.0

    @property
    def line_voltage(self) -> ThreePhase | None:
        """The voltage on the line, which a bus-side VT shows only through a closed breaker."""
        return self.voltage if self.terminal.vt == "line" or self.closed else None


class TerminalCorrection(NamedTuple):
    """The corrections to one terminal's voltages and currents."""

    voltage: ChannelCorrection = ChannelCorrection()
    current: ChannelCorrection = ChannelCorrection()

    def __call__(self, reading: Reading) -> Reading:
        voltage = reading.voltage and self.voltage(reading.voltage)
        return reading._replace(voltage=voltage, current=self.current(reading.current))


def order_of(terminal: Terminal) -> Order:
    """The positions in the terminal's lists of phases A, B and C."""
    return ACB if terminal.rotation == "ACB" else IN_ORDER


def three_phase(values: Complexes | None) -> ThreePhase | None:
    """An array's three phasors, or None if any is missing."""
    phases = [cmath.nan] if values is None else values.tolist()
    return ThreePhase(phases) if cmath.isfinite(sum(phases)) else None


def read(line: Line, terminal: Terminal, state: Phasors) -> Reading | None:
    current = three_phase(state.current)
    if current is None:
        return None
    return Reading(line, terminal, three_phase(state.voltage), current, line.phase_volts, closed_pole_a(line))


def largest_phase(positive: complex, negative: complex, zero: complex) -> float:
    phase_b = zero + _A2 * positive + A * negative
    phase_c = zero + A * positive + _A2 * negative
    return max(abs(zero + positive + negative), abs(phase_b), abs(phase_c))
