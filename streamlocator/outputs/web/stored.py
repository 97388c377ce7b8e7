"""The routes of the pages that show what is in the store."""

import time
from collections.abc import Iterable
from typing import TypeVar

from aiohttp import web

from streamlocator.archive.names import file_name
from streamlocator.dispatch.incident import Incident
from streamlocator.errors import InputError
from streamlocator.outputs.exports.navigation import as_gpx, as_kml
from streamlocator.outputs.pages.accuracy import accuracy_page
from streamlocator.outputs.pages.incident import incident_page
from streamlocator.outputs.pages.lists import PAGE_SIZE, events_page, incidents_page
from streamlocator.outputs.pages.report import event_page
from streamlocator.outputs.store import Cursor
from streamlocator.outputs.web.visit import Visit, not_stored

_NAVIGATION = {
    "kml": (as_kml, "application/vnd.google-earth.kml+xml"),
    "gpx": (as_gpx, "application/gpx+xml"),
}
_T = TypeVar("_T")


def one_page(rows: Iterable[tuple[Cursor, _T]], size: int) -> tuple[list[_T], str | None]:
    """Of up to `size` + 1 rows, those to show, and the cursor of the next page if there is one."""
    listed = list(rows)
    return [item for _, item in listed[:size]], str(listed[size - 1][0]) if listed[size:] else None


def stored_incident(visit: Visit) -> Incident:
    """The incident that the path names. It blocks."""
    with visit.site.book() as book:
        incident = book.incident(visit.part("id"))
    if incident is None:
        raise not_stored("incident")
    return incident


async def events(visit: Visit) -> web.StreamResponse:
    selection, viewer = visit.selection(PAGE_SIZE + 1), visit.viewer

    def draw() -> str:
        with visit.site.book() as book:
            shown, older = one_page(book.store.selected(selection), PAGE_SIZE)
        return events_page(shown, viewer, visit.site.settings.lines, visit.filters(), older)

    return await visit.page(draw)


async def incidents(visit: Visit) -> web.StreamResponse:
    selection, states, viewer = visit.selection(PAGE_SIZE + 1), visit.states(), visit.viewer

    def draw() -> str:
        with visit.site.book() as book:
            shown, older = one_page(book.selected(selection, states), PAGE_SIZE)
        return incidents_page(shown, viewer, time.time(), visit.filters(), older)

    return await visit.page(draw)


async def event(visit: Visit) -> web.StreamResponse:
    def draw() -> str:
        with visit.site.book() as book:
            finding = book.store.finding(visit.part("id"))
        if finding is None:
            raise not_stored("event")
        return event_page(finding, visit.site.settings.lines.get(finding.event.line), visit.viewer)

    return await visit.page(draw)


async def incident(visit: Visit) -> web.StreamResponse:
    return await visit.page(lambda: incident_page(stored_incident(visit), visit.viewer, time.time()))


async def route(visit: Visit) -> web.StreamResponse:
    kind, found = visit.part("kind"), await visit.on("pages", lambda: stored_incident(visit))
    write, content_type = _NAVIGATION[kind]
    try:
        body = await visit.on("pages", lambda: write(found, visit.site.settings.display))
    except InputError as problem:
        raise web.HTTPNotFound(text=f"{problem}\n") from None
    name = file_name(found.id).encode("ascii", "replace").decode()
    return await visit.send(body, content_type, file_name=f"{name}.{kind}")


async def accuracy(visit: Visit) -> web.StreamResponse:
    def draw() -> str:
        with visit.site.book() as book:
            findings = book.findings.standing()
        return accuracy_page(findings, visit.viewer, visit.asked("q"))

    return await visit.page(draw)
