"""What outlasts a stream's connections: its sink, status and log, and which connection speaks for it.

There may be several at once. A stalled one is kept for its backlog while a new one is tried, and any number
of devices may connect to a listening port.
"""

import itertools
import logging
from typing import Protocol

from streamlocator.c37118.configuration import Configuration
from streamlocator.measurements import Layout
from streamlocator.sources.live.status import State, StreamStatus
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import BacklogSink, Sink

MAX_STREAMS = 256  # under one setting without an id code
_MAX_REMARKS = 50
log = logging.getLogger(__name__)


class Connection(Protocol):
    """A session, as its outlet sees it."""

    state: State
    layouts: dict[str, Layout]  # by the names of its streams
    frames: int
    overtaken: bool

    @property
    def has_paused(self) -> bool:
        """Whether it has delivered, but not lately."""

    def overtake(self, from_s: float) -> None:
        """Another connection now delivers its streams, from this time stamp on."""

    def end(self, reason: str) -> None:
        """Close it. An empty reason is no news."""


class Outlet:
    def __init__(self, settings: StreamSettings, sink: Sink, backlog: BacklogSink | None = None) -> None:
        self.settings = settings
        self.endpoint = settings.endpoint
        self.sink, self.backlog = sink, backlog
        self.status = StreamStatus()
        self.idle_state: State = "disconnected"  # with no connection
        self._connections: list[Connection] = []  # oldest first
        self._layouts: dict[str, Layout] = {}
        self._callers: dict[str, str] = {}  # by name: the address that last connected under it
        self._warned: set[str] = set()
        self._complaints: set[str] = set()  # since data last flowed

    def join(self, connection: Connection) -> None:
        self._connections.append(connection)
        self.update_state()

    def leave(self, connection: Connection) -> None:
        self._connections.remove(connection)
        self.update_state()
        if self.backlog and connection.frames:
            for name in connection.layouts:
                if connection.overtaken:
                    self.backlog.close_backlog(name)
                else:
                    self.backlog.expect_backlog(name, False)

    def update_state(self) -> None:
        states = [each.state for each in self._connections if not each.overtaken]
        self.status.state = "streaming" if "streaming" in states else (self.idle_state, *states)[-1]

    def describe(self, name: str, configuration: Configuration) -> None:
        if self._layouts.get(name) != configuration.layout:
            self._layouts[name] = configuration.layout
            self.sink.describe(name, configuration.layout)
        for warning in configuration.warnings:
            self._say_once(self._warned, warning)

    def name_caller(self, address: str, layout: Layout) -> str | None:
        """The name for a stream that has connected to us: the one that it had before, if that is free."""
        busy = {name for each in self._connections if not each.has_paused for name in each.layouts}
        for name, before in self._layouts.items():
            is_same = before == layout or (self._callers[name], before.idcode) == (address, layout.idcode)
            if is_same and name not in busy:
                break
        else:
            if len(self._layouts) >= MAX_STREAMS:
                return None
            own = f"{self.settings.name}/{address}/{layout.idcode}"
            names = itertools.chain([self.settings.name, own], (f"{own}#{n}" for n in itertools.count(2)))
            name = next(each for each in names if each not in self._layouts)
        self._callers[name] = address
        return name

    def streaming(self, connection: Connection, time_s: float) -> None:
        """A connection delivers, for the first time or after a stall. It displaces its rivals."""
        rivals = [each for each in self._connections if each is not connection]
        if self.endpoint.listens:
            rivals = [each for each in rivals if each.layouts.keys() & connection.layouts.keys()]
        for rival in rivals:
            if rival.overtaken and connection.frames:
                continue  # it is older still, and its backlog is wanted as before
            if rival.frames and not rival.overtaken and self.backlog:
                rival.overtake(time_s)
            else:
                rival.layouts = {}  # so that its leaving says nothing about them
                rival.end("")
        if self.backlog:
            for name in connection.layouts:
                self.backlog.expect_backlog(name, self.endpoint.keeps_backlog)
        self.update_state()
        self._complaints.clear()
        log.info("stream %s: receiving data", self.settings.name)

    def complain(self, problem: str) -> None:
        self.status.last_error = problem
        self._say_once(self._complaints, problem)

    def _say_once(self, said: set[str], text: str) -> None:
        if text not in said and len(said) < _MAX_REMARKS:
            said.add(text)
            log.warning("stream %s: %s", self.settings.name, text)
