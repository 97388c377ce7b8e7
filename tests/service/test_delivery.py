"""Store before publish, due until acknowledged, in order: against a real broker and a real store."""

import asyncio
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from streamlocator.events import Finding
from streamlocator.measurements import Window
from streamlocator.outputs.store import EventStore
from streamlocator.service.persistence import delivery as delivery_module
from streamlocator.service.persistence import store_writer
from testing.needs import ROOT
from testing.rig import until
from tests.service.samples import configured, deliver, delivering, event, ids, stored


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(store_writer, "RETRY_S", 0.05)


def numbered(count):
    return [f"e{n}" for n in range(count)]


async def test_an_event_is_stored_before_it_is_published(tmp_path, broker, heard, monkeypatch):
    monkeypatch.setattr(store_writer, "MAX_WAIT_S", 60)
    add, heard_before_stored = EventStore.add, []

    def slow_add(store, finding, **options):
        time.sleep(0.3)
        heard_before_stored.extend(heard.events())
        return add(store, finding, **options)

    monkeypatch.setattr(EventStore, "add", slow_add)
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await deliver(delivery, event(0))
        await until(heard.events)
    assert heard_before_stored == []
    assert stored(tmp_path) == [event(0)]
    assert stored(tmp_path, EventStore.due) == []


async def test_events_outlast_a_stop_of_the_broker_and_a_restart(tmp_path, broker, heard):
    config = configured(tmp_path, url=broker.url)
    await broker.stop()
    async with delivering(config) as delivery:
        await deliver(delivery, *map(event, range(3)))
        assert (await delivery.snapshot()).undelivered == 3
    async with delivering(config) as delivery:
        await deliver(delivery, *map(event, range(3, 100)))
        assert not (await delivery.snapshot()).mqtt_connected
        await broker.start()
        await until(lambda: len(ids(heard)) == 100)
        assert (await delivery.snapshot()).fault_counts == {"L": 97}
        assert len((await delivery.snapshot()).recent_faults) == 100
    assert ids(heard) == numbered(100)
    assert stored(tmp_path, EventStore.due) == []


async def test_what_a_dying_broker_never_acknowledged_is_sent_again(tmp_path, broker, heard):
    await broker.stop()  # which saves the subscriber's session
    await broker.start()
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await until(lambda: delivery.publisher.connected)
        broker.process.send_signal(signal.SIGSTOP)
        await deliver(delivery, *map(event, range(5)))
        await until(lambda: len(stored(tmp_path, EventStore.due)) == 5)
        broker.kill()
        await broker.start()
        await until(lambda: len(ids(heard)) == 5)
    assert ids(heard) == numbered(5)


async def test_a_full_outbox_leaves_events_in_the_store_and_keeps_their_order(
    tmp_path, broker, heard, monkeypatch
):
    monkeypatch.setattr(delivery_module, "OUTBOX", 4)
    monkeypatch.setattr(store_writer, "MAX_WAIT_S", 60)
    await broker.stop()
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await deliver(delivery, *map(event, range(30)))
        outbox = (await delivery.snapshot()).queues[-1]
        assert (outbox.length, outbox.overflows, delivery.undelivered) == (4, 26, 30)
        await broker.start()
        await until(heard.events)
        await deliver(delivery, *map(event, range(30, 40)))
        await until(lambda: len(ids(heard)) == 40 and not delivery.undelivered)
    assert ids(heard) == numbered(40)


async def test_an_event_that_a_crash_left_open_gets_a_final_revision(tmp_path, broker, heard):
    config = configured(tmp_path, url=broker.url)
    async with delivering(config) as delivery:
        await until(lambda: delivery.publisher.connected)
        await deliver(delivery, event(0, final=False))
    async with delivering(config):
        await until(heard.finals)
    assert [(e["revision"], e["final"]) for e in heard.events()] == [(1, False), (2, True)]


async def test_a_store_that_cannot_be_opened_is_an_alert_and_catches_up(tmp_path, broker, heard, caplog):
    (tmp_path / "state").write_text("a file, where the folder should be")
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await deliver(delivery, event(0), event(1))
        await until(lambda: ids(heard) == numbered(2))
        now = await delivery.snapshot()
        assert (now.store_ok, now.unstored) == (False, 2)
        assert now.store_failures > 0
        (tmp_path / "state").unlink()
        await until(lambda: delivery.store_writer.prune() or not delivery.store_writer.problem)
    assert "the store fails" in caplog.text
    assert stored(tmp_path) == [event(1), event(0)]
    assert stored(tmp_path, EventStore.due) == []


async def test_due_events_are_sent_from_a_disk_that_has_become_read_only(
    tmp_path, broker, heard, monkeypatch
):
    await broker.stop()
    config = configured(tmp_path, url=broker.url)
    async with delivering(config) as delivery:
        await deliver(delivery, event(0))
    await broker.start()
    # Permissions do not bind root, so the writers are given connections that SQLite will not write through.
    monkeypatch.setattr(store_writer, "EventStore", lambda path, **_: EventStore(path, read_only=True))
    async with delivering(config) as delivery:
        await deliver(delivery, event(1))
        await until(lambda: ids(heard) == numbered(2))
        await until(lambda: "readonly" in delivery.store_writer.problem)


async def test_a_stalled_disk_does_not_hold_events_back(tmp_path, broker, heard):
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        with closing(sqlite3.connect(tmp_path / "state" / "events.sqlite", isolation_level=None)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            await deliver(delivery, *map(event, range(20)))
            await until(lambda: ids(heard) == numbered(20))
            assert stored(tmp_path) == []
            assert ((await delivery.snapshot()).store_ok, (await delivery.snapshot()).unstored) == (False, 20)
        await until(lambda: delivery.store_writer.keeping_up)
    assert len(stored(tmp_path)) == 20


async def test_without_a_broker_events_are_stored_and_never_due(tmp_path):
    async with delivering(configured(tmp_path)) as delivery:
        await deliver(delivery, event(0))
        assert (await delivery.snapshot()).mqtt_connected is None
    assert stored(tmp_path) == [event(0)]
    assert stored(tmp_path, EventStore.due) == []


async def test_an_event_that_cannot_be_encoded_does_not_block_the_rest(tmp_path, broker, heard):
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await deliver(delivery, event(0, current_ka=float("nan")), event(1))
        assert await until(lambda: ids(heard)) == ["e1"]
        await until(lambda: delivery.store_writer.errors == 1)


CRASH = """
import os, sys
from pathlib import Path
from streamlocator.outputs.store import EventStore
from tests.archive.samples import finding
store = EventStore(Path(sys.argv[1]))
store.add(finding("open", final=False), due=False)
os.kill(os.getpid(), 9)
"""
RESTART = """
import asyncio, resource, sys
from pathlib import Path
from streamlocator.config import load_config
from tests.service.samples import delivering
async def main():
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, unlimited[1]))  # no file can be written
    async with delivering(load_config(Path(sys.argv[1]))) as delivery:
        await asyncio.to_thread(input)
        print(delivery.store_writer.problem)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
asyncio.run(main())
"""


async def test_after_a_kill_an_open_event_is_finished_even_on_a_full_disk(tmp_path, broker, heard):
    config = configured(tmp_path, url=broker.url)
    subprocess.run([sys.executable, "-c", CRASH, config.store.path], cwd=ROOT)
    command = [sys.executable, "-c", RESTART, config.path]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
        (final,) = await until(heard.finals)
        assert b"events.sqlite" in service.communicate(b"\n", 60)[0]
    assert (final["id"], final["revision"]) == ("open", 2)
    assert [(each.revision, each.final) for each in stored(tmp_path)] == [(2, True)]
    assert stored(tmp_path, EventStore.due) == []


async def test_a_deleted_store_is_noticed_and_what_was_due_is_kept(tmp_path, broker, heard, caplog):
    await broker.stop()
    config = configured(tmp_path, url=broker.url)
    async with delivering(config) as delivery:
        await deliver(delivery, event(0))
        shutil.rmtree(tmp_path / "state")
        await deliver(delivery, event(1))
        await until(lambda: "was deleted or replaced" in caplog.text)
        assert (await delivery.snapshot()).store_failures == 1
    await broker.start()
    async with delivering(config):
        await until(lambda: ids(heard) == numbered(2))


async def test_a_store_that_is_replaced_by_a_foreign_file_is_an_alert(tmp_path):
    path = tmp_path / "state" / "events.sqlite"
    async with delivering(configured(tmp_path)) as delivery:
        path.unlink()
        path.write_bytes(b"not a database" * 100)
        delivery.store_writer.check()
        await until(lambda: "damaged" in delivery.store_writer.problem)
        await deliver(delivery, event(0))
        path.unlink()
        await until(lambda: delivery.store_writer.prune() or not delivery.store_writer.problem)
    assert stored(tmp_path) == [event(0)]


async def test_a_batch_keeps_its_order_and_one_bad_event_in_it_costs_no_other(tmp_path, broker, heard):
    batch = [event(0), event(9, current_ka=float("nan")), event(1), event(2)]
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await asyncio.to_thread(delivery.deliver, *(Finding(each, Window(0, {})) for each in batch))
        await until(lambda: ids(heard) == numbered(3))
    assert (stored(tmp_path), stored(tmp_path, EventStore.due)) == ([event(2), event(1), event(0)], [])
