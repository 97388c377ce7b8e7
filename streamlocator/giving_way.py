"""Giving way: how long work for pages and files lets the readers and the analysis have the interpreter.

Python runs one thread at a time. A thread that draws a page would keep the interpreter for a millisecond
each time that the analysis called a kernel, and so make a first answer several times slower.
"""

import threading
import time
from collections.abc import Callable

_TURN_S = 2e-4  # of work between offers to the readers, which need several for each frame
_LOOK_AGAIN_S = 0.002
_LONGEST_WAIT_S = 0.5  # an analysis that never rests slows the pages down, but does not stop them
_TURN_AFTER_WAIT_S = 0.05


class _Manners(threading.local):
    busy: Callable[[], bool] | None = None
    turn_ends_at = 0.0


_manners = _Manners()


def defer_to(busy: Callable[[], bool]) -> None:
    """From now on, `give_way` holds this thread up while `busy` is true."""
    _manners.busy = busy


def give_way() -> None:
    """Call it every few rows, holding no lock. It does nothing on a thread that defers to nothing."""
    busy = _manners.busy
    if busy is None or (now := time.monotonic()) < _manners.turn_ends_at:
        return
    time.sleep(0)
    while busy():
        if time.monotonic() - now > _LONGEST_WAIT_S:
            _manners.turn_ends_at = time.monotonic() + _TURN_AFTER_WAIT_S
            return
        time.sleep(_LOOK_AGAIN_S)
    _manners.turn_ends_at = time.monotonic() + _TURN_S
