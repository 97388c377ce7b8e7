"""At-least-once delivery: each revision is stored, then published, and is due until proven delivered."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamlocator.config import Config
from streamlocator.dispatch.findings import CrewFinding
from streamlocator.events import Event, Finding
from streamlocator.outputs.metrics import RECENT_FAULTS, FaultTally, Metrics, QueueHealth, ServiceState
from streamlocator.outputs.mqtt import Publisher
from streamlocator.outputs.mqtt_link import Broker
from streamlocator.outputs.outbox import Item
from streamlocator.outputs.store import EventStore
from streamlocator.service.credentials import read_broker
from streamlocator.service.persistence.store_writer import StoreWriter
from streamlocator.service.standby import SharedIds
from streamlocator.service.tasks import cancel, wait_until

log = logging.getLogger(__name__)

OUTBOX = 10_000  # revisions held in memory for the broker; later ones wait in the store
_SENDING_S = 0.015  # for a batch to reach a nearby broker
_RESUME_S = 10.0  # a store that takes longer than this to open does not hold up the start
_RECALLED = 50 * RECENT_FAULTS  # stored events searched at start-up for each line's last fault


class EventDelivery:
    """The store and the publisher together. Its coroutines, and `on_indicator`, run on `loop`.

    Sending one message takes several turns of a loop. So that is not the readers' loop, whose turns grow
    long just when a storm has most to publish.
    """

    def __init__(
        self,
        config: Config,
        loop: asyncio.AbstractEventLoop,
        on_indicator: Callable[[str, bool], None] | None = None,
    ) -> None:
        self.metrics = Metrics()
        self.ids = SharedIds()
        self.last_problems: list[str] = []  # with the broker, as they stood at `close`
        self.on_finding_delivered: Callable[[CrewFinding], None] = lambda _: None
        self.publisher: Publisher | None = None
        if config.mqtt:
            broker = read_broker(config.mqtt)
            self.publisher = Publisher(broker, self._acknowledged, on_indicator, self.ids.hear)
            self.publisher.on_refused = self._fetch_if_drained
        self.store_writer = StoreWriter(config.store, due=config.mqtt is not None)
        self._loop = loop
        self._tally = FaultTally()
        self._connections: list[asyncio.Task[None]] = []
        self._detected_at: dict[str, float] = {}  # by id, while its first answer is in the outbox
        self._left_in_store = 0  # due, but not in the outbox
        self._left_before_fetch: int | None = None  # set while the store is being asked for them
        self._overflows = 0
        self._all_sent = threading.Event()

    @property
    def undelivered(self) -> int:
        return 0 if self.publisher is None else len(self.publisher) + self._left_in_store

    async def connect(self) -> None:
        if self.publisher is not None:
            self._connections = [asyncio.create_task(self.publisher.run())]

    async def use(self, broker: Broker, *, reconnect: bool) -> None:
        """Take new settings or secrets. Whatever is due stays due."""
        if self.publisher is not None:
            self.publisher.broker = broker
        if reconnect:
            await cancel(*self._connections)
            await self.connect()

    async def resume(self) -> None:
        """Take up what an earlier process left, before any new event, so that each line's stay in order."""
        self._fetch(recall=True)
        await wait_until(lambda: self._left_before_fetch is None or self.store_writer.failures > 2, _RESUME_S)

    def deliver(self, *findings: Finding) -> None:
        """Store and publish. Call it from one thread, not the loop's: it may wait a moment for the disk."""
        self.store_writer.add(*(finding.event for finding in findings))
        self._all_sent.clear()
        self._loop.call_soon_threadsafe(self._publish, findings)
        for finding in findings:
            self.store_writer.add_window(finding)
        if len(findings) > 1:  # a storm, whose analysis would leave the loop only scraps of the interpreter
            self._all_sent.wait(_SENDING_S)

    def send_findings(self, findings: Sequence[CrewFinding]) -> None:
        """Publish crews' findings that are due in the store. Any thread may call."""
        for finding in findings:
            if self.publisher is not None:
                self._loop.call_soon_threadsafe(self.publisher.send, finding)

    async def close(self, timeout_s: float) -> None:
        """Give the broker time to take what is due, while it takes any, and then the disk."""
        await asyncio.sleep(0)  # for the last of `deliver`
        if (publisher := self.publisher) is not None and publisher.connected:
            await wait_until(
                lambda: self.undelivered == publisher.refused or not publisher.connected, timeout_s
            )
        self.last_problems = [] if publisher is None else publisher.problems()
        await cancel(*self._connections)
        await asyncio.to_thread(self.store_writer.close, timeout_s)

    async def snapshot(self) -> ServiceState:
        snapshot = ServiceState(
            queues=self.store_writer.queues,
            fault_counts=dict(self._tally.counts),
            last_faults=dict(self._tally.last),
            recent_faults=self._tally.recent(),
            store_ok=not self.store_writer.problem,
            store_failures=self.store_writer.failures,
            unstored=self.store_writer.unstored,
            internal_errors=self.store_writer.errors,
        )
        if self.publisher is None:
            return snapshot
        outbox = QueueHealth("outbox", len(self.publisher), OUTBOX, self._overflows)
        return replace(
            snapshot,
            queues=[*snapshot.queues, outbox],
            mqtt_connected=self.publisher.connected,
            published=self.publisher.published,
            undelivered=self.undelivered,
            refused=self.publisher.refused,
            adopted_ids=self.ids.adopted,
        )

    def _publish(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            self._tally.count(finding.event)
            try:
                self._send(finding.event, finding.detected_at)
            except ValueError:
                log.exception('internal error: an event of line "%s" cannot be encoded', finding.event.line)
        self._note_if_all_sent()

    def _note_if_all_sent(self) -> None:
        publisher = self.publisher
        if publisher is None or not publisher.connected or len(publisher) == publisher.refused:
            self._all_sent.set()

    def _send(self, event: Event, detected_at: float | None = None) -> None:
        if self.publisher is None:
            return
        # Behind any that wait in the store, to keep the order, unless the store cannot give them back.
        if len(self.publisher) >= OUTBOX or (self._left_in_store and self.store_writer.keeping_up):
            self._left_in_store += 1
            self._overflows += 1
            self._fetch_if_drained()
            return
        self.publisher.send(event)
        if event.revision == 1 and detected_at is not None:
            self._detected_at[event.id] = detected_at

    def _acknowledged(self, item: Item) -> None:
        if isinstance(item, CrewFinding):
            self.on_finding_delivered(item)
        else:
            self.store_writer.acknowledge(item)
        if (detected_at := self._detected_at.pop(item.id, None)) is not None:
            self.metrics.detection_to_publish.observe(max(0, time.time() - detected_at))
        self._fetch_if_drained()
        self._note_if_all_sent()

    def _fetch_if_drained(self) -> None:
        """Refused revisions may never drain. They come back with each fetch, so it needs room for others."""
        publisher = self.publisher
        drained = publisher is not None and len(publisher) == publisher.refused <= OUTBOX // 2
        if self._left_in_store and drained and self._left_before_fetch is None:
            self._fetch(recall=False)

    def _fetch(self, *, recall: bool) -> None:
        def query(store: EventStore) -> None:
            recalled, finals = (store.events(limit=_RECALLED), store.interrupted()) if recall else ([], [])
            self._loop.call_soon_threadsafe(self._fetched, store.due(OUTBOX + 1), recalled, finals)

        if self.store_writer.read(query):
            self._left_before_fetch = self._left_in_store

    def _fetched(self, due: list[Event], recalled: list[Event], finals: list[Event]) -> None:
        """`finals` end the events that a crash left open. They go out even if the disk will not take them."""
        for event in (*reversed(recalled), *finals):
            self._tally.remember(event)
        for event in finals:
            self.store_writer.add_later(event)
        before, self._left_before_fetch = self._left_before_fetch or 0, None
        if self.publisher is None:
            return
        left_since = self._left_in_store - before
        taken = OUTBOX - len(self.publisher)
        self._left_in_store = left_since + (max(1, before - taken) if len(due) > OUTBOX else 0)
        if due:
            log.info("%d stored revisions are still due to the broker", len(due))
        for event in due[:OUTBOX]:
            self.publisher.send(event)
        for event in finals:
            self._send(event)
        self._fetch_if_drained()
