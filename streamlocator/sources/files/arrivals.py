"""What every kind of file gives to playback."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import Counts, Event
from streamlocator.c37118.frames import ProtocolError
from streamlocator.errors import InputError
from streamlocator.measurements import Block, Layout

_MAX_REMARKS = 20
log = logging.getLogger(__name__)


class Arrival(NamedTuple):
    """Frames as they arrived, or with no block a layout alone."""

    now: float
    stream: str
    layout: Layout
    block: Block | None


class Files:
    """Files that are read together, in order of arrival."""

    position = 0  # about how many of their bytes have been read

    def __iter__(self) -> Iterator[Arrival]:
        raise NotImplementedError


class FileLog:
    """Says once what is odd about a file, and refuses one that gave nothing."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._said: set[str] = set()
        self._refusal: str | None = None

    def note(self, event: Event) -> None:
        if isinstance(event, ProtocolError):
            self._refusal = self._refusal or str(event)
        elif isinstance(event, Configuration):
            for warning in event.warnings:
                self.say(warning)

    def say(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MAX_REMARKS:
            self._said.add(text)
            log.warning("%s: %s", self._place, text)

    def conclude(self, counts: Counts, nothing: str, obstacle: str | None = None) -> None:
        """Sum up at the end. `nothing` is the cause to give if there was no sign of C37.118 or of trouble."""
        if counts.configurations == 0:
            unexplained = counts.undecoded_frames and (
                f"its {counts.undecoded_frames} data frames cannot be decoded without a configuration frame; "
                "capture again from before the connection opens, or for over a minute"
            )
            raise InputError(f"{self._place}: {self._refusal or obstacle or unexplained or nothing}")
        for trouble in filter(None, (self._refusal, obstacle)):
            self.say(trouble)
        if counts.frames == 0:
            self.say("it holds a configuration but no data frame that fits it")
        if counts.garbage_bytes or counts.undecoded_frames:
            self.say(f"passed over {counts.losses()}")
