"""One sequence network of a line as a chain of distributed sections, in scalar arithmetic.

The closed-form methods need a few complex numbers at a time, for which numpy costs more than it saves.
"""

import cmath
from dataclasses import dataclass

from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Phasors

Triple = tuple[complex, complex, complex]


@dataclass(frozen=True)
class SequenceNetwork:
    """Sections as (length in km, series Ω/km, shunt S/km). The outer ones continue past the ends."""

    pieces: tuple[tuple[float, complex, complex], ...]

    @classmethod
    def positive(cls, line: Line, frequency_hz: float) -> "SequenceNetwork":
        """The positive-sequence network, which is also the negative."""
        return cls._at(
            frequency_hz / line.frequency_hz,
            [(s.length_km, s.z1_ohm_per_km, s.b1_us_per_km) for s in line.sections],
        )

    @classmethod
    def zero(cls, line: Line, frequency_hz: float, coupling: int = 0) -> "SequenceNetwork":
        """`coupling` is 1 for what two circuits carry alike, and -1 for what circulates between them."""
        return cls._at(
            frequency_hz / line.frequency_hz,
            [
                (s.length_km, s.z0_ohm_per_km + coupling * s.z0m_ohm_per_km, s.b0_us_per_km)
                for s in line.sections
            ],
        )

    @classmethod
    def _at(cls, speed: float, sections: list[tuple[float, complex, float]]) -> "SequenceNetwork":
        return cls(tuple([(km, off_nominal(z, speed), 1e-6j * b * speed) for km, z, b in sections]))

    def reversed(self) -> "SequenceNetwork":
        return SequenceNetwork(self.pieces[::-1])

    def without_shunt(self) -> "SequenceNetwork":
        return SequenceNetwork(tuple([(km, z, 0j) for km, z, _ in self.pieces]))

    def propagate(self, voltage: complex, current: complex, km: float) -> tuple[complex, complex]:
        """Voltage and onward current `km` along a healthy line, from those at its start."""
        left = len(self.pieces)
        for length, z, y in self.pieces:
            left -= 1
            step = length if left and km > length else km
            angle = cmath.sqrt(z * y) * step
            cosh = cmath.cosh(angle)
            reach = step * cmath.sinh(angle) / angle if angle else step
            voltage, current = cosh * voltage - z * reach * current, cosh * current - y * reach * voltage
            km -= step
            if not km:
                break
        return voltage, current

    def series_ohm(self, km: float) -> complex:
        """The impedance of the first `km`, as a short circuit there would show it."""
        return self.propagate(0j, -1, km)[0]


def off_nominal(impedance: complex, speed: float) -> complex:
    """An inductive impedance at `speed` times nominal frequency."""
    return complex(impedance.real, impedance.imag * speed)


def triple(phases: Complexes) -> Triple:
    a, b, c = phases.tolist()
    return a, b, c


def dot(weights: Triple, phases: Triple) -> complex:
    return weights[0] * phases[0] + weights[1] * phases[1] + weights[2] * phases[2]


def open_poles(line: Line, phasors: Phasors) -> list[bool]:
    """Which phases carry far less than even the line's charging current."""
    least_a = 0.05 * line.charging_a
    return [abs(current) < least_a for current in triple(phasors.current)]


def line_side(
    line: Line, terminal: Terminal, phasors: Phasors, limiter_ohm: complex
) -> tuple[Triple, Triple]:
    """Phase voltages and currents where the conductors start: past the limiter and the shunt reactor."""
    assert phasors.voltage is not None
    voltage, current = phasors.voltage, phasors.current
    if limiter_ohm:
        voltage = voltage - limiter_ohm * current
    if terminal.reactor_mvar:
        current = current - line.reactor_siemens(terminal) * voltage
    return triple(voltage), triple(current)
