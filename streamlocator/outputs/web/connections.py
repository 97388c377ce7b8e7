"""The web server's connections. Slow clients make room for new ones, and never use up the process's files."""

import asyncio
import resource
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

MOST_CONNECTIONS = 512
MOST_DOWNLOADS = 32  # each holds a long answer or an open store
_SILENT_S = 30.0  # without a whole request, or without taking any more of an answer
_SWEEP_S = 2.0
_RETRY_S = 0.1  # when the process has no file to spare


@dataclass(eq=False)
class Connection:
    channel: socket.socket
    active_at: float = field(default_factory=time.monotonic)
    waiting: bool = False  # for us, so that its silence is not its own doing
    downloading: bool = False

    def touch(self) -> None:
        self.active_at = time.monotonic()

    def drop(self) -> None:
        """Its transport then sees the end of the stream, and closes."""
        self.downloading = False
        with suppress(OSError):
            self.channel.shutdown(socket.SHUT_RDWR)


class Connections:
    def __init__(self) -> None:
        self._open: dict[int, Connection] = {}  # by file number
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self.most = MOST_CONNECTIONS if files < 0 else min(MOST_CONNECTIONS, files // 4)

    async def accept(
        self,
        listener: socket.socket,
        protocol: Callable[[], asyncio.Protocol],
        tls: Callable[[], ssl.SSLContext | None],
    ) -> None:
        """Until cancelled. `tls` is asked for each connection, so that a reload can renew the certificate."""
        loop = asyncio.get_running_loop()

        async def attach(channel: socket.socket) -> None:
            with suppress(OSError):  # such as a failed handshake
                await loop.connect_accepted_socket(protocol, channel, ssl=tls())

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._sweep())
            while True:
                try:
                    channel, _ = await loop.sock_accept(listener)
                except OSError:
                    await asyncio.sleep(_RETRY_S)
                    continue
                self._make_room()
                self._open[channel.fileno()] = Connection(channel)
                tasks.create_task(attach(channel))
                await asyncio.sleep(0)  # for those that were dropped to close

    def of(self, transport: asyncio.BaseTransport | None) -> Connection | None:
        channel = transport and transport.get_extra_info("socket")
        return self._open.get(channel.fileno()) if channel else None

    @contextmanager
    def downloading(self, connection: Connection) -> Iterator[None]:
        others = [each for each in self._open.values() if each.downloading]
        if len(others) >= MOST_DOWNLOADS:
            min(others, key=_claim).drop()
        connection.downloading = True
        try:
            yield
        finally:
            connection.downloading = False

    def _make_room(self) -> None:
        if len(self._open) >= self.most:
            self._open = {key: each for key, each in self._open.items() if each.channel.fileno() >= 0}
        if len(self._open) >= self.most:
            self._open.pop(min(self._open, key=lambda key: _claim(self._open[key]))).drop()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            for key, each in list(self._open.items()):
                if not each.waiting and time.monotonic() - each.active_at > _SILENT_S:
                    self._open.pop(key).drop()


def _claim(connection: Connection) -> tuple[bool, float]:
    """The connection with the least claim to stay is the one that has been silent longest."""
    return connection.waiting, connection.active_at
