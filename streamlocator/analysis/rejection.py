"""Rejections: every reason for which a disturbance that triggered gives no event."""

from enum import Enum
from typing import NamedTuple


class Reason(Enum):
    """The name, in lower case, is the metric's label. The value is for an operator."""

    NO_DATA = "no terminal has data from both before the disturbance and during it"
    RESTRAINED = "the differential current stayed below pickup plus restraint"
    EXTERNAL_CT_SATURATION = "an external fault saturated a CT"
    TAP_ONLY = "only the tap has data, and from there a fault on the line looks like any other ahead"
    NO_CURRENT_CHANGE = "the current hardly changed, as when a VT fuse blows"
    CURRENT_FELL = "the current only fell, as when a pole opens or a CT fails"
    LOAD_OR_SWING = "the change is balanced, and within what load or a power swing can do"
    POWER_SWING = "the currents stayed balanced and changed with no step, as in a power swing"
    INRUSH = "the current is a transformer's magnetising inrush"
    SUBSYNCHRONOUS = "the current is a series capacitor's sub-synchronous ringing"
    SWITCHING = "the currents are no more than poles that open or close can cause"
    REVERSE = "the fault is behind a terminal"
    NO_DIRECTION = "one terminal alone cannot tell the fault's direction"
    PARALLEL_CIRCUIT = "the fault is on the parallel circuit"
    BEYOND_LINE = "the fault is beyond the remote terminal"
    SAME_FAULT = "it is part of a fault that was already reported"

    @property
    def label(self) -> str:
        return self.name.lower()


class Rejected(Exception):
    """The disturbance is no new fault on this line."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason


class Rejection(NamedTuple):
    line: str
    time_s: float  # of the trigger, as Unix time
    reason: Reason
