"""Miles taken for kilometres, and the reverse, as far as an overhead line's own constants show them.

Its inductance per km depends little on its design, and the speed of its wave not at all.
"""

import math
from typing import NamedTuple

from streamlocator.config.table import Table
from streamlocator.config.units import electrical_length_km
from streamlocator.display import KM_PER_MILE
from streamlocator.grid.line import Section

# From a compact bundle of six to a thin single conductor on wide arms.
INDUCTANCE_MH_PER_KM = (0.65, 1.5)
_USUAL_MH_PER_KM = (0.7, 1.45)  # what a corrected value must come to, for the correction to be likely
_SPEED_TOLERANCE = 0.07  # line data are good to about 5 %, and the nearest other mistake is 27 % away


class _Mixup(NamedTuple):
    """A unit typed in place of the one that was meant."""

    factor: float  # by which a value per km comes out too large
    typed: str
    meant: str
    lengths: str
    per_length: str

    def of_key(self, key: str, quantity: str) -> tuple[str, str]:
        """The key to correct, and the advice. A value for the whole line is right, so its length is not."""
        if "_per_" in key:
            return key, f"looks like {quantity} {self.per_length}: use the keys that end in _per_{self.meant}"
        effect = f"so every distance would be {1 / self.factor:.2f} times the true one"
        return f"length_{self.typed}", f"looks like {self.lengths}, {effect}: use length_{self.meant}"


_MILES_AS_KM = _Mixup(KM_PER_MILE, "km", "mi", "miles typed as kilometres", "per mile typed as per km")
_KM_AS_MILES = _Mixup(1 / KM_PER_MILE, "mi", "km", "kilometres typed as miles", "per km typed as per mile")


def inductance_mh_per_km(x1_ohm_per_km: float, frequency_hz: float) -> float:
    return 1e3 * x1_ohm_per_km / (2 * math.pi * frequency_hz)


def likely_mistake(
    table: Table, section: Section, frequency_hz: float, z1_key: str, b1_key: str
) -> tuple[str, str] | None:
    """The key to correct and what to say of it, if a factor of 1.609 explains constants that no line has."""
    x1, b1 = section.z1_ohm_per_km.imag, section.b1_us_per_km if table.has(b1_key) else 0.0
    if section.kind != "overhead" or not (x1 * frequency_hz > 0 and b1 >= 0):
        return None
    inductance = inductance_mh_per_km(x1, frequency_hz)
    possible = INDUCTANCE_MH_PER_KM[0] <= inductance <= INDUCTANCE_MH_PER_KM[1]
    slowness = electrical_length_km(x1, b1, frequency_hz)  # of one kilometre, so 1 if all is well
    series, shunt = _mixup(table, z1_key), _mixup(table, b1_key)
    mended = _USUAL_MH_PER_KM[0] <= inductance / series.factor <= _USUAL_MH_PER_KM[1]
    if mended and _near(slowness, series.factor):
        key, advice = series.of_key(z1_key, "values")
        advice += f", and see whether the length should be length_{series.meant}" if key == z1_key else ""
    elif mended and (_near(slowness, math.sqrt(series.factor)) if b1 else not possible):
        key, advice = series.of_key(z1_key, "ohms")
    elif possible and _near(slowness, math.sqrt(shunt.factor)):
        key, advice = shunt.of_key(b1_key, "µS")
    else:
        return None
    with_b1 = f" with B1 = {b1:.3g} µS/km" if b1 else ""
    return key, f"{advice}. No overhead line has X1 = {x1:.3g} Ω/km{with_b1}"


def _mixup(table: Table, key: str) -> _Mixup:
    """The one that a value under this key can suffer from."""
    in_miles = key.endswith("_per_mi") if "_per_" in key else table.has("length_mi")
    return _KM_AS_MILES if in_miles else _MILES_AS_KM


def _near(value: float, expected: float) -> bool:
    return abs(value / expected - 1) < _SPEED_TOLERANCE
