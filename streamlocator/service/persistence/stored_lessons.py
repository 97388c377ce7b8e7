"""Each line's lessons, kept in the store's folder across restarts and reloads. A line has its own file."""

import logging
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from streamlocator.analysis.learning.memory import LineMemory, as_states, can_learn, lesson_counts
from streamlocator.archive.lessons import StoredLessons, read_lessons, write_lessons
from streamlocator.archive.names import file_name
from streamlocator.config import Config
from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.grid.measuring_settings import measuring_settings
from streamlocator.measurements import Lesson
from streamlocator.service.worker import Worker
from streamlocator.signal_processing.calibration import calibrate
from streamlocator.signal_processing.learned_values import learned_values

log = logging.getLogger(__name__)

FOLDER_NAME = "lessons"
_WAITING_WRITES = 1000  # minutes of them; one that is dropped is made good by the line's next


def _path(config: Config, line: Line) -> Path:
    return config.store.path / FOLDER_NAME / f"{file_name(line.name)}.json"


def stored_lessons(config: Config, line: Line) -> tuple[Lesson, ...]:
    """A line's stored lessons, if they hold under its settings. It only reads, and may raise `InputError`."""
    stored = read_lessons(_path(config, line))
    holds = stored and (stored.line, stored.settings) == (line.name, measuring_settings(line))
    return stored.lessons if stored and holds else ()


def stored_values(config: Config, line: Line) -> dict[str, float]:
    """What a line's stored lessons show by themselves; nothing if it has none."""
    lessons = stored_lessons(config, line) if can_learn(line) else ()
    if not lessons:
        return {}
    return learned_values(line, calibrate(line, as_states(line, lessons))) | lesson_counts(lessons)


class StoredMemory(LineMemory):
    """The service's lessons. Only a thread of its own touches the disk."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config
        self._worker = Worker("lessons", _WAITING_WRITES)
        self._unreadable: set[str] = set()  # lines whose files must not be replaced
        self._failing = False
        self._load(config.lines)

    def set_lines(self, lines: Iterable[Line]) -> None:
        """Take up what is stored for any of these lines that has no lessons in memory."""
        self._worker.submit(partial(self._load, [line for line in lines if not self.lessons(line)]))

    def keep(self, line: Line, lessons: Iterable[Lesson]) -> None:
        super().keep(line, lessons)
        self._worker.submit(partial(self._write, line, self.lessons(line)))

    def close(self, timeout_s: float) -> None:
        if not self._worker.close(timeout_s):
            log.error("stopping with some lessons unwritten, as the disk is slow")

    def _load(self, lines: Iterable[Line]) -> None:
        for line in lines:
            try:
                if lessons := stored_lessons(self._config, line):
                    super().keep(line, lessons)
            except InputError as problem:
                self._unreadable.add(line.name)
                log.error(
                    "%s. It is left as it is, and the line's lessons are not stored until it is moved",
                    problem,
                )

    def _write(self, line: Line, lessons: tuple[Lesson, ...]) -> None:
        path = _path(self._config, line)
        try:
            if line.name in self._unreadable and path.exists():
                return
            self._unreadable.discard(line.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_lessons(path, StoredLessons(line.name, measuring_settings(line), lessons))
            self._failing = False
        except OSError as problem:
            if not self._failing:
                log.error("%s: %s. Lessons stay in memory until it can be written", path, problem.strerror)
            self._failing = True
