"""Which filter made a terminal's frames. A known filter, `pmu_class` and a CFG-3 class are priors."""

from typing import NamedTuple

import numpy as np

from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.arrays import Floats
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Trace
from streamlocator.signal_processing.onset import Onset
from streamlocator.signal_processing.pmu_filters import (
    RELAY_COSINE,
    Filter,
    candidate_filters,
    possible_filters,
)
from streamlocator.signal_processing.steady_state import sample_filter

# Priors, as minus the log of the odds. On simulated and recorded faults the evidence between like short
# filters is under 8, and that between unlike ones from 15 to 150.
_THINNED = 3.0  # an M-class filter of a higher rate than the stream's
_NOT_STANDARD = 3.0  # where no class is claimed
_AGAINST_CLAIM = 9.0  # for the other class, and twice that for a filter of neither
_PROOF = 10.0  # by which the best filter must beat every unlike one
_PLAUSIBLE = 4.0  # an unlike filter within this of the best gets a fit of its own
_LIKE_SPANS = 2.05  # filters whose spans are within this ratio, and neither M class, give like answers


def assumed_filters(line: Line, terminal: Terminal, trace: Trace, facts: TerminalFacts) -> tuple[Filter, ...]:
    """The filters to allow for before the data have spoken, the likeliest first."""
    if trace.sampled:
        return (RELAY_COSINE if trace.prefiltered else sample_filter(line),)
    if facts.filter:
        candidates = candidate_filters(line.frequency_hz, trace.rate_hz)
        if known := tuple(each for each in candidates if each.name == facts.filter):
            return known
    return possible_filters(terminal.pmu_class or trace.pmu_class, line.frequency_hz, trace.rate_hz)


class FilterVerdict(NamedTuple):
    best: Filter
    rivals: tuple[Filter, ...]  # unlike it, and still plausible
    proven: bool
    inception: Floats  # the probability of each of the onset's instants, through the best


def judge_filter(candidates: tuple[Filter, ...], assumed: tuple[Filter, ...], onset: Onset) -> FilterVerdict:
    priors = np.array([_prior(each, assumed) for each in candidates])
    # A fault that grows slowly looks smooth through any filter, so it says nothing against a claim.
    evidence = onset.evidence() if onset.abrupt or len(assumed) > 1 else np.zeros(len(candidates))
    costs = evidence + priors
    order = np.argsort(costs)
    best = candidates[order[0]]
    unlike = [index for index in order[1:] if not _alike(candidates[index], best)]
    rivals = tuple(candidates[index] for index in unlike[:1] if costs[index] < costs.min() + _PLAUSIBLE)
    proven = onset.abrupt and all(evidence[index] > evidence[order[0]] + _PROOF for index in unlike)
    probability = np.exp(onset.cost[order[0]].min() - onset.cost[order[0]])
    return FilterVerdict(best, rivals, proven, probability / probability.sum())


def _prior(candidate: Filter, assumed: tuple[Filter, ...]) -> float:
    if candidate in assumed:
        return 0.0 if len(assumed) == 1 or candidate.pmu_class else _NOT_STANDARD
    thinned = candidate.pmu_class == "M" and any(each.pmu_class == "M" for each in assumed)
    if thinned:
        return _THINNED
    return _AGAINST_CLAIM if candidate.pmu_class else 2 * _AGAINST_CLAIM


def _alike(one: Filter, other: Filter) -> bool:
    ratio = max(one.span, other.span) / min(one.span, other.span)
    return "M" not in (one.pmu_class, other.pmu_class) and ratio < _LIKE_SPANS
