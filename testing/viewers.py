"""Clients of the service's pages on loopback, and a large store for them to read."""

import http.client
import random
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from streamlocator.events import Finding, iso_time
from streamlocator.offline import locate
from streamlocator.outputs.store import EventStore
from streamlocator.simulate import ORIGIN_S, Fault, as_phasors, cases, simulate
from testing.fleet import member
from testing.rig import HOST
from testing.web import Client

HEAVY_PAGES = ("/api/events.csv", "/api/incidents.geojson", "/incidents?q=1", "/events/e7", "/metrics", "/")
_ASK_EVERY_S = 0.25  # as the screen's script does
_BROWSER = """
import http.client, sys
while True:
    connection = http.client.HTTPConnection(sys.argv[1], int(sys.argv[2]))
    connection.request("GET", sys.argv[3])
    response = connection.getresponse()
    assert response.status == 200
    while response.read(1 << 16):
        pass
"""


def fill_store(folder, count, lines=10_000):
    """A year of unacknowledged events, each a copy of one simulated answer. `e7` also has its window."""
    line, rng = member(0, 1).line, random.Random(1)
    (finding,) = locate(line, as_phasors(simulate(line, cases.trip(line, Fault("AG", 12.0, 2)))))
    with EventStore(folder) as store:
        with store.transaction():
            for number in range(count):
                name, when = f"e{number}", iso_time(ORIGIN_S - 365 * 86400 * (1 - number / count))
                event = replace(
                    finding.event, id=name, incident=name, line=f"Old {rng.randrange(lines)}", time=when
                )
                store.add(Finding(event, finding.window), due=False)
        store.add_window(replace(finding, event=replace(finding.event, id="e7")))


@contextmanager
def watching(port):
    """Keep a screen open. Yields the Unix time at which it first showed each incident."""
    shown_at, closed = {}, threading.Event()

    def watch():
        client, seen = Client(port), ""
        while not closed.wait(_ASK_EVERY_S):
            with suppress(OSError, http.client.HTTPException):  # the service may have stopped
                if page := client.ask(f"/screen?seen={seen}").text:
                    seen = "".join(re.findall('data-version="([^"]*)"', page))
                    for incident in re.findall('id="open-([^"]*)"', page):
                        shown_at.setdefault(incident, time.time())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield shown_at
    finally:
        closed.set()
        thread.join()


@contextmanager
def browsing(port, paths):
    """A process for each path, which asks for it again as soon as it has the answer."""
    with ExitStack() as stack:
        browsers = [
            subprocess.Popen([sys.executable, "-c", _BROWSER, HOST, str(port), path]) for path in paths
        ]
        for each in browsers:
            stack.callback(each.wait)
            stack.callback(each.kill)
        yield
        if any(each.poll() is not None for each in browsers):
            raise RuntimeError("a page failed")
