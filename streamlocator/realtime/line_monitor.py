"""The line monitor: one line's row in the trigger's tables, and the snapshots of each disturbance.

Snapshots fall due at report numbers, not at clock times, so a replay cuts the same windows as the live run.
The clock matters only when data fail to come.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from math import ceil
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from streamlocator.analysis.detection.pickup import differential_pickup_a
from streamlocator.analysis.incidents import LiveSnapshot
from streamlocator.analysis.learning.memory import LineMemory, can_learn
from streamlocator.analysis.snapshot import (
    CONFIRMATION_CYCLES,
    LONGEST_S,
    RECLOSE_CHECK_S,
    Snapshot,
    Stage,
    reclose_wait_s,
)
from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.propagation import channels_per_terminal, shunt_admittances
from streamlocator.grid.sequence import POSITIVE_PART, TO_PHASES, balanced_matrix
from streamlocator.grid.switching import ANGLE_REFERENCE_PU, open_poles
from streamlocator.grid.terminal_settings import Quantity, apply_terminal_settings, phase_matrix
from streamlocator.measurements import Window
from streamlocator.realtime.backlog import Backlog, Cut
from streamlocator.realtime.channel_map import ChannelMap, ChannelNotFound, StationIndex, bind
from streamlocator.realtime.ring_buffer import NO_REPORT, RingPool
from streamlocator.realtime.stream_buffer import LeapSeconds, StreamBuffer
from streamlocator.realtime.trigger import NEVER, Tables
from streamlocator.signal_processing.calibration import LoadStates, summarise
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES, P_CLASS

PREFAULT_S = 0.5  # of data before the trigger in a snapshot, besides the filter's span
_SHORTEST_CYCLES = 6  # of a disturbance: a slow main protection, so that the trip is in the snapshot
_M_CLASS_SIDELOBE = 0.2  # of a short fault's current: a bound on that filter's side lobes
_MOST_CLOCK_ERROR_S = 0.3  # that a snapshot is kept open for; the analysis can align ends this far apart
_UNMOVED = 0.002  # of a voltage or current: a fault that draws pickup moves one of them more at every end
_MISSED_S = 0.25  # the trigger's references have all but forgotten a frame that was missing before this
_OUTSIDE_FAULT_S = 0.6  # of an outside fault that are learned from: past a zone 2 trip
_LEARNING_SPREAD_S = 2.0  # over which the lines that see one fault take turns, after its first answer
_RECLOSE_DATA_S = 0.1  # in a reclose check: one frame at the slowest rate


@dataclass(eq=False)
class MonitorContext:
    """What all the monitors of one pipeline share."""

    wait_s: float
    late_s: float
    pool: RingPool
    backlog: Backlog
    memory: LineMemory
    leaps: LeapSeconds = field(default_factory=LeapSeconds)
    indicators: dict[str, bool] = field(default_factory=dict)  # as last told from outside the streams


class State(Enum):
    """A monitor passes through these in order. A trigger takes it to DISTURBED from any of them."""

    QUIET = auto()
    DISTURBED = auto()
    AWAITING_DATA = auto()  # the disturbance is over, but a terminal's data are late
    AWAITING_RECLOSE = auto()


@dataclass
class _ActiveDisturbance:
    trigger: int = 0
    detected_at: float = 0.0
    stage: Stage | None = None  # of its last snapshot
    last: int = 0  # the report at which it ended, once it has
    ended_at: float = 0.0
    incomplete: bool = False  # a report was missing as it triggered
    extended: bool = False  # to wait for a terminal whose clock may be out


class LineMonitor:
    def __init__(self, line: Line, context: MonitorContext, tables: Tables, index: int) -> None:
        self.line, self._context = line, context
        self.terminals = [terminal for terminal in line.terminals if terminal.measured]
        self.maps: dict[str, ChannelMap] = {}
        self.missing: dict[str, str] = {}  # by terminal: the station that no stream has
        self.refused: dict[str, str] = {}  # by terminal: any other reason that it is not mapped
        self.digitals: dict[str, list[tuple[StreamBuffer, int]]] = {}
        self.span_s, self.state, self._active = 0.0, State.QUIET, _ActiveDisturbance()
        self._tripped: set[str] = set()
        self._formerly: str | None = None  # the line's name before a reload, until a snapshot has told of it
        self._watched_until: tuple[float, int] | None = None  # the rate and cursor of the monitor before
        self._take_place(tables, index)
        self._ends["ring"] = -1
        self._row["ends"] = len(self.terminals)
        self._row["all_ends_measured"] = len(self.terminals) == len(line.terminals)
        self._row["cursor"] = self._row["trigger"] = NO_REPORT
        self._row["next_due"] = NEVER

    @property
    def buffers(self) -> set[StreamBuffer]:
        return set().union(*(channel_map.buffers for channel_map in self.maps.values()))

    @property
    def doubts(self) -> tuple[str, ...]:
        """A sentence for each of its stations that redundant streams disagree about."""
        return tuple(doubt for channel_map in self.maps.values() for doubt in channel_map.doubts)

    @property
    def rate_hz(self) -> float:
        return float(self._row["rate_hz"][0])

    @property
    def cursor(self) -> int:
        """The next report to be watched."""
        return int(self._row["cursor"][0])

    def succeed(self, old: "LineMonitor") -> None:
        """Go on where another monitor of the same currents stands, so that its faults are not seen again."""
        self._formerly = old._formerly or old.line.name
        # A disturbance in progress is watched again, as the old monitor may have too little to report.
        cursor = old._active.trigger - 1 if old.state is State.DISTURBED else old.cursor
        self._watched_until = old._watched_until if old.cursor == NO_REPORT else (old.rate_hz, cursor)

    def move(self, tables: Tables, index: int) -> None:
        """Take its state to a place in new tables."""
        row, ends, products, size = self._row, self._ends, self._products, 6 * len(self.terminals)
        self._take_place(tables, index)
        self._row[:], self._ends[:], self._products[:size, :size] = row, ends, products[:size, :size]

    def _take_place(self, tables: Tables, index: int) -> None:
        self._row: NDArray[Any] = tables.lines[index : index + 1]
        self._ends: NDArray[Any] = tables.ends[index]
        self._products: Complexes = tables.histories[index]

    def bind(self, stations: StationIndex) -> list[Snapshot]:
        """Find the terminals' channels afresh. Any snapshots are of a disturbance that a new rate ends."""
        self.maps, self.missing, self.refused = {}, {}, {}
        for terminal in self.terminals:
            try:
                outcome = bind(self.line, terminal, stations)
            except ChannelNotFound as problem:
                self.refused[terminal.name] = str(problem)
                continue
            if isinstance(outcome, str):
                self.missing[terminal.name] = outcome
            else:
                self.maps[terminal.name] = outcome
        self._ends["ring"] = -1
        self._context.backlog.rebind(self.line, self.maps)
        if not self.maps:
            return self.resynchronise()
        mapped = [terminal for terminal in self.terminals if terminal.name in self.maps]
        rate_hz = min(self._ring(terminal)["rate_hz"] for terminal in mapped)
        snapshots = self.resynchronise() if rate_hz != self.rate_hz else []
        self.span_s = max(self.maps[terminal.name].span_s(self.line, terminal) for terminal in mapped)
        row, span_cycles = self._row, self.span_s * self.line.frequency_hz
        row["rate_hz"], row["settling_reports"] = rate_hz, ceil(1.5 * self.span_s * rate_hz) + 2
        row["reset_reports"] = self._reports(max(span_cycles / 3, _SHORTEST_CYCLES) / self.line.frequency_hz)
        row["filter_sidelobe"] = _M_CLASS_SIDELOBE if span_cycles > LONG_CYCLES else 0.0
        wait_s = _OUTSIDE_FAULT_S + self.span_s + _LEARNING_SPREAD_S * crc32(self.line.name.encode()) / 2**32
        row["learning_reports"] = self._reports(wait_s) if can_learn(self.line) else 0
        row["pickup_a"] = differential_pickup_a(self.line, span_cycles)
        if self._watched_until and self._watched_until[0] == rate_hz:
            row["cursor"] = self._watched_until[1] - 1  # that report again, to have a reference for the next
        self._watched_until = None
        shunts = dict(zip(self.line.terminals, shunt_admittances(self.line), strict=True))
        for terminal in mapped:
            self._fill(self._ends[self.terminals.index(terminal)], terminal, shunts[terminal])
        return snapshots

    def _ring(self, terminal: Terminal) -> Any:
        return self._context.pool.table[self.maps[terminal.name].current.place.buffer.phasor_ring]

    def newest_s(self, terminal: Terminal) -> float:
        """The ring time of a terminal's newest report, less its clock setting."""
        ring = self._ring(terminal)
        return float(ring["newest"] / ring["rate_hz"] - terminal.clock_offset_ms / 1e3)

    def _fill(self, end: Any, terminal: Terminal, shunt: tuple[complex, complex]) -> None:
        channel_map = self.maps[terminal.name]
        voltage, current = channel_map.voltage or channel_map.current, channel_map.current
        end["ring"] = voltage.place.buffer.phasor_ring, current.place.buffer.phasor_ring
        end["columns"] = voltage.columns, current.columns
        end["ahead_s"] = terminal.clock_offset_ms / 1e3
        end["ahead"] = round(end["ahead_s"] * self._ring(terminal)["rate_hz"])
        from_voltage = -balanced_matrix(*shunt) @ self._to_phases(terminal, "voltage")
        end["current_matrix"] = from_voltage, self._to_phases(terminal, "current")
        live_volts = ANGLE_REFERENCE_PU * self.line.phase_volts / max(map(abs, terminal.voltage_scale))
        end["charging_a"] = abs(balanced_matrix(*shunt)[0] @ TO_PHASES[:, 1]) * self.line.phase_volts
        end["voltage_gain"] = self._to_phases(terminal, "voltage")[0, 0]
        end["live_volts2"] = live_volts**2 if channel_map.voltage else np.inf

    def _to_phases(self, terminal: Terminal, quantity: Quantity) -> Complexes:
        """A terminal's settings as a matrix on its ring's columns, for the kernel, which reads those."""
        columns = getattr(self.maps[terminal.name], quantity)
        if columns is None:
            return np.zeros((3, 3), dtype=np.complex128)
        rotation = np.exp(2e-3j * np.pi * self.line.frequency_hz * terminal.clock_offset_ms)
        matrix: Complexes = rotation * phase_matrix(terminal, quantity).T @ columns.to_phases
        return POSITIVE_PART @ matrix if any(each.positive_only for each in self.terminals) else matrix

    def start(self, now: float) -> list[Snapshot]:
        """The report just watched has triggered."""
        trigger, snapshots = self.cursor - 1, []
        if self.state is State.DISTURBED:
            soon = trigger - self._active.trigger <= self._reports(_MOST_CLOCK_ERROR_S + self.span_s / 2)
            if soon and self._an_end_saw_nothing(trigger - self._reports(self.span_s) - 2):
                self._row["picked_up"] = trigger  # the same disturbance, by that end's clock
                return []
            snapshots.append(self._snapshot(Stage.CUT_SHORT, trigger - self._reports(self.span_s / 2) - 1))
        elif self.state is State.AWAITING_DATA:
            snapshots.append(self._complete())
        self.state, self._active = State.DISTURBED, _ActiveDisturbance(trigger, now)
        self._active.incomplete = self._lacked_a_report(trigger)
        self._tripped.clear()
        self._row["trigger"] = self._row["picked_up"] = trigger
        self._row["next_due"] = self._early_reports()[0]
        return [*snapshots, self._snapshot(Stage.TRIGGERED, trigger)]

    def _lacked_a_report(self, trigger: int) -> bool:
        """Whether the trigger went on without a frame, with which another report might have triggered."""
        since_s = trigger / self.rate_hz - self.span_s - _MISSED_S
        for terminal in self.terminals:
            if terminal.name not in self.maps:
                return True
            for buffer in self.maps[terminal.name].buffers:
                ring = self._context.pool.table[buffer.phasor_ring]
                if ring["given_up"] / ring["rate_hz"] - terminal.clock_offset_ms / 1e3 > since_s:
                    return True
        return False

    def due(self, now: float) -> Iterator[Snapshot]:
        """The report that was asked for has been watched."""
        report = self.cursor - 1
        if self.state is State.QUIET:
            self._learn_from_outside_fault(report)
        elif self.state is State.DISTURBED:
            yield from self._follow(report, now)
        elif self.state is State.AWAITING_DATA:
            self._row["next_due"] = report + self._reports(RECLOSE_CHECK_S)
        elif report < (deadline := self._active.last + self._reports(reclose_wait_s(self.line))):
            self._row["next_due"] = min(report + self._reports(RECLOSE_CHECK_S), deadline)
            yield self._reclose_snapshot(Stage.RECLOSE_CHECK)
        else:
            self.state, self._row["next_due"] = State.QUIET, NEVER
            yield self._reclose_snapshot(Stage.CLOSED)

    def _learn_from_outside_fault(self, report: int) -> None:
        """A large current passed through the line a moment ago, and did not trigger it."""
        self._row["next_due"] = NEVER
        began = report - int(self._row["learning_reports"][0])
        calm = began - self._reports(self.span_s) - 1
        last = began + self._reports(_OUTSIDE_FAULT_S + self.span_s)
        window, origin = self.window(calm - self._reports(PREFAULT_S), min(last, report), began)
        window = apply_terminal_settings(self.line, window)
        self._context.memory.learn_outside_fault(self.line, window, calm / self.rate_hz - origin)

    def _follow(self, report: int, now: float) -> Iterator[Snapshot]:
        active, span, cycle_s = self._active, self._reports(self.span_s), 1 / self.line.frequency_hz
        early = self._early_reports()
        if report <= early[-1]:
            yield self._snapshot(Stage.EARLY, report)
        if later := [each for each in early if each > report]:
            self._row["next_due"] = later[0]
            return
        reset = max(
            int(self._row["picked_up"][0]), active.trigger + self._reports(_SHORTEST_CYCLES * cycle_s)
        )
        last = min(reset + 2, active.trigger + self._reports(LONGEST_S)) + span
        if report < last:
            self._row["next_due"] = last
            return
        if not active.extended and self._an_end_saw_nothing(early[-1]):
            active.extended = True
            latest = max(active.trigger + self._reports(_MOST_CLOCK_ERROR_S) + span, report + 1)
            self._row["picked_up"] = self._row["next_due"] = latest
            return
        active.last, active.ended_at, self.state = report, now, State.AWAITING_DATA
        self._rearm(report + self._reports(RECLOSE_CHECK_S))
        yield self._complete() if self._has_all(report) else self._snapshot(Stage.PARTIAL, report)

    def _early_reports(self) -> list[int]:
        """When a first answer may be possible. The filter may be known to be shorter than claimed."""
        cycle_s = 1 / self.line.frequency_hz
        spans = {self._reports(self.span_s), self._reports(min(self.span_s, P_CLASS.span * cycle_s))}
        waits = (0, self._reports(CONFIRMATION_CYCLES * cycle_s))
        return sorted({self._active.trigger + span + wait for span in spans for wait in waits})

    def _an_end_saw_nothing(self, report: int) -> bool:
        """Whether a terminal that is in service has not changed since before the trigger."""
        first = self._active.trigger - self._reports(self.span_s)
        traces = self.window(first, report, report)[0].traces.values()
        for trace in traces:
            if trace.voltage is None or trace.sampled or len(traces) < 2:
                continue
            volts, amperes = np.abs(trace.voltage), np.abs(trace.current)
            steady_v = np.ptp(volts, axis=0).max() < _UNMOVED * volts.max()
            steady_a = (
                np.ptp(amperes, axis=0).max() < _UNMOVED * amperes.max() + self._row["pickup_a"][0] / 10
            )
            if steady_v and steady_a and not open_poles(amperes[0], 0.0).all():
                return True
        return False

    def tick(self, now: float) -> Iterator[Snapshot]:
        """See to what only the clock can end: late data, and streams that have fallen silent."""
        context, active = self._context, self._active
        self._tripped |= {name for name, state in self._digital_states().items() if state}
        if self.state is State.AWAITING_DATA and (
            self._has_all(active.last) or now - active.ended_at > context.late_s
        ):
            yield self._complete()
        arrivals = (context.pool.table["arrival"][buffer.ring] for buffer in self.buffers)
        silent_s = now - max(arrivals, default=-np.inf)
        if silent_s > max(context.late_s, context.wait_s):
            yield from self.interrupt()
        elif (
            silent_s > context.wait_s and self.state is State.DISTURBED and active.stage is not Stage.PARTIAL
        ):
            yield self._snapshot(Stage.PARTIAL, self.cursor - 1)

    def interrupt(self) -> list[Snapshot]:
        """Finish with whatever data there are."""
        snapshots = []
        if self.state is State.DISTURBED:
            self._active.last = self.cursor - 1
        if self.state in (State.DISTURBED, State.AWAITING_DATA):
            snapshots.append(self._complete())
        if self.state is not State.QUIET:
            snapshots.append(self._reclose_snapshot(Stage.CLOSED))
        self.state = State.QUIET
        self._rearm(NEVER)
        return snapshots

    def resynchronise(self) -> list[Snapshot]:
        """Finish, and take up the streams afresh wherever they now stand."""
        snapshots = self.interrupt()
        self._row["cursor"] = self._ends["seen_at"] = NO_REPORT
        self._ends["voltage_at"] = self._ends["voltage_lost_at"] = NO_REPORT
        self._ends["zeros"] = 0
        return snapshots

    def _rearm(self, next_due: int) -> None:
        self._row["trigger"], self._row["next_due"] = NO_REPORT, next_due
        self._row["has_reference"] = self._ends["has_reference"] = False

    def _has_all(self, report: int) -> bool:
        """Whether every stream that could still deliver a report has passed it."""
        for terminal in self.terminals:
            for buffer in self.maps[terminal.name].buffers if terminal.name in self.maps else []:
                ring = self._context.pool.table[buffer.phasor_ring]
                newest_s = (ring["newest"] + 0.5) / ring["rate_hz"] - terminal.clock_offset_ms / 1e3
                if 0 < report / self.rate_hz - newest_s < self._context.late_s + LONGEST_S:
                    return False
        return True

    def _reports(self, seconds: float) -> int:
        return ceil(seconds * self.rate_hz - 1e-6)

    def _complete(self) -> Snapshot:
        self.state = State.AWAITING_RECLOSE
        return self._snapshot(Stage.COMPLETE, self._active.last)

    def _snapshot(self, stage: Stage, last: int) -> Snapshot:
        active, rate_hz = self._active, self.rate_hz
        active.stage = stage
        cut = self._cut(active.trigger - self._reports(PREFAULT_S + self.span_s), last, active.trigger)
        history = None if stage in (Stage.TRIGGERED, Stage.EARLY) else self.history()
        trigger_s, last_s = ((report - cut.origin * rate_hz) / rate_hz for report in (active.trigger, last))
        formerly, self._formerly = self._formerly, None
        snapshot = LiveSnapshot(
            *(self.line, stage, cut.screened(self.line), trigger_s, last_s, active.detected_at, history),
            lessons=history and self._context.memory.states(self.line),
            incomplete_trigger=active.incomplete,
            formerly=formerly,
        )
        return self._context.backlog.admit(snapshot, cut, self.maps)

    def _reclose_snapshot(self, stage: Stage) -> Snapshot:
        last = self.cursor - 1
        cut = self._cut(last - self._reports(_RECLOSE_DATA_S), last, last)
        snapshot = LiveSnapshot(
            self.line, stage, cut.screened(self.line), 0.0, last / self.rate_hz - cut.origin
        )
        return self._context.backlog.admit(snapshot, cut, self.maps)

    def window(self, first: int, last: int, about: int) -> tuple[Window, int]:
        """The data between two reports, and the window's origin in ring time. Its UTC is that of `about`."""
        cut = self._cut(first, last, about)
        return cut.screened(self.line), cut.origin

    def _cut(self, first: int, last: int, about: int) -> Cut:
        rate_hz, leaps = self.rate_hz, self._context.leaps
        origin = int(first // rate_hz)
        first_s, last_s = ((report - origin * rate_hz) / rate_hz for report in (first, last))
        traces, spans_s = {}, {}
        for terminal, end in zip(self.terminals, self._ends, strict=False):
            if channel_map := self.maps.get(terminal.name):
                ahead_s = end["ahead"] / self._ring(terminal)["rate_hz"] if terminal.clock_offset_ms else 0.0
                # The last phasor needs the samples of its whole window.
                until_s = last_s + self.span_s / 2 if channel_map.current.place.buffer.sampled else last_s
                spans_s[terminal.name] = span_s = first_s + ahead_s, until_s + ahead_s
                if trace := channel_map.trace(self._context.pool, origin, *span_s):
                    traces[terminal.name] = trace
        before_leap = about / rate_hz < leaps.last_s + leaps.count - 1
        leap_s = leaps.count - 1 if before_leap else leaps.count
        window = Window(origin - leap_s, traces, self._indicators(), self.doubts)
        return Cut(window, origin, spans_s, (about - origin * rate_hz) / rate_hz)

    def history(self) -> LoadStates | None:
        """The load states of the last quarter of an hour or so, with the terminals' settings applied."""
        count, size = float(self._row["history"][0]), 6 * len(self.line.terminals)
        if not count or channels_per_terminal(self.line) != 6 or len(self.maps) < len(self.line.terminals):
            return None
        to_phases = np.zeros((size, size), dtype=np.complex128)
        for first, terminal in zip(range(0, size, 6), self.terminals, strict=True):
            to_phases[first : first + 3, first : first + 3] = self._to_phases(terminal, "voltage")
            to_phases[first + 3 : first + 6, first + 3 : first + 6] = self._to_phases(terminal, "current")
        return summarise(self.line, to_phases @ self._products[:size, :size] @ to_phases.conj().T, count)

    def _digital_states(self) -> dict[str, bool]:
        newest = {name: max(bits, key=lambda each: each[0].arrival) for name, bits in self.digitals.items()}
        blocks = ((name, buffer.last_block, bit) for name, (buffer, bit) in newest.items())
        return {name: bool((b.digitals[:, bit // 16] >> bit % 16 & 1).any()) for name, b, bit in blocks if b}

    def _indicators(self) -> dict[str, bool]:
        """A feeder's indicators: a digital bit counts if it was set at any time since the trigger."""
        if self.line.feeder is None:
            return {}
        told = self._context.indicators
        states = {name: told[name] for name in self.line.feeder.indicators if name in told}
        return states | self._digital_states() | dict.fromkeys(self._tripped, True)
