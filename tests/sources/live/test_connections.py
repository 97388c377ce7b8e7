"""Several connections for one stream: devices that call us, and a stalled one beside a new one."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from streamlocator.errors import InputError
from streamlocator.service.tasks import cancel
from streamlocator.sources.live.client import StreamClient
from streamlocator.sources.settings import StreamSettings, parse_url
from testing.captures import BLOCK, CONFIGURATION, FRAMES, LAYOUT, Kept, running, until
from testing.outages.relay import Relay
from testing.rig import HOST, free_port, is_listening
from testing.unreliable_server import UnreliableServer
from testing.wire_frames import assert_same

DATA = b"".join(FRAMES)


@pytest.fixture
def url():
    return f"tcp-listen://{HOST}:{free_port()}"


@asynccontextmanager
async def calling(url, **options):
    port = parse_url(url).port
    await until(lambda: is_listening(port))
    reader, writer = await asyncio.open_connection(HOST, port, **options)
    try:
        yield reader, writer
    finally:
        writer.close()


async def test_a_device_that_only_pushes_is_sent_nothing_and_keeps_its_name_when_it_calls_again(url):
    kept = Kept()
    async with running(url, kept) as status:
        for count in (120, 240):
            async with calling(url) as (reader, writer):
                writer.write(CONFIGURATION + DATA)
                await until(lambda count=count: kept.frames() == count and status.up)
                writer.write_eof()
                assert await reader.read() == b""
            await until(lambda: status.state == "connecting")
    assert list(kept.layouts) == ["pdc"]
    assert status.last_error == "the peer closed the connection"


async def test_a_device_that_calls_and_waits_is_asked(url):
    kept = Kept()
    async with running(url, kept, timeout_s=0.5), calling(url) as (reader, writer):
        for answer in (CONFIGURATION, DATA):
            await reader.readexactly(18)
            writer.write(answer)
        await until(lambda: kept.frames() == 120)
    assert_same(kept.block(), BLOCK)


async def test_two_concentrators_may_push_to_one_port(url):
    kept = Kept()
    async with (
        running(url, kept) as status,
        UnreliableServer(url, LAYOUT) as main,
        UnreliableServer(url, LAYOUT) as standby,
    ):
        await until(lambda: len(kept.layouts) == 2)
        for server in (main, standby):
            server.send(FRAMES)
        await until(lambda: status.frames == 240)
        await main.__aexit__()
        await until(lambda: "closed" in (status.last_error or ""))
        assert status.up
    assert sorted(kept.layouts) == ["pdc", f"pdc/{HOST}/{LAYOUT.idcode}"]


async def test_only_the_sender_may_call(url):
    async with running(f"{url}?sender=127.0.0.2", Kept()) as status:
        async with calling(url) as (reader, _):
            assert await reader.read() == b""
        assert "127.0.0.1 was refused" in status.last_error
        async with calling(url, local_addr=("127.0.0.2", 0)) as (_, writer):
            writer.write(CONFIGURATION + DATA)
            await until(lambda: status.up)


async def test_a_port_in_use_is_named(url):
    async with running(url, Kept()), running(url, Kept()) as second:
        await until(lambda: second.last_error == "cannot listen: Address already in use")


class Backlogs(Kept):
    """A sink that also notes what it is told of backlogs."""

    backlog_s = 60

    def __init__(self):
        super().__init__()
        self.told, self.late = [], 0

    def expect_backlog(self, stream, expected):
        self.told.append(expected)

    def open_backlog(self, stream, layout):
        self.told.append("open")

    def push_backlog(self, stream, block, now):
        self.late += len(block.time_s)

    def close_backlog(self, stream):
        self.told.append("close")


@asynccontextmanager
async def stalling(kept):
    """A stream that has had half of its frames, behind a relay."""
    async with (
        UnreliableServer(f"tcp://{HOST}:0", LAYOUT) as server,
        Relay(parse_url(server.url).port) as link,
    ):
        settings = StreamSettings("pdc", f"tcp://{HOST}:{link.port}", LAYOUT.idcode, timeout_s=0.25)
        client = StreamClient(settings, kept, kept)
        task = asyncio.create_task(client.run())
        try:
            await server.started.wait()
            server.send(FRAMES[:60])
            await until(lambda: kept.frames() == 60)
            yield server, link, client.status
        finally:
            await cancel(task)


async def test_a_stall_that_outlasts_the_timeout_loses_no_frame():
    kept = Backlogs()
    async with stalling(kept) as (server, link, status):
        link.flowing.clear()
        server.send(FRAMES[60:])
        await until(lambda: status.reconnects >= 2)
        assert not status.up
        link.flowing.set()
        await until(lambda: kept.frames() == 120)
        assert kept.told == [True, True]
    assert_same(kept.block(), BLOCK)


async def test_a_new_connection_takes_over_at_once_and_the_old_one_brings_only_its_backlog():
    kept = Backlogs()
    async with stalling(kept) as (server, link, _):
        old, link.flowing = link.flowing, asyncio.Event()
        old.clear()
        link.flowing.set()
        server.send(FRAMES[60:90])
        await until(lambda: kept.frames() > 60, lambda: server.send(FRAMES[90:91]))
        old.set()
        await until(lambda: kept.late >= 30)
        assert kept.told[:3] == [True, "open", True]
    assert kept.block().time_s[60:] == pytest.approx(BLOCK.time_s[90], abs=1e-3, rel=0)
    assert "close" in kept.told


async def test_a_stalled_connection_is_given_up_in_the_end():
    kept = Backlogs()
    kept.backlog_s = 0.5
    async with stalling(kept) as (_, link, _):
        link.flowing.clear()
        await until(lambda: kept.told == [True, False])


async def test_udp_data_that_another_client_has_stopped_are_started_again_without_a_reconnection():
    kept = Kept()
    async with (
        UnreliableServer(f"udp://{HOST}:0", LAYOUT) as server,
        running(server.url, kept, timeout_s=2) as status,
    ):
        await until(kept.frames, lambda: server.send(FRAMES[:1]))
        server.started.clear()
        server.disconnect()
        await server.started.wait()
        assert (status.up, status.reconnects) == (True, 0)


async def test_a_device_that_hangs_up_on_a_request_is_suspected_of_wanting_another_id_code():
    async def hang_up(reader, writer):
        await reader.readexactly(18)
        writer.close()

    async with await asyncio.start_server(hang_up, HOST, 0) as device:
        settings = StreamSettings("pdc", f"tcp://{HOST}:{device.sockets[0].getsockname()[1]}")
        for idcode, asked in ((None, 1), (7, 7)):
            reason = await StreamClient(replace(settings, idcode=idcode), Kept()).attempt()
            assert reason.endswith(f"wrong id code, and ours is {asked}")


@pytest.mark.parametrize("address", ["192.0.2.10:4712", "pdc.example:4712", "[::1]:4712", "pdc"])
def test_an_address_without_a_scheme_is_given_one(address):
    with pytest.raises(InputError) as refusal:
        parse_url(address)
    assert str(refusal.value).endswith(f"did you mean tcp://{address}?")
