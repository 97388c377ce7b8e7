"""Barati's two forms of Eriksson's method for a line with a fault current limiter at the measured end.

The limiter appears with the fault, so the change in current is not the fault's doing alone. Both forms
replace the load measured before the fault with the load that would have flowed through the limiter.
"""

from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.single_ended.eriksson import known_far_source, locate_with_resistance
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable


def eriksson_limiter_1(data: FaultData) -> Estimate:
    """Distance in km and resistance in Ω by Barati (11) to (15), from volts, amperes and impedances in Ω.

    The virtual load of (14) holds the near bus at its voltage before the fault. That is exact only behind
    an infinite source, or with no load.
    """
    return _locate(data, stiff_bus=True)


def eriksson_limiter_2(data: FaultData) -> Estimate:
    """Distance in km and resistance in Ω by Barati (15) to (18), from volts, amperes and impedances in Ω.

    By the compensation theorem, the limiter's drop drives a current round both sources and the line, which
    comes off the load. That is exact.
    """
    return _locate(data, stiff_bus=False)


def _locate(data: FaultData, *, stiff_bus: bool) -> Estimate:
    limiter_ohm = data.line.terminals[0].limiter_ohm
    if not limiter_ohm:
        raise NotApplicable("this end has no limiter")
    loop = Loop(data)
    infeed = loop.infeed(known_far_source(loop))
    (voltage_change, change), load = loop.change, loop.prefault[1]
    if not change:
        raise NotApplicable("the fault changed no current at this end")
    near_ohm = -(voltage_change + limiter_ohm * loop.aerial[1]) / change  # (10), at the bus
    ahead_ohm = limiter_ohm + 1 / infeed.admittance
    virtual = load - limiter_ohm * load / (ahead_ohm if stiff_bus else ahead_ohm + near_ohm)
    seen = (loop.aerial[1] - virtual) * (near_ohm + ahead_ohm) * infeed.admittance
    return locate_with_resistance(loop, infeed.fault_current(seen + loop.far_limiter_a(infeed)))
