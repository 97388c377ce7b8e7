"""Screening of a window: missing values and zero fill are taken out before anything is made of it.

A concentrator may fill an absent report with exact zeros under a good status. A dead line reads exact zeros
too, through integer phasors or a dead band. The two are told apart here and nowhere else.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Bools, Floats
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.switching import LIVE_PU, closed_pole_a
from streamlocator.grid.terminal_settings import apply_terminal_settings
from streamlocator.measurements import Trace, Window
from streamlocator.signal_processing.missing_values import without_missing_values
from streamlocator.signal_processing.steady_state import as_phasors

_SHORTEST_DEAD_S = 0.15  # no breaker recloses sooner, since the arc's path must first de-ionise
_EDGE_S = 0.25  # beside a run of zeros, in which the full level is sought: half of a long filter's window
_ABRUPT_SHARE = 0.8  # of the full level: a P-class frame one cycle from an empty one has half at most
_ABRUPT_SAMPLE_SHARE = 0.4  # of the peak: the larger of two healthy phases is never below half of it
_OVERLAPPING_CYCLES = 1.05  # between frames, up to which P-class windows overlap by about half
_LOAD_IMPEDANCE = 1.5  # of the line's: a phase that shows less may be feeding a fault on it


def screen(line: Line, window: Window, trigger_s: float | None = None) -> Window:
    """A window as measured, with only its true measurements. `trigger_s` has the clock settings applied."""
    traces, warnings = {}, list(window.warnings)
    for terminal in line.terminals:
        if trace := window.traces.get(terminal.name):
            own_s = None if trigger_s is None else trigger_s + terminal.clock_offset_ms / 1e3
            trace, remarks = without_missing_values(terminal.name, trace, line.frequency_hz, own_s)
            warnings += remarks
            if len(trace.time_s):
                traces[terminal.name] = trace
    window = replace(window, traces=traces, warnings=tuple(warnings))
    return _without_zero_fill(line, window) if any(_zeros(t).any() for t in traces.values()) else window


def _zeros(trace: Trace) -> Bools:
    zeros = ~trace.current.any(axis=1)
    return np.asarray(zeros if trace.voltage is None else zeros & ~trace.voltage.any(axis=1))


def _without_zero_fill(line: Line, window: Window) -> Window:
    primary = apply_terminal_settings(line, window).traces
    ends = [(terminal, primary[terminal.name]) for terminal in line.terminals if terminal.name in primary]
    traces, warnings = {}, list(window.warnings)
    for terminal, trace in ends:
        remote = _RemoteEnds.at(line, trace.time_s, [end for end in ends if end[0] is not terminal])
        fill, doubtful = _zero_fill(line, terminal, trace, remote)
        if fill.any():
            warnings.append(
                f'Reports from "{terminal.name}" were filled with zeros, and were taken as missing.'
            )
        if (kept := ~(fill | doubtful)).any():
            traces[terminal.name] = window.traces[terminal.name].at(kept)
    return replace(window, traces=traces, warnings=tuple(warnings))


class _RemoteEnds(NamedTuple):
    """What the other terminals show at each of one terminal's instants."""

    energised: Bools  # current flows, or a line-side VT is live
    healthy: Bools  # energised, and feeding no fault that could hold this end's voltage at zero

    @classmethod
    def at(cls, line: Line, time_s: Floats, ends: Sequence[tuple[Terminal, Trace]]) -> "_RemoteEnds":
        shown = np.zeros((2, len(time_s)), dtype=np.bool_)
        for terminal, trace in ends:
            frames = as_phasors(trace, line.frequency_hz, 2)
            if not len(frames.time_s):
                continue
            amperes = np.abs(frames.current)
            energised = amperes.max(axis=1) > closed_pole_a(line)
            healthy = energised
            if frames.voltage is not None:
                volts = np.abs(frames.voltage)
                if terminal.vt == "line":
                    energised = energised | (volts.max(axis=1) > LIVE_PU * line.phase_volts)
                healthy = energised & (volts > _LOAD_IMPEDANCE * abs(line.z1_ohm) * amperes).all(axis=1)
            for row, state in zip(shown, (energised, healthy), strict=True):
                row |= np.interp(time_s, frames.time_s, state, left=0, right=0) >= 0.5
        return cls(*shown)


def _zero_fill(line: Line, terminal: Terminal, trace: Trace, remote: _RemoteEnds) -> tuple[Bools, Bools]:
    """The zeros that cannot be a dead line's, and those that are left out because they may not be."""
    time_s, count = trace.time_s, len(trace.time_s)
    fill, doubtful = np.zeros((2, count), dtype=np.bool_)
    overlapping = line.frequency_hz / trace.rate_hz <= _OVERLAPPING_CYCLES
    # A class is only a claim. It is trusted where a mistake would cost a trip's last frames and no fault.
    fades = overlapping or (terminal.pmu_class or trace.pmu_class) == "M"
    bounds = np.flatnonzero(np.diff(_zeros(trace), prepend=False, append=False))
    holed, brief = False, np.zeros(count, dtype=np.bool_)
    for start, stop in bounds.reshape(-1, 2).tolist():
        run = slice(start, stop)
        fall = _edge_share(line, trace, start - 1, -_EDGE_S) if start else None
        rise = _edge_share(line, trace, stop, _EDGE_S) if stop < count else None
        falls_abruptly = fall is not None and fall > (
            _ABRUPT_SAMPLE_SHARE if trace.sampled else _ABRUPT_SHARE
        )
        # A breaker that closes puts a step in the samples, so theirs proves nothing.
        rises_abruptly = rise is not None and rise > _ABRUPT_SHARE and not trace.sampled
        is_brief = time_s[min(stop, count - 1)] - time_s[max(start - 1, 0)] < _SHORTEST_DEAD_S
        brief[run] = is_brief
        if is_brief and start and stop < count and (falls_abruptly or rises_abruptly):
            holed = fill[run] = True
            continue
        in_service = remote.healthy[run].sum() / trace.rate_hz >= _SHORTEST_DEAD_S
        fill[run] = in_service or (falls_abruptly and fades) or (rises_abruptly and overlapping)
        # An open end may stay at zero while another closes onto a three-phase fault.
        dead_s = np.cumsum(~remote.energised[run]) / trace.rate_hz
        doubtful[run] = np.where(dead_s < _SHORTEST_DEAD_S, remote.energised[run], remote.healthy[run])
        closes = not in_service if trace.sampled else not rises_abruptly and trace.voltage is not None
        if rise is not None and closes:  # so the line was dead just before, however the zeros began
            dead = slice(max(start, int(time_s.searchsorted(time_s[stop] - _SHORTEST_DEAD_S))), stop)
            fill[dead] = doubtful[dead] = False
    # In a stream with holes, brief zeros at either end of the window are more of them.
    return (fill | brief if holed else fill), doubtful


def _edge_share(line: Line, trace: Trace, edge: int, reach_s: float) -> float | None:
    """The frame beside a run of zeros, as a share of the full level beyond it. None on a dead line."""
    first_s, last_s = sorted((trace.time_s[edge], trace.time_s[edge] + reach_s))
    beyond = slice(trace.time_s.searchsorted(first_s), trace.time_s.searchsorted(last_s, side="right"))
    quantities: tuple[tuple[NDArray[Any] | None, float], ...] = (
        (trace.voltage, LIVE_PU * line.phase_volts),
        (trace.current, closed_pole_a(line)),
    )
    shares = [
        float(np.abs(values[edge]).max() / full)
        for values, least in quantities
        if values is not None and (full := np.abs(values[beyond]).max()) > least
    ]
    return max(shares, default=None)
