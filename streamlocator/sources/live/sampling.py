"""A short look at live streams, for commands that do not stay."""

import asyncio
import logging
import time
from collections.abc import Sequence

from streamlocator.sources.live.client import StreamClient
from streamlocator.sources.settings import StreamSettings
from streamlocator.sources.sink import Sink

CONFIGURATION_WAIT_S = 65.0  # a device that cannot be asked sends its configuration once a minute
_POLL_S = 0.02
log = logging.getLogger(__name__)


async def sample(streams: Sequence[StreamSettings], sink: Sink, seconds: float) -> list[str]:
    """Push `seconds` of each stream into `sink`, with no second try. Returns a sentence for each failure."""
    outcomes = await asyncio.gather(*(_sample(StreamClient(each, sink), seconds) for each in streams))
    return [outcome for outcome in outcomes if outcome]


async def _sample(client: StreamClient, seconds: float) -> str | None:
    settings, status = client.settings, client.status
    attempt = asyncio.create_task(client.attempt())
    await asyncio.sleep(0)  # the kernel loads, which is not the peer's time
    began = time.monotonic()
    try:
        # An attempt ends by itself unless it only listens, or data come without a configuration.
        while not (attempt.done() or status.frames):
            silent = settings.endpoint.listens and not status.counts.undecoded_frames
            if time.monotonic() - began > 1.5 * settings.timeout_s + (0 if silent else CONFIGURATION_WAIT_S):
                break
            await asyncio.sleep(_POLL_S)
        if status.frames:
            await asyncio.wait([attempt], timeout=seconds)
        reason = attempt.result() if attempt.done() else status.last_error
    finally:
        attempt.cancel()
        await asyncio.wait([attempt])
    if not status.frames:
        return f"{settings.url}: {reason or 'no data have arrived'}"
    if status.counts.garbage_bytes or status.counts.undecoded_frames:
        log.warning("%s: passed over %s", settings.url, status.counts.losses())
    return None
