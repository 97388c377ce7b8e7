"""Line constants from a tower's geometry: the phase matrices of an overhead line.

The earth return is by the complex depth of A. Deri, G. Tevan, A. Semlyen and A. Castanheira, IEEE Trans.
PAS-100, 1981. Earth wires are continuous and earthed at every tower, so Kron's reduction removes them.
"""

from collections.abc import Sequence
from math import exp, pi, sin
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats

SOLID_GMR = exp(-1 / 4)  # over the radius; stranded conductors lie between 0.73 and 0.83
_MU0_H_PER_KM, _EPSILON0_F_PER_KM = 4e-4 * pi, 8.8541878e-9


class Conductor(NamedTuple):
    """One wire, or a bundle as the single wire that is equivalent to it."""

    radius_m: float
    gmr_m: float
    resistance_ohm_per_km: float

    def bundled(self, count: int, spacing_m: float) -> "Conductor":
        """`count` of these at the corners of a regular polygon whose sides are `spacing_m`."""
        if count == 1:
            return self
        others = count * (spacing_m / 2 / sin(pi / count)) ** (count - 1)
        radius_m, gmr_m = ((own * others) ** (1 / count) for own in (self.radius_m, self.gmr_m))
        return Conductor(radius_m, gmr_m, self.resistance_ohm_per_km / count)


class Wire(NamedTuple):
    """A conductor in its place: across the route, and at its average height over a span."""

    across_m: float
    height_m: float
    conductor: Conductor


def phase_matrices(
    phases: Sequence[Wire], earth_wires: Sequence[Wire], resistivity_ohm_m: float, frequency_hz: float
) -> tuple[Complexes, Floats]:
    """Series impedance in Ω/km and shunt susceptance in µS/km, in Maxwell form."""
    wires, count, omega = [*phases, *earth_wires], len(phases), 2 * pi * frequency_hz
    across_m, height_m = np.transpose([wire[:2] for wire in wires])
    radius_m, gmr_m, ohms = np.transpose([wire.conductor for wire in wires])
    apart_m, heights_m = across_m[:, None] - across_m, height_m[:, None] + height_m
    direct_m = np.hypot(apart_m, height_m[:, None] - height_m)
    depth_m = np.sqrt(resistivity_ohm_m / (1j * omega * _MU0_H_PER_KM / 1e3))
    return_m = np.sqrt(apart_m**2 + (heights_m + 2 * depth_m) ** 2)
    henries = _MU0_H_PER_KM / (2 * pi) * np.log(return_m / (direct_m + np.diag(gmr_m)))
    potential = np.log(np.hypot(apart_m, heights_m) / (direct_m + np.diag(radius_m)))
    admittance = np.linalg.inv(np.diag(ohms) + 1j * omega * henries)[:count, :count]
    farads = 2 * pi * _EPSILON0_F_PER_KM * np.linalg.inv(potential)[:count, :count]
    impedance: Complexes = np.linalg.inv(admittance).astype(np.complex128)
    return (impedance + impedance.T) / 2, 1e6 * omega * (farads + farads.T) / 2
