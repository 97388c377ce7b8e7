"""Scenarios that only tests need, beside those of `streamlocator.simulate.cases`."""

from dataclasses import replace

from streamlocator.grid.line import Line
from streamlocator.simulate import Fault, Scenario, Source, Swing, Switching, cases

NO_INFEED = Source(z1_ohm=1e7, z0_ohm=1e7, emf_pu=0.0)


def evolving(
    line: Line, fault: Fault, into: str, after_cycles: float = 2.0, cycles: cases.Cycles = 6.0
) -> Scenario:
    """An evolving fault: it turns into another type at the same place before the line trips."""
    change_s = fault.start_s + after_cycles / line.frequency_hz
    stages = replace(fault, end_s=change_s), replace(fault, type=into, start_s=change_s)
    return replace(cases.trip(line, fault, cycles), faults=stages)


def close_onto_fault(line: Line, fault: Fault, cycles: float = 4.0) -> Scenario:
    """Switch onto fault: the first terminal closes onto a dead line at `fault.start_s`, and trips again."""
    names = tuple(terminal.name for terminal in line.terminals)
    tripping = cases.trip(line, fault, cycles)
    switchings = Switching(fault.start_s, names[0], "close"), tripping.switchings[0]
    return replace(tripping, switchings=switchings, open_ends=names)


def energise(line: Line, start_s: float = 1.0) -> Scenario:
    """Energising: a dead, unfaulted line is charged from its first terminal, and then takes up load."""
    names = tuple(terminal.name for terminal in line.terminals)
    closing = tuple(Switching(start_s + k * cases.FOLLOW_S, name, "close") for k, name in enumerate(names))
    return Scenario(switchings=closing, end_s=closing[-1].time_s + cases.TAIL_S, open_ends=names)


def power_swing(angle_deg: float = 90.0, frequency_hz: float = 1.0, start_s: float = 1.0) -> Scenario:
    """A power swing: one whole swing of the remote source, and a little of the next."""
    end_s = start_s + 1 / frequency_hz + cases.TAIL_S
    return Scenario(swing=Swing(start_s, angle_deg, frequency_hz), end_s=end_s)


def growing(line: Line, fault: Fault, from_ohm: float, seconds: float, steps: int = 16) -> Scenario:
    """A growing fault: its resistance falls by equal ratios to that of `fault`, and then the line trips."""
    times_s = [fault.start_s + seconds * step / steps for step in range(steps + 1)]
    ratio = (fault.resistance_ohm / from_ohm) ** (1 / steps)
    stages = tuple(
        replace(fault, resistance_ohm=from_ohm * ratio**step, start_s=start_s, end_s=end_s)
        for step, (start_s, end_s) in enumerate(zip(times_s, [*times_s[1:], None], strict=True))
    )
    return replace(cases.trip(line, stages[-1], 3), faults=stages)
