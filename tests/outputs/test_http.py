import json
import socket
import urllib.request
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import quote

import pytest

from streamlocator.events import Finding
from streamlocator.measurements import Window
from streamlocator.outputs.http import MAX_CONNECTIONS, Site, WebServer
from streamlocator.outputs.metrics import Metrics, ServiceState
from streamlocator.outputs.store import EventStore
from streamlocator.status import LineState
from testing.rig import HOST, fetch, until
from tests.service.samples import START_S, event

ODD = "<b>A/B & C</b>"


@pytest.fixture
def web(tmp_path):
    with EventStore(tmp_path) as store:
        for each in (event(1, line=ODD), event(2, line="Plain")):
            store.add(Finding(each, Window(0, {})))
    state = SimpleNamespace(
        alive=True, problems=[], snapshot=lambda: ServiceState(lines=[LineState(ODD, True, True)])
    )
    server = WebServer(HOST, 0)
    server.start(
        Site(
            lambda: state.snapshot(),
            lambda: state.alive,
            lambda: state.problems,
            lambda _: None,
            Metrics(),
            tmp_path,
        )
    )
    state.server, state.url = server, server.url
    yield state
    server.server_close()


def status(request):
    try:
        fetch(request)
    except HTTPError as refusal:
        with refusal:
            return refusal.code
    return 200


def test_pages_show_names_as_text(web):
    for path in ("/", "/events", "/events/e1"):
        page = fetch(web.url + path)
        assert "&lt;b&gt;A/B &amp; C" in page
        assert ODD not in page


def test_the_list_is_filtered(web):
    for query in (f"line={quote(ODD)}", f"until={START_S + 2}"):
        page = fetch(f"{web.url}/events?{query}")
        assert "events/e1" in page
        assert "events/e2" not in page


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/nothing", 404),
        ("/events/", 404),
        ("/events/e3", 404),
        ("/events/..%2Fevents.sqlite", 404),
        ("/events/%00%FF", 404),
        ("/events?until=soon", 400),
        ("/events?until=nan", 400),
        ("/events?line=%27%FF&until=", 200),
    ],
)
def test_odd_requests(web, path, expected):
    assert status(web.url + path) == expected


def test_it_is_read_only(web):
    assert status(urllib.request.Request(f"{web.url}/events/e1", method="DELETE")) == 405
    assert fetch(urllib.request.Request(f"{web.url}/events/e1", method="HEAD")) == ""


def test_health_fails_only_when_the_pipeline_has_stalled(web):
    assert json.loads(fetch(f"{web.url}/healthz")) == {"status": "ok", "problems": []}
    web.problems = ["the broker is not connected"]
    assert json.loads(fetch(f"{web.url}/healthz")) == {"status": "degraded", "problems": web.problems}
    web.alive = False
    assert status(f"{web.url}/healthz") == 503


def test_a_failing_page_leaves_the_others(web, tmp_path):
    (tmp_path / "events.sqlite").write_text("damaged" * 100)
    assert (status(f"{web.url}/events"), status(f"{web.url}/metrics")) == (503, 200)
    web.snapshot = lambda: 1 / 0
    assert (status(f"{web.url}/"), status(f"{web.url}/healthz"), web.server.errors) == (500, 200, 1)


async def test_connections_are_bounded_and_come_back(web):
    with ExitStack() as stack:
        address = web.server.server_address
        idle = [
            stack.enter_context(socket.create_connection(address, 60)) for _ in range(MAX_CONNECTIONS + 1)
        ]
        assert idle[-1].recv(1) == b""

    def answers():
        try:
            return status(f"{web.url}/healthz")
        except OSError:
            return None

    assert await until(answers) == 200


def test_a_port_in_use_is_named(web):
    port = web.server.server_address[1]
    with pytest.raises(OSError, match=rf"cannot listen on 127.0.0.1:{port} \(\[http\] listen\)"):
        WebServer(HOST, port)
