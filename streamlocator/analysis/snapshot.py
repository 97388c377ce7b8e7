"""What the live pipeline hands to the analyst: a copy of one line's data, and why it was taken."""

from dataclasses import dataclass
from enum import Enum, auto

from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.signal_processing.calibration import LoadStates

LONGEST_S = 2.0  # a disturbance that lasts longer is cut off, and becomes the normal state
HOLD_S = 0.25  # between looks at the aftermath; a reclose has held when two in a row show it
SECOND_LOOK_CYCLES = 2.0  # after the first, for data that must show that no breaker has opened yet


class Stage(Enum):
    """In the order in which a disturbance gives them. EARLY may come twice, and AFTERMATH often."""

    STARTED = auto()  # the healthy data, to prepare from while the next frames come
    EARLY = auto()  # just enough frames for a first answer
    PARTIAL = auto()  # as much as there is, while data are awaited or when the next disturbance cuts it short
    COMPLETE = auto()
    AFTERMATH = auto()  # the last few frames, to see whether the line has reclosed
    CLOSED = auto()  # nothing more will come of this disturbance


@dataclass(frozen=True, eq=False)
class Snapshot:
    line: Line
    stage: Stage
    window: Window
    trigger_s: float  # the report that first showed the disturbance, in seconds after the window's origin
    detected_at: float | None = None
    history: LoadStates | None = None  # healthy states from the last quarter of an hour or so, as measured
