"""What the far end feeds into a fault, which one end cannot measure and has to reckon.

In the network of changes, a fault current I_F at x shows at the near end as

    ΔI − Y·ΔV = share(x) · I_F

where Y is the admittance of the healthy line and far source. Without capacitance this is Eriksson's
distribution factor, Barati (3), with the near source taken from the event as −ΔV/ΔI, Barati (10).
"""

import cmath
import math
from collections.abc import Callable

from streamlocator.grid.sequence_network import SequenceNetwork

Current = Callable[[float], complex]  # amperes at a distance in km

# Bounds on a source's size and angle. Sources change with the switching state, so they are doubted a little
# even where the line data are said to be exact, and the doubt grows fast at first with the line's tolerance.
_SIZE_BOUND, _ANGLE_BOUND_RAD = 0.28, 0.06  # at the usual tolerance
_USUAL_TOLERANCE, _LEAST_DOUBT = 0.05, 0.08

# An unknown source, as multiples of the line's impedance with angles in degrees. Grids lie within these.
_UNKNOWN = ((0.15, 76.0), (0.15, 88.0), (0.8, 72.0), (0.8, 88.0), (4.0, 72.0), (4.0, 88.0))


class Infeed:
    """One sequence of a line with `source_ohm` behind its far end.

    On a double circuit `chain` is what both circuits carry alike, and `circulating` their difference.
    """

    def __init__(
        self, chain: SequenceNetwork, circulating: SequenceNetwork | None, source_ohm: complex
    ) -> None:
        self._length_km = sum(piece[0] for piece in chain.pieces)
        self._back = chain.reversed()
        self._source_ohm = 2 * source_ohm if circulating else source_ohm
        self.transfer_ohm, inward = self._back.propagate(self._source_ohm, -1, self._length_km)
        self.admittance = -inward / self.transfer_ohm
        self._circulating = circulating and circulating.reversed()
        self._circulating_ohm = circulating.series_ohm(self._length_km) if circulating else 0j

    def share(self, km: float) -> complex:
        rest_km = self._length_km - km
        share = self._back.propagate(self._source_ohm, -1, rest_km)[0] / self.transfer_ohm
        if self._circulating:
            return (share + self._circulating.series_ohm(rest_km) / self._circulating_ohm) / 2
        return share

    def fault_current(self, seen_a: complex) -> Current:
        """The whole fault current for each place that the fault may be, given ΔI − Y·ΔV."""
        return lambda km: seen_a / (self.share(km) or 1e-12)


def plausible_sources(source_ohm: complex | None, line_ohm: complex, tolerance: float) -> list[complex]:
    """Impedances whose spread matches what is known of a source. `tolerance` is the line's, as a fraction."""
    if source_ohm is None:
        return [cmath.rect(size * abs(line_ohm), math.radians(angle)) for size, angle in _UNKNOWN]
    doubt = (_LEAST_DOUBT + math.sqrt(tolerance / _USUAL_TOLERANCE)) / math.sqrt(3)
    size, angle = _SIZE_BOUND * doubt, _ANGLE_BOUND_RAD * doubt
    return [source_ohm * cmath.exp(complex(s, a)) for s in (-size, size) for a in (-angle, angle)]
