"""Each transport over loopback sockets, against our server and against synchrophasor's."""

import asyncio
import os
import signal
import sys
import time
from contextlib import AsyncExitStack

import numpy as np
import pytest
from pytest import approx

from streamlocator.c37118.frames import Command, Kind, pack_command
from streamlocator.simulate.programme import Programme
from streamlocator.simulate.server import PmuServer
from streamlocator.sources.live.tls import server_context
from streamlocator.sources.settings import parse_url
from testing.captures import BLOCK, FRAMES, LAYOUT, Kept, free_udp_port, running, until
from testing.needs import ROOT
from testing.unreliable_server import UnreliableServer
from testing.wire_frames import SOC, Reading, assert_same, layout, noise

COMMANDED = ["tcp://127.0.0.1:0", "udp://127.0.0.1:0", "tcp+udp://127.0.0.1:0?local_port={}"]
SPONTANEOUS = ["udp-listen://127.0.0.1:{}", "udp-listen://239.255.47.13:{}?interface=127.0.0.1"]


async def ready(server, status):
    await until(lambda: status.state in ("unconfigured", "no-data") and server.started.is_set())


async def deliver(server, kept, frames, stream="pdc"):
    """Send a few frames at a time, so that no socket buffer overflows."""
    for start in range(0, len(frames), 20):
        total = kept.frames(stream) + len(frames[start : start + 20])
        server.send(frames[start : start + 20])
        await until(lambda total=total: kept.frames(stream) == total)


@pytest.mark.parametrize("url", [*COMMANDED, *SPONTANEOUS, "udp://127.0.0.1:0?local_port={}"])
async def test_every_value_arrives(url):
    kept = Kept()
    async with PmuServer(url.format(free_udp_port()), LAYOUT) as server, running(server.url, kept) as status:
        await ready(server, status)
        await deliver(server, kept, FRAMES)
        assert (status.up, status.frames, status.reconnects, status.last_error) == (True, 120, 0, None)
    assert kept.layouts == {"pdc": [LAYOUT]}
    assert_same(kept.block(), BLOCK)


@pytest.mark.parametrize("url", COMMANDED)
@pytest.mark.parametrize("stations", [2, 3], ids=["same size, flagged", "new size"])
async def test_an_unannounced_change_is_followed_without_losing_a_frame(url, stations):
    kept, changed = Kept(), layout(stations, prefix="New")
    block = noise(changed, 5)
    block.stat[:] = 0x0400 * (stations == 2)
    async with PmuServer(url.format(free_udp_port()), LAYOUT) as server, running(server.url, kept) as status:
        await ready(server, status)
        await deliver(server, kept, FRAMES[:20])
        kept.blocks.clear()
        server.configure(changed, announce=False)
        await deliver(server, kept, server.encoder.data(block))
    assert kept.layouts["pdc"] == [LAYOUT, changed]
    assert_same(kept.block(), block)


@pytest.mark.parametrize("url", COMMANDED + SPONTANEOUS[:1])
async def test_a_silent_peer_is_noticed_and_taken_up_again(url):
    def send():
        server.send(FRAMES[:1])

    kept = Kept()
    async with (
        UnreliableServer(url.format(free_udp_port()), LAYOUT) as server,
        running(server.url, kept, timeout_s=0.25) as status,
    ):
        await until(lambda: status.up, send)
        server.muted = True
        await until(lambda: not status.up and status.last_error)
        server.muted = False
        await until(lambda: status.up, send)
    assert kept.layouts["pdc"] == [LAYOUT]


async def test_udp_data_outlive_the_command_connection():
    kept, url = Kept(), COMMANDED[2].format(free_udp_port())
    async with PmuServer(url, LAYOUT) as server, running(server.url, kept) as status:
        await ready(server, status)
        for client in list(server._clients.values()):
            client.transport.close()
        await until(lambda: not server._clients)
        await deliver(server, kept, FRAMES)
        assert status.reconnects == 0


async def test_udp_data_are_turned_off_on_leaving():
    async with PmuServer(COMMANDED[1], LAYOUT) as server:
        async with running(server.url, Kept()) as status:
            await ready(server, status)
        await until(lambda: not server._receivers)


@pytest.mark.parametrize("by", ["idcode", "sender", "nothing"])
async def test_several_pmus_send_to_one_port(by):
    kept, url = Kept(), f"udp-listen://127.0.0.1:{free_udp_port()}"
    shapes = [layout(n + 1, idcode=n if by == "idcode" else 7) for n in range(2)]
    urls = [url + f"?sender=127.0.0.{n + 2}" * (by != "idcode") for n in range(2)]
    names = ["pdc", "pdc/127.0.0.3/7" if by == "nothing" else "other"]
    async with AsyncExitStack() as stack:
        wanted = (
            [(url, "pdc", None)]
            if by == "nothing"
            else zip(urls, names, (s.idcode for s in shapes), strict=True)
        )
        statuses = [await stack.enter_async_context(running(at, kept, *rest)) for at, *rest in wanted]
        await until(lambda: all(status.state == "unconfigured" for status in statuses))
        for at, shape, name in zip(urls, shapes, names, strict=True):
            server = await stack.enter_async_context(PmuServer(at, shape))
            await deliver(server, kept, server.encoder.data(noise(shape, 10)), name)
    for shape, name in zip(shapes, names, strict=True):
        assert_same(kept.block(name), noise(shape, 10))


@pytest.mark.parametrize(
    ("query", "files", "error"),
    [
        ("", ("server.pem", "client.pem", "client.key"), None),
        ("?server_name=server.example", ("server.pem", "client.pem", "client.key"), None),
        ("?server_name=other.example", ("server.pem", "client.pem", "client.key"), "Hostname mismatch"),
        ("", ("client.pem",), "certificate was refused"),
        ("", ("server.pem",), "connection"),
        ("", ("absent.pem",), "absent.pem: No such file"),
        ("", ("server.pem", "client.pem", "server.key"), "unencrypted key"),
    ],
)
async def test_tls(certificates, query, files, error):
    kept, shape = Kept(), layout(600)  # its configuration comes in fragments, over many TLS records
    settings = {
        key: certificates / name
        for key, name in zip(("ca_file", "cert_file", "key_file"), files, strict=False)
    }
    tls = server_context(*(certificates / name for name in ("client.pem", "server.pem", "server.key")))
    async with (
        PmuServer("tls://127.0.0.1:0" + query, shape, tls=tls) as server,
        running(server.url, kept, **settings) as status,
    ):
        await until(lambda: status.last_error or server.started.is_set())
        if error:
            assert error in status.last_error
            assert not server.started.is_set()
        else:
            await deliver(server, kept, server.encoder.data(noise(shape, 20)))
            assert_same(kept.block(), noise(shape, 20))


async def test_the_server_frames_commands_however_they_are_cut():
    asked = Command.STOP, Command.SEND_HEADER, Command.SEND_CFG1, Command.SEND_CFG2, Command.SEND_CFG3
    commands = (
        b"junk" + pack_command(Command.SEND_CFG2, 8) + b"".join(pack_command(each, 7) for each in asked)
    )
    reading = Reading()
    async with PmuServer(COMMANDED[0], LAYOUT) as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", parse_url(server.url).port)
        writer.write(commands[:50])
        await asyncio.sleep(0.02)
        writer.write(commands[50:])
        writer.write_eof()
        reading.take(reading.decoder.feed(await reader.read()))
        writer.close()
    assert [event.kind for event in reading.events] == [Kind.HEADER, Kind.CFG1, Kind.CFG2, Kind.CFG3]


async def test_a_programme_is_paced_restamped_and_looped():
    kept, fast = Kept(), layout(rate_hz=3840.0)
    feeds = {"slow": (LAYOUT, noise(LAYOUT, 60), 0.05), "fast": (fast, noise(fast, 3840), 0.0)}
    async with AsyncExitStack() as stack:
        servers = []
        for name, (shape, _, _) in feeds.items():
            servers.append(await stack.enter_async_context(PmuServer(COMMANDED[0], shape)))
            await ready(servers[-1], await stack.enter_async_context(running(servers[-1].url, kept, name)))
        programme = Programme(list(zip(servers, feeds.values(), strict=True)))
        shift_s = programme.next_shift_s()
        assert -30 < SOC + shift_s - time.time() <= 1
        await programme.play(shift_s, passes=2)
        await until(lambda: (kept.frames("slow"), kept.frames("fast")) == (120, 7680))
    for name, (shape, block, delay_s) in feeds.items():
        found = kept.block(name)
        assert found.time_s - SOC - shift_s == approx(np.arange(2 * shape.rate_hz) / shape.rate_hz, abs=1e-6)
        assert (found.phasors == np.tile(block.phasors, (2, 1))).all()
        assert (kept.arrivals[name] - found.time_s).min() > delay_s - 1e-3  # never early


async def test_synchrophasors_server():
    kept = Kept()
    peer = await asyncio.create_subprocess_exec(
        *(sys.executable, ROOT / "tests/sources/live/synchrophasor_peer.py"),
        stdout=asyncio.subprocess.PIPE,
        start_new_session=True,  # it forks for each client
    )
    try:
        port = int(await peer.stdout.readline())
        async with running(f"tcp://127.0.0.1:{port}", kept) as status:
            await until(lambda: kept.frames() == 20)
            assert (status.reconnects, status.counts.garbage_bytes) == (0, 0)
    finally:
        os.killpg(peer.pid, signal.SIGKILL)
        await peer.wait()
    ((station,),) = (shape.stations for shape in kept.layouts["pdc"])
    assert (station.name, station.nominal_hz) == ("Peer", 50)
    assert [(each.name, each.unit) for each in station.phasors] == [("VA", "V"), ("IA", "A")]
    block, n = kept.block(), np.arange(20)
    assert block.time_s - SOC == approx(n / 50, abs=1e-6)
    assert block.phasors == approx(np.column_stack([(1000 + n) * np.exp(0.5j), 20 * np.exp(-0.1j * n)]))
    assert block.frequency_hz[:, 0] == approx(50 + n / 1000)
    assert (block.analogs == 1.5).all()
    assert (block.digitals == 0x1234).all()
