"""Local UDP ports. Many PMUs may send to one, so the streams that name a port share its socket."""

import asyncio
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from streamlocator.c37118.frames import MAX_FRAME_BYTES, SYNC
from streamlocator.sources.live.pacing import hurry

MAX_SENDERS = 256
_RECEIVE_BUFFER_BYTES = 4 << 20  # the kernel caps it at net.core.rmem_max
_DATAGRAMS_A_TURN = 16  # then the rest of the event loop gets its turn


class LocalAddress(NamedTuple):
    family: int
    host: str
    port: int
    multicast: bool = False
    interface: str | None = None


class Subscriber(NamedTuple):
    """Wants the datagrams of a sender and a stream id; None stands for any."""

    sender: str | None
    idcode: int | None
    receive: Callable[[str, memoryview], None]


class Port:
    def __init__(self, address: LocalAddress) -> None:
        self._socket = _bind(address)
        self._buffer = memoryview(bytearray(MAX_FRAME_BYTES))
        self._routes: dict[tuple[str, int], list[Subscriber]] = {}
        self._latest: dict[str, list[Subscriber]] = {}  # by sender
        self.subscribers: list[Subscriber] = []
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def send(self, data: bytes, address: Any) -> None:
        with suppress(BlockingIOError):  # as if lost on the way
            self._socket.sendto(data, address)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def forget_routes(self) -> None:
        self._routes.clear()
        self._latest.clear()

    def _read(self) -> None:
        for _ in range(_DATAGRAMS_A_TURN):
            try:
                count, source = self._socket.recvfrom_into(self._buffer)
            except OSError:
                return
            data = self._buffer[:count]
            for subscriber in self._route(source[0], data):
                subscriber.receive(source[0], data)
        hurry()

    def _route(self, sender: str, data: memoryview) -> list[Subscriber]:
        idcode = data[4] << 8 | data[5] if len(data) > 5 and data[0] == SYNC else -1
        route = self._routes.get((sender, idcode))
        if route is None:
            if len(self._routes) > 16 * MAX_SENDERS:
                self.forget_routes()
            from_sender = [each for each in self.subscribers if each.sender in (None, sender)]
            route = [each for each in from_sender if each.idcode in (None, idcode)]
            self._routes[sender, idcode] = route
        if route:
            self._latest[sender] = route
            return route
        # The rest of a frame, or a stream that nobody wants: someone has to count it and say so.
        return self._latest.get(sender) or [s for s in self.subscribers if s.sender in (None, sender)][:1]


_shared: dict[tuple[object, LocalAddress], Port] = {}


@contextmanager
def subscription(address: LocalAddress, subscriber: Subscriber) -> Iterator[Port]:
    """Receive from a port, which is open for as long as anyone does. Port 0 is never shared."""
    key = asyncio.get_running_loop() if address.port else object(), address
    port = _shared[key] = _shared.get(key) or Port(address)
    port.subscribers.append(subscriber)
    port.forget_routes()
    try:
        yield port
    finally:
        port.subscribers.remove(subscriber)
        port.forget_routes()
        if not port.subscribers:
            _shared.pop(key).close()


def _bind(address: LocalAddress) -> socket.socket:
    opened = socket.socket(address.family, socket.SOCK_DGRAM)
    try:
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        if address.multicast:
            _join(opened, address)
        else:
            opened.bind((address.host, address.port))
    except OSError:
        opened.close()
        raise
    return opened


def _join(opened: socket.socket, address: LocalAddress) -> None:
    # A standby instance may listen to the same group. On a unicast port it would steal the datagrams.
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    group = socket.inet_pton(address.family, address.host)
    if address.family == socket.AF_INET6:
        index = socket.if_nametoindex(address.interface) if address.interface else 0
        opened.bind((address.host, address.port, 0, index))
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("@I", index))
    else:
        opened.bind((address.host, address.port))
        interface = socket.inet_aton(address.interface or "0.0.0.0")
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + interface)
