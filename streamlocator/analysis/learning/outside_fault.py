"""What an outside fault did to a healthy line, as one state from which its errors can be learned.

The line's equations are linear, so they hold for the sum of the superimposed frames. In that sum the time
derivatives cancel, as far as the frames overlap and the line ends in the state that it began in.
"""

from math import pi

import numpy as np

from streamlocator.analysis.prefault import PrefaultState
from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import FAULT_CURRENT, middle_matrices
from streamlocator.grid.switching import open_poles
from streamlocator.measurements import CURRENTS, VOLTAGES, Window
from streamlocator.signal_processing.error_effects import fault_level_sigma
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES
from streamlocator.signal_processing.steady_state import channels

# A value without stated grounds was chosen, not measured.
_TAIL_SHARE = 0.02  # of the peak: frames that differ less from the last are no longer part of the fault
_MARGIN_CYCLES = 2.0  # of frames either side of those, for a CVT's transient
_CVT_DELAY_RAD = 0.3  # about a millisecond
_EDGE = 1 / (2 * pi)  # the derivative of a step through a window of two cycles, over ω
_FLOOR = 1e-3  # of each channel: what DC offset and an off-nominal frequency leave in the sum


def outside_fault_state(
    prefault: PrefaultState, window: Window, after_s: float
) -> tuple[Complexes, Floats] | None:
    """The change in every channel from a time on, and its standard errors. None if it can teach nothing."""
    line = prefault.line
    traces = [window.traces[terminal.name].between(after_s, np.inf) for terminal in line.terminals]
    time_s = traces[0].time_s
    if len(time_s) < 3 or np.diff(time_s).max() > 1.5 / traces[0].rate_hz:
        return None
    for trace in traces:
        alike = len(trace.time_s) == len(time_s) and np.allclose(trace.time_s, time_s, rtol=0, atol=1e-5)
        if not alike or trace.sampled or trace.current_clipped or trace.voltage is None:
            return None
    rotation = np.exp(-2j * pi * (prefault.frequency_hz - line.frequency_hz) * time_s)
    values = np.stack([channels(trace, 6) for trace in traces], axis=1) * rotation[:, None, None]
    before = np.array([end.channels for end in prefault.ends.values()])  # [terminal, channel]
    changes = values - before
    moved_a = np.abs((changes - changes[-1])[..., CURRENTS]).max(axis=(1, 2))
    opened = open_poles(np.abs(values[-1, :, CURRENTS]), 0.0, float(moved_a.max()))
    moving_s = time_s[moved_a > max(_TAIL_SHARE * moved_a.max(), 1.5 * moved_a[0])]
    if opened.any() or not len(moving_s):
        return None
    changes = changes[time_s <= moving_s[-1] + _MARGIN_CYCLES / line.frequency_hz + 1e-6]
    state = changes.sum(axis=0)
    noise = np.array([end.noise for end in prefault.ends.values()]) * len(changes) ** 0.5
    noise = np.hypot(noise, np.hypot(fault_level_sigma(line, seen=True), _FLOOR) * np.abs(state))
    noise[:, VOLTAGES] = np.hypot(noise[:, VOLTAGES], _uncancelled_v(prefault, changes, traces[0].rate_hz))
    noise[:, CURRENTS] = np.hypot(noise[:, CURRENTS], _unlike_a(line, changes))
    frames = np.abs(state[:, CURRENTS]).max() / np.abs(changes[..., CURRENTS]).max()
    return (state.ravel() / frames, noise.ravel() / frames) if frames > 0.5 else None


def _uncancelled_v(prefault: PrefaultState, changes: Complexes, rate_hz: float) -> Floats:
    """[terminal, phase]: the derivatives that are left in the sum, across the line and in a CVT."""
    line, sizes = prefault.line, np.abs(changes)
    gap_cycles = line.frequency_hz / rate_hz
    long = all(min(each.span for each in end.filters) > LONG_CYCLES for end in prefault.ends.values())
    left = sizes[-1] / (2 * pi * gap_cycles) if long or gap_cycles < 1.01 else _EDGE * sizes.max(axis=0)
    return np.asarray(np.hypot(abs(line.z1_ohm) / 2 * left[:, CURRENTS], _CVT_DELAY_RAD * left[:, VOLTAGES]))


def _unlike_a(line: Line, changes: Complexes) -> Floats:
    """Each phase's differential current that no ratio explains, as unlike filters and saturation give."""
    differential = changes.reshape(len(changes), -1) @ middle_matrices(line)[0, FAULT_CURRENT].T
    through = changes[:, np.argmax(np.abs(changes[..., CURRENTS]).max(axis=(0, 2))), CURRENTS]
    ratios = np.sum(differential * through.conj(), axis=0) / (np.sum(np.abs(through) ** 2, axis=0) + 1e-9)
    return np.asarray(np.linalg.norm(differential - ratios * through, axis=0))
