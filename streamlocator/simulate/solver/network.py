"""A line or a feeder, its terminals, its loads and its faults as a circuit.

From the outside in, a terminal is: source, bus, breaker and CTs, line VTs and reactor, limiter, line.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamlocator.arrays import Ints
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import Line, Section, SeriesCapacitor, Terminal
from streamlocator.simulate.places import as_section, branch_of, breaker_ends
from streamlocator.simulate.scenario import PHASES, Fault, Scenario, Source
from streamlocator.simulate.solver.circuit import Circuit, earth

# A pi section of θ radians misstates the line by θ²/6 at most, which is 0.01 % here.
_SECTION_RADIANS = 0.025
_TYPICAL_FAULT_AMPERES = (20e3, 12e3, 8e3)  # at each bus, where the terminal gives no source
_TYPICAL_FEEDER_AMPERES = 8e3  # a 20 MVA transformer of 11 % at 12.47 kV
_TYPICAL_X_OVER_R = 12.0
_TYPICAL_Z0_OVER_Z1 = 1.3
# This share of a source's losses is a resistor across it, which absorbs surges as a bus's other lines do.
_SURGE_LOSS_SHARE = 0.2
_REACTOR_X_OVER_R = 300.0
_VARISTOR_SLOPE = 0.005  # as a fraction of the bank's reactance
_LEAST_FAULT_OHM = 1e-4  # two bolted faults at one place would leave their currents undefined


class LineCircuit:
    """The circuit, and the places in it of everything that is switched or measured.

    A bus, its breaker and its line side list three conductors for each circuit that ends there.
    """

    def __init__(self, line: Line, scenario: Scenario) -> None:
        self._line = line
        self._omega = 2 * math.pi * line.frequency_hz
        self.circuit = Circuit()
        self.buses: dict[str, Ints] = {}
        self.breakers: dict[str, Ints] = {}
        self.line_sides: dict[str, Ints] = {}
        self.limiters: list[int] = []
        # By run and distance. A run is a feeder's span or the tap, by name, or None for the main line.
        self._places: dict[tuple[str | None, float], Ints] = {}
        self._stops = [self._place(fault) for fault in scenario.faults if fault.bus is None]
        if line.feeder:
            ends, amperes = [self._add_feeder(line.feeder, scenario)], [_TYPICAL_FEEDER_AMPERES]
        else:
            ends, amperes = self._add_conductors(), list(_TYPICAL_FAULT_AMPERES)
        for terminal, end, typical in zip(breaker_ends(line), ends, amperes, strict=False):
            self._add_terminal(terminal, end)
            self._add_source(terminal, scenario.sources.get(terminal.name, Source()), typical)
        self._add_tapped_loads(scenario)
        self.faults = [self._add_fault(fault) for fault in scenario.faults]

    def poles(self, terminal: str, poles: str = PHASES, circuit: int = 0) -> Ints:
        return self.breakers[terminal][_conductors(poles, circuit)]

    def _add_conductors(self) -> list[Ints]:
        """The main line and its tap. Returns the nodes at each terminal."""
        line = self._line
        self._stops += [(None, each.at_km) for each in (*line.tapped_loads, line.tap) if each]
        start = self.circuit.nodes(3 * line.circuits)
        ends = [start, self._add_run(None, start, 0.0, line.sections)]
        if line.tap:
            junction = self._places[None, _rounded(line.tap.at_km)][:3]
            ends.append(self._add_run(line.terminals[2].name, junction, line.tap.at_km, line.tap.sections))
        return ends

    def _add_feeder(self, feeder: Feeder, scenario: Scenario) -> Ints:
        """Every span, with its load at its far node. Returns the nodes at the substation."""
        ends: dict[str | None, Ints] = {None: self.circuit.nodes(3)}
        start_km = feeder.start_km()
        for span in feeder.spans:
            end = self._add_run(span.name, ends[span.parent], start_km[span.name], [as_section(span)])
            mva = scenario.feeder_load_pu * span.load_kva / 1e3
            self._add_load(end, mva * (1 - scenario.feeder_delta_share), earthed=True)
            self._add_load(end, mva * scenario.feeder_delta_share, earthed=False)
            ends[span.name] = end
        return ends[None]

    def _add_run(self, run: str | None, nodes: Ints, from_km: float, sections: Sequence[Section]) -> Ints:
        """Lay sections end to end, with nodes at every stop and bank. Returns the last nodes."""
        edges = [_rounded(km) for km in accumulate((s.length_km for s in sections), initial=from_km)]
        banks = self._line.series_capacitors if run is None else ()
        stops = [km for on_run, km in self._stops if on_run == run]
        cuts = sorted({*edges, *map(_rounded, stops), *(_rounded(bank.at_km) for bank in banks)})
        for km, next_km in pairwise(cuts):
            self._places[run, km] = nodes = self._add_banks(nodes, banks, km)
            section = sections[bisect_right(edges[1:-1], km)]
            nodes = self._add_stretch(nodes, section, next_km - km)
        self._places[run, cuts[-1]] = nodes
        return self._add_banks(nodes, banks, cuts[-1])

    def _add_stretch(self, nodes: Ints, section: Section, length_km: float) -> Ints:
        z, b = section.matrices(len(nodes) // 3)
        count = pi_count(section, length_km, len(nodes) // 3)
        for _ in range(count):
            near, nodes = nodes, self.circuit.nodes(len(nodes))
            self._add_impedance(near, nodes, z * length_km / count)
            for side in (near, nodes):
                self.circuit.capacitors(side, earth(len(side)), b * length_km / count / 2 / self._omega)
        return nodes

    def _add_banks(self, nodes: Ints, banks: Sequence[SeriesCapacitor], km: float) -> Ints:
        for bank in banks:
            if _rounded(bank.at_km) == km:
                near, nodes = nodes, self.circuit.nodes(len(nodes))
                self.circuit.capacitors(near, nodes, np.eye(len(nodes)) / (self._omega * bank.x_ohm))
                if bank.protective_level_kv is not None:
                    volts = bank.protective_level_kv * 1e3
                    self.circuit.varistors(near, nodes, volts, _VARISTOR_SLOPE * bank.x_ohm)
        return nodes

    def _add_tapped_loads(self, scenario: Scenario) -> None:
        loads = self._line.tapped_loads
        for load, share in zip(loads, scenario.tapped_load_shares(len(loads)), strict=True):
            nodes = self._places[None, _rounded(load.at_km)][:3]
            self._add_load(nodes, share * load.rated_mva, earthed=False)

    def _add_load(self, nodes: Ints, mva: complex, *, earthed: bool) -> None:
        """A star of constant impedances that draws P + jQ at nominal voltage. Unearthed, it is a delta."""
        if not mva:
            return
        ohms = self._line.voltage_kv**2 / mva.conjugate()
        star = earth(3) if earthed else np.repeat(self.circuit.nodes(1), 3)
        if ohms.imag < 0:
            near, nodes = nodes, self.circuit.nodes(3)
            self.circuit.capacitors(near, nodes, np.eye(3) / (self._omega * -ohms.imag))
        self._add_impedance(nodes, star, np.eye(3) * complex(ohms.real, max(ohms.imag, 0.0)))

    def _add_terminal(self, terminal: Terminal, end: Ints) -> None:
        side = end.copy()
        if terminal.limiter_ohm:
            side[:3] = self.circuit.nodes(3)
            self.limiters += self._add_impedance(side[:3], end[:3], np.eye(3) * terminal.limiter_ohm).tolist()
        if terminal.reactor_mvar:
            reactance = 1 / abs(self._line.reactor_siemens(terminal))
            self._add_impedance(side[:3], earth(3), np.eye(3) * reactance * (1 / _REACTOR_X_OVER_R + 1j))
        bus = self.buses[terminal.name] = self.circuit.nodes(3)
        self.breakers[terminal.name] = self.circuit.branches(np.resize(bus, len(side)), side)
        self.line_sides[terminal.name] = side

    def _add_source(self, terminal: Terminal, source: Source, typical_amperes: float) -> None:
        typical = self._line.phase_volts / typical_amperes * (1 / _TYPICAL_X_OVER_R + 1j)
        z1 = source.z1_ohm or terminal.source_z1_ohm or typical
        z0 = source.z0_ohm or (not source.z1_ohm and terminal.source_z0_ohm) or _TYPICAL_Z0_OVER_Z1 * z1
        admittance = np.linalg.inv(np.eye(3) * z1 + (z0 - z1) / 3)
        surge = _SURGE_LOSS_SHARE * admittance.real
        series = np.linalg.inv(admittance - surge)
        self.circuit.source(self.buses[terminal.name], series.real, series.imag / self._omega, surge)

    def _add_fault(self, fault: Fault) -> Ints:
        """A branch from each faulted phase, in the order of `fault.phases`."""
        if fault.bus is None:
            nodes = self._places[self._place(fault)][_conductors(fault.phases, fault.circuit)]
        else:
            nodes = self.buses[fault.bus][_conductors(fault.phases, 0)]
        count, earthed = len(nodes), fault.type.endswith("G")
        share = 0.5 if count == 2 and not earthed else 1.0
        common = earth(count) if earthed else np.repeat(self.circuit.nodes(1), count)
        ohms = max(share * fault.resistance_ohm, _LEAST_FAULT_OHM)
        legs = self.circuit.branches(nodes, common, ohms * np.eye(count))
        if fault.arc_volts:
            self.circuit.arcs(legs, share * fault.arc_volts)
        return legs

    def _add_impedance(self, start: Ints, end: Ints, ohms: ArrayLike) -> Ints:
        return self.circuit.branches(start, end, np.real(ohms), np.imag(ohms) / self._omega)

    def _place(self, fault: Fault) -> tuple[str | None, float]:
        line, branch = self._line, branch_of(self._line, fault)
        own_run = line.feeder or (line.tap and branch == line.terminals[2].name)
        return branch if own_run else None, _rounded(fault.distance_km)


def pi_count(section: Section, length_km: float, circuits: int) -> int:
    """How many pi sections a stretch needs, going by its slowest wave."""
    z, b = section.matrices(circuits)
    radians = length_km * math.sqrt(np.abs(np.linalg.eigvals(z @ b)).max())
    return max(math.ceil(radians / _SECTION_RADIANS), 1)


def _conductors(phases: str, circuit: int) -> list[int]:
    return [3 * circuit + PHASES.index(phase) for phase in phases]


def _rounded(km: float) -> float:
    """A distance to the millimetre, so that sums of section lengths meet the distances that people write."""
    return round(km, 6)
