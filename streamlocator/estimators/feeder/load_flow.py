"""Load flow of a radial feeder by backward and forward sweeps, from the phasors measured at its head.

These are steps B to D of Das's method. Das lumps each lateral at its junction and all the farther loads at
the remote end; a sweep over the whole tree assumes neither.
"""

from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.estimators.types import FaultData
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.grid.sequence_network import line_side, off_nominal
from streamlocator.grid.switching import is_live
from streamlocator.jit import kernel

# All of these are chosen values.
_STALL_PU = 0.6  # of its pre-fault voltage, below which any load is taken to be a fixed impedance
_MAX_SWEEPS = 40
_TOLERANCE_PU = 1e-6  # of the current at the head: far below any CT's error
_MAX_LOAD_PU = 2.0  # of the connected load; any more is shared out by size alone
_COLD_LOAD_PU = 0.7  # of the connected load, taken up on closing a dead feeder

Position = tuple[int, float]  # a span's index, and the fraction of the way along it


class LoadModel(NamedTuple):
    """The static load model: how the loads follow the voltage."""

    active_exponent: float  # power goes as voltage to this: 2 for an impedance, 1 for a steady current
    reactive_exponent: float
    delta_share: float = 0.5  # connected between phases, or behind a delta winding
    load_gradient: float = 0.0  # log of the farthest loads' demand factor over the nearest's


class FaultState(NamedTuple):
    """Volts at the fault and amperes into it, in phases A, B, C."""

    voltage: Complexes
    current: Complexes


@kernel
def _sweep(
    parents: Ints, ohms: Complexes, head_v: Complexes, drawn: Complexes, at: Position, fault_a: Complexes
) -> Complexes:
    """Each node's voltage, then the fault's. `ohms` is [span, (positive, zero)]; parent -1 is the head."""
    span, share = at
    flow = drawn.copy()
    for n in range(len(parents) - 1, -1, -1):
        if parents[n] >= 0:
            for p in range(3):
                flow[parents[n], p] += flow[n, p] + (fault_a[p] if n == span else 0j)
    volts = np.empty((len(parents) + 1, 3), np.complex128)
    for row in range(len(volts)):
        n = row if row < len(parents) else span
        load_share, fault_share = (1.0 if row == n else share), (share if n == span else 0.0)
        earth_a = 0j
        for p in range(3):
            earth_a += (load_share * flow[n, p] + fault_share * fault_a[p]) / 3
        for p in range(3):
            start = head_v[p] if parents[n] < 0 else volts[parents[n], p]
            through = load_share * flow[n, p] + fault_share * fault_a[p]
            volts[row, p] = start - ohms[n, 0] * (through - earth_a) - ohms[n, 1] * earth_a
    return volts


@kernel
def _respond(current_a: complex, prefault_v: complex, fault_v: complex, model: Floats) -> complex:
    prefault_v2 = prefault_v.real**2 + prefault_v.imag**2
    ratio = fault_v * prefault_v.conjugate() / prefault_v2
    squared = max(ratio.real**2 + ratio.imag**2, _STALL_PU**2)
    active_a = prefault_v * (current_a * prefault_v.conjugate()).real / prefault_v2
    active, reactive = squared ** (model[0] / 2 - 1), squared ** (model[1] / 2 - 1)
    return complex(ratio * (active * active_a + reactive * (current_a - active_a)))


@kernel
def _draw(prefault_a: Complexes, prefault_v: Complexes, fault_v: Complexes, model: Floats) -> Complexes:
    """Each node's load current at its new voltage. `model` holds the fields of a `LoadModel`."""
    drawn, delta_share = np.zeros_like(prefault_a), model[2]
    for n in range(len(prefault_a)):
        if prefault_a[n, 0] == 0:
            continue
        earth_a = (prefault_a[n, 0] + prefault_a[n, 1] + prefault_a[n, 2]) / 3
        for p in range(3):
            q = (p + 1) % 3
            star = _respond(prefault_a[n, p], prefault_v[n, p], fault_v[n, p], model)
            across_v = prefault_v[n, p] - prefault_v[n, q]
            across_a = (prefault_a[n, p] - prefault_a[n, q]) / 3
            across_a = _respond(across_a, across_v, fault_v[n, p] - fault_v[n, q], model)
            drawn[n, p] += (1 - delta_share) * star + delta_share * (across_a + earth_a)
            drawn[n, q] -= delta_share * across_a
    return drawn


class FeederFlow:
    """A feeder whose loads add up to the current measured before the fault, phase by phase."""

    def __init__(self, data: FaultData, feeder: Feeder, model: LoadModel) -> None:
        line, head, spans = data.line, data.line.terminals[0], feeder.spans
        frequency_pu = data.frequency_hz / line.frequency_hz
        numbers: dict[str | None, int] = {span.name: n for n, span in enumerate(spans)}
        self._model = np.array(model)
        self._parents = np.array([numbers.get(span.parent, -1) for span in spans])
        per_km = [[off_nominal(z, frequency_pu) for z in (s.z1_ohm_per_km, s.z0_ohm_per_km)] for s in spans]
        self._ohms = np.array(per_km) * np.array([[span.length_km] for span in spans])
        self.head_v, self.head_a = np.array(line_side(line, head, data.local.fault, head.limiter_ohm))
        voltage, current = np.array(line_side(line, head, data.local.prefault, 0j))
        switching = data.local.switching
        # Behind an open breaker, the switching state says nothing of a bus VT's own bus.
        live = is_live(line, np.abs(voltage).min()) if switching.bus_vt else not switching.dead_prefault.any()
        self.cold = bool(switching.open_prefault.all()) or not live
        if not live:
            voltage = line.phase_volts * TO_PHASES[:, 1]
        if self.cold:
            current = np.conj(_COLD_LOAD_PU * 1e3 * sum(span.load_kva for span in spans) / 3 / voltage)
        self.prefault_v, self.prefault_a = voltage, current
        self._node_v, self._node_a = self._share_load(_connected_va(feeder, model.load_gradient))

    def _share_load(self, power_va: Complexes) -> tuple[Complexes, Complexes]:
        """Scale the loads alike, then share what is left, such as an error in power factor, by size."""
        sizes = (np.abs(power_va) / np.abs(power_va).sum())[:, None]
        volts = np.tile(self.prefault_v, (len(power_va), 1))
        no_fault_a = np.zeros(3, complex)
        for _ in range(6):
            drawn = np.conj(power_va[:, None] / 3 / volts)
            drawn *= np.minimum(np.abs(self.prefault_a) / (np.abs(drawn.sum(axis=0)) + 1e-9), _MAX_LOAD_PU)
            drawn += sizes * (self.prefault_a - drawn.sum(axis=0))
            volts = _sweep(self._parents, self._ohms, self.prefault_v, drawn, (0, 0.0), no_fault_a)[:-1]
        return volts, drawn

    def at(self, position: Position) -> FaultState:
        """The state of a fault at a position, which draws what the loads do not."""
        drawn, current = self._node_a, self.head_a - self.prefault_a
        tolerance_a = _TOLERANCE_PU * np.abs(self.head_a).max()
        for _ in range(_MAX_SWEEPS):
            volts = _sweep(self._parents, self._ohms, self.head_v, drawn, position, current)
            drawn = _draw(self._node_a, self._node_v, volts, self._model)
            earlier, current = current, self.head_a - drawn.sum(axis=0)
            if np.abs(current - earlier).max() < tolerance_a:
                break
        return FaultState(volts[-1], current)


def _connected_va(feeder: Feeder, load_gradient: float) -> Complexes:
    """Each node's load. Where none is configured, the measured load is spread along the conductors."""
    starts = feeder.start_km()
    end_km = np.array([starts[span.name] + span.length_km for span in feeder.spans])
    loads = np.array([complex(span.load_kva) * 1e3 for span in feeder.spans])
    if not loads.any():
        loads = np.array([complex(span.length_km) for span in feeder.spans])
    return np.asarray(loads * np.exp(load_gradient * (end_km / end_km.max() - 0.5)))
