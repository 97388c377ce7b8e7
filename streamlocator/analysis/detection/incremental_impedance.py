"""Directional comparison by incremental impedance, which needs neither common clocks nor like filters.

In front of a fault a terminal sees ΔV/ΔI = −Z_S, its own source. With the fault behind it, it sees the line
and the other end's source. So the two ends' impedances sum to the line's for an external fault, and to minus
the two sources' for an internal one.
"""

from collections.abc import Collection

import numpy as np

from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import CLARKE
from streamlocator.measurements import CURRENTS, VOLTAGES

_TOLERANCE = 0.25  # of the line and source: DC offset, and frames in which the fault begins or ends
_LIKE_CURRENTS = 0.4  # the smaller superimposed current over the larger; sparse frames may catch only part


def is_external(line: Line, ends: Collection[TerminalSignals]) -> bool:
    """Whether both ends of a plain line show one current that passes through it."""
    if not line.plain or not all(end.has_voltage and _stayed_closed(end) for end in ends):
        return False
    ohms: list[complex] = []
    peaks_a: list[float] = []
    for end in ends:
        voltage, current = (end.frames.superimposed[:, each] @ CLARKE.T for each in (VOLTAGES, CURRENTS))
        ohms.append(complex(np.vdot(current, voltage) / (np.vdot(current, current) + 1e-9)))
        peaks_a.append(np.abs(current).max())
    source_ohm = min(map(abs, ohms))
    line_ohm = abs(line.z1_ohm)
    matches = abs(sum(ohms) - line.z1_ohm) < _TOLERANCE * (line_ohm + min(source_ohm, line_ohm))
    return bool(matches and min(peaks_a) > _LIKE_CURRENTS * max(peaks_a))


def _stayed_closed(end: TerminalSignals) -> bool:
    """The load that a trip takes away also passed through the line."""
    return not (end.frames.switching.open_prefault.any() or end.open_at_last(0.0).any())
