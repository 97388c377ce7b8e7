"""Frames played through PMU servers in real time."""

import asyncio
import bisect
import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from streamlocator.c37118.frames import shift_frame
from streamlocator.measurements import Layout
from streamlocator.simulate.capture import Feed, sending_times
from streamlocator.simulate.server import PmuServer

_MAX_BURST_FRAMES = 64


class _Part(NamedTuple):
    layout: Layout
    times: list[float]  # of sending
    frames: list[bytes]


class Programme:
    """Feeds that play in step, each through its server. Feeds that share a server follow one another.

    Time stamps move by whole seconds only, which keeps them on the reporting grid and every angle valid.
    """

    def __init__(self, feeds: Sequence[tuple[PmuServer, Feed]]) -> None:
        self._parts: dict[PmuServer, list[_Part]] = {}
        for server, (layout, block, delay_s) in feeds:
            times = sending_times(block, delay_s).tolist()
            part = _Part(layout, times, server.make_encoder(layout).data(block))
            self._parts.setdefault(server, []).append(part)
        self._first_s = min(parts[0].times[0] for parts in self._parts.values())
        ends = [(parts[0], parts[-1]) for parts in self._parts.values()]
        spans_s = [last.times[-1] - first.times[0] + 0.5 / last.layout.rate_hz for first, last in ends]
        self.period_s = math.ceil(max(spans_s))  # from one pass to the next

    def next_shift_s(self, lead_s: float = 0.0) -> int:
        """The least shift with which the first frame is due `lead_s` from now, or up to a second later."""
        return math.ceil(time.time() + lead_s - self._first_s)

    async def play(self, shift_s: int | None = None, *, passes: int | None = 1, restamp: bool = True) -> None:
        """Send each frame at its own time plus `shift_s`, by the wall clock. With `passes=None`, for ever.

        Stamps move by `shift_s` too unless `restamp` is false, and by `period_s` with each further pass.
        """
        first_shift_s = self.next_shift_s() if shift_s is None else shift_s

        async def serve(server: PmuServer, parts: list[_Part]) -> None:
            for number in itertools.islice(itertools.count(), passes):
                later_s = number * self.period_s
                for part in parts:
                    await _play(server, part, first_shift_s + later_s, first_shift_s * restamp + later_s)

        async with asyncio.TaskGroup() as tasks:
            for server, parts in self._parts.items():
                tasks.create_task(serve(server, parts))


async def _play(server: PmuServer, part: _Part, shift_s: int, stamp_shift_s: int) -> None:
    sent = 0
    while sent < len(part.frames):
        await asyncio.sleep(part.times[sent] + shift_s - time.time())
        if sent == 0 and part.layout != server.encoder.layout:
            server.configure(part.layout)
        due = min(bisect.bisect_right(part.times, time.time() - shift_s, sent), sent + _MAX_BURST_FRAMES)
        server.send([shift_frame(frame, stamp_shift_s) for frame in part.frames[sent:due]])
        sent = due
