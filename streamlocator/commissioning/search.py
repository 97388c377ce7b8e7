"""The search for the simplest repairs after which a line's terminals agree.

Each terminal first gets the repairs that it shows by itself. Then each in turn is the suspect, and its
channels are matched to what the others imply. Mistakes that all terminals share are tried as well.
"""

import cmath
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from streamlocator.commissioning.consistency import Agreement, compare, drop_shows
from streamlocator.commissioning.equivalent_circuit import Star, expected
from streamlocator.commissioning.readings import Fix, Reading, Repair, Triad
from streamlocator.commissioning.scoring import count_mistakes, is_exact, is_uneven, snap
from streamlocator.commissioning.terminal_checks import (
    USUAL_LEVEL,
    is_live,
    looks_right,
    orders_for,
    own_repairs,
    reactive_share,
)
from streamlocator.grid.terminal_settings import ACB, Quantity

Repairs = tuple[Repair, ...]  # one for each terminal

CLEAR_LEAD = 6.0  # in misfit, of the best explanation over the next
_MISTAKE = 8.0  # the misfit that one mistake is worth
_MOST_MISTAKES = 3.2  # beyond those that the ends show alone: with more, any two lines could be made to agree
_ODD_POWER_FACTOR = 4.0  # enough to order a lone terminal's explanations, and never to decide between them
_FEW_MISTAKES = 2.1
_SAME_RATIO = 0.12  # phases whose ratios are closer than this share one
_NO_RATIO = 0.07
_EVEN = 0.9  # the smallest phase of a load current over the largest
_HARMLESS_RAD = 0.2  # a clock error this small does not confuse the phases
_LEAST_CT_RATIO = 20.0


class Explanation(NamedTuple):
    score: float  # lower is better
    repairs: Repairs
    readings: Sequence[Reading]  # after the repairs
    agreement: Agreement

    @property
    def may_be_chance(self) -> bool:
        """Whether another line's currents might well have been made to fit like this."""
        changed = [repair for repair in self.repairs if repair.current not in (Fix(), Fix(ACB))]
        loose = self.agreement.misfit > CLEAR_LEAD
        return any(loose or count_mistakes(r) > _FEW_MISTAKES or not is_exact(r.current) for r in changed)


class Search:
    def __init__(self, star: Star | None, readings: Sequence[Reading], synchronized: bool) -> None:
        """Without a star, as when a terminal is absent, each terminal is judged alone."""
        self.star, self.readings, self.synchronized = star, readings, synchronized

    def judge(self, readings: Sequence[Reading]) -> Agreement:
        return compare(self.star, readings, self.synchronized) if self.star else Agreement()

    def explain(self, repairs: Repairs) -> Explanation:
        readings = [repair(reading) for repair, reading in zip(repairs, self.readings, strict=True)]
        agreement = self.judge(readings)
        score = _MISTAKE * _mistakes(repairs, agreement) + agreement.misfit + sum(map(_oddness, readings))
        if self.star is None:
            score += _ODD_POWER_FACTOR * sum(map(reactive_share, readings))
        # Between equals, the first terminal's phase names stand.
        return Explanation(score + 0.5 * (repairs[0] != Repair()), repairs, readings, agreement)

    def ranked(self) -> list[Explanation]:
        """Every distinct explanation that makes the data sound, the best first."""
        options = [own_repairs(reading) for reading in self.readings]
        bases = list(product(*options))
        candidates = dict.fromkeys(bases)
        if self.star:
            for base in bases:
                candidates |= dict.fromkeys([*self._shared(base), *self._suspects(self.star, base)])
        limit = _mistakes(bases[0], Agreement()) + _MOST_MISTAKES
        found = (self.explain(each) for each in candidates if _mistakes(each, Agreement()) < limit)
        return _distinct(e for e in found if _holds(e) and _mistakes(e.repairs, e.agreement) < limit)

    def hidden(self, as_is: Agreement) -> list[Explanation]:
        """CTs that are wrong alike at all terminals pass for a clock error or an idle line, unless sought."""
        faint = all(reading.faint for reading in self.readings)
        if self.star is None or not (faint or as_is.angles_rad or as_is.misfit > CLEAR_LEAD):
            return []
        most = CLEAR_LEAD if faint else min(CLEAR_LEAD, as_is.misfit - 1)
        fitting = [
            found
            for found in map(self.explain, self._shared((Repair(),) * len(self.readings)))
            if found.agreement.sound and found.agreement.misfit < most and not found.agreement.angles_rad
        ]
        return _distinct(found for found in fitting if drop_shows(self.star, found.readings))[:1]

    def _shared(self, base: Repairs) -> Iterator[Repairs]:
        """Mistakes in the CTs of all terminals, which only the voltage drop and the charging can show."""
        readings = [repair(reading) for repair, reading in zip(base, self.readings, strict=True)]
        if not all(reading.idle for reading in readings):
            yield _currents_times(base, [1.0 if reading.idle else -1.0 for reading in readings])
            return
        yield _currents_times(base, [1e3] * len(base))
        if self.star and (ratios := _ct_ratios(self.star, readings)):
            yield _currents_times(base, ratios)

    def _suspects(self, star: Star, base: Repairs) -> Iterator[Repairs]:
        readings = [repair(reading) for repair, reading in zip(base, self.readings, strict=True)]
        for index, suspect in enumerate(self.readings):
            voltage, current = expected(star, readings, index)
            own, turns = readings[index].voltage, [1 + 0j]
            angle = cmath.phase(voltage.positive * own.positive.conjugate()) if voltage and own else 0.0
            if abs(angle) > _HARMLESS_RAD:
                turns.append(cmath.rect(1, angle))  # the clock may be off as well
            for turn in turns:
                voltages = _matches(suspect, "voltage", voltage, turn) or [base[index].voltage]
                currents = _matches(suspect, "current", current, turn) or [base[index].current]
                for fixes in product(voltages, currents):
                    yield (*base[:index], Repair(*fixes), *base[index + 1 :])


def _mistakes(repairs: Repairs, agreement: Agreement) -> float:
    """The same mistake at every terminal counts once."""
    return sum(map(count_mistakes, set(repairs))) + bool(agreement.angles_rad)


def _oddness(reading: Reading) -> float:
    """How far a repaired terminal is from balance and from usual voltage, as a misfit."""
    odd = min(reading.current.unbalance / 0.04, 5.0) ** 2 if reading.loaded else 0.0
    odd += 2 * _MISTAKE * reading.faint
    if reading.voltage and reading.closed:
        odd += min(reading.voltage.unbalance / 0.015, 5.0) ** 2
        odd += ((abs(reading.voltage.positive) / reading.nominal_v - USUAL_LEVEL) / 0.04) ** 2
    return odd


def _holds(explanation: Explanation) -> bool:
    """A fitted ratio must bring the ends close, for it can bring any two lines within the gross limits."""
    agreement = explanation.agreement
    fitted = not all(is_exact(repair.current) for repair in explanation.repairs)
    close = agreement.misfit < 2 * CLEAR_LEAD and (agreement.angles_rad or not agreement.impedance_ratio)
    # A fault through a high resistance also puts one phase out, but it unbalances every terminal.
    if any(is_uneven(r.current) for r in explanation.repairs) and not all(
        reading.idle or reading.current.alike(_EVEN) for reading in explanation.readings
    ):
        return False
    return agreement.sound and bool(close or not fitted) and all(map(looks_right, explanation.readings))


def _distinct(explanations: Iterable[Explanation]) -> list[Explanation]:
    """Drop those that only turn whole terminals of a better one, which moves no fault."""
    kept: list[Explanation] = []
    for explanation in sorted(explanations, key=lambda explanation: explanation.score):
        if not any(all(map(_same, explanation.readings, other.readings)) for other in kept):
            kept.append(explanation)
    return kept


def _same(one: Reading, other: Reading) -> bool:
    def marks(reading: Reading) -> list[complex]:
        current, voltage = reading.current.positive, reading.voltage.positive if reading.voltage else 0j
        return [abs(current), abs(voltage), voltage * current.conjugate()]

    return all(cmath.isclose(a, b, rel_tol=0.03) for a, b in zip(marks(one), marks(other), strict=True))


def _currents_times(base: Repairs, factors: Sequence[float]) -> Repairs:
    return tuple(r._replace(current=r.current.times(k)) for r, k in zip(base, factors, strict=True))


def _ct_ratios(star: Star, readings: Sequence[Reading]) -> list[float]:
    """Ratios that raise secondary currents to what the voltages would drive, if CTs could have them."""
    volts = [reading.voltage.positive for reading in readings if reading.voltage and reading.faint]
    if len(volts) < len(readings) or not all(star.legs_ohm):
        return []
    weights = [1 / leg for leg in star.legs_ohm]
    centre = sum(v * w for v, w in zip(volts, weights, strict=True)) / (sum(weights) + star.centre_siemens)
    ratios = [
        abs(((v - centre) * weight + shunt * v) / reading.current.positive)
        for v, weight, shunt, reading in zip(volts, weights, star.shunts_siemens, readings, strict=True)
    ]
    return [snap(ratio) for ratio in ratios] if min(ratios) > _LEAST_CT_RATIO else []


def _matches(suspect: Reading, kind: Quantity, wanted: Triad | None, turn: complex) -> list[Fix]:
    """The order and signs that line a suspect's channels up with what is wanted, without and with ratios."""
    measured = suspect.voltage if kind == "voltage" else suspect.current
    least = suspect.nominal_v / 2 if kind == "voltage" else suspect.floor_a
    if measured is None or wanted is None or wanted.most < least:
        return []
    if kind == "voltage" and not (is_live(suspect) and (suspect.line_voltage or suspect.faint)):
        return []
    if kind == "current" and suspect.idle and not measured.alike(0.8):  # noise
        return []
    # A channel far under its fellows is dead or its pole is open, and no ratio is read from it.
    usable = [size > 0.02 * measured.most for size in measured.sizes]

    def ratios(order: Sequence[int]) -> list[complex]:
        return [
            want / (turn * measured.phases[p]) if usable[p] and abs(want) > least else 0j
            for want, p in zip(wanted.phases, order, strict=True)
        ]

    def skew(order: Sequence[int]) -> float:
        return sum(abs(ratio.imag) / abs(ratio) if ratio else 0.5 for ratio in ratios(order))

    orders = orders_for(suspect.terminal, kind)
    order = min(orders, key=skew)
    shown = ratios(order)
    known = sorted((ratio for ratio in shown if ratio), key=abs)
    if not known:
        return []
    middle = known[len(known) // 2]
    shown = [ratio if ratio and len(orders) > 2 else middle for ratio in shown]
    signs = tuple(-1.0 if ratio.real < 0 else 1.0 for ratio in shown)
    scale = tuple(sign * _factor(abs(ratio), abs(middle)) for sign, ratio in zip(signs, shown, strict=True))
    return [Fix(order, signs), Fix(order, scale)]


def _factor(ratio: float, middle: float) -> float:
    if abs(ratio / middle - 1) < _SAME_RATIO:
        ratio = middle
    return 1.0 if abs(ratio - 1) < _NO_RATIO else snap(ratio)
