"""A double circuit with its series capacitors and sources, solved from the local bus to the remote one.

Ansari's two loop equations, (16) and (17), say that both circuits reach the remote bus at one voltage, and
that the source there holds it. Here they are kept phase by phase, with shunt capacitance and coupling.
"""

from dataclasses import replace
from itertools import pairwise
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.series_compensated.signals import (
    CapacitorBank,
    CapacitorState,
    RemoteBus,
    Signal,
    Signals,
)
from streamlocator.estimators.types import FaultData
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES, balanced_matrix

POSITIVE = TO_PHASES[:, 1]

_LONGEST_STEP_RAD = 0.06  # a pi section of this electrical length errs by 0.06 %
_TYPICAL_EXPONENT = 23.0  # of an MOV; a chosen start, which the fit corrects
_MIN_SLOPE = 0.1  # of the typical slope: as good as an ideal clamp
_SWAP = [3, 4, 5, 0, 1, 2]  # puts the parallel circuit first
_FAULTED, _HEALTHY = np.s_[:, :3], np.s_[:, 3:]  # the two circuits' columns


class ParameterErrors(NamedTuple):
    """Natural logarithms of true over stated values, for everything that is not known exactly."""

    line: float = 0.0
    earth_return: float = 0.0
    series_capacitor: float = 0.0
    local_source: float = 0.0
    remote_source: float = 0.0
    voltage_ratio: float = 0.0
    voltage_angle: float = 0.0
    current_ratio: float = 0.0  # of the parallel circuit's CTs against this circuit's
    current_angle: float = 0.0
    mov_level: float = 0.0
    mov_slope: float = 0.0  # a plain fraction of 1 / exponent, in which the voltage is nearly linear


class Segment(NamedTuple):
    """A stretch of one circuit that ends at series capacitors or line ends."""

    low_km: float
    high_km: float
    parallel: bool  # on the other circuit


class Solution(NamedTuple):
    """What follows from a fault at one place. Phasors have a row before the fault, then rows during it."""

    fault_signal: Signal
    fault_a: Complexes
    fault_v: Complexes
    mismatch_v: Complexes  # between the two circuits at the remote bus: zero at the true place
    clamped_v: float  # rms voltage that the MOVs take off the capacitors


class DoubleCircuit:
    """The line under one set of errors, for faults in one segment."""

    def __init__(self, data: FaultData, signals: Signals, segment: Segment, errors: ParameterErrors) -> None:
        self._signals, self._zone = signals, segment
        line, frequency_pu = data.line, data.frequency_hz / data.line.frequency_hz
        order = _SWAP if segment.parallel else list(range(6))
        self._edges_km = np.cumsum([0.0, *(section.length_km for section in line.sections)]).tolist()
        self._constants = []
        for section in line.sections:
            z, b = (matrix[np.ix_(order, order)] for matrix in section.matrices(2))
            z = (z + errors.earth_return * z[0, 1]) * np.exp(errors.line)
            radians_per_km = sqrt(abs(z[0, 0] * b[0, 0]))
            z, y = z.real + 1j * frequency_pu * z.imag, 1j * frequency_pu * b
            self._constants.append((z, y, radians_per_km))
        self._banks = _banks(line, frequency_pu, errors)
        local, remote = line.terminals
        self._remote_ohm = _source_ohm(remote, frequency_pu) * np.exp(errors.remote_source)
        self._reactors = [np.eye(6) * line.reactor_siemens(end) / frequency_pu for end in line.terminals]
        ratio = np.exp(complex(errors.current_ratio, errors.current_angle))
        self._current = signals.times(np.diag([1, 1, 1, ratio, ratio, ratio])[order], signals.current)
        if signals.voltage is None:
            total = signals.superimposed(self._current[_FAULTED] + self._current[_HEALTHY])
            source_ohm = _source_ohm(local, frequency_pu) * np.exp(errors.local_source)
            self._voltage = signals.times(-source_ohm, total)
        else:
            ratio = np.exp(complex(errors.voltage_ratio, errors.voltage_angle))
            self._voltage = signals.times(np.eye(3) * ratio, signals.voltage)

    def solve(self, at_km: float, bus_v: complex, guess: Signal | None, rounds: int) -> Solution:
        """Improve a `guess` at the fault current `rounds` times, and see what is left at the remote bus.

        `bus_v` is the positive-sequence voltage before the fault, which is needed where none is measured.
        """
        signals = self._signals
        voltage = np.tile(self._voltage + signals.steady(bus_v * POSITIVE), 2)
        current = self._less_reactor(self._current, voltage, 0)
        behind = [bank for bank in self._banks if bank.capacitor.at_km <= self._zone.low_km]
        voltage, current, passed = self._walk(voltage, current, 0.0, at_km, behind)
        fault = np.zeros_like(current[_FAULTED]) if guess is None else guess
        remote = self._remote_bus(voltage, current, at_km, fault)
        for _ in range(rounds):
            fault = fault - signals.onward_current(remote)
            remote = self._remote_bus(voltage, current, at_km, fault)
        return Solution(
            fault_signal=fault,
            fault_a=signals.phasors(fault),
            fault_v=signals.phasors(voltage[_FAULTED]),
            mismatch_v=signals.phasors(remote.faulted_v - remote.healthy_v),
            clamped_v=sum(self._clamped_v(state) for state in (*passed, *remote.banks)),
        )

    def _remote_bus(self, voltage: Signal, current: Signal, at_km: float, fault: Signal) -> RemoteBus:
        current = current.copy()
        current[_FAULTED] -= fault
        ahead = [bank for bank in self._banks if bank.capacitor.at_km > self._zone.low_km]
        voltage, current, states = self._walk(voltage, current, at_km, self._edges_km[-1], ahead)
        current = self._less_reactor(current, voltage, 1)
        held = self._signals.times(self._remote_ohm, current[_FAULTED] + current[_HEALTHY])
        faulted, healthy = (self._signals.superimposed(voltage[each] - held) for each in (_FAULTED, _HEALTHY))
        pieces = self._pieces(min(at_km, self._zone.high_km), self._edges_km[-1])
        line_ohm = sum((self._constants[n][0] * km for n, km in pieces), np.zeros((6, 6), complex))[_FAULTED]
        return RemoteBus(faulted, healthy, line_ohm, self._remote_ohm, states)

    def _walk(
        self, voltage: Signal, current: Signal, from_km: float, to_km: float, banks: list[CapacitorBank]
    ) -> tuple[Signal, Signal, list[CapacitorState]]:
        states = []
        for bank in banks:
            voltage, current = self._propagate(voltage, current, from_km, bank.capacitor.at_km)
            drop = self._signals.capacitor_voltage(bank, current)
            states.append(CapacitorState(bank, current[_FAULTED], drop[_FAULTED]))
            voltage, from_km = voltage - drop, bank.capacitor.at_km
        return *self._propagate(voltage, current, from_km, to_km), states

    def _propagate(
        self, voltage: Signal, current: Signal, from_km: float, to_km: float
    ) -> tuple[Signal, Signal]:
        times = self._signals.times
        for index, km in self._pieces(from_km, to_km):
            z, y, radians_per_km = self._constants[index]
            steps = max(ceil(abs(km) * radians_per_km / _LONGEST_STEP_RAD), 1)
            z, y = z * (km / steps), y * (km / steps)
            current = current - times(y / 2, voltage)
            for step in range(1, steps + 1):
                voltage = voltage - times(z, current)
                current = current - times(y if step < steps else y / 2, voltage)
        return voltage, current

    def _pieces(self, from_km: float, to_km: float) -> list[tuple[int, float]]:
        """Each section's index and signed length on the way. The outer ones run on past the line's ends."""
        edges = [-np.inf, *self._edges_km[1:-1], np.inf]
        lengths = [min(max(to_km, low), high) - min(max(from_km, low), high) for low, high in pairwise(edges)]
        pieces = [(index, km) for index, km in enumerate(lengths) if km]
        return pieces if to_km > from_km else pieces[::-1]

    def _less_reactor(self, current: Signal, voltage: Signal, end: int) -> Signal:
        admittance = self._reactors[end]
        return current - self._signals.times(admittance, voltage) if admittance.any() else current

    def _clamped_v(self, state: CapacitorState) -> float:
        current, voltage = (self._signals.phasors(signal)[1:] for signal in state[1:])
        unclamped = state.bank.capacitor.x_ohm * np.abs(current)
        return float(np.abs(unclamped - np.abs(voltage)).mean(axis=0).max())


def _banks(line: Line, frequency_pu: float, errors: ParameterErrors) -> list[CapacitorBank]:
    banks = []
    for stated in sorted(line.series_capacitors, key=lambda bank: bank.at_km):
        level_kv = stated.protective_level_kv and stated.protective_level_kv * np.exp(errors.mov_level)
        x_ohm = stated.x_ohm * np.exp(errors.series_capacitor) / frequency_pu
        capacitor = replace(stated, x_ohm=x_ohm, protective_level_kv=level_kv)
        banks.append(CapacitorBank(capacitor, _TYPICAL_EXPONENT / max(1 + errors.mov_slope, _MIN_SLOPE)))
    return banks


def _source_ohm(terminal: Terminal, frequency_pu: float) -> Complexes:
    assert terminal.source_z1_ohm is not None
    z = balanced_matrix(terminal.source_z1_ohm, terminal.source_z0_ohm or terminal.source_z1_ohm)
    return np.asarray(z.real + 1j * frequency_pu * z.imag)
