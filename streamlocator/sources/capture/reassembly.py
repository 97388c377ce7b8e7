"""One direction of a captured TCP connection, put back in order."""

import heapq
from collections.abc import Iterator

MAX_WAITING_BYTES = 2 << 20
_MAX_WAITING_SEGMENTS = 4096
_WINDOW_BYTES = 16 << 20  # a segment further behind than this belongs to a new connection
# So does any that is behind after a silence. If it was a retransmission after all, frames merely repeat.
_SILENCE_S = 5.0
_HALF, _MASK = 1 << 31, (1 << 32) - 1


class Reassembly:
    """Drops retransmissions and holds segments that come early.

    What it yields are the connection's bytes in order, with None wherever some are lost for good.
    """

    def __init__(self) -> None:
        self._next: int | None = None  # sequence numbers here do not wrap
        self._opening: int | None = None
        self._waiting: list[tuple[int, bytes]] = []
        self._waiting_bytes = 0

    @property
    def has_gap(self) -> bool:
        return bool(self._waiting)

    def add(
        self, sequence: int, opens: bool, payload: bytes, silent_s: float = 0.0
    ) -> Iterator[bytes | None]:
        """Take a segment; `opens` is its SYN flag, and `silent_s` the time since the one before."""
        sequence += opens
        if self._next is None:
            self._next = sequence
        ahead = ((sequence - self._next + _HALF) & _MASK) - _HALF
        if (opens and sequence != self._opening) or ahead < (0 if silent_s > _SILENCE_S else -_WINDOW_BYTES):
            yield from self.skip_gaps()
            yield None
            self._next, self._opening, ahead = sequence, sequence, 0
        if not payload:
            return
        if ahead == 0 and not self._waiting:
            self._next += len(payload)
            yield payload
            return
        heapq.heappush(self._waiting, (self._next + ahead, payload))
        self._waiting_bytes += len(payload)
        yield from self._drain(skip=False)
        if self._waiting_bytes > MAX_WAITING_BYTES or len(self._waiting) > _MAX_WAITING_SEGMENTS:
            yield from self.skip_gaps()

    def skip_gaps(self) -> Iterator[bytes | None]:
        """Stop waiting for the segments that are missing."""
        return self._drain(skip=True)

    def _drain(self, *, skip: bool) -> Iterator[bytes | None]:
        while self._next is not None and self._waiting and (skip or self._waiting[0][0] <= self._next):
            start, payload = heapq.heappop(self._waiting)
            self._waiting_bytes -= len(payload)
            if start > self._next:
                self._next = start
                yield None
            if fresh := payload[self._next - start :]:
                self._next += len(fresh)
                yield fresh
