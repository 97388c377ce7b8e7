"""The cross-check: holding the finest fit against methods that do not share its assumptions."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from streamlocator.analysis.selection import MethodResults, agree
from streamlocator.estimators.registry import DYNAMIC, METHODS, REAL_INSTRUMENTS, RESISTIVE
from streamlocator.estimators.two_ended.fault_point import fault_channels, resistive_gap_km
from streamlocator.estimators.types import Z95, Estimate, FaultData, TerminalPhasors
from streamlocator.grid.propagation import MISMATCH, VOLTAGE, phasor_segments

_MOST_MISMATCH_PU = 0.2  # an open line rings, and Z0 may be a third out; a failed channel gives more
_RESIDUAL_CURRENT = 0.1  # of the largest phase current: CT errors and unequal coupling give less
_RESIDUAL_VOLTAGE = 0.3  # of the largest phase voltage: a lost phase gives at least half of it
_BETTER_FIT = 3.0  # times the standard error: a rival that needs this much less misfit is the likelier
_WORSE_FIT = 10.0  # times the standard error: an account that needs this much misfit is ruled out by it
_SETTLED_ERROR = 0.05  # fault phasors that are less certain were inferred, and not seen in any one frame
_CONTRADICTION_SIGMAS = 3.0  # of each; 95 % intervals that only just miss each other do so by chance


def cross_checked(results: MethodResults) -> MethodResults:
    """The results with the selected method changed, or its interval widened, where the others call for it.

    Each family of methods has one vote, that of its best founded member. Two families that agree with each
    other, and not with the finest, overrule it. One that it contradicts, with none to back it, is spanned.
    """
    finest = results.selected()
    if finest is None:
        return results
    if _needs_real_instruments(results, finest):
        finest, results = REAL_INSTRUMENTS, replace(results, overruling=REAL_INSTRUMENTS)
    if REAL_INSTRUMENTS in results.estimates and results.phasor_error > _SETTLED_ERROR:
        return (
            results  # it has held the fault to be a resistance, and the others could only guess its phasors
        )
    own, votes = results.estimates[finest], _votes(results, METHODS[finest].family)
    against = [name for name in votes if _contradict(own, results.estimates[name])]
    if not against:
        return results
    for one, other in combinations(against, 2):
        if agree(results.estimates[one], results.estimates[other]):
            note = f"{finest} gave {own.distance_km:.1f} km, but independent methods agree against it."
            overruling = replace(results.estimates[one], warnings=(*results.estimates[one].warnings, note))
            return _selecting(results, one, overruling)
    rivals = [results.estimates[name] for name in against]
    backing = [results.estimates[name] for name in votes if name not in against]
    if any(not agree(each, rival, alone=True) for each in backing for rival in rivals):
        return results
    return _selecting(results, finest, own.spanning(rivals))


def _needs_real_instruments(results: MethodResults, finest: str) -> bool:
    """Whether it matters here that the finest fit takes the CTs and VTs to be ideal."""
    own, real = results.estimates[finest], results.estimates.get(REAL_INSTRUMENTS)
    if real is None or real.distorted:
        return real is not None
    apart = not agree(own, real, alone=True) and not agree(real, own, alone=True)
    return apart and METHODS[finest].family == DYNAMIC


def before_judging_the_cts(results: MethodResults, name: str, data: FaultData) -> MethodResults:
    """A first answer's results, with one method's interval reaching to where each end sees a resistance.

    If one end's CTs have saturated, the other end's view is the right one.
    """
    own, line = results.estimates[name], data.line
    if data.frames is None or data.fault_type is None or line.tap or line.series_capacitors:
        return results
    state = fault_channels(data, phasor_segments(line)[0])
    gap_km = min(resistive_gap_km(line, state, own.distance_km, data.fault_type), line.length_km)
    if gap_km < Z95 * own.sigma_km:
        return results
    spanning = own.spanning([Estimate(own.distance_km, own.sigma_km + gap_km / Z95)])
    return replace(results, estimates={**results.estimates, name: spanning})


def without_comparison(results: MethodResults, data: FaultData) -> MethodResults:
    """The results where the ends could not be compared before the fault, as on closing a dead line.

    Then neither the clocks nor the wiring have been checked. If the remote end stayed open the fault is
    radial, and needs only the local loop. The sequence quantities and the remote voltage must bear that out.
    """
    loops = [name for name in results.ranked() if METHODS[name].family == RESISTIVE]
    open_ends = [end for end in data.ends if end and end.switching.open_in_fault.all()]
    if not loops or len(open_ends) != len(data.ends) - 1:
        return cross_checked(results)
    results, line, loop = replace(results, overruling=loops[0]), data.line, results.estimates[loops[0]]
    if any(_contradict(loop, results.estimates[name]) for name in loops):
        return replace(results, withheld="its sequence currents point to different places. Check the CTs")
    if any(end and _is_fuse_failure(end) for end in data.ends):
        return replace(results, withheld="there is residual voltage without residual current. Check the VTs")
    if data.frames is None or line.tap:
        return results
    segment = phasor_segments(line)[0]
    distance_km = min(max(loop.distance_km, 0.0), line.length_km)
    rows = segment.at(distance_km)[0] @ fault_channels(data, segment)
    local_v, remote_v = (np.abs(rows[VOLTAGE] + side * rows[MISMATCH]) for side in (0.5, -0.5))
    if np.abs(local_v - remote_v).max() >= _MOST_MISMATCH_PU * line.phase_volts:
        return replace(results, withheld="the ends' voltages disagree at the fault. Check their VTs and CTs")
    finest = results.ranked()[0]
    if not agree(loop, results.estimates[finest], alone=True):
        return results
    spanning = results.estimates[finest].spanning([loop])  # it is finer, but only the loop vouches for it
    return _selecting(results, finest, spanning)


def _selecting(results: MethodResults, name: str, estimate: Estimate) -> MethodResults:
    return replace(results, estimates={**results.estimates, name: estimate}, overruling=name)


def _is_fuse_failure(end: TerminalPhasors) -> bool:
    """The usual fuse-failure test, at an end that closed all three poles."""
    if end.fault.voltage is None or end.switching.open_in_fault.any():
        return False
    voltage, current = end.fault.voltage, end.fault.current
    no_residual_a = abs(current.sum()) < _RESIDUAL_CURRENT * np.abs(current).max()
    return bool(no_residual_a and abs(voltage.sum()) > _RESIDUAL_VOLTAGE * np.abs(voltage).max())


def _contradict(one: Estimate, other: Estimate) -> bool:
    return abs(one.distance_km - other.distance_km) > _CONTRADICTION_SIGMAS * (one.sigma_km + other.sigma_km)


def _votes(results: MethodResults, excluded: str) -> list[str]:
    """The best founded method of each other family, the best first."""
    by_family: dict[str, str] = {}
    for name in results.ranked():
        by_family.setdefault(METHODS[name].family, name)
    return [name for family, name in by_family.items() if family != excluded]


def fits_better(rival: MethodResults, results: MethodResults) -> bool:
    """Whether a rival account's best method fits the data clearly better than it does under the likeliest."""
    name = rival.selected()
    own = results.estimates.get(name or "")
    return name is not None and (own is None or own.sigma_km > _BETTER_FIT * rival.estimates[name].sigma_km)


def with_rival(results: MethodResults, name: str, rival: MethodResults, in_doubt: str) -> MethodResults:
    """The results with one method's interval spanning the answer under another plausible account."""
    own, other = results.estimates[name], rival.estimates.get(rival.selected() or "")
    if other is None or other.sigma_km > _WORSE_FIT * own.sigma_km or agree(own, other, alone=True):
        return results
    note = f"The data leave {in_doubt} in doubt, so the interval is wider."
    return replace(results, estimates={**results.estimates, name: own.spanning([other], [note])})
