"""The routes for programs: events, incidents and findings as JSON, CSV and GeoJSON."""

import json
from collections.abc import Generator
from typing import Any, cast

from aiohttp import web

from streamlocator.dispatch.incident import State
from streamlocator.outputs.exports.documents import incident_document
from streamlocator.outputs.exports.listing import Kind, Listing
from streamlocator.outputs.store import Selection
from streamlocator.outputs.web.stored import one_page, stored_incident
from streamlocator.outputs.web.visit import Visit, bad_request, not_stored

_USUAL_PAGE, LARGEST_PAGE = 100, 1000
_PARAMETERS = "line", "q", "since", "until", "limit", "before"
_STREAMED = {
    "jsonl": "application/jsonl",
    "csv": "text/csv; charset=utf-8",
    "geojson": "application/geo+json",
}


async def listing(visit: Visit) -> web.StreamResponse:
    """JSON comes a page at a time, and the other forms whole, as they are read."""
    kind, form = cast(Kind, visit.part("kind")), visit.request.match_info.get("form", "json")
    known = (*_PARAMETERS, *(["state"] if kind == "incidents" else []))
    if unknown := sorted(set(visit.request.query) - set(known)):  # a misspelt filter would select everything
        raise bad_request(f"{unknown[0][:40]!r} is not one of {', '.join(known)}")
    if (kind, form) == ("findings", "geojson"):
        raise web.HTTPNotFound(
            text="Findings have no coordinates. incidents.geojson has each one's finding.\n"
        )
    limit, states = visit.count("limit"), visit.states()
    if form != "json":
        texts = _texts(visit, kind, form, visit.selection(limit), states)
        return await visit.stream(texts, _STREAMED[form], f"{kind}.{form}")
    size = min(limit or _USUAL_PAGE, LARGEST_PAGE)
    selection = visit.selection(size + 1)

    def page() -> bytes:
        with visit.site.book() as book:
            texts = ((at, _json(each)) for at, each in Listing(book, kind, selection, states).documents())
            shown, older = one_page(texts, size)
        onward = older and visit.viewer.address(
            "api", f"{kind}.json", **visit.filters(), limit=size, before=older
        )
        return f'{{"{kind}": [{", ".join(shown)}], "next": {_json(onward)}}}\n'.encode()

    return await visit.send(await visit.on("exports", page), "application/json")


async def event(visit: Visit) -> web.StreamResponse:
    shots = (await visit.on("exports", lambda: stored_incident(visit))).shots
    found = next((shot for shot in shots if shot.id == visit.part("id")), None)
    if found is None:
        raise not_stored("event")
    return await as_json(visit, found.to_dict())


async def incident(visit: Visit) -> web.StreamResponse:
    def whole() -> dict[str, Any]:
        found = stored_incident(visit)
        return {**incident_document(found), "history": [each.to_dict() for each in found.history]}

    return await as_json(visit, await visit.on("exports", whole))


async def as_json(visit: Visit, document: object, status: int = 200) -> web.StreamResponse:
    return await visit.send(f"{_json(document)}\n".encode(), "application/json", status=status)


def _json(value: object) -> str:
    return json.dumps(value, allow_nan=False)


def _texts(
    visit: Visit, kind: Kind, form: str, selection: Selection, states: list[State]
) -> Generator[str, None, None]:
    with visit.site.book() as book:
        chosen, display = Listing(book, kind, selection, states), visit.site.settings.display
        yield from (
            chosen.json_lines()
            if form == "jsonl"
            else (chosen.csv if form == "csv" else chosen.geojson)(display)
        )
