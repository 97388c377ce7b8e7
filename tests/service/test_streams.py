"""Which sources a reload ends."""

from dataclasses import replace

from streamlocator.realtime.pipeline import Pipeline
from streamlocator.service.streams import Streams
from streamlocator.sources.settings import StreamSettings


async def test_further_senders_end_with_a_stream_that_is_changed_or_removed():
    kept, changed, removed = (
        StreamSettings(name, "udp-listen://127.0.0.1:0") for name in ("kept", "changed", "removed")
    )
    sources = [each.name + sender for each in (kept, changed, removed) for sender in ("", "/127.0.0.2/7")]
    streams = Streams(Pipeline([]))
    await streams.set([kept, changed, removed])
    await streams.set([kept, replace(changed, idcode=7)])
    ended = [source for source in sources if streams.ended(source)]
    await streams.set([])
    assert ended == ["changed/127.0.0.2/7", "removed", "removed/127.0.0.2/7"]
