"""The service as a whole process: warming up, signals and systemd."""

import asyncio
import ctypes
import gc
import importlib
import logging
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from streamlocator.c37118 import decoder
from streamlocator.config import Config
from streamlocator.grid.line import Line
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings
from streamlocator.service.console import Console
from streamlocator.service.control import taking_requests
from streamlocator.service.credentials import read_broker
from streamlocator.service.service import Service, require_streams
from streamlocator.service.site import exposure, site_settings
from streamlocator.service.systemd import Notifier
from streamlocator.service.tasks import cancel
from streamlocator.service.watchdog import Watchdog
from streamlocator.sources.live.pacing import PacedLoop
from streamlocator.warmup import warm_up

log = logging.getLogger(__name__)

# A reader gives up the interpreter at every system call, and while another thread is busy it
# waits this long to get it back. At Python's default of 5 ms one scrape would hold up every stream, and
# at 0.1 ms the threads spend a storm of faults handing it to and fro.
_SWITCH_INTERVAL_S = 1e-3
_M_ARENA_MAX = -8  # from malloc.h


def serve(config: Config, reload_pending: Callable[[], bool], watchdog_s: float | None = None) -> None:
    """Run until SIGTERM or SIGINT. `reload_pending` tells whether SIGHUP came during the start."""
    require_streams(config)
    if config.mqtt:
        read_broker(config.mqtt)  # to refuse a bad secret before the slow part
    settings, http = site_settings(config), config.http
    _share_one_heap()
    notifier = Notifier()
    with (
        Console(zone=config.display.zone) as console,
        WebServer(http.host, http.port, tls=bool(settings.tls)) as web,
    ):
        for warning in (*config.warnings, *exposure(web, settings)):
            log.warning("%s", warning)
        if config.mqtt is None:
            log.warning("%s has no [mqtt], so events are stored and printed but not published", config.path)
        notifier.status("warming up")
        prepare(config.lines)
        with closing(Watchdog(watchdog_s)) as watchdog, asyncio.Runner(loop_factory=PacedLoop) as runner:
            runner.run(_serve(config, web, settings, console, notifier, reload_pending, watchdog))


def _share_one_heap() -> None:
    """Have every thread reuse the memory that the start frees. A heap of its own would grow in mid-storm."""
    with suppress(AttributeError, OSError):  # only glibc has a heap for each thread
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def prepare(lines: Sequence[Line] = ()) -> None:
    """Warm up the kernels and imports, so that the first fault is answered as quickly as any."""
    decoder.warm_up()
    warm_up(lines)
    importlib.import_module("streamlocator.archive.window")
    sys.setswitchinterval(_SWITCH_INTERVAL_S)


def freeze_gc() -> None:
    """Freeze the garbage collector's present objects, since a walk through them would pause every thread."""
    gc.collect()
    gc.freeze()


async def _serve(
    config: Config,
    web: WebServer,
    settings: Settings,
    console: Console,
    notifier: Notifier,
    reload_pending: Callable[[], bool],
    watchdog: Watchdog,
) -> None:
    loop, stop, hangup = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, hangup)):
        loop.add_signal_handler(number, event.set)
    if reload_pending():
        hangup.set()
    one_reload = asyncio.Lock()

    def on_alive() -> None:
        notifier.feed_watchdog()
        watchdog.feed()

    async def reload() -> str | None:
        async with one_reload:
            refusal = "the service is stopping" if stop.is_set() else await service.reload()
        notifier.status(service.summary())
        return refusal

    async def reload_on_signals() -> None:
        while await hangup.wait():
            hangup.clear()
            notifier.reloading()
            await reload()
            notifier.ready()

    service = Service(config, web, settings, console, console.print_event, on_alive)
    freeze_gc()
    async with service, taking_requests(reload):
        gc.freeze()  # and the events that were recalled from the store
        notifier.status(service.summary())
        notifier.ready()
        reloads = asyncio.create_task(reload_on_signals())
        await stop.wait()
        watchdog.close()
        log.info("stopping")
        notifier.stopping()
        async with one_reload:
            await cancel(reloads)
