"""From cases to events: ids, revisions, and the reclosing that ties faults into one incident."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from streamlocator.analysis.analyse import Verdict, examine
from streamlocator.analysis.context import Footing, lay_footing
from streamlocator.analysis.prefault import Baseline
from streamlocator.analysis.snapshot import HOLD_S, LONGEST_S, Snapshot, Stage
from streamlocator.events import Event, Finding
from streamlocator.signal_processing.steady_state import as_phasors

_OPEN_SHARE_OF_LOAD, _OPEN_SHARE_OF_FAULT = 0.1, 0.002  # a pole that carries less than either is open
_SAME_FAULT_S = 0.06  # between inceptions, when a stream that stalled shows one fault twice
_RISE = 1.5  # in current, that load or the first frames of a fault do not explain
_WITHDRAWN = "The full data show no fault on this line. Disregard the earlier revisions."


class IncidentTracker:
    """Reviews each line's cases in order. Exactly one revision of each event is final."""

    def __init__(self, method: str | None = None) -> None:
        self._lines: dict[str, _Story] = defaultdict(lambda: _Story(method))

    def review(self, case: Snapshot) -> list[Finding]:
        return list(self._lines[case.line.name].review(case))


def event_id(case: Snapshot) -> str:
    """From the line's name and the report that first showed the fault, so every process agrees."""
    milliseconds = case.window.origin_s * 1000 + round(case.trigger_s * 1000 + 0.01)
    digest = hashlib.sha256(f"{case.line.name}\n{milliseconds}".encode()).hexdigest()
    return f"{datetime.fromtimestamp(milliseconds // 1000, UTC):%Y%m%dT%H%M%S}-{digest[:12]}"


@dataclass(eq=False)
class _Fault:
    """A fault and its last revision."""

    finding: Finding
    case: Snapshot
    baseline: Baseline
    open_a: float  # less than this in a pole means that it is open
    reclosed_at: float | None = None

    @property
    def event(self) -> Event:
        return self.finding.event

    @property
    def reclose(self) -> Literal["held"] | None:
        return None if self.reclosed_at is None else "held"

    def revise(self, event: Event, *, final: bool) -> Finding:
        self.finding = replace(
            self.finding, event=replace(event, revision=self.event.revision + 1, final=final)
        )
        return self.finding


class _Story:
    """One line's newest fault, and the one before it while they may belong together."""

    def __init__(self, method: str | None) -> None:
        self._method = method
        self._newest: _Fault | None = None
        self._before: _Fault | None = None
        self._footing: Footing | None = None  # laid at the trigger, for the first answer

    def review(self, case: Snapshot) -> Iterator[Finding]:
        if case.stage in (Stage.AFTERMATH, Stage.CLOSED):
            if self._newest and not self._newest.event.final:
                yield from self._look_back(case, self._newest)
            return
        own = self._newest if self._newest and self._newest.event.id == event_id(case) else None
        if own and (own.event.final or case.stage in (Stage.STARTED, Stage.EARLY)):
            return
        before = _if_related(self._before if own else self._newest, case)
        earlier = before.baseline if before else None
        if case.stage is Stage.STARTED:
            self._footing = lay_footing(case, earlier)
            return
        if case.stage is not Stage.EARLY:
            self._footing = None
        verdict = examine(case, self._method, earlier, self._footing)
        if verdict is None:
            if own and case.stage is Stage.COMPLETE:
                yield own.revise(_withdrawn(own.event), final=True)
        elif own or _is_news(case, verdict, before):
            yield from self._publish(case, _linked(case, verdict, before), own, before)

    def _publish(
        self, case: Snapshot, fault: _Fault, own: _Fault | None, before: _Fault | None
    ) -> Iterator[Finding]:
        event, previous = fault.event, self._newest
        if own:
            fault.finding = replace(fault.finding, event=own.event)  # whose revisions it goes on from
        elif previous and not previous.event.final:
            failed = event.onset == "reclose"
            yield previous.revise(
                replace(previous.event, reclose="failed" if failed else previous.reclose), final=True
            )
        self._newest, self._before = fault, None if case.stage is Stage.COMPLETE else before
        if case.stage is not Stage.EARLY:
            event = replace(event, tripped=_open_poles(case, fault.open_a) or None)
        more_to_come = (event.tripped and case.line.reclose_window_s > 0) or case.line.feeder
        yield fault.revise(event, final=case.stage is Stage.COMPLETE and not more_to_come)

    def _look_back(self, case: Snapshot, fault: _Fault) -> Iterator[Finding]:
        event, window = self._with_indicators(case, fault), case.window
        held = False
        if window.traces and event.tripped:
            seen_s = window.origin_s + max(float(trace.time_s[-1]) for trace in window.traces.values())
            reclosed = set(event.tripped).isdisjoint(_open_poles(case, fault.open_a))
            fault.reclosed_at = (fault.reclosed_at or seen_s) if reclosed else None
            held = seen_s - (fault.reclosed_at or seen_s) > HOLD_S / 2
        if case.stage is Stage.CLOSED or (held and not case.line.feeder):
            yield fault.revise(replace(event, reclose=fault.reclose), final=True)
        elif event is not fault.event:
            yield fault.revise(event, final=False)

    def _with_indicators(self, case: Snapshot, fault: _Fault) -> Event:
        """A feeder's indicators may report seconds after the fault. One that has tripped stays so."""
        old, known = fault.event, fault.case.window.indicators
        states = {name: state or known.get(name, False) for name, state in case.window.indicators.items()}
        if states.items() <= known.items():
            return old
        fault.case = replace(fault.case, window=replace(fault.case.window, indicators={**known, **states}))
        fault.finding = replace(fault.finding, window=fault.case.window)
        verdict = examine(fault.case, self._method, fault.baseline.reference)
        if verdict is None:
            return old
        return replace(verdict.event, id=old.id, incident=old.incident, onset=old.onset, tripped=old.tripped)


def _if_related(fault: _Fault | None, case: Snapshot) -> _Fault | None:
    if fault is None or fault.event.status == "external":
        return None
    since_s = case.window.origin_s + case.trigger_s - fault.event.time_s
    return fault if -HOLD_S <= since_s < case.line.reclose_window_s + LONGEST_S else None


def _is_news(case: Snapshot, verdict: Verdict, before: _Fault | None) -> bool:
    if before and abs(verdict.event.time_s - before.event.time_s) < _SAME_FAULT_S:
        return False
    if before and before.event.duration_ms is None and _only_clears(case, verdict.baseline, before.baseline):
        return False
    # Without a distance it can wait: the whole event is only a moment away, and may say more.
    return case.stage is not Stage.EARLY or verdict.event.status == "located"


def _only_clears(case: Snapshot, now: Baseline, then: Baseline) -> bool:
    """Whether a disturbance starts from fault current and adds none, as when an earlier fault ends."""
    load_a = max(float(np.abs(end.prefault[3:6]).max()) for end in then.ends.values())
    start_a = max(float(np.abs(end.prefault[3:6]).max()) for end in now.ends.values())
    traces = (case.window.traces[case.line.terminals[index].name] for index in now.ends)
    later = (as_phasors(t, case.line.frequency_hz, 2).between(case.trigger_s - 1e-6, np.inf) for t in traces)
    peak_a = max(float(np.abs(trace.current).max(initial=0.0)) for trace in later)
    return start_a > _RISE * load_a and peak_a < _RISE * start_a


def _withdrawn(event: Event) -> Event:
    kept = ("id", "line", "from_terminal", "time", "length_km", "incident")
    return Event(**{name: getattr(event, name) for name in kept}, status="external", warnings=(_WITHDRAWN,))


def _linked(case: Snapshot, verdict: Verdict, before: _Fault | None) -> _Fault:
    """A new fault, with how it began and the incident that it belongs to."""
    found, event, identity = verdict.baseline, verdict.event, event_id(case)
    load_a = max(float(np.abs(end.prefault[3:6]).max()) for end in found.ends.values())
    peak_a = max(float(np.abs(trace.current).max()) for trace in case.window.traces.values())
    open_a = max(
        _OPEN_SHARE_OF_LOAD * load_a, _OPEN_SHARE_OF_FAULT * peak_a, before.open_a if before else 0.0
    )
    if before and before.event.reclose != "held" and _was_open(event.fault_type, found, before):
        event = replace(event, onset="reclose")
    elif not before and found.dead:
        event = replace(event, onset="energising")
    event = replace(event, id=identity, revision=0, incident=before.event.incident if before else identity)
    return _Fault(Finding(event, case.window, verdict.curve, case.detected_at), case, found, open_a)


def _was_open(fault_type: str | None, found: Baseline, before: _Fault) -> bool:
    """Whether a faulted phase had been tripped. A long filter may not have shown that until now."""
    now_a, then_a = (
        np.abs([end.prefault[3:6] for end in each.ends.values()]).max(axis=0)
        for each in (found, before.baseline)
    )
    dropped = {phase for phase, now, then in zip("ABC", now_a, then_a, strict=True) if now < then / 2}
    return not dropped.union(before.event.tripped or "").isdisjoint(fault_type or "ABC")


def _open_poles(case: Snapshot, open_a: float) -> str:
    """The phases that carry next to no current at any terminal when a window ends."""
    traces = case.window.traces.values()
    latest = [as_phasors(trace, case.line.frequency_hz, 1).current[-1:] for trace in traces]
    amperes = np.abs(np.concatenate([*latest, np.zeros((1, 3))])).max(axis=0)
    return "".join(phase for phase, each in zip("ABC", amperes, strict=True) if each < open_a)
