"""Whether the terminals of a healthy line agree: currents sum to zero, and voltages meet at the centre.

There are two yardsticks. The stated tolerances give a misfit, which ranks explanations and raises warnings.
Only a gross limit, which no healthy line reaches, makes the data unsound.
"""

import cmath
from collections.abc import Sequence
from math import pi, radians
from typing import NamedTuple

from streamlocator.commissioning.equivalent_circuit import Star
from streamlocator.commissioning.readings import Reading, largest_phase
from streamlocator.grid.line import Line

_Sequences = tuple[complex, complex, complex]

_LEAST_INSTRUMENT_ERROR = 0.003
_LEAST_IMPEDANCE_ERROR = 0.03
_COUPLING = 0.1  # of the impedance: an untransposed neighbour couples in positive sequence too
_ESTIMATED_SUSCEPTANCE_ERROR = 0.5
_GROSS_FACTOR = 3.3  # two instruments, each at its limit in ratio and in angle, differ by 2.83 limits
_GROSS_CURRENT = 0.08
_GROSS_VOLTAGE = 0.06
_GROSS_DROP = 0.35  # of the voltage drop: line data, asymmetry and a neighbouring circuit
_ASYMMETRY = 0.25  # of the charging current, in any one phase
_MISSING_CHARGING, _EXTRA_CHARGING = 1.1, 0.6  # an undeclared reactor may take all of it
_AT_THE_LIMIT = 4.0  # the misfit of two VTs whose errors are both as large as stated, and opposed
_LIVE = 0.5  # of nominal voltage
_LEAST_CLOCK_RAD = 0.01  # the standard's limit on total vector error
_CLOCK_FROM_CURRENTS = radians(25)  # without voltages, a larger angle is likelier to be wiring
_WIRING_ANGLE = radians(3)  # this near to 120° or 180°, an angle is wiring and not a clock


class Agreement(NamedTuple):
    sound: bool = True
    misfit: float = 0.0  # a sum of squares, each about 1 at the stated tolerances
    angles_rad: tuple[float, ...] = ()  # to add to each terminal's phasors; empty if the clocks agree
    # The real over the stated, where they differ. Beside a clock error it is the other way to read the data.
    impedance_ratio: complex | None = None
    extra_siemens: float | None = None  # the real shunt susceptance less the stated, where they differ


class _End:
    """One terminal carried to the centre, in positive, negative and zero sequence."""

    __slots__ = ("centre", "current", "drop", "unknown_siemens")

    def __init__(self, reading: Reading, shunt: complex, leg: complex) -> None:
        v, i = reading.line_voltage, reading.current
        self.centre: _Sequences | None = None
        self.unknown_siemens = 0j  # a shunt that must be fed from the centre's voltage, for want of its own
        if v is None:
            rise = 1 / (1 + shunt * leg)
            one, two, zero = rise * i.positive, rise * i.negative, rise * i.zero
            self.unknown_siemens = rise * shunt
        else:
            one, two, zero = (
                i.positive - shunt * v.positive,
                i.negative - shunt * v.negative,
                i.zero - shunt * v.zero,
            )
            self.centre = (v.positive - leg * one, v.negative - leg * two, v.zero - leg * zero)
        self.current, self.drop = (one, two, zero), leg * one


class _Fit(NamedTuple):
    sound: bool
    misfit: float


class _Comparison:
    """All terminals against the first whose voltage on the line is known."""

    def __init__(self, star: Star, readings: Sequence[Reading]) -> None:
        line, self.star, self.readings = star.line, star, readings
        self.ends = list(map(_End, readings, star.shunts_siemens, star.legs_ohm))
        self.reference = ([end for end in self.ends if end.centre] or self.ends)[0]
        self.centre = self.reference.centre or (0j, 0j, 0j)
        self.nominal_v, self.floor_a = readings[0].nominal_v, readings[0].floor_a
        self.live = abs(self.centre[0]) > _LIVE * self.nominal_v
        self.through_a = max([reading.current.most for reading in readings])
        self.phases = True not in [terminal.positive_only for terminal in line.terminals]
        self.instrument = _instrument_error(line)
        self.impedance = max(line.impedance_error_percent / 100, _LEAST_IMPEDANCE_ERROR)
        susceptance = _ESTIMATED_SUSCEPTANCE_ERROR if line.susceptance_estimated else self.impedance
        self.shunt_doubt_a = susceptance * star.charging_siemens * self.nominal_v
        self.current_doubt_a = self.floor_a / 10 + 2 * self.instrument * self.through_a
        self.impedance += _COUPLING * (line.circuits - 1)
        self.bypass_v = star.banks_ohm * self.through_a  # any bank may be bypassed

    @property
    def loaded(self) -> bool:
        return sum(reading.loaded for reading in self.readings) > 1

    def voltage_doubt(self, end: _End) -> float:
        """In volts, between this end and the reference."""
        drop = abs(end.drop) + abs(self.reference.drop)
        return 2 * self.instrument * self.nominal_v + self.impedance * drop + self.bypass_v

    def leak(self, turns: Sequence[complex]) -> _Sequences:
        """The current that the terminals put in and the line does not account for."""
        shunt, one, two, zero = self.star.centre_siemens, 0j, 0j, 0j
        for end, turn in zip(self.ends, turns, strict=True):
            a, b, c = end.current
            shunt, one, two, zero = (
                shunt + end.unknown_siemens,
                one + turn * a,
                two + turn * b,
                zero + turn * c,
            )
        a, b, c = self.centre
        return one - shunt * a, two - shunt * b, zero - shunt * c

    def currents(self, turns: Sequence[complex], slack_rad: float = 0.0) -> tuple[_Fit, float]:
        """How well the currents balance, and the shunt susceptance that would take up what is left."""
        positive, negative, zero = self.leak(turns)
        charging, volts = self.star.charging_siemens, self.centre[0]
        share = max(_GROSS_CURRENT, _GROSS_FACTOR * self.instrument) + slack_rad
        limit = self.floor_a + share * self.through_a
        if not self.live:  # the charging current is unknown
            limit += (1 + _EXTRA_CHARGING) * charging * self.nominal_v
            left, extra = positive, 0.0
            misfit = (abs(positive) / (self.current_doubt_a + charging * self.nominal_v)) ** 2
        else:
            shown = positive / volts
            extra = shown.imag
            allowed = min(
                max(extra, -_MISSING_CHARGING * charging),
                _EXTRA_CHARGING * charging + self.star.reactors_siemens,
            )
            left = positive - 1j * allowed * volts
            misfit = (shown.real * abs(volts) / self.current_doubt_a) ** 2
            misfit += (extra * abs(volts) / (self.current_doubt_a + self.shunt_doubt_a)) ** 2
        if self.phases and abs(left) <= limit < abs(left) + abs(negative) + abs(zero):
            limit += charging * (_ASYMMETRY * self.nominal_v + abs(self.centre[2]))
            return _Fit(largest_phase(left, negative, zero) <= limit, misfit), extra
        return _Fit(abs(left) <= limit, misfit), extra

    def voltages(self, turns: Sequence[complex], *, trust_line_data: bool = True) -> _Fit:
        sound, misfit = True, 0.0
        for end, turn in zip(self.ends, turns, strict=True):
            if end.centre is None or end is self.reference:
                continue
            (a, b, c), (x, y, z) = self.centre, end.centre
            positive, negative, zero = a - turn * x, b - turn * y, c - turn * z
            doubt = self.voltage_doubt(end)
            misfit += _AT_THE_LIMIT * (abs(positive) / doubt) ** 2
            limit = max(_GROSS_VOLTAGE, _GROSS_FACTOR * self.instrument) * self.nominal_v
            limit += _GROSS_DROP * (abs(end.drop) + abs(self.reference.drop)) + self.bypass_v
            if not trust_line_data:
                limit, positive = limit + _GROSS_DROP * abs(positive), 0j
            sound = sound and abs(positive) <= limit
            if self.phases and sound and abs(positive) + abs(negative) + abs(zero) > limit:
                # The star has no zero-sequence impedance, nor a neighbour's coupling.
                earth_a = max(abs(end.current[2]), abs(self.reference.current[2]))
                limit += 2 * abs(self.star.line.z0_ohm) * earth_a
                sound = largest_phase(positive, negative, zero) <= limit
        return _Fit(sound, misfit)

    def clock_angle(self, end: _End, synchronized: bool) -> tuple[float, float]:
        """The angle that brings an end into step with the reference, or 0 if in doubt; and that doubt."""
        if end is self.reference:
            return 0.0, 0.0
        if self.live and end.centre and abs(end.centre[0]) > _LIVE * self.nominal_v:
            angle = cmath.phase(self.centre[0] / end.centre[0])
            doubt = self.voltage_doubt(end) / abs(self.centre[0])
        elif self.loaded and len(self.ends) == 2 and end.current[0]:
            angle = cmath.phase(1 - self.leak((1, 1))[0] / end.current[0])
            unknown_a = self.shunt_doubt_a if self.live else self.star.charging_siemens * self.nominal_v
            doubt = (self.current_doubt_a + unknown_a) / self.through_a
            if synchronized and abs(angle) > _CLOCK_FROM_CURRENTS:
                return 0.0, 0.0
        else:
            return 0.0, 0.0
        if abs(angle) <= max(doubt, _LEAST_CLOCK_RAD):
            return 0.0, 0.0
        wiring = synchronized and any(abs(abs(angle) - turn) < _WIRING_ANGLE for turn in (2 * pi / 3, pi))
        return (0.0, 0.0) if wiring else (angle, doubt)

    def impedance_ratio(self) -> complex | None:
        """The factor on the line's impedance that makes the voltages meet, if a line could have it."""
        others = [end for end in self.ends if end.centre and end is not self.reference]
        if not (self.loaded and others):
            return None
        gap, end = max(
            ((self.centre[0] - e.centre[0], e) for e in others if e.centre), key=lambda x: abs(x[0])
        )
        drop = self.reference.drop - end.drop
        if not drop or abs(gap) <= self.voltage_doubt(end):
            return None
        ratio = 1 + gap / drop
        return ratio if 0.2 < abs(ratio) < 5 and abs(cmath.phase(ratio)) < radians(20) else None


def _instrument_error(line: Line) -> float:
    return max(line.instrument_error_percent / 100, _LEAST_INSTRUMENT_ERROR)


def drop_shows(star: Star, readings: Sequence[Reading]) -> bool:
    """Whether the voltage drop of these currents would stand clear of the VTs' errors."""
    first, *drops = (leg * r.current.positive for leg, r in zip(star.legs_ohm, readings, strict=True))
    least_v = 3 * _instrument_error(star.line) * readings[0].nominal_v
    return all(r.line_voltage for r in readings) and max(abs(first - drop) for drop in drops) > least_v


def compare(star: Star, readings: Sequence[Reading], synchronized: bool) -> Agreement:
    """Judge one reading for each terminal, allowing for clocks and for wrong line data."""
    both, unturned = _Comparison(star, readings), [1 + 0j] * len(readings)
    (currents, extra), voltages = both.currents(unturned), both.voltages(unturned)
    if currents.sound and voltages.sound and currents.misfit < 1 and voltages.misfit < _AT_THE_LIMIT:
        return Agreement(True, currents.misfit + voltages.misfit)
    ratio = both.impedance_ratio() if currents.sound else None
    if ratio:
        voltages = voltages._replace(sound=both.voltages(unturned, trust_line_data=False).sound)
    angles, doubts = zip(*(both.clock_angle(end, synchronized) for end in both.ends), strict=True)
    clocks: tuple[float, ...] = ()
    if any(angles):
        turns = [cmath.rect(1, angle) for angle in angles]
        turned, turned_extra = both.currents(turns, max(doubts))
        # A clock turns currents with voltages. If these balanced better as they were, look to the line data.
        worse = turned.misfit > max(currents.misfit, 1) or not turned.sound
        if not (worse and currents.sound and voltages.sound):
            clocks, currents, extra, voltages = angles, turned, turned_extra, both.voltages(turns)
    shunt_differs = abs(extra * both.centre[0]) > both.floor_a + both.current_doubt_a + both.shunt_doubt_a
    sound, misfit = currents.sound and voltages.sound, currents.misfit + voltages.misfit
    return Agreement(sound, misfit, clocks, ratio, extra if shunt_differs else None)
