"""A double circuit with its banks and sources, walked from the measured end to the far bus.

Ansari's two loop equations, (16) and (17), say that both circuits reach the far bus at one voltage, and that
the far source holds that voltage. Here they are kept phase by phase, with shunt capacitance and coupling.
"""

from dataclasses import replace
from itertools import pairwise
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.series_compensated.signals import Bank, Crossing, FarBus, Signal, Signals
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES, balanced_matrix

POSITIVE = TO_PHASES[:, 1]

_LONGEST_STEP_RAD = 0.06  # a pi section of this electrical length errs by 0.06 %
_TYPICAL_EXPONENT = 23.0
_SHARPEST = 0.1  # of the typical slope: as good as an ideal clamp
_SWAP = [3, 4, 5, 0, 1, 2]


class Errors(NamedTuple):
    """Natural logarithms of true over stated values, for everything that is not known exactly."""

    line: float = 0.0
    earth_return: float = 0.0
    bank: float = 0.0
    near_source: float = 0.0
    far_source: float = 0.0
    voltage_ratio: float = 0.0
    voltage_angle: float = 0.0
    current_ratio: float = 0.0  # of the parallel circuit's CTs against this circuit's
    current_angle: float = 0.0
    varistor_level: float = 0.0
    varistor_slope: float = 0.0  # a plain fraction of 1 / exponent, in which the voltage is nearly linear


class Zone(NamedTuple):
    """A stretch of one circuit between banks, or between a bank and a line end."""

    low_km: float
    high_km: float
    parallel: bool  # on the other circuit


class Solution(NamedTuple):
    """What follows from a fault at one place. Phasors have a row before the fault, then rows during it."""

    fault_signal: Signal
    fault_a: Complexes
    fault_v: Complexes
    mismatch_v: Complexes  # between the two circuits at the far bus: zero at the true place
    clamped_v: float  # rms voltage that the varistors take off the capacitors


class Network:
    """The line under one set of errors, for faults in one zone."""

    def __init__(self, line: Line, frequency_hz: float, signals: Signals, zone: Zone, errors: Errors) -> None:
        self._signals, self._zone = signals, zone
        speed = frequency_hz / line.frequency_hz
        order = _SWAP if zone.parallel else list(range(6))
        self._edges_km = np.cumsum([0.0, *(section.length_km for section in line.sections)]).tolist()
        self._constants = []
        for section in line.sections:
            z, b = (matrix[np.ix_(order, order)] for matrix in section.matrices(2))
            z = (z + errors.earth_return * z[0, 1]) * np.exp(errors.line)
            self._constants.append((z.real + 1j * speed * z.imag, 1j * speed * b, _radians_per_km(z, b)))
        self._banks = _banks(line, speed, errors)
        near, far = line.terminals
        self._far_ohm = _source_ohm(far, speed) * np.exp(errors.far_source)
        self._reactors = [
            np.eye(6) * -1j * end.reactor_mvar / line.voltage_kv**2 / speed for end in (near, far)
        ]
        ratio = np.exp(complex(errors.current_ratio, errors.current_angle))
        self._current = signals.times(np.diag([1, 1, 1, ratio, ratio, ratio])[order], signals.current)
        if signals.voltage is None:
            total = signals.change(self._current[:, :3] + self._current[:, 3:])
            self._voltage = signals.times(-_source_ohm(near, speed) * np.exp(errors.near_source), total)
        else:
            ratio = np.exp(complex(errors.voltage_ratio, errors.voltage_angle))
            self._voltage = signals.times(np.eye(3) * ratio, signals.voltage)

    def solve(self, at_km: float, bus_v: complex, guess: Signal | None, rounds: int) -> Solution:
        """Improve a `guess` at the fault current `rounds` times, and see what is left at the far bus.

        `bus_v` is the positive-sequence voltage before the fault, which is needed where none is measured.
        """
        signals = self._signals
        voltage = np.tile(self._voltage + signals.steady(bus_v * POSITIVE), 2)
        current = self._less_reactor(self._current, voltage, 0)
        behind = [bank for bank in self._banks if bank.capacitor.at_km <= self._zone.low_km]
        voltage, current, passed = self._walk(voltage, current, 0.0, at_km, behind)
        fault = np.zeros_like(current[:, :3]) if guess is None else guess
        far = self._far_bus(voltage, current, at_km, fault)
        for _ in range(rounds):
            fault = fault - signals.onward_current(far)
            far = self._far_bus(voltage, current, at_km, fault)
        return Solution(
            fault,
            signals.phasors(fault),
            signals.phasors(voltage[:, :3]),
            signals.phasors(far.faulted_v - far.healthy_v),
            sum(self._clamped_v(crossing) for crossing in (*passed, *far.crossings)),
        )

    def _far_bus(self, voltage: Signal, current: Signal, at_km: float, fault: Signal) -> FarBus:
        current = current.copy()
        current[:, :3] -= fault
        ahead = [bank for bank in self._banks if bank.capacitor.at_km > self._zone.low_km]
        voltage, current, crossings = self._walk(voltage, current, at_km, self._edges_km[-1], ahead)
        current = self._less_reactor(current, voltage, 1)
        held = self._signals.times(self._far_ohm, current[:, :3] + current[:, 3:])
        faulted, healthy = (self._signals.change(bus - held) for bus in (voltage[:, :3], voltage[:, 3:]))
        pieces = self._pieces(min(at_km, self._zone.high_km), self._edges_km[-1])
        line_ohm = sum((self._constants[n][0][:, :3] * km for n, km in pieces), np.zeros((6, 3), complex))
        return FarBus(faulted, healthy, line_ohm, self._far_ohm, crossings)

    def _walk(
        self, voltage: Signal, current: Signal, from_km: float, to_km: float, banks: list[Bank]
    ) -> tuple[Signal, Signal, list[Crossing]]:
        crossings = []
        for bank in banks:
            voltage, current = self._carry(voltage, current, from_km, bank.capacitor.at_km)
            drop = self._signals.bank_voltage(bank, current)
            crossings.append(Crossing(bank, current[:, :3], drop[:, :3]))
            voltage, from_km = voltage - drop, bank.capacitor.at_km
        return *self._carry(voltage, current, from_km, to_km), crossings

    def _carry(self, voltage: Signal, current: Signal, from_km: float, to_km: float) -> tuple[Signal, Signal]:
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
        return [(index, km) for index, km in enumerate(lengths) if km][:: 1 if to_km > from_km else -1]

    def _less_reactor(self, current: Signal, voltage: Signal, end: int) -> Signal:
        admittance = self._reactors[end]
        return current - self._signals.times(admittance, voltage) if admittance.any() else current

    def _clamped_v(self, crossing: Crossing) -> float:
        current, voltage = (self._signals.phasors(signal)[1:] for signal in crossing[1:])
        unclamped = crossing.bank.capacitor.x_ohm * np.abs(current)
        return float(np.abs(unclamped - np.abs(voltage)).mean(axis=0).max())


def _radians_per_km(z: Complexes, b: Signal) -> float:
    return sqrt(abs(z[0, 0] * b[0, 0]))


def _banks(line: Line, speed: float, errors: Errors) -> list[Bank]:
    banks = []
    for stated in sorted(line.series_capacitors, key=lambda bank: bank.at_km):
        level_kv = stated.protective_level_kv and stated.protective_level_kv * np.exp(errors.varistor_level)
        capacitor = replace(
            stated, x_ohm=stated.x_ohm * np.exp(errors.bank) / speed, protective_level_kv=level_kv
        )
        banks.append(Bank(capacitor, _TYPICAL_EXPONENT / max(1 + errors.varistor_slope, _SHARPEST)))
    return banks


def _source_ohm(terminal: Terminal, speed: float) -> Complexes:
    assert terminal.source_z1_ohm is not None
    z = balanced_matrix(terminal.source_z1_ohm, terminal.source_z0_ohm or terminal.source_z1_ohm)
    return np.asarray(z.real + 1j * speed * z.imag)
