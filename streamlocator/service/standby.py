"""One id for a fault across instances: each takes over the id that another has already published.

An id comes from the report that triggered. An instance that lacked a frame just then triggers on another.
"""

import threading
from collections import OrderedDict
from dataclasses import replace
from typing import TypeVar

from streamlocator.events import Event

# Two answers' inceptions differ by up to 0.1 s at the slowest rate, and no breaker recloses within 0.15 s.
_SAME_FAULT_S = 0.125
_REMEMBERED = 20_000  # faults: two on every line of a large utility
_REMEMBERED_A_LINE = 64
_LONGEST_ID = 64
_V = TypeVar("_V")


class SharedIds:
    """The faults heard on the broker, and the ids under which ours are published. Any thread may call."""

    def __init__(self) -> None:
        self.adopted = 0
        self._lock = threading.Lock()
        self._heard: OrderedDict[str, OrderedDict[str, float]] = OrderedDict()  # inceptions by line and id
        self._published_as: OrderedDict[str, str] = OrderedDict()  # by our own id
        self._taken: OrderedDict[str, None] = OrderedDict()  # the same ids as published

    def hear(self, payload: bytes) -> None:
        """Note an event from the broker. Anything that is not one is ignored."""
        try:
            event = Event.from_json(payload)
            time_s, sound = event.time_s, len(event.id) <= _LONGEST_ID and str.isprintable(event.id)
        except (ValueError, TypeError, RecursionError):
            return
        if sound and isinstance(event.line, str):
            with self._lock:
                faults = self._heard.get(event.line, OrderedDict())
                _remember(faults, event.id, time_s, _REMEMBERED_A_LINE)
                _remember(self._heard, event.line, faults, _REMEMBERED)

    def apply(self, event: Event) -> Event:
        """One of our revisions, with the ids that it is published under. Its first revision settles them."""
        with self._lock:
            if event.id not in self._published_as:
                shared = self._match(event)
                _remember(self._published_as, event.id, shared, _REMEMBERED)
                _remember(self._taken, shared, None, _REMEMBERED)
                self.adopted += shared != event.id
            shared = self._published_as[event.id]
            incident = event.incident and self._published_as.get(event.incident, event.incident)
        unchanged = (shared, incident) == (event.id, event.incident)
        return event if unchanged else replace(event, id=shared, incident=incident)

    def _match(self, event: Event) -> str:
        heard = self._heard.get(event.line)
        if not heard or event.id in heard:
            return event.id
        apart_s = {each: abs(at - event.time_s) for each, at in heard.items() if each not in self._taken}
        nearest = min(apart_s, key=apart_s.__getitem__, default=None)
        return nearest if nearest is not None and apart_s[nearest] <= _SAME_FAULT_S else event.id


def _remember(memory: OrderedDict[str, _V], key: str, value: _V, most: int) -> None:
    memory[key] = value
    memory.move_to_end(key)
    if len(memory) > most:
        memory.popitem(last=False)
