"""Asymmetry that sequence values leave out: how far a tower's phase matrices are from their averages."""

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.grid.line import Line

INDEPENDENT_STRETCHES = 3  # as in a transposition, where each phase has another place in each third
# Root mean squares over flat, vertical, triangular and delta towers of 110 to 400 kV, by `grid/geometry.py`.
_SELF_REACTANCE, _MUTUAL_REACTANCE = 0.025, 0.045  # of X1
_MUTUAL_SUSCEPTANCE = 0.04  # of B1; the phases' own differ by a quarter as much
_WHOLE_AT_PERCENT = 5.0  # line data that are stated to be better than this must be that much more symmetrical
_WITH_MATRICES = 0.3  # what phase matrices leave of the asymmetry, through sag and the lie of the land

# Two patterns over three phases that sum to nothing, with a mean square of one between them.
_PATTERNS = np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]) / 2
_SELF = _PATTERNS[:, :, None] * np.eye(3)
_MUTUAL = _PATTERNS[:, [[0, 2, 1], [2, 0, 0], [1, 0, 0]]] * (1 - np.eye(3))  # by the phase that is left out


def _share(line: Line) -> float:
    given = all(section.z_matrix_ohm_per_km for section in line.sections)
    return min(line.impedance_error_percent / _WHOLE_AT_PERCENT, 1.0) * (_WITH_MATRICES if given else 1.0)


def series_asymmetries(line: Line) -> Floats:
    """[error, phase, phase]: independent errors in the reactance matrix, at one sigma, as shares of X1."""
    return _share(line) * np.concatenate([_SELF_REACTANCE * _SELF, _MUTUAL_REACTANCE * _MUTUAL])


def shunt_asymmetries(line: Line) -> Floats:
    """The same for the susceptance matrix, as shares of B1."""
    return np.asarray(_share(line) * _MUTUAL_SUSCEPTANCE * _MUTUAL)
