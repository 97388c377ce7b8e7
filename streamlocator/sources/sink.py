"""Where a source delivers its measurements."""

from typing import Protocol

from streamlocator.measurements import Block, Layout


class Sink(Protocol):
    """Takes the measurements of any number of streams. Both calls must return quickly."""

    def describe(self, stream: str, layout: Layout) -> None:
        """Called before a stream's first block, and again whenever its layout changes."""

    def push(self, stream: str, block: Block, now: float) -> None:
        """Take frames that arrived at Unix time `now`. The block's memory is reused after the call."""


class BacklogSink(Protocol):
    """Has a use for the frames that a stalled connection delivers once its link is back."""

    backlog_s: float  # for how long such a connection is worth keeping

    def expect_backlog(self, stream: str, expected: bool) -> None:
        """Whether the stream, should it fall silent, may later push what it owes."""

    def open_backlog(self, stream: str, layout: Layout) -> None:
        """Called just before a new connection first pushes, if the stalled one, of this layout, is open."""

    def push_backlog(self, stream: str, block: Block, now: float) -> None:
        """Take frames of the stalled connection, which are older than those of the new one."""

    def close_backlog(self, stream: str) -> None:
        """No more will come."""
