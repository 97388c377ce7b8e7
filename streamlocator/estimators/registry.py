"""Every method, under its public name."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from streamlocator.estimators.feeder.das import das
from streamlocator.estimators.feeder.novosel import novosel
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
from streamlocator.estimators.two_ended.unsynchronized import unsynchronized
from streamlocator.estimators.types import Estimate, FaultData


class Method(NamedTuple):
    """A location method. `sigma_penalty` multiplies its standard error when a method is selected.

    The values were chosen: 1 for a method that checks its model against the data, more if it must assume it.
    """

    estimate: Callable[[FaultData], Estimate]
    every_end: bool
    sigma_penalty: float = 10.0


METHODS = {
    "two-terminal-ls": Method(two_terminal_ls, every_end=True, sigma_penalty=1.0),
    "les": Method(les, every_end=True, sigma_penalty=2.0),
    "unsynchronized": Method(unsynchronized, every_end=True),
    "two-end-lumped": Method(two_end_lumped, every_end=True),
    "symmetrical": Method(symmetrical, every_end=True),
    "reactance": Method(reactance, every_end=False),
    "takagi": Method(takagi, every_end=False),
    "modified-takagi": Method(modified_takagi, every_end=False),
    "eriksson": Method(eriksson, every_end=False),
    "eriksson-limiter-1": Method(eriksson_limiter_1, every_end=False),
    "eriksson-limiter-2": Method(eriksson_limiter_2, every_end=False),
    "series-parallel": Method(series_parallel, every_end=False),
    "novosel": Method(novosel, every_end=False),
    "das": Method(das, every_end=False, sigma_penalty=7.0),
    "bukvisova": Method(bukvisova, every_end=True, sigma_penalty=inf),  # two-terminal-ls does all it does
}
