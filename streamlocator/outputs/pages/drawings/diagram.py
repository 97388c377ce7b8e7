"""The line drawn with the fault on it. Left to right is distance from the first terminal, on every branch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.places import Place
from streamlocator.display import Display
from streamlocator.events import Event
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import Line, Section
from streamlocator.outputs.pages.drawings.chart import Axis
from streamlocator.outputs.pages.markup import Content, Html, note, tag

_TOP_PX = 34
_ROW_PX = 58
_MOST_PLACES = 8  # drawn; the table lists them all
_MOST_TOWERS = 60
_LONGEST_LABEL = 20


@dataclass(frozen=True)
class _Branch:
    """One row of the drawing. It leaves row `parent`, and holds the places named in `names`."""

    end: str
    start_km: float
    end_km: float
    parent: int = 0
    names: frozenset[str] = frozenset()
    sections: Sequence[Section] = ()


def line_diagram(incident: Incident, display: Display) -> Content:
    """The whole line. Without its configuration, only a line with no branches can be drawn."""
    event, line, places = incident.best, incident.line, incident.places[:_MOST_PLACES]
    branches = _branches(event, line, places)
    if not branches:
        return note("This line cannot be drawn without its configuration.")
    axis = Axis(0.0, max(branch.end_km for branch in branches))
    marks: list[Content] = [_branch(axis, branch, row, display) for row, branch in enumerate(branches)]
    marks.append(_bus(axis, 0.0, 0, event.from_terminal, "start"))
    marks += (_capacitor(axis, bank.at_km) for bank in (line.series_capacitors if line else ()))
    for place in places:
        row = next((n for n, branch in enumerate(branches) if place.branch in branch.names), 0)
        marks.append(_fault(axis, place, _level(row), display.distance(place.distance_km)))
    label = f"{event.line}, with {'the fault' if places else 'no place marked'}"
    keys = (
        places and tag("span", "95\xa0% interval", class_="key interval"),
        any(s.kind == "cable" for b in branches for s in b.sections)
        and tag("span", "Cable", class_="key cable"),
        line and line.series_capacitors and "‖ Series capacitor ",
        line and line.feeder and "Only the longest path and the branches with a marked place are drawn.",
    )
    return _drawing(label, len(branches), marks), note(key for key in keys if isinstance(key, str))


def tower_diagram(incident: Incident) -> Content:
    """A close view of the towers to patrol."""
    line, place, patrol, nearest = incident.line, incident.place, incident.patrol, incident.tower
    if not (line and place and patrol and nearest):
        return None
    named = [tower for tower in line.towers if tower.name in patrol]
    if {tower.name for tower in named} != set(patrol):
        return None
    first, last = named[0], named[-1]
    axis = Axis.around([first.distance_km, last.distance_km, *(place.interval_km or ())], 0.2, 0.2)
    level = _level(0)
    marks: list[Content] = [tag("line", x2="100%", y1=level, y2=level, class_="wire")]
    in_view = [tower for tower in line.towers if axis.low <= tower.distance_km <= axis.high]
    for tower in in_view if len(in_view) <= _MOST_TOWERS else named:
        kind = "tower patrol" if first.distance_km <= tower.distance_km <= last.distance_km else "tower"
        shape = tag("path", tag("title", tower.name), d="M-5 18L0 0L5 18M-3 11H3", class_=kind)
        marks.append(tag("svg", shape, x=axis.across(tower.distance_km), y=level, class_="symbol"))
    for tower in dict.fromkeys((first, last)):
        marks.append(_label(tower.name, axis.across(tower.distance_km), level + 34, "middle", longest=14))
    marks.append(_fault(axis, place, level, f"near {nearest.name}"))
    return tag("h3", "Towers to patrol"), _drawing("The towers to patrol", 1, marks)


def _branches(event: Event, line: Line | None, places: Sequence[Place]) -> list[_Branch]:
    if line is None:
        others = [name for name in event.terminals if name != event.from_terminal]
        if not event.length_km or len(others) > 1 or any(place.branch for place in places):
            return []
        return [_Branch(others[0] if others else "Far end", 0.0, event.length_km)]
    if line.feeder:
        return list(_feeder_branches(line.feeder, places))
    branches = [_Branch(line.terminals[1].name, 0.0, line.length_km, sections=line.sections)]
    if tap := line.tap:
        third = line.terminals[2].name
        end_km = tap.at_km + tap.length_km
        branches.append(_Branch(third, tap.at_km, end_km, 0, frozenset([third]), tap.sections))
    return branches


def _feeder_branches(feeder: Feeder, places: Sequence[Place]) -> Iterator[_Branch]:
    """The longest path, then for each place whatever of its path has not been drawn yet."""
    parents = {span.name: span.parent for span in feeder.spans}
    start_km = feeder.start_km()
    end_km = {span.name: start_km[span.name] + span.length_km for span in feeder.spans}
    rows: dict[str | None, int] = {None: 0}
    count = 0
    for end in (max(parents, key=end_km.__getitem__), *(place.branch for place in places)):
        path, node = [], end
        while node is not None and node in parents and node not in rows:
            path.append(node)
            node = parents[node]
        if path:
            yield _Branch(path[0], start_km[path[-1]], end_km[path[0]], rows[node], frozenset(path))
            rows.update(dict.fromkeys(path, count))
            count += 1


def _level(row: int) -> int:
    return _TOP_PX + row * _ROW_PX


def _drawing(label: str, rows: int, marks: Content) -> Html:
    picture = tag("svg", marks, height=_level(rows) - 14, role="img", aria_label=label)
    return tag("div", picture, class_="drawing")


def _branch(axis: Axis, branch: _Branch, row: int, display: Display) -> Iterator[Content]:
    level, start = _level(row), axis.across(branch.start_km)
    yield tag("line", x1=start, x2=start, y1=_level(branch.parent), y2=level, class_="wire")
    yield tag("line", x1=start, x2=axis.across(branch.end_km), y1=level, y2=level, class_="wire")
    at_km = branch.start_km
    for part in branch.sections:
        if part.kind == "cable":
            ends = {"x1": axis.across(at_km), "x2": axis.across(at_km + part.length_km)}
            yield tag("line", y1=level, y2=level, class_="cable", **ends)
        at_km += part.length_km
    anchor = "end" if axis.fraction(branch.end_km) > 0.4 else "start"
    yield _bus(axis, branch.end_km, row, branch.end, anchor)
    if row == 0:
        length = display.distance(branch.end_km, 1)
        yield tag("text", length, x=axis.across(branch.end_km), y=level + 39, text_anchor=anchor)


def _bus(axis: Axis, at_km: float, row: int, name: str, anchor: str) -> Content:
    x, level = axis.across(at_km), _level(row)
    bus = tag("line", x1=x, x2=x, y1=level - 10, y2=level + 10, class_="bus")
    return bus, _label(name, x, level + 25, anchor)


def _capacitor(axis: Axis, at_km: float) -> Html:
    plates = tag("path", d="M-3 -9V9M3 -9V9", class_="wire")
    gap = tag("rect", x=-3, y=-4, width=6, height=8, class_="gap")
    return tag("svg", gap, plates, x=axis.across(at_km), y=_level(0), class_="symbol")


def _fault(axis: Axis, place: Place, level: int, label: str) -> Iterator[Html]:
    x, fraction = axis.across(place.distance_km), axis.fraction(place.distance_km)
    if place.interval_km:
        low, high = place.interval_km
        width = axis.between(low, high)
        yield tag("rect", x=axis.across(low), width=width, y=level - 11, height=22, class_="interval")
    yield tag("circle", cx=x, cy=level, r=5, class_="fault")
    anchor = "start" if fraction < 0.25 else "end" if fraction > 0.75 else "middle"
    yield _label(label, x, level - 17, anchor, "fault")


def _label(text: str, x: str, y: int, anchor: str, kind: str = "name", longest: int = _LONGEST_LABEL) -> Html:
    """SVG text cannot wrap, so a long name loses its middle. The sentence and the facts give it whole."""
    half = longest // 2
    short = text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"
    return tag("text", short, x=x, y=y, text_anchor=anchor, class_=kind)
