"""Whole windows, such as records and stored frames, through the same trigger and analysis as live streams."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker, TrackedFault
from streamlocator.analysis.reclosing import LONGEST_DEAD_TIME_S, with_failed_recloses
from streamlocator.analysis.rejection import Rejection
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.arrays import Bools, Floats
from streamlocator.errors import InputError
from streamlocator.estimators.names import METHOD_NAMES
from streamlocator.events import Finding
from streamlocator.grid.line import Line
from streamlocator.grid.switching import open_poles
from streamlocator.grid.terminal_settings import apply_terminal_settings, true_start_s
from streamlocator.measurements import Block, Channel, Layout, Station, Trace, Window
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.realtime.readiness import line_state
from streamlocator.realtime.screening import screen
from streamlocator.realtime.stream_buffer import PHASORS_PER_CYCLE
from streamlocator.signal_processing.phasor_estimation import onset_s
from streamlocator.signal_processing.pmu_filters import FROM_SAMPLES
from streamlocator.signal_processing.steady_state import as_phasors, channels
from streamlocator.status import LineState
from streamlocator.text import suggestion

_NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
_STRIDE_S = 0.25  # of data in each push, well within the ring buffers
_IN_STEP_CYCLES = 0.75  # between inceptions, where a relay's filter gives 0.5; less is left to the analysis
_ONSET_LEAD_CYCLES = 1.25  # before a step, by when a one-cycle window and a relay's filter are clear of it
_DISTURBED = 0.1  # of the largest change in one cycle, in voltage or current
_DRIFT = (0.02, 0.1)  # of the voltage and of the current: a smaller change in one cycle is no disturbance
_SPACING_RATIO = 20.0  # between a trace's time steps and its rate: beyond lost frames, short of a wrong unit


class PlayedFault(NamedTuple):
    fault: TrackedFault
    moved_s: Mapping[str, float]  # how far each terminal's record was moved to bring the ends into step


def locate(
    line: Line,
    window: Window,
    method: str | None = None,
    *,
    on_rejection: Callable[[Rejection], None] = lambda _: None,
) -> list[Finding]:
    """The final event for each fault on the line in a window, in order. `method` names the one to report."""
    findings = [each.fault.finding for each in play(line, window, method, on_rejection)]
    events = with_failed_recloses([finding.event for finding in findings])
    return [replace(finding, event=event) for finding, event in zip(findings, events, strict=True)]


def play(
    line: Line,
    window: Window,
    method: str | None,
    on_rejection: Callable[[Rejection], None],
    after: PlayedFault | None = None,
) -> list[PlayedFault]:
    """The faults in a window, in order. `after` is the last fault before it, from another window."""
    if method is not None and method not in METHOD_NAMES:
        raise InputError(f'there is no method "{method}"{suggestion(method, METHOD_NAMES)}')
    for name, trace in window.traces.items():
        if problem := _problem_with(trace):
            raise InputError(f'line "{line.name}", trace "{name}": {problem}')
    measured = [terminal.name for terminal in line.terminals if terminal.measured]
    if window.traces.keys().isdisjoint(measured):
        raise InputError(
            f'line "{line.name}" measures {measured}, but the window has traces for {[*window.traces]}'
        )
    window = replace(window, traces={name: window.traces[name] for name in measured if name in window.traces})
    window = screen(line, window)
    tracker = IncidentTracker(method, on_rejection)
    if after and true_start_s(line, window) - after.fault.ended_at > LONGEST_DEAD_TIME_S:
        after = None
    # The earlier fault's pre-fault angles hold only for records that are moved as its own were.
    stepped = _in_step(line, _moved(window, after.moved_s) if after else window)
    moved_s = {
        name: round(float(trace.time_s[0] - window.traces[name].time_s[0]), 9)
        for name, trace in stepped.traces.items()
        if len(trace.time_s)
    }
    if after:
        same_clocks = all(after.moved_s.get(name, by_s) == by_s for name, by_s in moved_s.items())
        tracker.resume(after.fault, same_clocks=same_clocks)
    faults: dict[str, TrackedFault] = {}
    for snapshot in _snapshots(line, stepped):
        if tracker.process(snapshot) and (fault := tracker.newest(line.name)):
            faults[fault.event.id] = fault
    return [PlayedFault(fault, moved_s) for fault in faults.values() if fault.event.final]


def _moved(window: Window, by_s: Mapping[str, float]) -> Window:
    traces = {
        name: replace(trace, time_s=trace.time_s + by_s.get(name, 0.0)) if trace.sampled else trace
        for name, trace in window.traces.items()
    }
    return replace(window, traces=traces)


def _problem_with(trace: Trace) -> str | None:
    for quantity in ("voltage", "current", "parallel_current"):
        values, shape = getattr(trace, quantity), (len(trace.time_s), 3)
        if values is not None and np.shape(values) != shape:
            return f"{quantity} must be [instant, phase], of shape {shape}, but is {np.shape(values)}"
    steps = np.diff(trace.time_s)
    if not np.all(steps > 0):
        return "time_s must rise"
    if len(steps) and not 1 / _SPACING_RATIO < np.median(steps) * trace.rate_hz < _SPACING_RATIO:
        return f"time_s must be in seconds, but steps of {np.median(steps):g} do not suit its rate_hz"
    return None


def prefault_line_state(line: Line, window: Window) -> LineState:
    """The wiring checks and learned values from the data before a window's first disturbance."""
    window = apply_terminal_settings(line, _in_step(line, screen(line, window)))
    starts = [_disturbed_at(trace, line.frequency_hz) for trace in window.traces.values()]
    first_s = min((start for start in starts if start is not None), default=np.inf)
    return line_state(line, window, first_s - 2 / line.frequency_hz)


def _disturbed_at(trace: Trace, frequency_hz: float) -> float | None:
    """When a trace first changes markedly: to a sample, or else to a frame."""
    phasors = as_phasors(trace, frequency_hz, PHASORS_PER_CYCLE)
    lag = max(round(phasors.rate_hz / frequency_hz), 1)
    if len(phasors.time_s) <= lag:
        return None
    sizes = np.abs(channels(phasors, 6))
    changes = np.abs(sizes[lag:] - sizes[:-lag]).reshape(-1, 2, 3).max(axis=2)
    limits = np.maximum(_DISTURBED * changes.max(axis=0), _least_change(sizes))
    marked = np.flatnonzero((changes > limits).any(axis=1))
    if not len(marked):
        return None
    roughly_s, cycle_s = float(phasors.time_s[lag + marked[0]]), 1 / frequency_hz
    return (trace.sampled and onset_s(trace, cycle_s, roughly_s - cycle_s, roughly_s + cycle_s)) or roughly_s


def _sudden_onset_s(trace: Trace, frequency_hz: float) -> float | None:
    """When a record is disturbed by a step. Each end notices a swing or a growing fault at its own time."""
    start_s, cycle_s = _disturbed_at(trace, frequency_hz), 1 / frequency_hz
    if start_s is None:
        return None
    phasors = as_phasors(trace.between(-np.inf, start_s + 3 * cycle_s), frequency_hz, PHASORS_PER_CYCLE)
    sizes = np.abs(channels(phasors, 6))
    departure = np.abs(sizes - sizes[:1]).reshape(-1, 2, 3).max(axis=2)  # [frame, voltage or current]
    before = departure[phasors.time_s < start_s - _ONSET_LEAD_CYCLES * cycle_s].max(axis=0, initial=0.0)
    return start_s if np.all(before < _least_change(sizes, 0.5)) else None


def _least_change(sizes: Floats, share: float = 1.0) -> Floats:
    """A share of the change in voltage and in current that is more than drift, given [frame, channel]."""
    return np.asarray(share * sizes[0].reshape(2, 3).max(axis=1) * _DRIFT + 1.0)


def _starts_open(trace: Trace, line: Line) -> bool:
    current_a = np.abs(as_phasors(trace, line.frequency_hz, 1).current)
    return bool(open_poles(current_a[:1], 0.0, current_a.max(initial=0.0)).all())


def _in_step(line: Line, window: Window) -> Window:
    """The window with its records moved until the disturbance starts together at all ends."""
    records = {
        name: trace for name, trace in apply_terminal_settings(line, window).traces.items() if trace.sampled
    }
    terminals = [terminal for terminal in line.terminals if terminal.name in records]
    # An open end with its VTs on the bus may see nothing until it closes.
    names = [t.name for t in terminals if t.vt == "line" or not _starts_open(records[t.name], line)]
    if len(names) < 2:
        return window
    first_s, *starts_s = (_sudden_onset_s(records[name], line.frequency_hz) for name in names)
    traces, warnings = dict(window.traces), list(window.warnings)
    for name, start_s in zip(names[1:], starts_s, strict=True):
        ahead_s = 0.0 if start_s is None or first_s is None else start_s - first_s
        if abs(ahead_s) * line.frequency_hz > _IN_STEP_CYCLES:
            traces[name] = replace(traces[name], time_s=traces[name].time_s - ahead_s)
            gap = f"{abs(ahead_s) * 1e3:.0f} ms {'later' if ahead_s > 0 else 'earlier'}"
            warnings.append(
                f'The fault starts {gap} in the record from "{name}" than in that from "{names[0]}". '
                "This was corrected; check the clocks."
            )
    return replace(window, traces=traces, warnings=tuple(warnings))


def _snapshots(line: Line, window: Window) -> Iterator[Snapshot]:
    """Play each trace as a stream of phasors, and give each snapshot the original data in place of those."""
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
    ahead_s = {terminal.name: terminal.clock_offset_ms / 1e3 for terminal in line.terminals}
    strides = {name: np.floor((trace.time_s - ahead_s[name]) / _STRIDE_S) for name, trace in phasors.items()}
    for stride in np.unique(np.concatenate(list(strides.values()))):
        now = window.origin_s + (stride + 1) * _STRIDE_S
        for name, trace in phasors.items():
            pipeline.push(name, _block(window.origin_s, trace, strides[name] == stride), now)
        yield from (_restored(snapshot, line, window) for snapshot in pipeline.advance(now))
    yield from (_restored(snapshot, line, window) for snapshot in pipeline.finish())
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


def _restored(snapshot: Snapshot, line: Line, window: Window) -> Snapshot:
    shift_s, traces = snapshot.window.origin_s - window.origin_s, {}
    for name, played in snapshot.window.traces.items():
        whole = window.traces[name]
        margin_s = (FROM_SAMPLES.span / 2 + 0.3) / line.frequency_hz if whole.sampled else 1e-6
        traces[name] = whole.between(
            played.time_s[0] + shift_s - margin_s, played.time_s[-1] + shift_s + margin_s
        )
    return replace(
        snapshot,
        line=line,
        window=replace(window, traces=traces),
        trigger_s=snapshot.trigger_s + shift_s,
        last_s=snapshot.last_s + shift_s,
        detected_at=None,
        history=None,
    )
