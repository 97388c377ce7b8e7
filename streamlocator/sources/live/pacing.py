"""An event loop that lets frames gather in their sockets when it is busy.

A read costs nearly the same for three frames as for one, and so does a scan of the lines. So under heavy load
the sockets are polled at intervals, which adds that much delay. Under light load they are read at once.
"""

import asyncio
import selectors
import time

LONGEST_PAUSE_S = 0.05  # half of the time for which the trigger awaits a frame that others have overtaken
_BUSY, _EASY = 0.33, 0.27  # shares of a core: the rest of half a core is for the scrapes and the analysis
_STEP_S = 0.005
_REVIEW_S = 0.2


class Pace:
    """The interval between polls, which follows the share of a core that the loop takes."""

    def __init__(self, now: float, cpu_s: float) -> None:
        self.pause_s = 0.0
        self.review_at = now + _REVIEW_S
        self._since = now, cpu_s

    def review(self, now: float, cpu_s: float) -> None:
        share = (cpu_s - self._since[1]) / (now - self._since[0])
        self._since, self.review_at = (now, cpu_s), now + _REVIEW_S
        if share > _BUSY:
            self.pause_s = min(self.pause_s + _STEP_S, LONGEST_PAUSE_S)
        elif share < _EASY:
            self.pause_s = max(self.pause_s - _STEP_S, 0.0) if share > _EASY / 2 else self.pause_s / 2
            self.pause_s *= self.pause_s >= _STEP_S / 2


class _PacedSelector(selectors.DefaultSelector):
    def __init__(self) -> None:
        super().__init__()
        self.pace = Pace(time.monotonic(), time.thread_time())
        self.poll_at = 0.0
        self.hurried = False  # a reader has left data behind, since the last poll

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        now = time.monotonic()
        if now >= self.pace.review_at:
            self.pace.review(now, time.thread_time())
        if (early_s := self.poll_at - now) > 0:
            if timeout is not None and timeout < early_s:
                if timeout > 0:
                    time.sleep(timeout)
                return []
            time.sleep(early_s)
            timeout = 0
        ready = super().select(timeout)
        self.hurried = False
        if ready and self.pace.pause_s:
            self.poll_at = time.monotonic() + self.pace.pause_s
        return ready


class PacedLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.paced = _PacedSelector()
        super().__init__(self.paced)


def hurry() -> None:
    """A reader has left data in its socket, so the next poll must not wait."""
    if isinstance(loop := asyncio.get_running_loop(), PacedLoop):
        loop.paced.poll_at, loop.paced.hurried = 0.0, True


def linger(seconds: float) -> None:
    """Leave the sockets for a moment, for the sake of another thread. Call it from outside the readers."""
    if isinstance(loop := asyncio.get_running_loop(), PacedLoop) and not loop.paced.hurried:
        loop.paced.poll_at = max(loop.paced.poll_at, time.monotonic() + seconds)


def pause_s() -> float:
    """The running loop's present interval between polls."""
    loop = asyncio.get_running_loop()
    return loop.paced.pace.pause_s if isinstance(loop, PacedLoop) else 0.0
