"""Commissioning: what one steady state of a healthy line says about its wiring and settings.

Nearly every call finds nothing wrong, and costs one comparison. Only a failure pays for the search.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from streamlocator.commissioning import problems as failures
from streamlocator.commissioning import warnings as cautions
from streamlocator.commissioning.consistency import Agreement
from streamlocator.commissioning.corrections import mend
from streamlocator.commissioning.equivalent_circuit import star_of
from streamlocator.commissioning.readings import Fix, Reading, Repair, read, three_phase
from streamlocator.commissioning.scoring import UNITS, is_uneven
from streamlocator.commissioning.search import CLEAR_LEAD, Explanation, Search
from streamlocator.commissioning.terminal_checks import dead_phases, lacks_a_phase, looks_right
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import ACB, UNSCALED
from streamlocator.measurements import Phasors


@dataclass(frozen=True)
class Diagnosis:
    problems: tuple[str, ...]  # the line is not ready; each names the terminal, the cause and the setting
    warnings: tuple[str, ...]
    corrected: Line | None  # the line itself without problems; None unless one explanation clearly fits
    dead_voltage: tuple[str, ...]  # terminals whose voltage is unusable


def diagnose(
    line: Line, states: Mapping[str, Phasors], frequency_hz: float, *, synchronized: bool = True
) -> Diagnosis:
    """Check one simultaneous healthy state, by terminal name, with the terminals' settings applied.

    Rolled phases turn a terminal by 120°, and so may a clock. Where the clocks are not known to be
    `synchronized`, every angle between terminals is put down to them.
    """
    found = [read(line, end, states[end.name]) for end in line.terminals if end.name in states]
    readings, blown = _without_dead_voltages([reading for reading in found if reading])
    if lacking := [reading for reading in readings if lacks_a_phase(reading)]:
        # Two terminals that are low together show an open pole. One alone may have blown a fuse.
        doubted = [lacking[0].terminal.name] * (len(lacking) == 1)
        notes = tuple(map(cautions.lacking_phase_caution, lacking))
        return Diagnosis(tuple(blown.values()), notes, None if blown else line, (*blown, *doubted))
    search = Search(star_of(line) if len(readings) == len(line.terminals) else None, readings, synchronized)
    problems, warnings, mended = _examine(line, search, frequency_hz)
    if not problems:
        warnings += _parallel_cautions(line, readings, states)
    return Diagnosis((*blown.values(), *problems), tuple(warnings), None if blown else mended, tuple(blown))


def _without_dead_voltages(readings: list[Reading]) -> tuple[list[Reading], dict[str, str]]:
    """The readings less any unusable voltage, and the problem with each by terminal name."""
    blown = {}
    for reading in readings:
        if dead := dead_phases(reading, readings):
            blown[reading.terminal.name] = failures.dead_voltage(reading, dead)
    return [r._replace(voltage=None) if r.terminal.name in blown else r for r in readings], blown


def _examine(line: Line, search: Search, frequency_hz: float) -> tuple[list[str], list[str], Line | None]:
    """Problems, warnings and the mended line."""
    readings = search.readings
    agreement = search.judge(readings)
    if not (agreement.sound and all(map(looks_right, readings))):
        ranked = search.ranked()
    elif not (ranked := search.hidden(agreement)):
        return [], _cautions(line, readings, agreement, frequency_hz), line
    if ranked and _is_clear(ranked, compared=search.star is not None):
        best = ranked[0]
        warnings = _cautions(line, best.readings, best.agreement, frequency_hz)
        return failures.explained(line, readings, ranked), warnings, _mended(line, readings, best)
    in_other_units = ranked and any(reading.faint for reading in readings)
    if not in_other_units and (bus_side := _bus_side(search)):
        return [], bus_side, line
    return failures.explained(line, readings, ranked) if ranked else failures.unexplained(search), [], None


def _is_clear(ranked: Sequence[Explanation], *, compared: bool) -> bool:
    """Whether the best explanation is safe to act on without a person looking at it."""
    best = ranked[0]
    if len(ranked) > 1 and ranked[1].score < best.score + CLEAR_LEAD:
        return False
    plain = {Repair(), Repair(Fix(ACB), Fix(ACB)), Repair(current=Fix(ACB))}
    if sum(reading.loaded for reading in best.readings) < 1 + compared:
        return set(best.repairs) <= plain
    if best.may_be_chance or any(reading.faint for reading in best.readings):
        return False
    if any(is_uneven(repair.current) for repair in best.repairs):  # it may be a standing fault
        return False
    if not compared and any(abs(repair.current.scale[0]) != 1 for repair in best.repairs):
        return False  # secondary amperes look like kA
    # Only another terminal can vouch for a VT's ratio, and only if it can see that no pole is open.
    vouched = any(
        len(reading.terminal.voltage) == 3
        and reading.voltage
        and tuple(map(abs, repair.voltage.scale)) == UNSCALED
        for reading, repair in zip(best.readings, best.repairs, strict=True)
    )
    in_units = all(abs(k) in (1, *UNITS) for repair in best.repairs for k in repair.voltage.scale)
    return in_units or (compared and vouched)


def _bus_side(search: Search) -> list[str]:
    """Warnings, if all is well once the VTs at open terminals are taken to be on the bus side."""
    moved = {
        index: reading._replace(terminal=replace(reading.terminal, vt="bus"))
        for index, reading in enumerate(search.readings)
        if reading.terminal.vt == "line" and not reading.closed and _is_usual(reading)
    }
    readings = [moved.get(index, reading) for index, reading in enumerate(search.readings)]
    if not (moved and all(map(looks_right, readings)) and search.judge(readings).sound):
        return []
    return [cautions.bus_side_caution(reading) for reading in moved.values()]


def _is_usual(reading: Reading) -> bool:
    return reading.voltage is not None and reading.voltage.unbalance < 0.1 and abs(reading.level - 1) < 0.15


def _mended(line: Line, readings: Sequence[Reading], explanation: Explanation) -> Line:
    repairs = {r.terminal.name: repair for r, repair in zip(readings, explanation.repairs, strict=True)}
    return replace(
        line, terminals=tuple(mend(end, repairs.get(end.name, Repair())) for end in line.terminals)
    )


def _cautions(
    line: Line, readings: Sequence[Reading], agreement: Agreement, frequency_hz: float
) -> list[str]:
    warnings = [*cautions.line_data_cautions(line, agreement), *cautions.load_cautions(readings)]
    if agreement.angles_rad:
        warnings[:0] = cautions.clock_cautions(readings, agreement, frequency_hz)
    warnings += cautions.level_cautions(line, readings)
    if len(readings) < len(line.terminals):
        warnings += [text for reading in readings for text in cautions.lone_cautions(line, reading)]
    return warnings


def _parallel_cautions(
    line: Line, readings: Sequence[Reading], states: Mapping[str, Phasors]
) -> Iterator[str]:
    for reading in readings:
        if parallel := three_phase(states[reading.terminal.name].parallel_current):
            yield from cautions.parallel_cautions(line, reading, parallel)
