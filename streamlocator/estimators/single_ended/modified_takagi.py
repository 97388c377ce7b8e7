"""The modified Takagi method, for faults to earth."""

from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable

_LEAST_EARTH_SHARE = 0.02  # of the aerial change; below it the residual is mostly the CTs' mismatch


def modified_takagi(data: FaultData) -> Estimate:
    """Distance in km from one end's volts and amperes: m = Im(V·I0*·e^−jT) / Im(Z·I·I0*·e^−jT).

    Prajapati (11), with T the angle by which the fault current leads this end's zero-sequence current I0.
    T depends on the distance, so the two are solved together. It comes from the near source as measured
    and the far terminal's `source_z0_ohm`; without that setting it is taken as zero.
    """
    loop = Loop(data, earth=True)
    residual = loop.residual[1]
    if not abs(residual) > _LEAST_EARTH_SHARE * abs(loop.change[1]):
        raise NotApplicable("too little earth current flows at this end")
    source = loop.far_source(zero=True)
    current = (lambda _: residual) if source is None else loop.fault_current(source, zero=True)
    return loop.locate(current, zero=True)
