"""The simple reactance method."""

from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.single_ended.solver import locate
from streamlocator.estimators.types import Estimate, FaultData


def reactance(data: FaultData) -> Estimate:
    """The simple reactance method on the distributed line, polarised by the faulted phases' current.

    That is exact for a bolted fault, and on an unloaded line fed from one end. Otherwise load and infeed
    turn part of the fault's resistance into reactance, and the standard error grows to match.
    """
    loop = FaultLoop(data)
    return locate(loop, loop.current_at)


def reactance_formula(v_s: complex, i_s: complex, z_l: complex) -> float:
    """The simple reactance formula, Prajapati (2): the distance m, per unit of the line.

    `v_s` and `i_s` are the fault loop's volts and amperes, with I + k0·3I0 for one phase to earth, where
    k0 = (Z0 − Z1)/3Z1. `z_l` is the whole line's positive-sequence impedance in Ω. The solver polarises
    without k0, so to earth the two agree only for a bolted fault.

    H. Prajapati and M. Pandya, "Operation and review of different methods of fault identification in power
    system", LDRP-ITR, Gandhinagar, undated.
    """
    return (v_s / i_s).imag / z_l.imag
