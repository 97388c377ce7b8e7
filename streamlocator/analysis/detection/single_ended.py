"""What one end alone can say of a disturbance: whether it is a fault, of which type, and in which direction.

Everything is judged on changes from before the disturbance, which carry no load. The type is graded, as in
the fuzzy scheme that Prajapati reviews, so that poor measurements lower the confidence before they change
the answer.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.types import TerminalPhasors
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import to_sequences
from streamlocator.grid.sequence_network import SequenceNetwork
from streamlocator.measurements import Phasors

Direction = Literal["forward", "reverse", "unknown"]

# The angle of the fault's negative-sequence current over its positive, in degrees.
_SECTORS = {"AG": 0, "AB": 60, "BG": 120, "BC": 180, "CG": -120, "CA": -60}
_UNBALANCED = (0.10, 0.30)  # negative over positive sequence; two phases to earth give 0.3 or more
_STRAY_EARTH = 0.035  # zero over positive sequence that untransposed towers give; CT errors add to it
_PICKUP_A = 40.0
_STIRRED_A = 3.0  # a smaller change in current is noise
_STILL = 0.002  # of the phase voltage: a smaller change in voltage is noise
_DIVERTED = 4.0  # the most that series capacitors make a healthy circuit carry, over the faulted one
_SAG = 0.8  # no load pulls a line's voltage down to this part of what it was
_LIVE = 0.7  # of the phase voltage: below this somewhere, the line was dead or already out of step


@dataclass(frozen=True)
class Assessment:
    """`confidence`, from 0 to 1, is that of the type. A fault on the parallel circuit counts as "reverse"."""

    fault_type: str | None
    confidence: float
    direction: Direction
    is_fault: bool


def assess(line: Line, end: TerminalPhasors) -> Assessment:
    """Judge a disturbance seen from the line's first terminal.

    "forward" includes faults past the far bus, which only a distance can tell apart. A balanced fault
    through so much resistance that it draws no more than a load might is not taken for a fault.
    """
    change = _Change(line, end)
    if not change.is_fault():
        return Assessment(None, 0.0, "unknown", is_fault=False)
    direction = change.direction()
    if line.terminals[0].positive_only:
        return Assessment(None, 0.0, direction, is_fault=True)
    fault_type, grade = _classify(change.fault_sequences(direction), line.instrument_error_percent / 100)
    return Assessment(fault_type, grade * _ramp(end.relative_error, 0.5, 0.05), direction, is_fault=True)


def _ramp(value: float, none_at: float, full_at: float) -> float:
    return min(max((value - none_at) / (full_at - none_at), 0.0), 1.0)


def _classify(sequences: Complexes, instrument_error: float) -> tuple[str, float]:
    """The type that best fits a fault's sequence currents, and its grade."""
    zero, positive, negative = sequences.tolist()
    size = max(abs(positive), abs(negative), 1e-9)
    unbalanced = _ramp(abs(negative) / size, *_UNBALANCED)
    earthed = _ramp(abs(zero) / size / (_STRAY_EARTH + instrument_error), 0.5, 1.5)
    grades = {"ABC": 1 - unbalanced}
    angle_deg = math.degrees(cmath.phase(negative * positive.conjugate()))
    for name, centre_deg in _SECTORS.items():
        fit = unbalanced * _ramp(abs(math.remainder(angle_deg - centre_deg, 360)), 45, 15)
        if name.endswith("G"):
            grades[name] = fit * (1 + earthed) / 2  # an end with no earthed source may see no earth current
        else:
            grades[name], grades[name + "G"] = fit * (1 - earthed), fit * earthed
    best = max(grades, key=grades.__getitem__)
    return best, grades[best]


def _largest(phases: Complexes) -> float:
    return float(np.abs(phases).max())


class _Change:
    """One end's changes in zero, positive and negative sequence, and the yardsticks to hold them against."""

    def __init__(self, line: Line, end: TerminalPhasors) -> None:
        self.line, self.prefault, self.fault = line, end.prefault, end.fault
        self.phase_change = end.fault.current - end.prefault.current
        self.current = to_sequences(self.phase_change)
        self.voltage: Complexes | None = None
        self.was_dead = False
        if end.prefault.voltage is not None and end.fault.voltage is not None:
            self.was_dead = float(np.abs(end.prefault.voltage).min()) < 0.5 * line.phase_volts and (
                float(np.abs(end.prefault.current).min()) < _PICKUP_A
            )
            self.voltage = None if self.was_dead else to_sequences(end.fault.voltage - end.prefault.voltage)
        self.parallel = self._parallel_change()
        self.load_a, self.charging_a = _largest(end.prefault.current), line.charging_a
        self.pickup_a = line.pickup_a or max(_PICKUP_A, 0.1 * self.load_a, 0.25 * self.charging_a)
        # About what a line of this voltage is built to carry: 440 A at 11 kV, 1.2 kA at 110, 2.2 kA at 400.
        self.rating_a = 150 * line.voltage_kv**0.45
        self.chain = SequenceNetwork.positive(line, line.frequency_hz)
        banks_ohm = sum(bank.x_ohm for bank in line.series_capacitors)
        self.net_km = line.length_km * max(1 - banks_ohm / abs(line.z1_ohm), 0.0)

    def _parallel_change(self) -> Complexes | None:
        """The other circuit's change, provided that it shared this one's current before."""
        before, during = self.prefault.parallel_current, self.fault.parallel_current
        if before is None or during is None or self.line.circuits == 1:
            return None
        unshared = _largest(before - self.prefault.current)
        if unshared > 0.3 * _largest(before) + _STIRRED_A or _largest(during) < _STIRRED_A:
            return None
        return to_sequences(during - before)

    def is_fault(self) -> bool:
        if _largest(self.phase_change) < max(_STIRRED_A, 0.03 * self.load_a):
            return False  # whatever the voltage does: a blown VT fuse moves no current
        if self._current_only_fell():
            return False
        if self.line.terminals[0].positive_only:  # a fault of one phase shows at a third of its size
            return self._beyond_load(sag=(1 + _SAG) / 2, rating_a=self.rating_a / 3)
        return self._unbalanced() or self._circuits_differ() or self._beyond_load(_SAG, self.rating_a)

    def _current_only_fell(self) -> bool:
        """A pole opened at either end, or a CT failed."""
        changed = np.abs(self.phase_change) > 0.6 * _largest(self.phase_change)
        old, new = np.abs(self.prefault.current), np.abs(self.fault.current)
        left = np.minimum(new, self._past_charging())
        if np.all((left < _STIRRED_A + 0.02 * old + 0.2 * self.charging_a)[changed] & (old > left)[changed]):
            return True
        still = self.voltage is None or _largest(self.voltage) < _STILL * self.line.phase_volts
        shared = self.parallel is not None and _largest(self.parallel) > self.pickup_a  # no CT does that
        return still and not shared and not np.any((new > 1.05 * old)[changed])

    def _past_charging(self) -> Floats:
        """How far each phase's current is from that of a line open at its far end."""
        line, during = self.line, self.fault
        siemens = 1j * self.charging_a / line.phase_volts + sum(
            line.reactor_siemens(t) for t in line.terminals
        )
        if during.voltage is None:
            return np.abs(np.abs(during.current) - abs(siemens) * line.phase_volts)
        return np.abs(during.current - siemens * during.voltage)

    def _unbalanced(self) -> bool:
        """Unbalance must have arisen and be present now: a pole that closes takes it away."""
        now = np.abs(to_sequences(self.fault.current))
        arisen = np.minimum(np.abs(self.current), now)
        if max(arisen[0], arisen[2]) < max(_STIRRED_A / 3, 0.02 * _largest(self.fault.current)):
            return False
        sizes = np.maximum(np.abs(self.current), np.abs(self._drawn()))
        return bool(sizes[2] > sum(_UNBALANCED) / 2 * sizes[1] and 3 * sizes[2] > self.pickup_a)

    def _circuits_differ(self) -> bool:
        """Load divides equally between two circuits, so a difference with both in service is a fault."""
        if self.parallel is None or self.fault.parallel_current is None:
            return False
        if _largest(self.fault.parallel_current) < 1.2 * self.charging_a:
            return False
        difference = abs(self.current[1] - self.parallel[1])
        return bool(difference > max(self.pickup_a, 0.2 * abs(self.current[1])))

    def _beyond_load(self, sag: float, rating_a: float) -> bool:
        """Whether a balanced change is more than load, switching or a swing can make."""
        step_a = abs(self.current[1])
        overloaded = bool(step_a > max(rating_a, self.load_a) and _largest(self.fault.current) > rating_a)
        if self.fault.voltage is None or self.prefault.voltage is None:
            return overloaded
        was = self.line.phase_volts if self.was_dead else self._lowest_volts(self.prefault)
        if was < _LIVE * self.line.phase_volts:
            return False
        return overloaded or (
            self._lowest_volts(self.fault) < sag * was and not self._far_source_only_turned()
        )

    def _positive_at(self, phasors: Phasors, km: float) -> tuple[complex, complex]:
        assert phasors.voltage is not None
        return self.chain.propagate(to_sequences(phasors.voltage)[1], to_sequences(phasors.current)[1], km)

    def _lowest_volts(self, phasors: Phasors) -> float:
        """The least positive-sequence voltage along the line, taking it to vary evenly from end to end."""
        start = self._positive_at(phasors, 0.0)[0]
        drop = start - self._positive_at(phasors, self.net_km)[0]
        return abs(start - drop * _ramp((start / drop).real, 0, 1)) if drop else abs(start)

    def _far_source_only_turned(self) -> bool:
        """In a swing the far source's voltage turns and keeps its size. A fault seems to shrink it."""
        source = self.line.terminals[1].source_z1_ohm
        if source is None or self.was_dead or self.line.tap or self.line.terminals[0].limiter_ohm:
            return False
        ends = (self._positive_at(phasors, self.net_km) for phasors in (self.prefault, self.fault))
        old, new = (voltage - self.line.circuits * source * current for voltage, current in ends)
        kept_size = abs(abs(new) - abs(old)) < 0.02 * abs(old)
        return kept_size and 0.1 * abs(old) < abs(new - old) < abs(old)

    def _drawn(self) -> Complexes:
        """The change in current less what the change in voltage would send down a healthy line.

        It is in proportion to the fault's own current whatever lies behind this end, be it a weak source,
        an inverter or a limiter.
        """
        if self.voltage is None:
            return self.current
        line, (near, far) = self.line, self.line.terminals[:2]
        z1 = line.z1_ohm + (far.source_z1_ohm or line.z1_ohm + 0.1j * line.voltage_kv)
        z0 = line.z0_ohm + (far.source_z0_ohm or z1 - line.z1_ohm)
        ahead: Complexes = np.array([z0, z1, z1])
        voltage = self.voltage
        if limiter_ohm := near.limiter_ohm + far.limiter_ohm:
            voltage = voltage - limiter_ohm * to_sequences(self.fault.current)
        return self.current - voltage / ahead

    def fault_sequences(self, direction: Direction) -> Complexes:
        """The best likeness of the fault's sequence currents that this end has."""
        if self.parallel is not None and self._circuits_differ():
            both = self.current + self.parallel  # free of the earth current that varistors make circulate
            if self.line.series_capacitors and abs(both[1]) > 0.3 * abs(self.current[1]):
                return both
            return self.current - self.parallel
        if direction == "forward":
            return self._drawn()
        return self.current if self.voltage is None else self.voltage

    def direction(self) -> Direction:
        if self.was_dead:
            return "forward"
        by_voltage = self._direction_by_voltage()
        if by_voltage == "reverse" or self.parallel is None:
            return by_voltage
        own, other = (float(np.linalg.norm(change[1:])) for change in (self.current, self.parallel))
        if self.line.series_capacitors and self._circuits_differ():
            # Capacitors can send most of a far fault's current round by the healthy circuit. Only a fit of
            # the whole network tells those faults from their mirror images, so leave them to the methods.
            return "forward" if other < _DIVERTED * own else "reverse"
        if own > 1.1 * other:
            return "forward"
        return "reverse" if other > 1.1 * own else by_voltage

    def _direction_by_voltage(self) -> Direction:
        """ΔV/ΔI is minus the source for a fault ahead, and at least the whole line for one behind.

        So the sign is taken at the middle of the line, where it is clear even behind a stiff source. It
        must hold for the current at both ends, or it may only be that of the line's own capacitance.
        """
        if self.voltage is None:
            return "forward" if self.line.feeder else "unknown"
        turn = self.line.z1_ohm / abs(self.line.z1_ohm)
        powers, size = np.zeros(2), 1e-9
        for voltage, current in zip(self.voltage[1:].tolist(), self.current[1:].tolist(), strict=True):
            middle = self.chain.propagate(voltage, current, self.net_km / 2)[0]
            far = self.chain.propagate(voltage, current, self.line.length_km)[1]
            powers += [(middle * (each * turn).conjugate()).real for each in (current, far)]
            size += abs(middle * current)
        if powers.max() < -0.1 * size:
            return "forward"
        return "reverse" if powers.min() > 0.1 * size else "unknown"
