"""Barati's two forms of Eriksson's method for a line with a fault current limiter at the local terminal.

The limiter appears with the fault, so the superimposed current is not the fault's doing alone. Both forms
replace the pre-fault current with a virtual one: the load that would have flowed through the limiter.
"""

from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.single_ended.eriksson import (
    eriksson_formula,
    known_remote_source,
    locate_with_resistance,
)
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable


def eriksson_limiter_1(data: FaultData) -> Estimate:
    """Barati's first method on the distributed line. It is exact only with a stiff local bus, or no load."""
    return _locate(data, stiff_bus=True)


def barati_1_formula(
    u_g: complex, i_g: complex, u_gf: complex, i_gf: complex, z_l: complex, z_h: complex, z_fcl: complex
) -> list[tuple[float, float]]:
    """Barati's first method, (10) to (15): each root as (m per unit of the line, R_F in Ω).

    `u_g` and `i_g` are the loop's pre-fault volts and amperes at the bus, and `u_gf` and `i_gf` those in the
    fault. `z_l`, `z_h` and `z_fcl` are the line, the remote Thévenin source of (12) and the limiter, in Ω.
    It holds as written for loops between phases, in which one current passes the limiter and the line.

    J. Barati and A. Doroudi, "Novel modified impedance-based methods for fault location in the presence of a
    fault current limiter", Turk J Elec Eng & Comp Sci, 26, 1881-1893, 2018, doi:10.3906/elk-1711-127.
    """
    z_g = -(u_gf - u_g) / (i_gf - i_g)  # (10)
    u_h = u_g - z_l * i_g  # (11)
    e_th = u_h - z_h * i_g  # (13)
    i_virtual = (u_g - e_th) / (z_fcl + z_l + z_h)  # (14)
    # (15) is (6) with the limiter's drop taken from the voltage, and the limiter added to the local source.
    return eriksson_formula(u_gf - z_fcl * i_gf, i_gf, i_gf - i_virtual, z_l, z_g + z_fcl, z_h)


def eriksson_limiter_2(data: FaultData) -> Estimate:
    """Barati's second method on the distributed line. It is exact, by the compensation theorem."""
    return _locate(data, stiff_bus=False)


def barati_2_formula(
    u_g: complex, i_g: complex, u_gf: complex, i_gf: complex, z_l: complex, z_h: complex, z_fcl: complex
) -> list[tuple[float, float]]:
    """Barati's second method, (15) to (18), with the arguments, result and reference of `barati_1_formula`.

    The limiter's drop drives a current round both sources and the line, which comes off the load.
    """
    z_g = -(u_gf - u_g) / (i_gf - i_g)  # (10)
    u_fcl = z_fcl * i_g  # (16)
    i_fcl = u_fcl / (z_g + z_fcl + z_l + z_h)  # (17)
    i_virtual = i_g - i_fcl  # (18)
    return eriksson_formula(u_gf - z_fcl * i_gf, i_gf, i_gf - i_virtual, z_l, z_g + z_fcl, z_h)  # (15)


def _locate(data: FaultData, *, stiff_bus: bool) -> Estimate:
    limiter_ohm = data.line.terminals[0].limiter_ohm
    if not limiter_ohm:
        raise NotApplicable("this end has no limiter")
    loop = FaultLoop(data)
    infeed = loop.infeed(known_remote_source(loop))
    (delta_v, delta_i), load = loop.superimposed, loop.prefault.current
    if not delta_i:
        raise NotApplicable("the fault changed no current at this end")
    local_ohm = -(delta_v + limiter_ohm * loop.fault.current) / delta_i  # (10), at the bus
    ahead_ohm = limiter_ohm + 1 / infeed.admittance
    virtual = load - limiter_ohm * load / (ahead_ohm if stiff_bus else ahead_ohm + local_ohm)  # (14), (18)
    local_a = (loop.fault.current - virtual) * (local_ohm + ahead_ohm) * infeed.admittance
    return locate_with_resistance(loop, infeed.fault_current(local_a + loop.remote_limiter_a(infeed)))
