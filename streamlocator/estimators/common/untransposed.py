"""The further drop in a fault loop where a line's phases are not transposed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.common.uncertainty import UNSEEN_PARALLEL
from streamlocator.grid.line import Line
from streamlocator.grid.sequence_network import SequenceNetwork, Triple

_LEFT = 0.05  # of the drop, which is reckoned without capacitance


@dataclass(frozen=True)
class Asymmetry:
    """Volts along the line from one end, held as chains that carry one ampere."""

    known: SequenceNetwork
    unseen: SequenceNetwork  # what an unmeasured parallel circuit may induce

    def reversed(self) -> "Asymmetry":
        return Asymmetry(self.known.reversed(), self.unseen.reversed())

    def drop_volts(self, km: float) -> complex:
        return self.known.series_ohm(km)

    def doubt_volts(self, km: float, *, corrected: bool = True) -> float:
        return math.hypot(
            abs(self.drop_volts(km)) * (_LEFT if corrected else 1), abs(self.unseen.series_ohm(km))
        )


def asymmetry(
    line: Line, weights: Triple, current: Complexes, parallel: Complexes | None
) -> Asymmetry | None:
    """What the phase matrices add to their averages, for one end's currents. None without matrices."""
    if all(section.z_matrix_ohm_per_km is None for section in line.sections):
        return None
    known, unseen = [], []
    for section in line.sections:
        transposed = replace(section, z_matrix_ohm_per_km=None)
        excess = (
            np.array(weights)
            @ (section.matrices(line.circuits)[0] - transposed.matrices(line.circuits)[0])[:3]
        )
        drop, doubt = complex(excess[:3] @ current), 0.0
        if parallel is None:
            doubt = UNSEEN_PARALLEL * float(np.linalg.norm(excess[3:]) * np.linalg.norm(current))
        elif line.circuits == 2:
            drop += complex(excess[3:] @ parallel)
        known.append((section.length_km, drop, 0j))
        unseen.append((section.length_km, complex(doubt), 0j))
    return Asymmetry(SequenceNetwork(tuple(known)), SequenceNetwork(tuple(unseen)))
