"""A watchdog of the service's own, for supervisors that restart only a process that has ended."""

import faulthandler
import time


class Watchdog:
    """Once fed, it must be fed within each period, or it prints every thread's stack and exits with 1.

    Its timer needs no Python to run, so a kernel that never returns cannot hold it up.
    """

    def __init__(self, period_s: float | None) -> None:
        self._period_s = period_s
        self._feed_at = 0.0

    def feed(self) -> None:
        if self._period_s and time.monotonic() >= self._feed_at:
            self._feed_at = time.monotonic() + self._period_s / 4
            faulthandler.dump_traceback_later(self._period_s, exit=True)

    def close(self) -> None:
        if self._period_s:
            self._period_s = None
            faulthandler.cancel_dump_traceback_later()
