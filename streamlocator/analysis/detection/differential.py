"""Whether a disturbance is a fault on the line, and of which type, from the terminals' currents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import MISMATCH, terminal_matrices
from streamlocator.signal_processing.frames import CommonFrames, TerminalFrames
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES

_LEAST_PICKUP_A = 40.0
_RESTRAINT = 0.12  # of the change in through current; real CTs gave up to 0.08 for faults outside
_UNLIKE_RESTRAINT = 0.25
_LASTING = 1.0  # frames for which the largest fault current would have to flow to give its sum
_INRUSH = 3.0  # times the charging current, as a short window shows a line being energised
_OVERSHOOT = 1.15  # of the load: what a filter's ringing alone can show
_ASTRAY = 0.3  # of the load: the same for poles that open within a window
_OPEN_POLE_SHARE = 1.6  # of what the other two poles carried: the most that load can be in the third
_UNEVEN = 1.3  # between the phases' largest currents
_SAGGED = 0.85  # of nominal voltage
_FEEDING = 1.5  # times the load
_LEAST_OUTFLOW = 0.03  # of the through current: what a deeply saturated CT still shows
_AT_THE_END = 0.15  # of the line's length
_FAULTED = 0.15  # of the largest phase's fault current
_EARTHED = 0.03  # residual over largest phase current, besides the CTs' tolerance
_UNMOVED_VOLTS, _UNMOVED_AMPERES = 0.003, 0.02  # of the voltage, and of the fault current
_EVOLVING_CYCLES = 1.0  # between the starts of two phases' currents


class Kind(NamedTuple):
    fault_type: str | None
    confidence: float | None
    initial_type: str | None = None


def pickup_a(line: Line, span_cycles: float) -> float:
    """The least fault current that counts. A long filter shows only part of a short fault's."""
    full_a = line.pickup_a or max(_LEAST_PICKUP_A, 0.6 * line.charging_a)
    least_a = full_a / 2 if span_cycles > LONG_CYCLES else full_a
    if line.pickup_a is None and any(terminal.vt == "bus" for terminal in line.terminals):
        return max(least_a, 1.3 * line.charging_a)  # all of which seems to be missing once the line is open
    return least_a


def _currents(line: Line, values: Complexes) -> Complexes:
    """[frame, terminal, phase] of [frame, channel]."""
    return values.reshape(len(values), len(line.terminals), -1)[..., 3:6]


def carries_fault(line: Line, frames: CommonFrames, span_cycles: float, *, closing: bool) -> bool:
    """Whether more current leaves the line than errors in the through current can explain.

    With `closing`, a pole was open before, and the line may be drawing an inrush.
    """
    # It must come in through the CTs, and be there now: a current that has stopped is also a change.
    entering = np.abs(_currents(line, frames.values[0])).sum(axis=1)
    leaving = (
        np.abs([frames.fault_current, frames.fault_current + frames.prefault_differential, entering])
        .min(axis=0)
        .max(axis=1)
    )
    through = np.abs(_currents(line, frames.values[0] - frames.prefault)).max(axis=(1, 2))
    # A filter or a clock that is not quite as thought moves a little of each frame into its neighbours.
    through[1:] = np.maximum(through[1:], through[:-1] / 2)
    through[:-1] = np.maximum(through[:-1], through[1:] / 2)
    least_a = max(pickup_a(line, span_cycles), _INRUSH * line.charging_a * closing)
    restraint = _RESTRAINT if frames.same_filter else _UNLIKE_RESTRAINT
    if not np.any(leaving > least_a + restraint * through):
        return False
    # What unlike filters make of a through current sums to nothing, and a fault's current does not.
    return frames.same_filter or bool(
        np.abs(frames.fault_current.sum(axis=0)).max() > _LASTING * leaving.max()
    )


def _in_a_fault(line: Line, state: Complexes) -> bool:
    """Whether every pole carries current while a voltage that is measured has sagged."""
    sizes = np.abs(state).reshape(len(line.terminals), -1)
    volts = sizes[:, :3][sizes[:, :3].any(axis=1)]
    flowing = sizes[:, 3:6].min() > 1 and sizes[:, 3:6].max() > _FEEDING * pickup_a(line, 0)
    return bool(flowing and volts.size and volts.min() < _SAGGED * line.phase_volts)


def passes_through(line: Line, frames: CommonFrames) -> bool:
    """Whether the line feeds a fault behind one end, whose saturated CT makes the currents seem to differ.

    Then the others carry fault current, they alone explain that end's voltage, and what its CT still shows
    flows out of the line.
    """
    # A CT may take cycles to saturate. Then the state before the trigger is already the fault, not a load.
    before = frames.prefault * (not _in_a_fault(line, frames.prefault))
    currents, prefault = _currents(line, frames.values[0]), _currents(line, before[None])[0]
    frame = int(np.argmax(np.sum(np.abs(currents) ** 2, axis=(1, 2))))
    changes = currents[frame] - prefault
    for index, own in enumerate(changes):
        others = changes.sum(axis=0) - own
        fed = np.abs(np.delete(currents[frame], index, axis=0)).max() > _FEEDING * np.abs(prefault).max()
        outflow = -np.vdot(others, own).real / (np.vdot(others, others).real + 1e-9)
        if not fed or outflow < _LEAST_OUTFLOW or np.linalg.norm(own) > _FEEDING * np.linalg.norm(others):
            continue
        matrices = terminal_matrices(line, index)[:, MISMATCH][:, :3]
        mismatch = np.einsum("nrc,nc->r", matrices, frames.values[:, frame]) - matrices[0] @ before
        if np.linalg.norm(mismatch - mismatch.mean()) < _AT_THE_END * abs(line.z1_ohm) * np.linalg.norm(
            others
        ):
            return True
    return False


def unmoved(ends: Sequence[TerminalFrames], fault_a: float) -> list[bool]:
    """For each end, whether it noticed nothing. No fault does that, but a failed channel elsewhere does."""
    answers = []
    for end in ends:
        size = np.abs(end.values[:, :6]) - np.abs(end.prefault[:6])
        turn = np.exp(-1j * np.angle(end.values[:, :3] @ end.prefault[:3].conj()))
        amperes = np.abs(end.values[:, 3:6] * turn[:, None] - end.prefault[3:6]).max()
        still_volts = (
            np.abs(size[:, :3]).max() <= _UNMOVED_VOLTS * np.abs(end.prefault[:3]).max() + 5 * end.noise[0]
        )
        answers.append(bool(still_volts and amperes < _UNMOVED_AMPERES * fault_a + 5 * end.noise[3]))
    return answers


def only_switching(line: Line, end: TerminalFrames, fault_type: str | None, *, vague: bool) -> bool:
    """Whether one end's currents did no more than poles that open and close can make them do.

    Poles move one after another, so a `vague` settled state may look unbalanced when nothing is.
    """
    currents, prefault = end.values[:, 3:6], end.prefault[3:6]
    peaks, load_a, balanced = (
        np.abs(currents).max(axis=0),
        np.abs(prefault).max(),
        fault_type in ("ABC", None),
    )
    if end.switching.open_prefault.any():
        even = end.switching.open_prefault.all() and not balanced and peaks.max() < _UNEVEN * peaks.min()
        return bool(even or peaks.max() < _OPEN_POLE_SHARE * load_a + _INRUSH * line.charging_a)
    if balanced:  # as when a breaker opens or a device sends zeros
        return bool(peaks.max() < _OVERSHOOT * load_a)
    shares = np.clip((currents / (prefault + 1e-9)).real, 0, 1)
    astray_a = np.abs(currents - shares * prefault).max()  # from the way between the load and nothing
    return bool(vague and astray_a < _ASTRAY * load_a + 1.5 * line.charging_a)


def fault_kind(line: Line, frames: CommonFrames, span_cycles: float) -> Kind:
    """The type, from the current that leaves each phase and the part of it that returns through the earth."""
    current = frames.fault_current
    strong = np.abs(current).max(axis=1) > 0.3 * np.abs(current).max()
    fault_type, margin = type_of(line, current[strong])
    if span_cycles > LONG_CYCLES:
        return Kind(fault_type, margin)
    # The first frames of a fault that evolves, though perhaps much weaker than the last.
    sizes = np.abs(current)
    post_inception = np.flatnonzero(
        (frames.post_inception > 0.5) & (sizes.max(axis=1) > pickup_a(line, span_cycles))
    )
    halfway = frames.time_s[np.argmax(sizes > 0.5 * sizes.max(axis=0), axis=0)]
    phases = ["ABC".index(phase) for phase in fault_type.removesuffix("G")]
    if (
        not len(post_inception)
        or (halfway[phases].max() - frames.time_s[post_inception[0]]) * line.frequency_hz < _EVOLVING_CYCLES
    ):
        return Kind(fault_type, margin)
    initial = type_of(line, current[post_inception[:1]])[0]
    fewer = set(initial.removesuffix("G")) < set(fault_type)
    return Kind(
        fault_type,
        margin,
        initial if fewer and initial not in (fault_type, fault_type.removesuffix("G")) else None,
    )


def type_of(line: Line, current: Complexes) -> tuple[str, float]:
    """The type in some frames, and a confidence from how far each share is from its threshold."""
    sizes = np.sqrt(np.sum(np.abs(current) ** 2, axis=0))
    shares = sizes / sizes.max()
    earth = float(np.sqrt(np.sum(np.abs(current.sum(axis=1)) ** 2)) / sizes.max())
    earthed = _EARTHED + 2 * line.instrument_error_percent / 100
    phases = "".join(phase for phase, share in zip("ABC", shares, strict=True) if share > _FAULTED)
    phases = "CA" if phases == "AC" else phases
    # Poles that open one by one leave some residual current in any three-phase fault.
    to_earth = len(phases) == 1 or earth > (earthed if len(phases) == 2 else 0.3)
    ratios = [*(shares / _FAULTED), *([earth / earthed] if len(phases) == 2 else [])]
    margin = min(abs(np.log2(ratio + 1e-9)) for ratio in ratios)
    return phases + "G" * to_earth, float(min(0.5 + margin / 2, 1.0))
