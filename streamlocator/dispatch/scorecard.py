"""The scorecard: the locator's errors, and how often its interval held, against what crews found."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

from streamlocator.dispatch.findings import CrewFinding


class Score(NamedTuple):
    """The errors are of the incidents that had both an answer and a place found, and None without any."""

    compared: int
    covered: int
    unlocated: int  # a place was found, but there had been no answer
    dismissed: int
    median_km: float | None
    worst_km: float | None
    median_percent: float | None  # of the line's length
    worst_percent: float | None


def score(findings: Sequence[CrewFinding]) -> Score:
    """`findings` has the last entry of each incident."""
    compared = [(finding.answer, finding.length_km) for finding in findings if finding.answer]
    errors_km = [abs(answer.error_km) for answer, _ in compared]
    percents = [100 * abs(answer.error_km) / length_km for answer, length_km in compared if length_km]
    return Score(
        len(compared),
        sum(answer.covered for answer, _ in compared),
        sum(each.distance_km is not None and each.answer is None for each in findings),
        sum(each.state == "dismissed" for each in findings),
        *_median_and_worst(errors_km),
        *_median_and_worst(percents),
    )


def by_line(findings: Iterable[CrewFinding]) -> dict[str, list[CrewFinding]]:
    """The findings of each line, in order of the lines' names."""
    lines: dict[str, list[CrewFinding]] = {}
    for finding in findings:
        lines.setdefault(finding.line, []).append(finding)
    return dict(sorted(lines.items(), key=lambda item: item[0].casefold()))


def _median_and_worst(errors: Sequence[float]) -> tuple[float | None, float | None]:
    return (median(errors), max(errors)) if errors else (None, None)
