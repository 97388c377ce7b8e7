"""The fault list of many windows: each fault once, and each reclose in the incident that it belongs to."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from streamlocator.analysis.reclosing import with_failed_recloses
from streamlocator.analysis.rejection import Rejection
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import true_start_s
from streamlocator.measurements import Window
from streamlocator.offline.playback import PlayedFault, play

_SAME_FAULT_S = 0.1  # two windows agree on an inception to within this, and no breaker recloses so soon


class _View(NamedTuple):
    """A fault as one window shows it."""

    window: int
    event: Event
    lasted_until: float  # Unix time

    def is_of_same_fault(self, other: "_View") -> bool:
        first, second = sorted((self, other), key=lambda view: view.event.time_s)
        until = max(first.lasted_until, first.event.time_s + _SAME_FAULT_S)
        return self.window != other.window and second.event.time_s <= until


class FaultList:
    """The faults in windows that come line by line, in order of time. They may overlap or be apart."""

    def __init__(
        self, method: str | None = None, on_rejection: Callable[[Rejection], None] = lambda _: None
    ) -> None:
        self._method, self._on_rejection = method, on_rejection
        self._views: dict[str, list[_View]] = defaultdict(list)
        self._windows = 0
        self._played: list[PlayedFault] = []  # of one line only, because they hold its data

    def add(self, line: Line, window: Window) -> None:
        self._windows += 1
        self._played = [each for each in self._played if each.fault.event.line == line.name]
        played = play(line, window, self._method, self._on_rejection, self._last_before(line, window))
        self._played += played
        self._views[line.name] += [_View(self._windows, p.fault.event, p.fault.lasted_until) for p in played]

    def events(self) -> list[Event]:
        """The final events in order of time."""
        events = (e for views in self._views.values() for e in with_failed_recloses([*_each_once(views)]))
        return sorted(events, key=lambda event: (event.time, event.line))

    def _last_before(self, line: Line, window: Window) -> PlayedFault | None:
        """The best view of the last fault that began before a window does."""
        start_s = true_start_s(line, window)
        earlier = [each for each in self._played if each.fault.event.time_s < start_s]
        last_s = max((each.fault.event.time_s for each in earlier), default=0.0)
        views = [each for each in earlier if last_s - each.fault.event.time_s <= _SAME_FAULT_S]
        return min(views, key=lambda each: _uncertainty(each.fault.event), default=None)


def _uncertainty(event: Event) -> tuple[int, float]:
    low, high = event.interval_km or (0.0, float("inf"))
    return -len(event.terminals), high - low


def _each_once(views: Sequence[_View]) -> Iterator[Event]:
    """One line's events in order of time. Of the views of one fault, the best founded is kept."""
    faults: list[list[_View]] = []
    for view in sorted(views, key=lambda view: _uncertainty(view.event)):
        same = next((fault for fault in faults if fault[0].is_of_same_fault(view)), None)
        if same is None:
            faults.append([view])
        else:
            same.append(view)
    incidents: dict[str | None, str] = {}  # by the id of any view
    for fault in sorted(faults, key=lambda fault: fault[0].event.time_s):
        best = fault[0].event
        linked = next((view.event for view in fault if view.event.incident in incidents), None)
        incident = incidents[linked.incident] if linked else best.id
        incidents |= {view.event.id: incident for view in fault}
        # A longer record may have seen the reclose that the best one ends before.
        reclose = next((view.event.reclose for view in fault if view.event.reclose), None)
        yield replace(best, incident=incident, onset=(linked or best).onset, reclose=reclose)
