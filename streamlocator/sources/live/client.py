"""A live stream over TCP, TLS or UDP, whichever side calls, kept alive for as long as it is wanted."""

import asyncio
import logging
import os
import random
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, closing
from functools import partial
from typing import Any, NoReturn, cast

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import Decoder, warm_up
from streamlocator.c37118.frames import Command
from streamlocator.errors import InputError
from streamlocator.sources.live.outlet import Outlet
from streamlocator.sources.live.pacing import hurry
from streamlocator.sources.live.ports import MAX_SENDERS, LocalAddress, Subscriber, subscription
from streamlocator.sources.live.session import Session
from streamlocator.sources.live.tls import client_context
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import BacklogSink, Sink

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0  # a restarted concentrator is not watched for at most this long
_STEADY_S = 1.0  # data for this long start the backoff afresh
_NO_CALLER = "no device has connected"
log = logging.getLogger(__name__)


class StreamClient:
    """Delivers one configured stream to a sink, on the event loop.

    With a `backlog`, a connection that falls silent is kept open for what it owes, while a new one is tried.
    """

    def __init__(self, settings: StreamSettings, sink: Sink, backlog: BacklogSink | None = None) -> None:
        self.settings = settings
        self._endpoint = settings.endpoint
        self._outlet = Outlet(settings, sink, backlog)
        self.status = self._outlet.status

    async def run(self) -> None:
        """Connect, and connect again with backoff after any failure, until cancelled."""
        status, pause_s = self.status, _FIRST_RETRY_S
        async with asyncio.TaskGroup() as attempts:
            while True:
                began, frames, session = time.monotonic(), status.frames, Session(self._outlet)
                attempt = attempts.create_task(self._complain_of(self._attempt(session)))
                await asyncio.wait([attempt, session.stalled], return_when=asyncio.FIRST_COMPLETED)
                if status.frames > frames and time.monotonic() - began > _STEADY_S:
                    pause_s = _FIRST_RETRY_S
                await asyncio.sleep(random.uniform(pause_s / 2, pause_s))  # streams must not retry in step
                while status.up:  # on a stalled connection that has come back
                    await asyncio.sleep(_FIRST_RETRY_S)
                pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
                status.reconnects += 1

    async def attempt(self) -> str:
        """Connect once, deliver until the stream fails, and return the reason."""
        return await self._attempt(Session(self._outlet))

    async def _complain_of(self, attempt: Awaitable[str]) -> None:
        if reason := await attempt:
            self._outlet.complain(reason)

    async def _attempt(self, session: Session) -> str:
        endpoint = self._endpoint
        openers = {"udp": self._commanded, "tcp+udp": self._mixed, "udp-listen": self._spontaneous}
        try:
            warm_up()
            if endpoint.scheme == "tcp-listen":
                session.close()  # each caller gets its own
                await self._listen()
            with closing(session):
                async with openers.get(endpoint.scheme, self._connected)(session):
                    return await session.run()
        except (OSError, InputError) as problem:
            return f"cannot {'listen' if endpoint.listens else 'connect'}: {_cause(problem)}"
        except Exception as problem:
            log.exception("stream %s: internal error", self.settings.name)
            return f"internal error: {problem!r}"

    async def _listen(self) -> NoReturn:
        """Take the connections of devices that push their data, until cancelled."""
        loop, outlet, calls = asyncio.get_running_loop(), self._outlet, set[asyncio.Task[None]]()
        family, local = await self._resolve()
        with socket.create_server(local, family=family, backlog=MAX_SENDERS) as listener:
            listener.setblocking(False)
            outlet.idle_state, self.status.last_error = "connecting", _NO_CALLER
            outlet.update_state()
            async with asyncio.TaskGroup() as tasks:
                while True:
                    try:
                        channel, (address, *_) = await loop.sock_accept(listener)
                    except OSError as problem:  # as when files run out, which must not end the other calls
                        outlet.complain(f"cannot take a connection: {_cause(problem)}")
                        await asyncio.sleep(_STEADY_S)
                        continue
                    if self._endpoint.sender in (None, address) and len(calls) < MAX_SENDERS:
                        calls.add(call := tasks.create_task(self._complain_of(self._answer(channel))))
                        call.add_done_callback(calls.discard)
                        if self.status.last_error == _NO_CALLER:
                            self.status.last_error = None
                    else:
                        channel.close()
                        why = (
                            "there are too many" if self._endpoint.sender in (None, address) else "see sender"
                        )
                        outlet.complain(f"a connection from {address} was refused; {why}")

    async def _answer(self, channel: socket.socket) -> str:
        with closing(Session(self._outlet)) as session:
            link = partial(_DataLink, session, None)
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(link, channel)
            try:
                return await session.run()
            finally:
                transport.abort()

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
        self._room = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._sender = self._sender or (transport.get_extra_info("peername") or [""])[0]
        self._decoder = self._session.decoder(self._sender)
        self._session.send = self._send

    def get_buffer(self, _hint: int) -> memoryview:
        space = self._decoder.space()
        self._room = len(space)
        return space

    def buffer_updated(self, count: int) -> None:
        if count == self._room:
            hurry()
        self._session.handle(self._sender, self._decoder.filled(count))

    def eof_received(self) -> None:
        self._session.handle(self._sender, self._decoder.flush())

    def connection_lost(self, problem: Exception | None) -> None:
        reason = f"connection lost: {_cause(problem)}" if problem else "the peer closed the connection"
        self._session.hung_up(reason)

    def _send(self, command: bytes) -> None:
        if self._transport.is_closing():
            self._session.hung_up("the peer closed the connection")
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
