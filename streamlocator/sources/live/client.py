"""A live stream over TCP, TLS or UDP, kept alive for as long as it is wanted."""

import asyncio
import logging
import os
import random
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, cast

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import Decoder, warm_up
from streamlocator.c37118.frames import Command
from streamlocator.errors import InputError
from streamlocator.sources.live.ports import LocalAddress, Subscriber, subscription
from streamlocator.sources.live.session import Outlet, Session
from streamlocator.sources.live.tls import client_context
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import Sink

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0  # a restarted concentrator is not watched for at most this long
_STEADY_S = 1.0  # data for this long start the backoff afresh
log = logging.getLogger(__name__)


class StreamClient:
    """Delivers one configured stream to a sink, on the event loop."""

    def __init__(self, settings: StreamSettings, sink: Sink) -> None:
        self.settings = settings
        self._endpoint = settings.endpoint
        self._outlet = Outlet(settings, sink)
        self.status = self._outlet.status

    async def run(self) -> None:
        """Connect, and connect again with backoff after any failure, until cancelled."""
        status, pause_s = self.status, _FIRST_RETRY_S
        try:
            while True:
                began, frames = time.monotonic(), status.frames
                self._outlet.complain(await self.attempt())
                if status.frames > frames and time.monotonic() - began > _STEADY_S:
                    pause_s = _FIRST_RETRY_S
                status.state = "disconnected"
                await asyncio.sleep(random.uniform(pause_s / 2, pause_s))  # streams must not retry in step
                pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
                status.reconnects += 1
        finally:
            status.state = "disconnected"

    async def attempt(self) -> str:
        """Connect once, deliver until the stream fails, and return the reason."""
        warm_up()
        self.status.state = "connecting"
        session, endpoint = Session(self._outlet), self._endpoint
        openers = {"udp": self._commanded, "tcp+udp": self._mixed, "udp-listen": self._spontaneous}
        try:
            async with openers.get(endpoint.scheme, self._connected)(session):
                return await session.run()
        except (OSError, InputError) as problem:
            verb = "listen" if endpoint.scheme == "udp-listen" else "connect"
            return f"cannot {verb}: {_cause(problem)}"
        except Exception as problem:
            log.exception("stream %s: internal error", self.settings.name)
            return f"internal error: {problem!r}"

    @asynccontextmanager
    async def _connected(self, session: Session) -> AsyncIterator[asyncio.Transport]:
        endpoint = self._endpoint
        protocol = _CommandLink if endpoint.scheme == "tcp+udp" else _DataLink
        tls = None
        if endpoint.scheme == "tls":  # the files are read for each connection, so renewed ones are picked up
            files = self.settings.ca_file, self.settings.cert_file, self.settings.key_file
            tls = await asyncio.to_thread(client_context, *files)
        async with asyncio.timeout(self.settings.timeout_s):
            factory = partial(protocol, session, endpoint.sender)
            transport, _ = await asyncio.get_running_loop().create_connection(
                factory, endpoint.host, endpoint.port, ssl=tls, server_hostname=endpoint.server_name
            )
        try:
            yield transport
        finally:
            transport.abort()

    @asynccontextmanager
    async def _mixed(self, session: Session) -> AsyncIterator[None]:
        async with self._connected(session) as transport:
            local = transport.get_extra_info("sockname")[0]
            family = transport.get_extra_info("socket").family
            address = LocalAddress(family, local, self._endpoint.local_port)
            with subscription(address, self._subscriber(session, transport.get_extra_info("peername")[0])):
                try:
                    yield
                finally:
                    session.command(Command.STOP)

    @asynccontextmanager
    async def _commanded(self, session: Session) -> AsyncIterator[None]:
        family, peer = await self._resolve()
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)  # sends nothing, but picks the local address that faces the peer
            address = LocalAddress(family, probe.getsockname()[0], self._endpoint.local_port)
        with subscription(address, self._subscriber(session, peer[0])) as port:
            session.send = lambda command: port.send(command, peer)
            try:
                yield
            finally:
                session.command(Command.STOP)

    @asynccontextmanager
    async def _spontaneous(self, session: Session) -> AsyncIterator[None]:
        family, local = await self._resolve()
        endpoint = self._endpoint
        address = LocalAddress(family, local[0], endpoint.port, endpoint.multicast, endpoint.interface)
        with subscription(address, self._subscriber(session, None)):
            yield

    def _subscriber(self, session: Session, peer: str | None) -> Subscriber:
        return Subscriber(self._endpoint.sender or peer, self.settings.idcode, session.receive)

    async def _resolve(self) -> tuple[int, Any]:
        loop, endpoint = asyncio.get_running_loop(), self._endpoint
        candidates = await loop.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM)
        # UDP cannot try addresses in turn, and a device is far more likely to be on IPv4.
        family, _, _, _, address = min(candidates, key=lambda each: each[0] != socket.AF_INET)
        return family, address


def _cause(problem: BaseException) -> str:
    if isinstance(problem, ssl.SSLCertVerificationError):
        return f"its certificate was refused: {problem.verify_message}"
    if isinstance(problem, ssl.SSLError):
        return f"TLS failed: {problem.reason or problem}"
    if isinstance(problem, OSError) and problem.errno:
        return os.strerror(problem.errno) if problem.errno > 0 else str(problem.strerror)
    return str(problem) or ("timed out" if isinstance(problem, TimeoutError) else "the connection was closed")


class _DataLink(asyncio.BufferedProtocol):
    """A connection that the socket reads straight into the decoder's buffer."""

    def __init__(self, session: Session, sender: str | None) -> None:
        self._session = session
        self._sender = sender or ""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._sender = self._sender or (transport.get_extra_info("peername") or [""])[0]
        self._decoder = self._session.decoder(self._sender)
        self._session.send = self._send

    def get_buffer(self, _hint: int) -> memoryview:
        return self._decoder.space()

    def buffer_updated(self, count: int) -> None:
        self._session.handle(self._sender, self._decoder.filled(count))

    def eof_received(self) -> None:
        self._session.handle(self._sender, self._decoder.flush())

    def connection_lost(self, problem: Exception | None) -> None:
        reason = f"connection lost: {_cause(problem)}" if problem else "the peer closed the connection"
        self._session.end(reason)

    def _send(self, command: bytes) -> None:
        if self._transport.is_closing():
            self._session.end("the peer closed the connection")
        else:
            self._transport.write(command)


class _CommandLink(_DataLink):
    """The connection beside UDP data. A device may close it, which matters only when a command is due."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._datagrams, self._decoder = self._decoder, Decoder(self._decoder.counts)

    def buffer_updated(self, count: int) -> None:
        for event in self._decoder.filled(count):
            shared = self._datagrams.adopt(event) if isinstance(event, Configuration) else iter([event])
            self._session.handle(self._sender, shared)

    def connection_lost(self, problem: Exception | None) -> None:
        """Data go on without it."""
