"""Events, incidents and findings as tables on standard output, in the display's unit and time zone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from streamlocator.cli._output import print_long_table, printable
from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.places import Place, as_it_was, from_each_end
from streamlocator.display import Display
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.outputs.wording import found_in_words

NO_FAULTS = "No faults found."
_T = TypeVar("_T")
Again = Callable[[], Iterable[_T]]  # gives the same items each time, so that none need be kept
_IF_ANY = "leg", "other ends", "tower", "patrol", "lightning", "finding"


def print_json(events: Iterable[Event]) -> None:
    for event in events:
        print(event.to_json(), flush=True)


def print_events(
    events: Again[Event], lines: Mapping[str, Line], display: Display, none: str = NO_FAULTS
) -> None:
    """A table followed by the warnings, or else `none`."""

    def rows() -> Iterator[tuple[object, ...]]:
        for event in events():
            place = (
                None
                if event.distance_km is None
                else Place(event.distance_km, event.branch, event.interval_km)
            )
            where = _where(place, event, as_it_was(lines.get(event.line), event), display)
            size = _fixed(event.current_ka, 2), _fixed(event.duration_ms, 0)
            tower = event.tower and event.tower["name"]
            yield (
                *_when(event, display),
                event.status,
                event.fault_type,
                *where,
                tower,
                *size,
                event.method,
                event.id,
            )

    print_long_table((*_header(display, "status"), "tower", "kA", "ms", "method", "id"), rows, none, _IF_ANY)
    for event in events():
        for warning in event.warnings:
            print(printable(f"{event.line}: {display.sentence(warning)}"))


def print_incidents(incidents: Again[Incident], display: Display, none: str = NO_FAULTS) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for each in incidents():
            finding, strike = each.finding, each.lightning
            yield (
                *_when(each.first, display),
                each.state,
                each.fault_type,
                *_where(each.place, each.best, each.line, display),
                each.patrol and " to ".join(each.patrol),
                len(each.faults),
                strike and f"tower {strike.tower.name}",
                found_in_words(finding, display) if finding and finding.state == "confirmed" else None,
                each.id,
            )

    header = *_header(display, "state"), "patrol", "shots", "lightning", "finding", "id"
    print_long_table(header, rows, none, _IF_ANY)


def print_findings(findings: Again[CrewFinding], display: Display) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for each in findings():
            words = found_in_words(each, display), " ".join(each.note.split()) or None
            yield display.clock(each.recorded_s), each.by or None, each.line, each.incident, *words

    print_long_table(("recorded", "by", "line", "incident", "finding", "note"), rows, "No findings.")


def _header(display: Display, state: str) -> tuple[str, ...]:
    place = display.unit, "95 % interval", "from", "leg", "other ends"
    return f"time ({display.zone})", "line", state, "type", *place


def _when(event: Event, display: Display) -> tuple[str, str]:
    clock = display.clock(event.time_s, milliseconds=True)
    return clock.removesuffix(" UTC"), event.line


def _where(place: Place | None, event: Event, line: Line | None, display: Display) -> tuple[object, ...]:
    if place is None:
        return None, None, event.from_terminal, None, None
    _, *others = (f"{display.in_unit(km):.2f} from {name}" for name, km in from_each_end(place, event, line))
    interval, leg = (
        place.interval_km and display.bounds(place.interval_km),
        place.branch and display.sentence(place.branch),
    )
    return (
        _fixed(display.in_unit(place.distance_km), 2),
        interval,
        event.from_terminal,
        leg,
        ", ".join(others) or None,
    )


def _fixed(value: float | None, decimals: int) -> str | None:
    return None if value is None else f"{value:.{decimals}f}"
