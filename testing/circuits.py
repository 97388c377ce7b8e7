"""An exact steady-state solver for a faulted line between two sources, by nodal analysis of its phases.

It shares no arithmetic with the estimators: each stretch of line is the exponential of its phase matrices.
"""

import cmath
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from streamlocator.estimators.types import Z95, FaultData, TerminalPhasors
from streamlocator.grid.line import Line, Section, Terminal
from streamlocator.grid.sequence import TO_PHASES, balanced_matrix, to_phases, to_sequences
from streamlocator.grid.switching import SwitchingState
from streamlocator.measurements import Phasors

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
OVERHEAD = Section(100.0, 0.04 + 0.38j, 0.25 + 1.15j, 4.3, 2.8)
SHORT = replace(OVERHEAD, b1_us_per_km=0.0, b0_us_per_km=0.0)
LONG = replace(OVERHEAD, length_km=300.0)
DOUBLE = replace(OVERHEAD, z0m_ohm_per_km=0.2 + 0.65j)
CABLE = Section(15.0, 0.02 + 0.15j, 0.12 + 0.08j, 60.0, 60.0, kind="cable")
_FLAT = balanced_matrix(OVERHEAD.z1_ohm_per_km, OVERHEAD.z0_ohm_per_km) + 0.017j * np.array(
    [[0, 1, -2], [1, 0, 1], [-2, 1, 0]]
)
UNTRANSPOSED = replace(OVERHEAD, z_matrix_ohm_per_km=tuple(map(tuple, _FLAT.tolist())))
METRE = 1e-3
_CHANNELS = {"voltage": ("VA", "VB", "VC"), "current": ("IA", "IB", "IC")}
_CLOSED_OHM = 1e-6


def make_line(*sections, near=None, far=None, **settings):
    """A 230 kV line with exact data, between sources of unlike angles. `near` and `far` are terminal keys."""
    terminals = (
        Terminal("S", **_CHANNELS | {"source_z1_ohm": 1 + 18j, "source_z0_ohm": 1 + 14j} | (near or {})),
        Terminal("R", **_CHANNELS | {"source_z1_ohm": 6 + 22j, "source_z0_ohm": 12 + 30j} | (far or {})),
    )
    exact = {"instrument_error_percent": 0.0, "impedance_error_percent": 0.0}
    return replace(Line("L", 60.0, 230.0, sections or (OVERHEAD,), terminals), **exact | settings)


def with_terminal(line, index, **settings):
    terminals = list(line.terminals)
    terminals[index] = replace(terminals[index], **settings)
    return replace(line, terminals=tuple(terminals))


def fault_admittance(fault_type, ohms, earth_ohms=0.0):
    """`ohms` in each faulted phase to a star point, which an earth fault joins to earth by `earth_ohms`."""
    legs = np.array([phase in fault_type for phase in "ABC"]) / max(ohms, _CLOSED_OHM)
    earth = 1 / max(earth_ohms, _CLOSED_OHM) if fault_type.endswith("G") else 0.0
    return np.diag(legs) - np.outer(legs, legs) / (legs.sum() + earth)


class _Network:
    def __init__(self):
        self.size = 0
        self.stamps = []

    def nodes(self, count):
        self.size += count
        return np.arange(self.size - count, self.size)

    def shunt(self, nodes, admittance):
        self.stamps.append((nodes, nodes, admittance))

    def two_port(self, start, end, own, across):
        self.stamps += [(start, start, own), (end, end, own), (start, end, across), (end, start, across)]

    def series(self, start, end, ohms):
        admittance = np.eye(len(start)) / ohms
        self.two_port(start, end, admittance, -admittance)

    def voltages(self, injections):
        matrix = np.zeros((self.size, self.size), complex)
        for rows, columns, values in self.stamps:
            np.add.at(matrix, (rows[:, None], columns), values)
        currents = np.zeros(self.size, complex)
        for nodes, values in injections:
            currents[nodes] += values
        return np.linalg.solve(matrix, currents)


def _stretch(line, start_km, end_km, speed):
    """The self and transfer admittances of a uniform stretch."""
    edges = np.cumsum([section.length_km for section in line.sections])
    z, b = line.sections[np.searchsorted(edges, (start_km + end_km) / 2)].matrices(line.circuits)
    n = len(z)
    gradient = np.block([[0 * z, z.real + 1j * speed * z.imag], [1j * speed * b, 0 * z]])
    chain = expm(gradient * (end_km - start_km))
    across = np.linalg.inv(chain[:n, n:])
    return chain[n:, n:] @ across, -across


def _conductors(network, line, fault_km, speed):
    """Lay the line out. Returns the nodes at its start, at the fault and at its end."""
    edges = np.cumsum([0.0, *(section.length_km for section in line.sections)])
    banks = {bank.at_km: bank for bank in line.series_capacitors}
    places = sorted({*edges, *banks, fault_km})
    width = 3 * line.circuits
    first = last = faulted = network.nodes(width)
    for start, end in pairwise([*places, None]):
        if start == fault_km:
            faulted = last
        if start in banks:
            last, previous = network.nodes(width), last
            network.series(previous, last, -1j * banks[start].x_ohm / speed)
        if end is not None:
            last, previous = network.nodes(width), last
            network.two_port(previous, last, *_stretch(line, start, end, speed))
    return first, faulted, last


def solve(line, km, admittance=None, *, angle_deg=15.0, frequency_hz=None, on="line", open_ends=()):
    """Both ends' phasors with `admittance` at `km`, or `on` the "parallel" circuit, "near" or "far" bus.

    The near source leads by `angle_deg`. Limiters are in circuit whenever there is a fault.
    """
    speed = (frequency_hz or line.frequency_hz) / line.frequency_hz
    network = _Network()
    first, faulted, last = _conductors(network, line, km, speed)
    injections, meters = [], []
    for index, (terminal, wires) in enumerate(zip(line.terminals, (first, last), strict=True)):
        bus = network.nodes(3)
        z = balanced_matrix(terminal.source_z1_ohm, terminal.source_z0_ohm)
        source = np.linalg.inv(z.real + 1j * speed * z.imag)
        emf = cmath.rect(line.phase_volts, 0.3 - index * math.radians(angle_deg)) * TO_PHASES[:, 1]
        network.shunt(bus, source)
        injections.append((bus, source @ emf))
        ohms = (
            1e12 if index in open_ends else (admittance is not None and terminal.limiter_ohm) or _CLOSED_OHM
        )
        network.series(np.tile(bus, line.circuits), wires, ohms)
        network.shunt(wires[:3], -1j * np.eye(3) * terminal.reactor_mvar / line.voltage_kv**2)
        meters.append((bus, wires, ohms))
    if admittance is not None:
        place = {"line": faulted[:3], "parallel": faulted[3:], "near": meters[0][0], "far": meters[1][0]}
        network.shunt(place[on], admittance)
    volts = network.voltages(injections)
    ends = []
    for terminal, (bus, wires, ohms) in zip(line.terminals, meters, strict=True):
        amperes = (np.tile(volts[bus], line.circuits) - volts[wires]) / ohms
        voltage = volts[wires[:3] if terminal.vt == "line" and not terminal.limiter_ohm else bus]
        ends.append(Phasors(voltage, amperes[:3], amperes[3:] if line.circuits == 2 else None))
    return ends


def terminal_phasors(line, prefault, during):
    """Each end's phasors with the switching state that they show, as the analysis passes them on."""
    fault_a = max(np.abs(state.current).max() for state in during)
    ends = []
    for terminal, old, new in zip(line.terminals, prefault, during, strict=True):
        switching = SwitchingState.prefault(line, terminal, old).through_fault(np.abs(new.current), fault_a)
        ends.append(TerminalPhasors(old, new, switching=switching))
    return tuple(ends)


def reported_ohm(fault_type, ohms):
    """The resistance that an estimate reports for a fault with `ohms` in each faulted phase."""
    return 2 * ohms if len(fault_type.removesuffix("G")) == 2 else ohms


def fault(line, km, fault_type="AG", ohms=10.0, *, earth_ohms=0.0, told=None, **conditions):
    """The data of a fault on `line`, for a locator that is `told` another line's data if given."""
    before = solve(line, km, **conditions)
    during = solve(line, km, fault_admittance(fault_type, ohms, earth_ohms), **conditions)
    ends = terminal_phasors(line, before, during)
    return FaultData(told or line, ends, fault_type, conditions.get("frequency_hz") or line.frequency_hz)


def altered(data, index, change):
    """The data with `change` applied to one end's phasors, both before and during the fault."""
    ends = list(data.ends)
    ends[index] = replace(ends[index], prefault=change(ends[index].prefault), fault=change(ends[index].fault))
    return replace(data, ends=tuple(ends))


def positive_sequence(phasors):
    """What a stream that carries only the positive sequence shows."""
    return Phasors(*(to_phases(to_sequences(x) * [0, 1, 0]) for x in (phasors.voltage, phasors.current)))


def assert_wrong_but_honest(estimate, true_km, *, by_km):
    assert by_km < abs(estimate.distance_km - true_km) < Z95 * estimate.sigma_km


def miscalibrated(data, bound, random):
    """Each CT and VT with its own ratio and angle error within `bound`."""
    for index in range(len(data.ends)):
        volts, amperes = 1 + random.uniform(-bound, bound, (2, 3, 2)) @ [1, 1j]
        data = altered(
            data,
            index,
            lambda p, v=volts, i=amperes: replace(p, voltage=p.voltage * v, current=p.current * i),
        )
    return data
