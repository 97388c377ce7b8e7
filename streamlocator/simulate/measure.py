"""Waveforms as PMUs and recorders report them.

A window has the terminals that the line measures, and the quantities that they name. Where a terminal has
a scale, rotation or clock setting, its data have the flaw which that setting corrects.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Floats
from streamlocator.errors import InputError
from streamlocator.grid.line import Terminal
from streamlocator.grid.sequence import to_phases, to_sequences
from streamlocator.measurements import Trace, Window
from streamlocator.simulate import filters
from streamlocator.simulate.instruments.errors import EXACT, RATED_AMPERES, Errors, Gains, ratio_and_lead_s
from streamlocator.simulate.instruments.secondary import secondary_current, secondary_voltage
from streamlocator.simulate.transient import Waveforms

ORIGIN_S = 1_767_225_600  # the start of 2026
_T = TypeVar("_T")


class _Reader(NamedTuple):
    """A device's reading of one signal, centred on positions in steps and stamped with the given times."""

    read: Callable[[Floats, Floats, Floats], NDArray[Any]]
    sampled: bool


@dataclass(frozen=True)
class Pmu:
    filter: filters.PhasorFilter | None = None  # None: the terminal's class, or else P
    rate_hz: float | None = None  # None: one frame a cycle
    declared: bool = False  # whether it tells its class, as a CFG-3 does


@dataclass(frozen=True)
class Recorder:
    rate_hz: float | None = None  # None: 64 samples a cycle
    offset_s: float = 0.0  # when it takes a sample, after the whole second


def as_phasors(
    waveforms: Waveforms,
    pmus: Pmu | Mapping[str, Pmu] | None = None,
    errors: Errors | Mapping[str, Errors] | None = None,
    *,
    seed: int = 0,
    origin_s: int = ORIGIN_S,
) -> Window:
    """Synchrophasors whose filters lie inside the waveforms. Settings are for all ends, or by terminal."""
    rng = np.random.default_rng(seed)
    traces = {}
    for terminal in _measured(waveforms):
        pmu = _setting(pmus, terminal, Pmu())
        kind: filters.PhasorFilter = pmu.filter or ("M" if terminal.pmu_class == "M" else "P")
        rate_hz = pmu.rate_hz or waveforms.line.frequency_hz
        read = _phasor_reader(waveforms, kind, rate_hz)
        trace = _trace(waveforms, terminal, read, rate_hz, 0.0, _setting(errors, terminal, Errors()), rng)
        voltage = None if trace.voltage is None else _as_named(trace.voltage, terminal.voltage)
        current = _as_named(trace.current, terminal.current)
        pmu_class = kind if pmu.declared and kind != "DFT" else None
        traces[terminal.name] = replace(trace, voltage=voltage, current=current, pmu_class=pmu_class)
    return Window(origin_s, traces)


def as_samples(
    waveforms: Waveforms,
    recorders: Recorder | Mapping[str, Recorder] | None = None,
    errors: Errors | Mapping[str, Errors] | None = None,
    *,
    seed: int = 0,
    origin_s: int = ORIGIN_S,
) -> Window:
    """Point-on-wave samples behind an anti-alias filter. Settings are for all ends, or by terminal name."""
    rng = np.random.default_rng(seed)
    traces = {}
    for terminal in _measured(waveforms):
        if terminal.positive_only or terminal.components == "sequence":
            raise InputError(f"terminal {terminal.name!r} names sequence channels, and samples are of phases")
        recorder = _setting(recorders, terminal, Recorder())
        rate_hz = recorder.rate_hz or 64 * waveforms.line.frequency_hz
        read = _sample_reader(waveforms, rate_hz)
        flaws = _setting(errors, terminal, Errors())
        traces[terminal.name] = _trace(waveforms, terminal, read, rate_hz, recorder.offset_s, flaws, rng)
    return Window(origin_s, traces)


def _measured(waveforms: Waveforms) -> list[Terminal]:
    return [terminal for terminal in waveforms.line.terminals if terminal.measured]


def _setting(given: _T | Mapping[str, _T] | None, terminal: Terminal, default: _T) -> _T:
    if isinstance(given, Mapping):
        return given.get(terminal.name, default)
    return default if given is None else given


def _phasor_reader(waveforms: Waveforms, kind: filters.PhasorFilter, rate_hz: float) -> _Reader:
    nominal_hz = waveforms.line.frequency_hz
    per_cycle = round(waveforms.rate_hz / nominal_hz)
    weights = math.sqrt(2) * filters.phasor_weights(kind, nominal_hz, rate_hz, per_cycle)
    if kind == "P":
        weights /= filters.p_class_droop(nominal_hz, waveforms.frequency_hz)
    angles = 2 * math.pi / per_cycle * (np.arange(len(weights)) - len(weights) // 2)
    cosine, sine = weights * np.cos(angles), weights * np.sin(angles)

    def read(signal: Floats, positions: Floats, time_s: Floats) -> Complexes:
        in_phase = filters.filter_at(signal, cosine, positions)
        turning = in_phase - 1j * filters.filter_at(signal, sine, positions)
        return np.asarray(turning * np.exp(-2j * math.pi * nominal_hz * time_s))

    return _Reader(read, sampled=False)


def _sample_reader(waveforms: Waveforms, rate_hz: float) -> _Reader:
    weights = filters.anti_alias_weights(rate_hz, waveforms.rate_hz, waveforms.frequency_hz)
    return _Reader(lambda signal, positions, _: filters.filter_at(signal, weights, positions), sampled=True)


def _trace(
    waveforms: Waveforms,
    terminal: Terminal,
    reader: _Reader,
    rate_hz: float,
    offset_s: float,
    errors: Errors,
    rng: np.random.Generator,
) -> Trace:
    ahead_s = (errors.clock_ms + terminal.clock_offset_ms) / 1e3
    numbers = round(ahead_s * rate_hz) + np.arange(math.ceil(waveforms.time_s[-1] * rate_hz))
    time_s = offset_s + numbers / rate_hz
    true_s = time_s - ahead_s
    order = [0, 2, 1] if terminal.rotation == "ACB" else [0, 1, 2]

    def phase(signal: Floats, gain: complex, full_scale: float | None) -> NDArray[Any]:
        ratio, lead_s = ratio_and_lead_s(gain, waveforms.frequency_hz)
        positions = (true_s + lead_s) * waveforms.rate_hz
        return reader.read(_clipped(ratio * signal, full_scale), positions, time_s)

    def quantity(signals: Floats, gains: Gains, rated: float, full_scale: float | None) -> NDArray[Any]:
        # The converter clips: before a PMU's phasor filter, and after a recorder's anti-alias filter.
        before, after = (None, full_scale) if reader.sampled else (full_scale, None)
        values = np.column_stack([phase(signals[:, k], gain, before) for k, gain in enumerate(gains)])
        return _clipped(_with_noise(values, rated * errors.noise_percent / 100, rng), after)

    def currents(primary: Floats, cts: Errors) -> NDArray[Any]:
        secondary = secondary_current(primary[:, order], cts, waveforms)
        return quantity(secondary, cts.current_gain, RATED_AMPERES, cts.current_clip_a)

    end = waveforms.ends[terminal.name]
    secondary = secondary_voltage(end.voltage[:, order], end.current[:, order], errors, waveforms)
    voltage = quantity(secondary, errors.voltage_gain, waveforms.line.phase_volts, errors.voltage_clip_v)
    voltage = voltage / terminal.voltage_scale
    current = currents(end.current, errors) / terminal.current_scale
    parallel = None
    if terminal.parallel_current and end.parallel_current is not None:
        other_cts = replace(errors, current_gain=errors.parallel_gain, fault_current_gain=EXACT)
        parallel = currents(end.parallel_current, other_cts)
    whole = ~np.isnan(voltage + current + (0 if parallel is None else parallel)).any(axis=1)
    kept = whole & (rng.random(len(time_s)) >= errors.lost_fraction)
    volts = voltage[kept] if terminal.voltage else None
    parallel_a = None if parallel is None else parallel[kept]
    return Trace(time_s[kept], rate_hz, volts, current[kept], parallel_a, clock_locked=errors.clock_locked)


def _clipped(values: NDArray[Any], full_scale: float | None) -> NDArray[Any]:
    return values if full_scale is None else np.clip(values, -full_scale, full_scale)


def _with_noise(values: NDArray[Any], rms: float, rng: np.random.Generator) -> NDArray[Any]:
    noise: NDArray[Any] = rng.standard_normal(values.shape)
    if np.iscomplexobj(values):
        noise = (noise + 1j * rng.standard_normal(values.shape)) / math.sqrt(2)
    return np.asarray(values + rms * noise)


def _as_named(phases: Complexes, names: tuple[str, ...]) -> Complexes:
    """A single channel carries the positive sequence, and stands for three balanced phases."""
    return to_phases(to_sequences(phases) * np.array([0, 1, 0])) if len(names) == 1 else phases
