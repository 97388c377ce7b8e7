"""The routes that write: signing in and out, and recording findings from a form or from a program."""

import hmac
import json
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from aiohttp import web

from streamlocator.dispatch.confirming import Entry, next_finding
from streamlocator.dispatch.findings import LONGEST_TEXT, CrewFinding
from streamlocator.dispatch.incident import Incident
from streamlocator.display import Display
from streamlocator.errors import InputError
from streamlocator.outputs.pages.incident import form_values, incident_page
from streamlocator.outputs.pages.login import login_page
from streamlocator.outputs.pages.screen import MOST_UNACKNOWLEDGED
from streamlocator.outputs.web.access import SESSION_S
from streamlocator.outputs.web.api import as_json
from streamlocator.outputs.web.stored import stored_incident
from streamlocator.outputs.web.visit import Visit, bad_request, not_stored
from streamlocator.tables.numbers import Numbers

CHALLENGE = {"WWW-Authenticate": 'Basic realm="streamlocator", charset="UTF-8"'}
_OWN_PAGE = re.compile(r"[a-z]+([/?][\w/?&=%.~+-]*)?", re.ASCII)
_FORM = "application/x-www-form-urlencoded"
_OFF = "Writing is off until [http] has a password_file.\n"
_JSON_FIELDS = {
    **dict.fromkeys(("tower", "branch", "from", "cause", "note", "by"), (str, "text")),
    **dict.fromkeys(("km", "mi"), (float, "a number")),
    "dismiss": (bool, "true or false"),
}


async def login_form(visit: Visit) -> web.StreamResponse:
    _require_passwords(visit)
    return await visit.page(lambda: login_page(visit.viewer, visit.asked("next") or ""))


async def login(visit: Visit) -> web.StreamResponse:
    _require_passwords(visit)
    form = dict(await _form(visit))
    name = "".join(filter(str.isprintable, form.get("name", ""))).strip()[: LONGEST_TEXT["by"]]
    onward = form["next"] if _OWN_PAGE.fullmatch(form.get("next", "")) else ""
    visitor = visit.admit(name, form.get("password", ""))
    if visitor is None:
        return await visit.page(lambda: login_page(visit.viewer, onward, name, "Wrong password."), status=403)
    response = _see(f"./{onward}")
    secure = visit.request.secure or visit.request.headers.get("Origin", "").startswith("https:")
    cookie = visit.site.settings.access.cookie(visitor)
    response.set_cookie(
        visit.shared.cookie_name, cookie, max_age=SESSION_S, httponly=True, samesite="Lax", secure=secure
    )
    return response


async def logout(visit: Visit) -> web.StreamResponse:
    response = _see("./")
    response.del_cookie(visit.shared.cookie_name)
    return response


async def acknowledge(visit: Visit) -> web.StreamResponse:
    """From the screen: one incident, or all that it showed."""
    form, name = await _signed_form(visit)
    wanted = "shown" if "all" in dict(form) else "id"
    ids = list(dict.fromkeys(value for key, value in form if key == wanted))[:MOST_UNACKNOWLEDGED]

    def write() -> None:
        with visit.site.book() as book:
            incidents = {each.id: each for each in map(book.incident, ids) if each}
        if not incidents:
            raise not_stored("incident")
        waiting = [each for each in incidents.values() if each.unacknowledged]
        visit.site.record([found for each in waiting if (found := _next(visit, each, Entry(by=name)))])

    await visit.on("writing", write)
    return _see("./")


async def finding_from_form(visit: Visit) -> web.StreamResponse:
    pairs, name = await _signed_form(visit)
    form, display = dict(pairs), visit.site.settings.display

    def write() -> tuple[Incident, str | None, int]:
        incident = stored_incident(visit)
        try:
            finding = _next(visit, incident, replace(_typed(form, incident, display), by=name))
        except InputError as problem:
            return incident, str(problem), 400
        try:
            visit.site.record([finding] if finding else [])
        except (OSError, InputError):
            return incident, "the store cannot be written; try again, and see the log", 503
        return incident, None, 200

    incident, refusal, status = await visit.on("writing", write)
    if refusal is None:
        return _see(visit.viewer.address("incidents", incident.id))
    typed = None if form.get("action") == "acknowledge" else form
    return await visit.page(
        lambda: incident_page(incident, visit.viewer, time.time(), typed, refusal), status=status
    )


async def finding_from_json(visit: Visit) -> web.StreamResponse:
    """201 with the new entry, or 200 with the last one if it already says the same."""
    if not visit.site.settings.access.writable:
        raise web.HTTPForbidden(text=_OFF)
    if visit.visitor is None or not visit.visitor.writes:
        raise web.HTTPUnauthorized(text="This needs the password for writing.\n", headers=CHALLENGE)
    if visit.request.content_type != "application/json":  # which no other site's form can send
        raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
    entry = _from_json(await visit.request.read(), visit.visitor.name)

    def write() -> tuple[CrewFinding | None, int]:
        incident = stored_incident(visit)
        try:
            finding = _next(visit, incident, entry)
        except InputError as problem:
            raise bad_request(str(problem)) from None
        visit.site.record([finding] if finding else [])
        return (finding, 201) if finding else (incident.finding, 200)

    finding, status = await visit.on("writing", write)
    return await as_json(visit, finding and finding.to_dict(), status)


def _next(visit: Visit, incident: Incident, entry: Entry) -> CrewFinding | None:
    return next_finding(incident, entry, time.time(), visit.site.settings.display)


def _typed(form: Mapping[str, str], incident: Incident, display: Display) -> Entry:
    """The entry in a form. That came filled in, so the place that counts is the one that was changed."""
    action, note = form.get("action"), form.get("note")
    if action != "confirm":
        return Entry(dismiss=True, note=note) if action == "dismiss" else Entry()
    entry, before = Entry(cause=form.get("cause"), note=note), form_values(incident, display)
    given = {key: value for key in ("tower", "distance", "branch") if (value := form.get(key, "").strip())}
    changed = {key for key in ("tower", "distance", "branch") if given.get(key, "") != before.get(key, "")}
    origin = form.get("from") or incident.first.from_terminal
    if "tower" in given and "tower" in changed and "distance" in given and "distance" in changed:
        raise InputError("give the place as a tower or as a distance, not both")
    if "tower" in given and "tower" in changed:
        return replace(entry, tower=given["tower"])
    if "distance" in given and (changed or origin != incident.first.from_terminal):
        try:
            distance = Numbers(()).read(given["distance"].lower().removesuffix(display.unit), small=True)
        except ValueError as problem:
            raise InputError(f"the distance {problem}") from None
        return replace(
            entry, distance_km=display.in_km(distance), measured_from=origin, branch=given.get("branch")
        )
    if not (given or before or entry.cause or note):
        raise InputError("give a tower, a distance, a cause or a note")
    return replace(entry, no_place=not ({"tower", "distance"} & set(given)))


def _from_json(body: bytes, name: str) -> Entry:
    try:
        data: Any = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise bad_request("the body must be one JSON object")
    data = {key: value for key, value in data.items() if value is not None}
    for key, value in data.items():
        if key not in _JSON_FIELDS:
            raise bad_request(f"{key[:40]!r} is not one of {', '.join(_JSON_FIELDS)}")
        if not isinstance(value, _JSON_FIELDS[key][0]):
            raise bad_request(f"{key} must be {_JSON_FIELDS[key][1]}")
    if "km" in data and "mi" in data:
        raise bad_request("give km or mi, not both")
    distance_km = Display("mi").in_km(data["mi"]) if "mi" in data else data.get("km")
    plain = {key: data[key] for key in ("tower", "branch", "cause", "note", "dismiss") if key in data}
    return Entry(by=data.get("by", name), distance_km=distance_km, measured_from=data.get("from"), **plain)


async def _signed_form(visit: Visit) -> tuple[Sequence[tuple[str, str]], str]:
    """The form and its sender's name, if it comes from one of our pages in a session that may write."""
    if not visit.site.settings.access.writable:
        raise web.HTTPForbidden(text=_OFF)
    if visit.visitor is None or visit.visitor.token is None:
        raise web.HTTPForbidden(text="Sign in with the password for writing.\n")
    form = await _form(visit)
    if not hmac.compare_digest(dict(form).get("token", "").encode(), visit.visitor.token.encode()):
        raise web.HTTPForbidden(text="This form is from an earlier sign-in. Reload the page.\n")
    return form, visit.visitor.name


async def _form(visit: Visit) -> Sequence[tuple[str, str]]:
    if visit.request.content_type != _FORM:
        raise web.HTTPUnsupportedMediaType(text=f"Send {_FORM}.\n")
    try:
        return [(key, str(value)) for key, value in (await visit.request.post()).items()]
    except (ValueError, LookupError):
        raise bad_request("the form is not in UTF-8") from None


def _require_passwords(visit: Visit) -> None:
    access = visit.site.settings.access
    if not (access.writable or access.needs_login):
        raise web.HTTPForbidden(text=_OFF)


def _see(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})
