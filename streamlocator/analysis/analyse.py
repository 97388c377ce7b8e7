"""The analysis of one snapshot: whether there is a fault on the line, of which type, and where."""

from dataclasses import dataclass, replace

import numpy as np

from streamlocator.analysis import event_builder
from streamlocator.analysis.context import PrefaultContext, build_prefault_context
from streamlocator.analysis.detection import differential, single_ended
from streamlocator.analysis.detection.fault_type import FaultClassification, classify_by_differential
from streamlocator.analysis.detection.inrush import is_inrush
from streamlocator.analysis.detection.power_swing import allowing_for_swing, fault_in_swing_s, is_power_swing
from streamlocator.analysis.detection.subsynchronous import is_subsynchronous
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.fast_estimate import FAST_METHOD, fast_estimate
from streamlocator.analysis.prefault import PrefaultState
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.analysis.selection import MethodResults, outside_km, run_methods
from streamlocator.analysis.snapshot import CONFIRMATION_CYCLES, Snapshot, Stage
from streamlocator.arrays import Bools, Floats
from streamlocator.estimators.registry import METHODS
from streamlocator.estimators.two_ended.fault_point import MAX_PHASOR_ERROR
from streamlocator.estimators.types import Z95, FaultElsewhere
from streamlocator.events import Event
from streamlocator.measurements import CURRENTS

_WEAK_INFEED = 0.1  # of the other end's superimposed current; with less, infeed swamps a single-ended method


@dataclass(frozen=True, eq=False)
class FaultAnalysis:
    """A fault on the line. The event still lacks its id and whatever ties it to others."""

    event: Event
    prefault: PrefaultState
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
    if context is None or not context.fits(snapshot):
        context = build_prefault_context(snapshot, earlier)
    early = snapshot.stage is Stage.EARLY
    if early and method in (None, FAST_METHOD) and (event := fast_estimate(snapshot, context)):
        return FaultAnalysis(event, context.prefault)
    disturbance = Disturbance(snapshot.window, context)
    ends, inception_s = disturbance.signals.values(), disturbance.inception_s
    if step_s := fault_in_swing_s(disturbance.line, ends, inception_s, snapshot.trigger_s):
        return analyse(replace(snapshot, trigger_s=step_s), method, earlier)
    if disturbance.frames is not None:
        differential.require_operation(disturbance)
        if unresponsive := differential.unresponsive_ends(disturbance):
            context = build_prefault_context(snapshot, earlier, without=unresponsive)
            disturbance = Disturbance(snapshot.window, context)
    if is_inrush(disturbance.line, disturbance.signals.values(), disturbance.inception_s, early=early):
        raise Rejected(Reason.INRUSH)
    if disturbance.frames is not None:
        analysis = _from_every_end(disturbance, method, early=early)
    elif early and not _has_settled(snapshot, disturbance):
        return None
    else:
        analysis = _from_one_end(disturbance, method)
    # Without a distance it can wait: the full data are only a moment away, and may say more.
    return None if early and analysis.event.status != "located" else analysis


def _has_settled(snapshot: Snapshot, disturbance: Disturbance) -> bool:
    seen_cycles = (disturbance.last_s - snapshot.trigger_s) * snapshot.line.frequency_hz
    return seen_cycles - disturbance.span_cycles >= CONFIRMATION_CYCLES / 2


def _from_every_end(disturbance: Disturbance, method: str | None, *, early: bool) -> FaultAnalysis:
    line, frames = disturbance.line, disturbance.frames
    assert frames is not None
    if differential.is_external_with_ct_saturation(line, frames):
        raise Rejected(Reason.EXTERNAL_CT_SATURATION)
    classification = FaultClassification()
    if not disturbance.prefault.positive_only:
        classification = classify_by_differential(line, frames, disturbance.span_cycles)
    local = _local_end(disturbance)
    every_end = disturbance.fault_data(classification.fault_type)
    one_end = disturbance.fault_data(classification.fault_type, local) if local else every_end
    names = list(METHODS)
    if early and every_end.frames is not None:
        names = list(dict.fromkeys([FAST_METHOD, method or FAST_METHOD]))
    results = run_methods(names, every_end, one_end, from_remote=bool(local))
    return _concluded(disturbance, classification, results, method)


def _local_end(disturbance: Disturbance) -> int:
    """Which of the first two terminals the single-ended methods look from."""
    ends = {index: end for index, end in disturbance.signals.items() if index < 2}
    if not ends:
        raise Rejected(Reason.TAP_ONLY)
    infeed_a = {index: np.abs(end.frames.superimposed[:, CURRENTS]).max() for index, end in ends.items()}
    weak = {index: amperes < _WEAK_INFEED * max(infeed_a.values()) for index, amperes in infeed_a.items()}
    return min(ends, key=lambda index: (not ends[index].has_voltage, weak[index], index))


def _from_one_end(disturbance: Disturbance, method: str | None) -> FaultAnalysis:
    line, local = disturbance.line, _local_end(disturbance)
    data = disturbance.fault_data(None, local)
    assessment = single_ended.assess(data.line, data.local)
    uncertain = data.local.relative_error > MAX_PHASOR_ERROR
    if uncertain:
        by_frame = single_ended.assess(data.line, disturbance.strongest_frame(local))
        if by_frame.fault_type not in ("ABC", None):  # a swing is balanced too
            assessment = by_frame
    assessment.require_forward_fault()
    if is_power_swing(line, disturbance.signals[local], disturbance.inception_s):
        raise Rejected(Reason.POWER_SWING)
    if is_subsynchronous(data.line, disturbance.signals[local], data.local, disturbance.inception_s):
        raise Rejected(Reason.SUBSYNCHRONOUS)
    fault_type = assessment.fault_type
    if single_ended.is_switching(line, disturbance.signals[local].frames, fault_type, uncertain=uncertain):
        raise Rejected(Reason.SWITCHING)
    phasors = allowing_for_swing(line, disturbance.signals[local], data.local, disturbance.inception_s)
    data = replace(data, ends=(phasors, *data.ends[1:]), fault_type=fault_type)
    results = run_methods(METHODS, None, data, from_remote=bool(local))
    if any(isinstance(refusal, FaultElsewhere) for refusal in results.refusals.values()):
        raise Rejected(Reason.PARALLEL_CIRCUIT)
    best, farthest_km = results.estimates.get(results.selected() or ""), np.inf
    if best and line.feeder is None:
        if outside_km(line, best) > 0:
            raise Rejected(Reason.BEYOND_LINE)
        farthest_km = abs(local * line.length_km - best.distance_km) + Z95 * best.sigma_km
    warnings = []
    if absent := [
        t.name for i, t in enumerate(line.terminals) if t.measured and i not in disturbance.signals
    ]:
        warnings.append(
            f'No usable data came from "{", ".join(absent)}", so this is from one end and less accurate.'
        )
    beyond = bool(farthest_km >= line.length_km and line.feeder is None)
    if beyond:
        warnings.append(f'Seen from one end, the fault may be at or past "{data.line.terminals[1].name}".')
    classification = FaultClassification(fault_type, assessment.confidence if fault_type else None)
    analysis = _concluded(disturbance, classification, results, method, *warnings)
    return replace(analysis, event=replace(analysis.event, possibly_beyond=beyond))


def _concluded(
    disturbance: Disturbance,
    classification: FaultClassification,
    results: MethodResults,
    method: str | None,
    *warnings: str,
) -> FaultAnalysis:
    context = disturbance.context
    event = event_builder.unlocated(context, disturbance.window, disturbance.inception_s, classification)
    saturation = event_builder.saturation_warnings(context.prefault, disturbance.saturated)
    event = event_builder.warned(event, *saturation, *warnings)
    event = replace(event, duration_ms=event_builder.rounded(disturbance.duration_ms, 1))
    event = event_builder.with_location(event, context, results, method)
    curves = (
        results.estimates[name].curve for name in (event.method or "", "les") if name in results.estimates
    )
    return FaultAnalysis(event, context.prefault, next((each for each in curves if each is not None), None))
