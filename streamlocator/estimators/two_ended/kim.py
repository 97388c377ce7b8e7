"""Least error squares on the line's differential equation, in the time domain."""

from dataclasses import dataclass
from math import pi

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.estimators.two_ended import kim_kernel
from streamlocator.estimators.two_ended.dynamic_phasor_gls import branch_name, fit_frames
from streamlocator.estimators.two_ended.fault_point import fault_point, tolerance_km, unevenness_km
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.propagation import (
    MISMATCH,
    WAVEFORM_ORDERS,
    SegmentModel,
    channels_per_terminal,
    infers_parallel_current,
    phasor_routes,
    waveform_routes,
)
from streamlocator.grid.sequence import CLARKE, EARTH
from streamlocator.measurements import Trace
from streamlocator.signal_processing.frames import LONGEST_CYCLES

WINDOW_RAD = 0.6  # standard deviation of the sliding window; it passes the fundamental and DC offset
_STRIDE_RAD = 0.5
_OVERLAP = 2 * pi**0.5 * WINDOW_RAD / _STRIDE_RAD  # windows for each independent one
_AREA_ERROR = 1e-3
_FEWEST_WINDOWS = 4
_TOO_SHORT = "too few samples lie between inception and the first breaker opening"
_CURVE_WINDOWS = 7  # half a cycle


@dataclass(frozen=True, eq=False)
class Windows:
    """Every end's channels through the same sliding windows."""

    time_s: Floats
    values: Floats  # [derivative, window, channel]
    weights: Floats


def les(data: FaultData) -> Estimate:
    """The distance in km at which the instantaneous voltages reckoned from the two sides agree best.

    Kim et al. (2006). The first step, their (1) to (3) with the ratio of sums corrected to least squares,
    has no capacitance. The second, their (4) to (9), has it; here the line is distributed, not one pi.
    DC offset and arc voltage obey the equation, so they need no model. Without samples, across a series
    bank, or beside an untransposed circuit that is not measured, the same equation for all three phases is
    applied to dynamic phasors.
    """
    line = data.line
    traces = [end.samples for end in data.ends if end is not None and end.samples is not None]
    hidden = infers_parallel_current(line) and any(section.z_matrix_ohm_per_km for section in line.sections)
    if data.frames is None or len(traces) < len(line.terminals) or line.series_capacitors or hidden:
        return fit_frames(data, earth=True)
    windows = sliding_windows(data, traces)
    fits = [(route, *fit(line, route, windows)) for route in waveform_routes(line)]
    index = int(np.argmin([windows.weights @ np.sum(residual**2, axis=1) for _, _, residual, _ in fits]))
    route, distance_km, residual, slope = fits[index]
    settled_route = phasor_routes(line)[index]
    pull = windows.weights * np.sum(residual * slope, axis=1)
    stiffness = windows.weights * np.sum(slope**2, axis=1)
    # Windows that disagree show noise and any fault of the model alike; the fit itself hides one of them.
    independent = max(stiffness.sum() ** 2 / np.sum(stiffness**2) / _OVERLAP - 1, 0.25)
    scatter_km = np.sqrt(windows.weights @ np.sum(residual**2, axis=1) / stiffness.sum() / independent)
    doubts = (tolerance_km(data, settled_route, distance_km), unevenness_km(line, route, distance_km))
    point = fault_point(data, settled_route, distance_km)
    return Estimate(
        distance_km,
        float(np.linalg.norm([scatter_km, *doubts])),
        point.resistance_ohm,
        point.current_ka,
        branch_name(line, route),
        curve=_curve(windows.time_s, distance_km, pull, stiffness),
    )


def sliding_windows(data: FaultData, traces: list[Trace]) -> Windows:
    """Windows over the fault, weighted against steps and ringing, which sampling does not follow."""
    line, omega = data.line, 2 * pi * data.line.frequency_hz
    start = omega * data.inception_s
    stop = min(omega * data.opening_s + pi, start + 2 * pi * LONGEST_CYCLES)
    if infers_parallel_current(line) or any(terminal.vt == "bus" for terminal in line.terminals):
        stop = min(stop, omega * data.opening_s - 2 * WINDOW_RAD)
    # A limiter comes in at inception, so no window may reach back past that.
    start += 4 * WINDOW_RAD * any(terminal.limiter_ohm for terminal in line.terminals)
    centres = np.arange(start, stop, _STRIDE_RAD)
    if len(centres) < _FEWEST_WINDOWS:
        raise NotApplicable(_TOO_SHORT)
    ends, variance = [], np.full(len(centres), (1e-6 * line.phase_volts) ** 2)
    for terminal, trace in zip(line.terminals, traces, strict=True):
        time = omega * trace.time_s
        samples = _channels(line, terminal, trace, time)
        values = kim_kernel.smooth(
            time, np.ascontiguousarray(samples.T), centres, WINDOW_RAD, WAVEFORM_ORDERS
        )
        values[..., :3] -= terminal.limiter_ohm.real * values[..., 3:6]
        values[:-1, :, :3] -= terminal.limiter_ohm.imag * values[1:, :, 3:6]
        ends.append(values)
        variance += _roughness(line, time, samples, centres)
    whole = np.isfinite(variance)
    if whole.sum() < _FEWEST_WINDOWS:
        raise NotApplicable(_TOO_SHORT)
    values = np.ascontiguousarray(np.concatenate(ends, axis=2)[:, whole])
    return Windows(centres[whole] / omega, values, 1 / variance[whole])


def _roughness(line: Line, time: Floats, samples: Floats, centres: Floats) -> Floats:
    """The variance in volts² of each window if second differences were noise; infinite if it has a gap."""
    steps = (time[2:] - time[:-2]) / 2
    bends = samples[2:, :6] - 2 * np.cos(steps)[:, None] * samples[1:-1, :6] + samples[:-2, :6]
    in_volts = np.repeat([1.0, abs(line.z1_ohm) / 2 / WINDOW_RAD], 3)
    # The square of the window is a narrower window, over the step and a constant.
    spread = bends**2 @ in_volts**2 / 6 * steps / (2 * pi**0.5 * WINDOW_RAD)
    rows = np.array([np.pad(spread, 1), np.ones(len(time)), np.zeros(len(time))])
    variance = kim_kernel.smooth(time, rows, centres, WINDOW_RAD / 2**0.5, 2)[0, :, 0]
    area = kim_kernel.smooth(time, rows, centres, WINDOW_RAD, 2)[0, :, 1]
    return np.where(np.abs(area - 1) < _AREA_ERROR, variance, np.inf)


def _channels(line: Line, terminal: Terminal, trace: Trace, time: Floats) -> Floats:
    """An end's samples, less the current of its reactor."""
    assert trace.voltage is not None
    current = trace.current
    if terminal.reactor_mvar:
        steps = np.diff(time)[:, None] * (trace.voltage[1:] + trace.voltage[:-1]) / 2
        flux = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
        flux -= flux[time < time[0] + 2 * pi].mean(axis=0)
        current = current - flux * terminal.reactor_mvar / line.voltage_kv**2
    parts = [trace.voltage, current]
    if channels_per_terminal(line) == 9:
        parts.append(0 * current if trace.parallel_current is None else trace.parallel_current)
    return np.hstack(parts).astype(np.float64)


def mismatch_table(line: Line, route: SegmentModel) -> Floats:
    """The route's mismatch along Clarke's axes, and along the earth axis as far as its data are trusted."""
    trust = 0.0 if infers_parallel_current(line) else 1 / (1 + line.impedance_error_percent**2)
    axes = np.vstack([CLARKE, trust * EARTH])
    return np.asarray((np.kron(np.eye(2), axes) if line.tap else axes) @ route.table[..., MISMATCH, :].real)


def fit(line: Line, route: SegmentModel, windows: Windows) -> tuple[float, Floats, Floats]:
    """Both steps on one route: the distance, and each window's mismatch and its slope."""
    z1, width = line.z1_ohm, channels_per_terminal(line)
    share = kim_kernel.first_step(windows.values, windows.weights, z1.real, z1.imag, width)
    start_km = min(max(share * line.length_km, float(route.edges_km[0])), float(route.edges_km[-1]))
    return kim_kernel.second_step(
        route.edges_km, mismatch_table(line, route), windows.values, windows.weights, start_km
    )


def _curve(time_s: Floats, distance_km: float, pull: Floats, stiffness: Floats) -> Floats:
    """The distance from each half cycle alone."""
    taps = np.ones(min(_CURVE_WINDOWS, len(pull)))
    pull, stiffness = (np.convolve(series, taps, "same") for series in (pull, stiffness))
    keep = stiffness > 1e-3 * np.median(stiffness)
    return np.column_stack([time_s[keep], distance_km - pull[keep] / stiffness[keep]])
