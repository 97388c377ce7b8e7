"""The errors that a line's tolerances allow, each as its effect on the channels at one standard deviation.

Each is a small linear change: a CT's ratio error scales one channel, a clock error turns all of one end's,
and an impedance error acts as a scale on every end's series current. One whose name begins with `FAULT_LEVEL`
acts only on what a fault changes, so load cannot show it.
"""

from functools import lru_cache, partial

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import ESTIMATED_SUSCEPTANCE_SIGMA, Line
from streamlocator.grid.propagation import CACHED_LINES, channels_per_terminal, load_shares, shunt_admittances
from streamlocator.grid.sequence import AERIAL_PART
from streamlocator.measurements import CURRENTS, VOLTAGES

SQRT3 = 3**0.5  # a stated bound, in standard deviations of a uniform distribution
FAULT_LEVEL = "fault "
SERIES = ("reactance", "resistance", "asymmetry", "earth")  # the errors in the series impedance
# The sizes below are chosen, not measured. The first two multiply the impedance tolerance.
RESISTANCE_ERROR_FACTOR = 2.0  # resistance moves with temperature, which the line data do not
EARTH_ERROR_FACTOR = 5.0  # the zero sequence depends on the soil, and on any neighbouring line
FAULT_ERROR_SHARE = 0.5  # of an instrument's tolerance: how its error in a fault differs from that on load
_UNREPEATED_SHARE = 0.2  # of that: what changes from one fault to the next, with its size and remanence
CLOCK_SIGMA_RAD = 0.3  # of a free clock: small enough for a rotation to stay nearly linear
_REACTOR_SIGMA = 0.01  # of its rating, in its reactance and for its losses
_ALL_LOADS_SIGMA, _EACH_LOAD_SIGMA = 0.7, 0.2  # of the rating: what tapped loads draw together, and apart
_LOAD_IN_FAULT_SIGMA = 0.5  # of what it draws: motors feed the fault, and regulated loads hold their power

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


def fault_level_sigma(line: Line, *, seen: bool) -> float:
    """What no calibration knows of an instrument's error in a fault. If faults were `seen`, it knows more."""
    sigma = FAULT_ERROR_SHARE * line.instrument_error_percent / 100 / SQRT3
    return float(sigma * (_UNREPEATED_SHARE if seen else 1.0))


def _share(line: Line) -> float:
    given = all(section.z_matrix_ohm_per_km for section in line.sections)
    return min(line.impedance_error_percent / _WHOLE_AT_PERCENT, 1.0) * (_WITH_MATRICES if given else 1.0)


def series_asymmetries(line: Line) -> Floats:
    """[error, phase, phase]: independent errors in the reactance matrix, at one sigma, as shares of X1."""
    return np.concatenate([_SELF_REACTANCE * _SELF, _MUTUAL_REACTANCE * _MUTUAL], dtype=float) * _share(line)


def shunt_asymmetries(line: Line) -> Floats:
    """The same for the susceptance matrix, as shares of B1."""
    return np.asarray(_share(line) * _MUTUAL_SUSCEPTANCE * _MUTUAL)


ErrorEffects = tuple[tuple[str, ...], Complexes]


def error_effects(line: Line, *, free_clocks: bool, fault_level: bool) -> ErrorEffects:
    """Every error's name and effect. `fault_level` adds the instruments' errors in a fault."""
    shape = (channels_per_terminal(line), len(line.terminals))
    names, effects = _terminal_errors(*shape, line.instrument_error_percent, free_clocks, fault_level)
    line_names, line_effects = _line_errors(line)
    return names + line_names, np.concatenate([effects, line_effects])


def _stacked(errors: dict[str, Complexes], size: int) -> ErrorEffects:
    return tuple(errors), np.array([*errors.values()], dtype=np.complex128).reshape(-1, size, size)


@lru_cache(maxsize=32)
def _terminal_errors(
    width: int, ends: int, percent: float, free_clocks: bool, fault_level: bool
) -> ErrorEffects:
    size = width * ends
    errors: dict[str, Complexes] = {}
    if percent:
        for channel, unit in enumerate(np.eye(size, dtype=np.complex128)):
            ratio = np.diag(unit * percent / 100 / SQRT3)
            errors |= {f"ratio {channel}": ratio, f"angle {channel}": 1j * ratio}
    if fault_level:
        errors |= {FAULT_LEVEL + name: FAULT_ERROR_SHARE * effect for name, effect in errors.items()}
    if free_clocks:
        for end in range(1, ends):
            errors[f"clock {end}"] = np.diag(1j * CLOCK_SIGMA_RAD * np.repeat(np.eye(ends)[end], width))
    return _stacked(errors, size)


@lru_cache(maxsize=CACHED_LINES)
def _line_errors(line: Line) -> ErrorEffects:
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
        errors["resistance"] = series(eye * sigma * RESISTANCE_ERROR_FACTOR * z1.real / net)
        earth = np.full((3, 3), sigma * EARTH_ERROR_FACTOR / 3, dtype=np.complex128)
        errors |= {"earth return": series(earth), "earth return angle": series(1j * earth)}
        for index, pattern in enumerate(series_asymmetries(line)):
            errors[f"asymmetry {index}"] = series(pattern * 1j * z1.imag / z1)
        for index, pattern in enumerate(shunt_asymmetries(line)):
            errors[f"shunt asymmetry {index}"] = on_currents(pattern, shunts - reactors)
    if sigma := susceptance_sigma(line):
        errors["susceptance"] = on_currents(sigma * eye, shunts - reactors)
    for end in np.flatnonzero(reactors):
        reactance = on_currents(_REACTOR_SIGMA * eye, np.diag(reactors)[end])
        errors |= {f"reactor {end}": reactance, f"reactor loss {end}": 1j * reactance}
    loads = list(zip(line.tapped_loads, np.array(load_shares(line)) / line.voltage_kv**2, strict=True))
    rated = np.sum([load.rated_mva * share for load, share in loads], axis=0)
    siemens = {"tapped loads": _ALL_LOADS_SIGMA * rated}
    for index, (load, share) in enumerate(loads):
        siemens[f"tapped load {index}"] = _EACH_LOAD_SIGMA * load.rated_mva * share
        siemens[f"{FAULT_LEVEL}tapped load {index}"] = _LOAD_IN_FAULT_SIGMA * abs(load.draws_mva) * share
        if load.place_sigma_km:
            moved = load.draws_mva.conjugate() * load.place_sigma_km / line.length_km / line.voltage_kv**2
            errors[f"place of load {index}"] = on_currents(AERIAL_PART, moved * np.array([-1, 1, 0])[:ends])
    for name, sizes in siemens.items() if loads else ():
        errors |= {
            name: on_currents(AERIAL_PART, sizes),
            f"{name} reactive": on_currents(AERIAL_PART, -1j * sizes),
        }
    return _stacked(errors, width * ends)


def tapped_draws_mva(line: Line, errors: dict[str, float]) -> list[complex]:
    """What each tapped load draws, given the sizes of the errors."""

    def share(name: str) -> complex:
        return complex(errors[name], errors[f"{name} reactive"])

    together = _ALL_LOADS_SIGMA * share("tapped loads")
    return [
        load.draws_mva + load.rated_mva * (together + _EACH_LOAD_SIGMA * share(f"tapped load {index}"))
        for index, load in enumerate(line.tapped_loads)
    ]


def susceptance_sigma(line: Line) -> float:
    if line.susceptance_estimated:
        return ESTIMATED_SUSCEPTANCE_SIGMA
    return float(line.impedance_error_percent / 100 / SQRT3)
