"""Eriksson's method, which allows for the far end's infeed through the source impedances."""

from dataclasses import replace

from streamlocator.estimators.common.distribution_factor import Current
from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.single_ended.zero_sequence_ratio import by_earth_share
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable

_WIDE = 0.02  # of the line: a standard error above this is worth a second opinion


def eriksson(data: FaultData) -> Estimate:
    """Distance in km and fault resistance in Ω, from one end's volts and amperes and the far source in Ω.

    Barati (3) to (10), where (7) should read m² − am + c − eR = 0 and −bm + d − fR = 0. The near source
    is measured from the event as −ΔV/ΔI, so its setting is not used. Of the two roots, the real one is on
    the line and has a positive resistance. Where both do, the earth current may settle it; failing that
    the answer names both, and its standard error spans them.
    """
    loop = Loop(data)
    if data.line.terminals[0].limiter_ohm:
        raise NotApplicable("a limiter changes the load current; eriksson-limiter-2 allows for that")
    return locate_with_resistance(loop, loop.fault_current(known_far_source(loop)))


def known_far_source(loop: Loop) -> complex:
    source = loop.far_source()
    if source is not None:
        return source
    if loop.line.terminals[1].source_z1_ohm is None:
        raise NotApplicable("it needs the far terminal's source_z1_ohm or short_circuit_mva")
    raise NotApplicable("a tap, or a limiter on a double circuit, gives the infeed another path")


def locate_with_resistance(loop: Loop, current: Current) -> Estimate:
    """Barati (8) and (9), given the whole fault current and not only its angle.

    At a high resistance the two roots draw together, or vanish, and the earth current tells more.
    """
    try:
        estimate = loop.locate(current)
    except NotApplicable:
        if (second := by_earth_share(loop, current)) is None:
            raise
        estimate = second
    else:
        second = by_earth_share(loop, current) if estimate.sigma_km > _WIDE * loop.length_km else None
        if second and second.sigma_km < estimate.sigma_km / 2:
            estimate = second
    resistance_ohm, current_ka = loop.fault_size(estimate.distance_km, current(estimate.distance_km))
    return replace(estimate, resistance_ohm=resistance_ohm, current_ka=current_ka)
