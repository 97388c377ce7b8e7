"""Where things are on a line, its tap or a feeder's tree. Distances run from the first terminal."""

from streamlocator.grid.feeder import Span
from streamlocator.grid.line import Line, Section, Terminal
from streamlocator.simulate.scenario import Fault


def breaker_ends(line: Line, circuit: int = 0) -> tuple[Terminal, ...]:
    """The terminals where a circuit has a breaker and a source. A tap belongs to the first circuit only."""
    if line.feeder:
        return line.terminals[:1]
    return line.terminals[:2] if circuit else line.terminals


def leg_km(line: Line, branch: str | None) -> tuple[float, float]:
    """Where a feeder's span, or the leg to a terminal, starts and ends. Else the main line's ends."""
    if path := path_to(line, branch):
        start_km = sum(span.length_km for span in path[:-1])
        return start_km, start_km + path[-1].length_km
    names = [terminal.name for terminal in line.terminals]
    if line.tap is None or branch not in names:
        return 0.0, line.length_km
    at_km = line.tap.at_km
    legs = [(0.0, at_km), (at_km, line.length_km), (at_km, at_km + line.tap.length_km)]
    return legs[names.index(branch)]


def branch_of(line: Line, fault: Fault) -> str | None:
    """The span or the leg that holds a fault. One that names none is on the main line or the longest path."""
    if fault.bus is not None or fault.circuit:
        return None
    if fault.branch is not None:
        return fault.branch
    if line.feeder:
        names = [section.name for section in line.sections]
        return next((name for name in names if fault.distance_km <= leg_km(line, name)[1]), names[-1])
    return line.terminals[1 if fault.distance_km > line.tap.at_km else 0].name if line.tap else None


def path_to(line: Line, name: str | None) -> list[Span]:
    """A feeder's spans from the substation to the named one. Empty if there is no such span."""
    path = []
    for span in reversed(line.feeder.spans if line.feeder else ()):
        if span.name == name:
            path.append(span)
            name = span.parent
    return path[::-1]


def as_section(span: Span) -> Section:
    return Section(span.length_km, span.z1_ohm_per_km, span.z0_ohm_per_km, name=span.name)
