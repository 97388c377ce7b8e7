"""Fault detection and direction from one terminal, on superimposed quantities, which carry no load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamlocator.analysis.detection.fault_type import UNBALANCE, classify_by_sequences, ramp
from streamlocator.analysis.detection.pickup import inrush_a, single_ended_pickup_a
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.types import TerminalPhasors
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import to_sequences
from streamlocator.grid.sequence_network import SequenceNetwork
from streamlocator.measurements import CURRENTS, Phasors
from streamlocator.signal_processing.frames import TerminalFrames

Direction = Literal["forward", "reverse", "unknown"]

# Unless other grounds are given, a share was chosen on simulated faults, swings and switching.
_CURRENT_NOISE_A = 3.0  # the resolution of a relay's record
_VOLTAGE_NOISE_PU = 0.002  # the drift of a healthy voltage over a snapshot
_LOAD_DRIFT = 0.03  # of the load, over a snapshot
_CT_MISMATCH = 0.02  # of a phase current: what like CTs show as unbalance, or leave of a current that stops
_CHANGED_PHASE = 0.6  # of the largest change: above the half that a single-phase change gives the others
_CHARGING_ERROR = 0.2  # of the charging current, on a line open at its far end
_LOAD_RISE = 1.05  # times: a current that rose by less did not rise
_SAG = 0.8  # no load pulls a line's voltage down to this part of what it was
_STABLE_PU = 0.7  # below this somewhere before the disturbance, the line was already out of step
_RATING_A, _RATING_EXPONENT = 150.0, 0.45  # on kV: 440 A at 11 kV, 1.2 kA at 110 and 2.2 kA at 400
_SWING_SIZE_CHANGE, _SWING_LEAST_TURN = 0.02, 0.1  # of the remote source's EMF
_SOURCE_OHM_PER_KV = 0.1  # of a remote source that is not given: about 6 kA of infeed
_UNSHARED_LOAD = 0.3  # of the parallel circuit's: more means that the two were not in parallel
_PARALLEL_IN_SERVICE = 1.2  # times the charging current
_CIRCUITS_DIFFER = 0.2  # of the superimposed current
_COMMON_MODE = 0.3  # of the superimposed current: enough in the two circuits' sum to select phases by
_PARALLEL_MARGIN = 1.1  # between the circuits' superimposed currents, for CT error
_MAX_PARALLEL_RATIO = 4.0  # series capacitors make a healthy circuit carry up to this, over the faulted one
_DIRECTIONAL_MARGIN = 0.1  # the cosine within which a direction is not trusted: 6° either side of the edge
_PHASOR_ERROR_GRADES = (0.5, 0.05)  # relative errors at which the confidence in a type is none, and full
_FILTER_OVERSHOOT = 1.15  # of the load: what a filter's ringing alone can show
_POLE_OPENING_LOAD, _POLE_OPENING_CHARGING = 0.3, 1.5  # of each: what poles that open within a window show
_OPEN_POLE_LOAD = 1.6  # of what the other two poles carried: the most that load can be in the third
_BALANCED_INRUSH = 1.3  # between the phases' largest currents


@dataclass(frozen=True)
class Assessment:
    """`confidence`, from 0 to 1, is that of the type. A fault on the parallel circuit counts as "reverse"."""

    no_fault: Reason | None = None
    direction: Direction = "unknown"
    fault_type: str | None = None
    confidence: float = 0.0

    @property
    def is_fault(self) -> bool:
        return self.no_fault is None

    def require_forward_fault(self) -> None:
        if self.no_fault or self.direction != "forward":
            raise Rejected(
                self.no_fault or (Reason.REVERSE if self.direction == "reverse" else Reason.NO_DIRECTION)
            )


def assess(line: Line, end: TerminalPhasors) -> Assessment:
    """Judge a disturbance seen from the line's first terminal.

    "forward" includes faults past the remote bus, which only a distance can tell apart. A balanced fault
    through so much resistance that it draws no more than a load might is not taken for a fault.
    """
    delta = _SuperimposedQuantities(line, end)
    if reason := delta.reason_for_no_fault():
        return Assessment(reason)
    direction = delta.direction()
    if line.terminals[0].positive_only:
        return Assessment(None, direction)
    fault_type, grade = classify_by_sequences(line, delta.fault_sequences(direction))
    return Assessment(None, direction, fault_type, grade * ramp(end.relative_error, *_PHASOR_ERROR_GRADES))


def is_switching(line: Line, end: TerminalFrames, fault_type: str | None, *, uncertain: bool) -> bool:
    """Whether one terminal's currents did no more than poles that open and close can make them do.

    Poles move one after another, so `uncertain` fault phasors may look unbalanced when nothing is.
    """
    currents, load = end.values[:, CURRENTS], end.prefault[CURRENTS]
    peak_a, load_a = np.abs(currents).max(axis=0), np.abs(load).max()
    balanced, were_open = fault_type in ("ABC", None), end.switching.open_prefault
    if were_open.all() and not balanced and peak_a.max() < _BALANCED_INRUSH * peak_a.min():
        return True
    if were_open.any():
        return bool(peak_a.max() < _OPEN_POLE_LOAD * load_a + inrush_a(line))
    if balanced:  # as when a breaker opens or a device sends zeros
        return bool(peak_a.max() < _FILTER_OVERSHOOT * load_a)
    return uncertain and passes_straight_to(line, end, np.zeros_like(load))


def passes_straight_to(line: Line, end: TerminalFrames, final: Complexes) -> bool:
    """Whether each phase's current kept to the way from its pre-fault phasor to a final one.

    A frame whose window holds a switching lies on that way, unbalanced though it is. A fault leaves it.
    """
    load = end.prefault[CURRENTS]
    moved, step = end.values[:, CURRENTS] - load, final - load
    shares = np.clip((moved / (step + 1e-9)).real, 0, 1)
    load_a = max(_largest(load), _largest(final))
    limit_a = _POLE_OPENING_LOAD * load_a + _POLE_OPENING_CHARGING * line.charging_a
    return _largest(moved - shares * step) < limit_a


def rating_a(line: Line) -> float:
    """The most load that a line of this voltage is taken to carry."""
    return float(_RATING_A * line.voltage_kv**_RATING_EXPONENT)


def _largest(phases: Complexes) -> float:
    return float(np.abs(phases).max())


class _SuperimposedQuantities:
    """One terminal's superimposed zero, positive and negative sequence, and what they are held against."""

    def __init__(self, line: Line, end: TerminalPhasors) -> None:
        self.line, self.prefault, self.fault = line, end.prefault, end.fault
        self.phase_currents = end.fault.current - end.prefault.current
        self.current = to_sequences(self.phase_currents)
        self.voltage: Complexes | None = None
        self.switch_onto_fault = False
        if end.prefault.voltage is not None and end.fault.voltage is not None:
            self.switch_onto_fault = bool(end.switching.dead_prefault.any())
            if not self.switch_onto_fault:
                self.voltage = to_sequences(end.fault.voltage - end.prefault.voltage)
        self.parallel = self._parallel_current()
        self.load_a = _largest(end.prefault.current)
        self.pickup_a = single_ended_pickup_a(line, self.load_a)
        self.network = SequenceNetwork.positive(line, line.frequency_hz)
        compensation = sum(bank.x_ohm for bank in line.series_capacitors) / abs(line.z1_ohm)
        self.net_km = line.length_km * max(1 - compensation, 0.0)

    def _parallel_current(self) -> Complexes | None:
        """The other circuit's superimposed current, provided that it shared this one's load."""
        prefault, fault = self.prefault.parallel_current, self.fault.parallel_current
        if prefault is None or fault is None or self.line.circuits == 1:
            return None
        unshared_a = _largest(prefault - self.prefault.current)
        if unshared_a > _UNSHARED_LOAD * _largest(prefault) + _CURRENT_NOISE_A:
            return None
        return to_sequences(fault - prefault) if _largest(fault) >= _CURRENT_NOISE_A else None

    def reason_for_no_fault(self) -> Reason | None:
        if _largest(self.phase_currents) < max(_CURRENT_NOISE_A, _LOAD_DRIFT * self.load_a):
            return Reason.NO_CURRENT_CHANGE
        if self._current_only_fell():
            return Reason.CURRENT_FELL
        most_a = rating_a(self.line)
        if self.line.terminals[0].positive_only:  # a fault of one phase shows at a third of its size
            is_fault = self._exceeds_load((1 + _SAG) / 2, most_a / 3)
        else:
            is_fault = self._unbalanced() or self._circuits_differ() or self._exceeds_load(_SAG, most_a)
        return None if is_fault else Reason.LOAD_OR_SWING

    def _current_only_fell(self) -> bool:
        changed = np.abs(self.phase_currents) > _CHANGED_PHASE * _largest(self.phase_currents)
        old_a, new_a = np.abs(self.prefault.current), np.abs(self.fault.current)
        left_a = np.minimum(new_a, self._beyond_charging_a())
        stopped = left_a < _CURRENT_NOISE_A + _CT_MISMATCH * old_a + _CHARGING_ERROR * self.line.charging_a
        if np.all((stopped & (old_a > left_a))[changed]):
            return True
        steady = self.voltage is None or _largest(self.voltage) < _VOLTAGE_NOISE_PU * self.line.phase_volts
        shared = (
            self.parallel is not None and _largest(self.parallel) > self.pickup_a
        )  # no failed CT does that
        return steady and not shared and not np.any((new_a > _LOAD_RISE * old_a)[changed])

    def _beyond_charging_a(self) -> Floats:
        """How far each phase's current is from that of a line open at its remote end."""
        line, fault = self.line, self.fault
        siemens = 1j * line.charging_a / line.phase_volts + sum(map(line.reactor_siemens, line.terminals))
        if fault.voltage is None:
            return np.abs(np.abs(fault.current) - abs(siemens) * line.phase_volts)
        return np.abs(fault.current - siemens * fault.voltage)

    def _unbalanced(self) -> bool:
        """Unbalance must have arisen and be present now: a pole that closes takes it away."""
        zero_a, _, negative_a = np.minimum(np.abs(self.current), np.abs(to_sequences(self.fault.current)))
        if max(zero_a, negative_a) < max(_CURRENT_NOISE_A / 3, _CT_MISMATCH * _largest(self.fault.current)):
            return False
        _, positive_a, negative_a = np.maximum(np.abs(self.current), np.abs(self._compensated_current()))
        return bool(negative_a > sum(UNBALANCE) / 2 * positive_a and 3 * negative_a > self.pickup_a)

    def _circuits_differ(self) -> bool:
        """Load divides equally between two circuits, so a difference with both in service is a fault."""
        if self.parallel is None or self.fault.parallel_current is None:
            return False
        if _largest(self.fault.parallel_current) < _PARALLEL_IN_SERVICE * self.line.charging_a:
            return False
        difference_a = abs(self.current[1] - self.parallel[1])
        return bool(difference_a > max(self.pickup_a, _CIRCUITS_DIFFER * abs(self.current[1])))

    def _exceeds_load(self, sag: float, most_a: float) -> bool:
        """Load encroachment: whether a balanced change is more than load, switching or a swing can make."""
        step_a = abs(self.current[1])
        overloaded = bool(step_a > max(most_a, self.load_a) and _largest(self.fault.current) > most_a)
        if self.fault.voltage is None or self.prefault.voltage is None:
            return overloaded
        prefault_v = self.line.phase_volts if self.switch_onto_fault else self._lowest_volts(self.prefault)
        if prefault_v < _STABLE_PU * self.line.phase_volts:
            return False
        return overloaded or (
            self._lowest_volts(self.fault) < sag * prefault_v and not self._is_power_swing()
        )

    def _positive_at(self, phasors: Phasors, km: float) -> tuple[complex, complex]:
        assert phasors.voltage is not None
        return self.network.propagate(to_sequences(phasors.voltage)[1], to_sequences(phasors.current)[1], km)

    def _lowest_volts(self, phasors: Phasors) -> float:
        """The least positive-sequence voltage along the line, taking it to vary evenly from end to end."""
        (start, _), (end, _) = self._positive_at(phasors, 0.0), self._positive_at(phasors, self.net_km)
        drop = start - end
        return abs(start - drop * ramp((start / drop).real, 0, 1)) if drop else abs(start)

    def _is_power_swing(self) -> bool:
        """In a swing the remote source's EMF turns and keeps its size. A fault seems to shrink it."""
        source = self.line.terminals[1].source_z1_ohm
        if source is None or self.switch_onto_fault or self.line.tap or self.line.terminals[0].limiter_ohm:
            return False
        states = (self._positive_at(phasors, self.net_km) for phasors in (self.prefault, self.fault))
        old, new = (voltage - self.line.circuits * source * current for voltage, current in states)
        kept_size = abs(abs(new) - abs(old)) < _SWING_SIZE_CHANGE * abs(old)
        return kept_size and _SWING_LEAST_TURN * abs(old) < abs(new - old) < abs(old)

    def _compensated_current(self) -> Complexes:
        """The superimposed current, less what the superimposed voltage would send down a healthy line.

        It is in proportion to the fault's own current whatever lies behind this end, be it a weak source,
        an inverter or a limiter.
        """
        if self.voltage is None:
            return self.current
        line, (local, remote) = self.line, self.line.terminals[:2]
        source_z1 = remote.source_z1_ohm or line.z1_ohm + 1j * _SOURCE_OHM_PER_KV * line.voltage_kv
        z1, z0 = line.z1_ohm + source_z1, line.z0_ohm + (remote.source_z0_ohm or source_z1)
        limiter_drop = (local.limiter_ohm + remote.limiter_ohm) * to_sequences(self.fault.current)
        return np.asarray(self.current - (self.voltage - limiter_drop) / np.array([z0, z1, z1]))

    def fault_sequences(self, direction: Direction) -> Complexes:
        """The best likeness of the fault's sequence currents that this end has."""
        if self.parallel is not None and self._circuits_differ():
            both = self.current + self.parallel  # free of the earth current that MOVs make circulate
            if self.line.series_capacitors and abs(both[1]) > _COMMON_MODE * abs(self.current[1]):
                return both
            return self.current - self.parallel
        if direction == "forward":
            return self._compensated_current()
        return self.current if self.voltage is None else self.voltage

    def direction(self) -> Direction:
        if self.switch_onto_fault:
            return "forward"
        by_voltage = self._direction_by_voltage()
        if by_voltage == "reverse" or self.parallel is None:
            return by_voltage
        own, other = (float(np.linalg.norm(current[1:])) for current in (self.current, self.parallel))
        if self.line.series_capacitors and self._circuits_differ():
            # Capacitors can send most of a far fault's current round by the healthy circuit. Only a fit of
            # the whole network tells those faults from their mirror images, so leave them to the methods.
            return "forward" if other < _MAX_PARALLEL_RATIO * own else "reverse"
        if own > _PARALLEL_MARGIN * other:
            return "forward"
        return "reverse" if other > _PARALLEL_MARGIN * own else by_voltage

    def _direction_by_voltage(self) -> Direction:
        """ΔV/ΔI is minus the source impedance for a forward fault, and at least the line's for a reverse one.

        So the polarising voltage is taken at the middle of the line, where it is clear even behind a stiff
        source. The sign must hold for the current at both ends, or it may be that of the line's capacitance.
        """
        if self.voltage is None:
            return "forward" if self.line.feeder else "unknown"
        line_angle = self.line.z1_ohm / abs(self.line.z1_ohm)
        torques, size = np.zeros(2), 1e-9
        for voltage, current in zip(self.voltage[1:].tolist(), self.current[1:].tolist(), strict=True):
            polarising, _ = self.network.propagate(voltage, current, self.net_km / 2)
            _, remote = self.network.propagate(voltage, current, self.line.length_km)
            torques += [(polarising * (each * line_angle).conjugate()).real for each in (current, remote)]
            size += abs(polarising * current)
        if torques.max() < -_DIRECTIONAL_MARGIN * size:
            return "forward"
        return "reverse" if torques.min() > _DIRECTIONAL_MARGIN * size else "unknown"
