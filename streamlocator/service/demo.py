"""Everything on loopback: two simulated concentrators, an embedded broker, the service and a subscriber."""

import asyncio
import logging
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
from amqtt.broker import Broker

from streamlocator.config import Config, load_config
from streamlocator.config.service import MqttSettings, StoreSettings
from streamlocator.events import Event
from streamlocator.outputs.http import WebServer
from streamlocator.service.console import Console
from streamlocator.service.process import listening, prepare, settle
from streamlocator.service.rehearsal import rehearse
from streamlocator.service.service import Service
from streamlocator.service.tasks import cancel, wait_until
from streamlocator.simulate import Fault, concentrate
from streamlocator.simulate.capture import Feed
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
_PATIENCE_S = 30.0


def demonstrate(
    listen: tuple[str, int],
    on_start: Callable[[str, str], None],
    on_event: Callable[[Event], None],
    once: bool,
) -> set[str]:
    """Play the faults until interrupted, or once. Returns the lines whose fault never had a final answer.

    `on_start` is given the pages' URL and the broker's; `on_event` each revision that the broker passes on.
    """
    with as_file(files(__package__) / "demo.toml") as path:
        config = load_config(path)
    with (
        Console(logging.WARNING, events=False) as console,
        listening(*listen) as web,
        TemporaryDirectory(prefix="streamlocator-demo-") as folder,
    ):
        ends = zip(*(rehearse(line, FAULTS[line.name], _PERIOD_S) for line in config.lines), strict=True)
        feeds: dict[str, Feed] = {
            name: (*concentrate(streams, idcode), _DELAYS_S[name])
            for idcode, (name, streams) in enumerate(zip(_DELAYS_S, ends, strict=True), start=1)
        }
        prepare()
        demo = _Demo(replace(config, store=StoreSettings(Path(folder), max_size_mb=100)), feeds, on_event)
        asyncio.run(demo.run(web, console, on_start, once))
    return demo.unanswered if once else set()


class _Demo:
    def __init__(self, config: Config, feeds: dict[str, Feed], on_event: Callable[[Event], None]) -> None:
        self.unanswered = set(FAULTS)
        self._config, self._feeds, self._on_event = config, feeds, on_event

    async def run(
        self, web: WebServer, console: Console, on_start: Callable[[str, str], None], once: bool
    ) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with AsyncExitStack() as stack:
            port = await stack.enter_async_context(_embedded_broker())
            subscriber = await stack.enter_async_context(aiomqtt.Client(_HOST, port))
            await subscriber.subscribe("streamlocator/+/fault", qos=1)
            servers = {
                name: await stack.enter_async_context(PmuServer(f"tcp://{_HOST}:0", layout))
                for name, (layout, _, _) in self._feeds.items()
            }
            streams = tuple(
                StreamSettings(name, s.url, s.encoder.layout.idcode) for name, s in servers.items()
            )
            config = replace(self._config, streams=streams, mqtt=MqttSettings(_HOST, port))
            programme = Programme([(servers[name], feed) for name, feed in self._feeds.items()])
            settle()
            await stack.enter_async_context(Service(config, web, console))
            await wait_until(lambda: all(server.started.is_set() for server in servers.values()), _PATIENCE_S)
            on_start(web.url, f"mqtt://{_HOST}:{port}")
            playing = asyncio.create_task(programme.play(passes=1 if once else None))
            listening = asyncio.create_task(self._listen(subscriber))
            await wait_until(
                lambda: stop.is_set() or listening.done() or (once and not self.unanswered),
                _PERIOD_S + _PATIENCE_S if once else float("inf"),
            )
            await cancel(playing, listening)
            if not listening.cancelled():
                listening.result()  # such as a closed pipe on standard output

    async def _listen(self, subscriber: aiomqtt.Client) -> None:
        async for message in subscriber.messages:
            event = Event.from_json(message.payload)
            self._on_event(event)
            if event.final:
                self.unanswered.discard(event.line)


@asynccontextmanager
async def _embedded_broker() -> AsyncIterator[int]:
    """Yields its port."""
    with socket.create_server((_HOST, 0)) as probe:
        port = probe.getsockname()[1]
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    logging.getLogger("transitions").setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()
