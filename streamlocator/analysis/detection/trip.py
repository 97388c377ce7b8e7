"""Trips: what the protection's own action says of a disturbance that the data hardly show."""

from collections.abc import Collection

import numpy as np

from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.measurements import CURRENTS

_ENDED = 0.25  # of the superimposed current: the load may shift this much once a fault is cleared


def single_pole_trip(ends: Collection[TerminalSignals]) -> int | None:
    """The phase that every end opened while the others stayed on load. Only an earth fault calls for that."""
    if any(end.frames.switching.open_prefault.any() for end in ends):
        return None
    opened = np.array([end.open_at_last(0.0) for end in ends])
    alike = np.all(opened == opened[0]) and opened[0].sum() == 1
    return int(np.argmax(opened[0])) if alike else None


def cleared_elsewhere(ends: Collection[TerminalSignals]) -> bool:
    """Whether the disturbance ended with every pole of the line still closed."""
    for end in ends:
        superimposed_a = np.abs(end.frames.superimposed[:, CURRENTS])
        if end.open_at_last(0.0).any() or superimposed_a[end.last_rows].max() > _ENDED * superimposed_a.max():
            return False
    return True
