"""The number of mistakes that a correction supposes, so that the simplest explanation can be preferred."""

from math import log

from streamlocator.commissioning.readings import IN_ORDER, ROLLS, ChannelCorrection, TerminalCorrection
from streamlocator.grid.terminal_settings import ACB, UNSCALED

UNITS = (1e3, 1e-3)
# With phase-to-phase for phase-to-earth, peak for rms, and a CT's or VT's other winding.
KNOWN_FACTORS = (*UNITS, 3**0.5, 3**-0.5, 2**0.5, 2**-0.5, 2.0, 0.5, 5.0, 0.2)
# The values below were chosen, not derived. These two are how far a ratio may be from a known one, as a log.
_NEAR, ROUGHLY = 0.04, 0.1
# The cost of each kind of mistake, where a common one costs 1.
_REVERSALS = (0.0, 1.0, 1.9, 1.0)  # by the number of phases reversed
_ORDERS = {IN_ORDER: 0.0, ACB: 0.9} | dict.fromkeys(ROLLS, 1.4)  # any other is a swap, which is common
_FACTORS = dict.fromkeys(KNOWN_FACTORS, 1.4) | dict.fromkeys(UNITS, 1.0)
_FITTED_RATIO, _SECOND_PHASE = 2.0, 0.9
_SHARED = -0.05  # breaks a tie in favour of a mistake that voltages and currents share


def nearest_known_ratio(factor: float, within: float = _NEAR) -> float:
    """A well-known factor if one is near, or else this one to three figures. Nothing else is near 1000."""
    known = min(KNOWN_FACTORS, key=lambda known: abs(log(factor / known)))
    tolerance = ROUGHLY if known in UNITS else within
    return known if abs(log(factor / known)) < tolerance else float(f"{factor:.3g}")


def is_exact(fix: ChannelCorrection) -> bool:
    """Whether the correction holds no ratio that was merely fitted."""
    return all(abs(factor) == 1 or abs(factor) in KNOWN_FACTORS for factor in fix.scale)


def is_uneven(fix: ChannelCorrection) -> bool:
    """Whether the phases get different ratios."""
    return len(set(map(abs, fix.scale))) > 1


def count_mistakes(correction: TerminalCorrection) -> float:
    """The mistakes that a correction supposes. One that voltages and currents share counts once."""
    orders = {fix.order for fix in correction}
    ratios = {tuple(map(abs, fix.scale)) for fix in correction}
    cost = sum(_ORDERS.get(order, 1.0) for order in orders)
    cost += sum(_REVERSALS[len(fix.reversed_phases)] for fix in correction)
    for factors in ratios:
        cost += sum(_FACTORS.get(factor, _FITTED_RATIO) for factor in set(factors) - {1.0})
        if factors.count(1.0) == 1:
            cost += _SECOND_PHASE
    if len(orders) == 1 and IN_ORDER not in orders:
        cost += _SHARED
    if len(ratios) == 1 and UNSCALED not in ratios:
        cost += _SHARED
    return cost
