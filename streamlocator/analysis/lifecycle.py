"""The life of an event, as one table. The diagram in `docs/events.md` is drawn from it.

Every transition publishes one revision, and the one that reaches FINAL is the final revision. This module
knows nothing of measurements: `incidents.py` decides which step a snapshot calls for.
"""

from enum import Enum, auto


class EventState(Enum):
    NEW = auto()  # triggered, with nothing published
    PROVISIONAL = auto()  # published from part of the data
    AWAITING_RECLOSE = auto()
    FINAL = auto()


class Step(Enum):
    PARTIAL_ANSWER = "fault in partial data"
    TRIPPED = "full data, and a trip or a feeder"
    NOT_TRIPPED = "full data, and no reclose to wait for"
    WITHDRAWN = "full data, and no fault"
    INDICATOR = "a fault indicator reports"
    RECLOSE_HELD = "reclose held"
    NEXT_FAULT = "next fault"
    WAIT_OVER = "wait over, or data end"


_ANSWERS = {
    Step.PARTIAL_ANSWER: EventState.PROVISIONAL,
    Step.TRIPPED: EventState.AWAITING_RECLOSE,
    Step.NOT_TRIPPED: EventState.FINAL,
}
_ENDINGS = dict.fromkeys((Step.RECLOSE_HELD, Step.NEXT_FAULT, Step.WAIT_OVER), EventState.FINAL)

TRANSITIONS: dict[EventState, dict[Step, EventState]] = {
    EventState.NEW: _ANSWERS,
    EventState.PROVISIONAL: {
        **_ANSWERS,
        Step.INDICATOR: EventState.PROVISIONAL,
        Step.WITHDRAWN: EventState.FINAL,
        **_ENDINGS,
    },
    EventState.AWAITING_RECLOSE: {Step.INDICATOR: EventState.AWAITING_RECLOSE, **_ENDINGS},
    EventState.FINAL: {},
}
