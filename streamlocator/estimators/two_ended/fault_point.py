"""The fault point on the phase-domain line model: its resistance and current, and its distance's errors."""

from collections.abc import Sequence

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.uncertainty import SLOPE_STEP, tolerances
from streamlocator.estimators.types import FaultData
from streamlocator.grid import propagation
from streamlocator.grid.line import Line, SeriesCapacitor
from streamlocator.grid.propagation import FAULT_CURRENT, MISMATCH, VOLTAGE, SegmentModel
from streamlocator.grid.varistor import series_capacitor_ohm
from streamlocator.signal_processing.calibration import calibrate
from streamlocator.signal_processing.error_effects import INDEPENDENT_STRETCHES

# A value without stated grounds was chosen, not measured.
MAX_PHASOR_ERROR = 0.25  # the relative phasor error beyond which the size of a fault is reported as unknown
_END_SHARE = 0.02  # of the line: nearer to an end than this, the inhomogeneity error shrinks no further
_FIT_SIGMA = 5e-5  # of length: what a fit to exact data still misses
_MOV_SIGMA = 0.5  # of the change that a conducting MOV makes to its capacitor's impedance
_OFFSET_PEAK = 1.5  # DC offset and ringing make an MOV conduct as if the current were this much larger
_RESISTIVE_RAD = 0.03  # how far a fault's impedance may be from a resistance
_CAPACITOR_RINGING = 0.02  # of the fault phasors behind a series capacitor, besides their own error


def capacitors_before(line: Line, terminal: int, segment: SegmentModel) -> list[SeriesCapacitor]:
    """The series capacitors between one of the first two terminals and a segment."""
    middle_km = (segment.edges_km[0] + segment.edges_km[-1]) / 2
    return [each for each in line.series_capacitors if terminal == (1 if each.at_km > middle_km else 0)]


def mov_ohm(capacitors: Sequence[SeriesCapacitor], current_a: float) -> complex:
    """What conducting MOVs add to the impedance of one phase of some series capacitors."""
    return sum((series_capacitor_ohm(each, current_a) + 1j * each.x_ohm for each in capacitors), 0j)


def mov_sigma_ohm(capacitors: Sequence[SeriesCapacitor], current_a: float) -> float:
    return _MOV_SIGMA * abs(mov_ohm(capacitors, _OFFSET_PEAK * current_a))


def _faulted(fault_type: str | None, phases: Complexes) -> Complexes:
    """The part of three phase values that drives the fault: without earth, unless only one phase is in it."""
    chosen = phases[["ABC".index(phase) for phase in (fault_type or "ABC").removesuffix("G")]]
    return chosen - chosen.mean() if len(chosen) > 1 else chosen


def fault_size(data: FaultData, segment: SegmentModel, km: float) -> tuple[float | None, float | None]:
    """Fault resistance in Ω and the largest phase's current in kA, if the fault phasors are good enough."""
    if data.frames is None or data.fault_type is None or _phasor_error(data) > MAX_PHASOR_ERROR:
        return None, None
    calibration, state = data.frames.calibration, fault_channels(data, segment)
    matrix = segment.at(float(np.clip(km, segment.edges_km[0], segment.edges_km[-1])))[0]
    phases = matrix[FAULT_CURRENT] @ (calibration.current_correction @ state)
    voltage = _faulted(data.fault_type, matrix[VOLTAGE] @ (calibration.correction @ state))
    current = _faulted(data.fault_type, phases)
    per_phase_ohm = float(np.vdot(current, voltage).real / (np.vdot(current, current).real + 1e-9))
    return reported_resistance_ohm(per_phase_ohm, data.fault_type), float(np.abs(phases).max()) / 1e3


def resistive_km(data: FaultData, segment: SegmentModel, guess_km: float) -> tuple[float, float]:
    """Where the surer side's voltage profile is in phase with the fault current, and the standard error."""
    line, state = data.line, fault_channels(data, segment)
    step_km = SLOPE_STEP * line.length_km
    here, beyond = (segment.at(km)[0] @ state for km in (guess_km, guess_km + step_km))
    current = _faulted(data.fault_type, here[FAULT_CURRENT])
    polarising = current / (np.linalg.norm(current) + 1e-9)
    share = np.linalg.norm([*tolerances(line), _phasor_error(data), _CAPACITOR_RINGING])
    answers = []
    for terminal, sign in ((0, 0.5), (1, -0.5)):
        profile = (rows[VOLTAGE] + sign * rows[MISMATCH][:3] for rows in (here, beyond))
        volts, further = (np.vdot(polarising, _faulted(data.fault_type, phases)) for phases in profile)
        slope = (further - volts).imag / step_km + 1e-9
        end = data.ends[terminal]
        assert end is not None and end.fault.voltage is not None
        amperes = np.abs(end.fault.current).max()
        measured_v = share * np.linalg.norm(_faulted(data.fault_type, end.fault.voltage))
        mov_v = mov_sigma_ohm(capacitors_before(line, terminal, segment), amperes) * amperes
        sigma_v = np.linalg.norm([measured_v, _RESISTIVE_RAD * abs(volts.real), mov_v])
        answers.append((float(sigma_v / abs(slope)), float(guess_km - volts.imag / slope)))
    sigma_km, distance_km = min(answers)
    return distance_km, sigma_km


def resistive_gap_km(line: Line, state: Complexes, km: float, fault_type: str) -> float:
    """How far from a place either end's voltage profile comes into phase with the fault current.

    A wrong filter, a clock that has slipped, an open breaker or a saturated CT can make the two profiles
    meet in the wrong place. The fault then seems to be no resistance there.
    """
    segment, step_km = propagation.phasor_segments(line)[0], line.length_km / 100
    here, beyond = (segment.at(each)[0] @ state for each in (km, km + step_km))
    polarising, gaps = _faulted(fault_type, here[FAULT_CURRENT]), []
    for side in (0.5, -0.5):
        profile = (rows[VOLTAGE] + side * rows[MISMATCH][:3] for rows in (here, beyond))
        volts, further = (np.vdot(polarising, _faulted(fault_type, phases)) for phases in profile)
        gaps.append(abs(step_km * volts.imag / ((further - volts).imag + 1e-9)))
    return float(max(gaps))


def tolerance_sigma_km(line: Line, segment: SegmentModel, state: Complexes, distance_km: float) -> float:
    """The standard error that the stated tolerances give a fit that takes the channels as they come."""
    step_km = SLOPE_STEP * line.length_km
    here, beyond = (segment.at(km)[0, MISMATCH][:3] for km in (distance_km, distance_km + step_km))
    slope = (beyond - here) @ state / step_km
    slope -= slope.mean()
    shifts = (calibrate(line, None).effects @ state) @ here.T @ slope.conj()
    return float(np.linalg.norm(shifts.real) / (np.vdot(slope, slope).real + 1e-30))


def inhomogeneity_sigma_km(line: Line, segment: SegmentModel, distance_km: float) -> float:
    """The standard error from impedance that is spread unevenly along the line, greatest in the middle.

    No terminal can see it: impedance is measured, but a crew drives kilometres.
    """
    m = min(max(distance_km / max(line.length_km, segment.edges_km[-1]), _END_SHARE), 1 - _END_SHARE)
    _, impedance = tolerances(line)
    spread = impedance * (m * (1 - m) / INDEPENDENT_STRETCHES) ** 0.5
    ohm_per_km = segment.sections[segment.section_index(distance_km)].z1_ohm_per_km
    return float(np.hypot(spread, _FIT_SIGMA) * abs(line.z1_ohm / ohm_per_km))


def _phasor_error(data: FaultData) -> float:
    """The relative phasor error of the end that feeds the fault most."""
    ends = [end for end in data.ends if end]
    return max(ends, key=lambda end: np.abs(end.fault.current - end.prefault.current).max()).relative_error


def fault_channels(data: FaultData, segment: SegmentModel) -> Complexes:
    """Every end's fault phasors in a row, less the drop across its limiter and any MOVs before `segment`."""
    line, channels = data.line, []
    for index, end in enumerate(data.ends):
        assert end is not None and end.fault.voltage is not None
        current, parallel = end.fault.current, end.fault.parallel_current
        capacitors, limiter_ohm = capacitors_before(line, index, segment), line.terminals[index].limiter_ohm
        series_ohm = np.array([limiter_ohm + mov_ohm(capacitors, abs(phase)) for phase in current])
        channels += [end.fault.voltage - series_ohm * current, current]
        if propagation.channels_per_terminal(line) == 9:
            channels.append(0 * current if parallel is None else parallel)
    return np.concatenate(channels)
