"""Frames are left to gather only under load, and never while a socket has a backlog."""

import asyncio
import itertools

import pytest

from streamlocator.sources.live import client, pacing, ports
from streamlocator.sources.live.pacing import LONGEST_PAUSE_S, Pace, PacedLoop
from testing.captures import BLOCK, FRAMES, LAYOUT, Kept, running, until
from testing.unreliable_server import UnreliableServer
from testing.wire_frames import assert_same


def test_the_pause_follows_the_load_between_none_and_its_bound():
    pace, clock, cpu_s, pauses_s = Pace(0, 0), itertools.count(1), 0.0, []
    for share in (0.2, 0.9, 0.3, 0.2, 0.9, 0.01):
        for _ in range(20):
            cpu_s += share
            pace.review(next(clock), cpu_s)
        pauses_s.append(pace.pause_s)
    assert pauses_s == [0, LONGEST_PAUSE_S, LONGEST_PAUSE_S, 0, LONGEST_PAUSE_S, 0]


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_a_paced_loop_delivers_every_frame_and_hurries_through_a_backlog(scheme, monkeypatch):
    kept, hurries = Kept(), []
    monkeypatch.setattr(Pace, "review", lambda *_: None)
    for reader in (client, ports):
        monkeypatch.setattr(reader, "hurry", lambda: hurries.append(pacing.hurry()))

    async def listen():
        asyncio.get_running_loop().paced.pace.pause_s = LONGEST_PAUSE_S
        async with UnreliableServer(f"{scheme}://127.0.0.1:0", LAYOUT) as server, running(server.url, kept):
            await server.started.wait()
            server.send(FRAMES)
            await until(lambda: kept.frames() == len(FRAMES))
        assert pacing.pause_s() == LONGEST_PAUSE_S

    with asyncio.Runner(loop_factory=PacedLoop) as runner:
        runner.run(listen())
    assert_same(kept.block(), BLOCK)
    assert len(hurries) >= 3
