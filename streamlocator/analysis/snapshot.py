"""The snapshot of a disturbance: one line's data, as the real-time side hands them to the analysis."""

from dataclasses import dataclass
from enum import Enum, auto

from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.signal_processing.calibration import LoadStates

LONGEST_S = 2.0  # beyond backup clearing times; a longer disturbance is cut off and becomes the normal state
RECLOSE_CHECK_S = 0.25  # between checks; a reclose onto a fault trips again well within this
CONFIRMATION_CYCLES = 2.0  # a second early snapshot follows by this, to show that no breaker has opened yet


class Stage(Enum):
    """Why a snapshot was taken, in the order in which a disturbance gives them."""

    TRIGGERED = auto()  # the pre-fault data, to prepare from while the next frames come
    EARLY = auto()  # just enough frames for a first answer; it may come twice
    PARTIAL = auto()  # as much as there is, while a terminal's data are awaited
    CUT_SHORT = auto()  # as much as there was when the next disturbance began
    COMPLETE = auto()
    RECLOSE_CHECK = auto()  # the last few frames, to see whether the line has reclosed; it comes often
    CLOSED = auto()  # nothing more will come of this disturbance


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Times are seconds after the window's origin, once the terminals' clock settings are applied."""

    line: Line
    stage: Stage
    window: Window
    trigger_s: float  # the report that first showed the disturbance
    last_s: float = 0.0  # the last report in it
    detected_at: float | None = None
    history: LoadStates | None = None  # load states of the last quarter of an hour, with settings applied
    facts: tuple[TerminalFacts, ...] = ()  # of each terminal; the analysis adds them
    lessons: LoadStates | None = None  # from earlier days of load, and from outside faults

    @property
    def triggered_at(self) -> float:
        """The trigger as Unix time."""
        return self.window.origin_s + self.trigger_s


def reclose_wait_s(line: Line) -> float:
    """How long after a disturbance ends a reclose is looked for."""
    return line.reclose_window_s + RECLOSE_CHECK_S
