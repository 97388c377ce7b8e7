"""How many mistakes a repair supposes, so that the simplest explanation can be preferred."""

from math import log

from streamlocator.commissioning.readings import IN_ORDER, ROLLS, Fix, Order, Repair
from streamlocator.grid.terminal_settings import ACB

UNITS = (1e3, 1e-3)
# With phase-to-phase for phase-to-earth, peak for rms, and a CT's or VT's other winding.
KNOWN_FACTORS = (*UNITS, 3**0.5, 3**-0.5, 2**0.5, 2**-0.5, 2.0, 0.5, 5.0, 0.2)


def snap(factor: float, within: float = 0.04) -> float:
    """A well-known factor if one is near, or else this one to three figures. Nothing else is near 1000."""
    known = min(KNOWN_FACTORS, key=lambda known: abs(log(factor / known)))
    reach = max(within, 0.1) if known in UNITS else within
    return known if abs(log(factor / known)) < reach else float(f"{factor:.3g}")


def is_exact(fix: Fix) -> bool:
    """Whether the fix holds no ratio that was merely fitted."""
    return all(abs(factor) == 1 or abs(factor) in KNOWN_FACTORS for factor in fix.scale)


def is_uneven(fix: Fix) -> bool:
    """Whether the phases get different ratios."""
    return len(set(map(abs, fix.scale))) > 1


def count_mistakes(repair: Repair) -> float:
    """Unusual mistakes count for more than one. One that voltages and currents share counts once."""
    orders = {fix.order for fix in repair}
    signs = [sum(factor < 0 for factor in fix.scale) for fix in repair]
    sizes = {tuple(map(abs, fix.scale)) for fix in repair}
    shared = 0.05 * (
        (len(orders) == 1 and IN_ORDER not in orders) + (len(sizes) == 1 and sizes != {(1, 1, 1)})
    )
    reversals = sum((0.0, 1.0, 1.9, 1.0)[count] for count in signs)
    return sum(map(_of_order, orders)) + reversals + sum(map(_of_sizes, sizes)) - shared


def _of_order(order: Order) -> float:
    if order == IN_ORDER:
        return 0.0
    return 1.4 if order in ROLLS else 0.9 if order == ACB else 1.0


def _of_sizes(sizes: tuple[float, ...]) -> float:
    factors = set(sizes) - {1.0}
    extra_phase = 0.9 * (sizes.count(1.0) == 1)
    return extra_phase + sum(1.0 if k in UNITS else 1.4 if k in KNOWN_FACTORS else 2.0 for k in factors)
