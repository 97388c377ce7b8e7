"""A PMU on a socket: it answers commands and sends frames. `programme.Programme` paces them."""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self, cast

from streamlocator.c37118.decoder import Decoder, warm_up
from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import Command, Frame, Kind, pack_frame
from streamlocator.measurements import Layout
from streamlocator.sources.settings import parse_url, with_port

MAX_CLIENTS = 256
_MAX_BACKLOG_BYTES = 16 << 20  # a client that falls further behind is dropped
_ANNOUNCE_EVERY_S = 1.0  # when nobody can ask
_CALL_EVERY_S = 0.1  # while it has no connection
_HEADER_TEXT = b"streamlocator PMU server: recorded or simulated data"


@dataclass(eq=False)
class _Client:
    answer: Callable[[bytes], None]
    address: Any  # where its datagrams go, or None if data follow the answers
    decoder: Decoder = field(default_factory=Decoder)
    transport: asyncio.Transport | None = None


class PmuServer:
    """A C37.118 server of one stream, in `async with`, for clients that are given the same URL.

    Port 0 takes a free port, which `url` then shows. For `udp-listen://` the server sends unasked to that
    address; multicast has a time to live of 0, so that made-up measurements never leave the machine. For
    `tcp-listen://` it keeps connecting to that address, and pushes its configuration and data.
    """

    def __init__(
        self,
        url: str,
        layout: Layout,
        *,
        tls: ssl.SSLContext | None = None,
        encoder: Callable[[Layout], Encoder] = Encoder,
    ) -> None:
        self.url = url
        self.encoder = encoder(layout)
        self.started = asyncio.Event()  # set once a client has asked for data
        self.make_encoder = encoder
        self._endpoint = parse_url(url)
        self._tls = tls
        self._clients: dict[Any, _Client] = {}  # by address
        self._receivers: dict[Any, _Client] = {}  # those that get data, by where the data go
        self._listener: asyncio.Server | None = None
        self._datagrams: asyncio.DatagramTransport | None = None
        self._announced = -math.inf
        self._calling: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        warm_up()
        loop, endpoint = asyncio.get_running_loop(), self._endpoint
        port = endpoint.port
        if endpoint.scheme == "tcp-listen":
            self._calling = asyncio.create_task(self._keep_calling())
        elif not endpoint.scheme.startswith("udp"):
            listening = loop.create_server(lambda: _Connection(self), endpoint.host, port, ssl=self._tls)
            self._listener = await listening
            port = self._listener.sockets[0].getsockname()[1]
        if endpoint.scheme == "udp-listen":
            await self._open_spontaneous()
        elif "udp" in endpoint.scheme:
            local = endpoint.host, 0 if self._listener else port
            self._datagrams, _ = await loop.create_datagram_endpoint(lambda: _Datagrams(self), local)
            port = port or self._datagrams.get_extra_info("sockname")[1]
        self.url = with_port(self.url, port)
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._calling:
            self._calling.cancel()
        for client in list(self._clients.values()):
            if client.transport:
                client.transport.close()
        for each in (self._listener, self._datagrams):
            if each:
                each.close()
        await asyncio.sleep(0)  # the sockets close on the loop's next turn

    def configure(self, layout: Layout, *, announce: bool = True) -> None:
        """Change the layout. Without `announce`, clients have to notice and ask."""
        self.encoder = self.make_encoder(layout)
        if announce:
            self.send(self.encoder.announcement(int(time.time())))

    def send(self, frames: Sequence[bytes]) -> None:
        """Send frames, or any other bytes, to each client that has started the data."""
        if self._endpoint.scheme == "udp-listen" and time.monotonic() - self._announced > _ANNOUNCE_EVERY_S:
            self._announced = time.monotonic()
            frames = [*self.encoder.announcement(int(time.time())), *frames]
        for client in list(self._receivers.values()):
            if self._datagrams:
                for frame in frames:
                    self._datagrams.sendto(frame, client.address)
            else:
                client.answer(b"".join(frames))

    async def _keep_calling(self) -> None:
        loop, endpoint = asyncio.get_running_loop(), self._endpoint
        local = (endpoint.sender, 0) if endpoint.sender else None
        while True:
            if not self._clients:
                with suppress(OSError):
                    await loop.create_connection(
                        lambda: _Connection(self), endpoint.host, endpoint.port, local_addr=local
                    )
                for peer, client in self._clients.items():
                    self._obey(client, peer, Command.SEND_CFG2)
                    self._obey(client, peer, Command.START)
            await asyncio.sleep(_CALL_EVERY_S)

    async def _open_spontaneous(self) -> None:
        loop, endpoint = asyncio.get_running_loop(), self._endpoint
        family, *_, target = (await loop.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM))[0]
        sender = socket.socket(family, socket.SOCK_DGRAM)
        self._datagrams, _ = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, sock=sender)
        if family == socket.AF_INET6:
            index = socket.if_nametoindex(endpoint.interface) if endpoint.interface else 0
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 0)
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
        else:
            interface = socket.inet_aton(endpoint.interface or "127.0.0.1")
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
        if endpoint.sender:
            sender.bind((endpoint.sender, 0))
        self._receivers[target] = _Client(lambda _: None, target)
        self.started.set()

    def _received(self, peer: Any, data: bytes) -> None:
        client, idcode = self._clients[peer], self.encoder.layout.idcode
        for event in client.decoder.feed(data):
            if isinstance(event, Frame) and event.kind is Kind.COMMAND and event.idcode == idcode:
                self._obey(client, client.address or peer, int.from_bytes(event.body[:2]))

    def _obey(self, client: _Client, target: Any, command: int) -> None:
        soc, answers = int(time.time()), []
        match command:
            case Command.START:
                self._receivers[target] = client
                self.started.set()
            case Command.STOP:
                self._receivers.pop(target, None)
            case Command.SEND_HEADER:
                answers = [pack_frame(Kind.HEADER, self.encoder.layout.idcode, _HEADER_TEXT, soc=soc)]
            case Command.SEND_CFG1:
                answers = self.encoder.configuration(Kind.CFG1, soc)
            case Command.SEND_CFG2:
                answers = self.encoder.announcement(soc)
            case Command.SEND_CFG3:
                answers = self.encoder.configuration(Kind.CFG3, soc)
        for frame in answers:
            client.answer(frame)


class _Connection(asyncio.Protocol):
    def __init__(self, server: PmuServer) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer, endpoint = transport.get_extra_info("peername"), self._server._endpoint
        if peer is None or len(self._server._clients) >= MAX_CLIENTS:
            self._transport.abort()
            return
        address = (peer[0], endpoint.local_port) if endpoint.scheme == "tcp+udp" else None
        self._server._clients[self] = _Client(self._write, address, transport=self._transport)

    def data_received(self, data: bytes) -> None:
        if self in self._server._clients:
            self._server._received(self, data)

    def connection_lost(self, _problem: Exception | None) -> None:
        self._server._clients.pop(self, None)
        self._server._receivers.pop(self, None)

    def _write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(data)


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, server: PmuServer) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, peer: Any) -> None:
        clients = self._server._clients
        if peer not in clients:
            if len(clients) >= MAX_CLIENTS:
                self._server._receivers.pop(clients.pop(next(iter(clients))).address, None)
            clients[peer] = _Client(lambda frame: self._transport.sendto(frame, peer), peer)
        self._server._received(peer, data)
