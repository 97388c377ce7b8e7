"""Events and findings out to an MQTT broker, at least once and with proof, and the topics that come in.

Over MQTT 5 the proof is the acknowledgement, which carries a reason code. Over 3.1.1 a broker acknowledges
even what it refuses, so there the proof is that the event comes back on our own subscription.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from urllib.parse import quote, unquote

from paho.mqtt.client import topic_matches_sub

from streamlocator.outputs.mqtt_link import (
    RETAIN_NOT_SUPPORTED,
    TIMEOUT_S,
    UNSUPPORTED_VERSION,
    Broker,
    Dialect,
    Link,
    LinkDown,
)
from streamlocator.outputs.outbox import Item, Message, Outbox

log = logging.getLogger(__name__)

ECHO_S = 2.0  # after the acknowledgement; a broker passes a message on in the same breath
STATUS_RETRY_S = 10.0  # after the broker has refused it
_TRIAL_S = 2.0  # for an answer in MQTT 5, which some older brokers meet with silence
_TICK_S = 0.25
_FAREWELL_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0
_LONGEST_LEVEL = 1000  # characters of a name, so that no escaped topic passes MQTT's 65,535 bytes
_INDICATOR_WORDS = dict.fromkeys((b"1", b"true", b"on", b"tripped"), True)
_INDICATOR_WORDS |= dict.fromkeys((b"0", b"false", b"off", b"reset"), False)
_NO_ECHO = "it was acknowledged but did not come back"


def topic_level(name: str) -> str:
    """A name as one level of a topic: whatever MQTT would not take as text is percent-encoded."""
    escape = partial(quote, safe="", errors="replace")
    return "".join(c if c.isprintable() and c not in "/+#%" else escape(c) for c in name[:_LONGEST_LEVEL])


class Publisher:
    """The MQTT publisher. It holds events until their delivery is proven, and lives on one loop.

    Only a service keeps the status topic. A replay beside it passes `on_indicator=None`, and just publishes.
    `on_heard` is given the payloads on the fault topics, which may include our own.
    """

    def __init__(
        self,
        broker: Broker,
        on_delivered: Callable[[Item], None],
        on_indicator: Callable[[str, bool], None] | None = None,
        on_heard: Callable[[bytes], None] = lambda _: None,
    ) -> None:
        self.broker = broker  # a change takes effect at the next connection
        self.listeners: Mapping[str, Callable[[bytes], None]] = {}  # by topic filter; likewise
        self.published = 0
        self.on_refused: Callable[[], None] = lambda: None
        self._on_delivered, self._on_indicator, self._on_heard = on_delivered, on_indicator, on_heard
        self._indicators: Collection[str] = ()
        self._outbox = Outbox()
        self._link: Link | None = None  # once it is ready for events
        self._echoed: Collection[str] = ()  # the kinds of message whose proof is their echo
        self._knows_version_5 = False  # so a hang-up is no reason to try 3.1.1
        self._failure = self._status_refusal = ""
        self._status_due_at = 0.0
        self._said: set[str] = set()  # since the trouble began

    def __len__(self) -> int:
        return len(self._outbox)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def refused(self) -> int:
        """How many of the revisions that are due the broker has refused."""
        return len(self._outbox.refused)

    def problems(self) -> list[str]:
        """Sentences for an operator. Any thread may ask."""
        problems = [self._status_refusal] if self._status_refusal else []
        if not self.connected:
            problems.append(f"the broker is not connected: {self._failure}".removesuffix(": "))
        if self.refused:
            problems.append(f"{self.refused} revisions are refused and stay due: {self._outbox.refusal}")
        return problems

    def listen_to(self, indicators: Collection[str]) -> None:
        """Name the fault indicators to pass on. Messages about any other are ignored."""
        self._indicators = indicators

    def send(self, item: Item) -> None:
        self._outbox.add(item)
        self._send_next()

    async def run(self) -> None:
        """Connect and reconnect until cancelled."""
        retry_s, self._knows_version_5, self._status_refusal = _FIRST_RETRY_S, False, ""
        while True:
            started = time.monotonic()
            try:
                await self._serve(await self._connect())
            except LinkDown as problem:
                if str(problem) != self._failure:
                    self._failure = str(problem)
                    log.warning("broker %s:%d: %s; trying again", self.broker.host, self.broker.port, problem)
            except Exception:
                log.exception("the connection to the broker failed unexpectedly")
            lasted = time.monotonic() - started > TIMEOUT_S
            retry_s = _FIRST_RETRY_S if lasted else min(2 * retry_s, _LONGEST_RETRY_S)
            await asyncio.sleep(retry_s)

    async def _connect(self) -> Link:
        """Ask for less, if the broker says what it lacks, or hangs up or is silent without saying."""
        dialect, hang_ups = Dialect(self.broker.version_5), 0
        while True:
            link = Link(self.broker, dialect, self._receive)
            try:
                await self._greet(link)
                return link
            except BaseException as problem:
                link.close(cleanly=False)
                if not isinstance(problem, LinkDown):
                    raise
                mute = problem.hung_up and problem.code is None and not self._knows_version_5
                hang_ups += mute
                if mute and hang_ups == 1:
                    continue  # once may be chance, as when the broker restarts
                ignored = problem.silent and not self._knows_version_5
                if dialect.version_5 and (mute or ignored or problem.code == UNSUPPORTED_VERSION):
                    dialect = dialect._replace(version_5=False)
                elif dialect.retains and (mute or problem.code == RETAIN_NOT_SUPPORTED):
                    dialect = dialect._replace(retains=False)
                else:
                    raise

    async def _greet(self, link: Link) -> None:
        broker, is_service = link.broker, self._on_indicator is not None
        on_trial = link.dialect.version_5 and not self._knows_version_5
        await link.open(
            (broker.status_topic, "offline") if is_service else None, _TRIAL_S if on_trial else TIMEOUT_S
        )
        self._knows_version_5 |= link.dialect.version_5
        needs_echo = broker.echo and not link.dialect.version_5
        own = {kind: f"{broker.prefix}/+/{kind}" for kind in ("fault", "finding")[: 1 + is_service]}
        topics = [broker.status_topic, f"{broker.prefix}/indicator/#"] if is_service else []
        topics = (
            list(dict.fromkeys([*topics, *own.values(), *self.listeners])) if is_service or needs_echo else []
        )
        denied = await link.subscribe(topics) if topics else []
        if is_service and not self._status_refusal:  # or it waits its turn, lest it end this connection too
            self._note_status(await link.publish_retained(broker.status_topic, b"online"))
        for topic in denied:
            log.warning("the broker does not let us read %s; see its access list", topic)
        self._echoed = [kind for kind, topic in own.items() if needs_echo and topic not in denied]
        if needs_echo and len(self._echoed) < len(own):
            log.warning("so delivery cannot be proven, and the broker's acknowledgements are trusted")

    async def _serve(self, link: Link) -> None:
        version, lack = "5" if link.dialect.version_5 else "3.1.1", ", with no retained messages"
        about = f"MQTT {version}{'' if link.dialect.retains else lack}"
        log.info("connected to the broker at %s:%d (%s)", link.broker.host, link.broker.port, about)
        self._link, self._failure, stopping = link, "", False
        self._outbox.rewind()
        try:
            while not link.lost.done():
                self._look_after(link)
                await asyncio.wait([link.lost], timeout=_TICK_S)
            lost = link.lost.result()
            for message in self._outbox.note_hang_up() if lost.hung_up else ():
                self._refuse(message, "it hangs up whenever that is sent")
            raise lost
        except asyncio.CancelledError:
            self._link = None
            with suppress(LinkDown):
                if self._on_indicator:  # a broker sends no will after a clean disconnection
                    await link.publish_retained(link.broker.status_topic, b"offline", _FAREWELL_S)
                stopping = True
            raise
        finally:
            self._link = None
            link.close(cleanly=stopping)

    def _look_after(self, link: Link) -> None:
        now = time.monotonic()
        for message in list(self._outbox.in_flight):
            if message.acknowledged_at is None:
                if now - message.sent_at > TIMEOUT_S:
                    raise LinkDown(f"no answer in {TIMEOUT_S} s")
            elif now - message.acknowledged_at > ECHO_S:
                self._refuse(message, _NO_ECHO)
        if self._status_refusal and now >= self._status_due_at:
            self._announce(link)
        self._outbox.retry_refused()
        self._send_next()
        link.keep_alive()

    def _send_next(self) -> None:
        # One place in the broker's window is left for the status.
        while (link := self._link) and (message := self._outbox.next(max(link.most_in_flight - 1, 1))):
            link.publish(self._topic(message), message.payload, partial(self._answered, message))

    def _topic(self, message: Message) -> str:
        prefix = (self._link.broker if self._link else self.broker).prefix
        return f"{prefix}/{topic_level(message.item.line)}/{message.kind}"

    def _answered(self, message: Message, refusal: str | None) -> None:
        if refusal:
            self._refuse(message, refusal)
            self._send_next()
        elif message.kind in self._echoed:
            message.acknowledged_at = time.monotonic()
        else:
            self._delivered(message)

    def _refuse(self, message: Message, cause: str) -> None:
        topic, size = self._topic(message), len(message.payload)
        self._outbox.refuse(message, f"the broker refuses {size} bytes on {topic} ({cause})")
        if self.refused and cause not in self._said:
            self._said.add(cause)
            advice = "Check its access list and size limits; refused events stay due, and are tried again"
            log.error("%s. %s", self._outbox.refusal, advice)
        self.on_refused()

    def _delivered(self, message: Message) -> None:
        if self._outbox.remove(message):
            self.published += 1
            if self._said and not self.refused:
                self._said.clear()
                log.info("the broker has now taken every event that it had refused")
            self._send_next()
            self._on_delivered(message.item)

    def _announce(self, link: Link) -> None:
        self._status_due_at = time.monotonic() + STATUS_RETRY_S
        link.publish(link.broker.status_topic, b"online", self._note_status, retain=True)

    def _note_status(self, refusal: str | None) -> None:
        """A refused status is the only sign, before any fault, that the access list lacks our prefix."""
        problem = f"the broker refuses {self.broker.status_topic} ({refusal})" if refusal else ""
        if problem and not self._status_refusal:
            log.error("%s. Check its access list, which may refuse events too", problem)
        self._status_refusal, self._status_due_at = problem, time.monotonic() + STATUS_RETRY_S

    def _receive(self, topic: str, payload: bytes) -> None:
        broker = self._link.broker if self._link else self.broker
        if topic == broker.status_topic:
            if payload == b"offline" and self._link:  # the will of a standby, or of our own last connection
                self._announce(self._link)
        elif message := self._outbox.find(payload):
            self._delivered(message)
        elif topic.endswith("/fault") and payload.startswith(b"{"):
            self._on_heard(payload)
        elif topic.startswith(prefix := f"{broker.prefix}/indicator/"):
            name = topic.removeprefix(prefix)
            self._indicate(name if name in self._indicators else unquote(name), payload)
        elif hear := next(
            (each for key, each in self.listeners.items() if topic_matches_sub(key, topic)), None
        ):
            hear(payload)

    def _indicate(self, name: str, payload: bytes) -> None:
        if self._on_indicator is None or name not in self._indicators or not payload:
            return
        tripped = _INDICATOR_WORDS.get(payload.strip().lower())
        if tripped is None:
            log.warning('indicator "%s": %r is neither 1 nor 0, and is ignored', name, payload[:40])
        else:
            self._on_indicator(name, tripped)
