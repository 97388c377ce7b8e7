"""A two-ended method that needs no common clock."""

from streamlocator.estimators.common.roots import find_root, quadratic_roots
from streamlocator.estimators.common.uncertainty import SLOPE_STEP
from streamlocator.estimators.two_ended.voltage_profiles import VoltageProfiles, locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable

_LEAST_SLOPE = 1e-6  # of the local superimposed voltage over the line; chosen, to keep the division finite


def unsynchronized(data: FaultData) -> Estimate:
    """The unsynchronized two-ended method: where the ends' superimposed voltage profiles are equal in size.

    A clock error only rotates one end's phasors, so it drops out. The superimposed voltage peaks at the
    fault, rising towards it from either end, so on a plain line the two profiles cross once.
    """
    return locate(data, _solve)


def unsynchronized_formula(
    v_s: complex, i_s: complex, v_r: complex, i_r: complex, z_l: complex
) -> list[float]:
    """The roots m of |V_S − m·Z·I_S| = |V_R − (1 − m)·Z·I_R|, per unit of the line.

    This is Prajapati (12) and (13) taken by magnitude; that paper does not print the quadratic. Arguments
    and reference are those of `two_end_lumped_formula`, but each end may have its own angle reference.
    """
    drop_s, drop_r = z_l * i_s, z_l * i_r
    v_r_at_s = v_r - drop_r
    a = abs(drop_s) ** 2 - abs(drop_r) ** 2
    b = -2 * (v_s * drop_s.conjugate() + v_r_at_s * drop_r.conjugate()).real
    c = abs(v_s) ** 2 - abs(v_r_at_s) ** 2
    return quadratic_roots(a, b, c)


def _solve(profiles: VoltageProfiles) -> tuple[float, float]:
    def gap_volts(km: float) -> float:
        local, remote = profiles.voltages(km)
        return abs(local) - abs(remote)

    # Capacitors and cables can add crossings. Start at the one that suits the pre-fault angle.
    rotation, start_km, end_km = profiles.clock_rotation(), profiles.start_km, profiles.end_km
    first, last = (local - rotation * remote for local, remote in map(profiles.voltages, (start_km, end_km)))
    part = (first / (first - last)).real if first != last else 0.5
    guess_km = start_km + min(max(part, 0.0), 1.0) * (end_km - start_km)
    km = find_root(gap_volts, guess_km, profiles.length_km)
    step = SLOPE_STEP * profiles.length_km
    volts_per_km = abs(gap_volts(km + step)) / step
    if not volts_per_km > _LEAST_SLOPE * abs(profiles.local.superimposed.voltage) / profiles.length_km:
        raise NotApplicable("the two ends' voltage profiles do not cross")
    return km, profiles.sigma_v(km) / volts_per_km
