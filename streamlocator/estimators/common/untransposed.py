"""The further drop in a fault loop where a line's phases are not transposed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlocator.estimators.common.uncertainty import UNMEASURED_PARALLEL
from streamlocator.grid.line import Line
from streamlocator.grid.sequence_network import SequenceNetwork, Triple
from streamlocator.measurements import Phasors

_CORRECTION_SIGMA = 0.05  # of the drop, which is computed without capacitance; chosen


class Asymmetry(NamedTuple):
    """The drop along the line from one end, held as networks whose ohms stand for volts."""

    known: SequenceNetwork
    unmeasured: SequenceNetwork  # what an unmeasured parallel circuit may induce

    def sigma_v(self, km: float, *, corrected: bool = True) -> float:
        """The standard error in a loop's voltage, whether or not the known drop was taken from it."""
        share = _CORRECTION_SIGMA if corrected else 1
        return math.hypot(share * abs(self.known.series_ohm(km)), abs(self.unmeasured.series_ohm(km)))


def asymmetry(line: Line, weights: Triple, end: Phasors, *, remote: bool = False) -> Asymmetry | None:
    """What the phase matrices add to their averages, for one end's currents. None without matrices."""
    if all(section.z_matrix_ohm_per_km is None for section in line.sections):
        return None
    known, unmeasured = [], []
    for section in line.sections[::-1] if remote else line.sections:
        transposed = replace(section, z_matrix_ohm_per_km=None)
        excess = section.matrices(line.circuits)[0] - transposed.matrices(line.circuits)[0]
        own, mutual = np.array(weights) @ excess[:3, :3], np.array(weights) @ excess[:3, 3:]
        drop, sigma = complex(own @ end.current), 0.0
        if end.parallel_current is None:
            sigma = UNMEASURED_PARALLEL * float(np.linalg.norm(mutual) * np.linalg.norm(end.current))
        elif line.circuits == 2:
            drop += complex(mutual @ end.parallel_current)
        known.append((section.length_km, drop, 0j))
        unmeasured.append((section.length_km, complex(sigma), 0j))
    return Asymmetry(SequenceNetwork(tuple(known)), SequenceNetwork(tuple(unmeasured)))
