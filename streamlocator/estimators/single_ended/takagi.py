"""Takagi's method."""

from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.types import Estimate, FaultData


def takagi(data: FaultData) -> Estimate:
    """Distance in km from one end's volts and amperes: m = Im(V·ΔI*) / Im(Z·I·ΔI*).

    This follows from Prajapati (3) and (4); the expansion printed as (8) to (10) is garbled. The change
    ΔI carries no load, and is in phase with the fault current if the line and both sources have the same
    angle. Its zero sequence, whose network has other angles, is left out.
    """
    loop = Loop(data)
    return loop.locate(lambda km: loop.positive.propagate(*loop.change, km)[1])
