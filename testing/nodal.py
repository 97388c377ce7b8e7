"""A line between sources, solved by nodal analysis on a ladder of short pi sections.

It shares no arithmetic with the package, so that the two cannot share a mistake.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from streamlocator.measurements import Phasors

BALANCED = np.exp(-2j * np.pi * np.arange(3) / 3)
BREAKER_OHM = 1e-6


@dataclass
class Solution:
    states: dict  # Phasors by terminal name
    fault_voltage: np.ndarray | None
    fault_current: np.ndarray | None

    def channels(self, parallel=False):
        rows = [(s.voltage, s.current, s.parallel_current) for s in self.states.values()]
        return np.concatenate([values for row in rows for values in row[: 3 if parallel else 2]])


def symmetric(positive, zero):
    return np.where(np.eye(3, dtype=bool), (zero + 2 * positive) / 3, (zero - positive) / 3)


def per_km(section, circuits):
    """The phase matrices of impedance and susceptance."""
    z = np.kron(np.eye(circuits), symmetric(section.z1_ohm_per_km, section.z0_ohm_per_km))
    z = z + np.kron(1 - np.eye(circuits), np.full((3, 3), section.z0m_ohm_per_km / 3))
    b = np.kron(np.eye(circuits), symmetric(section.b1_us_per_km, section.b0_us_per_km))
    return np.array(section.z_matrix_ohm_per_km or z), 1e-6 * np.array(section.b_matrix_us_per_km or b)


class Circuit:
    def __init__(self, line, laplace, step_km):
        self.line, self.step_km = line, step_km
        self.s = laplace / (2 * math.pi * line.frequency_hz)
        self.count, self.stamps, self.places = 0, [], {}

    def nodes(self, count):
        self.count += count
        return np.arange(self.count - count, self.count)

    def shunt(self, nodes, siemens):
        self.stamps.append((nodes, nodes, siemens))

    def series(self, one, other, siemens):
        self.stamps += [
            (one, one, siemens),
            (other, other, siemens),
            (one, other, -siemens),
            (other, one, -siemens),
        ]

    def ladder(self, here, sections, banks, marks, name):
        """Lay sections from these nodes, note the nodes at each mark, and return those at the far end."""
        edges = np.cumsum([0, *(section.length_km for section in sections)])
        stops = sorted({*edges, *marks, *banks})
        here = self.bank(here, banks.get(0))
        for start, end in pairwise(stops):
            section = sections[np.searchsorted(edges, (start + end) / 2) - 1]
            z, b = per_km(section, len(here) // 3)
            steps = math.ceil((end - start) / self.step_km * (5 if section.kind == "cable" else 1))
            km = (end - start) / steps
            series = np.linalg.inv((z.real + self.s * z.imag) * km)
            for _ in range(steps):
                last, here = here, self.nodes(len(here))
                self.series(last, here, series)
                self.shunt(last, self.s * b * km / 2)
                self.shunt(here, self.s * b * km / 2)
            self.places[name, end] = here
            here = self.bank(here, banks.get(end))
        return here

    def bank(self, here, x_ohm):
        if x_ohm is None:
            return here
        beyond = self.nodes(len(here))
        self.series(here, beyond, np.eye(len(here)) * self.s / x_ohm)
        return beyond

    def solve(self, injected):
        rows = np.concatenate([np.repeat(r, len(c)) for r, c, _ in self.stamps])
        columns = np.concatenate([np.tile(c, len(r)) for r, c, _ in self.stamps])
        values = np.concatenate([np.ravel(y) for _, _, y in self.stamps]).astype(complex)
        return spsolve(coo_array((values, (rows, columns))).tocsc(), injected)


def solve(
    line,
    angles_deg=(0, -12, -5),
    levels=(1.03, 1.0, 1.01),
    *,
    open_poles=None,
    fault_km=None,
    on_branch=False,
    fault_siemens=(0.1, 0, 0),
    laplace=None,
    step_km=10.0,
):
    """The steady state. `open_poles` maps a terminal's index to its open poles, such as "ABC".

    A fault joins each phase to earth. With `on_branch` it is on the tap's branch, `fault_km` from the tap.
    """
    circuit = Circuit(line, laplace or 2j * math.pi * line.frequency_hz, step_km)
    size, tap = 3 * line.circuits, line.tap
    marks = [] if fault_km is None else [fault_km]
    ends = [circuit.nodes(size)]
    banks = {bank.at_km: bank.x_ohm for bank in line.series_capacitors}
    main_marks = marks * (not on_branch) + ([tap.at_km] if tap else [])
    ends.append(circuit.ladder(ends[0], line.sections, banks, main_marks, False))
    if tap:
        ends.append(
            circuit.ladder(circuit.places[False, tap.at_km], tap.sections, {}, marks * on_branch, True)
        )
    if marks:
        circuit.shunt(circuit.places[on_branch, fault_km][:3], np.diag(fault_siemens))
    buses, breakers, sources = [], [], []
    for index, (terminal, end) in enumerate(zip(line.terminals, ends, strict=True)):
        bus = circuit.nodes(3)
        z = symmetric(terminal.source_z1_ohm or 1 + 15j, terminal.source_z0_ohm or 2 + 20j)
        source = np.linalg.inv(z.real + circuit.s * z.imag)
        circuit.shunt(bus, source)
        sources.append(
            source @ BALANCED * line.phase_volts * levels[index] * np.exp(1j * np.radians(angles_deg[index]))
        )
        opened = (open_poles or {}).get(index, "")
        breaker = np.array([1e-12 if pole in opened else 1 / BREAKER_OHM for pole in "ABCabc"[:size]])
        for first in range(0, size, 3):
            circuit.series(bus, end[first : first + 3], np.diag(breaker[first : first + 3]))
        circuit.shunt(end[:3], np.eye(3) * terminal.reactor_mvar / line.voltage_kv**2 / circuit.s)
        buses.append(bus)
        breakers.append(breaker)
    injected = np.zeros(circuit.count, dtype=complex)
    injected[np.concatenate(buses)] = np.concatenate(sources)
    volts = circuit.solve(injected)
    states = {}
    for terminal, bus, end, breaker in zip(line.terminals, buses, ends, breakers, strict=True):
        amperes = (np.tile(volts[bus], size // 3) - volts[end]) * breaker
        voltage = volts[bus if terminal.vt == "bus" else end[:3]]
        states[terminal.name] = Phasors(voltage, amperes[:3], amperes[3:] if size == 6 else None)
    if not marks:
        return Solution(states, None, None)
    at_fault = volts[circuit.places[on_branch, fault_km][:3]]
    return Solution(states, at_fault, at_fault * fault_siemens)
