"""A line's positive-sequence equivalent: a shunt at each terminal, and a series leg from each to a centre.

It is exact for a transposed line at nominal frequency.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf
from operator import add
from typing import NamedTuple

from streamlocator.commissioning.readings import Reading, ThreePhase
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import CACHED_LINES
from streamlocator.grid.sequence_network import SequenceNetwork

_Piece = tuple[float, complex, complex]
_TYPICAL_SIEMENS_PER_KM = 3e-6  # an overhead line's susceptance, which it has whatever its data say


class EquivalentCircuit(NamedTuple):
    line: Line
    shunts_siemens: Sequence[complex]  # with any reactor
    legs_ohm: Sequence[complex]
    centre_siemens: complex
    charging_a: float  # at nominal voltage, without reactors
    reactors_siemens: float
    capacitors_ohm: float


@lru_cache(maxsize=CACHED_LINES)
def equivalent_circuit(line: Line) -> EquivalentCircuit:
    charging_a = _charging_a(line)
    if line.tap is None:
        first, series, last = _pi(line)
        shunts, legs, centre = [first, last], [series / 2] * 2, 0j
    else:
        branch = replace(line, sections=line.tap.sections, series_capacitors=())
        local, remote = _pi(line, end_km=line.tap.at_km), _pi(line, start_km=line.tap.at_km)
        tap = _pi(branch)
        shunts, legs = [local[0], remote[2], tap[2]], [local[1], remote[1], tap[1]]
        centre = local[2] + remote[0] + tap[0]
        charging_a += _charging_a(branch)
    reactors = list(map(line.reactor_siemens, line.terminals))
    shunts = list(map(add, shunts, reactors))
    capacitors_ohm = sum([capacitor.x_ohm for capacitor in line.series_capacitors])
    return EquivalentCircuit(line, shunts, legs, centre, charging_a, abs(sum(reactors)), capacitors_ohm)


def _charging_a(line: Line) -> float:
    return max(line.charging_a, _TYPICAL_SIEMENS_PER_KM * line.length_km * line.phase_volts)


def expected(
    circuit: EquivalentCircuit, readings: Sequence[Reading], index: int
) -> tuple[ThreePhase | None, ThreePhase]:
    """The voltage and current that the other terminals imply at this one."""
    centres, inflows, unknown = [], [], circuit.centre_siemens
    for reading, shunt, leg in zip(readings, circuit.shunts_siemens, circuit.legs_ohm, strict=True):
        if reading is readings[index]:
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
        return None, ThreePhase(series)
    volts = [v + circuit.legs_ohm[index] * i for v, i in zip(centre, series, strict=True)]
    amperes = [i + circuit.shunts_siemens[index] * v for i, v in zip(series, volts, strict=True)]
    return ThreePhase(volts), ThreePhase(amperes)


def _pi(line: Line, start_km: float = -inf, end_km: float = inf) -> tuple[complex, complex, complex]:
    """The pi equivalent of the line between two distances: first shunt, series impedance and last shunt."""
    network = SequenceNetwork.positive(line, line.frequency_hz)
    if line.tap or line.series_capacitors:
        pieces: list[_Piece] = []
        for capacitor in [each for each in line.series_capacitors if start_km < each.at_km <= end_km]:
            pieces += _between(network, start_km, capacitor.at_km)
            pieces.append((1.0, -1j * capacitor.x_ohm, 0j))  # as a kilometre of line with no shunt
            start_km = capacitor.at_km
        network = SequenceNetwork((*pieces, *_between(network, start_km, end_km)))
    km = sum([length_km for length_km, _, _ in network.sections])
    # Propagation applies the inverse of the ABCD matrix, [[D, -B], [-C, A]].
    d, minus_c = network.propagate(1, 0j, km)
    minus_b, a = network.propagate(0j, 1, km)
    b, c = -minus_b, -minus_c
    return ((d - 1) / b, b, (a - 1) / b) if b else (c / 2, b, c / 2)


def _between(network: SequenceNetwork, start_km: float, end_km: float) -> Iterator[_Piece]:
    for km, series, shunt in network.sections:
        if (inside_km := min(km, end_km) - max(0.0, start_km)) > 0:
            yield inside_km, series, shunt
        start_km, end_km = start_km - km, end_km - km
