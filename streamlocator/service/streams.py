"""One client task for each configured stream."""

import asyncio
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from streamlocator.outputs.metrics import StreamHealth
from streamlocator.service.tasks import cancel
from streamlocator.sources.live.client import StreamClient
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import BacklogSink, Sink
from streamlocator.status import AlignmentState


class Streams:
    def __init__(self, sink: Sink, backlog: BacklogSink | None = None) -> None:
        self._sink, self._backlog = sink, backlog
        self._running: dict[str, tuple[StreamClient, asyncio.Task[None]]] = {}
        self._kept: frozenset[str] = frozenset()  # those that the last `set` left running

    async def set(self, wanted: Sequence[StreamSettings]) -> None:
        """Run these streams. One whose settings are unchanged keeps its connection."""
        stale = [task for client, task in self._running.values() if client.settings not in wanted]
        await cancel(*stale)
        running = {name: pair for name, pair in self._running.items() if pair[1] not in stale}
        self._kept = frozenset(running)
        for settings in wanted:
            if settings.name not in running:
                client = StreamClient(settings, self._sink, self._backlog)
                running[settings.name] = client, asyncio.create_task(client.run())
        self._running = running

    def owner(self, source: str) -> str | None:
        """The stream behind a source. A port with several senders names the later ones NAME/SENDER/ID."""
        return next((name for name in (source, source.rsplit("/", 2)[0]) if name in self._running), None)

    def ended(self, source: str) -> bool:
        """Whether the last `set` ended a source. A stream that starts anew names its senders afresh."""
        return source not in self._running and self.owner(source) not in self._kept

    def down(self) -> list[str]:
        """A sentence for each stream that delivers no data. Any thread may ask."""
        down = {name: client.status for name, (client, _) in self._running.items() if not client.status.up}
        return [f'stream "{name}": {status.last_error or status.state}' for name, status in down.items()]

    def health(self, alignments: Mapping[str, AlignmentState]) -> list[StreamHealth]:
        sources: dict[str | None, list[AlignmentState]] = {}
        for source, state in alignments.items():
            sources.setdefault(self.owner(source), []).append(state)
        return [_health(client, sources.get(name, [])) for name, (client, _) in self._running.items()]


def _health(client: StreamClient, alignments: list[AlignmentState]) -> StreamHealth:
    status, counts = client.status, client.status.counts
    name = client.settings.name
    errors = {"crc": counts.crc_errors, "garbage_bytes": counts.garbage_bytes}
    errors["undecoded"] = counts.undecoded_frames
    alignment = alignments[0] if len(alignments) == 1 else _combined(alignments)
    return StreamHealth(name, status.state, status.up, status.frames, status.reconnects, errors, alignment)


def _combined(alignments: list[AlignmentState]) -> AlignmentState:
    """The sum of the counts, and the worst delay."""
    totals: Counter[str] = Counter()
    for state in alignments:
        totals.update({name: count for name, count in asdict(state).items() if name != "delay_s"})
    delays = (state.delay_s for state in alignments if state.delay_s is not None)
    return AlignmentState(**totals, delay_s=max(delays, key=abs, default=None))
