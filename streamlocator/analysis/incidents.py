"""From snapshots to events: ids, revisions, and the reclosing that ties faults into one incident."""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Literal

from streamlocator.analysis.analyse import FaultAnalysis, analyse
from streamlocator.analysis.context import PrefaultContext, build_prefault_context
from streamlocator.analysis.event_builder import withdrawn
from streamlocator.analysis.judgement.knowledge import TerminalKnowledge
from streamlocator.analysis.lifecycle import TRANSITIONS, EventState, Step
from streamlocator.analysis.reclosing import (
    FREE_CLOCK_HOLDS_S,
    LONGEST_DEAD_TIME_S,
    RECLAIM_S,
    FaultRecord,
    IncidentCurrents,
    from_closing_end,
    is_same_fault,
)
from streamlocator.analysis.rejection import Reason, Rejected, Rejection
from streamlocator.analysis.snapshot import RECLOSE_CHECK_S, Snapshot, Stage, reclose_wait_s
from streamlocator.events import Event, Finding
from streamlocator.grid.line import Line
from streamlocator.grid.switching import opening_poles
from streamlocator.grid.terminal_settings import apply_terminal_settings
from streamlocator.measurements import Window

_FULL_STAGES = (Stage.CUT_SHORT, Stage.COMPLETE)  # no more data will come for the disturbance


@dataclass(frozen=True, eq=False)
class LiveSnapshot(Snapshot):
    """A snapshot from streams, with what only they can bring about."""

    draft: bool = False  # it comes again once a backlog has filled it in, so it must settle nothing
    incomplete_trigger: bool = False  # a frame was missing, so another process may trigger on another
    formerly: str | None = None  # the name under which the line's history is kept, if a reload changed it


class IncidentTracker:
    """Processes each line's snapshots in order. Exactly one revision of each event is final."""

    def __init__(
        self,
        method: str | None = None,
        on_rejection: Callable[[Rejection], None] = lambda _: None,
        knowledge: TerminalKnowledge | None = None,
    ) -> None:
        self._knowledge = knowledge or TerminalKnowledge()
        self._lines: dict[str, _LineHistory] = defaultdict(
            lambda: _LineHistory(method, on_rejection, self._knowledge)
        )
        self._drafts: dict[str, _LineHistory] = {}  # by line: a copy of its history that has gone ahead
        self._drafted: dict[str, Event] = {}  # by id: the last revision, of events that a draft has revised

    def process(self, snapshot: Snapshot) -> list[Finding]:
        """The revisions that a snapshot gives. Terminal settings are applied here, on entry."""
        facts = tuple(self._knowledge.facts(snapshot.line, terminal) for terminal in snapshot.line.terminals)
        corrected = replace(
            snapshot, window=apply_terminal_settings(snapshot.line, snapshot.window), facts=facts
        )
        name = snapshot.line.name
        if isinstance(snapshot, LiveSnapshot) and snapshot.formerly not in (None, name):
            self._lines[name] = self._lines[snapshot.formerly or name].inherited_by(snapshot.line)
        if isinstance(snapshot, LiveSnapshot) and snapshot.draft:
            if name not in self._drafts:
                self._drafts[name] = self._lines[name].draft()
            return list(self._as_drafts(self._drafts[name].process(corrected, snapshot.window)))
        self._drafts.pop(name, None)
        findings = list(self._lines[name].process(corrected, snapshot.window))
        return list(self._after_drafts(findings, snapshot)) if self._drafted else findings

    def _as_drafts(self, findings: Iterator[Finding]) -> Iterator[Finding]:
        """No revision is final, and one that says nothing new is left out."""
        for finding in findings:
            last = self._drafted.get(finding.event.id)
            event = replace(finding.event, final=False)
            if last is None or last != replace(event, revision=last.revision):
                event = self._drafted[event.id] = (
                    replace(event, revision=last.revision + 1) if last else event
                )
                yield replace(finding, event=event)

    def _after_drafts(self, findings: list[Finding], snapshot: Snapshot) -> Iterator[Finding]:
        """Revisions go on from the drafts'. An event that only a draft saw is withdrawn."""
        newest = self.newest(snapshot.line.name)
        seen = self._drafted.get(event_id(snapshot)) if snapshot.stage in _FULL_STAGES else None
        if seen and (newest is None or newest.event.id != seen.id):
            findings.append(Finding(withdrawn(seen), snapshot.window))
        for finding in findings:
            event = finding.event
            if last := self._drafted.pop(event.id, None):
                event = replace(event, revision=last.revision + 1)
                if not event.final:
                    self._drafted[event.id] = event
            yield replace(finding, event=event)

    def newest(self, line: str) -> "TrackedFault | None":
        return self._lines[line].newest

    def resume(self, fault: "TrackedFault", *, same_clocks: bool) -> None:
        """Go on from a fault that another tracker has finished, after a pause in the data.

        Its pre-fault state then gives a reclose the wiring, and with `same_clocks` the clocks' errors too.
        """
        resumed = replace(fault) if same_clocks else replace(fault, clocks_from=None, clocks_moved=True)
        self._lines[fault.event.line].newest = resumed


def event_id(snapshot: Snapshot) -> str:
    """An event's id, from the line's name and the report that triggered, so that every process agrees."""
    milliseconds = snapshot.window.origin_s * 1000 + round(snapshot.trigger_s * 1000 + 0.01)
    digest = hashlib.sha256(f"{snapshot.line.name}\n{milliseconds}".encode()).hexdigest()
    return f"{datetime.fromtimestamp(milliseconds // 1000, UTC):%Y%m%dT%H%M%S}-{digest[:12]}"


@dataclass(eq=False)
class TrackedFault:
    """A fault, with its latest analysis and revision."""

    snapshot: Snapshot
    analysis: FaultAnalysis
    currents: IncidentCurrents
    finding: Finding
    state: EventState = EventState.NEW
    reclosed_at: float | None = None
    clocks_from: "TrackedFault | None" = None  # the fault before which the clocks were compared, if another
    clocks_moved: bool = False  # later data are aligned differently from its own

    @property
    def event(self) -> Event:
        return self.finding.event

    @property
    def held(self) -> Literal["held"] | None:
        return "held" if self.reclosed_at else None

    def accepts(self, step: Step) -> bool:
        return step in TRANSITIONS[self.state]

    def revise(self, step: Step, event: Event) -> Finding:
        self.state = TRANSITIONS[self.state][step]
        event = replace(event, revision=self.event.revision + 1, final=self.state is EventState.FINAL)
        self.finding = replace(self.finding, event=event)
        return self.finding

    @cached_property
    def record(self) -> FaultRecord:
        return FaultRecord(self.snapshot, self.analysis)

    @property
    def ended_at(self) -> float:
        """The end of its snapshot, as Unix time."""
        return self.snapshot.window.origin_s + self.snapshot.last_s

    @property
    def lasted_until(self) -> float:
        """The Unix time until which its current is known to have flowed."""
        if not self.event.tripped and self.record.outlasts_snapshot:
            return self.ended_at
        return self.event.time_s + (self.event.duration_ms or 0.0) / 1e3

    def shares_incident_with(self, later: Snapshot) -> bool:
        """Any fault that follows closely does. A later one must find the tripped poles still open."""
        since_s, wait_s = later.triggered_at - self.ended_at, reclose_wait_s(later.line)
        if since_s <= min(wait_s, RECLAIM_S):
            return True
        if since_s > max(wait_s, LONGEST_DEAD_TIME_S) or self.event.reclose == "held":
            return False
        tripped = self.event.tripped or ("ABC" if self.record.outlasts_snapshot else "")
        return bool(tripped) and not set(tripped).isdisjoint(self.record.open_before(later, self.currents))

    def leaves_clocks_unknown(self, later: Snapshot) -> bool:
        """Whether a later fault follows open poles, with no comparison of the clocks that still holds."""
        source = self.clocks_from or self
        stale = (
            later.triggered_at - source.event.time_s > FREE_CLOCK_HOLDS_S and source.record.clocks_run_free
        )
        return (stale or source.clocks_moved) and bool(self.record.open_before(later, self.currents))


class _LineHistory:
    """One line's newest fault, and the one before it while the newest may still be revised."""

    def __init__(
        self, method: str | None, on_rejection: Callable[[Rejection], None], knowledge: TerminalKnowledge
    ) -> None:
        self._method, self._on_rejection, self._knowledge = method, on_rejection, knowledge
        self.newest: TrackedFault | None = None
        self._previous: TrackedFault | None = None
        self._context: PrefaultContext | None = None  # built at the trigger, for the first answer

    def draft(self) -> "_LineHistory":
        """A copy that can go ahead, and neither counts rejections nor learns about the terminals."""
        draft = copy.copy(self)
        draft.newest = self.newest and replace(self.newest)
        draft._on_rejection, draft._knowledge = lambda _: None, TerminalKnowledge()
        return draft

    def inherited_by(self, line: Line) -> "_LineHistory":
        """The history for a renamed line. It has a use for the last fault only if the terminals are alike."""
        heir = _LineHistory(self._method, self._on_rejection, self._knowledge)
        before = self.newest.snapshot.line.terminals if self.newest else ()
        if [end.name for end in before] == [end.name for end in line.terminals]:
            heir.newest = self.newest
        return heir

    def process(self, snapshot: Snapshot, measured: Window) -> Iterator[Finding]:
        """`measured` is the snapshot's window before any setting. It is stored, and never analysed."""
        if snapshot.stage in (Stage.RECLOSE_CHECK, Stage.CLOSED):
            if self.newest and self.newest.accepts(Step.WAIT_OVER):
                yield from self._check_reclose(snapshot, self.newest)
            return
        own = self.newest if self.newest and self.newest.event.id == event_id(snapshot) else None
        if own and (snapshot.stage in (Stage.TRIGGERED, Stage.EARLY) or not own.accepts(Step.PARTIAL_ANSWER)):
            return
        try:
            yield from self._answer(snapshot, measured, own)
        except Rejected as rejected:
            if own and snapshot.stage is Stage.COMPLETE:
                yield own.revise(Step.WITHDRAWN, withdrawn(own.event))
            elif own or snapshot.stage not in _FULL_STAGES:
                return
            self._on_rejection(Rejection(snapshot.line.name, snapshot.triggered_at, rejected.reason))

    def _answer(self, snapshot: Snapshot, measured: Window, own: TrackedFault | None) -> Iterator[Finding]:
        last = self._previous if own else self.newest
        if last and last.event.status == "external":
            last = None
        follows = last and snapshot.triggered_at >= last.event.time_s - RECLOSE_CHECK_S
        linked = last if last and follows and last.shares_incident_with(snapshot) else None
        earlier = linked.analysis.prefault if linked else None
        if linked and linked.leaves_clocks_unknown(snapshot):
            snapshot = from_closing_end(snapshot)
        if snapshot.stage is not Stage.EARLY:
            self._context = None
        if snapshot.stage is Stage.TRIGGERED:
            self._context = build_prefault_context(snapshot, earlier)
            return
        analysis = analyse(snapshot, self._method, earlier, self._context)
        if analysis is None:
            return
        if (
            last
            and not own
            and is_same_fault(snapshot, analysis, last.record, tripped=bool(last.event.tripped))
        ):
            raise Rejected(Reason.SAME_FAULT)
        if snapshot.stage in _FULL_STAGES:
            for terminal, facts in zip(snapshot.line.terminals, analysis.facts, strict=True):
                self._knowledge.learn(snapshot.line, terminal, facts)
        fault = _track(snapshot, measured, analysis, linked)
        event = fault.event
        if own:  # its revisions go on from the last
            fault.state, fault.finding = own.state, replace(fault.finding, event=own.event)
        elif self.newest and self.newest.accepts(Step.NEXT_FAULT):
            ended = replace(
                self.newest.event, reclose="failed" if event.onset == "reclose" else self.newest.held
            )
            yield self.newest.revise(Step.NEXT_FAULT, ended)
        self.newest = fault
        self._previous = None if snapshot.stage is Stage.COMPLETE else last
        yield fault.revise(_step_for(snapshot, event), event)

    def _check_reclose(self, snapshot: Snapshot, fault: TrackedFault) -> Iterator[Finding]:
        event, held = self._with_indicators(snapshot, fault), False
        if snapshot.window.traces and event.tripped:
            seen_at = snapshot.window.origin_s + snapshot.last_s
            reclosed = set(event.tripped).isdisjoint(_open_at_end(snapshot, fault.analysis, fault.currents))
            fault.reclosed_at = (fault.reclosed_at or seen_at) if reclosed else None
            held = seen_at - (fault.reclosed_at or seen_at) > RECLOSE_CHECK_S / 2  # in two checks running
        if snapshot.stage is Stage.CLOSED:
            yield fault.revise(Step.WAIT_OVER, replace(event, reclose=fault.held))
        elif held and not snapshot.line.feeder:
            yield fault.revise(Step.RECLOSE_HELD, replace(event, reclose="held"))
        elif event is not fault.event:
            yield fault.revise(Step.INDICATOR, event)

    def _with_indicators(self, snapshot: Snapshot, fault: TrackedFault) -> Event:
        """The event, located again if a feeder's indicators have reported. One that has tripped stays so."""
        old, known = fault.event, fault.snapshot.window.indicators
        states = {name: state or known.get(name, False) for name, state in snapshot.window.indicators.items()}
        if states.items() <= known.items():
            return old
        states = {**known, **states}
        fault.snapshot = replace(fault.snapshot, window=replace(fault.snapshot.window, indicators=states))
        fault.finding = replace(fault.finding, window=replace(fault.finding.window, indicators=states))
        try:
            analysis = analyse(fault.snapshot, self._method, fault.analysis.prefault.reference)
        except Rejected:
            return old
        event = analysis.event if analysis else old
        return replace(event, id=old.id, incident=old.incident, onset=old.onset, tripped=old.tripped)


def _track(
    snapshot: Snapshot, measured: Window, analysis: FaultAnalysis, linked: TrackedFault | None
) -> TrackedFault:
    """A fault with its id, its onset, the poles that it tripped and the incident that it belongs to."""
    currents = IncidentCurrents.of(snapshot.window, analysis.prefault, linked.currents if linked else None)
    event = replace(analysis.event, id=event_id(snapshot), revision=0)
    event = replace(event, incident=linked.event.incident if linked else event.id)
    if linked and linked.event.reclose != "held":
        # A long filter may not have shown the trip until now.
        opened = opening_poles(analysis.prefault.current_a, linked.analysis.prefault.current_a)
        were_open = analysis.named(opened) + (linked.event.tripped or "")
        if not set(were_open).isdisjoint(event.fault_type or "ABC"):
            event = replace(event, onset="reclose")
    elif not linked and analysis.prefault.dead:
        event = replace(event, onset="energising")
    if snapshot.stage is not Stage.EARLY:
        event = replace(event, tripped=_open_at_end(snapshot, analysis, currents) or None)
    finding = Finding(event, measured, analysis.curve, snapshot.detected_at)
    clocks_from = (linked.clocks_from or linked) if linked and analysis.prefault.reference else None
    return TrackedFault(snapshot, analysis, currents, finding, clocks_from=clocks_from)


def _open_at_end(snapshot: Snapshot, analysis: FaultAnalysis, currents: IncidentCurrents) -> str:
    """The phases that are open at every terminal when a snapshot ends."""
    window = analysis.prefault.correct_wiring(snapshot.window)
    return analysis.named(currents.open_at_end(window, snapshot.line.frequency_hz))


def _step_for(snapshot: Snapshot, event: Event) -> Step:
    if snapshot.stage is not Stage.COMPLETE:
        return Step.PARTIAL_ANSWER
    may_reclose = event.tripped and snapshot.line.reclose_window_s > 0
    return Step.TRIPPED if may_reclose or snapshot.line.feeder else Step.NOT_TRIPPED
