"""The lines' readiness: whether a fault on each would be located now."""

from collections.abc import Iterable, Sequence

from streamlocator.giving_way import give_way
from streamlocator.outputs.pages.frame import Viewer, document, search_form
from streamlocator.outputs.pages.markup import Content, Html, badge, note, section, table, tag
from streamlocator.outputs.wording import counted
from streamlocator.status import LineState
from streamlocator.text import normalise_name

PAGE_SIZE = 300


class Readiness:
    """Every line's state: the blind first, then those that need other attention, each in order of name."""

    def __init__(self, lines: Iterable[LineState]) -> None:
        groups: list[list[tuple[str, LineState]]] = [[], [], [], []]
        for line in lines:
            give_way()
            rank = 2 + (not line.warnings) if line.ready else line.watched
            groups[rank].append((normalise_name(line.name), line))
        self.blind, self.not_ready = len(groups[0]), len(groups[1])
        self.ready = len(groups[2]) + len(groups[3])
        self._troubled = self.blind + self.not_ready + len(groups[2])
        self._lines = [each for group in groups for each in sorted(group, key=lambda pair: pair[0])]

    def matching(self, search: str | None, *, troubled_only: bool = False) -> list[LineState]:
        wanted, lines = normalise_name(search or ""), self._lines[: self._troubled if troubled_only else None]
        return [line for name, line in lines if wanted in name]


def lines_page(readiness: Readiness, viewer: Viewer, search: str | None = None, page: int = 1) -> str:
    lines = readiness.matching(search)
    shown = lines[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]
    troubled = [line for line in shown if not line.ready or line.warnings]
    sound = (tag("li", _link(line, viewer)) for line in shown[len(troubled) :])
    total = readiness.ready + readiness.not_ready + readiness.blind
    more = f"Next: {counted(len(lines) - page * PAGE_SIZE, 'more line')}"
    return document(
        "Lines",
        viewer,
        tag("h1", f"{readiness.ready:,} of {counted(total, 'line')} ready"),
        tally(readiness),
        search_form(viewer, "lines", search),
        section("Lines that need attention", trouble_table(troubled, viewer)) if troubled else None,
        section("Ready lines", tag("ul", sound, class_="names")) if len(shown) > len(troubled) else None,
        None if shown else note("No lines."),
        tag("p", viewer.link(more, "lines", q=search, page=page + 1)) if lines[page * PAGE_SIZE :] else None,
    )


def tally(readiness: Readiness) -> Html:
    counts = (
        ("good", readiness.ready, "ready"),
        ("warn", readiness.not_ready, "watched, but not ready"),
        ("bad", readiness.blind, "blind"),
    )
    items = (
        tag("li", tag("b", f"{n:,}"), f" {text}", class_=kind if n else None) for kind, n, text in counts
    )
    return tag("ul", items, class_="tally")


def trouble_table(lines: Sequence[LineState], viewer: Viewer) -> Html:
    rows = (
        (_link(line, viewer), _badge(line), viewer.display.sentence(" ".join((line.reason, *line.warnings))))
        for line in lines
    )
    return table(("Line", "State", "Why"), rows, "trouble stacked")


def _badge(line: LineState) -> Html:
    trouble = ("Not ready", "warn") if line.watched else ("Blind", "bad")
    return badge(*(("Ready", "good") if line.ready else trouble))


def _link(line: LineState, viewer: Viewer) -> Content:
    return viewer.link(line.name, "incidents", line=line.name)
