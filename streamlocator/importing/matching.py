"""Each line's ends among the stations of the data. The strongest proofs choose first, and a tie is told."""

import statistics
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from streamlocator.importing.line_data import LineData
from streamlocator.importing.proposals import Match, Proof, Proposer
from streamlocator.inspection.ends import End

_CLEARLY_BETTER = 4.0  # a ratio of misfits
_LEAST_MISFIT, _USUAL_MISFIT = 0.01, 0.15  # in tolerances: of exact instruments, and of class 0.3
_FEWEST_FOR_THE_USUAL = 10  # lines, from whose best misfits the usual one is taken

_Proposal = tuple[LineData, Match]


@dataclass
class Matching:
    matches: dict[LineData, Match] = field(default_factory=dict)
    undecided: dict[LineData, list[End]] = field(default_factory=dict)  # the ends that fit it equally
    taken: set[Hashable] = field(default_factory=set)  # the keys of the ends in use

    def take(self, line: LineData, match: Match) -> None:
        self.matches[line] = match
        self.taken |= match.keys

    def is_open(self, line: LineData, match: Match) -> bool:
        return line not in self.matches and self.taken.isdisjoint(match.keys)


def match_lines(lines: Sequence[LineData], ends: Sequence[End]) -> Matching:
    matching = Matching()
    proposer = Proposer(lines, ends, matching.taken)
    ways = (
        proposer.by_both_names,
        proposer.by_one_name,
        proposer.despite_the_load,
        proposer.by_load,
        proposer.lone,
    )
    for propose in ways if ends else ():
        waiting = [line for line in lines if line not in matching.matches and line not in matching.undecided]
        _settle(matching, [(line, match) for line in waiting for match in propose(line)])
    return matching


class _Contest:
    """The proposals of one kind, by what each of them wants: a line and its ends."""

    def __init__(self, matching: Matching, proposals: Sequence[_Proposal]) -> None:
        self._matching = matching
        self._wanting: dict[Hashable, list[_Proposal]] = defaultdict(list)
        best: dict[LineData, float] = {}
        for line, match in proposals:
            best[line] = min(match.misfit, best.get(line, match.misfit))
            for key in (line, *match.keys):
                self._wanting[key].append((line, match))
        # Below the usual misfit, it is the instruments and the line data that decide which is the smaller.
        usual = statistics.median(best.values()) if len(best) >= _FEWEST_FOR_THE_USUAL else _USUAL_MISFIT
        self._least_misfit = max(usual, _LEAST_MISFIT)

    def rivals(self, line: LineData, match: Match) -> list[Match]:
        """What the match does not clearly beat. A line's only match beats one of a line with others."""
        own = [other for _, other in self._open(line, match) if _sides(other) != _sides(match)]
        claims = [claim for key in match.keys for claim in self._open(key, match) if claim[0] is not line]
        return own + [
            other
            for other_line, other in claims
            if own or not any(match.keys.isdisjoint(way.keys) for _, way in self._open(other_line, other))
        ]

    def _open(self, wanted: Hashable, against: Match) -> list[_Proposal]:
        return [
            p
            for p in self._wanting[wanted]
            if self._matching.is_open(*p) and not self._outranks(against, p[1])
        ]

    def _outranks(self, one: Match, other: Match) -> bool:
        if abs(one.names - other.names) > 1e-9:
            return one.names > other.names
        least = _LEAST_MISFIT if one.proof is Proof.LOAD else self._least_misfit  # the user confirms those
        return _CLEARLY_BETTER * max(one.misfit, least) < other.misfit


def _settle(matching: Matching, proposals: list[_Proposal]) -> None:
    """Take each proposal that has no rival, which may free others. Then tell the ties."""
    contest, count = _Contest(matching, proposals), None
    proposals = sorted(proposals, key=lambda pair: (-pair[1].names, pair[1].misfit))
    while count != len(proposals):
        count = len(proposals)
        for line, match in proposals:
            if matching.is_open(line, match) and not contest.rivals(line, match):
                matching.take(line, match)
        proposals = [proposal for proposal in proposals if matching.is_open(*proposal)]
    ties = [(line, match, contest.rivals(line, match)) for line, match in proposals]
    for line, match, others in sorted(ties, key=lambda tie: (-tie[1].names, _channel_order(tie[1]))):
        ends = list(dict.fromkeys(end for each in (match, *others) for end in each.ends if end))
        parallel = all(match.ends) and len({id(end.summary) for end in ends}) == 2
        if parallel and matching.is_open(line, match):
            spare = tuple(end for end in ends if end not in match.ends)
            matching.take(line, match._replace(rivals=spare or tuple(ends)))
        elif match.proof is not Proof.LOAD:
            matching.undecided.setdefault(line, ends)
    for line in matching.matches:
        matching.undecided.pop(line, None)


def _sides(match: Match) -> list[Hashable]:
    return [end and end.key for end in match.ends]


def _channel_order(match: Match) -> list[int]:
    """Parallel circuits are most often listed in the same order at both ends."""
    return [end.current.indices[0] for end in match.ends if end]
