"""The demonstration, on loopback: two simulated concentrators, the service, a broker and a subscriber.

The broker is amqtt, from the `demo` extra. Without it, events are taken straight from the service.
"""

import asyncio
import logging
import secrets
import signal
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import aiomqtt

from streamlocator.config import Config, load_config
from streamlocator.config.service import LightningSettings, MqttSettings, StoreSettings
from streamlocator.demo.ground import stroke_message, with_towers
from streamlocator.events import Event
from streamlocator.outputs.web.access import Access
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings
from streamlocator.service.console import Console
from streamlocator.service.process import freeze_gc, prepare
from streamlocator.service.service import Service
from streamlocator.service.site import exposure
from streamlocator.service.tasks import cancel, wait_until
from streamlocator.simulate import Fault, concentrate
from streamlocator.simulate.capture import Feed
from streamlocator.simulate.loop import simulate_loop
from streamlocator.simulate.programme import Programme
from streamlocator.simulate.server import PmuServer
from streamlocator.sources.settings import StreamSettings

FAULTS = {
    "Alder-Birch": Fault("AG", 37.4, resistance_ohm=12, arc_volts=1500, start_s=1.204),
    "Cedar-Dogwood": Fault("BC", 181.0, resistance_ohm=3, arc_volts=2000, start_s=2.011),
    "Elm-Fir": Fault("CAG", 8.7, resistance_ohm=25, arc_volts=800, start_s=2.807),
}
_STRUCK, _LIGHTNING_TOPIC = "Alder-Birch", "streamlocator/lightning"
_PERIOD_S = 7
_QUIET_PASSES = 16  # after each pass with faults, which makes two minutes in all
_DELAYS_S = {"north-pdc": 0.02, "south-pdc": 0.035}  # of the first terminals and the second
_HOST = "127.0.0.1"
_TIMEOUT_S = 30.0


class Addresses(NamedTuple):
    pages: str
    password: str | None  # for writing; there is none in a single pass
    broker: str | None


def demonstrate(
    listen: tuple[str, int],
    on_start: Callable[[Addresses], None],
    on_event: Callable[[Event], None],
    once: bool,
) -> set[str]:
    """Play the faults until interrupted, or once. Returns the lines whose fault never had a final answer.

    `on_event` is given each revision.
    """
    config = load_config(Path(__file__).with_name("lines.toml"))
    config = replace(config, lines=tuple(with_towers(line, seed) for seed, line in enumerate(config.lines)))
    with (
        Console(logging.WARNING) as console,
        WebServer(*listen) as web,
        TemporaryDirectory(prefix="streamlocator-demo-") as folder,
    ):
        feeds, quiet = _feeds(config, FAULTS), {} if once else _feeds(config, {})
        prepare()
        demo = _Demo(
            replace(config, store=StoreSettings(Path(folder), max_size_mb=100)), feeds, quiet, on_event
        )
        asyncio.run(demo.run(web, console, on_start, once))
    return demo.unanswered if once else set()


def _feeds(config: Config, faults: dict[str, Fault]) -> dict[str, Feed]:
    ends = zip(*(simulate_loop(line, faults.get(line.name), _PERIOD_S) for line in config.lines), strict=True)
    return {
        name: (*concentrate(streams, idcode), _DELAYS_S[name])
        for idcode, (name, streams) in enumerate(zip(_DELAYS_S, ends, strict=True), start=1)
    }


class _Demo:
    def __init__(
        self,
        config: Config,
        feeds: dict[str, Feed],
        quiet: dict[str, Feed],
        on_event: Callable[[Event], None],
    ) -> None:
        self.unanswered = set(FAULTS)
        self._config, self._feeds, self._quiet, self._on_event = config, feeds, quiet, on_event
        self._subscriber: aiomqtt.Client | None = None
        self._direct: asyncio.Queue[Event] = asyncio.Queue()  # from the service, if there is no broker

    async def run(
        self, web: WebServer, console: Console, on_start: Callable[[Addresses], None], once: bool
    ) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)

        def found(event: Event) -> None:
            if self._subscriber is None:
                loop.call_soon_threadsafe(self._direct.put_nowait, event)

        async with AsyncExitStack() as stack:
            mqtt = await self._start_broker(stack) if find_spec("amqtt") else None
            servers = {}
            for name, (layout, _, _) in self._feeds.items():
                servers[name] = await stack.enter_async_context(PmuServer(f"tcp://{_HOST}:0", layout))
            streams = tuple(StreamSettings(n, s.url, s.encoder.layout.idcode) for n, s in servers.items())
            lightning = LightningSettings(_LIGHTNING_TOPIC if mqtt else None)
            config = replace(self._config, streams=streams, mqtt=mqtt, lightning=lightning)
            password = None if once else secrets.token_hex(5)
            settings = Settings(config.lines_by_name, access=Access(password))
            for warning in exposure(web, settings):
                logging.getLogger(__name__).warning("%s", warning)
            freeze_gc()
            await stack.enter_async_context(Service(config, web, settings, console, found))
            await wait_until(lambda: all(server.started.is_set() for server in servers.values()), _TIMEOUT_S)
            on_start(Addresses(web.url, password, f"mqtt://{mqtt.host}:{mqtt.port}" if mqtt else None))
            playing = asyncio.create_task(self._play(servers))
            listening = asyncio.create_task(self._listen())
            timeout_s = _PERIOD_S + _TIMEOUT_S if once else float("inf")
            await wait_until(
                lambda: stop.is_set() or listening.done() or (once and not self.unanswered), timeout_s
            )
            await cancel(playing, listening)
            if not listening.cancelled():
                listening.result()  # such as a closed pipe on standard output

    async def _play(self, servers: dict[str, PmuServer]) -> None:
        faults = Programme([(servers[name], feed) for name, feed in self._feeds.items()])
        quiet = self._quiet and Programme([(servers[name], feed) for name, feed in self._quiet.items()])
        shift_s = faults.next_shift_s()
        await faults.play(shift_s)
        while quiet:
            await quiet.play(shift_s + _PERIOD_S, passes=_QUIET_PASSES)
            shift_s += (1 + _QUIET_PASSES) * _PERIOD_S
            await faults.play(shift_s)

    async def _listen(self) -> None:
        while True:
            if self._subscriber is None:
                event = await self._direct.get()
            else:
                message = await anext(self._subscriber.messages)
                event = Event.from_json(message.payload)
            self._on_event(event)
            if event.final:
                self.unanswered.discard(event.line)
            if event.final and event.line == _STRUCK and self._subscriber:
                stroke = stroke_message(self._config.line(_STRUCK), FAULTS[_STRUCK].distance_km, event.time_s)
                await self._subscriber.publish(_LIGHTNING_TOPIC, stroke)

    async def _start_broker(self, stack: AsyncExitStack) -> MqttSettings:
        """Start the embedded broker and subscribe to its faults, until the stack closes."""
        from amqtt.broker import Broker

        with socket.create_server((_HOST, 0)) as probe:
            port = probe.getsockname()[1]
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        logging.getLogger("transitions").setLevel(logging.CRITICAL)
        listeners = {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker({"listeners": listeners, "plugins": plugins})
        await broker.start()
        stack.push_async_callback(broker.shutdown)
        self._subscriber = await stack.enter_async_context(aiomqtt.Client(_HOST, port))
        await self._subscriber.subscribe("streamlocator/+/fault", qos=1)
        return MqttSettings(_HOST, port, version_5=False)
