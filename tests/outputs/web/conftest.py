from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest

from streamlocator.events import Finding
from streamlocator.outputs.metrics import Metrics, ServiceState
from streamlocator.outputs.store import EventStore, IncidentBook
from streamlocator.outputs.web.access import Access
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings, Site
from streamlocator.status import LineState
from testing.rig import HOST
from testing.web import Client
from tests.dispatch.samples import FAILED_RECLOSE, LINE, shot

ODD = "<b>A/B & C</b>"
PASSWORD, READ_PASSWORD = "correct hörse", "only looking"
access = cache(Access)


@pytest.fixture
def web(tmp_path):
    """A server on a store with two incidents, and with no password until a test sets one."""
    with ExitStack() as stack:
        store = stack.enter_context(EventStore(tmp_path))
        book, server = IncidentBook(store, {LINE.name: LINE}), stack.enter_context(WebServer(HOST, 0))
        site = Site(
            settings=Settings({LINE.name: LINE}),
            store=tmp_path,
            metrics=Metrics(),
            snapshot=lambda: ServiceState(lines=[LineState(ODD, True, True)]),
            alive=lambda: True,
            problems=list,
            record=lambda findings: book.findings.add(*findings, due=False),
            changes=lambda: hash(book.marks()),
        )

        def add(*events):
            with store.transaction():
                for each in events:
                    store.add(Finding(each, None), due=False)

        def configure(password=None, read_password=None, **more):
            site.settings = replace(site.settings, access=access(password, read_password), **more)

        add(*FAILED_RECLOSE, shot(name="a/b", line=ODD, after_s=86400))
        server.start(site)
        client = Client(server.port)
        yield SimpleNamespace(
            server=server, site=site, book=book, add=add, configure=configure, client=client, ask=client.ask
        )
