"""One sequence network of a line as a chain of distributed sections, in scalar arithmetic.

The closed-form methods need a few complex numbers at a time, for which numpy costs more than it saves.
"""

from cmath import cosh, sinh, sqrt
from dataclasses import dataclass
from typing import NamedTuple

from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Phasors

Triple = tuple[complex, complex, complex]
_SHUNT_KM = 1e-6


class Port(NamedTuple):
    """The voltage at a point of a line, and the current that flows onward from it."""

    voltage: complex
    current: complex

    def minus(self, other: "Port") -> "Port":
        return Port(self.voltage - other.voltage, self.current - other.current)


@dataclass(frozen=True)
class SequenceNetwork:
    """Sections as (length in km, series Ω/km, shunt S/km). The outer ones continue past the ends."""

    sections: tuple[tuple[float, complex, complex], ...]

    @classmethod
    def positive(cls, line: Line, frequency_hz: float) -> "SequenceNetwork":
        """The positive-sequence network, which is also the negative."""
        nominal = [(s.length_km, s.z1_ohm_per_km, s.b1_us_per_km) for s in line.sections]
        network = cls._at(frequency_hz / line.frequency_hz, nominal)
        for load in line.tapped_loads:
            network = network._with_shunt(load.at_km, line.load_siemens(load)) if load.draws_mva else network
        return network

    def _with_shunt(self, at_km: float, siemens: complex) -> "SequenceNetwork":
        """The network with an admittance at a point, as a very short section between two parts of another."""
        for index, (km, z, y) in enumerate(self.sections):
            if at_km <= km or index == len(self.sections) - 1:
                parts = (at_km, z, y), (_SHUNT_KM, z, siemens / _SHUNT_KM), (km - at_km - _SHUNT_KM, z, y)
                return SequenceNetwork((*self.sections[:index], *parts, *self.sections[index + 1 :]))
            at_km -= km
        return self

    @classmethod
    def zero(cls, line: Line, frequency_hz: float, coupling: int = 0) -> "SequenceNetwork":
        """The zero-sequence network. `coupling` is 1 for two circuits' common mode, -1 for the difference."""
        nominal = [
            (s.length_km, s.z0_ohm_per_km + coupling * s.z0m_ohm_per_km, s.b0_us_per_km)
            for s in line.sections
        ]
        return cls._at(frequency_hz / line.frequency_hz, nominal)

    @classmethod
    def _at(cls, f_pu: float, nominal: list[tuple[float, complex, float]]) -> "SequenceNetwork":
        return cls(tuple([(km, off_nominal(z, f_pu), 1e-6j * b * f_pu) for km, z, b in nominal]))

    def reversed(self) -> "SequenceNetwork":
        return SequenceNetwork(self.sections[::-1])

    def propagate(self, voltage: complex, current: complex, km: float) -> tuple[complex, complex]:
        """Voltage and onward current `km` along a healthy line, by each section's ABCD matrix.

        The result is a plain tuple, because a `Port` here makes the methods a tenth slower.
        """
        remaining = len(self.sections)
        for length, z, y in self.sections:
            remaining -= 1
            step = length if remaining and km > length else km
            angle = sqrt(z * y) * step
            a = cosh(angle)  # A and D; B and C are z and y times the length of the equivalent pi
            pi_km = step * sinh(angle) / angle if angle else step
            voltage, current = a * voltage - z * pi_km * current, a * current - y * pi_km * voltage
            km -= step
            if not km:
                break
        return voltage, current

    def series_ohm(self, km: float) -> complex:
        """The impedance of the first `km`, as a short circuit there would show it."""
        volts_per_ampere, _ = self.propagate(0j, -1, km)
        return volts_per_ampere


def off_nominal(impedance: complex, frequency_pu: float) -> complex:
    """An inductive impedance at `frequency_pu` times nominal frequency."""
    return complex(impedance.real, impedance.imag * frequency_pu)


def triple(phases: Complexes) -> Triple:
    a, b, c = phases.tolist()
    return a, b, c


def dot(weights: Triple, phases: Triple) -> complex:
    return weights[0] * phases[0] + weights[1] * phases[1] + weights[2] * phases[2]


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
