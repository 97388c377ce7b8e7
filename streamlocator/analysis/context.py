"""The pre-fault context: all that can be worked out while a fault's first frames are still on their way."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamlocator.analysis.judgement.filters import assumed_filters
from streamlocator.analysis.prefault import PrefaultState, prefault_state
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.analysis.synchronise import synchronise_and_calibrate
from streamlocator.arrays import Floats
from streamlocator.commissioning import undeclared_load
from streamlocator.grid.line import Line
from streamlocator.measurements import Trace
from streamlocator.signal_processing.calibration import Calibration

_FAULT_CYCLES = 4.0  # a usual clearing time, and so the part of a disturbance that matters most
_LEAST_COVERAGE = 0.4  # of the frames in those cycles, for a terminal to be used: about every other one
_STEADY_CYCLES = 2.0  # a state that lasted less may be part of the disturbance
_FURTHER_BACK_CYCLES = (2, 4, 7)  # the times that a CT may take to saturate in an external fault
_MOST_LOST_FRAMES = 3  # just before the trigger, behind which the inception may hide
_LOOSE_TOLERANCE_PERCENT = 1.0  # protection-class accuracy; a tolerance widened past it is worth a warning


@dataclass(frozen=True, eq=False)
class PrefaultContext:
    """The pre-fault state, with the line, clocks and calibration as it shows them to be."""

    prefault: PrefaultState
    line: Line
    clock_errors_s: Floats  # how far each terminal's clock runs ahead, beyond its setting
    calibration: Calibration
    compared: bool  # whether the ends have been held against each other, on the line in service
    bounds: tuple[float, float]  # on the inception, in cycles after the window's origin

    def fits(self, snapshot: Snapshot) -> bool:
        """Whether a later snapshot of the same disturbance has the same terminals, channels and lock."""
        ends = {self.line.terminals[index].name: end.frames for index, end in self.prefault.ends.items()}
        traces = _usable_traces(snapshot, self.bounds[1] / self.line.frequency_hz)
        return ends.keys() == traces.keys() and all(
            (trace.voltage is None) == (ends[name].voltage is None)
            and (trace.parallel_current is None) == (ends[name].parallel_current is None)
            and trace.clock_locked == ends[name].clock_locked
            for name, trace in traces.items()
        )

    def warnings(self) -> Iterator[str]:
        line, diagnosis = self.line, self.prefault.diagnosis
        yield from diagnosis.problems
        if diagnosis.problems and diagnosis.corrected:
            yield "The data were corrected accordingly for this event."
        for index, end in self.prefault.ends.items():
            name, error_s = line.terminals[index].name, self.clock_errors_s[index]
            if abs(error_s) > 1e-9:
                size = f"{abs(error_s) * 1e3:.3f} ms ({360 * line.frequency_hz * abs(error_s):.1f}°)"
                yield (
                    f'The clock at "{name}" runs {size} {"ahead of" if error_s > 0 else "behind"} '
                    f'that at "{line.terminals[0].name}". This was corrected; check the clocks.'
                )
            elif not end.frames.clock_locked and not self.clock_errors_s.any():
                yield f'The clock at "{name}" reports that it is not locked; check it.'
        tolerance = line.instrument_error_percent
        if tolerance > max(self.prefault.configured.instrument_error_percent, _LOOSE_TOLERANCE_PERCENT):
            yield (
                f"Before the fault the terminals disagreed as if by instrument errors of {tolerance:.1f} %, "
                "so the interval is wider. Check the CTs, VTs and line data."
            )
        for load in line.tapped_loads:
            if load.place_sigma_km:
                yield undeclared_load.warning(line, load)
        if line.susceptance_estimated:
            yield "The line's susceptance is estimated; set b1_us_per_km and b0_us_per_km."


def build_prefault_context(
    snapshot: Snapshot, earlier: PrefaultState | None, without: Collection[str] = ()
) -> PrefaultContext:
    """`earlier` is from the same incident, and the terminals named in `without` are left out."""
    line, cycle_s = snapshot.line, 1 / snapshot.line.frequency_hz
    latest_s = _inception_bounds_s(snapshot, ())[1]
    traces = {
        name: trace for name, trace in _usable_traces(snapshot, latest_s).items() if name not in without
    }
    earliest_s = _inception_bounds_s(snapshot, traces)[0]
    window = replace(snapshot.window, traces=traces)
    state = prefault_state(
        line,
        window,
        earliest_s,
        earlier,
        grace_s=snapshot.trigger_s - earliest_s - 1e-6,
        facts=snapshot.facts,
    )
    if state is None:
        raise Rejected(Reason.NO_DATA)
    if earlier is None and state.steady_s < _STEADY_CYCLES * cycle_s:
        # An external fault triggers only once a CT saturates, so the pre-fault state may lie further back.
        for cycles in _FURTHER_BACK_CYCLES:
            further = prefault_state(line, window, earliest_s - cycles * cycle_s, facts=snapshot.facts)
            if further is None or further.ends.keys() != state.ends.keys():
                continue
            if further.steady_s >= 2 * _STEADY_CYCLES * cycle_s:
                state, earliest_s = further, earliest_s - cycles * cycle_s
                break
    bounds = (earliest_s * line.frequency_hz, latest_s * line.frequency_hz)
    found = synchronise_and_calibrate(state, snapshot.history, snapshot.lessons)
    return PrefaultContext(state, found.line, found.clock_errors_s, found.calibration, found.compared, bounds)


def _inception_bounds_s(snapshot: Snapshot, used: Collection[str]) -> tuple[float, float]:
    """A filter may show a fault before it begins, and a gap or a weak fault may hide it for a while.

    Only a gap at one of the terminals that are `used` counts.
    """
    line, trigger_s, cycle_s = snapshot.line, snapshot.trigger_s, 1 / snapshot.line.frequency_hz
    earliest_s = latest_s = trigger_s
    for terminal, facts in zip(line.terminals, snapshot.facts, strict=True):
        if trace := snapshot.window.traces.get(terminal.name):
            half_span_s = (
                max(each.span for each in assumed_filters(line, terminal, trace, facts)) / 2 * cycle_s
            )
            gap_s = cycle_s / 2 if trace.sampled else 1 / trace.rate_hz
            earlier_s = trace.time_s[trace.time_s < trigger_s - 1e-6]
            if len(earlier_s) and terminal.name in used:
                gap_s = min(max(gap_s, trigger_s - earlier_s[-1]), _MOST_LOST_FRAMES * gap_s)
            earliest_s = min(earliest_s, trigger_s - gap_s - min(half_span_s, _FAULT_CYCLES * cycle_s))
            latest_s = max(latest_s, trigger_s + half_span_s)
    return earliest_s, latest_s


def _usable_traces(snapshot: Snapshot, latest_s: float) -> dict[str, Trace]:
    """The traces that have enough of the disturbance's first cycles, as far as any has them yet."""
    traces, first_s = snapshot.window.traces, snapshot.trigger_s
    newest_s = max((float(trace.time_s[-1]) for trace in traces.values()), default=latest_s)
    last_s = min(latest_s + _FAULT_CYCLES / snapshot.line.frequency_hz, newest_s)

    def covers(trace: Trace) -> bool:
        first, last = np.searchsorted(trace.time_s, [first_s - 1e-6, last_s + 1e-6])
        return bool(last - first >= max(_LEAST_COVERAGE * (last_s - first_s) * trace.rate_hz, 1))

    return {name: trace for name, trace in traces.items() if covers(trace)}
