"""The routes that show the service as it is now: the screen, the lines, the metrics and the health check."""

import asyncio
import json
import secrets
import time
from contextlib import suppress
from dataclasses import replace

from aiohttp import web

from streamlocator.dispatch.incident import Incident, grouped
from streamlocator.errors import InputError
from streamlocator.outputs import metrics
from streamlocator.outputs.pages.lines import Readiness, lines_page
from streamlocator.outputs.pages.screen import (
    MOST_HANDLED,
    MOST_UNACKNOWLEDGED,
    Screen,
    screen_page,
    screen_parts,
)
from streamlocator.outputs.store import IncidentBook
from streamlocator.outputs.web.site import Site
from streamlocator.outputs.web.visit import Shared, Visit
from streamlocator.text import normalise_name

_REDRAW_S = 5.0  # for the ages, and for the lines' states, which take some work at 10,000 lines
_WAIT_S = 0.25  # for those states, in a whole page
_STALLED = "the analysis has stalled, so no fault would be reported; restart the service"
_UNREADABLE = "the store cannot be read, so only the latest incidents are shown; see the log"


async def health(visit: Visit) -> web.StreamResponse:
    """503 only for what a restart could correct, so not for a dead broker or stream. It needs no login."""
    site = visit.site
    alive, problems = site.alive(), site.problems()
    status = "stalled" if not alive else "degraded" if problems else "ok"
    shown = problems if visit.visitor or not site.settings.access.needs_login else []
    body = json.dumps({"status": status, "problems": shown}).encode() + b"\n"
    return await visit.send(body, "application/json", status=200 if alive else 503)


async def scrape(visit: Visit) -> web.StreamResponse:
    site = visit.site
    body = await visit.on("state", lambda: site.metrics.render(site.snapshot()))
    return await visit.send(body, metrics.CONTENT_TYPE)


async def lines(visit: Visit) -> web.StreamResponse:
    viewer, search, page = visit.viewer, visit.asked("q"), visit.count("page") or 1
    readiness = await visit.on("state", lambda: Readiness(visit.site.snapshot().lines))
    return await visit.page(lambda: lines_page(readiness, viewer, search, page))


class LiveScreen:
    """The screen's routes. The lines' states are fetched in the background, so no incident waits for them."""

    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._start = secrets.token_hex(4)  # so that no version from before a restart is taken for current
        self._readiness: Readiness | None = None
        self._fetches, self._fetched_at = 0, -_REDRAW_S
        self._fetching: asyncio.Task[None] | None = None

    async def page(self, visit: Visit) -> web.StreamResponse:
        await asyncio.wait([self._fetch_if_old()], timeout=_WAIT_S)
        screen, viewer = self._outline(visit), visit.viewer
        return await visit.page(lambda: screen_page(_filled(screen, visit.site), viewer), lane="screen")

    async def parts(self, visit: Visit) -> web.StreamResponse:
        """204 if the screen is still as the browser last saw it."""
        self._fetch_if_old()
        screen, viewer = self._outline(visit), visit.viewer
        if screen.version == visit.asked("seen"):
            return web.Response(status=204)
        return await visit.page(lambda: screen_parts(_filled(screen, visit.site), viewer), lane="screen")

    def _outline(self, visit: Visit) -> Screen:
        site, now_s = visit.site, time.time()
        problems = (*([] if site.alive() else [_STALLED]), *site.problems())
        # Where the service does not answer, the fetches stop and the time alone moves the ages on.
        facts = site.changes(), self._fetches, int(now_s / 60), problems, visit.asked("q"), visit.visitor
        return Screen(
            now_s, f"{self._start}{hash(facts):x}", visit.asked("q"), problems, readiness=self._readiness
        )

    def _fetch_if_old(self) -> asyncio.Task[None]:
        old = time.monotonic() - self._fetched_at > _REDRAW_S
        if self._fetching is None or (old and self._fetching.done()):
            self._fetching = asyncio.create_task(self._fetch())
        return self._fetching

    async def _fetch(self) -> None:
        readiness, site = None, self._shared.site
        try:
            with suppress(TimeoutError):
                readiness = await self._shared.on("state", lambda: Readiness(site.snapshot().lines))
        finally:
            self._readiness, self._fetches, self._fetched_at = readiness, self._fetches + 1, time.monotonic()


def _filled(screen: Screen, site: Site) -> Screen:
    """The screen with its incidents. Those that a failing store lacks come from memory."""
    try:
        with site.book() as book:
            missed = _unstored(site, book)
            waiting = book.count_unacknowledged()
            shown = book.unacknowledged(screen.search, MOST_UNACKNOWLEDGED)
            handled = book.handled(screen.search, MOST_HANDLED)
    except (OSError, InputError):
        missed, waiting, shown, handled = _unstored(site, None), 0, [], []
        screen = replace(screen, problems=(_UNREADABLE, *screen.problems))
    ids, wanted = {each.id for each in missed}, normalise_name(screen.search or "")
    waiting += len(ids - {each.id for each in shown})
    shown = [each for each in shown if each.id not in ids]
    shown[:0] = (each for each in missed if wanted in normalise_name(each.first.line))
    handled = [each for each in handled if each.id not in ids]
    return replace(screen, unacknowledged=shown[:MOST_UNACKNOWLEDGED], waiting=waiting, handled=handled)


def _unstored(site: Site, book: IncidentBook | None) -> list[Incident]:
    incidents = []
    for shots in grouped(reversed(site.unstored())):
        stored = book and book.incident(shots[0].id)
        revisions = {(shot.id, shot.revision) for shot in stored.shots} if stored else set()
        if any((shot.id, shot.revision) not in revisions for shot in shots):
            incidents.append(Incident(shots, site.settings.lines.get(shots[0].line)))
    return incidents
