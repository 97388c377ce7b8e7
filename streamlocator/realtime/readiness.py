"""Each line's readiness: whether its data come, whether its wiring is sound, and its calibration.

The checks go round the lines a few at a time, so that they never hold up the readers.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.analysis.learning.memory import lesson_counts
from streamlocator.analysis.prefault import PrefaultState, prefault_state
from streamlocator.analysis.synchronise import Synchronisation, synchronise
from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import apply_terminal_settings
from streamlocator.measurements import Window
from streamlocator.realtime.channel_map import ChannelSet, StationIndex
from streamlocator.realtime.line_monitor import LineMonitor, MonitorContext, State
from streamlocator.realtime.ring_buffer import NO_REPORT
from streamlocator.signal_processing.learned_values import learned_values
from streamlocator.status import LineState

_LOOK_S = 0.5  # of data in one check
_CHECK_S = 10.0  # between a line's checks, where there are few enough lines
_LEARN_S = 60.0  # between its calibrations; load changes no faster
_RETRY_S = 0.25  # while it has no steady data
_SHORT_FAULT_CYCLES = 2.0  # the fastest clearing by a relay and a breaker
_CHECKS_PER_S = 40.0  # for all lines together, which keeps them to a few per cent of a core
_CALIBRATIONS_PER_S = 5.0  # likewise


@dataclass
class _Schedule:
    state: LineState
    check_at: float = -np.inf
    learn_at: float = -np.inf


def line_state(line: Line, window: Window, before_s: float) -> LineState:
    """The wiring checks and learned values from the steady data up to a time, with settings applied."""
    steady = prefault_state(line, window, before_s)
    if steady is None:
        return LineState(line.name, False, False, "There are no steady data.")
    return _checked(steady, _learned(steady, synchronise(steady.line, steady, None)))


def _checked(steady: PrefaultState, learned: Mapping[str, float]) -> LineState:
    problems, warnings = steady.diagnosis.problems, (*steady.diagnosis.warnings, *_blind_spots(steady))
    return LineState(steady.line.name, not problems, True, " ".join(problems), True, warnings, learned)


def _blind_spots(steady: PrefaultState) -> Iterator[str]:
    """A warning for each terminal whose frames are so far apart that a fault can fall between them."""
    line = steady.line
    for index, end in steady.ends.items():
        rate_hz = end.frames.rate_hz
        unseen_cycles = line.frequency_hz / rate_hz - min(each.span for each in end.filters)
        if unseen_cycles > _SHORT_FAULT_CYCLES + 1e-6:
            yield (
                f'Terminal "{line.terminals[index].name}": at {rate_hz:g} frames a second, a short filter '
                f"leaves {unseen_cycles / line.frequency_hz * 1e3:.0f} ms unseen between frames, so a fault "
                "can be missed; raise the rate."
            )


def _learned(steady: PrefaultState, found: Synchronisation) -> dict[str, float]:
    if steady.diagnosis.problems or not steady.in_service:
        return {}
    return {"clock_offset_s": float(found.clock_errors_s[1]), **learned_values(found.line, found.calibration)}


class Readiness:
    def __init__(self, context: MonitorContext) -> None:
        self._context = context
        self._records: dict[LineMonitor, _Schedule] = {}
        self._monitors: Sequence[LineMonitor] = ()
        self._next = 0
        self._worked_at = -np.inf
        self._checks = self._calibrations = 0.0  # that may be done now

    def set_monitors(self, monitors: Sequence[LineMonitor]) -> None:
        self._monitors = monitors
        self._records = {
            w: self._records.get(w) or _Schedule(LineState(w.line.name, True, True)) for w in monitors
        }

    def work(self, now: float) -> None:
        """Check the next few lines that are due."""
        passed_s, self._worked_at = min(abs(now - self._worked_at), 0.05), now
        self._checks = min(self._checks + passed_s * _CHECKS_PER_S, 3.0)
        self._calibrations = min(self._calibrations + passed_s * _CALIBRATIONS_PER_S, 1.0)
        for _ in range(min(len(self._monitors), 20)):
            if self._checks < 1:
                return
            self._next = (self._next + 1) % len(self._monitors)
            monitor = self._monitors[self._next]
            if now >= self._records[monitor].check_at:
                learn = self._calibrations >= 1 and now >= self._records[monitor].learn_at
                self._checks -= 1
                self._calibrations -= learn
                self._check(monitor, now, learn=learn)

    def survey(self, now: float) -> None:
        for monitor in self._monitors:
            self._check(monitor, now, learn=True)

    def _check(self, monitor: LineMonitor, now: float, *, learn: bool) -> None:
        record = self._records[monitor]
        record.check_at = now + _RETRY_S
        if (
            (monitor.state is State.DISTURBED and record.state.checked)
            or monitor.cursor == NO_REPORT
            or not monitor.maps
        ):
            return
        # A long filter shows a fault faintly before the trigger notices it, so the newest frames are left.
        last = monitor.cursor - 1 - round(monitor.span_s / 2 * monitor.rate_hz)
        window = monitor.window(last - round(_LOOK_S * monitor.rate_hz), last, last)[0]
        steady = prefault_state(monitor.line, apply_terminal_settings(monitor.line, window), np.inf)
        if steady is None or steady.steady_s < _LOOK_S / 2:
            return
        record.check_at = now + (_CHECK_S if len(steady.ends) == len(monitor.terminals) else 4 * _RETRY_S)
        learned = self._learn(monitor, steady, now) if learn else record.state.learned
        if not learn and record.learn_at == -np.inf and len(self._monitors) < _CALIBRATIONS_PER_S * _CHECK_S:
            record.check_at = now + _RETRY_S  # its first calibration is only a moment away
        record.learn_at = now + (_LEARN_S if learned else _CHECK_S) if learn else record.learn_at
        record.state = _checked(steady, learned)

    def _learn(self, monitor: LineMonitor, steady: PrefaultState, now: float) -> dict[str, float]:
        """Calibrate the line on all that is known of it, and keep what its load has shown."""
        memory, history = self._context.memory, monitor.history()
        found = synchronise(steady.line, steady, history, memory.states(monitor.line))
        memory.review(steady, found, history, now)
        learned = _learned(steady, found)
        return learned and learned | lesson_counts(memory.lessons(monitor.line))

    def unbound(self, monitor: LineMonitor, stations: StationIndex) -> Iterator[str]:
        for name, station in monitor.missing.items():
            offer = stations.offer(station)
            yield f'Terminal "{name}": no stream has station "{station}"; on offer: {offer}.'
        for name, reason in monitor.refused.items():
            yield f'Terminal "{name}": {reason}.'

    def states(
        self, part: slice, rows: NDArray[Any], ends: NDArray[Any], stations: StationIndex, now: float
    ) -> list[LineState]:
        rings = self._context.pool.table
        heard = np.append(now - rings["arrival"] <= max(2 * self._context.wait_s, 1.0), False)[ends["ring"]]
        since = (rows["cursor"] - 2 - rows["rate_hz"] / 2)[:, None]
        recent = (ends["seen_at"] >= since) & heard[..., 1]
        whole = recent & (ends["voltage_at"] >= since) & heard[..., 0]
        counts, wanted = whole.sum(axis=1).tolist(), rows["ends"].tolist()
        states = []
        for index, monitor in enumerate(self._monitors[part]):
            state = self._records[monitor].state
            if counts[index] < wanted[index]:
                reasons = [
                    *self.unbound(monitor, stations),
                    *self._lacking(monitor, heard[index, :, 1], recent[index]),
                    *self._lacking_voltage(monitor, recent[index] & ~whole[index]),
                ]
                reason = " ".join([*reasons, state.reason]).strip()
                state = replace(state, ready=False, watched=bool(recent[index].any()), reason=reason)
            states.append(state)
        return states

    def _lacking(
        self, monitor: LineMonitor, heard: NDArray[np.bool_], recent: NDArray[np.bool_]
    ) -> Iterator[str]:
        for index, terminal in enumerate(monitor.terminals):
            channel_map = monitor.maps.get(terminal.name)
            if channel_map is None or recent[index]:
                continue
            place = channel_map.current.place
            stat = place.buffer.last_stat(place.index_in_stream)
            ahead_s = monitor.newest_s(terminal) - monitor.cursor / monitor.rate_hz
            if not heard[index] or stat is None:
                cause = f'no frames are coming from stream "{place.stream}"'
            elif ahead_s > self._context.wait_s or ahead_s < -0.1:
                side = "ahead of" if ahead_s > 0 else "behind"
                cause = f"its time stamps are {abs(ahead_s):.1f} s {side} the line's; check its clock"
            elif not self._newest(channel_map.current).any():
                cause = "its values are exact zeros, as when a concentrator fills in for an absent PMU"
            else:
                cause = f"its values are missing or marked as invalid (STAT 0x{stat:04X})"
            yield f'Terminal "{terminal.name}": {cause}.'

    def _lacking_voltage(self, monitor: LineMonitor, lacking: NDArray[np.bool_]) -> Iterator[str]:
        for terminal, lacks in zip(monitor.terminals, lacking, strict=False):
            channel_map = monitor.maps.get(terminal.name)
            if lacks and channel_map and channel_map.voltage:
                values = zip(terminal.voltage, self._newest(channel_map.voltage), strict=False)
                names = [name for name, value in values if not np.isfinite(value)] or terminal.voltage
                listed = ", ".join(f'"{name}"' for name in names)
                yield (
                    f'Terminal "{terminal.name}": no voltage is coming in {listed}, '
                    "so only its currents are used."
                )

    def _newest(self, channels: ChannelSet) -> Complexes:
        """The values in the newest report, with NaN for those that are missing."""
        pool, ring = self._context.pool, channels.place.buffer.ring
        newest = int(pool.table["newest"][ring])
        values = pool.read(np.array([(ring, column) for column in channels.columns]), newest, newest)[1]
        return values[0] if len(values) and newest != NO_REPORT else np.full(3, complex(np.nan))
