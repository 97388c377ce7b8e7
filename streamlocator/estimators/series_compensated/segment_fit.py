"""Fit a fault's place within one zone of a double circuit, allowing for what is not known exactly.

The unknowns are the distance and the `Errors`, each held near zero by its tolerance. So the waveforms may
correct a varistor's characteristic, and whatever they cannot correct widens the standard error.
"""

from math import sqrt

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.estimators.common.distribution_factor import plausible_sources
from streamlocator.estimators.common.uncertainty import tolerances
from streamlocator.estimators.series_compensated.network import POSITIVE, Errors, Network, Solution, Zone
from streamlocator.estimators.series_compensated.signals import Signals
from streamlocator.estimators.types import FaultData

_LEVEL_SIGMA = 0.05  # makers quote the protective level at anything from 1 kA to the greatest fault current
_SLOPE_SIGMA = 0.5
_HIGHEST_VOLTAGE_PU = 1.05
_VOLTAGE_SIGMA_PU = 0.05
_CURRENT_ANGLE_RAD = 0.01
_OVERRUN = 0.05  # of the line's length: how far past its zone a fit may go
_NUDGE = 0.003  # of the line's length, for the slope against distance
_FREEDOM = 3.0  # model errors persist from window to window, so a residual holds few independent values


class Fit:
    """The best place in one zone. It is rough when made, and `refine` completes it."""

    def __init__(self, data: FaultData, signals: Signals, zone: Zone, start_km: float) -> None:
        self.zone = zone
        self._evidence, self._signals = data, signals
        change_a = np.abs(signals.phasors(signals.change(signals.current))).max()
        self.line_drop_v = float(change_a * abs(data.line.z1_ohm))  # the scale of every residual
        self._sigmas = _tolerances(data, signals)
        self._errors = np.zeros(len(self._sigmas))  # in standard deviations
        self._network = self._network_with(self._errors)
        self._bus_v = 0j
        self.distance_km = start_km
        self.solution = self._network.solve(self.distance_km, 0j, None, rounds=2)
        # A small error in the angle of the fault current makes a resistive fault's voltage look reactive.
        doubt_v = _CURRENT_ANGLE_RAD * np.linalg.norm(self.solution.fault_v[-1])
        self._reactive_weight = 0.0 if signals.voltage is None else 1 / np.hypot(1, doubt_v / self.noise_v)
        self._slopes = np.zeros((len(self._residual(self.solution)), 1 + len(self._sigmas)))
        for _ in range(4):
            earlier_km = self.distance_km
            self._step(self.noise_v)
            if abs(self.distance_km - earlier_km) < _OVERRUN * data.line.length_km:
                break

    @property
    def misfit_v(self) -> float:
        return float(np.linalg.norm(self._residual(self.solution)))

    @property
    def noise_v(self) -> float:
        """The residual that a fit at the true place is expected to keep."""
        line, signals = self._evidence.line, self._signals
        unlike_phases = tolerances(line)[0] / 3
        measured_v = np.hypot(signals.error, unlike_phases) * self.line_drop_v / 2
        return float(np.hypot(measured_v, signals.varistor_error * self.solution.clamped_v))

    @property
    def scatter_v(self) -> float:
        """The expected residual, or the one found if that is more."""
        return max(self.noise_v, self.misfit_v / sqrt(_FREEDOM))

    def refine(self) -> None:
        base = self._residual(self._solve(self._network, self.distance_km))
        for index in np.flatnonzero(self._sigmas):
            network = self._network_with(np.eye(len(self._sigmas))[index] / 2)
            self._slopes[:, 1 + index] = 2 * (self._residual(self._solve(network, self.distance_km)) - base)
        for _ in range(3):
            self._step(self.scatter_v)

    def sigma_km(self, scatter_v: float) -> float:
        return sqrt(np.linalg.inv(self._information(scatter_v))[0, 0])

    def cost(self, scatter_v: float) -> float:
        """Twice the negative log-likelihood of this zone, up to a constant."""
        beyond_km = max(self.zone.low_km - self.distance_km, self.distance_km - self.zone.high_km, 0.0)
        needed_pu = self._least_voltage() / self._evidence.line.phase_volts
        parts = [
            self.misfit_v / scatter_v,
            beyond_km / self.sigma_km(scatter_v),
            max(needed_pu - _HIGHEST_VOLTAGE_PU, 0.0)
            / np.hypot(_VOLTAGE_SIGMA_PU, Errors(*self._sigmas).near_source),
            *self._errors,
        ]
        return float(np.square(parts).sum())

    def _step(self, scatter_v: float) -> None:
        """One Gauss-Newton step. The slope against distance is fresh, and the others are kept."""
        length_km = self._evidence.line.length_km
        residual = self._residual(self._solve(self._network, self.distance_km))
        nudged = self._residual(self._solve(self._network, self.distance_km + _NUDGE * length_km))
        self._slopes[:, 0] = (nudged - residual) / (_NUDGE * length_km)
        gradient = self._slopes.T @ residual / scatter_v**2 + np.r_[0.0, self._errors]
        step = -np.linalg.solve(self._information(scatter_v), gradient)
        reach_km = (self.zone.low_km - _OVERRUN * length_km, self.zone.high_km + _OVERRUN * length_km)
        self.distance_km = float(np.clip(self.distance_km + step[0], *reach_km))
        if step[1:].any():
            self._errors = np.clip(self._errors + step[1:], -4.0, 4.0)
            self._network = self._network_with(self._errors)
        if self._signals.voltage is None:
            self._bus_v += self._voltage_before() - self.solution.fault_v[0] @ POSITIVE.conj() / 3
        self.solution = self._network.solve(
            self.distance_km, self._bus_v, self.solution.fault_signal, rounds=2
        )

    def _information(self, scatter_v: float) -> Floats:
        prior = np.r_[self._evidence.line.length_km**-2, np.ones(len(self._sigmas))]
        return np.asarray(self._slopes.T @ self._slopes / scatter_v**2 + np.diag(prior))

    def _network_with(self, errors: Floats) -> Network:
        line, frequency_hz = self._evidence.line, self._evidence.frequency_hz
        return Network(
            line, frequency_hz, self._signals, self.zone, Errors(*(errors * self._sigmas).tolist())
        )

    def _solve(self, network: Network, at_km: float) -> Solution:
        return network.solve(at_km, self._bus_v, self.solution.fault_signal, rounds=1)

    def _residual(self, solution: Solution) -> Floats:
        """The mismatch at the far bus and, where voltage is measured, the fault's reactive voltage."""
        mismatch = solution.mismatch_v[1:].ravel() / sqrt(len(solution.mismatch_v) - 1)
        current = solution.fault_a[-1]
        reactive = np.vdot(current, solution.fault_v[-1]).imag / np.linalg.norm(current)
        return np.concatenate([mismatch.real, mismatch.imag, [reactive * self._reactive_weight]])

    def _power_terms(self) -> tuple[complex, complex]:
        """`(a, b)`, such that the fault takes the power `a·u + b` if its voltage beforehand was u."""
        current, voltage = self.solution.fault_a[-1], self.solution.fault_v
        return complex(np.vdot(current, POSITIVE)), complex(np.vdot(current, voltage[-1] - voltage[0]))

    def _voltage_before(self) -> complex:
        """The voltage at the fault's place that is nominal in size and makes the fault a resistance."""
        a, b = self._power_terms()
        nominal = self._evidence.line.phase_volts
        sine = min(max(-b.imag / (abs(a) * nominal), -1.0), 1.0)
        return nominal * complex(sqrt(1 - sine**2), sine) * abs(a) / a

    def _least_voltage(self) -> float:
        """The lowest voltage beforehand with which a resistance here could have drawn this current."""
        a, b = self._power_terms()
        return abs(complex(min(b.real, 0.0), b.imag)) / abs(a)


def _tolerances(data: FaultData, signals: Signals) -> Floats:
    line, measured = data.line, signals.voltage is not None
    instrument, impedance = tolerances(line)
    instruments = sqrt(2) * instrument  # of one against another
    source = np.log(plausible_sources(1, line.z1_ohm, line.impedance_error_percent / 100)).real.std()
    varistors = any(bank.protective_level_kv for bank in line.series_capacitors)
    return np.array(
        Errors(
            line=impedance,
            earth_return=impedance,
            bank=impedance * bool(line.series_capacitors),
            near_source=source * (not measured),
            far_source=source,
            voltage_ratio=instruments * measured,
            voltage_angle=instruments * measured,
            current_ratio=instruments,
            current_angle=instruments,
            varistor_level=_LEVEL_SIGMA * varistors,
            varistor_slope=_SLOPE_SIGMA * varistors,
        )
    )
