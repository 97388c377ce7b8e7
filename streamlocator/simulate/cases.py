"""Ready-made scenarios. Change the load, sources or length of one with `dataclasses.replace`.

`cycles` runs from inception to the parting of the breakers' contacts: one figure, or one for each terminal.
The current then flows on to its next zero.
"""

from collections.abc import Sequence
from dataclasses import replace

from streamlocator.grid.line import Line
from streamlocator.simulate.places import breaker_ends
from streamlocator.simulate.scenario import PHASES, Fault, Scenario, Switching

Cycles = float | Sequence[float]

TAIL_S = 0.5  # simulated after the last thing that happens
_SECONDARY_ARC_S = 0.1  # a transient fault burns on for this long after the trip
DEAD_TIME_S = 0.5  # a high-speed reclose, long enough for the air to recover
FOLLOW_S = 0.1  # the other ends close this long after the first


def trip(line: Line, fault: Fault, cycles: Cycles = 4.0) -> Scenario:
    """A permanent fault, cleared by all poles at every end of its circuit."""
    return _scenario([fault], _opening(line, fault, fault.start_s, cycles))


def reclose(
    line: Line,
    fault: Fault,
    cycles: Cycles = 4.0,
    *,
    holds: bool,
    single_pole: bool = False,
    dead_time_s: float = DEAD_TIME_S,
) -> Scenario:
    """A trip, then a reclose from the first terminal.

    If it holds, the other ends follow. If not, it meets the same fault and all poles open at every end.
    """
    poles = fault.phases if single_pole else PHASES
    opening = _opening(line, fault, fault.start_s, cycles, poles)
    tripped_s = max(switching.time_s for switching in opening)
    closing = _closing(line, tripped_s + dead_time_s, fault.circuit)
    if holds:
        transient = replace(fault, end_s=tripped_s + min(_SECONDARY_ARC_S, dead_time_s / 2))
        return _scenario([transient], opening + closing)
    return _scenario([fault], [*opening, closing[0], *_opening(line, fault, closing[0].time_s, cycles)])


def bus_fault(line: Line, fault: Fault, terminal: str, cycles: float = 4.0) -> Scenario:
    """An external fault, behind a terminal. Other protection clears it, and the line stays in service."""
    end_s = fault.start_s + cycles / line.frequency_hz
    return Scenario(faults=(replace(fault, bus=terminal, end_s=end_s),), end_s=end_s + TAIL_S)


def _scenario(faults: Sequence[Fault], switchings: Sequence[Switching]) -> Scenario:
    last_s = max(switching.time_s for switching in switchings)
    return Scenario(tuple(faults), tuple(switchings), end_s=last_s + TAIL_S)


def _names(line: Line, circuit: int) -> tuple[str, ...]:
    return tuple(terminal.name for terminal in breaker_ends(line, circuit))


def _opening(line: Line, fault: Fault, from_s: float, cycles: Cycles, poles: str = PHASES) -> list[Switching]:
    names = _names(line, fault.circuit)
    each = cycles if isinstance(cycles, Sequence) else [cycles] * len(names)
    times_s = [from_s + delay / line.frequency_hz for delay in each]
    return [Switching(t, name, "open", poles, fault.circuit) for name, t in zip(names, times_s, strict=True)]


def _closing(line: Line, from_s: float, circuit: int) -> list[Switching]:
    names = _names(line, circuit)
    return [Switching(from_s + k * FOLLOW_S, name, "close", PHASES, circuit) for k, name in enumerate(names)]
