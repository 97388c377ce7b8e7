"""A TCP relay on loopback: the link between two programs, which a test can stall, cut or filter."""

import asyncio
from contextlib import closing, suppress

from testing.rig import HOST

_CONFIGURATION = b"\xaa\x31", b"\xaa\x32"  # how a CFG-2 begins; nobody could notice the loss of one


class Relay:
    """In `async with`. `screen` sees what clients send, and returns None or a last word to hang up with."""

    def __init__(self, target_port, screen=lambda _: None):
        # While it is clear, bytes wait in both directions. A connection keeps the one that it began with.
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._target_port, self._screen = target_port, screen
        self.loses = lambda: False  # asked of each read on its way back to the client
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(HOST, self._target_port)
            with closing(far_writer):
                back = asyncio.create_task(self._pass(far_reader, writer, lambda _: None, lossy=True))
                try:
                    writer.write(await self._pass(reader, far_writer, self._screen) or b"")
                finally:
                    back.cancel()
        self._tasks.discard(asyncio.current_task())

    async def _pass(self, reader, writer, screen, lossy=False):
        flowing = self.flowing
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                await flowing.wait()
                if (last_word := screen(data)) is not None:
                    return last_word
                if not (lossy and not any(start in data for start in _CONFIGURATION) and self.loses()):
                    writer.write(data)
        writer.close()
        return None
