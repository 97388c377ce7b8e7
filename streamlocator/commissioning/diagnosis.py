"""The diagnosis of a line's wiring and settings, from one steady state without a fault.

Nearly every call finds nothing wrong, and costs one comparison. Only a failure pays for the search.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from streamlocator.commissioning import problems, terminal_checks, undeclared_load, warnings
from streamlocator.commissioning.consistency import Consistency
from streamlocator.commissioning.corrections import changes_for
from streamlocator.commissioning.equivalent_circuit import equivalent_circuit
from streamlocator.commissioning.readings import (
    ChannelCorrection,
    Reading,
    TerminalCorrection,
    read,
    three_phase,
)
from streamlocator.commissioning.scoring import UNITS, is_uneven
from streamlocator.commissioning.search import CLEAR_LEAD, CorrectionSearch, Explanation
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import ACB, UNSCALED
from streamlocator.measurements import Phasors

_SWAP = ChannelCorrection(ACB)
_SWAPS = {TerminalCorrection(_SWAP, _SWAP), TerminalCorrection(current=_SWAP)}
_SAFE_WITHOUT_LOAD = {TerminalCorrection(), *_SWAPS}


@dataclass(frozen=True)
class Diagnosis:
    problems: tuple[str, ...]  # the line is not ready; each names the terminal, the cause and the setting
    warnings: tuple[str, ...]
    corrected: Line | None  # as the data show it; None if there are problems and no one explanation fits
    dead_voltage: tuple[str, ...]  # terminals whose voltage is unusable

    @property
    def miswired(self) -> bool:
        """Whether there is any problem besides failed VTs, corrected or not."""
        return len(self.problems) > len(self.dead_voltage)

    @property
    def unresolved(self) -> bool:
        """Whether there is a problem without one clear correction. A failed VT is only left out."""
        return self.corrected is None and len(self.problems) != len(self.dead_voltage)


def diagnose(
    line: Line, states: Mapping[str, Phasors], frequency_hz: float, *, synchronized: bool = True
) -> Diagnosis:
    """Check one simultaneous pre-fault state, by terminal name, with the terminals' settings applied.

    Rolled phases turn a terminal by 120°, and so may a clock. Where the clocks are not known to be
    `synchronized`, every angle between terminals is put down to them.
    """
    read_ends = [read(line, end, states[end.name]) for end in line.terminals if end.name in states]
    readings, blown = _without_dead_voltages(list(filter(None, read_ends)))
    if lacking := [reading for reading in readings if terminal_checks.lacks_a_phase(reading)]:
        # Two terminals that are low together show an open pole. One alone may have blown a fuse.
        suspect = [lacking[0].terminal.name] if len(lacking) == 1 else []
        notes = tuple(map(warnings.lacking_phase_warning, lacking))
        return Diagnosis(tuple(blown.values()), notes, None if blown else line, (*blown, *suspect))
    circuit = equivalent_circuit(line) if len(readings) == len(line.terminals) else None
    search = CorrectionSearch(circuit, readings, synchronized)
    errors, remarks, corrected = _examine(line, search, frequency_hz)
    for reading in readings:
        parallel = three_phase(states[reading.terminal.name].parallel_current)
        if parallel and not errors:
            remarks += warnings.parallel_warnings(line, reading, parallel)
    return Diagnosis((*blown.values(), *errors), tuple(remarks), None if blown else corrected, tuple(blown))


def _without_dead_voltages(readings: list[Reading]) -> tuple[list[Reading], dict[str, str]]:
    """The readings less any unusable voltage, and the problem with each by terminal name."""
    blown = {}
    for reading in readings:
        if dead := terminal_checks.dead_phases(reading, readings):
            blown[reading.terminal.name] = problems.dead_voltage(reading, dead)
    return [r._replace(voltage=None) if r.terminal.name in blown else r for r in readings], blown


def _examine(
    line: Line, search: CorrectionSearch, frequency_hz: float
) -> tuple[list[str], list[str], Line | None]:
    """Problems, warnings and the corrected line."""
    readings = search.readings
    consistency = search.judge(readings)
    look_right = all(map(terminal_checks.looks_right, readings))
    load = None
    if search.circuit and look_right and not (consistency.consistent and consistency.chi2 < 1):
        load = undeclared_load.find(search.circuit, readings)
    if search.circuit and load and not undeclared_load.could_be_a_ratio(search.circuit, readings):
        remarks = [undeclared_load.warning(line, load), *warnings.voltage_level_warnings(line, readings)]
        return [], remarks, undeclared_load.with_load(line, load)
    if not (consistency.consistent and look_right):
        ranked = search.ranked()
    elif not (ranked := search.hidden(consistency)):
        remarks = _warnings(line, readings, consistency, frequency_hz)
        return [], [*remarks, undeclared_load.doubt(load)] if load else remarks, line
    if ranked and _is_clear(ranked, compared=search.circuit is not None):
        best = ranked[0]
        remarks = _warnings(line, best.readings, best.consistency, frequency_hz)
        return problems.explained(line, readings, ranked), remarks, _corrected_line(line, readings, best)
    in_other_units = ranked and any(reading.looks_secondary for reading in readings)
    if not in_other_units and (bus_side := _bus_side(search)):
        return [], bus_side, line
    errors = problems.explained(line, readings, ranked) if ranked else problems.unexplained(search)
    if ranked and load:
        errors[-1] += " " + undeclared_load.doubt(load)
    return errors, [], None


def _is_clear(ranked: Sequence[Explanation], *, compared: bool) -> bool:
    """Whether the best explanation is safe to act on without a person looking at it."""
    best = ranked[0]
    if len(ranked) > 1 and ranked[1].score < best.score + CLEAR_LEAD:
        return False
    loaded = [reading for reading in best.readings if reading.loaded]
    if len(loaded) < (2 if compared else 1):
        return set(best.corrections) <= _SAFE_WITHOUT_LOAD
    if best.may_be_chance or any(reading.looks_secondary for reading in best.readings):
        return False
    if any(is_uneven(each.current) for each in best.corrections):  # it may be a standing fault
        return False
    if not compared and any(abs(each.current.scale[0]) != 1 for each in best.corrections):
        return False  # secondary amperes look like kA
    # Only another terminal can vouch for a VT's ratio, and only if it can see that no pole is open.
    ratios = [tuple(map(abs, each.voltage.scale)) for each in best.corrections]
    as_read = [reading for reading, ratio in zip(best.readings, ratios, strict=True) if ratio == UNSCALED]
    vouched = any(reading.voltage and len(reading.terminal.voltage) == 3 for reading in as_read)
    in_units = all(factor in (1, *UNITS) for ratio in ratios for factor in ratio)
    return in_units or (compared and vouched)


def _bus_side(search: CorrectionSearch) -> list[str]:
    """Warnings, if all is well once the VTs at open terminals are taken to be on the bus side."""
    moved = {}
    for index, reading in enumerate(search.readings):
        if reading.terminal.vt == "line" and not reading.closed and _is_usual(reading):
            moved[index] = reading._replace(terminal=replace(reading.terminal, vt="bus"))
    readings = [moved.get(index, reading) for index, reading in enumerate(search.readings)]
    if not (moved and all(map(terminal_checks.looks_right, readings)) and search.judge(readings).consistent):
        return []
    return [warnings.bus_side_warning(reading) for reading in moved.values()]


def _is_usual(reading: Reading) -> bool:
    balanced = reading.voltage is not None and reading.voltage.unbalance < terminal_checks.BALANCED
    return balanced and terminal_checks.NORMAL_PU[0] < reading.voltage_pu < terminal_checks.NORMAL_PU[1]


def _corrected_line(line: Line, readings: Sequence[Reading], explanation: Explanation) -> Line:
    terminals = {terminal.name: terminal for terminal in line.terminals}
    for reading, correction in zip(readings, explanation.corrections, strict=True):
        terminal = reading.terminal
        terminals[terminal.name] = replace(terminal, **changes_for(terminal, correction))
    return replace(line, terminals=tuple(terminals.values()))


def _warnings(line: Line, readings: Sequence[Reading], consistency: Consistency, hertz: float) -> list[str]:
    remarks = list(warnings.clock_warnings(readings, consistency, hertz)) if consistency.angles_rad else []
    remarks += warnings.line_data_warnings(line, consistency)
    remarks += warnings.load_warnings(readings)
    remarks += warnings.voltage_level_warnings(line, readings)
    if len(readings) < len(line.terminals):
        remarks += [text for reading in readings for text in warnings.lone_terminal_warnings(line, reading)]
    return remarks
