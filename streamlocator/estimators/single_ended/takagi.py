"""Takagi's method, and its modification for earth faults."""

import cmath

from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.single_ended.solver import locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable

_LEAST_I0_SHARE = 0.02  # of the superimposed current; chosen, as below it I0 is mostly the CTs' mismatch


def takagi(data: FaultData) -> Estimate:
    """Takagi's method on the distributed line, polarised by the superimposed current.

    That carries no load, and is in phase with the fault current if the line and both sources have the same
    angle. Its zero sequence, whose network has other angles, is left out.
    """
    loop = FaultLoop(data)
    delta_v, delta_i = loop.superimposed

    def superimposed_current(km: float) -> complex:
        _, current = loop.positive.propagate(delta_v, delta_i, km)
        return current

    return locate(loop, superimposed_current)


def takagi_formula(v_s: complex, i_s: complex, delta_i: complex, z_l: complex) -> float:
    """Takagi's formula: the distance m, per unit of the line.

    `delta_i` is the superimposed current in amperes, Prajapati (3); the rest are as in `reactance_formula`.
    It solves Prajapati (4) for m. The expansion printed there as (7) to (10) is garbled.

    T. Takagi, Y. Yamakoshi, M. Yamaura, R. Kondow and T. Matsushima, "Development of a new type fault locator
    using the one-terminal voltage and current data", IEEE Trans. Power Apparatus and Systems, PAS-101(8),
    2892-2898, 1982, doi:10.1109/TPAS.1982.317615. We follow Prajapati's account of it.
    """
    polarising = delta_i.conjugate()
    return (v_s * polarising).imag / (z_l * i_s * polarising).imag


def modified_takagi(data: FaultData) -> Estimate:
    """The modified Takagi method on the distributed line, polarised by the zero-sequence current.

    The angle correction T depends on the distance, so the two are solved together. It comes from the local
    source as measured and the remote `source_z0_ohm`; without that setting it is taken as zero.
    """
    loop = FaultLoop(data, earth=True)
    i0 = loop.superimposed_zero.current
    if not abs(i0) > _LEAST_I0_SHARE * abs(loop.superimposed.current):
        raise NotApplicable("too little earth current flows at this end")
    source = loop.remote_source(zero=True)
    polarising = (lambda _: i0) if source is None else loop.fault_current(source, zero=True)
    return locate(loop, polarising, zero=True)


def modified_takagi_formula(v_s: complex, i_s: complex, i_0: complex, z_l: complex, t_rad: float) -> float:
    """The modified Takagi formula, Prajapati (11): the distance m, per unit of the line.

    `i_0` is the local zero-sequence current in amperes, and `t_rad` the angle T by which it leads the fault
    current. The rest, and the reference, are as in `reactance_formula`.
    """
    polarising = 3 * i_0.conjugate() * cmath.exp(1j * t_rad)
    return (v_s * polarising).imag / (z_l * i_s * polarising).imag
