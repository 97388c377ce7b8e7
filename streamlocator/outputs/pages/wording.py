"""An event in a dispatcher's words."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from streamlocator.events import Event
from streamlocator.grid.line import Line


def clock(time_s: float) -> str:
    """The date and time in UTC, to the second."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def kilometres(distance_km: float) -> str:
    return f"{distance_km:.2f}\xa0km"


def stretch(interval_km: Sequence[float]) -> str:
    """An interval, rounded outward so that it never looks tighter than it is."""
    low, high = math.floor(round(interval_km[0] * 100, 6)), math.ceil(round(interval_km[1] * 100, 6))
    return f"{low / 100:.2f} to {kilometres(high / 100)}"


def _fault_name(fault_type: str | None) -> str:
    """Such as "Phase A to ground fault"."""
    if fault_type is None:
        return "Fault"
    phases = fault_type.removesuffix("G")
    ground = " to ground" if fault_type.endswith("G") else ""
    if len(phases) == 3:
        return f"Three-phase{ground} fault"
    return f"Phase {' to '.join(phases)}{ground} fault"


def answer(event: Event, line: Line | None) -> str:
    """The answer in a sentence."""
    fault = _fault_name(event.fault_type)
    if event.status == "external":
        return f"{fault}, but not on this line."
    if event.distance_km is None:
        where = "seen from this line" if event.possibly_beyond else "on this line"
        return f"{fault} {where}, at a distance that the data do not settle."
    place = f"{kilometres(event.distance_km)} from {event.from_terminal}"
    if len(event.candidates) > 1:
        return f"{fault} at one of {len(event.candidates)} places; one is {place}{_branch(event, line)}."
    tower = f", near tower {event.tower['name']}" if event.tower else ""
    beyond = ", or perhaps beyond the far bus" if event.possibly_beyond else ""
    return f"{fault} {place}{_branch(event, line)}{tower}{beyond}."


def advice(event: Event) -> str | None:
    """Where to look, if there is one place to look."""
    if event.interval_km is None or len(event.candidates) > 1:
        return None
    interval = f"The 95\xa0% interval is {stretch(event.interval_km)}."
    if event.patrol is None:
        return interval
    first, last = event.patrol
    towers = f"around tower {first}" if first == last else f"from tower {first} to tower {last}"
    return f"Patrol {towers}. {interval}"


def _branch(event: Event, line: Line | None) -> str:
    if event.branch is None:
        return ""
    is_terminal = event.branch in event.terminals or (line is not None and line.tap is not None)
    return f", on the leg to {event.branch}" if is_terminal else f", on span {event.branch}"
