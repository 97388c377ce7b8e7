"""The search for the simplest corrections after which a line's terminals agree.

Each terminal first gets the corrections that it shows by itself. Then each in turn is the suspect, and its
channels are matched to what the others imply. Mistakes that all terminals share are tried as well.
"""

import cmath
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from streamlocator.commissioning import terminal_checks
from streamlocator.commissioning.consistency import Consistency, compare, drop_shows
from streamlocator.commissioning.equivalent_circuit import EquivalentCircuit, expected
from streamlocator.commissioning.readings import (
    ChannelCorrection,
    Order,
    Reading,
    TerminalCorrection,
    ThreePhase,
)
from streamlocator.commissioning.scoring import count_mistakes, is_exact, is_uneven, nearest_known_ratio
from streamlocator.grid.switching import LIVE_PU
from streamlocator.grid.terminal_settings import ACB

Corrections = tuple[TerminalCorrection, ...]  # one for each terminal

# All chosen, not derived. Scores are in χ².
CLEAR_LEAD = 6.0  # of the best explanation over the next
_MISTAKE = 8.0  # the score of one mistake
_ODD_POWER_FACTOR = 4.0  # enough to order a lone terminal's explanations, and never to decide between them
_FIRST_TERMINAL = 0.5  # between equals, the first terminal's phase names stand
_MAX_MISTAKES = 3.2  # beyond those that the ends show alone: with more, any two lines could be made to agree
_FEW_MISTAKES = 2.1  # two common ones
_CURRENT_UNBALANCE_SIGMA, _VOLTAGE_UNBALANCE_SIGMA, _VOLTAGE_SIGMA_PU = 0.04, 0.015, 0.04  # in service
_MAX_SIGMAS = 5.0  # an unbalance counts for no more, since it may be real
_SAME_RATIO, _NO_RATIO = 0.12, 0.07  # fractions: phases this close share a ratio, and one this near 1 is 1
_SAME_READING = 0.03  # fraction by which two explanations may differ and be one
_EVEN_LOAD = 0.9  # the smallest phase of a load current over the largest
_DEAD_CHANNEL = 0.02  # of the largest phase: it is dead or its pole is open, and no ratio is read from it
_UNKNOWN_SKEW = 0.5  # for a phase without a ratio: half-way between in line, 0, and at right angles, 1
_HARMLESS_RAD = 0.2  # a clock error this small does not confuse the phases
_MIN_CT_RATIO = 20.0  # 100:5


class Explanation(NamedTuple):
    score: float  # lower is better
    corrections: Corrections
    readings: Sequence[Reading]  # after the corrections
    consistency: Consistency

    @property
    def may_be_chance(self) -> bool:
        """Whether another line's currents might well have been made to fit like this."""
        trivial = (ChannelCorrection(), ChannelCorrection(ACB))
        changed = [each for each in self.corrections if each.current not in trivial]
        loose = self.consistency.chi2 > CLEAR_LEAD
        return any(loose or count_mistakes(c) > _FEW_MISTAKES or not is_exact(c.current) for c in changed)


class CorrectionSearch(NamedTuple):
    circuit: EquivalentCircuit | None  # None, as when a terminal is absent: each terminal is judged alone
    readings: Sequence[Reading]
    synchronized: bool

    def judge(self, readings: Sequence[Reading]) -> Consistency:
        return compare(self.circuit, readings, self.synchronized) if self.circuit else Consistency()

    def explain(self, corrections: Corrections) -> Explanation:
        readings = self._corrected(corrections)
        consistency = self.judge(readings)
        score = _MISTAKE * _mistakes(corrections, consistency) + consistency.chi2
        score += sum(map(_implausibility, readings))
        if self.circuit is None:
            score += _ODD_POWER_FACTOR * sum(map(terminal_checks.reactive_share, readings))
        if corrections[0] != TerminalCorrection():
            score += _FIRST_TERMINAL
        return Explanation(score, corrections, readings, consistency)

    def ranked(self) -> list[Explanation]:
        """Every distinct explanation that makes the data consistent, the best first."""
        bases = list(product(*map(terminal_checks.own_corrections, self.readings)))
        candidates = dict.fromkeys(bases)
        if self.circuit:
            for base in bases:
                candidates |= dict.fromkeys([*self._shared(base), *self._suspects(self.circuit, base)])
        limit = _mistakes(bases[0], Consistency()) + _MAX_MISTAKES
        tried = (self.explain(each) for each in candidates if _mistakes(each, Consistency()) < limit)
        return _distinct(e for e in tried if _holds(e) and _mistakes(e.corrections, e.consistency) < limit)

    def hidden(self, as_is: Consistency) -> list[Explanation]:
        """An explanation by CTs wrong alike at all terminals, which pass for a clock error or no load."""
        secondary = all(reading.looks_secondary for reading in self.readings)
        if self.circuit is None or not (secondary or as_is.angles_rad or as_is.chi2 > CLEAR_LEAD):
            return []
        max_chi2 = CLEAR_LEAD if secondary else min(CLEAR_LEAD, as_is.chi2 - 1)
        tried = map(self.explain, self._shared((TerminalCorrection(),) * len(self.readings)))
        in_step = (e for e in tried if e.consistency.consistent and not e.consistency.angles_rad)
        close = (e for e in in_step if e.consistency.chi2 < max_chi2)
        return _distinct(e for e in close if drop_shows(self.circuit, e.readings))[:1]

    def _corrected(self, corrections: Corrections) -> list[Reading]:
        return [correct(reading) for correct, reading in zip(corrections, self.readings, strict=True)]

    def _shared(self, base: Corrections) -> Iterator[Corrections]:
        """Mistakes in the CTs of all terminals, which only the voltage drop and the charging can show."""
        readings = self._corrected(base)
        if not all(reading.idle for reading in readings):
            yield _currents_times(base, [1.0 if reading.idle else -1.0 for reading in readings])
            return
        yield _currents_times(base, [1e3] * len(base))
        if self.circuit and (ratios := _ct_ratios(self.circuit, readings)):
            yield _currents_times(base, ratios)

    def _suspects(self, circuit: EquivalentCircuit, base: Corrections) -> Iterator[Corrections]:
        readings = self._corrected(base)
        for index, suspect in enumerate(self.readings):
            voltage, current = expected(circuit, readings, index)
            own, rotations = readings[index].voltage, [1 + 0j]
            angle = cmath.phase(voltage.positive * own.positive.conjugate()) if voltage and own else 0.0
            if abs(angle) > _HARMLESS_RAD:
                rotations.append(cmath.rect(1, angle))  # the clock may be off as well
            for rotation in rotations:
                voltages = _voltage_matches(suspect, voltage, rotation) or [base[index].voltage]
                currents = _current_matches(suspect, current, rotation) or [base[index].current]
                for pair in product(voltages, currents):
                    yield (*base[:index], TerminalCorrection(*pair), *base[index + 1 :])


def _mistakes(corrections: Corrections, consistency: Consistency) -> float:
    """The mistakes supposed, a clock error included. The same one at every terminal counts once."""
    wiring = sum(map(count_mistakes, set(corrections)))
    return wiring + 1 if consistency.angles_rad else wiring


def _implausibility(reading: Reading) -> float:
    """How far a corrected terminal is from balance and from usual voltage, as a χ²."""
    chi2 = 2 * _MISTAKE if reading.looks_secondary else 0.0
    if reading.loaded:
        chi2 += min(reading.current.unbalance / _CURRENT_UNBALANCE_SIGMA, _MAX_SIGMAS) ** 2
    if reading.voltage and reading.closed:
        chi2 += min(reading.voltage.unbalance / _VOLTAGE_UNBALANCE_SIGMA, _MAX_SIGMAS) ** 2
        voltage_pu = abs(reading.voltage.positive) / reading.nominal_v
        chi2 += ((voltage_pu - terminal_checks.USUAL_PU) / _VOLTAGE_SIGMA_PU) ** 2
    return chi2


def _holds(explanation: Explanation) -> bool:
    """Whether an explanation leaves nothing wrong."""
    _, corrections, readings, consistency = explanation
    # A fault through a high resistance also puts one phase out, but it unbalances every terminal.
    even = all(reading.idle or reading.current.is_even(_EVEN_LOAD) for reading in readings)
    if not even and any(is_uneven(each.current) for each in corrections):
        return False
    # A fitted ratio must bring the ends close, for it can bring any two lines within the gross limits.
    exact = all(is_exact(each.current) for each in corrections)
    line_data_fit = bool(consistency.angles_rad) or not consistency.impedance_ratio
    close = consistency.chi2 < 2 * CLEAR_LEAD and line_data_fit
    return consistency.consistent and (close or exact) and all(map(terminal_checks.looks_right, readings))


def _distinct(explanations: Iterable[Explanation]) -> list[Explanation]:
    """The explanations, less any that only rotates whole terminals of a better one, which moves no fault."""
    kept: list[Explanation] = []
    for explanation in sorted(explanations, key=lambda explanation: explanation.score):
        if not any(all(map(_same, explanation.readings, other.readings)) for other in kept):
            kept.append(explanation)
    return kept


def _same(one: Reading, other: Reading) -> bool:
    def marks(reading: Reading) -> list[complex]:
        current, voltage = reading.current.positive, reading.voltage.positive if reading.voltage else 0j
        return [abs(current), abs(voltage), voltage * current.conjugate()]

    return all(map(partial(cmath.isclose, rel_tol=_SAME_READING), marks(one), marks(other)))


def _currents_times(base: Corrections, factors: Sequence[float]) -> Corrections:
    return tuple(r._replace(current=r.current.times(k)) for r, k in zip(base, factors, strict=True))


def _ct_ratios(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> list[float]:
    """CT ratios that raise secondary currents to what the voltages would drive, if CTs could have them."""
    volts = [reading.voltage.positive for reading in readings if reading.voltage and reading.looks_secondary]
    if len(volts) < len(readings) or not all(circuit.legs_ohm):
        return []
    weights = [1 / leg for leg in circuit.legs_ohm]
    centre = sum(v * w for v, w in zip(volts, weights, strict=True)) / (sum(weights) + circuit.centre_siemens)
    ends = zip(volts, weights, circuit.shunts_siemens, readings, strict=True)
    ratios = [abs(((v - centre) * weight + shunt * v) / r.current.positive) for v, weight, shunt, r in ends]
    return [nearest_known_ratio(ratio) for ratio in ratios] if min(ratios) > _MIN_CT_RATIO else []


def _voltage_matches(
    suspect: Reading, wanted: ThreePhase | None, rotation: complex
) -> list[ChannelCorrection]:
    shows_line = suspect.line_voltage or suspect.looks_secondary
    if not (suspect.voltage and wanted and shows_line and terminal_checks.has_voltage_signal(suspect)):
        return []
    orders = terminal_checks.orders_for(suspect.terminal, "voltage")
    return _matches(suspect.voltage, _targets(wanted, LIVE_PU * suspect.nominal_v, rotation), orders)


def _current_matches(suspect: Reading, wanted: ThreePhase, rotation: complex) -> list[ChannelCorrection]:
    if suspect.idle and not suspect.current.is_even(terminal_checks.EVEN):  # noise
        return []
    orders = terminal_checks.orders_for(suspect.terminal, "current")
    return _matches(suspect.current, _targets(wanted, suspect.floor_a, rotation), orders)


def _targets(wanted: ThreePhase, least: float, rotation: complex) -> list[complex]:
    """What each phase should read on the suspect's clock, or 0 where that is too small to match."""
    return [value / rotation if abs(value) > least else 0j for value in wanted.phases]


def _matches(
    measured: ThreePhase, targets: Sequence[complex], orders: Sequence[Order]
) -> list[ChannelCorrection]:
    """The order and signs that line channels up with their targets, without and with ratios."""
    dead = _DEAD_CHANNEL * measured.largest
    inverses = [1 / value if abs(value) > dead else 0j for value in measured.phases]
    ratios_by_order = {order: [targets[p] * inverses[order[p]] for p in range(3)] for order in orders}
    order = min(orders, key=lambda order: sum(map(_skew, ratios_by_order[order])))
    known = sorted(filter(None, ratios_by_order[order]), key=abs)
    if not known:
        return []
    middle = known[len(known) // 2]
    per_phase = len(orders) > 2  # sequence channels take one factor for all
    ratios = [ratio if ratio and per_phase else middle for ratio in ratios_by_order[order]]
    signs = tuple(-1.0 if ratio.real < 0 else 1.0 for ratio in ratios)
    scale = tuple(sign * _factor(abs(ratio), abs(middle)) for sign, ratio in zip(signs, ratios, strict=True))
    return [ChannelCorrection(order, signs), ChannelCorrection(order, scale)]


def _skew(ratio: complex) -> float:
    return abs(ratio.imag) / abs(ratio) if ratio else _UNKNOWN_SKEW


def _factor(ratio: float, middle: float) -> float:
    if abs(ratio / middle - 1) < _SAME_RATIO:
        ratio = middle
    return 1.0 if abs(ratio - 1) < _NO_RATIO else nearest_known_ratio(ratio)
