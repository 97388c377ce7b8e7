"""Security against the sub-synchronous current with which series capacitors ring after a disturbance.

A short filter passes much of it, as a phasor that turns. Summed over the disturbance, that cancels, and what
is left is the power-frequency content, for which the directional element's reasoning holds.
"""

from dataclasses import replace

import numpy as np

from streamlocator.analysis.detection.single_ended import assess
from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.estimators.types import TerminalPhasors
from streamlocator.grid.line import Line
from streamlocator.grid.switching import open_poles
from streamlocator.measurements import CURRENTS, VOLTAGES, Phasors

_SUMMED_CYCLES = 12.0  # two turns of the slowest ringing, 10 Hz below the power frequency
_FEWEST_CYCLES = 3.0  # in less, a fault's own rise and DC offset turn its phasor as much
_COHERENCE = 0.6  # the sum over the summed magnitudes: 1 for a fault, and 0.64 for a phasor's half turn
_FAULT_CYCLES = 1.5  # at the peak current: a fault lasts longer, and ringing sums to about one at most


def is_subsynchronous(line: Line, end: TerminalSignals, phasors: TerminalPhasors, inception_s: float) -> bool:
    """Whether the first terminal's current rings, with no forward fault in it, on a line left in service."""
    frames = end.frames
    since = frames.cycles - inception_s * line.frequency_hz
    last = min(float(since[-1]), _SUMMED_CYCLES + frames.filter.span / 2)
    current_a = np.abs(frames.values[:, CURRENTS])
    load_a = float(np.abs(frames.prefault[CURRENTS]).max())
    tripped = open_poles(current_a[-2:].max(axis=0), load_a, float(current_a.max())).any()
    if tripped or last < _FEWEST_CYCLES:
        return False
    # The sum fades out over its second half, so that it does not depend on where the ringing is cut.
    weights = np.sin(np.pi * np.clip(since / last, 0.5, 1)) ** 2 * np.gradient(frames.cycles)
    weights[since < -frames.filter.span / 2] = 0
    content = weights @ frames.superimposed
    sizes_a = np.linalg.norm(frames.superimposed[:, CURRENTS], axis=1)
    content_a = float(np.linalg.norm(content[CURRENTS]))
    if content_a > _COHERENCE * (weights @ sizes_a):
        return False
    cycles = content_a / sizes_a[weights > 0].max()
    if cycles < _FAULT_CYCLES:
        return True
    state = frames.prefault + content / cycles
    fault = Phasors(state[VOLTAGES] if end.has_voltage else None, state[CURRENTS])
    return assess(line, replace(phasors, fault=fault)).direction == "reverse"
