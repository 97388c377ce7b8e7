"""Events made by hand, and a delivery to hand them to."""

import asyncio
from contextlib import asynccontextmanager

from streamlocator.config import load_config
from streamlocator.events import Event, Finding, iso_time
from streamlocator.measurements import Window
from streamlocator.outputs.store import EventStore
from streamlocator.service.persistence.delivery import EventDelivery
from testing.fleet import table

START_S = 1_780_000_000
STREAM = table("[stream]", name="pdc", url="tcp://127.0.0.1:4712")  # for a file that nothing runs


def event(number, **fields):
    usual = {"line": "L", "from_terminal": "S", "status": "located", "distance_km": 1.5, "fault_type": "AG"}
    return Event(id=f"e{number}", time=iso_time(START_S + number), **{**usual, **fields})


def configured(folder, **mqtt):
    path = folder / "delivery.toml"
    path.write_text(STREAM + (table("mqtt", **mqtt) if mqtt else ""))
    return load_config(path)


@asynccontextmanager
async def delivering(config, on_indicator=lambda *_: None, indicators=()):
    delivery = EventDelivery(config, asyncio.get_running_loop(), on_indicator)
    if indicators:
        delivery.publisher.listen_to(indicators)
    await delivery.connect()
    await delivery.resume()
    try:
        yield delivery
    finally:
        await delivery.close(30)


async def deliver(delivery, *events):
    for each in events:
        await asyncio.to_thread(delivery.deliver, Finding(each, Window(0, {})))


def stored(folder, query=EventStore.events):
    with EventStore(folder / "state", read_only=True) as store:
        return query(store)


def ids(heard):
    """In order of first arrival."""
    return list(dict.fromkeys(each["id"] for each in heard.events()))
