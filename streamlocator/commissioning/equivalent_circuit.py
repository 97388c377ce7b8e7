"""A line's positive-sequence equivalent: a shunt at each terminal, and a series leg from each to a centre.

It is exact for a transposed line at nominal frequency, and takes microseconds to build.
"""

import cmath
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from streamlocator.commissioning.readings import Reading, Triad
from streamlocator.grid.line import Line, Section, SeriesCapacitor

_Chain = tuple[complex, complex, complex, complex]  # A, B, C and D of a two-port
_THROUGH: _Chain = (1, 0, 0, 1)
_TYPICAL_US_PER_KM = 3.0  # every real line draws about this much, whatever its data say


class Star(NamedTuple):
    line: Line
    shunts_siemens: Sequence[complex]  # with any reactor
    legs_ohm: Sequence[complex]
    centre_siemens: complex
    charging_siemens: float  # the size of all charging, without reactors
    reactors_siemens: float
    banks_ohm: float


def star_of(line: Line) -> Star:
    sections, banks, tap = line.sections, line.series_capacitors, line.tap
    if tap is None:
        first, series, last = _pi(sections, banks, 0.0, inf)
        shunts, legs, centre = [first, last], [series / 2] * 2, 0j
    else:
        near = _pi(sections, [bank for bank in banks if bank.at_km <= tap.at_km], 0.0, tap.at_km)
        far = _pi(sections, [bank for bank in banks if bank.at_km > tap.at_km], tap.at_km, inf)
        branch = _pi(tap.sections, (), 0.0, inf)
        shunts, legs = [near[0], far[2], branch[2]], [near[1], far[1], branch[1]]
        centre = near[2] + far[0] + branch[0]
        sections += tap.sections
    charging = reactors = 0.0
    for index, terminal in enumerate(line.terminals):
        reactor = terminal.reactor_mvar / line.voltage_kv**2
        shunts[index] -= 1j * reactor
        reactors += reactor
    for section in sections:
        charging += max(section.b1_us_per_km, _TYPICAL_US_PER_KM) * section.length_km * 1e-6
    return Star(line, shunts, legs, centre, charging, reactors, sum([bank.x_ohm for bank in banks]))


def expected(star: Star, readings: Sequence[Reading], index: int) -> tuple[Triad | None, Triad]:
    """The voltage and current that the other terminals imply at this one."""
    centres, inflows, unknown = [], [], star.centre_siemens
    for other, (reading, shunt, leg) in enumerate(
        zip(readings, star.shunts_siemens, star.legs_ohm, strict=True)
    ):
        if other == index:
            continue
        amperes, voltage = reading.current.phases, reading.line_voltage
        if voltage is None:
            unknown += shunt
        else:
            amperes = [i - shunt * v for i, v in zip(amperes, voltage.phases, strict=True)]
            centres.append([v - leg * i for v, i in zip(voltage.phases, amperes, strict=True)])
        inflows.append(amperes)
    centre = centres[0] if centres else [0j, 0j, 0j]
    series = [unknown * centre[p] - sum(inflow[p] for inflow in inflows) for p in range(3)]
    if not centres:
        return None, Triad(series)
    volts = [v + star.legs_ohm[index] * i for v, i in zip(centre, series, strict=True)]
    return Triad(volts), Triad(
        [i + star.shunts_siemens[index] * v for i, v in zip(series, volts, strict=True)]
    )


def _pi(
    sections: Sequence[Section], banks: Sequence[SeriesCapacitor], start_km: float, end_km: float
) -> tuple[complex, complex, complex]:
    """The near shunt, series impedance and far shunt of the stretch between two distances."""
    chain = _THROUGH
    for bank in banks:
        chain = _then(_along(chain, sections, start_km, bank.at_km), (1, -1j * bank.x_ohm, 0, 1))
        start_km = bank.at_km
    a, b, c, d = _along(chain, sections, start_km, end_km)
    return ((d - 1) / b, b, (a - 1) / b) if b else (c / 2, b, c / 2)


def _along(chain: _Chain, sections: Sequence[Section], start_km: float, end_km: float) -> _Chain:
    reached = 0.0
    for section in sections:
        km = min(end_km, reached + section.length_km) - max(start_km, reached)
        reached += section.length_km
        if km > 0:
            series, shunt = section.z1_ohm_per_km * km, 1e-6j * section.b1_us_per_km * km
            angle = cmath.sqrt(series * shunt)
            cosh, sinhc = cmath.cosh(angle), cmath.sinh(angle) / angle if angle else 1
            chain = _then(chain, (cosh, series * sinhc, shunt * sinhc, cosh))
    return chain


def _then(first: _Chain, second: _Chain) -> _Chain:
    (a, b, c, d), (e, f, g, h) = first, second
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
