"""Kim's least error squares on the line's differential equation, in the time domain."""

from dataclasses import dataclass
from math import hypot, pi

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.estimators.two_ended import fault_point, kim_kernel
from streamlocator.estimators.two_ended.dynamic_phasor_gls import branch_name, two_terminal_ls
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid import propagation
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.propagation import MISMATCH, WAVEFORM_ORDERS, SegmentModel, infers_parallel_current
from streamlocator.grid.sequence import CLARKE, EARTH
from streamlocator.measurements import CURRENTS, VOLTAGES, Trace
from streamlocator.signal_processing.frames import LONGEST_CYCLES

WINDOW_RAD = 0.6  # standard deviation of the sliding window; it passes the fundamental and DC offset
_STRIDE_RAD = 0.5  # between windows; chosen, like the limits below
_OVERLAP = 2 * pi**0.5 * WINDOW_RAD / _STRIDE_RAD  # windows for each independent one
_AREA_ERROR = 1e-3  # of a window's area: with more missing, it holds a gap in the samples
_FEWEST_WINDOWS = 4
_LEAST_FREEDOM = 0.25  # degrees of freedom credited to the scatter of a very short fault
_NOISE_FLOOR_PU = 1e-6  # keeps the weights of noiseless samples finite
_CURVE_WINDOWS = 7  # half a cycle
_CURVE_WEIGHT = 1e-3  # of the median half cycle's weight, for a point on the curve
_TOO_SHORT = "too few samples lie between inception and the first breaker opening"


@dataclass(frozen=True, eq=False)
class Windows:
    """Every end's channels through the same sliding windows."""

    time_s: Floats
    values: Floats  # [derivative, window, channel]
    weights: Floats


def les(data: FaultData) -> Estimate:
    """Kim's time-domain least squares: where the ends' instantaneous voltage profiles agree best.

    The first step has no capacitance. The second has it, on the distributed line and not one pi. DC offset
    and arc voltage obey the equation, so they need no model. Without samples, across a series capacitor, or
    beside an unmeasured untransposed circuit, this is only `two_terminal_ls` with the zero sequence added.
    """
    line = data.line
    traces = [end.samples for end in data.ends if end is not None and end.samples is not None]
    hidden = infers_parallel_current(line) and any(section.z_matrix_ohm_per_km for section in line.sections)
    if data.frames is None or len(traces) < len(line.terminals) or line.series_capacitors or hidden:
        return two_terminal_ls(data, earth=True)
    windows = sliding_windows(data, traces)
    fits = [(each, *fit(line, each, windows)) for each in propagation.waveform_segments(line)]
    index = int(np.argmin([windows.weights @ np.sum(residual**2, axis=1) for _, _, residual, _ in fits]))
    segment, distance_km, residual, slope = fits[index]
    gradient = windows.weights * np.sum(residual * slope, axis=1)
    hessian = windows.weights * np.sum(slope**2, axis=1)
    # Windows that disagree show noise and any fault of the model alike; the fit itself hides one of them.
    freedom = max(hessian.sum() ** 2 / np.sum(hessian**2) / _OVERLAP - 1, _LEAST_FREEDOM)
    scatter_km = np.sqrt(windows.weights @ np.sum(residual**2, axis=1) / hessian.sum() / freedom)
    for_phasors = propagation.phasor_segments(line)[index]
    state = fault_point.fault_channels(data, for_phasors)
    tolerance_km = fault_point.tolerance_sigma_km(line, for_phasors, state, distance_km)
    sigma_km = hypot(scatter_km, tolerance_km, fault_point.inhomogeneity_sigma_km(line, segment, distance_km))
    size = fault_point.fault_size(data, for_phasors, distance_km)
    curve = _curve(windows.time_s, distance_km, gradient, hessian)
    return Estimate(distance_km, sigma_km, *size, branch=branch_name(line, segment), curve=curve)


def kim_formula(
    v_s: Floats, i_s: Floats, v_r: Floats, i_r: Floats, r_ohm: Floats, l_henry: Floats, step_s: float
) -> float:
    """Kim's first step, (1) to (3), without capacitance: the distance per unit of the line.

    Volts and amperes are synchronous samples [instant, phase], `step_s` apart, with currents into the line.
    `r_ohm` and `l_henry` are the whole line's phase matrices. The paper prints (1) as ΣA/ΣB, where least
    squares needs ΣAB/ΣB², and subtracts the drop in (2), which with these currents must be added. Its
    backward difference is kept, and lags by half a sample.

    H.-H. Kim, Y.-W. Jeong, C.-J. Lee, J.-B. Park and J.-R. Shin, "An improved technique for fault location
    estimation considering shunt capacitance on transmission line", accepted March 2006.
    """

    def drop(current: Floats) -> Floats:
        return current[1:] @ (r_ohm + l_henry / step_s).T - current[:-1] @ (l_henry / step_s).T

    a = v_s[1:] - v_r[1:] + drop(i_r)  # (2)
    b = drop(i_s + i_r)  # (3)
    return float(np.sum(a * b) / np.sum(b * b))  # (1)


def kim_shunt_formula(
    v_s: Floats,
    i_s: Floats,
    v_r: Floats,
    i_r: Floats,
    r_ohm: Floats,
    l_henry: Floats,
    c_farad: Floats,
    step_s: float,
) -> float:
    """Kim's second step, (4) to (9), with one pi each side of the fault: the distance per unit of the line.

    `c_farad` is the whole line's capacitance matrix; the rest is as in `kim_formula`. (6) to (9) print Y/2
    where the series impedance belongs. With that corrected, (9) is the first step on the series currents.
    """
    first = kim_formula(v_s, i_s, v_r, i_r, r_ohm, l_henry, step_s)
    series_s = i_s[1:] - first * np.diff(v_s, axis=0) @ c_farad.T / (2 * step_s)  # (4)
    series_r = i_r[1:] - (1 - first) * np.diff(v_r, axis=0) @ c_farad.T / (2 * step_s)  # (5)
    return kim_formula(v_s[1:], series_s, v_r[1:], series_r, r_ohm, l_henry, step_s)  # (9)


def sliding_windows(data: FaultData, traces: list[Trace]) -> Windows:
    """Windows over the fault, weighted against steps and ringing, which sampling does not follow."""
    line, omega = data.line, 2 * pi * data.line.frequency_hz
    start = omega * data.inception_s
    stop = min(omega * data.opening_s + pi, start + 2 * pi * LONGEST_CYCLES)
    if infers_parallel_current(line) or any(end and end.switching.bus_vt for end in data.ends):
        stop = min(stop, omega * data.opening_s - 2 * WINDOW_RAD)
    if any(terminal.limiter_ohm for terminal in line.terminals):
        start += 4 * WINDOW_RAD  # it comes in at inception, so no window may reach back past that
    centres = np.arange(start, stop, _STRIDE_RAD)
    if len(centres) < _FEWEST_WINDOWS:
        raise NotApplicable(_TOO_SHORT)
    ends, variance = [], np.full(len(centres), (_NOISE_FLOOR_PU * line.phase_volts) ** 2)
    for terminal, trace in zip(line.terminals, traces, strict=True):
        time = omega * trace.time_s
        samples = _channels(line, terminal, trace, time)
        by_channel = np.ascontiguousarray(samples.T)
        values = kim_kernel.smooth(time, by_channel, centres, WINDOW_RAD, WAVEFORM_ORDERS)
        values[..., VOLTAGES] -= terminal.limiter_ohm.real * values[..., CURRENTS]
        values[:-1, :, VOLTAGES] -= terminal.limiter_ohm.imag * values[1:, :, CURRENTS]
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
    own = samples[:, : CURRENTS.stop]
    bends = own[2:] - 2 * np.cos(steps)[:, None] * own[1:-1] + own[:-2]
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
        current = current - flux * abs(line.reactor_siemens(terminal))
    parts = [trace.voltage, current]
    if propagation.channels_per_terminal(line) == 9:
        parts.append(0 * current if trace.parallel_current is None else trace.parallel_current)
    return np.hstack(parts).astype(np.float64)


def mismatch_table(line: Line, segment: SegmentModel) -> Floats:
    """The segment's mismatch along Clarke's axes, and along the earth axis as far as its data are trusted."""
    trust = 0.0 if infers_parallel_current(line) else 1 / (1 + line.impedance_error_percent**2)
    axes = np.vstack([CLARKE, trust * EARTH])
    return np.asarray((np.kron(np.eye(2), axes) if line.tap else axes) @ segment.table[..., MISMATCH, :].real)


def fit(line: Line, segment: SegmentModel, windows: Windows) -> tuple[float, Floats, Floats]:
    """Both steps on one segment: the distance, and each window's mismatch and its slope."""
    z1, width = line.z1_ohm, propagation.channels_per_terminal(line)
    share = kim_kernel.first_step(windows.values, windows.weights, z1.real, z1.imag, width)
    start_km = min(max(share * line.length_km, float(segment.edges_km[0])), float(segment.edges_km[-1]))
    table = mismatch_table(line, segment)
    return kim_kernel.second_step(segment.edges_km, table, windows.values, windows.weights, start_km)


def _curve(time_s: Floats, distance_km: float, gradient: Floats, hessian: Floats) -> Floats:
    """The distance from each half cycle alone."""
    taps = np.ones(min(_CURVE_WINDOWS, len(gradient)))
    gradient, hessian = (np.convolve(series, taps, "same") for series in (gradient, hessian))
    keep = hessian > _CURVE_WEIGHT * np.median(hessian)
    return np.column_stack([time_s[keep], distance_km - gradient[keep] / hessian[keep]])
