"""Logs on standard error and events on standard output, written by threads so that no reader waits."""

import logging
import os
import re
import sys
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import TextIO

from streamlocator.events import Event
from streamlocator.service.worker import Worker

_CAPACITY = 10_000
_FLUSH_S = 2.0
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class LogFormatter(logging.Formatter):
    """The log format: a priority for the journal, or else a time. A name cannot break or forge a line."""

    def __init__(self, *, journal: bool, zone: tzinfo = UTC) -> None:
        super().__init__()
        self._zone = zone
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            prefix = f"<{_PRIORITIES.get(record.levelno, 7)}>"
        else:
            stamp = datetime.fromtimestamp(record.created, self._zone).isoformat(timespec="milliseconds")
            prefix = f"{stamp.replace('+00:00', 'Z')} {record.levelname.lower()}: "
        return "\n".join(prefix + _CONTROL.sub(lambda c: repr(c[0])[1:-1], line) for line in lines)


class Console(logging.Handler):
    """Standard output and standard error. While entered, it is the process's only log handler."""

    def __init__(self, level: int = logging.INFO, zone: tzinfo = UTC) -> None:
        super().__init__(level)
        self.set_zone(zone)
        self.workers = self._log, self._events = Worker("log", _CAPACITY), Worker("stdout", _CAPACITY)

    def __enter__(self) -> "Console":
        root = logging.getLogger()
        self._displaced, root.handlers = root.handlers, [self]
        logging.getLogger("streamlocator").setLevel(self.level)
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.close(_FLUSH_S)
        logging.getLogger().handlers = self._displaced

    def set_zone(self, zone: tzinfo) -> None:
        self.setFormatter(LogFormatter(journal=_is_journal(sys.stderr), zone=zone))

    def emit(self, record: logging.LogRecord) -> None:
        self._log.submit(partial(_write, sys.stderr, self.format(record)))

    def print_event(self, event: Event) -> None:
        self._events.submit(lambda: _write(sys.stdout, event.to_json()))


def _write(stream: TextIO, text: str) -> None:
    """Write a line past Python's buffer, whose lock a stalled pipe would hold as the process ends."""
    data = f"{text}\n".encode(errors="backslashreplace")
    with suppress(OSError):  # a closed pipe or a full disk must not cost the broker its events
        while data:
            data = data[os.write(stream.fileno(), data) :]


def _is_journal(stream: TextIO) -> bool:
    with suppress(OSError):
        status = os.fstat(stream.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False
