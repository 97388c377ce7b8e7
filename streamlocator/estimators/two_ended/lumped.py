"""The basic two-ended method, on a line without capacitance."""

import math

from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.common.uncertainty import SLOPE_STEP
from streamlocator.estimators.two_ended.voltage_profiles import VoltageProfiles, locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.sequence_network import SequenceNetwork

_LEAST_DIFFERENTIAL = 1e-3  # of the local superimposed current; chosen, to keep the division meaningful


def two_end_lumped(data: FaultData) -> Estimate:
    """The basic two-ended method, on superimposed quantities and section by section.

    It is exact without capacitance and with clocks that agree. The standard error holds what each costs.
    """
    return locate(data, _solve)


def two_end_lumped_formula(v_s: complex, i_s: complex, v_r: complex, i_r: complex, z_l: complex) -> float:
    """The basic two-ended formula, Prajapati (14): the distance m, per unit of the line.

    Volts and amperes are of one sequence or loop at each end, with currents into the line. `z_l` is the whole
    line's impedance in Ω. The ratio is real for exact data. The reference is that of `reactance_formula`.
    """
    return ((v_s - v_r + z_l * i_r) / (z_l * (i_s + i_r))).real


def _solve(profiles: VoltageProfiles) -> tuple[float, float]:
    (v_s, i_s), (v_r, i_r) = profiles.local.superimposed, profiles.remote.superimposed
    if not abs(i_s + i_r) > _LEAST_DIFFERENTIAL * abs(i_s):
        raise NotApplicable("as much current leaves the line as enters it")
    series = SequenceNetwork(tuple([(km, z, 0j) for km, z, _ in profiles.local.network.sections]))
    length = profiles.length_km
    line_ohm = series.series_ohm(length)
    to_fault_ohm = (v_s - v_r + line_ohm * i_r) / (i_s + i_r)
    km = find_root(lambda km: ((series.series_ohm(km) - to_fault_ohm) / line_ohm).real, length / 2, length)

    # The distributed line's mismatch there is the error of lumping, plus whatever else does not fit.
    step = SLOPE_STEP * length
    (local, remote), (next_local, next_remote) = profiles.voltages(km), profiles.voltages(km + step)
    volts_per_km = abs(next_local - next_remote - local + remote) / step
    clock_volts = abs((profiles.clock_rotation() - 1) * remote)
    return km, math.hypot(abs(local - remote), max(profiles.sigma_v(km), clock_volts)) / volts_per_km
