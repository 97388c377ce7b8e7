"""A line before a disturbance: each end's steady state, the system's frequency, and the wiring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Floats
from streamlocator.commissioning.diagnosis import Diagnosis, diagnose
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.propagation import channels_per_terminal
from streamlocator.grid.sequence import POSITIVE_PART
from streamlocator.grid.terminal_settings import QUANTITIES, phase_matrix
from streamlocator.measurements import Phasors, Trace, Window
from streamlocator.signal_processing.pmu_filters import Filter, possible_filters
from streamlocator.signal_processing.steady_state import frames_of, sample_filter, steady_run

_LIVE = 0.6  # of nominal voltage
_LEAKAGE_A = 0.5


@dataclass(frozen=True, eq=False)
class Rest:
    """One end before the disturbance, as measured."""

    trace: Trace  # the steady state, as phasors
    filters: tuple[Filter, ...]
    prefault: Complexes
    noise: Floats  # of each channel in one frame
    independent: float  # frames behind `prefault`


@dataclass(frozen=True, eq=False)
class Baseline:
    """A line before a disturbance. `line` is `configured` with any wiring mistake mended."""

    configured: Line
    line: Line
    ends: Mapping[int, Rest]
    frequency_hz: float
    steady_s: float
    diagnosis: Diagnosis
    # An earlier one of the same incident, when this one shows open poles or a dead line.
    reference: "Baseline | None" = None

    def settings(self, index: int) -> NDArray[Any]:
        """The matrix that takes an end's channels, as rows, from measured to true but for the clock."""
        terminals = (self.configured.terminals[index], self.line.terminals[index])
        return _settings(*terminals, len(self.ends[index].prefault), self.positive_only)

    @cached_property
    def positive_only(self) -> bool:
        return any(self.line.terminals[index].positive_only for index in self.ends)

    def has_voltage(self, index: int) -> bool:
        dead = self.line.terminals[index].name in self.diagnosis.dead_voltage
        return self.ends[index].trace.voltage is not None and not dead

    def open_poles(self, index: int) -> NDArray[np.bool_]:
        """The poles that carry no current, as far as that can be told."""
        end, settings = self.ends[index], self.settings(index)
        amperes = np.abs(end.prefault @ settings)[3:6]
        return np.asarray(
            amperes < 4 * (end.noise @ np.abs(settings))[3:6] + 0.02 * amperes.max() + _LEAKAGE_A
        )

    @cached_property
    def dead(self) -> bool:
        """Whether the line was out of service: no current, and no voltage on the line's side."""
        for index, end in self.ends.items():
            volts = np.abs(end.prefault @ self.settings(index))[:3].max()
            on_line = self.line.terminals[index].vt == "line" and self.has_voltage(index)
            if volts > _LIVE * self.line.phase_volts if on_line else not self.open_poles(index).all():
                return False
        return True

    @cached_property
    def comparable(self) -> bool:
        """Whether every terminal shows the live line's own voltage, so that they can be held together."""
        for index, terminal in enumerate(self.line.terminals):
            if index not in self.ends or not self.has_voltage(index):
                return False
            volts = np.abs(self.ends[index].prefault @ self.settings(index))[:3]
            if volts.min() < _LIVE * self.line.phase_volts or (
                terminal.vt == "bus" and self.open_poles(index).any()
            ):
                return False
        return True


@lru_cache(maxsize=256)
def _settings(before: Terminal, after: Terminal, width: int, positive_only: bool) -> NDArray[Any]:
    """The mended terminal, `after`, may list the same channels in another order."""
    matrix = np.zeros((width, width), dtype=np.complex128 if positive_only else np.float64)
    for first, kind in zip(range(0, width, 3), QUANTITIES, strict=False):
        block = phase_matrix(after, kind, before)
        matrix[first : first + 3, first : first + 3] = block @ POSITIVE_PART.T if positive_only else block
    matrix.flags.writeable = False
    return matrix


def filters_of(line: Line, terminal: Terminal, trace: Trace) -> tuple[Filter, ...]:
    if trace.sampled:
        return (sample_filter(line),)
    return possible_filters(terminal.pmu_class or trace.pmu_class, line.frequency_hz, trace.rate_hz)


def baseline(
    line: Line,
    window: Window,
    before_s: float,
    earlier: Baseline | None = None,
    *,
    synchronized: bool = True,
    grace_s: float = 0.0,
) -> Baseline | None:
    """The state that lasted until `before_s`, from the frames that see nothing later. None without any.

    Data that begin too late for that may still use their first frame, if it is no more than `grace_s` later.
    """
    width, runs = channels_per_terminal(line), {}
    for index, terminal in enumerate(line.terminals):
        if (measured := window.traces.get(terminal.name)) is None:
            continue
        measured = measured.between(-np.inf, before_s + grace_s + 1.1 / line.frequency_hz)
        if not len(measured.time_s):
            continue
        trace, filters = frames_of(line, measured), filters_of(line, terminal, measured)
        span = max(each.span for each in filters)
        last_s = before_s - span / 2 / line.frequency_hz
        if len(trace.time_s) and before_s + grace_s > trace.time_s[0] > last_s:
            last_s = trace.time_s[0]  # a short record: its first frame is the best that there is
        if run := steady_run(line, trace, width, last_s, span):
            runs[index] = (trace.between(run.time_s[0], run.time_s[-1] + 1e-6), filters, run)
    if not runs:
        return None
    prior_hz = earlier.frequency_hz - line.frequency_hz if earlier else 0.0
    weight = sum(run.weight for _, _, run in runs.values()) + 1e-3
    offset_hz = (sum(run.weight * run.offset_hz for _, _, run in runs.values()) + 1e-3 * prior_hz) / weight
    ends = {
        i: Rest(trace, filters, *run.state(offset_hz), run.independent)
        for i, (trace, filters, run) in runs.items()
    }
    frequency_hz = line.frequency_hz + offset_hz
    steady_s = min(float(np.ptp(run.time_s)) for _, _, run in runs.values())
    if earlier and earlier.configured == line:  # its wiring has not changed, but its poles may be open now
        found = Baseline(line, earlier.line, ends, frequency_hz, steady_s, earlier.diagnosis)
        return found if found.comparable else replace(found, reference=earlier.reference or earlier)
    states = {
        line.terminals[index].name: split(
            end.trace,
            end.prefault
            @ _settings(line.terminals[index], line.terminals[index], width, False)
            * np.exp(2e-3j * np.pi * frequency_hz * line.terminals[index].clock_offset_ms),
        )
        for index, end in ends.items()
    }
    locked = synchronized and all(end.trace.clock_locked for end in ends.values())
    diagnosis = diagnose(line, states, frequency_hz, synchronized=locked)
    return Baseline(line, diagnosis.corrected or line, ends, frequency_hz, steady_s, diagnosis)


def split(trace: Trace, state: Complexes) -> Phasors:
    """An end's channels by kind, less those that its trace lacks."""
    parallel = state[6:] if trace.parallel_current is not None and len(state) > 6 else None
    return Phasors(None if trace.voltage is None else state[:3], state[3:6], parallel)
