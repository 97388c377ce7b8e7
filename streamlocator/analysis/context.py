"""What the data before a disturbance say, worked out while its first frames are still on their way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import degrees, pi

import numpy as np

from streamlocator.analysis.prefault import Baseline, baseline, filters_of
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.analysis.synchronise import reconcile
from streamlocator.grid.line import Line
from streamlocator.measurements import Trace, Window
from streamlocator.signal_processing.calibration import Calibration
from streamlocator.signal_processing.pmu_filters import P_CLASS

_LEAST_COVERAGE = 0.4  # of the frames in the first cycles of a fault, for an end to be used
_CORE_CYCLES = 4.0
_STEADY_CYCLES = 2.0  # a state that lasted less may be part of the disturbance
_FURTHER_BACK = (2, 4, 7)  # cycles
_LOOSE_TOLERANCE_PERCENT = 1.0  # a tolerance widened to this is worth a warning


@dataclass(frozen=True, eq=False)
class Footing:
    baseline: Baseline
    offsets_s: tuple[float, ...]  # how far each terminal's clock runs ahead
    calibration: Calibration
    bounds: tuple[float, float]  # on the inception, in cycles after the window's origin

    @cached_property
    def plain(self) -> bool:
        """Whether there are two like P-class ends on an ordinary line, with nothing to mend or allow for."""
        found, line = self.baseline, self.baseline.line
        ordinary = len(line.terminals) == 2 and line.circuits == 1 and not line.series_capacitors
        if not (ordinary and found.comparable) or any(self.offsets_s) or found.diagnosis.problems:
            return False
        return not found.positive_only and all(
            end.filters == (P_CLASS,) and end.trace.clock_locked
            and terminal.vt == "line" and terminal.rotation == "ABC" and not terminal.limiter_ohm
            for terminal, end in zip(line.terminals, found.ends.values(), strict=True)
        )  # fmt: skip

    def fits(self, case: Snapshot) -> bool:
        """Whether a later case of the same disturbance has the data of the same terminals."""
        names = {case.line.terminals[index].name for index in self.baseline.ends}
        return names == _usable(case, self.bounds[1] / case.line.frequency_hz).keys()

    def warnings(self) -> Iterator[str]:
        found, line = self.baseline, self.baseline.line
        yield from found.diagnosis.problems
        if found.diagnosis.problems and found.diagnosis.corrected:
            yield "The data were corrected accordingly for this event."
        for index, end in found.ends.items():
            terminal = line.terminals[index]
            error_s = self.offsets_s[index] - terminal.clock_offset_ms / 1e3
            size = f"{abs(error_s) * 1e3:.3f} ms ({degrees(2 * pi * line.frequency_hz * abs(error_s)):.1f}°)"
            if abs(error_s) > 1e-9:
                yield (
                    f'The clock at "{terminal.name}" runs {size} {"ahead of" if error_s > 0 else "behind"} '
                    f'that at "{line.terminals[0].name}". This was corrected; check the clocks.'
                )
            elif not end.trace.clock_locked:
                yield f'The clock at "{terminal.name}" reports that it is not locked; check it.'
        tolerance = line.instrument_error_percent
        if tolerance > max(found.configured.instrument_error_percent, _LOOSE_TOLERANCE_PERCENT):
            yield (
                f"Before the fault the terminals disagreed as if by instrument errors of {tolerance:.1f} %, "
                "so the interval is wider. Check the CTs, VTs and line data."
            )
        if line.susceptance_estimated:
            yield "The line's susceptance is estimated; set b1_us_per_km and b0_us_per_km."


def lay_footing(
    case: Snapshot, earlier: Baseline | None, without: frozenset[str] = frozenset()
) -> Footing | None:
    """None if no terminal has data from both before the disturbance and during it.

    `earlier` is from the same incident, and the terminals named in `without` are left out.
    """
    line = case.line
    earliest_s, latest_s = _inception_bounds(line, case.window, case.trigger_s)
    traces = {name: trace for name, trace in _usable(case, latest_s).items() if name not in without}
    window, cycle_s = replace(case.window, traces=traces), 1 / line.frequency_hz
    before = partial(baseline, line, window, synchronized=not any(trace.sampled for trace in traces.values()))
    found = before(earliest_s, earlier, grace_s=case.trigger_s - earliest_s - 1e-6)
    if found is None:
        return None
    # An outside fault triggers only once a CT saturates, so the healthy state may lie further back.
    for cycles in _FURTHER_BACK if earlier is None and found.steady_s < _STEADY_CYCLES * cycle_s else ():
        further = before(earliest_s - cycles * cycle_s)
        if (
            further
            and further.ends.keys() == found.ends.keys()
            and further.steady_s >= 2 * _STEADY_CYCLES * cycle_s
        ):
            found, earliest_s = further, earliest_s - cycles * cycle_s
            break
    found, offsets_s, calibration = reconcile(found, case.history)
    bounds = (earliest_s * line.frequency_hz, latest_s * line.frequency_hz)
    return Footing(found, tuple(offsets_s), calibration, bounds)


def _inception_bounds(line: Line, window: Window, trigger_s: float) -> tuple[float, float]:
    """A filter may show a fault before it begins, and a gap or a weak fault may hide it for a while."""
    earliest_s = latest_s = trigger_s
    for terminal in line.terminals:
        if trace := window.traces.get(terminal.name):
            half_s = max(each.span for each in filters_of(line, terminal, trace)) / 2 / line.frequency_hz
            gap_s = 0.5 / line.frequency_hz if trace.sampled else 1 / trace.rate_hz
            before = trace.time_s[trace.time_s < trigger_s - 1e-6]
            gap_s = min(max(gap_s, trigger_s - before[-1]), 3 * gap_s) if len(before) else gap_s
            earliest_s = min(earliest_s, trigger_s - gap_s - min(half_s, _CORE_CYCLES / line.frequency_hz))
            latest_s = max(latest_s, trigger_s + half_s)
    return earliest_s, latest_s


def _usable(case: Snapshot, latest_s: float) -> dict[str, Trace]:
    """The traces that have enough of the disturbance's first cycles, as far as any has them yet."""
    traces = case.window.traces
    newest_s = max((float(trace.time_s[-1]) for trace in traces.values()), default=latest_s)
    first_s, last_s = case.trigger_s, min(latest_s + _CORE_CYCLES / case.line.frequency_hz, newest_s)

    def covers(trace: Trace) -> bool:
        first, last = np.searchsorted(trace.time_s, [first_s - 1e-6, last_s + 1e-6])
        return bool(last - first >= max(_LEAST_COVERAGE * (last_s - first_s) * trace.rate_hz, 1))

    return {name: trace for name, trace in traces.items() if covers(trace)}
