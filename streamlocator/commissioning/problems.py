"""Problems, as sentences: those that settings correct, and those that they cannot."""

from collections.abc import Sequence

from streamlocator.commissioning.corrections import at, changes_for, describe, join, phases, settings
from streamlocator.commissioning.equivalent_circuit import EquivalentCircuit, expected
from streamlocator.commissioning.readings import ChannelCorrection, Reading, TerminalCorrection
from streamlocator.commissioning.scoring import is_exact, is_uneven, nearest_known_ratio
from streamlocator.commissioning.search import CLEAR_LEAD, Corrections, CorrectionSearch, Explanation
from streamlocator.commissioning.terminal_checks import USUAL_PU, own_corrections
from streamlocator.grid.line import Line

# All chosen, not derived. They pick the wording of a problem, and never whether there is one.
_MIN_VT_RATIO = 0.3  # of the other phases' voltage: any lower is no VT's ratio
_OTHER_LEVEL_PU = (0.05, 20.0)  # outside this, the voltage is in another unit, not of another system
_WRONG_CURRENT, _DEAD_CT = 0.25, 0.05  # of the current that is due: a phase's error, and what a dead CT reads
_MIN_DIFFERENTIAL, _INVOLVED = 0.1, 1 / 3  # of the load, and of the largest phase's differential current


def dead_voltage(reading: Reading, dead: Sequence[int]) -> str:
    assert reading.voltage is not None
    sizes, terminal = reading.voltage.magnitudes, reading.terminal
    kilovolts = join(dict.fromkeys(f"{sizes[p] / 1e3:.1f}" for p in dead))
    lumped = len(terminal.voltage) == 1
    what = "the positive sequence" if lumped else phases(dead)
    reads = f"the voltage of {what} reads {kilovolts} kV where {reading.nominal_v / 1e3:.1f} kV is due"
    text = f"At {at(terminal)}, {reads}: look for a blown fuse, an open test switch or a wrong channel."
    due = USUAL_PU * reading.nominal_v if lumped else max(sizes)
    if min(sizes) <= _MIN_VT_RATIO * due or (len(dead) == 3 and not lumped):
        return text
    scale = tuple(nearest_known_ratio(due / sizes[p]) if p in dead else 1.0 for p in range(3))
    changes = changes_for(terminal, TerminalCorrection(ChannelCorrection(scale=scale)))
    return f"{text} If its ratio is wrong instead, set {settings(changes)}." if changes else text


def explained(line: Line, readings: Sequence[Reading], ranked: Sequence[Explanation]) -> list[str]:
    """A sentence for each terminal that the best explanation changes. The last adds what else would fit."""
    best = ranked[0]
    problems = [f"At {text}." for text in _descriptions(readings, best.corrections)]
    for rival in ranked[1:3]:
        if rival.score < best.score + CLEAR_LEAD and (texts := _descriptions(readings, rival.corrections)):
            problems[-1] += f" Or else, since the data fit this too, at {'; and at '.join(texts)}."
    ends = zip(best.readings, best.corrections, strict=True)
    if any(reading.looks_secondary and not is_exact(correction.voltage) for reading, correction in ends):
        problems[-1] += " The currents look secondary too: set current_scale to each CT's ratio."
    elif len(readings) < len(line.terminals) and any(reading.looks_secondary for reading in readings):
        problems[-1] += " If the values are secondary, use the VT and CT ratios instead."
    elif any(is_uneven(correction.current) for correction in best.corrections):
        problems[-1] += " First make sure that no high-resistance fault stands on that phase."
    elif best.may_be_chance and not any(reading.looks_secondary for reading in readings):
        problems[-1] += " First check that the current channels belong to this line."
    problems[-1] += _voltage_level_note(line, readings, best.corrections)
    return problems


def _descriptions(readings: Sequence[Reading], corrections: Corrections) -> list[str]:
    pairs = zip(readings, corrections, strict=True)
    return [describe(reading, fix) for reading, fix in pairs if fix != TerminalCorrection()]


def _voltage_level_note(line: Line, readings: Sequence[Reading], corrections: Corrections) -> str:
    """A note on `voltage_kv`, which may be what is wrong where no terminal reads it."""
    measured = [(r.voltage_pu, c.voltage) for r, c in zip(readings, corrections, strict=True) if r.voltage]
    low, high = _OTHER_LEVEL_PU
    if not measured or not all(low < pu < high and abs(fix.scale[0]) != 1 for pu, fix in measured):
        return ""
    kilovolts = measured[0][0] * line.voltage_kv
    return f" If the line really runs at about {kilovolts:.0f} kV, correct voltage_kv instead."


def unexplained(search: CorrectionSearch) -> list[str]:
    """Problems that no correction removes: what each shows alone, or the likeliest cause."""
    readings, circuit = search.readings, search.circuit
    corrections = tuple(own_corrections(reading)[0] for reading in readings)
    problems = [f"At {text}." for text in _descriptions(readings, corrections)]
    if circuit is None:
        return problems
    if problems:
        problems[-1] += _voltage_level_note(circuit.line, readings, corrections)
        problems[-1] += " The terminals would still disagree, so check again afterwards."
        return problems
    problems = _dead_currents(circuit, readings) or _differential_currents(circuit, readings)
    return problems or [_different_lines(readings)]


def _dead_currents(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> list[str]:
    """Phases without current at a terminal, if they account for the whole disagreement."""
    for index, reading in enumerate(readings):
        due, measured = expected(circuit, readings, index)[1], reading.current
        limit = reading.floor_a + _WRONG_CURRENT * due.largest
        wrong = [p for p in range(3) if abs(due.magnitudes[p] - measured.magnitudes[p]) > limit]
        faint = (measured.magnitudes[p] < max(reading.floor_a, _DEAD_CT * due.magnitudes[p]) for p in wrong)
        if wrong and all(faint):
            other = ", or the channels belong to another line" if len(wrong) == 3 else ""
            reads = f"the CT of {phases(wrong)} reads nothing where {due.magnitudes[wrong[0]]:.0f} A is due"
            return [f"At {at(reading.terminal)}, {reads}: it is shorted or not connected{other}."]
    return []


def _differential_currents(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> list[str]:
    """Currents that fail to balance in some phases only, which the channels of another line would not do."""
    due, measured = expected(circuit, readings, len(readings) - 1)[1], readings[-1].current
    differential_a = [abs(a - b) for a, b in zip(due.phases, measured.phases, strict=True)]
    wrong = [p for p in range(3) if differential_a[p] > _INVOLVED * max(differential_a)]
    if len(wrong) == 3 or max(differential_a) < readings[-1].floor_a + _MIN_DIFFERENTIAL * measured.median:
        return []
    names = join(f'"{reading.terminal.name}"' for reading in readings)
    return [
        f"The currents at {names} fail to balance by {max(differential_a):.0f} A in {phases(wrong)}: "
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
