"""One line in the live pipeline: its row in the trigger's tables, and the course of each disturbance.

Stages fall due at report numbers, not at clock times, so a replay cuts the same windows as the live run.
The clock matters only when data fail to come.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.analysis.detection.differential import pickup_a
from streamlocator.analysis.snapshot import HOLD_S, LONGEST_S, SECOND_LOOK_CYCLES, Snapshot, Stage
from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.propagation import channels_per_terminal, shunt_admittances
from streamlocator.grid.sequence import POSITIVE_PART, balanced_matrix
from streamlocator.grid.terminal_settings import phase_matrix
from streamlocator.measurements import Window
from streamlocator.realtime.channel_map import Binding, Directory, Unbound, bind
from streamlocator.realtime.ring_buffer import NO_REPORT, Pool
from streamlocator.realtime.stream_buffer import Feed, LeapSeconds
from streamlocator.realtime.trigger import END, ENDS, LINE, NEVER
from streamlocator.signal_processing.calibration import LoadStates, summarise
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES

BEFORE_S = 0.5  # of healthy data in a window, besides the filter's span
_SHORTEST_CYCLES = 6
_ECHO = 0.2  # the side lobes of an M-class filter


@dataclass(eq=False)
class Shared:
    """What all the watches of one pipeline use."""

    wait_s: float
    late_s: float
    pool: Pool = field(default_factory=Pool)
    leaps: LeapSeconds = field(default_factory=LeapSeconds)
    indicators: dict[str, bool] = field(default_factory=dict)  # as last told from outside the streams


@dataclass
class _Episode:
    trigger: int
    detected_at: float
    stage: Stage | None = None  # the last that was handed over
    last: int | None = None  # the report at which its window ends, once that is known
    ended_at: float = 0.0


class Watch:
    def __init__(self, line: Line, shared: Shared) -> None:
        self.line, self._shared = line, shared
        self.terminals = [terminal for terminal in line.terminals if terminal.measured]
        self.bindings: dict[str, Binding] = {}
        self.missing: dict[str, str] = {}  # by terminal: the station that no stream has
        self.refused: dict[str, str] = {}  # by terminal: any other reason that it is not bound
        self.digitals: dict[str, tuple[Feed, int]] = {}
        self.row: NDArray[Any] = np.zeros(1, LINE)
        self.ends: NDArray[Any] = np.zeros(ENDS, END)
        self.products: Complexes = np.zeros((6 * ENDS, 6 * ENDS), dtype=np.complex128)
        self.span_s = 0.0
        self._episode: _Episode | None = None
        self._awaited: _Episode | None = None  # over, but for a terminal whose data are late
        self._aftermath_until: int | None = None
        self._tripped: set[str] = set()
        self.ends["ring"] = -1
        self.row["ends"], self.row["closed"] = len(self.terminals), len(self.terminals) == len(line.terminals)
        self.row["cursor"] = self.row["trigger"] = NO_REPORT
        self.row["wake"] = NEVER

    @property
    def disturbed(self) -> bool:
        return self._episode is not None

    @property
    def busy(self) -> bool:
        return self._episode is not None or self._awaited is not None or self._aftermath_until is not None

    @property
    def feeds(self) -> set[Feed]:
        return set().union(*(binding.feeds for binding in self.bindings.values()))

    @property
    def rate_hz(self) -> float:
        return float(self.row["rate_hz"][0])

    @property
    def cursor(self) -> int:
        """The next report to be watched."""
        return int(self.row["cursor"][0])

    def move(self, row: NDArray[Any], ends: NDArray[Any], products: Complexes) -> None:
        """Take up a place in the pipeline's tables."""
        row[:], ends[:], products[:] = self.row, self.ends, self.products
        self.row, self.ends, self.products = row, ends, products

    def bind(self, directory: Directory) -> list[Snapshot]:
        """Find the terminals' channels afresh. Any cases are of a disturbance that a new rate cuts short."""
        self.bindings, self.missing, self.refused = {}, {}, {}
        for terminal in self.terminals:
            try:
                found = bind(self.line, terminal, directory)
            except Unbound as problem:
                self.refused[terminal.name] = str(problem)
                continue
            if isinstance(found, str):
                self.missing[terminal.name] = found
            else:
                self.bindings[terminal.name] = found
        self.ends["ring"] = -1
        if not self.bindings:
            return self.lose_place()
        rates = self._shared.pool.table["rate_hz"]
        rate_hz = min(rates[binding.current.place.feed.phasor_ring] for binding in self.bindings.values())
        cases = self.lose_place() if rate_hz != self.rate_hz else []
        bound = [(t, self.bindings[t.name]) for t in self.terminals if t.name in self.bindings]
        self.span_s = max(binding.span_s(self.line, terminal) for terminal, binding in bound)
        self.row["rate_hz"], self.row["settle"] = rate_hz, ceil(1.5 * self.span_s * rate_hz) + 2
        self.row["lull"] = self._reports(max(self.span_s / 3, _SHORTEST_CYCLES / self.line.frequency_hz))
        self.row["echo"] = _ECHO * (self.span_s * self.line.frequency_hz > LONG_CYCLES)
        self.row["pickup_a"] = pickup_a(self.line, self.span_s * self.line.frequency_hz)
        shunts = dict(zip(self.line.terminals, shunt_admittances(self.line), strict=True))
        for terminal, binding in bound:
            self._fill(self.ends[self.terminals.index(terminal)], terminal, binding, shunts[terminal])
        return cases

    def _fill(self, end: Any, terminal: Terminal, binding: Binding, shunt: tuple[complex, complex]) -> None:
        voltage, current = binding.voltage or binding.current, binding.current
        end["ring"] = voltage.place.feed.phasor_ring, current.place.feed.phasor_ring
        end["columns"] = voltage.columns, current.columns
        turn = np.exp(2e-3j * np.pi * self.line.frequency_hz * terminal.clock_offset_ms)
        from_voltage = -balanced_matrix(*shunt) @ phase_matrix(terminal, "voltage").T @ voltage.to_phases
        from_current = phase_matrix(terminal, "current").T @ current.to_phases
        mix = turn * np.array([from_voltage * bool(binding.voltage), from_current])
        end["mix"] = POSITIVE_PART @ mix if any(each.positive_only for each in self.terminals) else mix
        live_volts = 0.3 * self.line.phase_volts / max(map(abs, terminal.voltage_scale))
        end["live_volts2"] = live_volts**2 if binding.voltage else np.inf

    def start(self, now: float) -> list[Snapshot]:
        """The report just watched shows a disturbance."""
        trigger = self.cursor - 1
        cases = [*self._settle_awaited()]
        if self._episode:
            self._episode.last = trigger - self._reports(self.span_s / 2) - 1
            cases.append(self._case(self._episode, Stage.PARTIAL))
        self._episode = _Episode(trigger, now)
        self._tripped.clear()
        self.row["trigger"] = self.row["active"] = trigger
        self.row["wake"] = trigger + self._reports(self.span_s)
        return [*cases, self._case(self._episode, Stage.STARTED)]

    def due(self, now: float) -> Iterator[Snapshot]:
        """The report that was asked for has been watched."""
        episode, report = self._episode, self.cursor - 1
        if episode is None:
            yield from self._look_back(report)
            return
        first_look = episode.trigger + self._reports(self.span_s)
        second_look = first_look + self._reports(SECOND_LOOK_CYCLES / self.line.frequency_hz)
        if report <= second_look:
            yield self._case(episode, Stage.EARLY)
        if report < second_look and not self._one_look_will_do():
            self.row["wake"] = second_look
            return
        quiet = max(
            int(self.row["active"][0]),
            episode.trigger + self._reports(_SHORTEST_CYCLES / self.line.frequency_hz),
        )
        last = min(quiet + 2, episode.trigger + self._reports(LONGEST_S)) + self._reports(self.span_s)
        if report < last:
            self.row["wake"] = last
            return
        episode.last, episode.ended_at = report, now
        self._rest()
        self._aftermath_until = report + self._reports(self.line.reclose_window_s + HOLD_S)
        self.row["wake"] = report + self._reports(HOLD_S)
        self._awaited = None if self._has_all(report) else episode
        yield self._case(episode, Stage.PARTIAL if self._awaited else Stage.COMPLETE)

    def _one_look_will_do(self) -> bool:
        """Whether every terminal is there, with a voltage that stays the line's when a breaker opens."""
        everyone = self.row["seen"][0] == (1 << len(self.line.terminals)) - 1
        return bool(everyone and self.line.circuits == 1 and all(t.vt == "line" for t in self.terminals))

    def tick(self, now: float) -> Iterator[Snapshot]:
        """See to what only the clock can end: late data, and streams that have fallen silent."""
        if self.digitals:
            self._tripped |= {name for name, state in self._digital_states().items() if state}
        awaited, shared = self._awaited, self._shared
        if awaited and (self._has_all(awaited.last or 0) or now - awaited.ended_at > shared.late_s):
            yield from self._settle_awaited()
        silent_s = now - max(
            (shared.pool.table["arrival"][feed.ring] for feed in self.feeds), default=-np.inf
        )
        if silent_s > max(shared.late_s, shared.wait_s):
            yield from self.interrupt()
        elif silent_s > shared.wait_s and self._episode and self._episode.stage is not Stage.PARTIAL:
            yield self._case(self._episode, Stage.PARTIAL)

    def interrupt(self) -> list[Snapshot]:
        """Finish with whatever data there are."""
        cases = [*self._settle_awaited()]
        if self._episode:
            cases.append(self._case(self._episode, Stage.COMPLETE))
        if self._episode or self._aftermath_until is not None:
            cases.append(self._glance(Stage.CLOSED))
        self._aftermath_until = None
        self._rest()
        return cases

    def lose_place(self) -> list[Snapshot]:
        """Finish, and take up the streams afresh wherever they now stand."""
        cases = self.interrupt()
        self.row["cursor"] = self.ends["seen_at"] = NO_REPORT
        return cases

    def _rest(self) -> None:
        self._episode = None
        self.row["trigger"], self.row["wake"] = NO_REPORT, NEVER
        self.row["based"] = self.ends["based"] = False

    def _look_back(self, report: int) -> Iterator[Snapshot]:
        self.row["wake"] = report + self._reports(HOLD_S)
        if self._awaited:
            return
        if report < (self._aftermath_until or 0):
            yield self._glance(Stage.AFTERMATH)
        else:
            self._aftermath_until, self.row["wake"] = None, NEVER
            yield self._glance(Stage.CLOSED)

    def _settle_awaited(self) -> Iterator[Snapshot]:
        awaited, self._awaited = self._awaited, None
        if awaited:
            yield self._case(awaited, Stage.COMPLETE)

    def _has_all(self, report: int) -> bool:
        """Whether every stream that could still deliver a report has passed it."""
        rings = [self._shared.pool.table[feed.phasor_ring] for feed in self.feeds]
        behind_s = [
            report / self.rate_hz - ring["newest"] / ring["rate_hz"] - 0.5 / ring["rate_hz"] for ring in rings
        ]
        return not any(0 < each < self._shared.late_s + LONGEST_S for each in behind_s)

    def _reports(self, seconds: float) -> int:
        return ceil(seconds * self.rate_hz - 1e-6)

    def _case(self, episode: _Episode, stage: Stage) -> Snapshot:
        episode.stage = stage
        last = self.cursor - 1 if episode.last is None else episode.last
        first = episode.trigger - self._reports(BEFORE_S + self.span_s)
        window, origin = self.window(first, last, episode.trigger)
        history = None if stage in (Stage.STARTED, Stage.EARLY) else self.history()
        trigger_s = (episode.trigger - origin * self.rate_hz) / self.rate_hz
        return Snapshot(self.line, stage, window, trigger_s, episode.detected_at, history)

    def _glance(self, stage: Stage) -> Snapshot:
        last = self.cursor - 1
        return Snapshot(self.line, stage, self.window(last - self._reports(0.1), last, last)[0], 0.0)

    def window(self, first: int, last: int, about: int) -> tuple[Window, int]:
        """The data between two reports, and the window's origin in ring time. Its UTC is that of `about`."""
        rate_hz, leaps = self.rate_hz, self._shared.leaps
        origin = int(first // rate_hz)
        first_s, last_s = ((report - origin * rate_hz) / rate_hz for report in (first, last))
        traces = {}
        for name, binding in self.bindings.items():
            reach_s = (
                self.span_s / 2 * binding.current.place.feed.sampled
            )  # the samples behind the last phasor
            if trace := binding.trace(self._shared.pool, origin, first_s, last_s + reach_s):
                traces[name] = trace
        leap_s = leaps.count - (about / rate_hz < leaps.last_s + leaps.count - 1)
        return Window(origin - leap_s, traces, self._indicators()), origin

    def history(self) -> LoadStates | None:
        count, size = float(self.row["history"][0]), 6 * len(self.line.terminals)
        if (
            not count
            or channels_per_terminal(self.line) != 6
            or len(self.bindings) < len(self.line.terminals)
        ):
            return None
        to_phases = np.eye(size, dtype=np.complex128)
        parts = [part for b in self.bindings.values() for part in (b.voltage or b.current, b.current)]
        for index, part in enumerate(parts):
            to_phases[3 * index : 3 * index + 3, 3 * index : 3 * index + 3] = part.to_phases
        return summarise(self.line, to_phases @ self.products[:size, :size] @ to_phases.conj().T, count)

    def _digital_states(self) -> dict[str, bool]:
        blocks = ((name, feed.last_block, bit) for name, (feed, bit) in self.digitals.items())
        return {name: bool((b.digitals[:, bit // 16] >> bit % 16 & 1).any()) for name, b, bit in blocks if b}

    def _indicators(self) -> dict[str, bool]:
        """A feeder's indicators: a digital bit counts if it was set at any time since the trigger."""
        if self.line.feeder is None:
            return {}
        told = self._shared.indicators
        states = {name: told[name] for name in self.line.feeder.indicators if name in told}
        return states | self._digital_states() | dict.fromkeys(self._tripped, True)
