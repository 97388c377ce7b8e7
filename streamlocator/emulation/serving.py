"""The work of `serve`: read the files into memory, open a server for each stream and play."""

import asyncio
import signal
import ssl
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import numpy as np

from streamlocator.errors import InputError
from streamlocator.measurements import Block, Layout
from streamlocator.simulate.capture import Feed
from streamlocator.simulate.programme import Programme
from streamlocator.simulate.server import PmuServer
from streamlocator.sources.files.playback import play
from streamlocator.sources.settings import StreamSettings, parse_url, with_port

MAX_BYTES = 512 << 20  # of decoded values
_BLOCK_OVERHEAD_BYTES = 1200
_LEAD_S = 0.5  # for the other streams' clients, once the first has started
Announce = Callable[[StreamSettings], None]


class _Collector:
    """A sink that keeps everything, as a list of feeds for each stream."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[Layout, list[Block], list[float]]]] = {}
        self._bytes = 0

    def describe(self, stream: str, layout: Layout) -> None:
        self._parts.setdefault(stream, []).append((layout, [], []))

    def push(self, stream: str, block: Block, now: float) -> None:
        self._bytes += _BLOCK_OVERHEAD_BYTES + sum(part.nbytes for part in block)
        if self._bytes > MAX_BYTES:
            limit_mib = MAX_BYTES >> 20
            raise InputError(f"serve plays from memory, and the files are over its limit of {limit_mib} MiB")
        _, blocks, delays_s = self._parts[stream][-1]
        blocks.append(Block._make(part.copy() for part in block))
        delays_s += [now - float(block.time_s[-1])] * len(block.time_s)

    def feeds(self) -> dict[str, list[Feed]]:
        """Frames keep their delays, less any error of the clock that timed their arrival."""
        usual_s = [np.median(delays) for parts in self._parts.values() for *_, delays in parts if delays]
        if not usual_s:
            raise InputError("the files hold no data frames to serve")
        middle_s = sorted(usual_s)[(len(usual_s) - 1) // 2]
        error_s = 0.0 if 0 <= middle_s < 1 else middle_s
        feeds: dict[str, list[Feed]] = {}
        for stream, parts in self._parts.items():
            for layout, blocks, delays_s in parts:
                if blocks:
                    whole = Block._make(map(np.concatenate, zip(*blocks, strict=True)))
                    feeds.setdefault(stream, []).append((layout, whole, np.array(delays_s) - error_s))
        return feeds


async def serve(
    paths: Sequence[Path],
    url: str,
    tls: ssl.SSLContext | None,
    announce: Announce,
    *,
    loop: bool,
    restamp: bool,
) -> None:
    """Announce each stream's server with its id code, and play once a client has asked for data."""
    first_port = parse_url(url).port
    feeds = read_feeds(paths)
    if first_port + len(feeds) > 0x10000:
        raise InputError(f"{url}: there are no ports for {len(feeds)} streams from {first_port} up")
    async with AsyncExitStack() as stack:
        servers = {}
        for number, (name, parts) in enumerate(feeds.items()):
            own_url = with_port(url, first_port and first_port + number)
            servers[name] = await stack.enter_async_context(PmuServer(own_url, parts[0][0], tls=tls))
        programme = Programme([(servers[name], feed) for name, parts in feeds.items() for feed in parts])

        async def play_on_request() -> None:
            while not any(server.started.is_set() for server in servers.values()):
                await asyncio.sleep(0.05)
            await programme.play(programme.next_shift_s(_LEAD_S), passes=None if loop else 1, restamp=restamp)

        playing = asyncio.create_task(play_on_request())
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, playing.cancel)
        for name, server in servers.items():
            announce(StreamSettings(name, server.url, server.encoder.layout.idcode))
        with suppress(asyncio.CancelledError):
            await playing


def read_feeds(paths: Sequence[Path]) -> dict[str, list[Feed]]:
    """Each stream in the files, with a feed for each of its configurations."""
    collector = _Collector()
    for _ in play(paths, collector):
        pass
    return collector.feeds()
