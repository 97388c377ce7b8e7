"""One attempt at a live stream, apart from its sockets: what to ask for, what to deliver, when to give up."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable, Iterator

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import ConfigurationWanted, Decoder, Event
from streamlocator.c37118.frames import Command, Kind, ProtocolError, pack_command
from streamlocator.c37118.plan import Data
from streamlocator.measurements import Layout
from streamlocator.sources.live.ports import MAX_SENDERS
from streamlocator.sources.live.status import StreamStatus
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import Sink

MAX_STREAMS = 256  # under one setting without an id code
_TICKS = 5  # in a timeout
# Commands to try in turn, by the preferred kind of configuration. A stream may be too large for CFG-2, and a
# device that answers nothing may still send its configuration along with its data.
_OPENINGS = {
    2: (Command.SEND_CFG2, Command.SEND_CFG2, Command.SEND_CFG3, Command.START, Command.SEND_CFG1),
    3: (Command.SEND_CFG3, Command.SEND_CFG2, Command.SEND_CFG2, Command.START, Command.SEND_CFG1),
}
_MIN_REQUEST_GAP_S = 0.1
_MAX_REMARKS = 50
log = logging.getLogger(__name__)


class Outlet:
    """A stream's sink, status and log, which outlast its connections."""

    def __init__(self, settings: StreamSettings, sink: Sink) -> None:
        self.settings = settings
        self.sink = sink
        self.status = StreamStatus()
        self._layouts: dict[str, Layout] = {}
        self._warned: set[str] = set()
        self._complaints: set[str] = set()  # since data last flowed

    def describe(self, name: str, configuration: Configuration) -> None:
        if self._layouts.get(name) != configuration.layout:
            self._layouts[name] = configuration.layout
            self.sink.describe(name, configuration.layout)
        for warning in configuration.warnings:
            self._say_once(self._warned, warning)

    def complain(self, problem: str) -> None:
        self.status.last_error = problem
        self._say_once(self._complaints, problem)

    def streaming(self) -> None:
        self.status.state = "streaming"
        self._complaints.clear()
        log.info("stream %s: receiving data", self.settings.name)

    def _say_once(self, said: set[str], text: str) -> None:
        if text not in said and len(said) < _MAX_REMARKS:
            said.add(text)
            log.warning("stream %s: %s", self.settings.name, text)


class Session:
    """Asks only for a configuration and for data, one command at a time, and repeats what gets no answer.

    Devices differ too much for more: some hang up on a header or CFG-3 request, and some ignore two commands
    that arrive together.
    """

    def __init__(self, outlet: Outlet) -> None:
        self.send: Callable[[bytes], None] | None = None  # None for a sender that takes no commands
        self._outlet = outlet
        self._settings, self._status, self._sink = outlet.settings, outlet.status, outlet.sink
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._decoders: dict[str, Decoder] = {}  # by sender
        self._names: dict[tuple[str, int], str] = {}
        self._layouts: dict[str, Layout] = {}  # by name
        self._idcode = 1 if self._settings.idcode is None else self._settings.idcode
        self._kind: Kind | None = None  # of the configuration in force
        self._slowest_period_s = 0.0
        self._wanted_ticks = 0  # for how long data have called for a configuration
        self._early_data = 0  # rises while data come without one
        self._asked = 0.0
        self._unexplained_bytes: int | None = None  # the size of data frames that no configuration has fitted
        self._earlier_garbage = self._status.counts.garbage_bytes
        self._hint: str | None = None  # the likely reason, should nothing come of this session

    def decoder(self, sender: str) -> Decoder:
        """The decoder for a sender. One that has never sent a configuration makes room for a newcomer."""
        if sender not in self._decoders:
            if len(self._decoders) >= MAX_SENDERS:
                named = {known for known, _ in self._names}
                del self._decoders[min(self._decoders, key=named.__contains__)]
            self._decoders[sender] = Decoder(self._status.counts)
        return self._decoders[sender]

    def receive(self, sender: str, data: memoryview) -> None:
        self.handle(sender, self.decoder(sender).feed(data))

    def handle(self, sender: str, events: Iterator[Event]) -> None:
        """Act on a decoder's events. This runs for every read."""
        status = self._status
        try:
            for event in events:
                if type(event) is not Data:
                    self._other(sender, event)
                elif name := self._names.get((sender, event.layout.idcode)):
                    status.frames += len(event.block.time_s)
                    if status.state != "streaming":
                        self._outlet.streaming()
                    self._sink.push(name, event.block, time.time())
        except Exception as problem:
            log.exception("stream %s: internal error", self._settings.name)
            self.end(f"internal error: {problem!r}")

    def end(self, reason: str) -> None:
        if not self._ended.done():
            self._ended.set_result(reason)

    def command(self, command: Command) -> None:
        if self.send is not None:
            try:
                self.send(pack_command(command, self._idcode, int(time.time())))
            except OSError as problem:
                self.end(problem.strerror or str(problem))

    async def run(self) -> str:
        """Look after the stream until it fails, and return the reason."""
        timeout_s = self._settings.timeout_s
        openings = itertools.cycle(_OPENINGS[self._settings.endpoint.config])
        self._open(next(openings))
        heard, quiet = self._signs_of_life(), 0
        # Silence is counted in ticks, not by the clock, so a pause of this process is not blamed on the peer.
        while not (await asyncio.wait([self._ended], timeout=timeout_s / _TICKS))[0]:
            quiet = quiet + 1 if heard == self._signs_of_life() else 0
            heard = self._signs_of_life()
            if quiet == 0 and self._status.up:
                self._unexplained_bytes = None
            if quiet >= _TICKS * max(1.0, 3 * self._slowest_period_s / timeout_s):
                self._give_up()
            elif self._kind is None:
                self._open(next(openings))
                if self._wanted_ticks:
                    self._outlet.complain("data are arriving, but their configuration has not come yet")
            elif self._wanted_ticks and self.send:
                self._repeat_request()
            elif self._status.state == "no-data":
                self.command(Command.START)
        return self._ended.result()

    def _open(self, request: Command) -> None:
        if self._kind is None:  # or else the peer has spoken first
            self._status.state = "unconfigured"
            self.command(request)

    def _signs_of_life(self) -> tuple[int, int]:
        """Frames that cannot be decoded count only while the first configuration is awaited."""
        return self._status.frames, -1 if self._kind else self._early_data

    def _give_up(self) -> None:
        if self._status.state == "streaming":
            self._status.state, self._hint = "no-data", None
        if self.send:
            self.end(self._hint or self._why_silent())
        else:  # listening afresh would only lose the configuration
            self._outlet.complain(self._hint or self._why_silent())

    def _why_silent(self) -> str:
        if self._kind and self._unexplained_bytes:
            return f"data frames of {self._unexplained_bytes} bytes do not fit the configuration"
        if self._kind:
            return "configured, but no data are arriving"
        if self._status.counts.garbage_bytes > self._earlier_garbage:
            return "what arrives is not C37.118; check the port, and whether it needs TLS"
        if self.send:
            return f"no answer to requests for id code {self._idcode}; devices ignore a wrong one"
        return "nothing has arrived"

    def _repeat_request(self) -> None:
        self._wanted_ticks += 1
        self._ask_again()
        if self._wanted_ticks > _TICKS + 1:  # some devices answer only while their data are off
            self.end("the configuration has changed, and requests for it get no answer")

    def _ask_again(self) -> None:
        self._asked = time.monotonic()
        self.command(Command.SEND_CFG3 if self._kind is Kind.CFG3 else Command.SEND_CFG2)

    def _other(self, sender: str, event: Event) -> None:
        if isinstance(event, Configuration) and self._is_mine(event.layout.idcode):
            self._configured(sender, event)
        elif isinstance(event, ConfigurationWanted) and self._is_mine(event.idcode):
            self._early_data += 1
            self._unexplained_bytes = event.frame_bytes
            if not self._wanted_ticks and (self._kind is None or (sender, event.idcode) in self._names):
                self._wanted_ticks = 1
                if self._kind and time.monotonic() - self._asked > _MIN_REQUEST_GAP_S:
                    self._ask_again()
        elif isinstance(event, ProtocolError):
            self._hint = str(event)
            self._outlet.complain(self._hint)

    def _is_mine(self, idcode: int) -> bool:
        mine = self._settings.idcode in (None, idcode)
        if not mine and self._kind is None:
            self._hint = f"the frames that arrive have id code {idcode}, not {self._settings.idcode}"
        return mine

    def _configured(self, sender: str, configuration: Configuration) -> None:
        layout = configuration.layout
        name = self._name(sender, layout)
        if name is None:
            self._outlet.complain(f"it is over the limit of {MAX_STREAMS} streams")
            return
        self._layouts[name] = layout
        self._outlet.describe(name, configuration)
        self._slowest_period_s = max(self._slowest_period_s, 1 / layout.rate_hz)
        first, self._kind, self._wanted_ticks, self._hint = not self._kind, configuration.kind, 0, None
        if self._unexplained_bytes == configuration.data_frame_bytes:
            self._unexplained_bytes = None
        if first and self._kind is Kind.CFG1:
            self._outlet.complain("only CFG-1 has come, which may differ from what is sent; check the values")
        if first:
            self._status.state, self._idcode = "no-data", layout.idcode
            self.command(Command.START)

    def _name(self, sender: str, layout: Layout) -> str | None:
        """The first stream takes the setting's name. One that moves to another address keeps its own."""
        key = sender, layout.idcode
        if key not in self._names and len(self._names) < MAX_STREAMS:
            fresh = self._settings.name + (f"/{sender}/{layout.idcode}" if self._names else "")
            self._names[key] = next((name for name, old in self._layouts.items() if old == layout), fresh)
        return self._names.get(key)
