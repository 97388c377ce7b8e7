"""The basic two-ended method, on a line without capacitance."""

import math

from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.two_ended.voltage_profiles import Pair, locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable


def two_end_lumped(data: FaultData) -> Estimate:
    """Distance in km from both ends' volts and amperes: m = (V_S − V_R + Z·I_R) / (Z·(I_S + I_R)).

    Prajapati (12) to (14), on changes from before the fault, with Z in Ω summed over the sections. It is
    exact without capacitance and with clocks that agree. The standard error holds what each of those costs.
    """
    return locate(data, _solve)


def _solve(pair: Pair) -> tuple[float, float]:
    (near_volts, near), (far_volts, far) = pair.near.change, pair.far.change
    chain, length = pair.near.chain.without_shunt(), pair.length_km
    if not abs(near + far) > 1e-3 * abs(near):
        raise NotApplicable("as much current leaves the line as enters it")
    line_ohm = chain.series_ohm(length)
    seen_ohm = (near_volts - far_volts + line_ohm * far) / (near + far)
    km = find_root(lambda km: ((chain.series_ohm(km) - seen_ohm) / line_ohm).real, length / 2, length)

    # The distributed line's mismatch there is the error of lumping, plus whatever else does not fit.
    step = 1e-3 * length
    (v_near, v_far), (next_near, next_far) = pair.voltages(km), pair.voltages(km + step)
    volts_per_km = abs(next_near - next_far - v_near + v_far) / step
    clock_volts = abs((pair.clock_turn() - 1) * v_far)
    return km, math.hypot(abs(v_near - v_far), max(pair.doubt_volts(km), clock_volts)) / volts_per_km
