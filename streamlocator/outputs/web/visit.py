"""One request: who makes it, what it asks for, and the threads on which its answer is made."""

import asyncio
import logging
import math
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal, TypeVar, get_args
from urllib.parse import urlsplit

from aiohttp import BasicAuth, web

from streamlocator.dispatch.findings import FindingState
from streamlocator.dispatch.incident import State
from streamlocator.giving_way import defer_to, give_way
from streamlocator.outputs.pages.frame import Viewer
from streamlocator.outputs.store.selection import Cursor, Selection
from streamlocator.outputs.web.access import Visitor, WrongPasswords
from streamlocator.outputs.web.connections import Connection, Connections
from streamlocator.outputs.web.site import Site
from streamlocator.when import instant

log = logging.getLogger(__name__)

# A thread each, so that a long export holds up no screen, and a slow disk does not hide the metrics.
Lane = Literal["state", "screen", "pages", "exports", "writing"]
_FILTERS = "line", "q", "since", "until", "state"
_STATES: tuple[State, ...] = ("unacknowledged", "unreviewed", *get_args(FindingState))
_PIECE_BYTES = 1 << 16
_T = TypeVar("_T")


class Shared:
    """What all requests to one server share."""

    def __init__(self, site: Site, port: int) -> None:
        self.site = site
        self.connections, self.wrong_passwords = Connections(), WrongPasswords()
        self.cookie_name = f"streamlocator-{port}"  # a browser shares cookies between a host's ports
        self.lanes = {
            lane: ThreadPoolExecutor(1, f"web-{lane}", defer_to, (site.busy,)) for lane in get_args(Lane)
        }

    async def on(self, lane: Lane, work: Callable[[], _T]) -> _T:
        def politely() -> _T:
            give_way()
            return work()

        return await asyncio.get_running_loop().run_in_executor(self.lanes[lane], politely)


@dataclass
class Visit:
    request: web.Request
    shared: Shared
    connection: Connection
    visitor: Visitor | None = None

    @property
    def site(self) -> Site:
        return self.shared.site

    @property
    def viewer(self) -> Viewer:
        url, settings, visitor = self.request.rel_url, self.site.settings, self.visitor
        root = "../" * (url.raw_path.count("/") - 1) or "./"
        name, token = (visitor.name, visitor.token) if visitor else (None, None)
        here = "" if url.raw_path == "/screen" else url.raw_path_qs[1:]
        return Viewer(settings.display, root, here, settings.access.writable, name, token)

    @property
    def is_from_another_site(self) -> bool:
        """Browsers say where a request comes from, and a page cannot make them say otherwise."""
        headers = self.request.headers
        if "Sec-Fetch-Site" in headers:
            return headers["Sec-Fetch-Site"] not in ("same-origin", "none")
        own = self.request.host.lower(), urlsplit(self.site.public_url or "").netloc.lower() or None
        return "Origin" in headers and headers["Origin"].partition("://")[2].lower() not in own

    def identify(self) -> None:
        """Find the visitor by the session's cookie or, failing that, by a password in the request."""
        access, header = self.site.settings.access, self.request.headers.get("Authorization", "")
        self.visitor = access.session(self.request.cookies.get(self.shared.cookie_name, ""))
        if self.visitor is None and header and (access.needs_login or self.request.method == "POST"):
            try:
                credentials = BasicAuth.decode(header, "utf-8")
            except ValueError:
                return
            self.visitor = self.admit(credentials.login, credentials.password)

    def admit(self, name: str, password: str) -> Visitor | None:
        wrong, address = self.shared.wrong_passwords, self.request.remote
        if wrong.too_many(address):
            raise web.HTTPTooManyRequests(
                text="Too many wrong passwords. Wait a minute.\n", headers={"Retry-After": "60"}
            )
        visitor = self.site.settings.access.admit(name, password)
        if visitor is None:
            wrong.note(address)
            if wrong.too_many(address):
                log.warning("many wrong passwords from %s, which now has to wait", address)
        return visitor

    def part(self, name: str) -> str:
        """A part of the path. Bytes that are not UTF-8 match nothing."""
        return _text(self.request.match_info[name])

    def asked(self, name: str) -> str | None:
        return _text(self.request.query.get(name, "")).strip() or None

    def count(self, name: str) -> int | None:
        text = self.asked(name)
        if text is not None and not re.fullmatch("0*[1-9][0-9]{0,11}", text):
            raise bad_request(f"{name} must be a whole number from 1")
        return None if text is None else int(text)

    def filters(self) -> dict[str, str]:
        return {name: value for name in _FILTERS if (value := self.asked(name))}

    def selection(self, limit: int | None) -> Selection:
        times: dict[str, float] = {}
        for name in ("since", "until"):
            try:
                if text := self.asked(name):  # a + that was not encoded arrives as a space
                    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text)
                    times[name] = self._instant(text, end=name == "until")
            except ValueError as problem:
                raise bad_request(f"{name}: {problem}") from None
        try:
            before = Cursor.parse(text) if (text := self.asked("before")) else None
        except ValueError:
            raise bad_request("before must come from the link to the next page") from None
        span = times.get("since"), times.get("until")
        return Selection(
            line=self.asked("line"),
            search=self.asked("q"),
            since=span[0],
            until=span[1],
            limit=limit,
            before=before,
        )

    def _instant(self, text: str, *, end: bool) -> float:
        with suppress(ValueError):
            if end and self.request.path == "/events" and not math.isnan(float(text)):
                return float(text)  # this page takes any number for Unix time
        return instant(text, self.site.settings.display.zone, end=end)

    def states(self) -> list[State]:
        wanted = [each.strip() for each in (self.asked("state") or "").lower().split(",") if each.strip()]
        if not set(wanted) <= set(_STATES):
            raise bad_request(f"state must be one or more of {', '.join(_STATES)}")
        return [state for state in _STATES if state in wanted]

    async def on(self, lane: Lane, work: Callable[[], _T]) -> _T:
        with self._waiting():
            return await self.shared.on(lane, work)

    async def page(
        self, draw: Callable[[], str], *, lane: Lane = "pages", status: int = 200
    ) -> web.StreamResponse:
        body = await self.on(lane, lambda: draw().encode(errors="replace"))
        return await self.send(body, "text/html; charset=utf-8", status=status)

    async def send(
        self, body: bytes, content_type: str, *, status: int = 200, file_name: str | None = None
    ) -> web.StreamResponse:
        headers = _headers(content_type, file_name)
        if len(body) <= _PIECE_BYTES or self.request.method == "HEAD":
            return web.Response(body=body, status=status, headers=headers)
        response = web.StreamResponse(status=status, headers=headers)
        response.content_length = len(body)
        with self.shared.connections.downloading(self.connection):
            await response.prepare(self.request)
            for start in range(0, len(body), _PIECE_BYTES):
                await response.write(body[start : start + _PIECE_BYTES])
                self.connection.touch()
        return response

    async def stream(
        self, texts: Generator[str, None, None], content_type: str, file_name: str
    ) -> web.StreamResponse:
        """Send text as it is made. A failure cuts the connection, so that a part cannot pass for whole."""
        response = web.StreamResponse(headers=_headers(content_type, file_name))
        try:
            with self.shared.connections.downloading(self.connection):
                piece = await self.on("exports", lambda: _piece(texts))
                await response.prepare(self.request)
                while piece and self.request.method != "HEAD":
                    await response.write(piece)
                    piece = await self.on("exports", lambda: _piece(texts))
        except Exception:
            if response.prepared:
                self.connection.drop()
            raise
        finally:
            self.shared.lanes["exports"].submit(texts.close)
        return response

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self.connection.waiting = True
        try:
            yield
        finally:
            self.connection.waiting = False
            self.connection.touch()


def bad_request(sentence: str) -> web.HTTPBadRequest:
    return web.HTTPBadRequest(text=f"{_text(sentence)}.\n")


def not_stored(kind: str) -> web.HTTPNotFound:
    return web.HTTPNotFound(text=f"No {kind} has this id. It may have passed out of the store.\n")


def _text(text: str) -> str:
    return text.encode(errors="replace").decode()


def _headers(content_type: str, file_name: str | None) -> Mapping[str, str]:
    saved = {"Content-Disposition": f'attachment; filename="{file_name}"'} if file_name else {}
    return {"Content-Type": content_type, **saved}


def _piece(texts: Iterable[str]) -> bytes:
    piece = bytearray()
    for text in texts:
        piece += text.encode(errors="replace")
        if len(piece) >= _PIECE_BYTES:
            break
    return bytes(piece)
