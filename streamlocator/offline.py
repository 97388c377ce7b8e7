"""Whole windows, such as records and stored frames, through the same pipeline as live streams."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Bools
from streamlocator.errors import InputError
from streamlocator.events import Finding
from streamlocator.grid.line import Line
from streamlocator.measurements import Block, Channel, Layout, Station, Trace, Window
from streamlocator.realtime import readiness as health
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.realtime.stream_buffer import PHASORS_PER_CYCLE
from streamlocator.signal_processing.phasor_estimation import onset_s
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES
from streamlocator.signal_processing.steady_state import as_phasors, channels
from streamlocator.status import LineState

_NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
_OPEN_A = 2.0
_STRIDE_S = 0.25
_IN_STEP_CYCLES = 0.4  # between the ends' inceptions; less is left to the angle before the fault
_DISTURBED = 0.1  # of the largest change in one cycle, in voltage or current


def locate(line: Line, window: Window, method: str | None = None) -> list[Finding]:
    """The final event for each fault on the line in a window, in order. `method` names the headline."""
    window = _in_step(line, window)
    analyst = IncidentTracker(method)
    return [
        finding for case in _cases(line, window) for finding in analyst.review(case) if finding.event.final
    ]


def healthy_state(line: Line, window: Window) -> LineState:
    """The wiring checks and learned values from the data before a window's first disturbance."""
    window = _in_step(line, window)
    starts = [_disturbed_at(trace, line.frequency_hz) for trace in window.traces.values()]
    first_s = min((start for start in starts if start is not None), default=np.inf)
    sampled = any(trace.sampled for trace in window.traces.values())
    return health.healthy_state(line, window, first_s - 2 / line.frequency_hz, synchronized=not sampled)


def _disturbed_at(trace: Trace, frequency_hz: float) -> float | None:
    """When a trace first changes markedly: to a sample, or else to a frame."""
    phasors = as_phasors(trace, frequency_hz, PHASORS_PER_CYCLE)
    lag = max(round(phasors.rate_hz / frequency_hz), 1)
    if len(phasors.time_s) <= lag:
        return None
    sizes = np.abs(channels(phasors, 6))
    changes = np.abs(sizes[lag:] - sizes[:-lag]).reshape(-1, 2, 3).max(axis=2)
    limits = np.maximum(
        _DISTURBED * changes.max(axis=0), sizes[0].reshape(2, 3).max(axis=1) * [0.02, 0.1] + 1.0
    )
    marked = np.flatnonzero((changes > limits).any(axis=1))
    if not len(marked):
        return None
    roughly_s, cycle_s = float(phasors.time_s[lag + marked[0]]), 1 / frequency_hz
    return (trace.sampled and onset_s(trace, cycle_s, roughly_s - cycle_s, roughly_s + cycle_s)) or roughly_s


def _starts_open(trace: Trace, line: Line) -> bool:
    """With its VTs on the bus, such an end may notice nothing until it closes."""
    amperes = np.abs(as_phasors(trace, line.frequency_hz, 1).current[:1])
    return bool(amperes.max(initial=0.0) < _OPEN_A)


def _in_step(line: Line, window: Window) -> Window:
    """Move records by whole cycles until the disturbance starts together at all ends."""
    terminals = [t for t in line.terminals if t.name in window.traces and window.traces[t.name].sampled]
    terminals = [t for t in terminals if t.vt == "line" or not _starts_open(window.traces[t.name], line)]
    starts = [
        _disturbed_at(window.traces[t.name], line.frequency_hz) for t in terminals if len(terminals) > 1
    ]
    traces, warnings = dict(window.traces), list(window.warnings)
    for terminal, start in zip(terminals[1:], starts[1:], strict=True):
        if start is None or starts[0] is None:
            continue
        ahead_s = start - starts[0] - (terminal.clock_offset_ms - terminals[0].clock_offset_ms) / 1e3
        if abs(ahead_s) * line.frequency_hz > _IN_STEP_CYCLES:
            traces[terminal.name] = replace(
                traces[terminal.name], time_s=traces[terminal.name].time_s - ahead_s
            )
            gap = f"{abs(ahead_s) * 1e3:.0f} ms {'later' if ahead_s > 0 else 'earlier'}"
            warnings.append(
                f'The fault starts {gap} in the record from "{terminal.name}" than in that from '
                f'"{terminals[0].name}". This was corrected; check the clocks.'
            )
    return replace(window, traces=traces, warnings=tuple(warnings))


def _cases(line: Line, window: Window) -> Iterator[Snapshot]:
    """Play each trace as a stream of phasors, and give each case the original data in place of those."""
    phasors = {
        name: as_phasors(trace, line.frequency_hz, PHASORS_PER_CYCLE) for name, trace in window.traces.items()
    }
    phasors = {name: trace for name, trace in phasors.items() if len(trace.time_s)}
    if not phasors:
        return
    window = replace(window, traces={name: window.traces[name] for name in phasors})
    pipeline = Pipeline([_as_streamed(line, window)], monitor=False)
    for name, trace in phasors.items():
        station = Station(name, 1, line.frequency_hz, tuple(map(Channel, _NAMES)), pmu_class=trace.pmu_class)
        pipeline.describe(name, Layout(1, trace.rate_hz, (station,)))
    strides = {name: np.floor(trace.time_s / _STRIDE_S) for name, trace in phasors.items()}
    for stride in np.unique(np.concatenate(list(strides.values()))):
        now = window.origin_s + (stride + 1) * _STRIDE_S
        for name, trace in phasors.items():
            pipeline.push(name, _block(window.origin_s, trace, strides[name] == stride), now)
        yield from (_restored(case, line, window) for case in pipeline.advance(now))
    yield from (_restored(case, line, window) for case in pipeline.finish())
    if refusals := pipeline.notices():
        raise InputError(" ".join(refusals))


def _as_streamed(line: Line, window: Window) -> Line:
    terminals = []
    for terminal in line.terminals:
        trace = window.traces.get(terminal.name)
        count = 1 if terminal.positive_only else 3
        terminals.append(
            replace(
                terminal,
                station=terminal.name,
                voltage_station=None,
                stream=terminal.name,
                idcode=None,
                voltage=_NAMES[:count] if trace and trace.voltage is not None else (),
                current=_NAMES[3 : 3 + count] if trace else (),
                parallel_current=(),
                components="phases",
                pmu_class="P" if trace and trace.sampled else terminal.pmu_class,
            )
        )
    return replace(line, terminals=tuple(terminals))


def _block(origin_s: int, trace: Trace, rows: Bools) -> Block:
    count = int(rows.sum())
    nothing = np.zeros((count, 0), np.float32)
    return Block(
        origin_s + trace.time_s[rows],
        np.zeros(count, np.uint8),
        np.zeros((count, 1), np.uint16),
        channels(trace, 6)[rows].astype(np.complex64),
        nothing,
        nothing,
        nothing,
        np.zeros((count, 0), np.uint16),
    )


def _restored(case: Snapshot, line: Line, window: Window) -> Snapshot:
    shift_s, traces = case.window.origin_s - window.origin_s, {}
    for name, played in case.window.traces.items():
        whole = window.traces[name]
        reach_s = (FROM_SAMPLES.span / 2 + 0.3) / line.frequency_hz if whole.sampled else 1e-6
        traces[name] = whole.between(
            played.time_s[0] + shift_s - reach_s, played.time_s[-1] + shift_s + reach_s
        )
    return replace(
        case,
        line=line,
        window=replace(window, traces=traces),
        trigger_s=case.trigger_s + shift_s,
        detected_at=None,
        history=None,
    )
