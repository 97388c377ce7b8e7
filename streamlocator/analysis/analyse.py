"""From one case to a verdict: is there a fault on the line, what is it, and where."""

from dataclasses import dataclass, replace

import numpy as np

from streamlocator.analysis import selection as choose
from streamlocator.analysis.context import Footing, lay_footing
from streamlocator.analysis.detection import differential as classify
from streamlocator.analysis.detection.differential import Kind
from streamlocator.analysis.detection.single_ended import assess
from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.fast_estimate import METHOD, first_look
from streamlocator.analysis.prefault import Baseline
from streamlocator.analysis.snapshot import SECOND_LOOK_CYCLES, Snapshot, Stage
from streamlocator.arrays import Floats
from streamlocator.estimators.registry import METHODS
from streamlocator.estimators.series_compensated.ansari import ON_PARALLEL_CIRCUIT
from streamlocator.estimators.two_ended.fault_point import MOST_BLUR
from streamlocator.estimators.types import Z95
from streamlocator.events import Event, iso_time

_WEAK_INFEED = 0.1  # of the other end's change in current: too little to locate from alone
_SWAP_B_AND_C = {"BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG"}


@dataclass(frozen=True, eq=False)
class Verdict:
    """A fault on the line. The event still lacks its id and whatever ties it to others."""

    event: Event
    baseline: Baseline
    curve: Floats | None


def examine(
    case: Snapshot, method: str | None, earlier: Baseline | None = None, footing: Footing | None = None
) -> Verdict | None:
    """None when the disturbance is no fault on this line. `earlier` is from the same incident.

    A `footing` that was laid for this disturbance saves time.
    """
    footing = footing if footing and footing.fits(case) else lay_footing(case, earlier)
    if footing is None:
        return None
    if case.stage is Stage.EARLY and method in (None, METHOD) and (event := first_look(case, footing)):
        return Verdict(event, footing.baseline, None)
    found = Disturbance(case.window, footing)
    if min(len(end.signals.cycles) for end in found.views.values()) < 2:
        return None
    frames = found.frames
    if frames is None:
        return _from_one_end(case, found, method)
    closing = any(end.signals.switching.open_prefault.any() for end in found.views.values())
    if not classify.carries_fault(found.line, frames, found.span_cycles, closing=closing):
        return None
    still = classify.unmoved(
        [end.signals for end in found.views.values()], float(np.abs(frames.fault_current).max())
    )
    # An open end notices nothing if its VTs are on the bus, or if the line was dead.
    excused = [
        end.signals.switching.open_prefault.all() and not found.baseline.diagnosis.problems
        for end in found.views.values()
    ]
    deaf = [index for index in found.views if still[index] and not excused[index]]
    if deaf:  # either a channel failed at the other end, or these data are not of the same moment
        footing = lay_footing(case, earlier, frozenset(found.line.terminals[index].name for index in deaf))
        return None if footing is None else _from_one_end(case, Disturbance(case.window, footing), method)
    if classify.passes_through(found.line, frames):
        return None
    kind = (
        Kind(None, None)
        if found.baseline.positive_only
        else classify.fault_kind(found.line, frames, found.span_cycles)
    )
    local = _best_placed(found)
    whole = found.data(kind.fault_type)
    quick = case.stage is Stage.EARLY and whole.frames is not None
    names = dict.fromkeys([METHOD, method or METHOD]) if quick else METHODS
    answers = choose.run_methods(
        names, whole, found.data(kind.fault_type, 1) if local else whole, bool(local)
    )
    return _verdict(found, kind, answers, method)


def _best_placed(found: Disturbance) -> int:
    """Which of the first two terminals the one-ended methods should look from."""
    present = [index for index in (0, 1) if index in found.views]
    amperes = {index: np.abs(found.views[index].signals.superimposed[:, 3:6]).max() for index in present}
    fed = [index for index in present if amperes[index] >= _WEAK_INFEED * max(amperes.values())]
    return min(present, key=lambda index: (not found.views[index].has_voltage, index not in fed, index))


def _from_one_end(case: Snapshot, found: Disturbance, method: str | None) -> Verdict | None:
    if set(found.views) == {2}:
        return None  # from the end of a tap alone, a fault on the line looks like any other ahead
    seen_cycles = (found.last_s - case.trigger_s) * found.line.frequency_hz - found.span_cycles
    if case.stage is Stage.EARLY and seen_cycles < SECOND_LOOK_CYCLES / 2:
        return None  # one end has only the settled state to go on
    local = _best_placed(found)
    data = found.data(None, local)
    seen = assess(data.line, data.local)
    if data.local.relative_error > MOST_BLUR:
        by_frame = assess(data.line, found.strongest(local))
        seen = by_frame if by_frame.fault_type not in ("ABC", None) else seen  # a swing is balanced too
    if not seen.is_fault or seen.direction != "forward":
        return None
    vague = data.local.relative_error > MOST_BLUR
    if classify.only_switching(found.line, found.views[local].signals, seen.fault_type, vague=vague):
        return None
    answers = choose.run_methods(METHODS, None, replace(data, fault_type=seen.fault_type), bool(local))
    if ON_PARALLEL_CIRCUIT in answers.reasons.values():
        return None
    name = choose.headline(answers, None)
    best = answers.estimates[name] if name else None
    if best and choose.outside_km(found.line, best) > 0 and found.line.feeder is None:
        return None
    absent = [t.name for i, t in enumerate(case.line.terminals) if t.measured and i not in found.views]
    if absent:
        found.warnings.append(
            f'No usable data came from "{", ".join(absent)}", so this is from one end and less accurate.'
        )
    reach_km = (
        np.inf if best is None else abs(local * found.line.length_km - best.distance_km) + Z95 * best.sigma_km
    )
    beyond = reach_km >= found.line.length_km and found.line.feeder is None
    if beyond:
        found.warnings.append(
            f'Seen from one end, the fault may be at or past "{data.line.terminals[1].name}".'
        )
    kind = Kind(seen.fault_type, seen.confidence if seen.fault_type else None)
    verdict = _verdict(found, kind, answers, method)
    return replace(verdict, event=replace(verdict.event, possibly_beyond=bool(beyond)))


def _verdict(found: Disturbance, kind: Kind, answers: choose.Answers, method: str | None) -> Verdict:
    line, diagnosis = found.line, found.baseline.diagnosis
    if found.baseline.positive_only:
        found.warnings.append(
            "The data are positive sequence only, so the fault's type, current and resistance are unknown."
        )
    # On a system that rotates A-C-B throughout, the phases keep the names that the utility gives them.
    names = _SWAP_B_AND_C if all(line.terminals[index].rotation == "ACB" for index in found.views) else {}
    duration_ms = found.duration_ms
    event = Event(
        id="",
        line=line.name,
        from_terminal=line.terminals[0].name,
        time=iso_time(found.window.origin_s + found.inception_s),
        status="unlocated",
        fault_type=names.get(kind.fault_type or "", kind.fault_type),
        initial_fault_type=names.get(kind.initial_type or "", kind.initial_type),
        type_confidence=None if kind.confidence is None else round(kind.confidence, 2),
        duration_ms=None if duration_ms is None else round(duration_ms, 1),
        length_km=round(line.length_km, 4),
        terminals=tuple(line.terminals[index].name for index in found.views),
        warnings=tuple(found.warnings),
    )
    trusted = diagnosis.corrected is not None or len(diagnosis.problems) == len(diagnosis.dead_voltage)
    event = choose.with_answer(event, line, answers, method, trusted=trusted)
    curves = (
        answers.estimates[name].curve for name in (event.method or "", "les") if name in answers.estimates
    )
    return Verdict(event, found.baseline, next((curve for curve in curves if curve is not None), None))
