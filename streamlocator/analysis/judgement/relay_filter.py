"""Relays' filtered records. They show a step as a ramp of one cycle, with no DC offset.

The line's equations hold for filtered signals only if every end has the same filter. So where one record is
filtered the others are put through the same cosine filter, and all are centred on its window.
"""

from dataclasses import replace
from math import atan2, pi, remainder
from typing import NamedTuple

import numpy as np

from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Floats, Ints
from streamlocator.measurements import Trace

_MOST_SAMPLES_PER_CYCLE = 33  # relays give filtered reports at 4 to 32
_ONSET_CYCLES = (-1.25, 1.75)  # where the inception may lie, from the trigger
_LOAD_SHARE = 0.1  # of the pre-fault value, added to each scale so that noise alone is not magnified
_FIT_CYCLES = 1.7  # after the inception, before any breaker opens
_DECAY_CYCLES = 1.5  # of the DC offset that is allowed for; only its first two cycles matter
_DEPARTURE = 0.05  # of the largest change in those cycles
_CLEARLY_FILTERED = 0.5  # the ramp's residual over the step's; raw records give 2 or more
_MOST_RESIDUAL = 0.1  # of the change: a fault that grows is a ramp too, but not one of a cycle
_TAPS = 16  # of the filter that raw records are put through, if the filtered one's rate tells no better


class _Edge(NamedTuple):
    """A record's view of the inception."""

    filtered: bool
    cycles: float  # when it was, from the trigger: the step, or the middle of the ramp
    angle_cycles: float  # by which the pre-fault voltage lags the trigger's instant


def match_relay_filters(snapshot: Snapshot) -> Snapshot:
    """The snapshot with every record filtered alike, if any is a relay's filtered report."""
    frequency_hz, traces = snapshot.line.frequency_hz, dict(snapshot.window.traces)
    records = {name: trace for name, trace in traces.items() if trace.sampled and not trace.prefiltered}
    if not any(trace.rate_hz <= _MOST_SAMPLES_PER_CYCLE * frequency_hz for trace in records.values()):
        return snapshot
    edges = {
        name: edge
        for name, trace in records.items()
        if (edge := _edge(trace, frequency_hz, snapshot.trigger_s))
    }
    filtered = [name for name, edge in edges.items() if edge.filtered]
    if not filtered:
        return snapshot
    raw = next((edge for edge in edges.values() if not edge.filtered), None)
    taps = max(round(traces[filtered[0]].rate_hz / frequency_hz), _TAPS)
    for name, trace in records.items():
        if name not in filtered:
            trace = _cosine_filtered(trace, frequency_hz, taps)
        if name not in filtered or (raw and _lags_half_a_cycle(edges[name], raw)):
            trace = replace(trace.mapped(lambda _, values: -values), time_s=trace.time_s - 0.5 / frequency_hz)
        traces[name] = replace(trace, prefiltered=True)
    note = (
        f'The record from "{", ".join(filtered)}" is a filtered report. A raw one would give a closer answer.'
    )
    window = replace(snapshot.window, traces=traces, warnings=(*snapshot.window.warnings, note))
    return replace(snapshot, window=window)


def _lags_half_a_cycle(filtered: _Edge, raw: _Edge) -> bool:
    """Whether a report is stamped at the end of its filter's window, and not at the middle.

    Either way its sinusoids keep their phase, so a clock error, which moves both phase and edge, cancels.
    """
    lag_cycles = (filtered.cycles - filtered.angle_cycles) - (raw.cycles - raw.angle_cycles)
    return abs(remainder(lag_cycles, 1.0)) > 0.25


def _edge(trace: Trace, frequency_hz: float, trigger_s: float) -> _Edge | None:
    """The fault's first two cycles, fitted as a bare step and as a step through a cosine filter."""
    cycles = (trace.time_s - trigger_s) * frequency_hz
    first = max(_ONSET_CYCLES[0], cycles[0] + 1)
    before = np.flatnonzero((cycles < first) & (cycles >= first - 1))
    stride = max(int(trace.rate_hz / frequency_hz / _MOST_SAMPLES_PER_CYCLE), 1)
    rows = np.flatnonzero((cycles >= first) & (cycles < _ONSET_CYCLES[1] + _FIT_CYCLES))[::stride]
    if len(before) < 4 or len(rows) < 8:
        return None
    superimposed, angle_cycles = _superimposed(trace, cycles, before, rows)
    sizes = np.abs(superimposed).max(axis=1)
    departure = cycles[rows][np.argmax(sizes > _DEPARTURE * sizes.max())]
    keep = cycles[rows] < departure + _FIT_CYCLES
    starts = departure + np.linspace(-0.5, 0.05, 34)
    after, superimposed = np.maximum(cycles[rows][keep] - starts[:, None], 0), superimposed[keep]
    sine, cosine, begun = np.sin(2 * pi * after), np.cos(2 * pi * after), after > 0
    step = _residuals([sine, cosine * begun, np.exp(-after / _DECAY_CYCLES) * begun], superimposed)
    ramp = np.minimum(after, 1)
    ramped = _residuals([ramp * sine, ramp * cosine, sine * (after < 1)], superimposed)
    slow_enough = trace.rate_hz <= _MOST_SAMPLES_PER_CYCLE * frequency_hz
    ramps = slow_enough and ramped.min() < min(_CLEARLY_FILTERED * step.min(), _MOST_RESIDUAL)
    if ramps or trace.filtered_report:
        return _Edge(True, starts[np.argmin(ramped)] + 0.5, angle_cycles)
    return _Edge(False, starts[np.argmin(step)], angle_cycles)


def _superimposed(trace: Trace, cycles: Floats, before: Ints, rows: Ints) -> tuple[Floats, float]:
    """Some samples less the pre-fault sinusoid, each kind scaled to about 1; and that sinusoid's lag."""
    waves = np.column_stack([np.cos(2 * pi * cycles), np.sin(2 * pi * cycles)])
    parts, lags = [], []
    for values in (trace.voltage, trace.current):
        if values is not None:
            fitted = np.linalg.lstsq(waves[before], values[before])[0]
            change = values[rows] - waves[rows] @ fitted
            parts.append(change / (np.abs(change).max() + _LOAD_SHARE * np.abs(fitted).max() + 1e-9))
            lags.append(atan2(fitted[1, 0], fitted[0, 0]) / (2 * pi))
    return np.hstack(parts), lags[0]


def _residuals(waves: list[Floats], values: Floats) -> Floats:
    """The rms share of some values that waves [inception, sample] leave, for each inception."""
    basis = np.linalg.qr(np.stack(waves, axis=2))[0]
    explained = np.sum((basis.transpose(0, 2, 1) @ values) ** 2, axis=(1, 2))
    return np.asarray(np.sqrt(np.maximum(1 - explained / (np.sum(values**2) + 1e-18), 0.0)))


def _cosine_filtered(trace: Trace, frequency_hz: float, taps: int) -> Trace:
    time_s = trace.time_s[trace.time_s >= trace.time_s[0] + 1 / frequency_hz]
    delayed_s = time_s - np.arange(taps)[:, None] / taps / frequency_hz
    weights = 2 / taps * np.cos(2 * pi * np.arange(taps) / taps)

    def filtered(_: str, values: Floats) -> Floats:
        return np.column_stack([weights @ np.interp(delayed_s, trace.time_s, phase) for phase in values.T])

    return replace(trace.mapped(filtered), time_s=time_s)
