"""The fault itself, given every end's settled state and a distance, and what limits that distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.types import FaultData
from streamlocator.grid.line import Line, SeriesCapacitor
from streamlocator.grid.propagation import (
    FAULT_CURRENT,
    MISMATCH,
    VOLTAGE,
    SegmentModel,
    channels_per_terminal,
)
from streamlocator.grid.varistor import series_capacitor_ohm
from streamlocator.measurements import Phasors
from streamlocator.signal_processing.calibration import SQRT3, calibrate

MOST_BLUR = 0.25  # beyond which the size of a fault is reported as unknown
_INDEPENDENT_STRETCHES = 3  # as in a transposition, where each phase has another place in each third
_MODEL_ERROR = 5e-5  # of length: what a fit to exact data still misses
_VARISTOR_ERROR = 0.5  # of the change that a conducting varistor makes to its bank's impedance
_OFFSET_PEAK = 1.5  # DC offset and ringing make a varistor conduct as if the current were this much larger
_RESISTIVE_RAD = 0.03  # how far a fault's impedance may be from a resistance
_BANK_RINGING = 0.02  # of a settled state behind a series bank, besides its own blur


@dataclass(frozen=True)
class FaultPoint:
    """The resistance is to earth for one phase, between the phases for two, and in each phase for three."""

    resistance_ohm: float | None
    current_ka: float | None


def banks_before(line: Line, terminal: int, route: SegmentModel) -> list[SeriesCapacitor]:
    """The series banks between one of the first two terminals and a route."""
    middle_km = (route.edges_km[0] + route.edges_km[-1]) / 2
    return [bank for bank in line.series_capacitors if terminal == (bank.at_km > middle_km)]


def varistor_ohm(banks: Sequence[SeriesCapacitor], current_a: float) -> complex:
    """What conducting varistors add to the impedance of one phase of some banks."""
    return sum((series_capacitor_ohm(bank, current_a) + 1j * bank.x_ohm for bank in banks), 0j)


def varistor_doubt_ohm(banks: Sequence[SeriesCapacitor], current_a: float) -> float:
    return _VARISTOR_ERROR * abs(varistor_ohm(banks, _OFFSET_PEAK * current_a))


def _faulted(data: FaultData, phases: Complexes) -> Complexes:
    """The part of three phase values that drives the fault: without earth, unless only one phase is in it."""
    chosen = phases[["ABC".index(phase) for phase in (data.fault_type or "ABC").removesuffix("G")]]
    return chosen - chosen.mean() if len(chosen) > 1 else chosen


def fault_point(data: FaultData, route: SegmentModel, distance_km: float) -> FaultPoint:
    if data.frames is None or data.fault_type is None or _blur(data) > MOST_BLUR:
        return FaultPoint(None, None)
    calibration, state = data.frames.calibration, _state(data, route)
    matrix = route.at(float(np.clip(distance_km, route.edges_km[0], route.edges_km[-1])))[0]
    phases = matrix[FAULT_CURRENT] @ (calibration.current_correction @ state)
    voltage, current = (
        _faulted(data, matrix[VOLTAGE] @ (calibration.correction @ state)),
        _faulted(data, phases),
    )
    resistance = np.vdot(current, voltage).real / (np.vdot(current, current).real + 1e-9)
    largest_ka = float(np.abs(phases).max()) / 1e3
    return FaultPoint(max(float(resistance), 0.0) * (2 if len(current) == 2 else 1), largest_ka)


def resistive_km(data: FaultData, route: SegmentModel, near_km: float) -> tuple[float, float]:
    """Where the voltage from the surer side is in phase with the fault current, and the standard error."""
    line, state = data.line, _state(data, route)
    step_km = 1e-3 * line.length_km
    here, beyond = (route.at(km)[0] @ state for km in (near_km, near_km + step_km))
    current = _faulted(data, here[FAULT_CURRENT])
    along = current / (np.linalg.norm(current) + 1e-9)
    share = np.hypot(line.instrument_error_percent, line.impedance_error_percent) / 100 / SQRT3
    share = np.linalg.norm([share, _blur(data), _BANK_RINGING])
    answers = []
    for terminal, sign in ((0, 0.5), (1, -0.5)):
        volts, further = (
            np.vdot(along, _faulted(data, rows[VOLTAGE] + sign * rows[MISMATCH][:3]))
            for rows in (here, beyond)
        )
        slope = (further - volts).imag / step_km + 1e-9
        end = data.ends[terminal]
        assert end is not None and end.fault.voltage is not None
        amperes = np.abs(end.fault.current).max()
        doubts = (
            share * np.linalg.norm(_faulted(data, end.fault.voltage)),
            _RESISTIVE_RAD * abs(volts.real),
            varistor_doubt_ohm(banks_before(line, terminal, route), amperes) * amperes,
        )
        answers.append((float(np.linalg.norm(doubts) / abs(slope)), float(near_km - volts.imag / slope)))
    sigma_km, distance_km = min(answers)
    return distance_km, sigma_km


def tolerance_km(data: FaultData, route: SegmentModel, distance_km: float) -> float:
    """The standard error that the stated tolerances give a fit that takes the data as they come."""
    state, step_km = _state(data, route), 1e-3 * data.line.length_km
    here, beyond = (route.at(km)[0, MISMATCH][:3] for km in (distance_km, distance_km + step_km))
    slope = (beyond - here) @ state / step_km
    slope -= slope.mean()
    shifts = (calibrate(data.line, None).effects @ state) @ here.T @ slope.conj()
    return float(np.linalg.norm(shifts.real) / (np.vdot(slope, slope).real + 1e-30))


def unevenness_km(line: Line, route: SegmentModel, distance_km: float) -> float:
    """The standard error that no terminal can see: impedance is measured, but a crew drives kilometres.

    The impedance tolerance may be spread unevenly along the line, which matters most in the middle.
    """
    share = float(np.clip(distance_km / max(line.length_km, route.edges_km[-1]), 0.02, 0.98))
    spread = (
        line.impedance_error_percent / 100 / SQRT3 * (share * (1 - share) / _INDEPENDENT_STRETCHES) ** 0.5
    )
    local = route.sections[route.section_index(distance_km)].z1_ohm_per_km
    return float(np.hypot(spread, _MODEL_ERROR) * abs(line.z1_ohm / local))


def _blur(data: FaultData) -> float:
    """That of the end which feeds the fault most."""
    ends = [end for end in data.ends if end]
    return max(ends, key=lambda end: np.abs(end.fault.current - end.prefault.current).max()).relative_error


def _state(data: FaultData, route: SegmentModel) -> Complexes:
    ends = enumerate(data.ends)
    return np.concatenate([_inside(data.line, i, end.fault, route) for i, end in ends if end])


def _inside(line: Line, index: int, phasors: Phasors, route: SegmentModel) -> Complexes:
    """One end's channels, with the drop across its limiter and any varistors before the fault taken off."""
    assert phasors.voltage is not None
    banks, limiter_ohm = banks_before(line, index, route), line.terminals[index].limiter_ohm
    series = np.array([limiter_ohm + varistor_ohm(banks, abs(current)) for current in phasors.current])
    channels = [phasors.voltage - series * phasors.current, phasors.current]
    if channels_per_terminal(line) == 9:
        channels.append(0 * phasors.current if phasors.parallel_current is None else phasors.parallel_current)
    return np.concatenate(channels)
