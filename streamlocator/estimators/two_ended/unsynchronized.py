"""A two-ended method that needs no common clock."""

from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.two_ended.voltage_profiles import Pair, locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable


def unsynchronized(data: FaultData) -> Estimate:
    """Distance in km at which both ends' volts and amperes give the same size of voltage.

    It is |V_S(x)| = |V_R(x)|: Prajapati (12) and (13) by magnitude, on the distributed line. A clock error
    only turns one end's phasors, so it drops out. The change in voltage peaks at the fault, rising towards
    it from either end, so on a plain line the two profiles cross once.
    """
    return locate(data, _solve)


def _solve(pair: Pair) -> tuple[float, float]:
    def gap_volts(km: float) -> float:
        near, far = pair.voltages(km)
        return abs(near) - abs(far)

    km = find_root(gap_volts, _first_guess_km(pair), pair.length_km)
    step = 1e-3 * pair.length_km
    volts_per_km = abs(gap_volts(km + step)) / step
    if not volts_per_km > 1e-6 * abs(pair.near.change[0]) / pair.length_km:
        raise NotApplicable("the two ends' voltage profiles do not cross")
    return km, pair.doubt_volts(km) / volts_per_km


def _first_guess_km(pair: Pair) -> float:
    """Capacitors and cables can add crossings. Start at the one that suits the angle before the fault."""
    turn = pair.clock_turn()
    first, last = (near - turn * far for near, far in map(pair.voltages, (pair.start_km, pair.end_km)))
    part = (first / (first - last)).real if first != last else 0.5
    return pair.start_km + min(max(part, 0.0), 1.0) * (pair.end_km - pair.start_km)
