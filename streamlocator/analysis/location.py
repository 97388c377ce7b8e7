"""Locating a disturbance from every end or from one, with the security checks that each way needs."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from streamlocator.analysis import event_builder
from streamlocator.analysis.detection import differential, incremental_impedance, single_ended
from streamlocator.analysis.detection.fault_type import (
    FaultClassification,
    classify_by_differential,
    classify_strongest,
)
from streamlocator.analysis.detection.power_swing import allowing_for_swing, is_power_swing
from streamlocator.analysis.detection.subsynchronous import is_subsynchronous
from streamlocator.analysis.detection.trip import cleared_elsewhere, single_pole_trip
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.judgement.accounts import Account
from streamlocator.analysis.judgement.cross_check import (
    before_judging_the_cts,
    cross_checked,
    fits_better,
    with_rival,
    without_comparison,
)
from streamlocator.analysis.judgement.instrument_warnings import instrument_warnings
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.analysis.selection import MethodResults, outside_km, run_methods
from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.arrays import Floats
from streamlocator.estimators.registry import METHODS, REAL_INSTRUMENTS
from streamlocator.estimators.two_ended.fault_point import MAX_PHASOR_ERROR
from streamlocator.estimators.types import Z95, FaultData, FaultElsewhere, NotApplicable
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.measurements import CURRENTS

_WEAK_INFEED = 0.1  # of the other end's superimposed current; with less, infeed swamps a single-ended method
_CLEAR_OF_CHARGING = 5.0  # times the charging current: with less, a trip can move the fit a fifth of the line
_TRIP_CONFIDENCE = 0.5  # in a type that is known from the breakers alone; chosen
_STEP_CYCLES = 1.0  # after a step, until a P-class window has passed it and shows the new state alone
_TOO_BRIEF = "the fault was too brief or too weak for these data to show its place"
_PLAIN_FIT = "two-terminal-ls"
# A first answer needs only others of their kind, and has too few frames to judge the CTs by.
_CAN_WAIT = ("les", "bukvisova", "symmetrical", "reactance", REAL_INSTRUMENTS)

Location = tuple[Event, Floats | None]  # with the curve of distance against time, if a method gave one


def from_every_end(
    disturbance: Disturbance, rivals: Sequence[Account], method: str | None, *, early: bool
) -> Location:
    line, frames = disturbance.line, disturbance.frames
    assert frames is not None
    if differential.is_external_with_ct_saturation(line, frames):
        raise Rejected(Reason.EXTERNAL_CT_SATURATION)
    classification = _classify(disturbance)
    ends = disturbance.signals.values()
    if incremental_impedance.is_external(line, ends):
        raise Rejected(Reason.REVERSE)
    balanced = classification.fault_type in ("ABC", "ABCG")
    if balanced and all(_only_opened(line, end) for end in ends):
        raise Rejected(Reason.SWITCHING)
    others = [Disturbance(disturbance.window, account) for account in rivals]
    doubtful = disturbance.prefault.diagnosis.unresolved or not all(map(differential.operates, others))
    if doubtful and cleared_elsewhere(ends):
        raise Rejected(Reason.RESTRAINED)
    names = [name for name in METHODS if not (early and name in _CAN_WAIT) or name == method]
    results = _cross_checked(disturbance, classification, names)
    fits = [_rival_fit(other, results, method) for other in others]
    for index, other in enumerate(others):
        if fits_better(fits[index], results) and differential.operates(other):
            disturbance, classification, fits[index] = other, _classify(other), results
            results = _cross_checked(disturbance, classification, names)
    if distorted := results.distorted:
        classification = classify_strongest(line, distorted.fault_current)
    if _is_too_brief(disturbance):
        results = replace(results, withheld=_TOO_BRIEF)
    elif name := results.selected(method):
        for account, fit in zip(rivals, fits, strict=True):
            results = with_rival(results, name, fit, account.in_doubt)
        if early and disturbance.context.compared:
            results = before_judging_the_cts(results, name, disturbance.fault_data(classification.fault_type))
    return _conclude(disturbance, classification, results, method)


def _cross_checked(
    disturbance: Disturbance, classification: FaultClassification, names: Sequence[str]
) -> MethodResults:
    results = _run(disturbance, classification.fault_type, names)
    if disturbance.context.compared:
        return cross_checked(results)
    return without_comparison(results, disturbance.fault_data(classification.fault_type))


def _rival_fit(rival: Disturbance, results: MethodResults, method: str | None) -> MethodResults:
    """A rival account, by the selected method. The plain fit stands in for the slower resistive one."""
    name = results.selected(method) or REAL_INSTRUMENTS
    names = {name, REAL_INSTRUMENTS}
    if _PLAIN_FIT in results.estimates:
        names = {_PLAIN_FIT if name == REAL_INSTRUMENTS else name}
    return _run(rival, _classify(rival).fault_type, sorted(names))


def _classify(disturbance: Disturbance) -> FaultClassification:
    if disturbance.prefault.positive_only or disturbance.frames is None:
        return FaultClassification()
    return classify_by_differential(disturbance.line, disturbance.frames, disturbance.span_cycles)


def from_trip(disturbance: Disturbance) -> Event:
    """The event of a single-pole trip for which the differential element did not operate."""
    phase = single_pole_trip(disturbance.signals.values())
    if phase is None:
        raise Rejected(Reason.RESTRAINED)
    classification = FaultClassification(f"{'ABC'[phase]}G", _TRIP_CONFIDENCE)
    context, window = disturbance.context, disturbance.window
    event = event_builder.unlocated(context, window, disturbance.inception_s, classification)
    tripped = "Every end tripped this one pole, which is the only sign of the fault."
    return event_builder.warned(event, tripped, f"No distance is given, because {_TOO_BRIEF}.")


def _is_too_brief(disturbance: Disturbance) -> bool:
    """Whether no end shows a fault state, and the trip's own transients are of the fault current's order.

    As poles open, the line's capacitance and reactors exchange up to its charging current, and CVTs ring.
    """
    assert disturbance.frames is not None
    if any(end.relative_error <= MAX_PHASOR_ERROR for end in disturbance.ends.values()):
        return False
    fault_a = np.abs(disturbance.frames.fault_current).max()
    return bool(fault_a < _CLEAR_OF_CHARGING * disturbance.line.charging_a)


def _only_opened(line: Line, end: TerminalSignals) -> bool:
    """Ends that open a moment apart, or seem to, show their load as a differential current."""
    in_service = not end.frames.switching.open_prefault.any()
    return in_service and single_ended.is_switching(line, end.frames, "ABC", uncertain=False)


def _run(disturbance: Disturbance, fault_type: str | None, names: Sequence[str]) -> MethodResults:
    """The CTs are judged first. If one end's currents are distorted, no other method may use them."""
    every_end = disturbance.fault_data(fault_type)
    first = [name for name in names if name == REAL_INSTRUMENTS]
    judged = run_methods(first, every_end, every_end, from_remote=False)
    others, distorted = [name for name in names if name not in first], disturbance.at_full_scale
    if judged.distorted:
        distorted = [judged.distorted.terminal]
        fault_type = classify_strongest(disturbance.line, judged.distorted.fault_current).fault_type
    local = _local_end(disturbance, distorted)
    one_end = disturbance.fault_data(fault_type, local) if local or distorted else every_end
    if not distorted:
        return run_methods(others, every_end, one_end, from_remote=bool(local)).joined(judged)
    one_end = replace(one_end, ends=(one_end.local, *[None] * (len(one_end.ends) - 1)))
    results = run_methods(others, None, one_end, from_remote=bool(local))
    refusal = NotApplicable(
        f'the currents at "{disturbance.line.terminals[distorted[0]].name}" are distorted'
    )
    refused = {name: refusal for name in others if METHODS[name].every_end}
    return results.joined(judged).joined(MethodResults({}, refused))


def _local_end(disturbance: Disturbance, distorted: Collection[int] = ()) -> int:
    """Which of the first two terminals the single-ended methods look from."""
    ends = {index: end for index, end in disturbance.signals.items() if index < 2}
    if not ends:
        raise Rejected(Reason.TAP_ONLY)
    infeed_a = {index: np.abs(end.frames.superimposed[:, CURRENTS]).max() for index, end in ends.items()}
    weak = {index: amperes < _WEAK_INFEED * max(infeed_a.values()) for index, amperes in infeed_a.items()}
    return min(ends, key=lambda index: (index in distorted, not ends[index].has_voltage, weak[index], index))


def from_one_end(disturbance: Disturbance, method: str | None) -> Location:
    line, local = disturbance.line, _local_end(disturbance)
    data = disturbance.fault_data(None, local)
    classification = _require_forward_fault(disturbance, local, data)
    phasors = allowing_for_swing(line, disturbance.signals[local], data.local, disturbance.inception_s)
    data = replace(data, ends=(phasors, *data.ends[1:]), fault_type=classification.fault_type)
    results = run_methods(METHODS, None, data, from_remote=bool(local))
    if any(isinstance(refusal, FaultElsewhere) for refusal in results.refusals.values()):
        raise Rejected(Reason.PARALLEL_CIRCUIT)
    best, farthest_km = results.estimates.get(results.selected() or ""), np.inf
    if best and line.feeder is None:
        if outside_km(line, best) > 0:
            raise Rejected(Reason.BEYOND_LINE)
        farthest_km = abs(local * line.length_km - best.distance_km) + Z95 * best.sigma_km
    warnings = []
    absent = ", ".join(
        t.name for i, t in enumerate(line.terminals) if t.measured and i not in disturbance.signals
    )
    if absent:
        warnings.append(f'No usable data came from "{absent}", so this is from one end and less accurate.')
    beyond = bool(farthest_km >= line.length_km and line.feeder is None)
    if beyond:
        warnings.append(f'Seen from one end, the fault may be at or past "{data.line.terminals[1].name}".')
    event, curve = _conclude(disturbance, classification, results, method, *warnings)
    return replace(event, possibly_beyond=beyond), curve


def _require_forward_fault(disturbance: Disturbance, local: int, data: FaultData) -> FaultClassification:
    line, end = disturbance.line, disturbance.signals[local]
    assessment = single_ended.assess(data.line, data.local)
    uncertain = data.local.relative_error > MAX_PHASOR_ERROR
    if uncertain:
        by_frame = single_ended.assess(data.line, disturbance.strongest_frame(local))
        if by_frame.fault_type not in ("ABC", None):  # a swing is balanced too
            assessment = by_frame
    assessment.require_forward_fault()
    if is_power_swing(line, end, disturbance.inception_s):
        raise Rejected(Reason.POWER_SWING)
    if is_subsynchronous(data.line, end, data.local, disturbance.inception_s):
        raise Rejected(Reason.SUBSYNCHRONOUS)
    if single_ended.is_switching(line, end.frames, assessment.fault_type, uncertain=uncertain):
        raise Rejected(Reason.SWITCHING)
    doubtful = uncertain or assessment.fault_type == "ABC"
    if doubtful and _may_have_taken_up_load(disturbance, local, data.line):
        raise Rejected(Reason.SWITCHING)
    return FaultClassification(
        assessment.fault_type, assessment.confidence if assessment.fault_type else None
    )


def _may_have_taken_up_load(disturbance: Disturbance, local: int, line: Line) -> bool:
    """Whether the currents went straight to a healthy load, as when a breaker closes, or may be on the way.

    Fault phasors that are inferred from such frames are of the step itself, and may look like any fault.
    """
    end, last = disturbance.signals[local], disturbance.last_frame(local)
    if (disturbance.last_s - disturbance.inception_s) * line.frequency_hz < _STEP_CYCLES:
        return bool(end.peak_a.max() < single_ended.rating_a(line))
    is_load = single_ended.assess(line, last).no_fault is Reason.LOAD_OR_SWING
    return is_load and single_ended.passes_straight_to(line, end.frames, last.fault.current)


def _conclude(
    disturbance: Disturbance,
    classification: FaultClassification,
    results: MethodResults,
    method: str | None,
    *warnings: str,
) -> Location:
    context = disturbance.context
    event = event_builder.unlocated(context, disturbance.window, disturbance.inception_s, classification)
    event = event_builder.warned(event, *instrument_warnings(disturbance, results.distorted), *warnings)
    event = replace(event, duration_ms=event_builder.rounded(disturbance.duration_ms, 1))
    if {0, 1} & disturbance.signals.keys() <= set(disturbance.at_full_scale):
        results = replace(results, withheld="no end's currents stayed within their range")
    event = event_builder.with_location(event, context, results, method)
    answered = [results.estimates[name] for name in (event.method or "", "les") if name in results.estimates]
    return event, next((each.curve for each in answered if each.curve is not None), None)
