"""The lightning strokes in the store: only those within a few seconds of an event."""

from bisect import bisect_left
from collections.abc import Sequence

from streamlocator.dispatch.lightning import KEPT_S, Stroke
from streamlocator.giving_way import give_way
from streamlocator.outputs.store.event_store import EventStore

_AT_ONCE = 100  # in one transaction, so that no event waits long for the store


class StrokeLog:
    def __init__(self, store: EventStore) -> None:
        self._store = store

    def sort_out(self, strokes: Sequence[Stroke]) -> tuple[list[Stroke], list[Stroke]]:
        """Those that are close in time to a stored event, and the others."""
        close: list[Stroke] = []
        others: list[Stroke] = []
        if not strokes:
            return close, others
        span_s = min(strokes, key=_time).time_s - KEPT_S, max(strokes, key=_time).time_s + KEPT_S
        query = "SELECT DISTINCT time_s FROM revisions WHERE time_s BETWEEN ? AND ? ORDER BY time_s"
        times_s = [time_s for (time_s,) in self._store.run(query, *span_s)]
        for stroke in strokes:
            give_way()
            after = bisect_left(times_s, stroke.time_s - KEPT_S)
            is_close = after < len(times_s) and times_s[after] <= stroke.time_s + KEPT_S
            (close if is_close else others).append(stroke)
        return close, others

    def unknown(self, strokes: Sequence[Stroke]) -> list[Stroke]:
        """Those that are not stored as they are."""
        query = "SELECT * FROM strokes WHERE time_s = ? AND latitude = ? AND longitude = ?"
        new = []
        for stroke in strokes:
            give_way()
            new += [stroke] * (self._store.run(query, *stroke[:3]) != [stroke])
        return new

    def add(self, strokes: Sequence[Stroke]) -> None:
        for start in range(0, len(strokes), _AT_ONCE):
            give_way()
            with self._store.transaction():
                for stroke in strokes[start : start + _AT_ONCE]:
                    self._store.change("INSERT OR REPLACE INTO strokes VALUES (?, ?, ?, ?, ?)", *stroke)

    def around(self, time_s: float) -> list[Stroke]:
        query = "SELECT * FROM strokes WHERE time_s BETWEEN ? AND ?"
        return [Stroke(*row) for row in self._store.run(query, time_s - KEPT_S, time_s + KEPT_S)]


def _time(stroke: Stroke) -> float:
    return stroke.time_s
