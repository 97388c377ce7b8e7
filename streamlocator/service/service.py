"""The running service: streams in, events out, and its state on the web."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import quote

from streamlocator.config import Config, load_config
from streamlocator.errors import InputError
from streamlocator.events import Event, Finding
from streamlocator.outputs.metrics import ServiceState
from streamlocator.outputs.mqtt_link import Broker
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings, Site
from streamlocator.outputs.wording import event_for_the_log
from streamlocator.service.console import Console
from streamlocator.service.credentials import read_broker
from streamlocator.service.desk.desk import Desk
from streamlocator.service.engine import Engine
from streamlocator.service.persistence.delivery import EventDelivery
from streamlocator.service.site import site_settings
from streamlocator.service.streams import Streams
from streamlocator.service.tasks import LoopThread, cancel, wait_until
from streamlocator.sources.live.pacing import pause_s
from streamlocator.status import LineState

log = logging.getLogger(__name__)

_STOP_S = 5.0  # for each of the analysis, the broker and the disk: together within the unit's TimeoutStopSec
_ANSWER_S = 5.0  # for the loop to hand its state to a web request
_MOST_DISAGREEMENTS = 20  # on /healthz; the log and the pages have them all
_LINES_AT_ONCE = 250  # whose states are gathered between two turns of the readers
_PATIENCE_S = 1.0  # of that gathering, with first answers that keep coming
_REMEMBERED = 1000  # revisions, for the screen to show while the store is in trouble
_DESK_S = 2.0  # to start or to stop
_PRUNE_S = 600.0
_CHORE_S = 2.0
_T = TypeVar("_T")


class Service:
    """The service, in `async with`. Leaving it finishes open events, and delivers them if it can."""

    def __init__(
        self,
        config: Config,
        web: WebServer,
        settings: Settings,
        console: Console,
        on_event: Callable[[Event], None],
        on_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self.config = config
        self._web = web
        self._console = console
        self._on_event = on_event  # called on the analysis thread
        self._on_alive = on_alive
        self._loop = asyncio.get_running_loop()
        self._outward = LoopThread("delivery")
        self._delivery = EventDelivery(config, self._outward.loop, self._indicate)
        self._batch: list[Finding] = []
        self._engine = Engine(config, self._found, self._flush)
        self._streams = Streams(self._engine, self._engine if config.pipeline.backlog_s else None)
        self._reload_ok = True
        self._desk = Desk(config, self._delivery, self._engine.busy)
        self._latest: deque[Event] = deque(maxlen=_REMEMBERED)
        self._flushes = 0
        self._site = Site(
            settings=settings,
            store=config.store.path,
            metrics=self._delivery.metrics,
            snapshot=self._snapshot_from_thread,
            alive=lambda: self._engine.alive,
            problems=self.problems,
            record=self._desk.record,
            changes=lambda: self._flushes + self._desk.changes,
            unstored=self._unstored,
            busy=self._engine.busy,
            public_url=config.http.public_url,
        )
        self._listen()

    async def __aenter__(self) -> "Service":
        await self._outward.run(self._delivery.connect())
        await self._outward.run(self._delivery.resume())
        await asyncio.to_thread(self._desk.start, _DESK_S)
        self._tasks = [asyncio.create_task(job) for job in (self._engine.run(self._on_alive), self._prune())]
        await self._streams.set(self.config.streams)
        self._web.start(self._site)
        log.info("running (%s); pages and metrics are at %s", self.summary(), self._web.url)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._streams.set(())
        await cancel(*self._tasks)
        await asyncio.gather(self._engine.close(_STOP_S), asyncio.to_thread(self._desk.close, _DESK_S))
        await self._outward.run(self._delivery.close(_STOP_S))
        self._outward.close()
        if self._delivery.undelivered:
            log.warning("%d revisions are still due, and wait for the next start", self._delivery.undelivered)

    def summary(self) -> str:
        return f"lines: {len(self.config.lines)}, streams: {len(self.config.streams)}"

    def problems(self) -> list[str]:
        """What an operator should look at. Any thread may ask."""
        problems = [] if self._delivery.publisher is None else self._delivery.publisher.problems()
        if store := self._delivery.store_writer.problem:
            problems.append(f"the store is in trouble: {store}")
        if not self._reload_ok:
            problems.append("the last reload was refused, so the old configuration is in use")
        if lightning := self._desk.strokes.problem:
            problems.append(f"no lightning strokes are read: {lightning}")
        return problems + self._streams.down() + self._engine.pipeline.disagreements()[:_MOST_DISAGREEMENTS]

    async def reload(self) -> str | None:
        """Read the file again. If anything in it is wrong, nothing changes, and the reason is returned."""
        try:
            await self._apply(*await asyncio.to_thread(self._read_again))
        except InputError as problem:
            self._reload_ok = False
            refusal = f"not reloading; the old configuration stays in use: {problem}"
            for line in refusal.splitlines():
                log.error("%s", line)
            return refusal
        except Exception:
            self._reload_ok = False
            log.exception("internal error in reloading; carrying on")
            return "internal error in reloading; see the service's log"
        return None

    async def _apply(self, config: Config, broker: Broker | None, settings: Settings) -> None:
        self._engine.set_lines(config.lines)
        self._engine.pipeline.set_priority([stream.name for stream in config.streams])
        old, self.config, self._reload_ok = self.config, config, True
        self._desk.config, self._site.settings = config, settings
        self._console.set_zone(config.display.zone)
        self._listen()
        await self._streams.set(config.streams)
        for source in self._engine.pipeline.alignment_states():
            if self._streams.ended(source):
                self._engine.pipeline.forget(source)
        if broker:  # a new connection also brings the retained state of any new indicator
            changed = config.mqtt != old.mqtt or bool(_indicators(config) - _indicators(old))
            changed |= config.lightning.topic != old.lightning.topic
            await self._outward.run(self._delivery.use(broker, reconnect=changed))
        log.info("reloaded %s (%s)", config.path, self.summary())

    def _read_again(self) -> tuple[Config, Broker | None, Settings]:
        """The new configuration, with the running values of the tables that need a restart."""
        old, new = self.config, load_config(self.config.path)
        require_streams(new)
        broker = read_broker(new.mqtt) if new.mqtt else None
        fixed = ["http", "store", "pipeline", *([] if old.mqtt and new.mqtt else ["mqtt"])]
        for warning in new.warnings:
            log.warning("%s", warning)
        for table in fixed:
            if getattr(old, table) != getattr(new, table):
                log.warning("the change to [%s] takes effect only after a restart", table)
        config = replace(new, **{table: getattr(old, table) for table in fixed})
        return config, broker, site_settings(config)

    def _listen(self) -> None:
        publisher, mqtt, topic = self._delivery.publisher, self.config.mqtt, self.config.lightning.topic
        if publisher is not None and mqtt:
            publisher.listen_to(_indicators(self.config))
            strokes = {topic: self._desk.strokes.hear} if topic else {}
            publisher.listeners = {f"{mqtt.topic_prefix}/+/finding": self._desk.hear, **strokes}

    def _indicate(self, name: str, tripped: bool) -> None:
        self._loop.call_soon_threadsafe(self._engine.pipeline.set_indicator, name, tripped)

    def _found(self, finding: Finding) -> None:
        self._batch.append(finding)

    def _flush(self) -> None:
        """Store, publish and log the revisions so far, on the analysis thread."""
        batch, self._batch = self._batch, []
        findings = [
            replace(each, event=self._delivery.ids.apply(self._refined(each.event))) for each in batch
        ]
        self._delivery.deliver(*findings)
        self._latest += (finding.event for finding in findings)
        self._flushes += 1
        for event in (finding.event for finding in findings):
            self._on_event(event)
            if event.final:
                words = event_for_the_log(
                    event, self.config.lines_by_name.get(event.line), self.config.display
                )
                log.info("%s; see %s/events/%s", words, self._pages_url, quote(event.id, safe=""))

    def _refined(self, event: Event) -> Event:
        try:
            return self._desk.refined(event)
        except Exception:
            self._desk.errors += 1
            log.exception(
                'internal error in refining an answer on line "%s"; it goes out as it is', event.line
            )
            return event

    @property
    def _pages_url(self) -> str:
        return self.config.http.public_url or self._web.url

    def _unstored(self) -> list[Event]:
        latest = self._latest.copy() if self._delivery.store_writer.problem else ()
        return list({event.id: event for event in latest}.values())

    async def _prune(self) -> None:
        """Prune the store, and often while the disk is in trouble: it may make room, and shows a recovery."""
        store_writer, pruned_at = self._delivery.store_writer, -_PRUNE_S
        while True:
            if store_writer.problem or time.monotonic() - pruned_at > _PRUNE_S:
                pruned_at = time.monotonic()
                store_writer.prune()
            else:
                store_writer.check()
            await asyncio.sleep(_CHORE_S)

    def _snapshot_from_thread(self) -> ServiceState:
        lines = self._from_loop(self._line_states())
        return replace(self._from_loop(self._snapshot()), lines=lines)

    def _from_loop(self, work: Coroutine[Any, Any, _T]) -> _T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(_ANSWER_S)

    async def _line_states(self) -> list[LineState]:
        """They are gathered a part at a time, between the readers' turns and after any first answer."""
        lines: dict[str, LineState] = {}  # by name, since a reload may come between two parts
        patient_until = time.monotonic() + _PATIENCE_S
        for start in range(0, len(self.config.lines), _LINES_AT_ONCE):
            await asyncio.sleep(0)
            await wait_until(lambda: not self._engine.answering(), patient_until - time.monotonic())
            part = self._engine.pipeline.line_states(slice(start, start + _LINES_AT_ONCE))
            lines |= {line.name: line for line in part}
        return list(lines.values())

    async def _snapshot(self) -> ServiceState:
        delivery, pipeline = await self._outward.run(self._delivery.snapshot()), self._engine.pipeline
        return replace(
            delivery,
            streams=self._streams.health(pipeline.alignment_states()),
            queues=[*(w.health for w in (self._engine.worker, *self._console.workers)), *delivery.queues],
            rejections=dict(self._engine.rejections),
            internal_errors=delivery.internal_errors
            + self._engine.errors
            + self._web.errors
            + self._desk.errors,
            unmerged_stations=len(pipeline.disagreements()),
            read_pause_s=pause_s(),
            reload_ok=self._reload_ok,
            pages_url=self._pages_url,
            distance_unit=self.config.display.unit,
            unacknowledged=self._desk.unacknowledged,
            strokes=self._desk.strokes.taken,
            strokes_refused=self._desk.strokes.refused,
        )


def require_streams(config: Config) -> None:
    if not config.streams:
        raise InputError(f"{config.path}: has no [[stream]], so the service would have nothing to read")


def _indicators(config: Config) -> set[str]:
    return {name for line in config.lines if line.feeder for name in line.feeder.indicators}
