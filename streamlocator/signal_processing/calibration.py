"""Calibration of instruments, clocks and line data from the healthy line.

The stated tolerances are the prior. A healthy line has no fault current and no voltage mismatch, so each
state that was seen narrows the errors, and the fault estimator starts from what is left.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import pi

import numpy as np

from streamlocator.arrays import Bools, Complexes, Floats, Ints
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import channels_per_terminal, healthy_matrix
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import VOLTAGES
from streamlocator.signal_processing.error_effects import CLOCK_SIGMA_RAD, FAULT_LEVEL, SERIES, error_effects

# The sizes below are chosen, not measured.
_MODEL_SIGMA_PU = 1e-5  # of nominal voltage: no steady state is trusted further than this
_HISTORY_SIGMA_PU = 1e-4  # the same for drift and for the frequency, which a history does not keep
_CLOCK_DELTA_CHI2 = 16.0  # the fall in chi-square, four standard deviations, that proves a clock error
_MIN_CLOCK_ERROR_S = 1e-5  # well inside the standard's limit, and far above a locked clock's error
_SURGE_OHM = 100.0  # puts amperes on a par with volts
_MIN_EIGENVALUE_RATIO = 100.0  # over the next: a change in load counts at ten times the noise's amplitude
_MAX_AVERAGED = 25.0  # states; beyond that, errors that drift matter more than noise


@dataclass(frozen=True, eq=False)
class Calibration:
    """The errors' posterior. Error k, at one unit, corrects the channels by `effects[k] @ channels`."""

    names: tuple[str, ...]
    effects: Complexes  # [error, channel, channel]
    mean: Floats
    precision: Floats
    reduced_chi2: float = 0.0  # near 1 or less where the tolerances explain the data

    @cached_property
    def entries(self) -> tuple[Ints, Complexes]:
        """The effects' non-zero entries: rows of (error, channel, column of `followed`), and their sizes."""
        places = np.argwhere(self.effects)
        sizes = self.effects[tuple(places.T)]
        places[:, 2] += self.at_fault_level[places[:, 0]] * self.effects.shape[1]
        return np.ascontiguousarray(places), sizes

    def followed(self, values: Complexes, in_fault: Complexes) -> Complexes:
        """The channels, and beside them what the fault changed in each, if any error follows that."""
        return np.concatenate([values, in_fault], axis=-1) if self.at_fault_level.any() else values

    @cached_property
    def correction(self) -> Complexes:
        """The matrix to apply to measured channels before voltages are propagated along the line."""
        return self._applying(np.where(self.at_fault_level, 0.0, self.mean))

    @cached_property
    def fault_correction(self) -> Complexes:
        """The further matrix for what a fault changes in the channels."""
        return self._applying(np.where(self.at_fault_level, self.mean, 0.0))

    @cached_property
    def current_correction(self) -> Complexes:
        """The same before currents are summed, which an error in the series impedance does not touch."""
        return self._applying(np.where(self.in_series | self.at_fault_level, 0.0, self.mean))

    @property
    def in_series(self) -> Bools:
        """Which errors are those of the series impedance."""
        return _named(self.names, SERIES)

    @property
    def at_fault_level(self) -> Bools:
        """Which errors only a fault shows."""
        return _named(self.names, (FAULT_LEVEL,))

    @property
    def has_seen_faults(self) -> bool:
        """Whether the instruments' errors at fault level are among the unknowns."""
        return f"{FAULT_LEVEL}ratio 0" in self.names

    def changes(self, values: Complexes, in_fault: Complexes) -> Complexes:
        """[error, derivative, channel, frame]: each error's correction to [derivative, frame, channel]."""
        followed = np.where(self.at_fault_level[:, None, None, None], in_fault, values)
        return np.asarray(self.effects[:, None] @ followed.swapaxes(2, 3))

    def _applying(self, sizes: Floats) -> Complexes:
        size = self.effects.shape[1]
        return np.asarray(np.eye(size) + (sizes @ self.effects.reshape(-1, size * size)).reshape(size, size))


@dataclass(frozen=True, eq=False)
class LoadStates:
    """States of the healthy line as rows of channels, and the standard error of each channel in each row."""

    states: Complexes
    noise: Floats
    frequency_hz: float
    outside_faults: int = 0  # the last rows are not load, but what so many outside faults changed

    def joined(self, more: "LoadStates") -> "LoadStates":
        """These states and some more. Only the others may include outside faults."""
        states, noise = np.vstack([self.states, more.states]), np.vstack([self.noise, more.noise])
        return LoadStates(states, noise, self.frequency_hz, more.outside_faults)


@lru_cache(maxsize=64)
def _named(names: tuple[str, ...], kinds: tuple[str, ...]) -> Bools:
    return np.array([name.startswith(kinds) for name in names], dtype=np.bool_)


def summarise(line: Line, products: Complexes, count: float) -> LoadStates:
    """The principal components of many load states, from the sum of their outer products.

    A healthy line has two degrees of freedom, its voltage and its load. The second shows only if the load
    has varied, and the rest is noise.
    """
    units = np.tile(np.repeat([1, 1 / _SURGE_OHM], 3), len(line.terminals))
    eigenvalues, eigenvectors = np.linalg.eigh(products / np.outer(units, units))
    noise = max(eigenvalues[:-2].mean(), 0.0) / count
    load_varied = count > len(units) and eigenvalues[-2] > _MIN_EIGENVALUE_RATIO * abs(eigenvalues[-3])
    kept = [-1, -2] if load_varied else [-1]
    states = (eigenvectors[:, kept] * np.sqrt(eigenvalues[kept] / count)).T * units
    sigma = np.sqrt(noise / min(count, _MAX_AVERAGED) + (_HISTORY_SIGMA_PU * line.phase_volts) ** 2)
    return LoadStates(states, np.tile(sigma * units, (len(kept), 1)), line.frequency_hz)


def calibrate(line: Line, steady: LoadStates | None, *, free_clocks: bool = False) -> Calibration:
    """The errors' posterior, given load states. `free_clocks` lets the later ends rotate a little."""
    faults = steady.outside_faults if steady else 0
    names, effects = error_effects(line, free_clocks=free_clocks, fault_level=faults > 0)
    precision = np.eye(len(names))
    if steady is None:
        return Calibration(names, effects, np.zeros(len(names)), precision)
    matrix = healthy_matrix(line, steady.frequency_hz)
    floor = np.full(len(matrix), _MODEL_SIGMA_PU * line.phase_volts)
    floor[:3] /= abs(line.z1_ohm)  # the first three rows are currents
    sigma = np.sqrt(steady.noise**2 @ np.abs(matrix.T) ** 2 / 2 + floor**2)  # [state, row]
    residual = (steady.states @ matrix.T / sigma).ravel()
    changes = effects.reshape(-1, matrix.shape[1]) @ steady.states.T
    jacobian = changes.reshape(-1, *steady.states.T.shape).transpose(0, 2, 1) @ matrix.T / sigma
    jacobian[_named(names, SERIES), :, :3] = 0
    # Load shows no error of fault level. Nor does it pass through the earth, though noise would seem to.
    jacobian[_named(names, ("earth", FAULT_LEVEL)), : len(steady.states) - faults] = 0
    jacobian = jacobian.reshape(-1, residual.size)
    precision += (jacobian @ jacobian.conj().T).real
    mean = -np.linalg.solve(precision, (jacobian.conj() @ residual).real)
    cost = np.sum(np.abs(residual + mean @ jacobian) ** 2) + mean @ mean
    return Calibration(names, effects, mean, precision, float(cost / (2 * residual.size)))


def clock_angles(line: Line, steady: LoadStates, locked: Calibration | None = None) -> Floats:
    """For each terminal, the angle in radians that must be added to its phasors; zeros if clocks agree.

    A clock that runs ahead by t seconds needs ωt added. `locked` is `calibrate` of the same states.
    """
    width, ends = channels_per_terminal(line), len(line.terminals)
    locked = locked or calibrate(line, steady)
    equations = 2 * len(steady.states) * 3 * ends
    if locked.reduced_chi2 * equations < _CLOCK_DELTA_CHI2:
        return np.zeros(ends)
    volts = to_sequences(steady.states[0].reshape(ends, width)[:, VOLTAGES])[:, 1]
    angles = np.angle(volts[0] * volts.conj())
    for _ in range(3):
        rotated = steady.states * np.repeat(np.exp(1j * angles), width)
        free = calibrate(line, LoadStates(rotated, steady.noise, steady.frequency_hz), free_clocks=True)
        angles[1:] += CLOCK_SIGMA_RAD * free.mean[[free.names.index(f"clock {e}") for e in range(1, ends)]]
    delta_chi2 = (locked.reduced_chi2 - free.reduced_chi2) * equations
    proven = delta_chi2 > _CLOCK_DELTA_CHI2 * max(free.reduced_chi2, 1.0)
    large = np.abs(angles).max() > 2 * pi * line.frequency_hz * _MIN_CLOCK_ERROR_S
    return angles if proven and large else np.zeros(ends)
