"""Each line's lessons: which are kept, and when they are forgotten."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from streamlocator.analysis.learning.outside_fault import outside_fault_state
from streamlocator.analysis.prefault import PrefaultState, prefault_state
from streamlocator.analysis.synchronise import Synchronisation, synchronise
from streamlocator.grid.line import Line
from streamlocator.grid.measuring_settings import measuring_settings
from streamlocator.grid.propagation import channels_per_terminal
from streamlocator.measurements import CURRENTS, VOLTAGES, Lesson, Window
from streamlocator.signal_processing.calibration import LoadStates
from streamlocator.signal_processing.error_effects import SQRT3

# All of these are chosen values.
MOST_FAULTS = 6  # the newest; by then every phase has usually had one, with and without earth
_LOAD_LIFE_S, _FAULT_LIFE_S = 7 * 86400.0, 3 * 365 * 86400.0  # conductors follow the weather, CTs only age
_LOAD_MARGIN = 0.03  # of the largest power: a load no further beyond a kept one is not worth a write
_DRIFT_SHARE = 0.03  # of an instrument's tolerance: how its error moves over days, with temperature
_STRIKES = 3  # calibrations running that the lessons must fail, since one may meet a disturbance


def can_learn(line: Line) -> bool:
    """Whether every current that enters the line is measured, with something about it left to learn."""
    measured = all(end.measured and end.voltage and not end.positive_only for end in line.terminals)
    inexact = line.instrument_error_percent or line.impedance_error_percent
    return bool(measured and inexact and channels_per_terminal(line) == 6 and not line.tapped_loads)


def as_states(line: Line, lessons: Sequence[Lesson]) -> LoadStates | None:
    """Lessons as the calibration takes them."""
    if not lessons:
        return None
    ordered = sorted(lessons, key=lambda lesson: lesson.outside_fault)
    states, noise = np.array([each.channels for each in ordered]), np.array([each.noise for each in ordered])
    drift = _DRIFT_SHARE * line.instrument_error_percent / 100 / SQRT3
    faults = sum(lesson.outside_fault for lesson in lessons)
    return LoadStates(states, np.hypot(noise, drift * np.abs(states)), line.frequency_hz, faults)


def lesson_counts(lessons: Sequence[Lesson]) -> dict[str, float]:
    faults = sum(lesson.outside_fault for lesson in lessons)
    return {"outside_faults": faults, "load_states": len(lessons) - faults} if lessons else {}


class LineMemory:
    """Every line's lessons, in memory. Any thread may call."""

    def __init__(self) -> None:
        self._lessons: dict[str, tuple[Line, tuple[Lesson, ...]]] = {}  # with the line as it then was
        self._strikes: Counter[str] = Counter()

    def lessons(self, line: Line) -> tuple[Lesson, ...]:
        """Those that were learned under the same settings."""
        then, lessons = self._lessons.get(line.name, (line, ()))
        return lessons if then is line or measuring_settings(then) == measuring_settings(line) else ()

    def states(self, line: Line) -> LoadStates | None:
        return as_states(line, self.lessons(line)) if can_learn(line) else None

    def keep(self, line: Line, lessons: Iterable[Lesson]) -> None:
        """Replace a line's lessons."""
        self._lessons[line.name] = line, tuple(lessons)
        self._strikes.pop(line.name, None)

    def learn_outside_fault(self, line: Line, window: Window, before_s: float) -> None:
        """Learn from a window, with settings applied, in which an outside fault follows `before_s`."""
        prefault = prefault_state(line, window, before_s) if can_learn(line) else None
        if prefault is None or not _is_sound(prefault):
            return
        if (state := outside_fault_state(prefault, window, before_s)) is None:
            return
        lesson, old = Lesson(window.origin_s + before_s, True, *state), self.lessons(line)
        if not synchronise(line, prefault, None, as_states(line, [lesson])).lessons_agree:
            return  # beyond the tolerances, so a CT saturated or the fault was not outside
        faults = [*(each for each in old if each.outside_fault), lesson][-MOST_FAULTS:]
        loads = [each for each in old if not each.outside_fault]
        agree = synchronise(line, prefault, None, as_states(line, faults)).lessons_agree
        self.keep(line, loads + faults if agree else loads)  # one of them is wrong, and nothing says which

    def review(
        self, prefault: PrefaultState, found: Synchronisation, history: LoadStates | None, now: float
    ) -> None:
        """Hold the lessons against a calibration that used them, and learn from the load that it saw."""
        line = prefault.configured
        if not (can_learn(line) and _is_sound(prefault)) or found.clock_errors_s.any():
            return
        old = self.lessons(line)
        if old and not found.lessons_agree:
            self._strikes[line.name] += 1
            if self._strikes[line.name] >= _STRIKES:
                self.keep(line, ())
            return
        self._strikes.pop(line.name, None)
        kept = [each for each in old if abs(now - each.time_s) < _life_s(each)]
        if history is not None and found.history_agrees:
            kept = _with_load(kept, Lesson(now, False, history.states[0], history.noise[0]))
        if tuple(kept) != old:
            self.keep(line, kept)


def _is_sound(prefault: PrefaultState) -> bool:
    return prefault.in_service and not prefault.diagnosis.problems and not prefault.line.tapped_loads


def _life_s(lesson: Lesson) -> float:
    return _FAULT_LIFE_S if lesson.outside_fault else _LOAD_LIFE_S


def _with_load(lessons: list[Lesson], new: Lesson) -> list[Lesson]:
    """The lessons with the loads of most and least P and Q, which between them show all that load can."""
    loads = [*(each for each in lessons if not each.outside_fault), new]
    power = np.array([each.channels[VOLTAGES] @ each.channels[CURRENTS].conj() for each in loads])
    extremes = np.array([power.real, -power.real, power.imag, -power.imag])
    extremes[:, -1] -= _LOAD_MARGIN * np.abs(power).max()
    chosen = set(np.argmax(extremes, axis=1).tolist())
    return [loads[index] for index in sorted(chosen)] + [each for each in lessons if each.outside_fault]
