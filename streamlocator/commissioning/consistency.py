"""Consistency of an unfaulted line's terminals: currents sum to zero, and voltages meet at the centre.

There are two yardsticks. The stated tolerances give a χ², which ranks explanations and raises warnings.
Only a gross limit, which no unfaulted line reaches, makes the data inconsistent.
"""

import cmath
from collections.abc import Sequence
from math import pi, radians
from typing import NamedTuple

from streamlocator.commissioning.equivalent_circuit import EquivalentCircuit
from streamlocator.commissioning.readings import Reading, largest_phase
from streamlocator.grid.line import ESTIMATED_SUSCEPTANCE_SIGMA, Line
from streamlocator.grid.switching import is_live

_Sequences = tuple[complex, complex, complex]  # positive, negative and zero

# Fractions, unless a unit is named. Where no derivation is given, the value was chosen.
_MIN_INSTRUMENT_ERROR = 0.003  # the best common metering class
_MIN_IMPEDANCE_ERROR = 0.03
_COUPLING = 0.1  # of the impedance: an untransposed neighbour couples in positive sequence too
_ESTIMATED_SUSCEPTANCE_BOUND = 5 / 3 * ESTIMATED_SUSCEPTANCE_SIGMA  # a bound that holds nine times in ten
_NOISE_FLOORS = 0.1  # a current's noise, in `floor_a`
_GROSS_FACTOR = 3.3  # two instruments, each at its limit in ratio and in angle, differ by 2.83 limits
_GROSS_CURRENT, _GROSS_VOLTAGE = 0.08, 0.06  # of the through current, and of nominal voltage
_GROSS_DROP = 0.35  # of the voltage drop: line data, asymmetry and a neighbouring circuit
_ASYMMETRY = 0.25  # of the charging current, in any one phase
_MISSING_CHARGING, _EXTRA_CHARGING = 1.1, 0.6  # an undeclared reactor may take all of it
_OVERLOAD = 1.3  # of a tapped load's rating: a transformer's emergency loading
_CHI2_AT_LIMIT = 4.0  # of two VTs whose errors are both as large as stated, and opposed
_CLEAR_DROP = 3.0  # in instrument errors: two VTs can differ by two
_MIN_CLOCK_RAD = 0.01  # the standard's limit on total vector error
_MAX_CLOCK_FROM_CURRENTS_RAD = radians(25)  # without voltages, a larger angle is likelier to be wiring
_WIRING_RAD = radians(3)  # this near to 120° or 180°, an angle is wiring and not a clock
_MAX_IMPEDANCE_RATIO, _MAX_IMPEDANCE_RAD = 5.0, radians(20)  # further from its data, it is no line


class Consistency(NamedTuple):
    consistent: bool = True
    chi2: float = 0.0  # a sum of squares, each about 1 at the stated tolerances
    angles_rad: tuple[float, ...] = ()  # to add to each terminal's phasors; empty if the clocks agree
    # The real over the stated, where they differ. Beside a clock error it is the other way to read the data.
    impedance_ratio: complex | None = None
    extra_siemens: float | None = None  # the real shunt susceptance less the stated, where they differ


class _Leg:
    """One terminal's voltage and current, carried along its leg to the centre."""

    __slots__ = ("centre", "current", "drop", "unknown_siemens")

    def __init__(self, reading: Reading, shunt: complex, series: complex) -> None:
        v, i = reading.line_voltage, reading.current
        self.centre: _Sequences | None = None
        self.unknown_siemens = 0j  # a shunt that must be fed from the centre's voltage, for want of its own
        if v is None:
            rise = 1 / (1 + shunt * series)
            i1, i2, i0 = rise * i.positive, rise * i.negative, rise * i.zero
            self.unknown_siemens = rise * shunt
        else:
            i1 = i.positive - shunt * v.positive
            i2 = i.negative - shunt * v.negative
            i0 = i.zero - shunt * v.zero
            self.centre = (v.positive - series * i1, v.negative - series * i2, v.zero - series * i0)
        self.current, self.drop = (i1, i2, i0), series * i1


class _Balance(NamedTuple):
    consistent: bool
    chi2: float
    extra_siemens: float = 0.0  # for currents: the shunt susceptance that would take up what is left


class _Comparison:
    """All terminals against the first whose voltage on the line is known."""

    def __init__(self, circuit: EquivalentCircuit, readings: Sequence[Reading]) -> None:
        line, self.circuit, self.readings = circuit.line, circuit, readings
        self.legs = list(map(_Leg, readings, circuit.shunts_siemens, circuit.legs_ohm))
        self.reference = ([leg for leg in self.legs if leg.centre] or self.legs)[0]
        self.centre = self.reference.centre or (0j, 0j, 0j)
        self.nominal_v, self.floor_a = readings[0].nominal_v, readings[0].floor_a
        self.live = is_live(line, abs(self.centre[0]))
        self.through_a = max([reading.current.largest for reading in readings])
        self.has_phases = not any(terminal.positive_only for terminal in line.terminals)
        self.instrument = _instrument_error(line)
        impedance = max(line.impedance_error_percent / 100, _MIN_IMPEDANCE_ERROR)
        susceptance = _ESTIMATED_SUSCEPTANCE_BOUND if line.susceptance_estimated else impedance
        self.shunt_uncertainty_a = susceptance * circuit.charging_a
        self.ct_uncertainty_a = _NOISE_FLOORS * self.floor_a + 2 * self.instrument * self.through_a
        self.impedance = impedance + _COUPLING * (line.circuits - 1)
        self.tapped_a = _OVERLOAD * line.tapped_a
        # Any series capacitor may be bypassed, and a tapped load may draw its current far from the centre.
        self.unknown_v = circuit.capacitors_ohm * self.through_a + self.tapped_a * abs(line.z1_ohm) / 2

    @property
    def loaded(self) -> bool:
        return len([reading for reading in self.readings if reading.loaded]) > 1

    def uncertainty_v(self, leg: _Leg) -> float:
        """The uncertainty of the voltage between this leg and the reference."""
        drop = abs(leg.drop) + abs(self.reference.drop)
        return 2 * self.instrument * self.nominal_v + self.impedance * drop + self.unknown_v

    def differential_current(self, rotations: Sequence[complex]) -> _Sequences:
        """The current that the terminals put in and the line does not account for."""
        shunt, i1, i2, i0 = self.circuit.centre_siemens, 0j, 0j, 0j
        for leg, rotation in zip(self.legs, rotations, strict=True):
            shunt += leg.unknown_siemens
            i1 += rotation * leg.current[0]
            i2 += rotation * leg.current[1]
            i0 += rotation * leg.current[2]
        v1, v2, v0 = self.centre
        return i1 - shunt * v1, i2 - shunt * v2, i0 - shunt * v0

    def currents(self, rotations: Sequence[complex], slack_rad: float = 0.0) -> _Balance:
        positive, negative, zero = self.differential_current(rotations)
        if self.tapped_a:
            positive *= max(1 - self.tapped_a / (abs(positive) + 1e-9), 0.0)
        charging_a, volts = self.circuit.charging_a, self.centre[0]
        charging_siemens = charging_a / self.nominal_v
        share = max(_GROSS_CURRENT, _GROSS_FACTOR * self.instrument) + slack_rad
        limit = self.floor_a + share * self.through_a
        if not self.live:  # the charging current is unknown
            limit += (1 + _EXTRA_CHARGING) * charging_a
            residual, extra = positive, 0.0
            chi2 = (abs(positive) / (self.ct_uncertainty_a + charging_a)) ** 2
        else:
            admittance = positive / volts
            extra = admittance.imag
            most = _EXTRA_CHARGING * charging_siemens + self.circuit.reactors_siemens
            residual = positive - 1j * min(max(extra, -_MISSING_CHARGING * charging_siemens), most) * volts
            chi2 = (admittance.real * abs(volts) / self.ct_uncertainty_a) ** 2
            chi2 += (extra * abs(volts) / (self.ct_uncertainty_a + self.shunt_uncertainty_a)) ** 2
        if self.has_phases and abs(residual) <= limit < abs(residual) + abs(negative) + abs(zero):
            limit += _ASYMMETRY * charging_a + charging_siemens * abs(self.centre[2])
            return _Balance(largest_phase(residual, negative, zero) <= limit, chi2, extra)
        return _Balance(abs(residual) <= limit, chi2, extra)

    def voltages(self, rotations: Sequence[complex], *, trust_line_data: bool = True) -> _Balance:
        consistent, chi2 = True, 0.0
        for leg, rotation in zip(self.legs, rotations, strict=True):
            if leg.centre is None or leg is self.reference:
                continue
            (a, b, c), (x, y, z) = self.centre, leg.centre
            positive, negative, zero = a - rotation * x, b - rotation * y, c - rotation * z
            chi2 += _CHI2_AT_LIMIT * (abs(positive) / self.uncertainty_v(leg)) ** 2
            limit = max(_GROSS_VOLTAGE, _GROSS_FACTOR * self.instrument) * self.nominal_v
            limit += _GROSS_DROP * (abs(leg.drop) + abs(self.reference.drop)) + self.unknown_v
            if not trust_line_data:
                limit, positive = limit + _GROSS_DROP * abs(positive), 0j
            consistent = consistent and abs(positive) <= limit
            if self.has_phases and consistent and abs(positive) + abs(negative) + abs(zero) > limit:
                # The circuit has no zero-sequence impedance, nor a neighbour's coupling.
                earth_a = max(abs(leg.current[2]), abs(self.reference.current[2]))
                limit += 2 * abs(self.circuit.line.z0_ohm) * earth_a
                consistent = largest_phase(positive, negative, zero) <= limit
        return _Balance(consistent, chi2)

    def clock_angle(self, leg: _Leg, synchronized: bool) -> tuple[float, float]:
        """The angle that brings a leg into step with the reference and its uncertainty, or two zeros."""
        if leg is self.reference:
            return 0.0, 0.0
        if self.live and leg.centre and is_live(self.circuit.line, abs(leg.centre[0])):
            angle = cmath.phase(self.centre[0] / leg.centre[0])
            uncertainty = self.uncertainty_v(leg) / abs(self.centre[0])
        elif self.loaded and len(self.legs) == 2 and leg.current[0]:
            angle = cmath.phase(1 - self.differential_current((1, 1))[0] / leg.current[0])
            unknown_a = self.tapped_a + (self.shunt_uncertainty_a if self.live else self.circuit.charging_a)
            uncertainty = (self.ct_uncertainty_a + unknown_a) / self.through_a
            if synchronized and abs(angle) > _MAX_CLOCK_FROM_CURRENTS_RAD:
                return 0.0, 0.0
        else:
            return 0.0, 0.0
        wiring = synchronized and any(abs(abs(angle) - shift) < _WIRING_RAD for shift in (2 * pi / 3, pi))
        significant = abs(angle) > max(uncertainty, _MIN_CLOCK_RAD)
        return (angle, uncertainty) if significant and not wiring else (0.0, 0.0)

    def impedance_ratio(self) -> complex | None:
        """The factor on the line's impedance that makes the voltages meet, if a line could have it."""
        others = [leg for leg in self.legs if leg is not self.reference]
        gaps = [(self.centre[0] - leg.centre[0], leg) for leg in others if leg.centre]
        if not (self.loaded and gaps):
            return None
        gap, leg = max(gaps, key=lambda pair: abs(pair[0]))
        drop = self.reference.drop - leg.drop
        if not drop or abs(gap) <= self.uncertainty_v(leg):
            return None
        ratio = 1 + gap / drop
        in_range = 1 / _MAX_IMPEDANCE_RATIO < abs(ratio) < _MAX_IMPEDANCE_RATIO
        return ratio if in_range and abs(cmath.phase(ratio)) < _MAX_IMPEDANCE_RAD else None


def _instrument_error(line: Line) -> float:
    return max(line.instrument_error_percent / 100, _MIN_INSTRUMENT_ERROR)


class Standing(NamedTuple):
    """What two terminals' positive sequence leaves unexplained, at the line's centre."""

    volts: complex
    amperes: complex  # that leave the line
    unbalance_a: float  # in the other sequences
    mismatch_v: complex  # the first terminal's voltage there, less the second's
    uncertainty_a: float
    charging_uncertainty_a: float
    uncertainty_v: float


def standing_differential(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> Standing | None:
    """None unless both terminals of a live line show its voltage, and carry current."""
    ends = _Comparison(circuit, readings)
    local, remote = ends.legs
    if not (ends.live and local.centre and remote.centre and local.current[0] and remote.current[0]):
        return None
    positive, negative, zero = ends.differential_current((1, 1))
    return Standing(
        ends.centre[0],
        positive,
        abs(negative) + abs(zero),
        local.centre[0] - remote.centre[0],
        ends.floor_a + ends.ct_uncertainty_a,
        ends.shunt_uncertainty_a,
        ends.uncertainty_v(remote),
    )


def drop_shows(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> bool:
    """Whether the voltage drop of these currents would stand clear of the VTs' errors."""
    first, *drops = (leg * r.current.positive for leg, r in zip(circuit.legs_ohm, readings, strict=True))
    least_v = _CLEAR_DROP * _instrument_error(circuit.line) * readings[0].nominal_v
    return all(r.line_voltage for r in readings) and max(abs(first - drop) for drop in drops) > least_v


def compare(circuit: EquivalentCircuit, readings: Sequence[Reading], synchronized: bool) -> Consistency:
    """The consistency of one reading for each terminal, allowing for clocks and for wrong line data."""
    ends, unrotated = _Comparison(circuit, readings), [1 + 0j] * len(readings)
    currents, voltages = ends.currents(unrotated), ends.voltages(unrotated)
    if currents.consistent and voltages.consistent and currents.chi2 < 1 and voltages.chi2 < _CHI2_AT_LIMIT:
        return Consistency(True, currents.chi2 + voltages.chi2)
    ratio = ends.impedance_ratio() if currents.consistent else None
    if ratio:
        voltages = voltages._replace(consistent=ends.voltages(unrotated, trust_line_data=False).consistent)
    angles, uncertainties = zip(*(ends.clock_angle(leg, synchronized) for leg in ends.legs), strict=True)
    clocks: tuple[float, ...] = ()
    if any(angles):
        rotations = [cmath.rect(1, angle) for angle in angles]
        rotated = ends.currents(rotations, max(uncertainties))
        # A clock turns currents with voltages. If these balanced better as they were, look to the line data.
        worse = rotated.chi2 > max(currents.chi2, 1) or not rotated.consistent
        if not (worse and currents.consistent and voltages.consistent):
            clocks, currents, voltages = angles, rotated, ends.voltages(rotations)
    allowed_a = ends.floor_a + ends.ct_uncertainty_a + ends.shunt_uncertainty_a
    extra = currents.extra_siemens if abs(currents.extra_siemens * ends.centre[0]) > allowed_a else None
    consistent = currents.consistent and voltages.consistent
    return Consistency(consistent, currents.chi2 + voltages.chi2, clocks, ratio, extra)
