"""The routes, and what every request goes through: the login, the check of its origin, and its errors."""

import logging
import re
from collections.abc import Awaitable, Callable

from aiohttp import web

from streamlocator.errors import InputError
from streamlocator.outputs.pages.frame import CONTENT_SECURITY_POLICY
from streamlocator.outputs.web import api, live, stored, writing
from streamlocator.outputs.web.visit import Shared, Visit

log = logging.getLogger(__name__)

_LARGEST_BODY = 1 << 17  # bytes: the longest note, in any script, when percent-encoded
_OPEN = "/healthz", "/login", "/logout"
_FOR_PROGRAMS = re.compile(r"/metrics|/api/.*")
_KINDS = "{kind:events|incidents|findings}"

_Handler = Callable[[Visit], Awaitable[web.StreamResponse]]
_Served = Callable[[web.Request], Awaitable[web.StreamResponse]]


def application(shared: Shared, on_error: Callable[[], None]) -> web.Application:
    """`on_error` is called for each exception that was logged and survived."""
    screen = live.LiveScreen(shared)
    reading: dict[str, _Handler] = {
        "/": screen.page,
        "/screen": screen.parts,
        "/lines": live.lines,
        "/metrics": live.scrape,
        "/healthz": live.health,
        "/events": stored.events,
        "/events/{id:[^/]+}": stored.event,
        "/incidents": stored.incidents,
        "/incidents/{id:[^/]+}": stored.incident,
        "/incidents/{id:[^/]+}/route.{kind:kml|gpx}": stored.route,
        "/accuracy": stored.accuracy,
        "/login": writing.login_form,
        f"/api/{_KINDS}": api.listing,
        f"/api/{_KINDS}.{{form:json|jsonl|csv|geojson}}": api.listing,
        "/api/events/{id:[^/]+}": api.event,
        "/api/incidents/{id:[^/]+}": api.incident,
    }
    posting: dict[str, _Handler] = {
        "/login": writing.login,
        "/logout": writing.logout,
        "/acknowledge": writing.acknowledge,
        "/incidents/{id:[^/]+}": writing.finding_from_form,
        "/api/incidents/{id:[^/]+}/findings": writing.finding_from_json,
    }

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        # A page that can write must not be laid under another site's, where a click could be stolen.
        framing = "; frame-ancestors 'self'" if shared.cookie_name in request.cookies else ""
        response.headers.update(
            {
                "Server": "streamlocator",
                "Cache-Control": "no-store",
                "Content-Security-Policy": CONTENT_SECURITY_POLICY + framing,
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "same-origin",
            }
        )

    app = web.Application(client_max_size=_LARGEST_BODY)
    app.add_routes([web.get(path, _served(each, shared, on_error)) for path, each in reading.items()])
    app.add_routes([web.post(path, _served(each, shared, on_error)) for path, each in posting.items()])
    app.on_response_prepare.append(add_headers)
    return app


def _served(handler: _Handler, shared: Shared, on_error: Callable[[], None]) -> _Served:
    async def serve(request: web.Request) -> web.StreamResponse:
        connection = shared.connections.of(request.transport)
        if connection is None:  # it has just been dropped
            raise web.HTTPServiceUnavailable
        connection.touch()
        try:
            visit = Visit(request, shared, connection)
            _admit(visit)
            return await handler(visit)
        except web.HTTPException:
            raise
        except TimeoutError:
            raise web.HTTPServiceUnavailable(text="The service does not answer.\n") from None
        except (ConnectionError, web.RequestPayloadError):  # a client that hangs up is no news
            raise web.HTTPBadRequest from None
        except (OSError, InputError) as problem:
            log.warning("cannot answer %s: %s", request.raw_path[:200], problem)
            doing = "written" if request.method == "POST" else "read"
            raise web.HTTPServiceUnavailable(
                text=f"The event store cannot be {doing}; see the log.\n"
            ) from None
        except Exception:
            on_error()
            log.exception("internal error in the page %s; carrying on", request.raw_path[:200])
            raise web.HTTPInternalServerError(text="This page failed; see the log.\n") from None

    return serve


def _admit(visit: Visit) -> None:
    request = visit.request
    if request.method == "POST" and visit.is_from_another_site:
        raise web.HTTPForbidden(text="Another site's page may not write here.\n")
    visit.identify()
    if visit.visitor or not visit.site.settings.access.needs_login or request.path in _OPEN:
        return
    if _FOR_PROGRAMS.fullmatch(request.path):
        raise web.HTTPUnauthorized(text="This needs a password.\n", headers=writing.CHALLENGE)
    if request.path == "/screen" or request.method == "POST":
        raise web.HTTPUnauthorized(text="Sign in again.\n", headers={"WWW-Authenticate": "Cookie"})
    raise web.HTTPSeeOther(visit.viewer.address("login", next=visit.viewer.here))
