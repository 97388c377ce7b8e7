"""Events out to an MQTT broker, in order and at least once; fault indicators in."""

import asyncio
import logging
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import quote, unquote

import aiomqtt

from streamlocator.events import Event

log = logging.getLogger(__name__)
_library_log = log.getChild("library")
_library_log.setLevel(logging.CRITICAL)  # each failure that it logs is also raised, and reported once by us

_IN_FLIGHT = 64  # sent but not acknowledged: enough for a storm's first answers to leave together
_TIMEOUT_S = 10  # for an acknowledgement, and between pings; past it the connection is made anew
_FAREWELL_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0
_LONGEST_LEVEL = 1000  # characters of a name, so that no escaped topic passes MQTT's 65,535 bytes
_INDICATOR_WORDS = dict.fromkeys((b"1", b"true", b"on", b"tripped"), True)
_INDICATOR_WORDS |= dict.fromkeys((b"0", b"false", b"off", b"reset"), False)


@dataclass(frozen=True)
class Broker:
    """A broker's address and credentials, with the secrets already read."""

    host: str
    port: int
    prefix: str
    client_id: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @property
    def status_topic(self) -> str:
        return f"{self.prefix}/status"


def topic_level(name: str) -> str:
    """A name as one level of a topic: whatever MQTT would not take as text is percent-encoded."""
    escape = partial(quote, safe="", errors="replace")
    return "".join(c if c.isprintable() and c not in "/+#%" else escape(c) for c in name[:_LONGEST_LEVEL])


class Publisher:
    """The MQTT publisher. It holds events until the broker has acknowledged them, and lives on one loop.

    Only a service keeps the status topic. A replay beside it passes `on_indicator=None`, and just publishes.
    """

    def __init__(
        self,
        broker: Broker,
        on_acknowledged: Callable[[Event], None],
        on_indicator: Callable[[str, bool], None] | None = None,
    ) -> None:
        self.broker = broker  # a change takes effect at the next connection
        self.connected = False
        self.published = 0
        self._on_acknowledged = on_acknowledged
        self._on_indicator = on_indicator
        self._indicators: Collection[str] = ()
        self._pending: dict[tuple[str, int], tuple[Event, str]] = {}  # with payloads, oldest first
        self._unsent: deque[tuple[Event, str]] = deque()  # those not yet sent on this connection
        self._wake = asyncio.Event()
        self._in_flight = 0
        self._last_problem = ""

    def __len__(self) -> int:
        return len(self._pending)

    def listen_to(self, indicators: Collection[str]) -> None:
        """Name the fault indicators to pass on. Messages about any other are ignored."""
        self._indicators = indicators

    def send(self, event: Event) -> None:
        if (event.id, event.revision) not in self._pending:
            # Encoded now, so that an event which cannot be never blocks those behind it.
            message = self._pending[event.id, event.revision] = event, event.to_json()
            self._unsent.append(message)
            self._wake.set()

    async def run(self) -> None:
        """Connect and reconnect until cancelled."""
        retry_s = _FIRST_RETRY_S
        while True:
            started = time.monotonic()
            try:
                await self._connect_and_serve()
            except* aiomqtt.MqttError as group:
                self._complain(str(group.exceptions[0]))
            except* Exception:
                log.exception("the connection to the broker failed unexpectedly")
            lasted = time.monotonic() - started > _TIMEOUT_S
            retry_s = _FIRST_RETRY_S if lasted else min(2 * retry_s, _LONGEST_RETRY_S)
            await asyncio.sleep(retry_s)

    def _complain(self, problem: str) -> None:
        if problem != self._last_problem:
            self._last_problem = problem
            log.warning("broker %s:%d: %s; trying again", self.broker.host, self.broker.port, problem)

    async def _connect_and_serve(self) -> None:
        broker = self.broker
        async with self._client(broker) as client:
            try:
                await self._serve(client, broker)
            except asyncio.CancelledError:
                if self._on_indicator:  # a broker sends no will after a clean disconnection
                    with suppress(aiomqtt.MqttError):
                        await client.publish(broker.status_topic, "offline", 1, True, timeout=_FAREWELL_S)
                raise
            finally:
                self.connected = False

    def _client(self, broker: Broker) -> aiomqtt.Client:
        client = aiomqtt.Client(
            broker.host,
            broker.port,
            identifier=broker.client_id,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            will=aiomqtt.Will(broker.status_topic, "offline", 1, True) if self._on_indicator else None,
            timeout=_TIMEOUT_S,
            keepalive=_TIMEOUT_S,
            max_inflight_messages=_IN_FLIGHT + 1,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_library_log,
        )
        client.pending_calls_threshold = 2 * _IN_FLIGHT
        return client

    async def _serve(self, client: aiomqtt.Client, broker: Broker) -> None:
        if self._on_indicator:
            await client.publish(broker.status_topic, "online", 1, True)
            await client.subscribe([(broker.status_topic, 1), (f"{broker.prefix}/indicator/#", 1)])
        self.connected, self._last_problem = True, ""
        log.info("connected to the broker at %s:%d", broker.host, broker.port)
        self._unsent, self._in_flight = deque(self._pending.values()), 0
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._listen(client, broker))  # which also notices a lost connection at once
            while True:
                while self._unsent and self._in_flight < _IN_FLIGHT:
                    self._in_flight += 1
                    tasks.create_task(self._publish(client, broker, *self._unsent.popleft()))
                self._wake.clear()
                await self._wake.wait()

    async def _publish(self, client: aiomqtt.Client, broker: Broker, event: Event, payload: str) -> None:
        await client.publish(f"{broker.prefix}/{topic_level(event.line)}/fault", payload, qos=1)
        del self._pending[event.id, event.revision]
        self._in_flight -= 1
        self.published += 1
        self._wake.set()
        self._on_acknowledged(event)

    async def _listen(self, client: aiomqtt.Client, broker: Broker) -> None:
        async for message in client.messages:
            if message.topic.value != broker.status_topic:
                name = message.topic.value.removeprefix(f"{broker.prefix}/indicator/")
                self._indicate(name if name in self._indicators else unquote(name), message.payload)
            elif message.payload == b"offline":  # the will of a standby, or of our own last connection
                await client.publish(broker.status_topic, "online", 1, True)

    def _indicate(self, name: str, payload: bytes) -> None:
        if self._on_indicator is None or name not in self._indicators or not payload:
            return
        tripped = _INDICATOR_WORDS.get(payload.strip().lower())
        if tripped is None:
            log.warning('indicator "%s": %r is neither 1 nor 0, and is ignored', name, payload[:40])
        else:
            self._on_indicator(name, tripped)
