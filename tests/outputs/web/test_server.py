"""Slow clients, TLS, and giving way to the analysis."""

import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from streamlocator import giving_way
from streamlocator.outputs.web import connections
from streamlocator.outputs.web.server import WebServer
from streamlocator.sources.live.tls import server_context
from testing.rig import HOST, certificate
from testing.web import Client
from tests.dispatch.samples import shot
from tests.outputs.web.conftest import PASSWORD

_SLOW = (
    b"",
    b"GET /metrics HTTP/1.1\r\nHost: x\r\nX-",
    b"POST /login HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n"
    b"Content-Type: application/x-www-form-urlencoded\r\n\r\n",
)


@pytest.fixture
def few_connections(monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 40)
    monkeypatch.setattr(connections, "MOST_DOWNLOADS", 4)


def connected(stack, web, request=b""):
    client = stack.enter_context(socket.socket())
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    client.settimeout(60)
    client.connect((HOST, web.server.port))
    client.sendall(request)
    return client


def is_hung_up(client):
    with suppress(ConnectionError):
        while client.recv(1 << 16):
            pass
    return True


def test_slow_clients_make_room_for_the_health_check_and_the_metrics(few_connections, web):
    web.configure(PASSWORD)
    with ExitStack() as stack:
        slow = [connected(stack, web, _SLOW[n % 3]) for n in range(150)]
        assert [web.ask(path).status for path in ("/healthz", "/metrics", "/")] == [200] * 3
        assert all(map(is_hung_up, slow[:100])) and web.server.errors == 0


def test_downloads_that_nobody_reads_make_room_too(few_connections, web):
    web.add(*(shot(name=f"n{n}", warnings=("x" * 20_000,)) for n in range(400)))
    with ExitStack() as stack:
        for _ in range(8):
            assert (
                connected(stack, web, b"GET /api/events.csv HTTP/1.1\r\nHost: x\r\n\r\n").recv(12)
                == b"HTTP/1.1 200"
            )
        assert len(web.ask("/api/events.jsonl").text.splitlines()) == 403
        assert web.ask("/metrics").status == 200


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connections, "_SILENT_S", 0.2)
    monkeypatch.setattr(connections, "_SWEEP_S", 0.05)


def test_a_silent_client_is_hung_up_on_and_a_malformed_request_is_not_logged(impatient, web, caplog):
    with ExitStack() as stack:
        assert b" 400 " in connected(stack, web, b"\x16\x03\x01 nonsense\r\n\r\n").recv(99)
        assert is_hung_up(connected(stack, web, _SLOW[1]))
    assert caplog.records == []


def test_tls_with_a_certificate_that_can_be_renewed(few_connections, web, tmp_path):
    for name in ("first", "renewed"):
        cert_file, key_file = certificate(tmp_path, name)
        web.configure(PASSWORD, tls=server_context(None, cert_file, key_file))
        client = Client(web.server.port, ssl.create_default_context(cafile=cert_file))
        with ExitStack() as stack:
            for _ in range(60):
                connected(stack, web)  # and no handshake
            assert "Secure" in client.post("/login", password=PASSWORD).headers["Set-Cookie"]
    with pytest.raises(ConnectionError):
        web.ask("/healthz")


def test_pages_wait_while_a_first_answer_is_made_but_the_health_check_does_not(tmp_path, monkeypatch, web):
    monkeypatch.setattr(giving_way, "_LONGEST_WAIT_S", 600)
    asked, answered = threading.Event(), threading.Event()
    with WebServer(HOST, 0) as server, ThreadPoolExecutor() as pool:
        web.site.busy = lambda: asked.set() or not answered.is_set()
        server.start(web.site)
        page = pool.submit(Client(server.port).ask, "/incidents")
        assert asked.wait(60) and Client(server.port).ask("/healthz").status == 200 and not page.done()
        answered.set()
        assert page.result().status == 200


def test_an_analysis_that_never_rests_does_not_stop_the_pages(web, monkeypatch):
    monkeypatch.setattr(giving_way, "_LONGEST_WAIT_S", 0.02)
    with WebServer(HOST, 0) as server:
        web.site.busy = lambda: True
        server.start(web.site)
        assert Client(server.port).ask("/incidents").status == 200


def test_a_port_in_use_is_named(web):
    with pytest.raises(OSError, match=rf"cannot listen on 127.0.0.1:{web.server.port} \(\[http\] listen\)"):
        WebServer(HOST, web.server.port)
