"""The error to expect of an answer, by a Gaussian-process regression of earlier errors on place and type.

Wrong line data and instrument errors repeat from fault to fault, and change smoothly along the line. How much
of an error is shared in that way is not known, and a finding may be mistyped. So the regression is made under
each account of those, and the results are weighted by their likelihood.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats

# The correlations were chosen on simulated lines, and the rest by judgement. None is from the field.
MISTYPED_WITHIN = 0.15  # of the line's length. A larger error is taken for a mistake without more ado
FOUND_SIGMA_KM = 0.1  # a place is mostly given as a tower, and spans are 300 to 400 m
_MISTYPED_SHARE = 0.05
_REACH = 0.3  # of the length: over this distance, the correlation of two errors falls to 0.6
_OTHER_PHASES = 0.6  # the correlation between faults on different phases, which have different CTs and VTs
_OTHER_LOOP = 0.5  # and between ground and phase faults, which rest on different impedances
# Standard errors, against those that the answers claim. The shared error's sizes have their prior chances.
_SHARED = {0.1: 0.3, 0.3: 0.35, 1.0: 0.3, 3.0: 0.04, 10.0: 0.01}
_UNSHARED = 0.1, 0.3, 1.0


class Located(NamedTuple):
    """An answer before any refinement."""

    distance_km: float
    half_width_km: float
    fault_type: str


def expected_error_km(
    answer: Located, earlier: Sequence[Located], errors_km: Floats, length_km: float
) -> float:
    """`errors_km` has, for each earlier answer, the place found less that answer."""
    sigmas_km = np.array([each.half_width_km for each in (*earlier, answer)]) / 2
    sizes = np.array(list(product(_SHARED, _UNSHARED)))[:, :, None, None]
    shared = (sizes[:, 0] * np.median(sigmas_km)) ** 2 * _correlation([*earlier, answer], length_km)
    unshared = np.eye(len(earlier)) * ((sizes[:, 1] * sigmas_km[:-1]) ** 2 + FOUND_SIGMA_KM**2)
    covariance, with_answer = shared[:, :-1, :-1] + unshared, shared[:, -1, :-1]
    precision = np.linalg.inv(covariance)
    weights = precision @ errors_km

    priors = np.log(np.repeat([*_SHARED.values()], len(_UNSHARED)))
    all_sound = priors - 0.5 * (weights @ errors_km + np.linalg.slogdet(covariance)[1])
    with_all_km = (with_answer * weights).sum(axis=1)

    # Each finding left out in turn, from the same inverse.
    diagonal = np.diagonal(precision, axis1=1, axis2=2)
    surprise = 0.5 * (weights**2 / diagonal + np.log(2 * np.pi / diagonal))
    one_mistyped = all_sound[:, None] + surprise + np.log(_MISTYPED_SHARE / (2 * MISTYPED_WITHIN * length_km))
    without_km = with_all_km[:, None] - np.einsum("aj,aji->ai", with_answer, precision) * weights / diagonal

    logs = np.column_stack([all_sound, one_mistyped])
    return float(np.average(np.column_stack([with_all_km, without_km]), weights=np.exp(logs - logs.max())))


def _correlation(answers: Sequence[Located], length_km: float) -> Floats:
    at = np.array([each.distance_km for each in answers]) / length_km
    types = np.array([each.fault_type for each in answers])
    to_ground = np.isin(types, ("AG", "BG", "CG"))
    by_loop = np.where(to_ground[:, None] == to_ground, _OTHER_PHASES, _OTHER_LOOP)
    by_type = np.where(types[:, None] == types, 1.0, by_loop)
    return np.asarray(by_type * np.exp(-0.5 * ((at[:, None] - at) / _REACH) ** 2))
