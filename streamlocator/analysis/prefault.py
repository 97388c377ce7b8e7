"""The pre-fault state: each terminal's phasors and poles, the system's frequency, and the wiring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamlocator.analysis.judgement.filters import assumed_filters
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.arrays import Complexes, Floats
from streamlocator.commissioning.diagnosis import Diagnosis, diagnose
from streamlocator.grid.line import Line
from streamlocator.grid.propagation import channels_per_terminal
from streamlocator.grid.sequence import POSITIVE_PART
from streamlocator.grid.switching import SwitchingState, is_live
from streamlocator.grid.terminal_settings import apply_wiring_correction
from streamlocator.measurements import CURRENTS, PARALLEL_CURRENTS, VOLTAGES, Phasors, Trace, Window
from streamlocator.signal_processing.pmu_filters import Filter
from streamlocator.signal_processing.steady_state import frames_of, steady_interval

_FIRST_FRAME_CYCLES = 1.1  # of samples past a frame's instant, which the longest sample filter needs
_FREQUENCY_PRIOR_WEIGHT = 1e-3  # far below any live line's own, so it counts only on a dead line


@dataclass(frozen=True, eq=False)
class TerminalPrefault:
    """One terminal's pre-fault state. Everything that asks about its poles reads `switching`."""

    frames: Trace  # the steady frames; without voltage where that cannot be used
    filters: tuple[Filter, ...]  # any of which may have made them
    channels: Complexes  # their mean
    noise: Floats  # of each channel in one frame
    independent_frames: float
    switching: SwitchingState

    @property
    def phasors(self) -> Phasors:
        return split(self.frames, self.channels)


@dataclass(frozen=True, eq=False)
class PrefaultState:
    """A line before a disturbance. `line` is `configured` with any wiring mistake corrected."""

    configured: Line
    line: Line
    ends: Mapping[int, TerminalPrefault]  # by the terminal's index
    frequency_hz: float
    steady_s: float
    diagnosis: Diagnosis
    facts: tuple[TerminalFacts, ...]  # of each terminal, as they were assumed
    reference: "PrefaultState | None" = None  # an earlier one of the incident, if this one is not in service

    @cached_property
    def positive_only(self) -> bool:
        return any(self.line.terminals[index].positive_only for index in self.ends)

    @property
    def current_a(self) -> Floats:
        """Each phase's largest current at any terminal."""
        return np.asarray(np.abs([end.channels[CURRENTS] for end in self.ends.values()]).max(axis=0))

    @property
    def dead(self) -> bool:
        """Whether the line was out of service."""
        return all(end.switching.dead_prefault.all() for end in self.ends.values())

    @cached_property
    def in_service(self) -> bool:
        """Whether every terminal shows the live line's own voltage, so that they can be compared."""
        return len(self.ends) == len(self.line.terminals) and all(
            is_live(self.line, np.abs(end.channels[VOLTAGES]).min()) and not end.switching.dead_prefault.any()
            for end in self.ends.values()
        )

    def correct_wiring(self, window: Window) -> Window:
        """A window as the diagnosis says it should be read.

        Mistakes are corrected and failed VTs left out. If one end has positive sequence only, so have all.
        """
        traces = dict(apply_wiring_correction(self.configured, self.line, window).traces)
        for name, trace in traces.items():
            if name in self.diagnosis.dead_voltage:
                trace = replace(trace, voltage=None)
            if self.positive_only:
                trace = frames_of(self.line, trace).mapped(lambda _, values: values @ POSITIVE_PART.T)
            traces[name] = trace
        return replace(window, traces=traces)


def prefault_state(
    line: Line,
    window: Window,
    before_s: float,
    earlier: PrefaultState | None = None,
    *,
    grace_s: float = 0.0,
    facts: tuple[TerminalFacts, ...] = (),
) -> PrefaultState | None:
    """The steady state until `before_s`, from the frames that see nothing later; None without any.

    Data that begin too late for that may still use their first frame, if it is no more than `grace_s` later.
    `earlier` is from the same incident: the wiring has not changed since, but poles may be open now.
    """
    facts = facts or (TerminalFacts(),) * len(line.terminals)
    filters = {
        index: assumed_filters(line, terminal, window.traces[terminal.name], facts[index])
        for index, terminal in enumerate(line.terminals)
        if terminal.name in window.traces
    }
    prior_hz = earlier.frequency_hz if earlier else line.frequency_hz
    ends, frequency_hz, steady_s = _measure(line, window, filters, (before_s, before_s + grace_s), prior_hz)
    if not ends:
        return None
    ends = _with_vt_sides(line, ends, facts)
    if earlier and earlier.configured == line:
        state = PrefaultState(line, earlier.line, ends, frequency_hz, steady_s, earlier.diagnosis, facts)
    else:
        earlier = None
        phasors = {line.terminals[index].name: end.phasors for index, end in ends.items()}
        synchronized = all(trace.clock_locked and not trace.sampled for trace in window.traces.values())
        diagnosis = diagnose(_as_switched(line, ends), phasors, frequency_hz, synchronized=synchronized)
        state = PrefaultState(
            line, diagnosis.corrected or line, ends, frequency_hz, steady_s, diagnosis, facts
        )
    if state.diagnosis.problems or state.diagnosis.dead_voltage or state.positive_only:
        ends = _measure(
            line, state.correct_wiring(window), filters, (before_s, before_s + grace_s), prior_hz
        )[0]
        state = replace(state, ends=_with_vt_sides(line, ends, facts))
    if earlier and not state.in_service:
        return replace(state, reference=earlier.reference or earlier)
    return state


def _with_vt_sides(
    line: Line, ends: Mapping[int, TerminalPrefault], facts: tuple[TerminalFacts, ...]
) -> dict[int, TerminalPrefault]:
    """A VT that is live while its phase is open at every end is on the bus, unless it is known not to be."""
    all_open = np.all([end.switching.open_prefault for end in ends.values()], axis=0)
    judged = dict(ends)
    for index, end in ends.items():
        terminal = line.terminals[index]
        live_though_open = (all_open & ~end.switching.dead_prefault).any()
        side = facts[index].vt or ("bus" if live_though_open else terminal.vt)
        if side != terminal.vt:
            noise_a = float(end.noise[CURRENTS].max())
            switching = SwitchingState.prefault(line, replace(terminal, vt=side), end.phasors, noise_a)
            judged[index] = replace(end, switching=switching)
    return judged


def _as_switched(line: Line, ends: Mapping[int, TerminalPrefault]) -> Line:
    """The line with the VTs of its open terminals on the side that they were judged to be."""
    terminals = list(line.terminals)
    for index, end in ends.items():
        if end.switching.open_prefault.any() and end.switching.bus_vt != (terminals[index].vt == "bus"):
            terminals[index] = replace(terminals[index], vt="bus" if end.switching.bus_vt else "line")
    return line if tuple(terminals) == line.terminals else replace(line, terminals=tuple(terminals))


def _measure(
    line: Line,
    window: Window,
    filters: Mapping[int, tuple[Filter, ...]],
    limits_s: tuple[float, float],
    prior_hz: float,
) -> tuple[dict[int, TerminalPrefault], float, float]:
    """Each terminal's state, the system's frequency, and how long all were steady."""
    (before_s, latest_s), runs, traces = limits_s, {}, {}
    for index, candidates in filters.items():
        trace = window.traces[line.terminals[index].name]
        trace = trace.between(-np.inf, latest_s + _FIRST_FRAME_CYCLES / line.frequency_hz)
        if not len(trace.time_s):
            continue
        trace, span = frames_of(line, trace), max(each.span for each in candidates)
        last_s = before_s - span / 2 / line.frequency_hz
        if len(trace.time_s) and last_s < trace.time_s[0] < latest_s:
            last_s = trace.time_s[0]  # a short record: its first frame is the best that there is
        if run := steady_interval(line, trace, channels_per_terminal(line), last_s, span):
            runs[index], traces[index] = run, trace.between(run.time_s[0], run.time_s[-1] + 1e-6)
    weighted_hz = sum(run.weight * run.offset_hz for run in runs.values())
    weighted_hz += _FREQUENCY_PRIOR_WEIGHT * (prior_hz - line.frequency_hz)
    offset_hz = weighted_hz / (sum(run.weight for run in runs.values()) + _FREQUENCY_PRIOR_WEIGHT)
    ends = {}
    for index, run in runs.items():
        mean, noise = run.state(offset_hz)
        phasors, noise_a = split(traces[index], mean), float(noise[CURRENTS].max())
        switching = SwitchingState.prefault(line, line.terminals[index], phasors, noise_a)
        ends[index] = TerminalPrefault(traces[index], filters[index], mean, noise, run.independent, switching)
    steady_s = min((float(np.ptp(run.time_s)) for run in runs.values()), default=0.0)
    return ends, line.frequency_hz + offset_hz, steady_s


def split(trace: Trace, state: Complexes) -> Phasors:
    """A terminal's channels by quantity, less those that its trace lacks."""
    voltage = None if trace.voltage is None else state[VOLTAGES]
    has_parallel = trace.parallel_current is not None and len(state) > PARALLEL_CURRENTS.start
    return Phasors(voltage, state[CURRENTS], state[PARALLEL_CURRENTS] if has_parallel else None)
