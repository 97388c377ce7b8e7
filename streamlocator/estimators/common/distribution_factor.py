"""The current distribution factor: the share of a fault's current that the local terminal feeds.

In the superimposed network, a fault current I_F at x shows at the local terminal as ΔI − Y·ΔV = D(x)·I_F,
where Y is the admittance of the healthy line and the remote Thévenin source. Without capacitance this is
Barati (3), with the local source taken from the event as −ΔV/ΔI, Barati (10).
"""

import cmath
import math

from streamlocator.estimators.common.roots import Profile
from streamlocator.grid.sequence_network import SequenceNetwork

# Bounds on a source's size and angle, all chosen. Sources change with the switching state, so they are a
# little uncertain even with exact line data, and that grows fast at first with the line's tolerance.
_SIZE_BOUND, _ANGLE_BOUND_RAD = 0.28, 0.06  # at the usual tolerance
_USUAL_TOLERANCE, _LEAST_SCALE = 0.05, 0.08

# An unknown source, as multiples of the line's impedance with angles in degrees; chosen to span usual grids.
_UNKNOWN = ((0.15, 76.0), (0.15, 88.0), (0.8, 72.0), (0.8, 88.0), (4.0, 72.0), (4.0, 88.0))


class Infeed:
    """One sequence network of a line, with `source_ohm` behind its remote terminal.

    On a double circuit `network` is the circuits' common mode, and `circulating` their difference.
    """

    def __init__(self, network: SequenceNetwork, circulating: SequenceNetwork | None, source_ohm: complex):
        self._length_km = sum(km for km, _, _ in network.sections)
        self._from_remote = network.reversed()
        self._source_ohm = 2 * source_ohm if circulating else source_ohm
        self.transfer_ohm, inward = self._from_remote.propagate(self._source_ohm, -1, self._length_km)
        self.admittance = -inward / self.transfer_ohm
        self._circulating = circulating and circulating.reversed()
        self._circulating_ohm = circulating.series_ohm(self._length_km) if circulating else 0j

    def distribution_factor(self, km: float) -> complex:
        rest_km = self._length_km - km
        transfer_ohm, _ = self._from_remote.propagate(self._source_ohm, -1, rest_km)
        factor = transfer_ohm / self.transfer_ohm
        if self._circulating:
            return (factor + self._circulating.series_ohm(rest_km) / self._circulating_ohm) / 2
        return factor

    def fault_current(self, local_a: complex) -> Profile:
        """The total fault current for each place that the fault may be, given ΔI − Y·ΔV."""
        return lambda km: local_a / (self.distribution_factor(km) or 1e-12)


def plausible_sources(source_ohm: complex | None, line_ohm: complex, tolerance: float) -> list[complex]:
    """Thévenin impedances whose spread is a source's uncertainty. `tolerance` is the line's, per unit."""
    if source_ohm is None:
        return [cmath.rect(size * abs(line_ohm), math.radians(angle)) for size, angle in _UNKNOWN]
    scale = (_LEAST_SCALE + math.sqrt(tolerance / _USUAL_TOLERANCE)) / math.sqrt(3)
    size, angle = _SIZE_BOUND * scale, _ANGLE_BOUND_RAD * scale
    return [source_ohm * cmath.exp(complex(s, a)) for s in (-size, size) for a in (-angle, angle)]
