"""Each line's readiness: whether its data come, whether its wiring is sound, and what they teach.

The checks go round the lines a few at a time, so that they never hold up the readers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.analysis.prefault import Baseline, baseline
from streamlocator.analysis.synchronise import align
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.realtime.channel_map import Directory
from streamlocator.realtime.line_monitor import Shared, Watch
from streamlocator.realtime.ring_buffer import NO_REPORT
from streamlocator.signal_processing.calibration import LoadStates, learned_values
from streamlocator.status import LineState

_LOOK_S = 0.5  # of data in one check
_CHECK_S = 10.0  # between a line's checks, where there are few enough lines
_LEARN_S = 60.0
_RETRY_S = 0.25
_CHECKS_PER_S = 40.0  # for all lines together, which keeps them to a few per cent of a core
_LESSONS_PER_S = 5.0


@dataclass
class _Record:
    state: LineState
    check_at: float = -np.inf
    learn_at: float = -np.inf


def healthy_state(line: Line, window: Window, before_s: float, *, synchronized: bool) -> LineState:
    """The wiring checks and learned values from the steady data up to a time."""
    found = baseline(line, window, before_s, synchronized=synchronized)
    if found is None:
        return LineState(line.name, False, False, "There are no steady data.")
    return replace(_checked(found), learned=_learned(found, None))


def _checked(found: Baseline) -> LineState:
    problems, warnings = found.diagnosis.problems, found.diagnosis.warnings
    return LineState(found.configured.name, not problems, True, " ".join(problems), True, warnings)


def _learned(found: Baseline, history: LoadStates | None) -> dict[str, float]:
    if found.diagnosis.problems or not found.comparable:
        return {}
    offsets_s, calibration = align(found, history)
    known_s = 1e-3 * (found.line.terminals[1].clock_offset_ms - found.line.terminals[0].clock_offset_ms)
    return {
        "clock_offset_s": offsets_s[1] - offsets_s[0] - known_s,
        **learned_values(found.line, calibration),
    }


class Health:
    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._records: dict[Watch, _Record] = {}
        self._watches: Sequence[Watch] = ()
        self._next = 0
        self._worked_at = -np.inf
        self._checks = self._lessons = 0.0  # that may be done now

    def set_watches(self, watches: Sequence[Watch]) -> None:
        self._watches = watches
        self._records = {
            w: self._records.get(w) or _Record(LineState(w.line.name, True, True)) for w in watches
        }

    def work(self, now: float) -> None:
        """Check the next few lines that are due."""
        passed_s, self._worked_at = min(abs(now - self._worked_at), 0.05), now
        self._checks = min(self._checks + passed_s * _CHECKS_PER_S, 3.0)
        self._lessons = min(self._lessons + passed_s * _LESSONS_PER_S, 1.0)
        for _ in range(min(len(self._watches), 20)):
            if self._checks < 1:
                return
            self._next = (self._next + 1) % len(self._watches)
            watch = self._watches[self._next]
            if now >= self._records[watch].check_at:
                learn = self._lessons >= 1 and now >= self._records[watch].learn_at
                self._checks -= 1
                self._lessons -= learn
                self._check(watch, now, learn=learn)

    def survey(self, now: float) -> None:
        for watch in self._watches:
            self._check(watch, now, learn=True)

    def _check(self, watch: Watch, now: float, *, learn: bool) -> None:
        record = self._records[watch]
        record.check_at = now + _RETRY_S
        if (watch.disturbed and record.state.checked) or watch.cursor == NO_REPORT or not watch.bindings:
            return
        # A long filter shows a fault faintly before the trigger notices it, so the newest frames are left.
        last = watch.cursor - 1 - round(watch.span_s / 2 * watch.rate_hz)
        found = baseline(
            watch.line, watch.window(last - round(_LOOK_S * watch.rate_hz), last, last)[0], np.inf
        )
        if found is None or found.steady_s < _LOOK_S / 2:
            return
        record.check_at = now + (_CHECK_S if len(found.ends) == len(watch.terminals) else 4 * _RETRY_S)
        learned = _learned(found, watch.history()) if learn else record.state.learned
        if not learn and record.learn_at == -np.inf and len(self._watches) < _LESSONS_PER_S * _CHECK_S:
            record.check_at = now + _RETRY_S  # its first lesson is only a moment away
        record.learn_at = now + (_LEARN_S if learned else _CHECK_S) if learn else record.learn_at
        record.state = replace(_checked(found), learned=learned)

    def unbound(self, watch: Watch, directory: Directory) -> Iterator[str]:
        for name, station in watch.missing.items():
            offer = directory.offer(station)
            yield f'Terminal "{name}": no stream has station "{station}"; on offer: {offer}.'
        for name, reason in watch.refused.items():
            yield f'Terminal "{name}": {reason}.'

    def states(
        self, rows: NDArray[Any], ends: NDArray[Any], directory: Directory, now: float
    ) -> list[LineState]:
        rings = self._shared.pool.table
        heard = np.append(now - rings["arrival"] <= max(2 * self._shared.wait_s, 1.0), False)[
            ends["ring"]
        ].all(axis=2)
        recent = (rows["cursor"][:, None] - ends["seen_at"] <= 2 + rows["rate_hz"][:, None] / 2) & heard
        counts, wanted = recent.sum(axis=1).tolist(), rows["ends"].tolist()
        states = []
        for index, (watch, record) in enumerate(self._records.items()):
            state = record.state
            if counts[index] < wanted[index]:
                reasons = [
                    *self.unbound(watch, directory),
                    *self._lacking(watch, heard[index], recent[index]),
                ]
                reason = " ".join([*reasons, state.reason]).strip()
                state = replace(state, ready=False, watched=counts[index] > 0, reason=reason)
            states.append(state)
        return states

    def _lacking(self, watch: Watch, heard: NDArray[np.bool_], recent: NDArray[np.bool_]) -> Iterator[str]:
        rings = self._shared.pool.table
        for index, terminal in enumerate(watch.terminals):
            binding = watch.bindings.get(terminal.name)
            if binding is None or recent[index]:
                continue
            place = binding.current.place
            ring, block = rings[place.feed.phasor_ring], place.feed.last_block
            ahead_s = ring["newest"] / ring["rate_hz"] - watch.cursor / watch.rate_hz
            if not heard[index] or block is None:
                cause = f'no frames are coming from stream "{place.stream}"'
            elif ahead_s > self._shared.wait_s or ahead_s < -0.1:
                side = "ahead of" if ahead_s > 0 else "behind"
                cause = f"its time stamps are {abs(ahead_s):.1f} s {side} the line's; check its clock"
            else:
                stat = block.stat[-1, place.index_in_stream]
                cause = f"its values are missing or marked as invalid (STAT 0x{stat:04X})"
            yield f'Terminal "{terminal.name}": {cause}.'
