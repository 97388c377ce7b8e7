"""The Gauss-Newton fit of a fault's place within one segment of a double circuit, with uncertain parameters.

The unknowns are the distance and the `ParameterErrors`, each held near zero by its tolerance. So the
waveforms may correct an MOV's characteristic, and whatever they cannot correct widens the standard error.
"""

from math import sqrt

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.estimators.common.distribution_factor import plausible_sources
from streamlocator.estimators.common.uncertainty import tolerances
from streamlocator.estimators.series_compensated import network
from streamlocator.estimators.series_compensated.signals import Signals
from streamlocator.estimators.types import FaultData

# These sizes are chosen. They have been tried on simulated faults only.
_LEVEL_SIGMA = 0.05  # makers quote the protective level at anything from 1 kA to the greatest fault current
_SLOPE_SIGMA = 0.5  # of the typical slope, since no setting gives the exponent
_MAX_VOLTAGE_PU, _VOLTAGE_SIGMA_PU = 1.05, 0.05  # before the fault: a usual operating limit, and its spread
_CURRENT_ANGLE_SIGMA_RAD = 0.01  # an error in this angle makes a resistive fault's voltage look reactive
_OVERRUN_PU = 0.05  # of the line's length: how far past its segment a fit may go
_DIFFERENCE_STEP_PU = 0.003  # of the line's length, for the derivative against distance
_MAX_ERROR_SIGMAS = 4.0  # keeps a fit in the wrong segment from running away
_DEGREES_OF_FREEDOM = 3.0  # model errors persist from window to window, so a residual has few


class SegmentFit:
    """The best place in one segment. It is rough when made, and `refine` completes it."""

    def __init__(self, data: FaultData, signals: Signals, segment: network.Segment, start_km: float) -> None:
        self.segment = segment
        self._data, self._signals = data, signals
        delta_i = np.abs(signals.phasors(signals.superimposed(signals.current))).max()
        self.line_drop_v = float(delta_i * abs(data.line.z1_ohm))  # the scale of every residual
        self._sigmas = _tolerances(data, signals)
        self._errors = np.zeros(len(self._sigmas))  # in standard deviations
        self._network = self._network_with(self._errors)
        self._bus_v = 0j
        self.distance_km = start_km
        self.solution = self._network.solve(self.distance_km, 0j, None, rounds=2)
        sigma_v = _CURRENT_ANGLE_SIGMA_RAD * np.linalg.norm(self.solution.fault_v[-1])
        self._reactive_weight = 0.0 if signals.voltage is None else 1 / np.hypot(1, sigma_v / self.noise_v)
        self._jacobian = np.zeros((len(self._residual(self.solution)), 1 + len(self._sigmas)))
        for _ in range(4):
            earlier_km = self.distance_km
            self._step(self.noise_v)
            if abs(self.distance_km - earlier_km) < _OVERRUN_PU * data.line.length_km:
                break

    @property
    def residual_v(self) -> float:
        return float(np.linalg.norm(self._residual(self.solution)))

    @property
    def noise_v(self) -> float:
        """The residual that a fit at the true place is expected to keep."""
        line, signals = self._data.line, self._signals
        phase_mismatch = tolerances(line)[0] / 3
        measured_v = np.hypot(signals.error, phase_mismatch) * self.line_drop_v / 2
        return float(np.hypot(measured_v, signals.mov_error * self.solution.clamped_v))

    @property
    def scatter_v(self) -> float:
        """The expected residual, or the one found if that is more."""
        return max(self.noise_v, self.residual_v / sqrt(_DEGREES_OF_FREEDOM))

    def refine(self) -> None:
        base = self._residual(self._solve(self._network, self.distance_km))
        for index in np.flatnonzero(self._sigmas):
            circuit = self._network_with(np.eye(len(self._sigmas))[index] / 2)
            self._jacobian[:, 1 + index] = 2 * (self._residual(self._solve(circuit, self.distance_km)) - base)
        for _ in range(3):
            self._step(self.scatter_v)

    def sigma_km(self, scatter_v: float) -> float:
        return sqrt(np.linalg.inv(self._information(scatter_v))[0, 0])

    def cost(self, scatter_v: float) -> float:
        """Twice the negative log-likelihood of this segment, up to a constant."""
        beyond_km = max(self.segment.low_km - self.distance_km, self.distance_km - self.segment.high_km, 0.0)
        needed_pu = self._min_prefault_voltage() / self._data.line.phase_volts
        excess_pu = max(needed_pu - _MAX_VOLTAGE_PU, 0.0)
        sigma_pu = np.hypot(_VOLTAGE_SIGMA_PU, network.ParameterErrors(*self._sigmas).local_source)
        parts = [self.residual_v / scatter_v, beyond_km / self.sigma_km(scatter_v), excess_pu / sigma_pu]
        return float(np.square([*parts, *self._errors]).sum())

    def _step(self, scatter_v: float) -> None:
        """One Gauss-Newton step. The derivative against distance is fresh, and the others are kept."""
        length_km = self._data.line.length_km
        residual = self._residual(self._solve(self._network, self.distance_km))
        step_km, overrun_km = _DIFFERENCE_STEP_PU * length_km, _OVERRUN_PU * length_km
        further = self._residual(self._solve(self._network, self.distance_km + step_km))
        self._jacobian[:, 0] = (further - residual) / step_km
        gradient = self._jacobian.T @ residual / scatter_v**2 + np.r_[0.0, self._errors]
        step = -np.linalg.solve(self._information(scatter_v), gradient)
        limits_km = (self.segment.low_km - overrun_km, self.segment.high_km + overrun_km)
        self.distance_km = float(np.clip(self.distance_km + step[0], *limits_km))
        if step[1:].any():
            self._errors = np.clip(self._errors + step[1:], -_MAX_ERROR_SIGMAS, _MAX_ERROR_SIGMAS)
            self._network = self._network_with(self._errors)
        if self._signals.voltage is None:
            self._bus_v += self._prefault_voltage() - self.solution.fault_v[0] @ network.POSITIVE.conj() / 3
        self.solution = self._solve(self._network, self.distance_km, rounds=2)

    def _information(self, scatter_v: float) -> Floats:
        prior = np.r_[self._data.line.length_km**-2, np.ones(len(self._sigmas))]
        return np.asarray(self._jacobian.T @ self._jacobian / scatter_v**2 + np.diag(prior))

    def _network_with(self, errors: Floats) -> network.DoubleCircuit:
        scaled = network.ParameterErrors(*(errors * self._sigmas).tolist())
        return network.DoubleCircuit(self._data, self._signals, self.segment, scaled)

    def _solve(self, circuit: network.DoubleCircuit, at_km: float, rounds: int = 1) -> network.Solution:
        return circuit.solve(at_km, self._bus_v, self.solution.fault_signal, rounds)

    def _residual(self, solution: network.Solution) -> Floats:
        """The mismatch at the remote bus and, where voltage is measured, the fault's reactive voltage."""
        mismatch = solution.mismatch_v[1:].ravel() / sqrt(len(solution.mismatch_v) - 1)
        current = solution.fault_a[-1]
        reactive = np.vdot(current, solution.fault_v[-1]).imag / np.linalg.norm(current)
        return np.concatenate([mismatch.real, mismatch.imag, [reactive * self._reactive_weight]])

    def _power_terms(self) -> tuple[complex, complex]:
        """`(a, b)`, such that the fault takes the power `a·u + b` if its pre-fault voltage was u."""
        current, voltage = self.solution.fault_a[-1], self.solution.fault_v
        return complex(np.vdot(current, network.POSITIVE)), complex(
            np.vdot(current, voltage[-1] - voltage[0])
        )

    def _prefault_voltage(self) -> complex:
        """The pre-fault voltage at the fault that is nominal in size and makes the fault a resistance."""
        a, b = self._power_terms()
        nominal = self._data.line.phase_volts
        sine = min(max(-b.imag / (abs(a) * nominal), -1.0), 1.0)
        return nominal * complex(sqrt(1 - sine**2), sine) * abs(a) / a

    def _min_prefault_voltage(self) -> float:
        """The lowest pre-fault voltage with which a resistance here could have drawn this current."""
        a, b = self._power_terms()
        return abs(complex(min(b.real, 0.0), b.imag)) / abs(a)


def _tolerances(data: FaultData, signals: Signals) -> Floats:
    """The standard deviation of each parameter error, or zero for one that plays no part."""
    line = data.line
    instrument, impedance = tolerances(line)
    relative = sqrt(2) * instrument  # of one instrument against another
    source = np.log(plausible_sources(1, line.z1_ohm, line.impedance_error_percent / 100)).real.std()
    sigmas = network.ParameterErrors(line=impedance, earth_return=impedance, remote_source=source)
    sigmas = sigmas._replace(current_ratio=relative, current_angle=relative)
    if signals.voltage is None:
        sigmas = sigmas._replace(local_source=source)
    else:
        sigmas = sigmas._replace(voltage_ratio=relative, voltage_angle=relative)
    if line.series_capacitors:
        sigmas = sigmas._replace(series_capacitor=impedance)
    if any(bank.protective_level_kv for bank in line.series_capacitors):
        sigmas = sigmas._replace(mov_level=_LEVEL_SIGMA, mov_slope=_SLOPE_SIGMA)
    return np.array(sigmas)
