"""Which side of the breaker a terminal's VTs are on. It shows, and matters, only while a pole is open."""

from collections.abc import Mapping

import numpy as np

from streamlocator.analysis.judgement.knowledge import VtSide
from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.grid.line import Line
from streamlocator.grid.switching import is_live
from streamlocator.measurements import CURRENTS, VOLTAGES

_STEADY_BUS = 0.05  # of its voltage in a cycle, which is 0.4 Hz; an open line rings several hertz away
_SOURCE_SHARE = 0.1  # of the largest fault current: an end that feeds this much has a live bus afterwards
_SOURCE_OVER_LOAD = 1.5  # times its load, likewise
_OPEN_END_SHARE = 0.8  # of the feeding end's change in voltage; behind an open pole a line VT shows all of it


def judge_vt_side(line: Line, ends: Mapping[int, TerminalSignals], index: int) -> VtSide | None:
    """The side that the data prove, if they do."""
    if not ends[index].has_voltage:
        return None
    return _side_in_fault(line, ends, index) or _side_after_trip(line, ends, index)


def _side_in_fault(line: Line, ends: Mapping[int, TerminalSignals], index: int) -> VtSide | None:
    """Behind a pole that stays open, a line VT shows the fault's own voltage, which changes the most."""
    end = ends[index]
    feeding = max(ends.values(), key=lambda each: each.peak_a.max())
    phase = int(np.argmax(feeding.peak_a))
    if feeding is end and end.frames.switching.open_prefault[phase] and _is_dead(line, end, phase):
        return "line"  # the bus that it closed from was live
    if not end.frames.switching.open_in_fault[phase] or feeding is end or not feeding.has_voltage:
        return None
    if _is_dead(line, end, phase):
        energised = is_live(line, np.abs(feeding.frames.values[:, phase]).max())
        return "line" if energised and _moved(line, end) else None
    if feeding.frames.switching.open_prefault[phase]:
        return "bus" if len(ends) == len(line.terminals) else None  # live, with the line open at every end
    frame = int(np.argmax(np.abs(feeding.frames.values[:, CURRENTS][:, phase])))
    own_frame = int(np.argmin(np.abs(end.frames.cycles - feeding.frames.cycles[frame])))
    own_v, feeding_v = (
        abs(end.frames.superimposed[own_frame, phase]),
        abs(feeding.frames.superimposed[frame, phase]),
    )
    return "bus" if own_v < _OPEN_END_SHARE * feeding_v else None


def _is_dead(line: Line, end: TerminalSignals, phase: int) -> bool:
    return not is_live(line, abs(end.frames.prefault[phase]))


def _moved(line: Line, end: TerminalSignals) -> bool:
    """Whether a dead VT came alive while its poles stayed open."""
    return is_live(line, np.abs(end.frames.superimposed[:, VOLTAGES]).max())


def _side_after_trip(line: Line, ends: Mapping[int, TerminalSignals], index: int) -> VtSide | None:
    """Once a phase is open at every end, a line VT dies or rings, and a bus VT stays live and steady."""
    fault_a = max(float(end.peak_a.max()) for end in ends.values())
    end, tripped = ends[index], np.all([each.open_at_last(fault_a) for each in ends.values()], axis=0)
    last = end.last_rows
    cycles, voltage = end.frames.cycles[last], end.frames.values[last, VOLTAGES][:, tripped]
    if not tripped.any() or len(cycles) < 2 or not voltage.any():  # exact zeros may be a concentrator's
        return None
    drift = np.abs(voltage[-1] - voltage[0]) / (cycles[-1] - cycles[0])
    steady = is_live(line, np.abs(voltage).min()) and np.all(drift < _STEADY_BUS * np.abs(voltage[-1]))
    if steady:  # an end that is not measured may still hold the line live
        return "bus" if len(ends) == len(line.terminals) else None
    load_a = np.abs(end.frames.prefault[CURRENTS]).max()
    has_source = end.peak_a.max() > max(_SOURCE_SHARE * fault_a, _SOURCE_OVER_LOAD * load_a)
    # With no source behind it, the bus dies with the line. Then either side gives the line's voltage.
    return "line" if has_source or line.terminals[index].vt == "line" else None
