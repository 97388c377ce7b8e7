"""Redundancy from end to end: a pair of instances, a pair of concentrators, and a link that stalls."""

import asyncio
import json
import time
from collections import Counter

import pytest

from streamlocator.events import iso_time
from streamlocator.service.standby import SharedIds
from streamlocator.simulate import ORIGIN_S
from streamlocator.sources.settings import parse_url
from testing.fleet import bench, feeds_of, line_tables, member, serving, table
from testing.outages.relay import Relay
from testing.rig import HOST, ServiceProcess, Subscriber, free_port, until
from tests.service.samples import START_S, event
from tests.service.test_service import assert_right


def theirs(number, after_s=0.0, **fields):
    revision = json.loads(event(number, **fields).to_json())
    return json.dumps(
        revision | {"id": f"theirs{number}", "time": iso_time(START_S + number + after_s)}
    ).encode()


def test_a_fault_that_another_instance_has_published_keeps_its_id_in_every_revision_and_in_its_incident():
    ids = SharedIds()
    ids.hear(theirs(0, 0.05))
    first, reclose = ids.apply(event(0, incident="e0")), ids.apply(event(1, incident="e0"))
    ids.hear(theirs(1))  # too late, as ours is out already
    later = [ids.apply(event(n, revision=2, incident="e0")) for n in (0, 1)]
    assert [(e.id, e.incident) for e in (first, reclose, *later)] == [
        ("theirs0", "theirs0"),
        ("e1", "theirs0"),
    ] * 2
    assert ids.adopted == 1


@pytest.mark.parametrize(
    "payload",
    [
        theirs(0, 0.2),
        theirs(0, line="other"),
        theirs(0).replace(b'"theirs0"', b"5"),
        theirs(0).replace(b'"theirs0"', b'["a"]'),
        theirs(0).replace(b"theirs0", b"\\ud800"),
        theirs(0).replace(b'"L"', b"{}"),
        b"{}",
        b"{" * 10_000,
        b'{"id": "\xff"}',
    ],
)
def test_another_fault_or_a_message_that_is_no_event_changes_nothing(payload):
    ids = SharedIds()
    ids.hear(payload)
    assert ids.apply(event(0)) == event(0)


def test_two_of_our_faults_never_share_an_id():
    ids = SharedIds()
    ids.hear(theirs(0))
    assert [ids.apply(event(n)).id for n in (0, 0.1)] == ["theirs0", "e0.1"]


async def at(shift_s, seconds):
    await asyncio.sleep(ORIGIN_S + shift_s + seconds - time.time())


def streams(urls, **more):
    return "".join(table("[stream]", name=f"s{n}", url=url, **more) for n, url in enumerate(urls))


async def test_a_standby_whose_link_stalls_or_loses_frames_gives_the_same_ids(mosquitto, tmp_path):
    lines = [member(seed, 4, 1.3 + 0.02 * seed) for seed in range(12)]
    feeds = feeds_of(lines)
    async with (
        bench(tmp_path, line_tables(lines), feeds, timeout_s=600) as (service, pmus, broker, heard, _),
        serving(feeds) as own,
        Relay(parse_url(own.servers[1].url).port) as link,
    ):
        tables = own.tables(timeout_s=600).replace(own.servers[1].url, f"tcp://{HOST}:{link.port}")
        tables += table("mqtt", url=broker.url) + line_tables(lines)
        async with ServiceProcess(tmp_path / "standby", tables) as standby:
            await own.connected()
            await until(lambda: len(heard.statuses()) == 2)
            shift_s = pmus.programme.next_shift_s(0.2)
            playing = asyncio.gather(*(each.programme.play(shift_s, passes=2) for each in (pmus, own)))
            await at(shift_s, 1.2)
            link.flowing.clear()
            await at(shift_s, 2.0)
            link.flowing.set()
            for turn in range(3):  # and in the second pass, two frames now and then
                await at(shift_s, 5.32 + 0.08 * turn)
                for muted in (True, False):
                    own.servers[0].muted = own.servers[1].muted = muted
                    await asyncio.sleep(0.034 * muted)
            await playing
            await until(lambda: all(sum(e["final"] for e in s.printed()) == 24 for s in (service, standby)))
            assert standby.metrics().total("events_adopted_total") > 0
            assert {e["id"] for e in standby.printed()} == {e["id"] for e in service.printed()}
    assert set(Counter(line for line, _ in {(e["line"], e["id"]) for e in heard.events()}).values()) == {2}


async def test_a_concentrator_dies_in_mid_fault_while_its_twin_pushes_and_then_stalls(broker, tmp_path):
    lines = [member(seed, 4, 1.0 + 0.02 * seed) for seed in range(3)]
    first, second = feeds_of(lines)
    pushed = f"tcp-listen://{HOST}:{free_port()}"
    async with (
        Subscriber(broker.port) as heard,
        serving([first, second, first], urls={2: pushed}) as pmus,
        Relay(parse_url(pmus.servers[1].url).port) as link,
    ):
        tables = streams([pmus.servers[0].url, pushed], timeout_s=600) + table("mqtt", url=broker.url)
        tables += table("[stream]", name="far", url=f"tcp://{HOST}:{link.port}", idcode=2, timeout_s=1)
        async with ServiceProcess(tmp_path / "service", tables + line_tables(lines)) as service:
            await pmus.connected()
            shift_s = pmus.programme.next_shift_s(0.2)
            playing = asyncio.create_task(pmus.programme.play(shift_s, passes=4))
            await at(shift_s, 1.05)
            await pmus.servers[0].__aexit__()
            await at(shift_s, 4.2)
            link.flowing.clear()
            await at(shift_s, 14.5)  # longer than the timeout, the wait for late data, and the rings
            drafts = [each for each in heard.events() if each["terminals"] == ["S"]]
            link.flowing.set()
            await playing
            await until(lambda: len(heard.finals()) == 4 * len(lines))
            assert service.metrics().total("internal_errors_total") == 0
    assert len({each["id"] for each in drafts}) == 3 * len(lines)
    for final in heard.finals():
        assert_right(final, lines[int(final["line"][1:])])
        assert final["terminals"] == ["S", "R"]
