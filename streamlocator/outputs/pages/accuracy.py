"""The accuracy page: the locator's answers against what crews found, for each line and overall."""

from collections.abc import Sequence

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.scorecard import Score, by_line, score
from streamlocator.display import Display
from streamlocator.outputs.pages.frame import Viewer, document, search_form
from streamlocator.outputs.pages.markup import Content, Html, badge, note, section, table, tag
from streamlocator.outputs.wording import counted, found_place
from streamlocator.text import normalise_name

_MOST_LINES = 300
_MOST_FINDINGS = 50
_METHOD = (
    "An error is the way along the line from the answer that the crew was given to the place that it found, "
    "also given in per cent of the line's length. "
    "A tower stands for half a span on either side. The intervals are meant to hold 95\xa0% of the time."
)


def accuracy_page(findings: Sequence[CrewFinding], viewer: Viewer, search: str | None = None) -> str:
    """`findings` has the last entry of each incident."""
    wanted, display = normalise_name(search or ""), viewer.display
    findings = [each for each in findings if wanted in normalise_name(each.line)]
    lines = list(by_line(findings).items())
    placed = sorted((each for each in findings if each.distance_km is not None), key=lambda each: each.time)
    rows = (
        (viewer.link(name, "incidents", line=name), *_cells(score(own), display))
        for name, own in lines[:_MOST_LINES]
    )
    header = "Line", "Compared", "Median error", "Worst error", "In the interval", "Not located", "Dismissed"
    more = (
        f"The filter finds the other {counted(len(lines) - _MOST_LINES, 'line')}."
        if lines[_MOST_LINES:]
        else None
    )
    exports = [
        (" ", viewer.link(kind.upper(), "api", f"findings.{kind}", q=search)) for kind in ("csv", "json")
    ]
    return document(
        "Accuracy",
        viewer,
        tag("h1", "Accuracy against crews' findings"),
        search_form(viewer, "accuracy", search),
        _overall(score(findings), display),
        section("Each line", table(header, rows, "scores stacked labelled"), more and note(more))
        if lines
        else None,
        section("The latest places found", _places(placed[: -_MOST_FINDINGS - 1 : -1], viewer))
        if placed
        else None,
        tag("footer", "Export the findings:", exports, class_="files"),
    )


def _overall(total: Score, display: Display) -> Content:
    if not total.compared:
        return note("No place has been recorded for a located fault yet. Record one on its incident's page.")
    compared, median, worst, covered, *_ = _cells(total, display)
    labels = "answers compared", "median error", "worst error", "in the interval"
    items = (
        tag("li", tag("b", value), f" {label}")
        for value, label in zip((compared, median, worst, covered), labels, strict=True)
    )
    return tag("ul", items, class_="tally overall"), note(_METHOD)


def _cells(own: Score, display: Display) -> tuple[Content, ...]:
    def error(distance_km: float | None, percent: float | None) -> Content:
        share = None if percent is None else tag("small", f" {percent:.1f}\xa0%")
        return "–" if distance_km is None else (display.distance(distance_km), share)

    share = own.compared and tag("small", f" {100 * own.covered / own.compared:.0f}\xa0%")
    covered = (f"{own.covered:,} of {own.compared:,}", share) if share else "–"
    errors = error(own.median_km, own.median_percent), error(own.worst_km, own.worst_percent)
    return f"{own.compared:,}", *errors, covered, f"{own.unlocated:,}", f"{own.dismissed:,}"


def _places(findings: Sequence[CrewFinding], viewer: Viewer) -> Html:
    def cells(finding: CrewFinding) -> tuple[Content, ...]:
        answer, display = finding.answer, viewer.display
        verdict = badge("Inside", "good") if answer and answer.covered else badge("Outside", "bad")
        return (
            viewer.link(finding.line, "incidents", finding.incident),
            display.clock(finding.time_s),
            found_place(finding, display),
            display.distance(answer.distance_km) if answer else "Not located",
            (display.distance(abs(answer.error_km)), " ", verdict) if answer else None,
            finding.cause,
        )

    header = "Line", "Time", "Found at", "Answer", "Error", "Cause"
    return table(header, map(cells, findings), "scores stacked labelled")
