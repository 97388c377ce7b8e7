"""The analysis of one snapshot: judging the terminals, deciding whether there is a fault, and locating it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from streamlocator.analysis import event_builder, location
from streamlocator.analysis.context import PrefaultContext, build_prefault_context
from streamlocator.analysis.detection import differential
from streamlocator.analysis.detection.inrush import is_inrush
from streamlocator.analysis.detection.power_swing import fault_in_swing_s
from streamlocator.analysis.detection.through_fault import is_through_fault
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.fast_estimate import FAST_METHOD, fast_estimate
from streamlocator.analysis.judgement.accounts import Judgement
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.analysis.judgement.relay_filter import match_relay_filters
from streamlocator.analysis.prefault import PrefaultState
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.analysis.snapshot import CONFIRMATION_CYCLES, Snapshot, Stage
from streamlocator.arrays import Bools, Floats
from streamlocator.events import Event
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES


@dataclass(frozen=True, eq=False)
class FaultAnalysis:
    """A fault on the line. The event still lacks its id and whatever ties it to others."""

    event: Event
    prefault: PrefaultState
    facts: tuple[TerminalFacts, ...]  # of each terminal, with what this fault has shown
    curve: Floats | None = None

    def named(self, poles: Bools) -> str:
        return event_builder.phase_names(self.prefault, np.flatnonzero(poles))


def analyse(
    snapshot: Snapshot,
    method: str | None,
    earlier: PrefaultState | None = None,
    context: PrefaultContext | None = None,
) -> FaultAnalysis | None:
    """Raises `Rejected` if there is no fault on this line. None if an early snapshot gives no distance yet.

    `earlier` is from the same incident. A `context` that was built for this disturbance saves time.
    """
    matched = match_relay_filters(snapshot)
    if context is None or matched is not snapshot or not context.fits(snapshot):
        context = build_prefault_context(matched, earlier)
    if snapshot.stage is Stage.EARLY:
        analysis = _first_answer(matched, method, earlier, context)
    else:
        analysis = _analyse(matched, method, earlier, context)
    return analysis and replace(
        analysis, event=event_builder.advised(analysis.event, snapshot, analysis.facts)
    )


def _first_answer(
    snapshot: Snapshot, method: str | None, earlier: PrefaultState | None, context: PrefaultContext
) -> FaultAnalysis | None:
    if method in (None, FAST_METHOD) and (event := fast_estimate(snapshot, context)):
        return FaultAnalysis(event, context.prefault, snapshot.facts)
    span_cycles = max(end.filters[0].span for end in context.prefault.ends.values())
    if (snapshot.last_s - snapshot.trigger_s) * snapshot.line.frequency_hz < span_cycles - 0.01:
        return None
    analysis = _analyse(snapshot, method, earlier, context)
    # Without a distance it can wait: the full data are only a moment away, and may say more.
    return analysis if analysis and analysis.event.status == "located" else None


def _analyse(
    snapshot: Snapshot,
    method: str | None,
    earlier: PrefaultState | None,
    context: PrefaultContext,
    without: Collection[str] = (),
) -> FaultAnalysis | None:
    early = snapshot.stage is Stage.EARLY
    judgement = _judge(snapshot, earlier, context, without)
    likeliest, *rivals = judgement.accounts()
    if early and (rivals or not judgement.every_end_has_onset):
        return None  # a clock or a filter is in doubt, and the next frames may settle it
    disturbance = Disturbance(snapshot.window, likeliest)
    if early and not _has_enough_for_a_first_answer(snapshot, disturbance):
        return None
    line, ends, inception_s = disturbance.line, disturbance.signals.values(), disturbance.inception_s
    if step_s := fault_in_swing_s(line, ends, inception_s, snapshot.trigger_s):
        later = replace(snapshot, trigger_s=step_s)
        return _analyse(later, method, earlier, build_prefault_context(later, earlier, without), without)
    if disturbance.frames is not None:
        if differential.is_clearing_only(disturbance):
            raise Rejected(Reason.NO_DATA)
        if not differential.operates(disturbance):
            event = location.from_trip(disturbance)
            return FaultAnalysis(event, disturbance.prefault, snapshot.facts)
        if silent := differential.blind_ends(disturbance) or differential.unresponsive_ends(disturbance):
            if early:
                return None  # its clock may be out or its frames late, and the fault still to come in them
            return _analyse(
                snapshot, method, earlier, build_prefault_context(snapshot, earlier, silent), silent
            )
    if is_inrush(line, ends, inception_s, early=early):
        raise Rejected(Reason.INRUSH)
    if disturbance.frames is not None:
        event, curve = location.from_every_end(disturbance, rivals, method, early=early)
    else:
        event, curve = location.from_one_end(disturbance, method)
        if is_through_fault(snapshot, at_remote_bus=event.possibly_beyond):
            raise Rejected(Reason.RESTRAINED)
    return FaultAnalysis(event, disturbance.prefault, tuple(judgement.facts), curve)


def _judge(
    snapshot: Snapshot, earlier: PrefaultState | None, context: PrefaultContext, without: Collection[str]
) -> Judgement:
    """The terminals as their data show them, on a pre-fault state that was measured accordingly."""
    miswired = context.prefault.diagnosis.miswired
    by_clock = _judge_by_clock(snapshot, without) if miswired and not earlier else None
    snapshot, judgement = by_clock or (snapshot, Judgement(snapshot.window, context))
    if not judgement.revises_prefault():
        return judgement
    revised = replace(snapshot, facts=judgement.assumptions())
    return Judgement(snapshot.window, build_prefault_context(revised, earlier, without), judgement)


def _judge_by_clock(snapshot: Snapshot, without: Collection[str]) -> tuple[Snapshot, Judgement] | None:
    """A clock that claims lock can look like rolled or reversed phases. The faulted phases tell which."""
    traces = {name: replace(trace, clock_locked=False) for name, trace in snapshot.window.traces.items()}
    unlocked = replace(snapshot, window=replace(snapshot.window, traces=traces))
    context = build_prefault_context(unlocked, None, without)
    if context.prefault.diagnosis.problems:
        return None
    judgement = Judgement(unlocked.window, context)
    return (unlocked, judgement) if judgement.same_phases_faulted() else None


def _has_enough_for_a_first_answer(snapshot: Snapshot, disturbance: Disturbance) -> bool:
    """Whether every end has a frame wholly after the inception. A fault loop waits out its DC offset too."""
    hz, last_s, span = snapshot.line.frequency_hz, disturbance.last_s, disturbance.span_cycles
    voltages = sum(end.has_voltage for end in disturbance.signals.values())
    if voltages < len(snapshot.line.terminals) or not disturbance.context.compared:
        return (last_s - snapshot.trigger_s) * hz >= span + CONFIRMATION_CYCLES / 2
    return (last_s - disturbance.inception_s) * hz >= min(span / 2, LONG_CYCLES)
