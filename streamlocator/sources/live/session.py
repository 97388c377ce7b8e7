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
from streamlocator.measurements import Block, Layout
from streamlocator.sources.live.outlet import MAX_STREAMS, Outlet
from streamlocator.sources.live.ports import MAX_SENDERS
from streamlocator.sources.live.status import State

_TICKS = 5  # in a timeout
# Commands to try in turn, by the preferred kind of configuration. A stream may be too large for CFG-2, and a
# device that answers nothing may still send its configuration along with its data.
_OPENINGS = {
    2: (Command.SEND_CFG2, Command.SEND_CFG2, Command.SEND_CFG3, Command.START, Command.SEND_CFG1),
    3: (Command.SEND_CFG3, Command.SEND_CFG2, Command.SEND_CFG2, Command.START, Command.SEND_CFG1),
}
_MIN_REQUEST_GAP_S = 0.1
_PAUSE_S = 1.0  # without data, after which a device that connects again is taken for the same one
_OVERLAP_S = 5.0  # of an overtaken connection's data with the new one's: more than any fault's window
log = logging.getLogger(__name__)


class Session:
    """Asks only for a configuration and for data, one command at a time, and repeats what gets no answer.

    Devices differ too much for more: some hang up on a header or CFG-3 request, and some ignore two commands
    that arrive together.
    """

    def __init__(self, outlet: Outlet) -> None:
        self.send: Callable[[bytes], None] | None = None  # None for a sender that takes no commands
        self._outlet = outlet
        self._settings, self._status, self._endpoint = outlet.settings, outlet.status, outlet.endpoint
        self._push: Callable[[str, Block, float], None] = outlet.sink.push
        self.state: State = "connecting"
        self.layouts: dict[str, Layout] = {}  # by name
        self.frames = 0
        self.overtaken = False
        self.stalled: asyncio.Future[None] = asyncio.get_running_loop().create_future()  # but it stays open
        self._heard_at = 0.0
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._decoders: dict[str, Decoder] = {}  # by sender
        self._names: dict[tuple[str, int], str] = {}
        self._idcode = 1 if self._settings.idcode is None else self._settings.idcode
        self._kind: Kind | None = None  # of the configuration in force
        self._slowest_period_s = 0.0
        self._wanted_ticks = 0  # for how long data have called for a configuration
        self._early_data = 0  # rises while data come without one
        self._asked = 0.0
        self._has_spoken = False
        self._unexplained_bytes: int | None = None  # the size of data frames that no configuration has fitted
        self._earlier_garbage = self._status.counts.garbage_bytes
        self._hint: str | None = None  # the likely reason, should nothing come of this session
        outlet.join(self)

    def close(self) -> None:
        self.end("")
        self._outlet.leave(self)

    @property
    def has_paused(self) -> bool:
        return self.frames > 0 and time.time() - self._heard_at > _PAUSE_S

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
        try:
            for event in events:
                if type(event) is not Data:
                    self._other(sender, event)
                elif name := self._names.get((sender, event.layout.idcode)):
                    block = event.block
                    if self.state != "streaming" and not self._begin_streaming(block):
                        continue
                    count, self._heard_at = len(block.time_s), time.time()
                    self.frames += count
                    self._status.frames += count
                    self._push(name, block, self._heard_at)
        except Exception as problem:
            log.exception("stream %s: internal error", self._settings.name)
            self.end(f"internal error: {problem!r}")

    def _begin_streaming(self, block: Block) -> bool:
        if self.state == "disconnected":  # a rival has displaced it
            return False
        self.state = "streaming"
        if not self.overtaken:
            self._outlet.streaming(self, float(block.time_s[0]))
            if self.stalled.done():  # a sender whose queue overflowed may have dropped a new configuration
                self._ask_again()
        return True

    def overtake(self, from_s: float) -> None:
        """Deliver only a backlog from now on, and end once that has reached the new connection's data."""
        backlog = self._outlet.backlog
        assert backlog is not None

        def push(name: str, block: Block, now: float) -> None:
            backlog.push_backlog(name, block, now)
            if block.time_s[-1] > from_s + _OVERLAP_S:
                self.end("")

        self.overtaken, self._push = True, push
        for name, layout in self.layouts.items():
            backlog.open_backlog(name, layout)

    def end(self, reason: str) -> None:
        if not self._ended.done():
            self._ended.set_result("" if self.overtaken else reason)
        if not reason:
            self.state = "disconnected"

    def hung_up(self, reason: str) -> None:
        """The peer has ended the connection."""
        asked = self._kind is None and self._has_spoken and not self._endpoint.listens
        likely = self._hint or f"some devices do when asked for a wrong id code, and ours is {self._idcode}"
        self.end(f"{reason}; {likely}" if asked else reason)

    def _enter(self, state: State) -> None:
        self.state = state
        self._outlet.update_state()

    def command(self, command: Command) -> None:
        if self.send is not None:
            self._has_spoken = True
            try:
                self.send(pack_command(command, self._idcode, int(time.time())))
            except OSError as problem:
                self.end(problem.strerror or str(problem))

    async def run(self) -> str:
        """Look after the stream until it fails, and return the reason."""
        timeout_s = self._settings.timeout_s
        openings = itertools.cycle(_OPENINGS[self._endpoint.config])
        if self._kind is None:  # or else the peer has spoken first
            self._enter("unconfigured")
            if not self._endpoint.listens:  # a device that calls us gets a moment to do that
                self.command(next(openings))
        heard, quiet = self._signs_of_life(), 0
        # Silence is counted in ticks, not by the clock, so a pause of this process is not blamed on the peer.
        while not (await asyncio.wait([self._ended], timeout=timeout_s / _TICKS))[0]:
            quiet = quiet + 1 if heard == self._signs_of_life() else 0
            heard = self._signs_of_life()
            if quiet == 0 and self.state == "streaming":
                self._unexplained_bytes = None
            if quiet >= _TICKS * max(1.0, 3 * self._slowest_period_s / timeout_s):
                self._give_up(quiet * timeout_s / _TICKS)
            elif self._kind is None:
                self.command(next(openings))
                if self._wanted_ticks:
                    self._outlet.complain("data are arriving, but their configuration has not come yet")
            elif self._wanted_ticks and self.send:
                self._repeat_request()
            elif self.state == "no-data" or (quiet and not self._endpoint.keeps_backlog):
                self.command(Command.START)  # over UDP, another client's STOP can stop the data for all
        return self._ended.result()

    def _signs_of_life(self) -> tuple[int, int]:
        """Frames that cannot be decoded count only while the first configuration is awaited."""
        return self.frames, -1 if self._kind else self._early_data

    def _give_up(self, silent_s: float) -> None:
        backlog, was_streaming = self._outlet.backlog, self.state == "streaming"
        if was_streaming:
            self._hint = None
            self._enter("no-data")
        may_be_stalled = self.frames and self._endpoint.keeps_backlog and not self._unexplained_bytes
        if may_be_stalled and backlog and silent_s < backlog.backlog_s:
            if was_streaming and not self.overtaken:
                self._outlet.complain(self._why_silent())
            if not self.stalled.done():
                self.stalled.set_result(None)
            self.command(Command.START)  # which a peer that has restarted answers by closing the connection
        elif self.send:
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
        if self.overtaken or self.state == "disconnected":  # its streams are another connection's to describe
            if layout not in self.layouts.values():
                self.end("")
            return
        name = self._name(sender, layout)
        if name is None:
            self._outlet.complain(f"it is over the limit of {MAX_STREAMS} streams")
            return
        self.layouts[name] = layout
        self._outlet.describe(name, configuration)
        self._slowest_period_s = max(self._slowest_period_s, 1 / layout.rate_hz)
        first, self._kind, self._wanted_ticks, self._hint = not self._kind, configuration.kind, 0, None
        if self._unexplained_bytes == configuration.data_frame_bytes:
            self._unexplained_bytes = None
        if first and self._kind is Kind.CFG1:
            self._outlet.complain("only CFG-1 has come, which may differ from what is sent; check the values")
        if first:
            self._idcode = layout.idcode
            self._enter("no-data")
            if self._has_spoken or not self._endpoint.listens:
                self.command(Command.START)

    def _name(self, sender: str, layout: Layout) -> str | None:
        """The first stream takes the setting's name. One that moves to another address keeps its own."""
        key = sender, layout.idcode
        if key not in self._names and self._endpoint.scheme == "tcp-listen":
            if name := self._outlet.name_caller(sender, layout):
                self._names[key] = name
        elif key not in self._names and len(self._names) < MAX_STREAMS:
            fresh = self._settings.name + (f"/{sender}/{layout.idcode}" if self._names else "")
            self._names[key] = next((name for name, old in self.layouts.items() if old == layout), fresh)
        return self._names.get(key)
