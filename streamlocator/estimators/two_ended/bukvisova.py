"""Bukvisova's two-terminal least squares as published: on the fault phasors, or on a single frame."""

import math

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.common.uncertainty import NOISE
from streamlocator.estimators.two_ended import fault_point
from streamlocator.estimators.two_ended.voltage_profiles import both_ends
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import MISMATCH, SegmentModel, phasor_segments
from streamlocator.grid.sequence import CLARKE
from streamlocator.jit import kernel

_UNSETTLED_SIGMA = 0.007  # of the line, for DC offset and a breaker that opens late in the window; chosen
_STEPS = 5  # the mismatch is nearly linear in distance


def bukvisova(data: FaultData) -> Estimate:
    """Bukvisova's fit on both ends' fault phasors, unweighted and without calibration."""
    line, ends = data.line, both_ends(data)
    if line.series_capacitors:
        raise NotApplicable("it does not allow for a series capacitor")
    if any(terminal.positive_only for terminal in line.terminals):
        raise NotApplicable("it needs the negative sequence at both ends")
    segment = phasor_segments(line)[0]
    state = fault_point.fault_channels(data, segment)
    errors = NOISE * np.abs(state).reshape(2, -1, 3)  # [end, quantity, phase]
    for (volts, amperes, *_), end in zip(errors, ends, strict=True):
        assert end.fault.voltage is not None and end.prefault.voltage is not None
        volts += end.relative_error * np.abs(end.fault.voltage - end.prefault.voltage)
        amperes += end.relative_error * np.abs(end.fault.current - end.prefault.current)
    delta_omega = 2 * math.pi * (data.frequency_hz - line.frequency_hz)
    km, sigma_km = _fit(line, segment, state, errors.ravel(), delta_omega)
    return Estimate(km, math.hypot(sigma_km, fault_point.tolerance_sigma_km(line, segment, state, km)))


def bukvisova_formula(
    u_x: Complexes, i_x: Complexes, u_y: Complexes, i_y: Complexes, z_l: complex, y_l: complex
) -> float:
    """Bukvisova's (15) to (21): the distance d that minimises F, per unit of the line, to the nearest 1e-5.

    Each array holds the positive- and negative-sequence volts or amperes at end x or y, with currents into
    the line. `z_l` and `y_l` are the whole line's series Ω and shunt S, which must not be exactly zero.

    Z. Bukvisova, J. Orsagova, D. Topolanek and P. Toman, "Two-terminal algorithm analysis for unsymmetrical
    fault location on 110 kV lines", Energies, 12, 1193, 2019.
    """
    gamma_l, z_v = np.sqrt(z_l * y_l), np.sqrt(z_l / y_l)
    d = np.linspace(0, 1, 100_001)[:, None]
    u_x_out = u_x * np.cosh(gamma_l * d) - i_x * z_v * np.sinh(gamma_l * d)  # (15)
    u_y_out = u_y * np.cosh(gamma_l * (1 - d)) - i_y * z_v * np.sinh(gamma_l * (1 - d))  # (16)
    epsilon = u_x_out - u_y_out  # (19), (20)
    f = np.sum(np.abs(epsilon) ** 2, axis=1)  # (21)
    return float(d[np.argmin(f), 0])


def one_frame(
    line: Line, segment: SegmentModel, state: Complexes, errors: Floats, delta_omega: float
) -> Estimate:
    """Bukvisova's fit on one frame of every channel, whose window lies after the inception.

    `errors` are the channels' standard errors, and `delta_omega` is the frequency's deviation in rad/s.
    """
    km, sigma_km = _fit(line, segment, state, errors, delta_omega)
    return Estimate(km, math.hypot(sigma_km, _UNSETTLED_SIGMA * line.length_km))


def _fit(
    line: Line, segment: SegmentModel, state: Complexes, errors: Floats, delta_omega: float
) -> tuple[float, float]:
    """Distance and standard error in km. Clarke's two axes hold the positive and negative sequence."""
    mismatch = segment.table[:, 0, :, MISMATCH] + 1j * delta_omega * segment.table[:, 1, :, MISMATCH]
    km, sigma_km = _solve(segment.edges_km, CLARKE @ mismatch, state, errors)
    return km, math.hypot(sigma_km, fault_point.inhomogeneity_sigma_km(line, segment, km))


@kernel
def _solve(edges_km: Floats, table: Complexes, state: Complexes, errors: Floats) -> tuple[float, float]:
    """Gauss-Newton on a table of [section, power, axis, channel]. The residual counts as error too."""
    length = edges_km[-1] - edges_km[0]
    distance, sigma = edges_km[0] + length / 2, length
    for _ in range(_STEPS):
        section = np.searchsorted(edges_km[1:-1], distance)
        half = (edges_km[section + 1] - edges_km[section]) / 2
        position = (distance - edges_km[section]) / half - 1
        gradient = hessian = residual = spread = 0.0
        for axis in range(2):
            mismatch, slope, variance = 0j, 0j, 0.0
            for c in range(len(state)):
                value, derivative = 0j, 0j
                for power in range(table.shape[1] - 1, -1, -1):
                    derivative = derivative * position + value
                    value = value * position + table[section, power, axis, c]
                mismatch, slope = mismatch + value * state[c], slope + derivative * state[c] / half
                variance += abs(value * errors[c]) ** 2
            gradient += (mismatch * np.conj(slope)).real
            hessian += abs(slope) ** 2
            residual, spread = residual + abs(mismatch) ** 2, spread + variance * abs(slope) ** 2
        hessian += 1e-30
        distance = min(max(distance - gradient / hessian, edges_km[0] - length), edges_km[-1] + length)
        sigma = np.sqrt(spread / hessian**2 + residual / hessian)
    return distance, sigma
