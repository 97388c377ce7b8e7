"""A terminal's scale, rotation and clock settings, applied to its measurements once, as they come in."""

from dataclasses import replace
from functools import lru_cache
from math import pi
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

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
def phase_matrix(terminal: Terminal, quantity: Quantity, listed: Terminal | None = None) -> Floats:
    """The matrix that takes rows of measured channels to phases A, B, C: scale, then undo A-C-B rotation.

    `listed` is the terminal by whose channel lists the data were read, if those are in another order.
    """
    names, read_as = getattr(terminal, quantity), getattr(listed or terminal, quantity)
    order = [0, 1, 2] if names == read_as else [read_as.index(name) for name in names]
    matrix: Floats = np.eye(3)[:, order] * scale_of(terminal, quantity)
    if terminal.rotation == "ACB" and len(names) != 1:  # a positive-sequence channel has no phases to swap
        return matrix[:, ACB]
    return matrix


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


def apply_terminal_settings(line: Line, window: Window, listed: Line | None = None) -> Window:
    """A window of measurements in primary values, A-B-C rotation and true time."""
    traces = {}
    for terminal, read_as in zip(line.terminals, (listed or line).terminals, strict=True):
        if trace := window.traces.get(terminal.name):
            trace = _to_phases(trace, terminal, read_as)
            traces[terminal.name] = correct_clock(trace, terminal.clock_offset_ms / 1e3, line.frequency_hz)
    return replace(window, traces=traces)


def _to_phases(trace: Trace, terminal: Terminal, listed: Terminal) -> Trace:
    def convert(quantity: Any, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(values @ phase_matrix(terminal, quantity, listed))

    as_wired = terminal.rotation == "ABC" and terminal.voltage_scale == terminal.current_scale == UNSCALED
    return trace if as_wired and terminal is listed else trace.mapped(convert)
