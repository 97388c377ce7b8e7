"""The service's delivery, for a caller that has no event loop: `replay --publish`."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from streamlocator.config import Config
from streamlocator.events import Finding
from streamlocator.service.persistence.delivery import EventDelivery
from streamlocator.service.tasks import LoopThread, wait_until

log = logging.getLogger(__name__)

_CONNECT_S = 3.0
_FLUSH_S = 60.0


@contextmanager
def publishing(config: Config) -> Iterator[Callable[[Finding], None]]:
    """Yields a function that stores and publishes a finding. Raises `OSError` at the end if either failed."""
    if config.mqtt is None:
        log.warning("%s has no [mqtt], so events are stored but not published", config.path)
    else:  # the configured id is the running service's, whose session we must not take over
        config = replace(config, mqtt=replace(config.mqtt, client_id=None))
    with closing(LoopThread("delivery")) as thread:
        delivery = EventDelivery(config, thread.loop)
        thread.submit(delivery.connect()).result()
        try:
            yield lambda finding: _deliver_when_room(delivery, finding)
        finally:
            thread.submit(_close(delivery)).result()
    if delivery.store_writer.problem:
        raise OSError(f"not every event could be stored: {delivery.store_writer.problem}")
    if delivery.undelivered:
        refused = f"the broker did not take {delivery.undelivered} revisions"
        causes = "".join(f"; {problem}" for problem in delivery.last_problems)
        outlook = "Run this again, or a service with that same store will send them when it next starts"
        raise OSError(f"{refused}{causes}. They are in {config.store.path}. {outlook}")


async def _close(delivery: EventDelivery) -> None:
    await asyncio.sleep(0)
    if (publisher := delivery.publisher) is not None:
        await wait_until(lambda: publisher.connected or not delivery.undelivered, _CONNECT_S)
    await delivery.close(_FLUSH_S)


def _deliver_when_room(delivery: EventDelivery, finding: Finding) -> None:
    """Deliver once the store's queues have room: a capture can wait for the disk, unlike a live stream."""
    writer = delivery.store_writer
    while not writer.problem and any(2 * queue.length > queue.capacity for queue in writer.queues):
        time.sleep(0.05)
    delivery.deliver(finding)
