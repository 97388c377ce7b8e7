"""A terminal's scale, rotation and clock settings, applied to its measurements once, as they come in."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from math import pi
from typing import Any, Literal

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.grid.line import Line, Scale, Terminal
from streamlocator.measurements import Trace, Window

Quantity = Literal["voltage", "current", "parallel_current"]
QUANTITIES: tuple[Quantity, ...] = ("voltage", "current", "parallel_current")
UNSCALED: Scale = (1.0, 1.0, 1.0)
ACB: tuple[int, ...] = (0, 2, 1)


def scale_of(terminal: Terminal, quantity: Quantity) -> Scale:
    """Each listed channel's factor. The parallel circuit has CTs of its own, so it has none."""
    if quantity == "parallel_current":
        return UNSCALED
    return terminal.voltage_scale if quantity == "voltage" else terminal.current_scale


@lru_cache(maxsize=256)
def phase_matrix(terminal: Terminal, quantity: Quantity) -> Floats:
    """The matrix that takes rows of measured channels to phases A, B, C: scale, then undo A-C-B rotation."""
    matrix: Floats = np.diag(np.array(scale_of(terminal, quantity), dtype=np.float64))
    # A positive-sequence channel has no phases to swap.
    return matrix[:, ACB] if terminal.rotation == "ACB" and len(getattr(terminal, quantity)) != 1 else matrix


def correct_clock(trace: Trace, ahead_s: float, nominal_hz: float) -> Trace:
    """The trace on true time, if its clock runs ahead by this much. Such a clock also makes phasors lag."""
    if not ahead_s:
        return trace
    trace = replace(trace, time_s=trace.time_s - ahead_s)
    return (
        trace
        if trace.sampled
        else trace.mapped(lambda _, part: part * np.exp(2j * pi * nominal_hz * ahead_s))
    )


def true_start_s(line: Line, window: Window) -> float:
    """The Unix time at which a window of measurements begins, once the clock settings are applied."""
    traces = ((terminal, window.traces.get(terminal.name)) for terminal in line.terminals)
    starts_s = [t.time_s[0] - end.clock_offset_ms / 1e3 for end, t in traces if t and len(t.time_s)]
    return window.origin_s + float(min(starts_s, default=0.0))


def apply_terminal_settings(line: Line, window: Window) -> Window:
    """A window of measurements in primary values, A-B-C rotation and true time."""
    traces = {}
    for terminal in line.terminals:
        if trace := window.traces.get(terminal.name):
            if terminal.rotation != "ABC" or not terminal.voltage_scale == terminal.current_scale == UNSCALED:
                trace = _transformed(trace, partial(phase_matrix, terminal))
            traces[terminal.name] = correct_clock(trace, terminal.clock_offset_ms / 1e3, line.frequency_hz)
    return replace(window, traces=traces)


def apply_wiring_correction(configured: Line, corrected: Line, window: Window) -> Window:
    """A window that has the configured settings, as it would be with the corrected ones."""
    traces = dict(window.traces)
    for old, new in zip(configured.terminals, corrected.terminals, strict=True):
        if old is not new and old.name in traces:
            traces[old.name] = _transformed(traces[old.name], partial(_correction_matrix, old, new))
    return replace(window, traces=traces)


def _correction_matrix(old: Terminal, new: Terminal, quantity: Quantity) -> Floats:
    """The corrected terminal may also list the same channels in another order."""
    was, names = getattr(old, quantity), getattr(new, quantity)
    order = [0, 1, 2] if names == was else [was.index(name) for name in names]
    return np.asarray(np.linalg.inv(phase_matrix(old, quantity))[:, order] @ phase_matrix(new, quantity))


def _transformed(trace: Trace, matrix_of: Callable[[Any], Floats]) -> Trace:
    return trace.mapped(lambda quantity, values: values @ matrix_of(quantity))
