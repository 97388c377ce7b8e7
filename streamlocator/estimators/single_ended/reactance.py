"""The simple reactance method."""

from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.types import Estimate, FaultData


def reactance(data: FaultData) -> Estimate:
    """Distance in km from one end's fault-time volts and amperes: m = Im(V/I) / Im(Z), Prajapati (2).

    It takes the fault current to be in phase with this end's current in the faulted phases. That is exact
    for a bolted fault, and on an unloaded line fed from one end. Otherwise load and infeed turn part of
    the fault's resistance into reactance, and the standard error grows to match.
    """
    loop = Loop(data)
    return loop.locate(lambda km: loop.at(km)[1])
