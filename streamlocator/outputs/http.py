"""The read-only web server: metrics, health and the pages, on threads of its own."""

import json
import logging
import math
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.outputs import metrics, pages
from streamlocator.outputs.store import EventStore

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
_IDLE_S = 10.0


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


@dataclass(frozen=True)
class Site:
    """The routes. Its callables are called on the server's threads."""

    snapshot: Callable[[], metrics.ServiceState]  # raises TimeoutError if the service does not answer
    alive: Callable[[], bool]
    problems: Callable[[], Sequence[str]]
    line: Callable[[str], Line | None]
    metrics: metrics.Metrics
    store: Path

    def health(self) -> Response:
        """The health check: 503 only for what a restart could correct, so not for a dead broker or stream."""
        alive, problems = self.alive(), self.problems()
        status = "stalled" if not alive else "degraded" if problems else "ok"
        body = json.dumps({"status": status, "problems": problems}).encode() + b"\n"
        return Response(HTTPStatus.OK if alive else HTTPStatus.SERVICE_UNAVAILABLE, body, "application/json")

    def respond(self, path: str, query: dict[str, str]) -> Response:
        if path == "/metrics":
            return Response(HTTPStatus.OK, self.metrics.render(self.snapshot()), metrics.CONTENT_TYPE)
        if path == "/":
            now = self.snapshot()
            return _page(pages.overview_page(now.lines, now.recent_faults, time.time()))
        if path == "/events":
            return self._events(query.get("line") or None, query.get("until"))
        if path.startswith("/events/") and path.count("/") == 2:
            return self._event(unquote(path.removeprefix("/events/")))
        return _plain(HTTPStatus.NOT_FOUND, "No such page. There are /, /events, /metrics and /healthz.")

    def _events(self, line: str | None, until: str | None) -> Response:
        try:
            until_s = float(until or math.inf)
        except ValueError:
            until_s = math.nan
        if math.isnan(until_s):
            return _plain(HTTPStatus.BAD_REQUEST, "until must be a Unix time.")
        with EventStore(self.store, read_only=True) as store:
            events = store.events(line=line, until=until_s, limit=pages.PAGE_SIZE + 1)
        return _page(pages.events_page(events, line))

    def _event(self, event_id: str) -> Response:
        with EventStore(self.store, read_only=True) as store:
            finding = store.finding(event_id)
        if finding is None:
            return _plain(HTTPStatus.NOT_FOUND, "No event has this id. It may have passed out of the store.")
        return _page(pages.event_page(finding, self.line(finding.event.line), served=True))


def _page(html: str) -> Response:
    return Response(HTTPStatus.OK, html.encode(errors="replace"), "text/html; charset=utf-8")


def _plain(status: HTTPStatus, text: str) -> Response:
    return Response(status, f"{text}\n".encode())


class WebServer(socketserver.ThreadingTCPServer):
    """The HTTP server. It binds when made, so a port in use is known at once, and answers after `start`."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int) -> None:
        self._site: Site | None = None
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as problem:
            raise OSError(f"cannot listen on {host}:{port} ([http] listen): {problem.strerror}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        self.errors = 0
        self._slots = threading.Semaphore(MAX_CONNECTIONS)
        # One page of each kind at a time, so that many clients take no more of the interpreter than two,
        # and a slow disk under the reports does not hide the metrics.
        self._drawing_state, self._drawing_stored = threading.Lock(), threading.Lock()

    def start(self, site: Site) -> None:
        self._site = site
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def server_close(self) -> None:
        if self._site:
            self.shutdown()
        super().server_close()

    def respond(self, target: str) -> Response:
        assert self._site is not None
        path, _, query = target.partition("?")
        try:
            if path == "/healthz":
                return self._site.health()
            with self._drawing_stored if path.startswith("/events") else self._drawing_state:
                return self._site.respond(path, dict(parse_qsl(query)))
        except TimeoutError:
            return _plain(HTTPStatus.SERVICE_UNAVAILABLE, "The service does not answer.")
        except (OSError, InputError) as problem:
            log.warning("cannot show %s: %s", path, problem)
            return _plain(HTTPStatus.SERVICE_UNAVAILABLE, "The event store cannot be read; see the log.")
        except Exception:
            self.errors += 1
            log.exception("internal error in the page %s; carrying on", path)
            return _plain(HTTPStatus.INTERNAL_SERVER_ERROR, "This page failed; see the log.")

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is no news
            log.exception("internal error in a web request; carrying on")


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = _IDLE_S
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self.wfile.write(self._begin(self.server.respond(self.path)))

    def do_HEAD(self) -> None:
        self._begin(self.server.respond(self.path))

    def _refuse(self) -> None:
        self.wfile.write(self._begin(_plain(HTTPStatus.METHOD_NOT_ALLOWED, "These pages are read-only.")))

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _begin(self, response: Response) -> bytes:
        self.send_response(response.status)
        for name, value in {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Allow": "GET, HEAD",
            "Cache-Control": "no-store",
            "Content-Security-Policy": pages.CONTENT_SECURITY_POLICY,
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        return response.body

    def version_string(self) -> str:
        return "streamlocator"

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape every few seconds would bury the log."""
