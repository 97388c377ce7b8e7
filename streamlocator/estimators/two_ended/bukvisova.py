"""The two-terminal fit on one frame alone. It is quick, so it gives the first answer."""

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.two_ended.fault_point import unevenness_km
from streamlocator.estimators.types import Estimate
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import MISMATCH, SegmentModel
from streamlocator.grid.sequence import CLARKE
from streamlocator.jit import kernel

_UNSETTLED = 0.007  # of the drop along the line: DC offset, and a breaker that opens late in the window
_STEPS = 5


def one_frame(line: Line, route: SegmentModel, state: Complexes, errors: Floats, speed: float) -> Estimate:
    """The distance in km from one frame of every channel, whose window lies after the inception.

    This is Bukvisova et al. (2019) as published: least squares on the positive- and negative-sequence
    mismatch, in volts. `errors` are the channels' standard errors, and `speed` is the system's angular
    frequency less the nominal one, in rad/s.
    """
    table = CLARKE @ (route.table[:, 0, :, MISMATCH] + 1j * speed * route.table[:, 1, :, MISMATCH])
    distance_km, sigma_km = _fit(route.edges_km, table, state, errors)
    doubts = sigma_km**2 + (_UNSETTLED * line.length_km) ** 2 + unevenness_km(line, route, distance_km) ** 2
    return Estimate(distance_km, doubts**0.5)


@kernel
def _fit(edges_km: Floats, table: Complexes, state: Complexes, errors: Floats) -> tuple[float, float]:
    """Gauss-Newton on a table of [section, power, axis, channel]. What it leaves over counts as error too."""
    length = edges_km[-1] - edges_km[0]
    distance, sigma = edges_km[0] + length / 2, length
    for _ in range(_STEPS):
        section = np.searchsorted(edges_km[1:-1], distance)
        half = (edges_km[section + 1] - edges_km[section]) / 2
        position = (distance - edges_km[section]) / half - 1
        pull = stiffness = left = doubt = 0.0
        for axis in range(2):
            mismatch, slope, variance = 0j, 0j, 0.0
            for c in range(len(state)):
                height, rise = 0j, 0j
                for power in range(table.shape[1] - 1, -1, -1):
                    rise = rise * position + height
                    height = height * position + table[section, power, axis, c]
                mismatch, slope = mismatch + height * state[c], slope + rise * state[c] / half
                variance += abs(height * errors[c]) ** 2
            pull, stiffness = pull + (mismatch * np.conj(slope)).real, stiffness + abs(slope) ** 2
            left, doubt = left + abs(mismatch) ** 2, doubt + variance * abs(slope) ** 2
        stiffness += 1e-30
        distance = min(max(distance - pull / stiffness, edges_km[0] - length), edges_km[-1] + length)
        sigma = np.sqrt(doubt / stiffness**2 + left / stiffness)
    return distance, sigma
