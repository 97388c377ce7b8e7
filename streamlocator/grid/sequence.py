"""Symmetrical components, in the order zero, positive, negative."""

import numpy as np

from streamlocator.arrays import Complexes, Floats

A = complex(-0.5, 3**0.5 / 2)
TO_PHASES: Complexes = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
TO_SEQUENCES: Complexes = TO_PHASES.conj() / 3
# Clarke's two axes. Together they hold the positive and negative sequence and none of the zero sequence.
CLARKE: Floats = np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]) / 6**0.5
EARTH: Floats = np.full(3, 3**-0.5)
AERIAL_PART: Complexes = (CLARKE.T @ CLARKE).astype(np.complex128)  # phases, less their zero sequence
POSITIVE_PART: Complexes = np.outer(TO_PHASES[:, 1], TO_SEQUENCES[1])  # phases to phases


def to_sequences(phases: Complexes) -> Complexes:
    """Phases A, B, C on the last axis to zero, positive and negative sequence."""
    return phases @ TO_SEQUENCES.T


def to_phases(sequences: Complexes) -> Complexes:
    """Zero, positive and negative sequence on the last axis to phases A, B, C."""
    return sequences @ TO_PHASES.T


def balanced_matrix(positive: complex, zero: complex) -> Complexes:
    """The 3x3 phase matrix of a transposed element with these sequence values."""
    return np.eye(3, dtype=np.complex128) * positive + (zero - positive) / 3
