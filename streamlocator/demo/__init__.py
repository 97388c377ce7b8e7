"""The demonstration, on loopback: two simulated concentrators, the service, a broker and a subscriber.

The broker is amqtt, from the `demo` extra. Without it, events are taken straight from the service.
"""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt

from streamlocator.config import Config, load_config
from streamlocator.config.service import MqttSettings, StoreSettings
from streamlocator.events import Event
from streamlocator.outputs.http import WebServer
from streamlocator.service.console import Console
from streamlocator.service.process import freeze_gc, prepare
from streamlocator.service.service import Service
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
_PERIOD_S = 7
_DELAYS_S = {"north-pdc": 0.02, "south-pdc": 0.035}  # of the first terminals and the second
_HOST = "127.0.0.1"
_TIMEOUT_S = 30.0


def demonstrate(
    listen: tuple[str, int],
    on_start: Callable[[str, str | None], None],
    on_event: Callable[[Event], None],
    once: bool,
) -> set[str]:
    """Play the faults until interrupted, or once. Returns the lines whose fault never had a final answer.

    `on_start` is given the pages' URL and the broker's, if there is a broker; `on_event` each revision.
    """
    config = load_config(Path(__file__).with_name("lines.toml"))
    with (
        Console(logging.WARNING) as console,
        WebServer(*listen) as web,
        TemporaryDirectory(prefix="streamlocator-demo-") as folder,
    ):
        ends = zip(*(simulate_loop(line, FAULTS[line.name], _PERIOD_S) for line in config.lines), strict=True)
        feeds: dict[str, Feed] = {}
        for idcode, (name, streams) in enumerate(zip(_DELAYS_S, ends, strict=True), start=1):
            feeds[name] = (*concentrate(streams, idcode), _DELAYS_S[name])
        prepare()
        demo = _Demo(replace(config, store=StoreSettings(Path(folder), max_size_mb=100)), feeds, on_event)
        asyncio.run(demo.run(web, console, on_start, once))
    return demo.unanswered if once else set()


class _Demo:
    def __init__(self, config: Config, feeds: dict[str, Feed], on_event: Callable[[Event], None]) -> None:
        self.unanswered = set(FAULTS)
        self._config, self._feeds, self._on_event = config, feeds, on_event
        self._subscriber: aiomqtt.Client | None = None
        self._direct: asyncio.Queue[Event] = asyncio.Queue()  # from the service, if there is no broker

    async def run(
        self, web: WebServer, console: Console, on_start: Callable[[str, str | None], None], once: bool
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
            config = replace(self._config, streams=streams, mqtt=mqtt)
            programme = Programme([(servers[name], feed) for name, feed in self._feeds.items()])
            freeze_gc()
            await stack.enter_async_context(Service(config, web, console, found))
            await wait_until(lambda: all(server.started.is_set() for server in servers.values()), _TIMEOUT_S)
            on_start(web.url, f"mqtt://{mqtt.host}:{mqtt.port}" if mqtt else None)
            playing = asyncio.create_task(programme.play(passes=1 if once else None))
            listening = asyncio.create_task(self._listen())
            timeout_s = _PERIOD_S + _TIMEOUT_S if once else float("inf")
            await wait_until(
                lambda: stop.is_set() or listening.done() or (once and not self.unanswered), timeout_s
            )
            await cancel(playing, listening)
            if not listening.cancelled():
                listening.result()  # such as a closed pipe on standard output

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
