"""Problems, as sentences: those that settings mend, and those that they cannot."""

from collections.abc import Sequence

from streamlocator.commissioning.corrections import at, changes_for, describe, join, phases, settings
from streamlocator.commissioning.equivalent_circuit import Star, expected
from streamlocator.commissioning.readings import Fix, Reading, Repair
from streamlocator.commissioning.scoring import is_exact, is_uneven, snap
from streamlocator.commissioning.search import CLEAR_LEAD, Explanation, Repairs, Search
from streamlocator.commissioning.terminal_checks import USUAL_LEVEL, own_repairs
from streamlocator.grid.line import Line

_LEAST_RATIO = 0.3  # of the other phases' voltage: any lower is no VT's ratio


def dead_voltage(reading: Reading, dead: Sequence[int]) -> str:
    assert reading.voltage is not None
    sizes, terminal = reading.voltage.sizes, reading.terminal
    kilovolts = join(dict.fromkeys(f"{sizes[p] / 1e3:.1f}" for p in dead))
    lumped = len(terminal.voltage) == 1
    what = "the positive sequence" if lumped else phases(dead)
    text = (
        f"At {at(terminal)}, the voltage of {what} reads {kilovolts} kV where "
        f"{reading.nominal_v / 1e3:.1f} kV is due: "
        "look for a blown fuse, an open test switch or a wrong channel."
    )
    due = USUAL_LEVEL * reading.nominal_v if lumped else max(sizes)
    if min(sizes) <= _LEAST_RATIO * due or (len(dead) == 3 and not lumped):
        return text
    scale = tuple(snap(due / sizes[p]) if p in dead else 1.0 for p in range(3))
    changes = changes_for(terminal, Repair(Fix(scale=scale)))
    return f"{text} If its ratio is wrong instead, set {settings(changes)}." if changes else text


def explained(line: Line, readings: Sequence[Reading], ranked: Sequence[Explanation]) -> list[str]:
    """A sentence for each terminal that the best explanation changes. The last adds what else would fit."""
    best = ranked[0]
    problems = [f"At {text}." for text in _descriptions(readings, best.repairs)]
    for rival in ranked[1:3]:
        if rival.score < best.score + CLEAR_LEAD and (texts := _descriptions(readings, rival.repairs)):
            problems[-1] += f" Or else, since the data fit this too, at {'; and at '.join(texts)}."
    ends = zip(best.readings, best.repairs, strict=True)
    if any(reading.faint and not is_exact(repair.voltage) for reading, repair in ends):
        problems[-1] += " The currents look secondary too: set current_scale to each CT's ratio."
    elif len(readings) < len(line.terminals) and any(reading.faint for reading in readings):
        problems[-1] += " If the values are secondary, use the VT and CT ratios instead."
    elif any(is_uneven(repair.current) for repair in best.repairs):
        problems[-1] += " First make sure that no high-resistance fault stands on that phase."
    elif best.may_be_chance and not any(reading.faint for reading in readings):
        problems[-1] += " First check that the current channels belong to this line."
    problems[-1] += _voltage_level_note(line, readings, best.repairs)
    return problems


def _descriptions(readings: Sequence[Reading], repairs: Repairs) -> list[str]:
    return [describe(*pair) for pair in zip(readings, repairs, strict=True) if pair[1] != Repair()]


def _voltage_level_note(line: Line, readings: Sequence[Reading], repairs: Repairs) -> str:
    """Where no terminal reads the nominal voltage, that may be what is wrong."""
    levels = [
        (reading.level, abs(repair.voltage.scale[0]))
        for reading, repair in zip(readings, repairs, strict=True)
        if reading.voltage
    ]
    if not levels or not all(0.05 < level < 20 and factor != 1 for level, factor in levels):
        return ""
    return (
        f" If the line really runs at about {levels[0][0] * line.voltage_kv:.0f} kV, mend voltage_kv instead."
    )


def unexplained(search: Search) -> list[str]:
    """No repair makes the terminals agree. Name what each shows alone, or else the likeliest cause."""
    readings, star = search.readings, search.star
    repairs = tuple(own_repairs(reading)[0] for reading in readings)
    problems = [f"At {text}." for text in _descriptions(readings, repairs)]
    if star is None:
        return problems
    if problems:
        problems[-1] += _voltage_level_note(star.line, readings, repairs)
        problems[-1] += " The terminals would still disagree, so check again afterwards."
        return problems
    return _dead_currents(star, readings) or _leaks(star, readings) or [_different_lines(readings)]


def _dead_currents(star: Star, readings: Sequence[Reading]) -> list[str]:
    """Phases without current at a terminal, if they account for the whole disagreement."""
    for index, reading in enumerate(readings):
        due, measured = expected(star, readings, index)[1], reading.current
        doubt = reading.floor_a + 0.25 * due.most
        wrong = [p for p in range(3) if abs(due.sizes[p] - measured.sizes[p]) > doubt]
        if wrong and all(measured.sizes[p] < max(reading.floor_a, 0.05 * due.sizes[p]) for p in wrong):
            other = ", or the channels belong to another line" * (len(wrong) == 3)
            return [
                f"At {at(reading.terminal)}, the CT of {phases(wrong)} reads nothing where "
                f"{due.sizes[wrong[0]]:.0f} A is due: it is shorted or not connected{other}."
            ]
    return []


def _leaks(star: Star, readings: Sequence[Reading]) -> list[str]:
    """Currents that fail to balance in some phases only, which the channels of another line would not do."""
    due, measured = expected(star, readings, len(readings) - 1)[1], readings[-1].current
    leaks = [abs(a - b) for a, b in zip(due.phases, measured.phases, strict=True)]
    wrong = [p for p in range(3) if leaks[p] > max(leaks) / 3]
    if len(wrong) == 3 or max(leaks) < readings[-1].floor_a + 0.1 * measured.size:
        return []
    names = join(f'"{reading.terminal.name}"' for reading in readings)
    return [
        f"The currents at {names} fail to balance by {max(leaks):.0f} A in {phases(wrong)}: "
        "a high-resistance fault may be standing on the line. If not, check those CTs and their channels."
    ]


def _different_lines(readings: Sequence[Reading]) -> str:
    def flow(reading: Reading) -> str:
        text = f'"{reading.terminal.name}" has {abs(reading.current.positive):.0f} A'
        if reading.voltage is None:
            return text
        power = 3e-6 * reading.voltage.positive * reading.current.positive.conjugate()
        kilovolts = 3**0.5 * abs(reading.voltage.positive) / 1e3
        return f"{text} ({power.real:.0f} MW, {power.imag:.0f} Mvar into the line at {kilovolts:.0f} kV)"

    return (
        f"The terminals seem to belong to different lines, for {join(map(flow, readings))}, and no change of "
        "polarity, order, ratio or clock reconciles them: check each terminal's station, voltage and "
        "current, and whether a tapped load lies between them."
    )
