"""The web server itself: aiohttp, on an event loop and a thread of its own."""

import asyncio
import ipaddress
import logging
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from aiohttp import web

from streamlocator.outputs.web.connections import MOST_CONNECTIONS
from streamlocator.outputs.web.routes import application
from streamlocator.outputs.web.site import Site
from streamlocator.outputs.web.visit import Shared

_STOP_S = 0.5  # for the requests under way
_silent = logging.Logger("aiohttp", logging.CRITICAL)  # it would log a traceback for each malformed request


class WebServer:
    """It binds when made, so that a port in use is known at once, and answers after `start`."""

    def __init__(self, host: str, port: int, *, tls: bool = False) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.socket(family)
        try:
            self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._listener.bind((host, port))
            self._listener.listen(MOST_CONNECTIONS)
        except OSError as problem:
            self._listener.close()
            raise OSError(f"cannot listen on {host}:{port} ([http] listen): {problem.strerror}") from None
        self._listener.setblocking(False)
        address, self.port = self._listener.getsockname()[:2]
        self.on_loopback = ipaddress.ip_address(address).is_loopback
        self.url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}"
        self.errors = 0
        self._stopping: Future[None] = Future()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set_result(None)
        if self._thread:
            self._thread.join(4 * _STOP_S)
        self._listener.close()

    def start(self, site: Site) -> None:
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(site)), name="http", daemon=True
        )
        self._thread.start()

    async def _serve(self, site: Site) -> None:
        shared = Shared(site, self.port)
        runner = web.AppRunner(
            application(shared, self._count_error),
            access_log=None,
            logger=_silent,
            handler_cancellation=True,
            shutdown_timeout=_STOP_S,
            auto_decompress=False,
        )
        await runner.setup()
        assert runner.server is not None
        accepting = asyncio.create_task(
            shared.connections.accept(self._listener, runner.server, lambda: site.settings.tls)
        )
        await asyncio.wrap_future(self._stopping)
        accepting.cancel()
        with suppress(asyncio.CancelledError):
            await accepting
        await runner.cleanup()
        for lane in shared.lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)

    def _count_error(self) -> None:
        self.errors += 1
