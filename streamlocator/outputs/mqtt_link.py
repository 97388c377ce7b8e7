"""One connection to an MQTT broker, on the event loop, that says why it was refused or lost.

It drives paho directly, because only that shows the reason codes of MQTT 5 and a hang-up before CONNACK.
"""

import asyncio
import logging
import math
import socket
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

TIMEOUT_S = 10  # for an answer, and between pings; past it the connection is made anew
MOST_IN_FLIGHT = 64  # sent but not acknowledged: enough for a storm's first answers to leave together
UNSUPPORTED_VERSION, RETAIN_NOT_SUPPORTED = 0x84, 0x9A
_FIRST_FAILURE_CODE = 0x80
_HEADER_BYTES = 10  # of a PUBLISH at most, besides its topic and payload

OnAnswer = Callable[[str | None], None]  # is given the broker's reason for refusing, or None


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
    version_5: bool = True  # whether to try it before 3.1.1
    echo: bool = True  # whether, over MQTT 3.1.1, an event counts as delivered only once it has come back

    @property
    def status_topic(self) -> str:
        return f"{self.prefix}/status"


class Dialect(NamedTuple):
    """What a broker may lack."""

    version_5: bool = True
    retains: bool = True


class LinkDown(Exception):
    """The connection failed. `code` is the broker's reason, if it gave one."""

    def __init__(
        self, cause: str, *, code: int | None = None, hung_up: bool = False, silent: bool = False
    ) -> None:
        super().__init__(cause)
        self.code = code
        self.hung_up = hung_up
        self.silent = silent  # it was open, but a request got no answer


class _Client(paho.Client):
    puback_code = 0

    def _handle_pubackcomp(self, cmd: Any) -> MQTTErrorCode:
        """Take out the reason code: paho would hang up on mosquitto's non-standard "packet too large"."""
        packet = self._in_packet["packet"]
        self.puback_code = packet[2] if len(packet) > 2 else 0
        self._in_packet["packet"], self._in_packet["remaining_length"] = packet[:2], 2
        return super()._handle_pubackcomp(cmd)


class _LastError(logging.Logger):
    """paho's log, which is the only place where it tells of a socket's error."""

    def __init__(self) -> None:
        super().__init__("paho", logging.ERROR)
        self.cause = ""

    def handle(self, record: logging.LogRecord) -> None:
        problem = record.args[-1] if isinstance(record.args, tuple) and record.args else None
        if isinstance(problem, ssl.SSLError) and not isinstance(problem, ssl.SSLEOFError):
            self.cause = f"TLS failed: {problem.reason or problem}"


class Link:
    """A connection. Every message has QoS 1, and the callbacks run on the loop."""

    def __init__(self, broker: Broker, dialect: Dialect, on_message: Callable[[str, bytes], None]) -> None:
        self.broker, self.dialect = broker, dialect
        self.most_in_flight = MOST_IN_FLIGHT
        self._loop = asyncio.get_running_loop()
        self.lost: asyncio.Future[LinkDown] = self._loop.create_future()
        self._accepted: asyncio.Future[object] = self._loop.create_future()
        self._answers: dict[int, Callable[[Any], None]] = {}  # by packet id
        self._largest_bytes = math.inf
        self._descriptor: int | None = None
        self._writing = False
        self._errors = _LastError()
        protocol = paho.MQTTv5 if dialect.version_5 else paho.MQTTv311
        client = self._client = _Client(
            CallbackAPIVersion.VERSION2, broker.client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.max_inflight_messages = 0  # the caller keeps to `most_in_flight`
        client.enable_logger(self._errors)
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_message = lambda _, __, m: self._later(on_message, m.topic, m.payload)
        client.on_subscribe = lambda _, __, mid, codes, ___: self._later(self._answer, mid, codes)
        client.on_publish = lambda _, __, mid, *___: self._later(self._answer, mid, _name(client.puback_code))

    async def open(self, will: tuple[str, str] | None, timeout_s: float) -> None:
        """Connect, with a topic and a payload to leave behind. Raises `LinkDown`."""
        client = self._client
        if will:
            client.will_set(*will, qos=1, retain=self.dialect.retains)
        try:  # the name is looked up and TLS agreed with blocking calls
            await asyncio.to_thread(client.connect, self.broker.host, self.broker.port, TIMEOUT_S)
        except (OSError, ValueError) as problem:
            raise LinkDown(_cause(problem, self.broker)) from None
        channel = client.socket()
        if not isinstance(channel, socket.socket):
            raise self._hang_up()
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_socket_close = lambda *_: self._unwatch()
        self._descriptor = channel.fileno()
        self._loop.add_reader(self._descriptor, self._read, channel)
        self._watch_writes()
        await self._await(self._accepted, timeout_s)

    def close(self, *, cleanly: bool) -> None:
        """Only a connection that is not closed cleanly has its will sent."""
        channel = self._client.socket() if self._descriptor is not None else None
        self._end(LinkDown("closed"))
        if channel:
            if cleanly:
                self._client.disconnect()
            self._unwatch()
            channel.close()

    def publish(self, topic: str, payload: bytes, on_answer: OnAnswer, *, retain: bool = False) -> None:
        if len(topic.encode()) + len(payload) + _HEADER_BYTES > self._largest_bytes:
            self._later(on_answer, f"it takes packets of up to {self._largest_bytes} bytes")
        elif not self.lost.done():
            sent = self._client.publish(topic, payload, 1, retain and self.dialect.retains)
            self._answers[sent.mid] = on_answer
            self._watch_writes()

    async def publish_retained(self, topic: str, payload: bytes, timeout_s: float = TIMEOUT_S) -> str | None:
        """Returns the broker's reason for refusing, or None."""
        answer = self._loop.create_future()
        self.publish(topic, payload, answer.set_result, retain=True)
        refusal: str | None = await self._await(answer, timeout_s)
        return refusal

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Returns the topics that were refused. Over MQTT 5, our own messages are not sent back."""
        options = SubscribeOptions(qos=1, noLocal=True) if self.dialect.version_5 else 1
        wanted: Any = [(topic, options) for topic in topics]
        answer = self._loop.create_future()
        self._answers[self._client.subscribe(wanted)[1] or 0] = answer.set_result
        self._watch_writes()
        codes = await self._await(answer)
        return [topic for topic, code in zip(topics, codes, strict=False) if code.is_failure]

    def keep_alive(self) -> None:
        """Call about once a second."""
        self._client.loop_misc()
        self._watch_writes()

    async def _await(self, answer: "asyncio.Future[Any]", timeout_s: float = TIMEOUT_S) -> Any:
        await asyncio.wait([answer, self.lost], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        raise (
            self.lost.result() if self.lost.done() else LinkDown(f"no answer in {timeout_s:g} s", silent=True)
        )

    def _later(self, callback: Callable[..., None], *values: object) -> None:
        """Outside paho's callback, whose locks are held, but ahead of any news of a lost connection."""
        self._loop.call_soon(callback, *values)

    def _answer(self, packet_id: int, answer: object) -> None:
        if on_answer := self._answers.pop(packet_id, None):
            on_answer(answer)

    def _read(self, channel: socket.socket) -> None:
        try:
            outcome = self._client.loop_read()
            while not outcome and isinstance(channel, ssl.SSLSocket) and channel.pending():
                outcome = self._client.loop_read()
        except Exception as problem:  # paho's parsers raise many kinds
            self._end(LinkDown(f"what it sends is not MQTT ({problem!r})", hung_up=True))
        self._watch_writes()

    def _write(self) -> None:
        self._client.loop_write()
        self._watch_writes()

    def _watch_writes(self) -> None:
        if self._descriptor is not None and self._writing != self._client.want_write():
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._descriptor, self._write)
            else:
                self._loop.remove_writer(self._descriptor)

    def _unwatch(self) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = None

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, limits: Any) -> None:
        if reason.is_failure:
            self._end(LinkDown(f"it refused the connection: {reason}", code=reason.value))
        elif not self._accepted.done():
            self._largest_bytes = getattr(limits, "MaximumPacketSize", math.inf)
            self.most_in_flight = min(getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT), MOST_IN_FLIGHT)
            if not getattr(limits, "RetainAvailable", True):
                self.dialect = self.dialect._replace(retains=False)
            self._accepted.set_result(None)

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: ReasonCode, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            advice = "; another client has our client_id" * (reason == "Session taken over")
            self._end(LinkDown(f"it hung up: {reason}{advice}", code=reason.value, hung_up=True))
        elif reason == "Keep alive timeout":
            self._end(LinkDown(f"no answer in {TIMEOUT_S} s"))
        else:
            self._end(self._hang_up())

    def _hang_up(self) -> LinkDown:
        if self._errors.cause:
            wanted = "CERTIFICATE" in self._errors.cause or "UNKNOWN_CA" in self._errors.cause
            return LinkDown(self._errors.cause + "; check cert_file and key_file" * wanted)
        if self._accepted.done():
            return LinkDown("it hung up, as when it stops or another client has our client_id", hung_up=True)
        likely = "a client certificate (cert_file)" if self.broker.tls else "TLS (mqtts://)"
        return LinkDown(f"it hung up before it answered; it may want {likely}", hung_up=True)

    def _end(self, problem: LinkDown) -> None:
        if not self.lost.done():
            self.lost.set_result(problem)


def _name(code: int) -> str | None:
    """The name of a reason code that refuses."""
    if code < _FIRST_FAILURE_CODE:
        return None
    for packet in (PacketTypes.PUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet, identifier=code))
    return f"reason code {code}"


def _cause(problem: Exception, broker: Broker) -> str:
    cut_off = isinstance(problem, ssl.SSLEOFError | ConnectionResetError)
    if broker.tls and (cut_off or getattr(problem, "reason", None) == "WRONG_VERSION_NUMBER"):
        return "it does not answer in TLS; check the port, or use mqtt://"
    return getattr(problem, "strerror", None) or str(problem)
