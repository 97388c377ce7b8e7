"""Local UDP ports. Many PMUs may send to one, so the streams that name a port share its socket."""

import asyncio
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from streamlocator.c37118.frames import MAX_FRAME_BYTES, SYNC

MAX_SENDERS = 256
_RECEIVE_BUFFER_BYTES = 4 << 20  # the kernel caps it at net.core.rmem_max
_DATAGRAMS_A_TURN = 16  # then the rest of the event loop gets its turn


class Binding(NamedTuple):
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
    def __init__(self, binding: Binding) -> None:
        self._socket = _bind(binding)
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
                count, address = self._socket.recvfrom_into(self._buffer)
            except OSError:
                return
            data = self._buffer[:count]
            for subscriber in self._route(address[0], data):
                subscriber.receive(address[0], data)

    def _route(self, sender: str, data: memoryview) -> list[Subscriber]:
        idcode = data[4] << 8 | data[5] if len(data) > 5 and data[0] == SYNC else -1
        route = self._routes.get((sender, idcode))
        if route is None:
            if len(self._routes) > 16 * MAX_SENDERS:
                self.forget_routes()
            route = self._routes[sender, idcode] = [
                each
                for each in self.subscribers
                if each.sender in (None, sender) and each.idcode in (None, idcode)
            ]
        if route:
            self._latest[sender] = route
            return route
        # The rest of a frame, or a stream that nobody wants: someone has to count it and say so.
        return self._latest.get(sender) or [s for s in self.subscribers if s.sender in (None, sender)][:1]


_shared: dict[tuple[object, Binding], Port] = {}


@contextmanager
def subscription(binding: Binding, subscriber: Subscriber) -> Iterator[Port]:
    """Receive from a port, which is open for as long as anyone does. Port 0 is never shared."""
    key = asyncio.get_running_loop() if binding.port else object(), binding
    port = _shared[key] = _shared.get(key) or Port(binding)
    port.subscribers.append(subscriber)
    port.forget_routes()
    try:
        yield port
    finally:
        port.subscribers.remove(subscriber)
        port.forget_routes()
        if not port.subscribers:
            _shared.pop(key).close()


def _bind(binding: Binding) -> socket.socket:
    opened = socket.socket(binding.family, socket.SOCK_DGRAM)
    try:
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        if binding.multicast:
            _join(opened, binding)
        else:
            opened.bind((binding.host, binding.port))
    except OSError:
        opened.close()
        raise
    return opened


def _join(opened: socket.socket, binding: Binding) -> None:
    # A standby instance may listen to the same group. On a unicast port it would steal the datagrams.
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    group = socket.inet_pton(binding.family, binding.host)
    if binding.family == socket.AF_INET6:
        index = socket.if_nametoindex(binding.interface) if binding.interface else 0
        opened.bind((binding.host, binding.port, 0, index))
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("@I", index))
    else:
        opened.bind((binding.host, binding.port))
        interface = socket.inet_aton(binding.interface or "0.0.0.0")
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + interface)
