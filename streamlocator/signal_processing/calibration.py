"""Calibration of instruments, clocks and line data from pre-fault load.

Each error is a small linear change to the channels: a CT's ratio error scales one channel, a clock error
turns all of one end's, and an impedance error acts as a scale on every end's series current. The stated
tolerances are the prior. A healthy line has no fault current and no voltage mismatch, so each steady
state that was seen narrows the errors, and the fault estimator starts from what is left.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import pi

import numpy as np

from streamlocator.arrays import Bools, Complexes, Floats, Ints
from streamlocator.grid.line import ESTIMATED_SUSCEPTANCE_SIGMA, Line
from streamlocator.grid.propagation import (
    CACHED_LINES,
    channels_per_terminal,
    healthy_matrix,
    shunt_admittances,
)
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.line_errors import series_asymmetries, shunt_asymmetries

SQRT3 = 3**0.5  # a stated bound, in standard deviations of a uniform distribution
# The sizes below are chosen, not measured. The first two multiply the impedance tolerance.
_RESISTANCE_ERROR_FACTOR = 2.0  # resistance moves with temperature, which the line data do not
_EARTH_ERROR_FACTOR = 5.0  # the zero sequence depends on the soil, and on any neighbouring line
_REACTOR_SIGMA = 0.01  # of its rating, in its reactance and for its losses
_MODEL_SIGMA_PU = 1e-5  # of nominal voltage: no steady state is trusted further than this
_HISTORY_SIGMA_PU = 1e-4  # the same for drift and for the frequency, which a history does not keep
_CLOCK_DELTA_CHI2 = 16.0  # the fall in chi-square, four standard deviations, that proves a clock error
_MIN_CLOCK_ERROR_S = 1e-5  # well inside the standard's limit, and far above a locked clock's error
_CLOCK_SIGMA_RAD = 0.3  # of a free clock: small enough for a rotation to stay nearly linear
_SURGE_OHM = 100.0  # puts amperes on a par with volts
_MIN_EIGENVALUE_RATIO = 100.0  # over the next: a change in load counts at ten times the noise's amplitude
_MAX_AVERAGED = 25.0  # states; beyond that, errors that drift matter more than noise
_SERIES = ("reactance", "resistance", "asymmetry", "earth")  # the errors in the series impedance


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
        """The effects' few non-zero entries: rows of (error, channel, channel), and their sizes."""
        places = np.argwhere(self.effects)
        return np.ascontiguousarray(places), self.effects[tuple(places.T)]

    @cached_property
    def correction(self) -> Complexes:
        """The matrix to apply to measured channels before voltages are propagated along the line."""
        return self._applying(self.mean)

    @cached_property
    def current_correction(self) -> Complexes:
        """The same before currents are summed, which an error in the series impedance does not touch."""
        return self._applying(np.where(self.in_series, 0.0, self.mean))

    @property
    def in_series(self) -> Bools:
        """Which errors are those of the series impedance."""
        return _named(self.names, _SERIES)

    def changes(self, values: Complexes, prefault: Complexes) -> Complexes:
        """[error, derivative, frame, channel]: each error's correction to [derivative, frame, channel]."""
        size = values.shape[-1]
        changes = self.effects.reshape(-1, size) @ values.reshape(-1, size).T
        return np.moveaxis(changes.reshape(len(self.names), size, *values.shape[:2]), 1, -1)

    def _applying(self, sizes: Floats) -> Complexes:
        size = self.effects.shape[1]
        return np.asarray(np.eye(size) + (sizes @ self.effects.reshape(-1, size * size)).reshape(size, size))


@dataclass(frozen=True, eq=False)
class LoadStates:
    """Steady load states as rows of channels, and the standard error of each channel in each row."""

    states: Complexes
    noise: Floats
    frequency_hz: float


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


_ErrorEffects = tuple[tuple[str, ...], Complexes]


def _errors(line: Line, free_clocks: bool) -> _ErrorEffects:
    """Every error that the tolerances allow, scaled to one standard deviation."""
    shape = (channels_per_terminal(line), len(line.terminals))
    names, effects = _terminal_errors(*shape, line.instrument_error_percent, free_clocks)
    line_names, line_effects = _line_errors(line)
    return names + line_names, np.concatenate([effects, line_effects])


def _stacked(errors: dict[str, Complexes], size: int) -> _ErrorEffects:
    return tuple(errors), np.array([*errors.values()], dtype=np.complex128).reshape(-1, size, size)


@lru_cache(maxsize=32)
def _terminal_errors(width: int, ends: int, percent: float, free_clocks: bool) -> _ErrorEffects:
    size = width * ends
    errors: dict[str, Complexes] = {}
    if percent:
        for channel, unit in enumerate(np.eye(size, dtype=np.complex128)):
            ratio = np.diag(unit * percent / 100 / SQRT3)
            errors |= {f"ratio {channel}": ratio, f"angle {channel}": 1j * ratio}
    if free_clocks:
        for end in range(1, ends):
            errors[f"clock {end}"] = np.diag(1j * _CLOCK_SIGMA_RAD * np.repeat(np.eye(ends)[end], width))
    return _stacked(errors, size)


@lru_cache(maxsize=CACHED_LINES)
def _line_errors(line: Line) -> _ErrorEffects:
    width, ends = channels_per_terminal(line), len(line.terminals)
    shunts = np.array(shunt_admittances(line))[:, 0]
    reactors = np.array([line.reactor_siemens(terminal) for terminal in line.terminals])

    def on_currents(change: Complexes, siemens: Complexes, gain: float = 0.0) -> Complexes:
        """The effect that adds `change @ (gain·I − siemens·V)` to each end's currents."""
        effect = np.zeros((ends, width, ends, width), dtype=np.complex128)
        for end in range(ends):
            effect[end, CURRENTS, end, CURRENTS] = gain * change
            effect[end, CURRENTS, end, VOLTAGES] = -siemens[end] * change
        return effect.reshape(ends * width, -1)

    series = partial(on_currents, siemens=shunts, gain=1.0)  # scales the current past the shunt admittance
    errors = {}
    eye, z1 = np.eye(3, dtype=np.complex128), line.z1_ohm
    sigma = line.impedance_error_percent / 100 / SQRT3
    if sigma:
        net = z1 - 1j * sum(bank.x_ohm for bank in line.series_capacitors)  # which the currents pass through
        errors["reactance"] = series(eye * sigma * 1j * z1.imag / net)
        errors["resistance"] = series(eye * sigma * _RESISTANCE_ERROR_FACTOR * z1.real / net)
        earth = np.full((3, 3), sigma * _EARTH_ERROR_FACTOR / 3, dtype=np.complex128)
        errors |= {"earth return": series(earth), "earth return angle": series(1j * earth)}
        for index, pattern in enumerate(series_asymmetries(line)):
            errors[f"asymmetry {index}"] = series(pattern * 1j * z1.imag / z1)
        for index, pattern in enumerate(shunt_asymmetries(line)):
            errors[f"shunt asymmetry {index}"] = on_currents(pattern, shunts - reactors)
    if sigma := _susceptance_sigma(line):
        errors["susceptance"] = on_currents(sigma * eye, shunts - reactors)
    for end in np.flatnonzero(reactors):
        reactance = on_currents(_REACTOR_SIGMA * eye, np.diag(reactors)[end])
        errors |= {f"reactor {end}": reactance, f"reactor loss {end}": 1j * reactance}
    return _stacked(errors, width * ends)


def _susceptance_sigma(line: Line) -> float:
    if line.susceptance_estimated:
        return ESTIMATED_SUSCEPTANCE_SIGMA
    return float(line.impedance_error_percent / 100 / SQRT3)


def calibrate(line: Line, steady: LoadStates | None, *, free_clocks: bool = False) -> Calibration:
    """The errors' posterior, given load states. `free_clocks` lets the later ends rotate a little."""
    names, effects = _errors(line, free_clocks)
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
    jacobian[_named(names, _SERIES), :, :3] = 0
    jacobian[_named(names, ("earth",))] = 0  # load sends nothing through the earth, and noise would seem to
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
        angles[1:] += _CLOCK_SIGMA_RAD * free.mean[[free.names.index(f"clock {e}") for e in range(1, ends)]]
    delta_chi2 = (locked.reduced_chi2 - free.reduced_chi2) * equations
    proven = delta_chi2 > _CLOCK_DELTA_CHI2 * max(free.reduced_chi2, 1.0)
    large = np.abs(angles).max() > 2 * pi * line.frequency_hz * _MIN_CLOCK_ERROR_S
    return angles if proven and large else np.zeros(ends)


def learned_values(line: Line, calibration: Calibration) -> dict[str, float]:
    """The line's constants and the ends' relative errors, where the data at least halve their sigma."""
    names, width = calibration.names, channels_per_terminal(line)
    covariance = np.linalg.inv(calibration.precision)
    instrument = line.instrument_error_percent / 100 / SQRT3 / 3
    impedance = line.impedance_error_percent / 100 / SQRT3
    b1 = line.charging_a / line.phase_volts
    r1, x1 = line.z1_ohm.real, line.z1_ohm.imag

    def relative(kind: str, phases: slice) -> dict[str, float]:
        """The second terminal's error less the first's, which is minus the same of their corrections."""
        own = range(width)[phases]
        return {f"{kind} {c}": instrument for c in own} | {f"{kind} {c + width}": -instrument for c in own}

    quantities = {
        "voltage_ratio": (1.0, relative("ratio", VOLTAGES)),
        "voltage_angle_rad": (0.0, relative("angle", VOLTAGES)),
        "current_ratio": (1.0, relative("ratio", CURRENTS)),
        "current_angle_rad": (0.0, relative("angle", CURRENTS)),
        "r1_ohm": (r1, {"resistance": r1 * impedance * _RESISTANCE_ERROR_FACTOR}),
        "x1_ohm": (x1, {"reactance": x1 * impedance}),
        "b1_siemens": (b1, {"susceptance": b1 * _susceptance_sigma(line)}),
    }
    values = {}
    for quantity, (nominal, parts) in quantities.items():
        weights = np.array([parts.get(name, 0.0) for name in names])
        if weights @ covariance @ weights < weights @ weights / 4:
            values[quantity] = float(nominal + weights @ calibration.mean)
    return values
