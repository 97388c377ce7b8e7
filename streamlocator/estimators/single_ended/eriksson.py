"""Eriksson's method, which allows for remote infeed through the source impedances."""

import math
from contextlib import suppress
from dataclasses import replace

from streamlocator.estimators.common.distribution_factor import plausible_sources
from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.common.roots import Profile, find_root
from streamlocator.estimators.common.uncertainty import NOISE, SLOPE_STEP, Z0_TOLERANCE_FACTOR, tolerances
from streamlocator.estimators.single_ended.solver import locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable

# Both are shares of the line, and were chosen.
_WIDE_SIGMA = 0.02  # above this standard error, the zero-sequence ratio is tried as well
_RATIO_MARGIN = 0.05  # further outside the line, that ratio no longer describes this network


def eriksson(data: FaultData) -> Estimate:
    """Eriksson's method on the distributed line, polarised by the total fault current.

    The local source is measured from the event as −ΔV/ΔI, so its setting is not used. Of the two roots, the
    real one is on the line and has a positive resistance. Where both do, the earth current may settle it;
    failing that the answer names both, and its standard error spans them.
    """
    loop = FaultLoop(data)
    if loop.limiter_ohm:
        raise NotApplicable("a limiter changes the load current; eriksson-limiter-2 allows for that")
    return locate_with_resistance(loop, loop.fault_current(known_remote_source(loop)))


def eriksson_formula(
    u_gf: complex, i_gf: complex, delta_i: complex, z_l: complex, z_g: complex, z_h: complex
) -> list[tuple[float, float]]:
    """Eriksson's quadratic, Barati (5) to (9): each root as (m per unit of the line, R_F in Ω).

    `u_gf` and `i_gf` are the fault loop's volts and amperes, Table 1, and `delta_i` its superimposed current.
    For one phase to earth, that is 3/2 of the phase's without its zero sequence. `z_l`, `z_g` and `z_h` are
    the line and the local and remote sources, in Ω. (7) should read m² − am + c − eR = 0 = −bm + d − fR.

    L. Eriksson, M. M. Saha and G. D. Rockefeller, "An accurate fault locator with compensation for apparent
    reactance in the fault resistance resulting from remote-end infeed", IEEE Trans. Power Apparatus and
    Systems, 104, 423-436, 1985. We follow the account of it in the paper that `barati_1_formula` cites.
    """
    k1 = 1 + z_h / z_l + u_gf / (z_l * i_gf)  # (6)
    k2 = u_gf / (z_l * i_gf) * (1 + z_h / z_l)
    k3 = delta_i / (z_l * i_gf) * (1 + (z_h + z_g) / z_l)
    a, b, c, d, e, f = k1.real, k1.imag, k2.real, k2.imag, k3.real, k3.imag
    discriminant = (a - e * b / f) ** 2 - 4 * (c - e * d / f)
    if discriminant < 0:
        return []
    distances = [(a - e * b / f + sign * math.sqrt(discriminant)) / 2 for sign in (-1, 1)]  # (8)
    return [(m, (d - m * b) / f) for m in distances]  # (9)


def known_remote_source(loop: FaultLoop) -> complex:
    source = loop.remote_source()
    if source is not None:
        return source
    if loop.line.terminals[1].source_z1_ohm is None:
        raise NotApplicable("it needs the remote terminal's source_z1_ohm or short_circuit_mva")
    raise NotApplicable("a tap, or a limiter on a double circuit, gives the infeed another path")


def locate_with_resistance(loop: FaultLoop, current: Profile) -> Estimate:
    """Distance and fault resistance, given the total fault current and not only its angle.

    At a high resistance the two roots draw together, or vanish, and the zero-sequence ratio tells more.
    """
    try:
        estimate = locate(loop, current)
    except NotApplicable:
        if (by_ratio := _locate_by_zero_sequence_ratio(loop, current)) is None:
            raise
        estimate = by_ratio
    else:
        wide = estimate.sigma_km > _WIDE_SIGMA * loop.length_km
        by_ratio = _locate_by_zero_sequence_ratio(loop, current) if wide else None
        if by_ratio and by_ratio.sigma_km < estimate.sigma_km / 2:
            estimate = by_ratio
    resistance_ohm, current_ka = loop.fault_size(estimate.distance_km, current(estimate.distance_km))
    return replace(estimate, resistance_ohm=resistance_ohm, current_ka=current_ka)


def _locate_by_zero_sequence_ratio(loop: FaultLoop, i12: Profile) -> Estimate | None:
    """The place at which I1 + I2 = 2·I0, as at a fault of one phase to earth. This is not Eriksson's.

    The two have distribution factors that change differently along the line, so their ratio tells the place
    whatever the resistance. It leans wholly on the remote source, so serves only where the loop says little.
    """
    z1, z0 = loop.remote_source(), loop.remote_source(zero=True)
    if loop.zero_weight != 1 or z1 is None or z0 is None:
        return None
    line, i0 = loop.line, loop.fault_current(z0, zero=True)

    def ratio(km: float) -> complex:
        return i12(km) / (2 * i0(km))

    with suppress(NotApplicable, ZeroDivisionError):
        km = find_root(lambda km: abs(ratio(km)) - 1, 0.9 * loop.length_km, loop.length_km)
        if -_RATIO_MARGIN < km / loop.length_km < 1 + _RATIO_MARGIN:
            instrument, impedance = tolerances(line)
            delta_v, delta_i = loop.superimposed
            terms = [ratio(km).imag, instrument, loop.data.local.relative_error]  # the first should be zero
            terms.append(NOISE * line.phase_volts / abs(line.z1_ohm * delta_i - delta_v))
            terms.append(Z0_TOLERANCE_FACTOR * impedance / 3)  # at most a third of it reaches the ratio
            for source_ohm, amperes, zero in ((z1, i12(km), False), (z0, i0(km), True)):
                sources = plausible_sources(source_ohm, 0j, line.impedance_error_percent / 100)
                errors = (abs(loop.fault_current(each, zero=zero)(km) / amperes) - 1 for each in sources)
                terms.append(math.hypot(*errors) / math.sqrt(len(sources)))
            step = SLOPE_STEP * loop.length_km
            return Estimate(km, math.hypot(*terms) * step / abs(abs(ratio(km + step)) - 1))
    return None
