"""The current differential element, which decides whether there is a fault when every end has data."""

import numpy as np

from streamlocator.analysis.detection.pickup import differential_pickup_a, inrush_a
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.arrays import Bools, Complexes
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import MISMATCH, terminal_matrices
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.frames import CommonFrames, TerminalFrames

_SLOPE = 0.12  # of the superimposed through current; real CTs gave up to 0.08 for external faults
_UNLIKE_FILTER_SLOPE = 0.25  # the same where the ends' filters differ; chosen on simulated external faults
_LEAST_FAULTED_SHARE = 0.05  # of a frame's window after the inception; with less it shows next to no fault
_MOST_LOST = 2.0  # times the through current: a CT can lose all of it, and a DC offset may add as much
_FAULT_SAG_PU = 0.85  # no system runs steadily below this
_FAULT_OVER_LOAD = 1.5  # times the load, or the pickup: the least current that is taken for fault current
_LEAST_OUTFLOW = 0.03  # of the through current: what a deeply saturated CT still shows
_AT_THE_BUS = 0.15  # of the line's impedance: the error of projecting a voltage along it, with room to spare
_LEAST_VOLTAGE_RESPONSE = 0.003  # of the voltage: any fault above pickup moves it more, or else the current
_LEAST_CURRENT_RESPONSE = 0.02  # of the fault current
_NOISE_SIGMAS = 5.0  # noise does not reach this in any frame of a snapshot
_CLEARING_CYCLES = 6.0  # of a slow main protection
_TRIP_OVERSHOOT = 1.15  # of a current: what a filter's ringing can add as it stops
_LOST_REPORT_SPACINGS = 0.75  # from an end's nearest report; with none lost, no instant is over half from one


def _currents(line: Line, values: Complexes) -> Complexes:
    """[frame, terminal, phase] of [frame, channel]."""
    return values.reshape(len(values), len(line.terminals), -1)[..., CURRENTS]


def operates(disturbance: Disturbance) -> bool:
    """Whether the differential current is more than CT errors or inrush can explain."""
    return bool(_operating_frames(disturbance).any())


def blind_ends(disturbance: Disturbance) -> list[str]:
    """The terminals that lost their reports wherever the element operates.

    Their currents there are only inferred, and a switching in the gap shows as a differential current.
    """
    assert disturbance.frames is not None
    line, lost = disturbance.line, {}
    cycles = disturbance.frames.time_s * line.frequency_hz
    for index, end in disturbance.signals.items():
        if len(end.frames.cycles) > 1:
            distances = np.abs(cycles[:, None] - end.frames.cycles).min(axis=1)
            spacing = line.frequency_hz / disturbance.prefault.ends[index].frames.rate_hz
            lost[line.terminals[index].name] = distances > _LOST_REPORT_SPACINGS * spacing
    if not any(map(np.any, lost.values())):
        return []
    operating = _operating_frames(disturbance)
    return [name for name, frames in lost.items() if frames[operating].all()]


def _operating_frames(disturbance: Disturbance) -> Bools:
    line, frames = disturbance.line, disturbance.frames
    assert frames is not None
    # It must come in through the CTs, and be there now: a current that has stopped is also a change.
    entering_a = np.abs(_currents(line, frames.values[0])).sum(axis=1)
    present = frames.fault_current + frames.prefault_differential
    differential_a = np.abs([frames.fault_current, present, entering_a]).min(axis=0).max(axis=1)
    # Until the inception, an end that was resampled is held at its pre-fault state. A through current
    # that still rings or swings then shows at the other ends alone.
    differential_a[frames.post_inception < _LEAST_FAULTED_SHARE] = 0
    superimposed_a = np.abs(_currents(line, frames.values[0] - frames.prefault))
    restraint_a = superimposed_a.max(axis=(1, 2))
    # A filter or a clock that is not quite as thought moves a little of each frame into its neighbours.
    restraint_a[1:] = np.maximum(restraint_a[1:], restraint_a[:-1] / 2)
    restraint_a[:-1] = np.maximum(restraint_a[:-1], restraint_a[1:] / 2)
    pickup_a = differential_pickup_a(line, disturbance.span_cycles)
    if any(end.frames.switching.open_prefault.any() for end in disturbance.signals.values()):
        pickup_a = max(pickup_a, inrush_a(line))
    slope = _SLOPE if frames.same_filter else _UNLIKE_FILTER_SLOPE
    # What unlike filters make of a through current sums to nothing, and a fault's current does not.
    lasting = frames.same_filter or np.abs(frames.fault_current.sum(axis=0)).max() > differential_a.max()
    # A fault in one frame has no more to sum. But a through current shows at a second end.
    *_, outflow_a, inflow_a = np.sort(superimposed_a.max(axis=(0, 2)))
    fed_from_one_end = outflow_a < _LEAST_OUTFLOW * inflow_a
    return np.asarray((lasting or fed_from_one_end) & (differential_a > pickup_a + slope * restraint_a))


def is_clearing_only(disturbance: Disturbance) -> bool:
    """Whether the data begin within a fault, so that the disturbance is its trip and adds no current."""
    line = disturbance.line
    if disturbance.prefault.steady_s * line.frequency_hz > _CLEARING_CYCLES:
        return False
    ends = disturbance.signals.values()
    before = np.array([end.frames.prefault[CURRENTS] for end in ends])
    before_a, peak_a = np.abs(before).max(axis=1), np.array([end.peak_a.max() for end in ends])
    pickup_a = differential_pickup_a(line, disturbance.span_cycles)
    standing_a = np.abs(before.sum(axis=0)).max() - line.charging_a  # a healthy line draws that much
    stood = standing_a > pickup_a + _UNLIKE_FILTER_SLOPE * before_a.max()
    return bool(stood and np.all(peak_a < _TRIP_OVERSHOOT * before_a))


def unresponsive_ends(disturbance: Disturbance) -> list[str]:
    """The terminals that saw nothing. Then a channel failed elsewhere, or the data are of another moment."""
    assert disturbance.frames is not None
    fault_a = float(np.abs(disturbance.frames.fault_current).max())
    names = []
    miswired = disturbance.prefault.diagnosis.miswired  # then its CTs may have failed
    for index, end in disturbance.signals.items():
        # An open end sees nothing if its VTs are on the bus, or if the line was dead.
        breaker_open = end.frames.switching.open_prefault.all() and not miswired
        if not breaker_open and not _responded(end.frames, fault_a):
            names.append(disturbance.line.terminals[index].name)
    return names


def _responded(end: TerminalFrames, fault_a: float) -> bool:
    voltage, prefault_v = end.values[:, VOLTAGES], end.prefault[VOLTAGES]
    rotation = np.exp(-1j * np.angle(voltage @ prefault_v.conj()))  # a drift in frequency is no response
    delta_v = np.abs(np.abs(voltage) - np.abs(prefault_v)).max()
    delta_a = np.abs(end.values[:, CURRENTS] * rotation[:, None] - end.prefault[CURRENTS]).max()
    least_v = _LEAST_VOLTAGE_RESPONSE * np.abs(prefault_v).max() + _NOISE_SIGMAS * end.noise[VOLTAGES].max()
    least_a = _LEAST_CURRENT_RESPONSE * fault_a + _NOISE_SIGMAS * end.noise[CURRENTS].max()
    return bool(delta_v > least_v or delta_a >= least_a)


def is_external_with_ct_saturation(line: Line, frames: CommonFrames) -> bool:
    """Whether the line feeds a fault behind one end, whose saturated CT makes the currents seem to differ.

    Then the others carry fault current, they alone explain that end's voltage, and what its CT still shows
    flows out of the line.
    """
    # A CT may take cycles to saturate. Then the state before the trigger is already the fault, not a load.
    prefault = np.zeros_like(frames.prefault) if _is_faulted(line, frames.prefault) else frames.prefault
    currents, load = _currents(line, frames.values[0]), _currents(line, prefault[None])[0]
    faulted = frames.post_inception >= _LEAST_FAULTED_SHARE  # a swing's current may be larger before it
    frame = int(np.argmax(np.sum(np.abs(currents) ** 2, axis=(1, 2)) * faulted))
    superimposed, norm = currents[frame] - load, np.linalg.norm
    differential_a = np.abs(frames.fault_current).max(axis=0)
    phase = int(np.argmax(differential_a))
    if differential_a[phase] > _MOST_LOST * np.abs(superimposed[:, phase]).max():
        return False
    for index, own in enumerate(superimposed):
        others = superimposed.sum(axis=0) - own
        fed = np.abs(np.delete(currents[frame], index, axis=0)).max() > _FAULT_OVER_LOAD * np.abs(load).max()
        outflow = -np.vdot(others, own).real / (np.vdot(others, others).real + 1e-9)
        if not fed or outflow < _LEAST_OUTFLOW or norm(own) > _FAULT_OVER_LOAD * norm(others):
            continue
        if abs(own[phase]) > _FAULT_OVER_LOAD * abs(others[phase]):  # saturation only takes current away
            continue
        matrices = terminal_matrices(line, index)[:, MISMATCH][:, :3]
        mismatch = np.einsum("nrc,nc->r", matrices, frames.values[:, frame]) - matrices[0] @ prefault
        if norm(mismatch - mismatch.mean()) < _AT_THE_BUS * abs(line.z1_ohm) * norm(others):
            return True
    return False


def _is_faulted(line: Line, state: Complexes) -> bool:
    """Whether every pole carries current while a voltage that is measured has sagged."""
    sizes = np.abs(state).reshape(len(line.terminals), -1)
    volts, amperes = sizes[:, VOLTAGES], sizes[:, CURRENTS]
    volts = volts[volts.any(axis=1)]
    flowing = amperes.min() > 1 and amperes.max() > _FAULT_OVER_LOAD * differential_pickup_a(line, 0)
    return bool(flowing and volts.size and volts.min() < _FAULT_SAG_PU * line.phase_volts)
