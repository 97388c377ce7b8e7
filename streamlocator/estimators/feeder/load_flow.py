"""Voltages and currents throughout a radial feeder, from those measured at its head.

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
from streamlocator.jit import kernel

_STALL_PU = 0.6  # of its earlier voltage, below which any load is taken to be a fixed impedance
_MOST_SWEEPS = 40
_SETTLED = 1e-6  # of the current at the head
_MOST_LOAD_PU = 2.0  # of the connected load; any more is shared out by size alone
_COLD_LOAD_PU = 0.7  # of the connected load, taken up on closing a dead feeder


class LoadModel(NamedTuple):
    """How the loads answer a fault."""

    active_exponent: float  # power goes as voltage to this: 2 for an impedance, 1 for a steady current
    reactive_exponent: float
    delta_share: float = 0.5  # connected between phases, or behind a delta winding
    tilt: float = 0.0  # log of how much heavier the farthest loads run, for their size, than the nearest


class AtFault(NamedTuple):
    """Volts at the fault and amperes into it, in phases A, B, C."""

    voltage: Complexes
    current: Complexes


@kernel
def _sweep(
    parents: Ints,
    ohms: Complexes,
    head_v: Complexes,
    drawn: Complexes,
    span: int,
    share: float,
    fault_a: Complexes,
) -> Complexes:
    """Each node's voltage, then the fault's. `ohms` is [span, (positive, zero)]; parent -1 is the head."""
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
def _respond(current_a: complex, old_v: complex, new_v: complex, model: Floats) -> complex:
    ratio = new_v * old_v.conjugate() / (old_v.real**2 + old_v.imag**2)
    squared = max(ratio.real**2 + ratio.imag**2, _STALL_PU**2)
    active_a = old_v * (current_a * old_v.conjugate()).real / (old_v.real**2 + old_v.imag**2)
    active, reactive = squared ** (model[0] / 2 - 1), squared ** (model[1] / 2 - 1)
    return complex(ratio * (active * active_a + reactive * (current_a - active_a)))


@kernel
def _draw(old_a: Complexes, old_v: Complexes, new_v: Complexes, model: Floats) -> Complexes:
    """Each node's load current at its new voltage. `model` holds the fields of a `LoadModel`."""
    drawn, delta_share = np.zeros_like(old_a), model[2]
    for n in range(len(old_a)):
        earth_a = (old_a[n, 0] + old_a[n, 1] + old_a[n, 2]) / 3
        for p in range(3 if old_a[n, 0] != 0 else 0):
            q = (p + 1) % 3
            star = _respond(old_a[n, p], old_v[n, p], new_v[n, p], model)
            across_a = (old_a[n, p] - old_a[n, q]) / 3
            across_a = _respond(across_a, old_v[n, p] - old_v[n, q], new_v[n, p] - new_v[n, q], model)
            drawn[n, p] += (1 - delta_share) * star + delta_share * (across_a + earth_a)
            drawn[n, q] -= delta_share * across_a
    return drawn


class FeederFlow:
    """A feeder whose loads add up to the current measured before the fault, phase by phase."""

    def __init__(self, data: FaultData, feeder: Feeder, model: LoadModel) -> None:
        line, head, spans = data.line, data.line.terminals[0], feeder.spans
        speed = data.frequency_hz / line.frequency_hz
        numbers: dict[str | None, int] = {span.name: n for n, span in enumerate(spans)}
        self._model = np.array(model)
        self._parents = np.array([numbers.get(span.parent, -1) for span in spans])
        per_km = [[off_nominal(z, speed) for z in (s.z1_ohm_per_km, s.z0_ohm_per_km)] for s in spans]
        self._ohms = np.array(per_km) * np.array([[span.length_km] for span in spans])
        self.head_v, self.head_a = np.array(line_side(line, head, data.local.fault, head.limiter_ohm))
        voltage, current = np.array(line_side(line, head, data.local.prefault, 0j))
        power_va = _connected_va(feeder, model.tilt)
        live = np.abs(voltage).min() > 0.5 * line.phase_volts
        self.cold = not (live and np.abs(current).max() > 1e-3 * np.abs(self.head_a).max())
        if not live:
            voltage = line.phase_volts * TO_PHASES[:, 1]
        if self.cold:
            current = np.conj(_COLD_LOAD_PU * 1e3 * sum(span.load_kva for span in spans) / 3 / voltage)
        self.before_v, self.before_a = voltage, current
        self._old_v, self._old_a = self._share_load(power_va)

    def _share_load(self, power_va: Complexes) -> tuple[Complexes, Complexes]:
        """Scale the loads alike, then share what is left, such as an error in power factor, by size."""
        sizes = (np.abs(power_va) / np.abs(power_va).sum())[:, None]
        volts = np.tile(self.before_v, (len(power_va), 1))
        for _ in range(6):
            drawn = np.conj(power_va[:, None] / 3 / volts)
            drawn *= np.minimum(np.abs(self.before_a) / (np.abs(drawn.sum(axis=0)) + 1e-9), _MOST_LOAD_PU)
            drawn += sizes * (self.before_a - drawn.sum(axis=0))
            volts = _sweep(self._parents, self._ohms, self.before_v, drawn, 0, 0.0, np.zeros(3, complex))[:-1]
        return volts, drawn

    def at(self, span: int, share: float) -> AtFault:
        """The state with the fault this `share` of the way along a span, drawing what the loads do not."""
        drawn, current = self._old_a, self.head_a - self.before_a
        settled_a = _SETTLED * np.abs(self.head_a).max()
        for _ in range(_MOST_SWEEPS):
            volts = _sweep(self._parents, self._ohms, self.head_v, drawn, span, share, current)
            drawn = _draw(self._old_a, self._old_v, volts, self._model)
            earlier, current = current, self.head_a - drawn.sum(axis=0)
            if np.abs(current - earlier).max() < settled_a:
                break
        return AtFault(volts[-1], current)


def _connected_va(feeder: Feeder, tilt: float) -> Complexes:
    """Each node's load. Where none is configured, the measured load is spread along the conductors."""
    starts = feeder.start_km()
    reach = np.array([starts[span.name] + span.length_km for span in feeder.spans])
    loads = np.array([complex(span.load_kva) * 1e3 for span in feeder.spans])
    if not loads.any():
        loads = np.array([complex(span.length_km) for span in feeder.spans])
    return np.asarray(loads * np.exp(tilt * (reach / reach.max() - 0.5)))
