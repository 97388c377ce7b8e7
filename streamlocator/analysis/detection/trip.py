"""Trips: what the protection's own action says of a disturbance that the data hardly show."""

from collections.abc import Collection

import numpy as np

from streamlocator.analysis.terminal_signals import TerminalSignals


def single_pole_trip(ends: Collection[TerminalSignals]) -> int | None:
    """The phase that every end opened while the others stayed on load. Only an earth fault calls for that."""
    if any(end.frames.switching.open_prefault.any() for end in ends):
        return None
    opened = np.array([end.open_at_last(0.0) for end in ends])
    alike = np.all(opened == opened[0]) and opened[0].sum() == 1
    return int(np.argmax(opened[0])) if alike else None
