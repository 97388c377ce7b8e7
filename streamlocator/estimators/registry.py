"""Every method, under its public name."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from streamlocator.estimators.feeder.das import das
from streamlocator.estimators.feeder.novosel import novosel
from streamlocator.estimators.resistive.method import resistive_ls
from streamlocator.estimators.series_compensated.ansari import series_parallel
from streamlocator.estimators.single_ended.barati import eriksson_limiter_1, eriksson_limiter_2
from streamlocator.estimators.single_ended.eriksson import eriksson
from streamlocator.estimators.single_ended.reactance import reactance
from streamlocator.estimators.single_ended.takagi import modified_takagi, takagi
from streamlocator.estimators.two_ended.bukvisova import bukvisova
from streamlocator.estimators.two_ended.dynamic_phasor_gls import two_terminal_ls
from streamlocator.estimators.two_ended.kim import les
from streamlocator.estimators.two_ended.lumped import two_end_lumped
from streamlocator.estimators.two_ended.parameter_free import symmetrical
from streamlocator.estimators.two_ended.remote_current import remote_current
from streamlocator.estimators.two_ended.unsynchronized import unsynchronized
from streamlocator.estimators.types import Estimate, FaultData


class Method(NamedTuple):
    """A location method. `sigma_penalty` multiplies its standard error when a method is selected.

    The values were chosen: 1 for a method that checks its model against the data, more if it must assume it,
    and less for the one whose standard error also counts what the others take to be ideal.
    """

    estimate: Callable[[FaultData], Estimate]
    family: str  # methods that share their assumptions, and so have one vote between them
    every_end: bool = False  # whether it needs every terminal's voltage and current
    sigma_penalty: float = 10.0


DYNAMIC, STEADY, RESISTIVE = "profiles through the event", "profiles of the fault phasors", "resistive loop"

REAL_INSTRUMENTS = "resistive-ls"  # the one method that allows for CVTs and for distorted currents

METHODS = {
    "two-terminal-ls": Method(two_terminal_ls, DYNAMIC, every_end=True, sigma_penalty=1.0),
    "les": Method(les, DYNAMIC, every_end=True, sigma_penalty=2.0),
    "unsynchronized": Method(unsynchronized, STEADY, every_end=True),
    "two-end-lumped": Method(two_end_lumped, STEADY, every_end=True),
    "symmetrical": Method(symmetrical, STEADY, every_end=True),
    "reactance": Method(reactance, RESISTIVE),
    "takagi": Method(takagi, RESISTIVE),
    "modified-takagi": Method(modified_takagi, RESISTIVE),
    "eriksson": Method(eriksson, RESISTIVE),
    "eriksson-limiter-1": Method(eriksson_limiter_1, RESISTIVE),
    "eriksson-limiter-2": Method(eriksson_limiter_2, RESISTIVE),
    "series-parallel": Method(series_parallel, RESISTIVE),
    "novosel": Method(novosel, RESISTIVE),
    "das": Method(das, RESISTIVE, sigma_penalty=7.0),
    "bukvisova": Method(bukvisova, STEADY, every_end=True, sigma_penalty=inf),  # two-terminal-ls does more
    "remote-current": Method(remote_current, RESISTIVE, sigma_penalty=5.0),
    REAL_INSTRUMENTS: Method(resistive_ls, DYNAMIC, every_end=True, sigma_penalty=0.8),
}
