"""A second equation for a fault of one phase to earth, for when its resistance swamps the line.

The fault's zero-sequence current is half of its aerial current. The two reach this end in shares that
change differently along the line, so their ratio tells the place whatever the resistance. It leans wholly
on the far source's impedances, and so serves only where the voltage loop says little.
"""

import math
from contextlib import suppress

from streamlocator.estimators.common.distribution_factor import Current, plausible_sources
from streamlocator.estimators.common.fault_loop import Loop
from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.common.uncertainty import EARTH_DOUBT, NOISE, tolerances
from streamlocator.estimators.types import Estimate, NotApplicable

_OVERSHOOT = 0.05  # of the line: further out, the ratio no longer describes this network


def by_earth_share(loop: Loop, aerial: Current) -> Estimate | None:
    """The place at which `aerial` is twice the zero-sequence fault current, if there is one."""
    source, earth_source = loop.far_source(), loop.far_source(zero=True)
    if loop.earth_weight != 1 or source is None or earth_source is None:
        return None
    earth, length_km = loop.fault_current(earth_source, zero=True), loop.length_km

    def ratio(km: float) -> complex:
        return aerial(km) / (2 * earth(km))

    with suppress(NotApplicable, ZeroDivisionError):
        km, step = find_root(lambda km: abs(ratio(km)) - 1, 0.9 * length_km, length_km), 1e-3 * length_km
        if -_OVERSHOOT < km / length_km < 1 + _OVERSHOOT:
            doubt = math.hypot(
                ratio(km).imag,  # which should be zero
                _measurement_doubt(loop),
                _source_doubt(loop, source, aerial(km), km, zero=False),
                _source_doubt(loop, earth_source, earth(km), km, zero=True),
            )
            return Estimate(km, doubt * step / abs(abs(ratio(km + step)) - 1))
    return None


def _measurement_doubt(loop: Loop) -> float:
    """Of the ratio. A third of an error in the line's earth impedance reaches its share, at the most."""
    instrument, impedance = tolerances(loop.line)
    noise = NOISE * loop.line.phase_volts / abs(loop.line.z1_ohm * loop.change[1] - loop.change[0])
    return math.hypot(instrument, loop.data.local.relative_error, noise, EARTH_DOUBT * impedance / 3)


def _source_doubt(loop: Loop, source_ohm: complex, amperes: complex, km: float, *, zero: bool) -> float:
    sources = plausible_sources(source_ohm, 0j, loop.line.impedance_error_percent / 100)
    errors = (abs(loop.fault_current(each, zero=zero)(km) / amperes) - 1 for each in sources)
    return math.hypot(*errors) / math.sqrt(len(sources))
