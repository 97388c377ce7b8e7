"""Lightning strokes on their way to the store, from the broker and from a file that another program keeps."""

import logging
import math
import time
from collections import deque
from pathlib import Path

from streamlocator.config.service import LightningSettings
from streamlocator.dispatch.lightning import Stroke
from streamlocator.dispatch.strokes import Strokes, read_file, read_message
from streamlocator.errors import InputError

log = logging.getLogger(__name__)

_MOST_WAITING_BYTES = 8 << 20  # of messages that have not been read yet
_MOST_HELD = 100_000  # strokes
_HELD_S = 180.0  # for an event that is stored after its stroke, as when a link had stalled
_REST = 20  # times as long as the file took to read, before it is read again
_QUIET_S = 600.0  # between complaints


class StrokeIntake:
    """`hear` is called on the broker's loop, and all else on one other thread."""

    def __init__(self) -> None:
        self.taken = self.refused = 0
        self.problem = ""  # with the file
        self._messages: deque[bytes] = deque()
        self._heard_bytes = self._read_bytes = self._dropped = self._counted_dropped = 0
        self._held: deque[tuple[float, list[Stroke]]] = deque()  # with the time at which they came
        self._seen: object = None  # the file's path, size and time at the last look
        self._read: object = None  # and when it was last read
        self._in_file = self._bad_in_file = 0
        self._warned: set[str] = set()
        self._rest_until = self._complained_at = -math.inf

    def hear(self, payload: bytes) -> None:
        if self._heard_bytes - self._read_bytes + len(payload) > _MOST_WAITING_BYTES:
            self._dropped += 1
        elif payload:
            self._heard_bytes += len(payload)
            self._messages.append(payload)

    def fresh(self, settings: LightningSettings) -> list[Stroke]:
        """The strokes that have come since the last call, and all of the file's if that has changed."""
        dropped = self._dropped - self._counted_dropped
        self._counted_dropped += dropped
        self._complain(["a message came faster than it could be read"] * dropped)
        strokes = []
        for _ in range(len(self._messages)):
            payload = self._messages.popleft()
            self._read_bytes += len(payload)
            try:
                read = read_message(payload, settings.zone)
            except InputError as problem:
                read = Strokes([], [str(problem)])
            strokes += read.strokes
            self._complain(read.problems)
        self.taken += len(strokes)
        if settings.file is None:
            self.problem = ""
        return strokes + (self._from_file(settings.file, settings) if settings.file else [])

    def hold(self, strokes: list[Stroke]) -> None:
        """Keep for a while strokes whose event may yet be stored. Old ones have had their chance."""
        now = time.monotonic()
        if strokes:
            self._held.append((now, strokes[-_MOST_HELD:]))
        count = sum(len(each) for _, each in self._held)
        while self._held and (count > _MOST_HELD or now - self._held[0][0] > _HELD_S):
            count -= len(self._held.popleft()[1])

    def held(self) -> list[Stroke]:
        return [stroke for _, strokes in self._held for stroke in strokes]

    def _from_file(self, path: Path, settings: LightningSettings) -> list[Stroke]:
        """It is read once it has stayed the same for two looks, so that no half-written row is taken."""
        try:
            status = path.stat()
            state: object = settings, status.st_ino, status.st_size, status.st_mtime_ns
        except OSError as problem:
            state = settings, problem.errno
        settled, self._seen = state == self._seen, state
        if not settled or state == self._read or time.monotonic() < self._rest_until:
            return []
        began, self._read = time.monotonic(), state
        try:
            strokes, problems, warnings = read_file(path, settings.zone)
        except InputError as problem:
            if str(problem) != self.problem:
                log.warning("no lightning strokes are read: %s", problem)
            self.problem = str(problem)
            return []
        self.problem, self._rest_until = "", began + (1 + _REST) * (time.monotonic() - began)
        for warning in set(warnings) - self._warned:
            log.warning("lightning: %s", warning)
        self._warned = set(warnings)
        # A file that grows is counted by what it has gained, and one that is replaced by all that it has.
        self.taken += len(strokes) - (self._in_file if len(strokes) > self._in_file else 0)
        self._complain(problems[self._bad_in_file if len(problems) >= self._bad_in_file else 0 :])
        self._in_file, self._bad_in_file = len(strokes), len(problems)
        return strokes

    def _complain(self, problems: list[str]) -> None:
        self.refused += len(problems)
        if problems and time.monotonic() - self._complained_at > _QUIET_S:
            self._complained_at = time.monotonic()
            log.warning("lightning: %s. It is left out, and a metric counts any more", problems[0])
