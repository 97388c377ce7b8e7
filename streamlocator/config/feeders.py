"""`[[line.span]]`: a radial feeder's tree."""

from collections import defaultdict

from streamlocator.config.sections import read_impedance
from streamlocator.config.table import Table, is_numbers
from streamlocator.config.units import Rating, read_distance_km
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Section
from streamlocator.text import suggestion

_LARGEST_EXPONENTS = 3, 5  # for kW and for kvar: as far as the fit of the loads may go


def read_feeder(table: Table, rating: Rating) -> Feeder:
    """The spans, which the file may list in any order."""
    listed = [(part, _read_span(part, rating)) for part in table.tables("span")]
    names = {span.name for _, span in listed}
    indicators: set[str] = set()
    for part, span in listed:
        if span.parent is not None and span.parent not in names:
            hint = suggestion(span.parent, names) or "; leave it out on a span that starts at the substation"
            part.problem("parent", f'no span is named "{span.parent}"{hint}')
        if span.indicator in indicators:
            part.problem("indicator", "is used by an earlier span")
        if span.indicator:
            indicators.add(span.indicator)
    ordered = _parents_first([span for _, span in listed])
    reached = {span.name for span in ordered}
    for part, span in listed:
        if span.name not in reached:
            part.problem("parent", "leads round a loop and never to the substation")
    return Feeder(tuple(ordered), _read_exponents(table))


def longest_path(feeder: Feeder) -> tuple[Section, ...]:
    """The spans from the substation to the farthest node, as a line's sections."""
    end_km: dict[str | None, float] = {}
    for span in feeder.spans:
        end_km[span.name] = end_km.get(span.parent, 0.0) + span.length_km
    by_name: dict[str | None, Span] = {span.name: span for span in feeder.spans}
    name = max(end_km, key=end_km.__getitem__, default=None)
    path = []
    while name in by_name:
        span = by_name.pop(name)
        path.append(Section(span.length_km, span.z1_ohm_per_km, span.z0_ohm_per_km, name=span.name))
        name = span.parent
    return tuple(reversed(path))


def _read_exponents(table: Table) -> tuple[float, float]:
    given = table.raw("load_exponents")
    if given is None:
        return Feeder.load_exponents
    most_kw, most_kvar = _LARGEST_EXPONENTS
    if is_numbers(given, 2) and 0 <= given[0] <= most_kw and 0 <= given[1] <= most_kvar:
        return float(given[0]), float(given[1])
    table.wrong("load_exponents", f"two numbers, 0 to {most_kw} for kW and 0 to {most_kvar} for kvar")
    return Feeder.load_exponents


def _read_span(table: Table, rating: Rating) -> Span:
    table.require("name")
    length_km = read_distance_km(table, "length", positive=True)
    return Span(
        name=table.text("name", ""),
        parent=table.text("parent", None),
        length_km=length_km,
        z1_ohm_per_km=read_impedance(table, "z1", rating, length_km)[1],
        z0_ohm_per_km=read_impedance(table, "z0", rating, length_km)[1],
        load_kva=table.pair("load_kva", 0j, "[kW, kvar]"),
        indicator=table.text("indicator", None),
    )


def _parents_first(spans: list[Span]) -> list[Span]:
    """The file's order, but with each span held back until its parent is placed. Loops are left out."""
    names = {span.name for span in spans}
    waiting: dict[str | None, list[Span]] = defaultdict(list)
    placed: dict[str, Span] = {}
    for span in spans:
        if span.parent in names and span.parent not in placed:
            waiting[span.parent].append(span)
            continue
        ready = [span]
        while ready:
            first = ready.pop()
            placed[first.name] = first
            ready += reversed(waiting.pop(first.name, []))
    return list(placed.values())
