"""The client against devices that misbehave."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import Command, Kind
from streamlocator.sources.live import client
from streamlocator.sources.live.outlet import Outlet
from streamlocator.sources.live.ports import MAX_SENDERS
from streamlocator.sources.live.session import Session
from streamlocator.sources.settings import StreamSettings
from testing.captures import BLOCK, CONFIGURATION, FRAMES, LAYOUT, Kept, free_udp_port, running, until
from testing.unreliable_server import UnreliableServer
from testing.wire_frames import assert_same, frame, layout, memory_cap, noise

DATA = b"".join(FRAMES)


@asynccontextmanager
async def device(answers):
    """A TCP device that answers each command from a table. Gives its URL and the commands that it got."""
    commands = []

    async def serve(reader, writer):
        try:
            while True:
                commands.append(Command((await reader.readexactly(18))[15]))
                writer.write(answers.get(commands[-1], b""))
        except (OSError, EOFError):
            pass
        finally:
            writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", commands
    finally:
        server.close()
        await asyncio.sleep(0.01)


def only(kind):
    return b"".join(Encoder(LAYOUT).configuration(kind))


async def test_only_a_configuration_and_data_are_asked_for():
    kept, answers = Kept(), {Command.SEND_CFG2: frame(0x11, b"") + CONFIGURATION, Command.START: DATA}
    async with device(answers) as (url, commands), running(url, kept, idcode=None):
        await until(lambda: kept.frames() == 120)
    assert commands == [Command.SEND_CFG2, Command.START]


@pytest.mark.parametrize(
    ("query", "answers"),
    [
        ("", {Command.SEND_CFG3: only(Kind.CFG3), Command.START: DATA}),
        ("?config=3", {Command.SEND_CFG2: CONFIGURATION, Command.START: DATA}),
        ("", {Command.START: CONFIGURATION + DATA}),
    ],
    ids=["only CFG-3", "no CFG-3", "only with the data"],
)
async def test_a_configuration_is_found_by_whichever_route_works(query, answers):
    kept = Kept()
    async with device(answers) as (url, _), running(url + query, kept, timeout_s=0.5):
        await until(lambda: kept.frames() >= 120)
    assert kept.layouts["pdc"] == [LAYOUT]


async def test_garbage_and_bad_crcs_are_counted_and_passed_over():
    damaged = FRAMES[0][:-1] + bytes([FRAMES[0][-1] ^ 1])
    stream = damaged + b"\xaa\x01\xff\xff" + b"".join(FRAMES[1:])
    kept, answers = Kept(), {Command.SEND_CFG2: CONFIGURATION, Command.START: stream}
    async with device(answers) as (url, _), running(url, kept) as status:
        await until(lambda: kept.frames() == 119)
    assert_same(kept.block(), BLOCK, slice(1, None))
    assert (status.counts.crc_errors, status.counts.garbage_bytes) == (1, len(damaged) + 4)


@pytest.mark.parametrize(
    ("answers", "state", "error"),
    [
        ({}, "unconfigured", "no answer to requests for id code 7"),
        ({Command.SEND_CFG2: CONFIGURATION}, "no-data", "configured, but no data"),
        ({Command.SEND_CFG2: frame(0xF3, bytes(4))}, "unconfigured", "version 3"),
        (
            {Command.SEND_CFG2: Encoder(layout(idcode=60)).announcement()[0]},
            "unconfigured",
            "id code 60, not 7",
        ),
        ({Command.SEND_CFG2: CONFIGURATION, Command.START: frame(1, bytes(9))}, "no-data", "do not fit"),
        ({Command.SEND_CFG2: b"SSH-2.0-OpenSSH_9.2\r\n"}, "unconfigured", "not C37.118"),
    ],
)
async def test_each_failure_has_its_state_and_sentence_and_is_logged_once(answers, state, error, caplog):
    async with device(answers) as (url, _), running(url, Kept(), timeout_s=0.15) as status:
        await until(lambda: status.state == state)
        await until(lambda: status.reconnects >= 2 and error in status.last_error)
    assert caplog.text.count(error) == 1


async def test_a_dropped_connection_is_made_again_and_its_half_frame_is_forgotten():
    kept = Kept()
    async with UnreliableServer("tcp://127.0.0.1:0", LAYOUT) as server, running(server.url, kept) as status:
        await server.started.wait()
        server.send([*FRAMES[:60], FRAMES[60][:50]])
        await until(lambda: kept.frames() == 60)
        server.started.clear()
        server.disconnect()
        await server.started.wait()
        server.send(FRAMES[60:])
        await until(lambda: kept.frames() == 120)
    assert_same(kept.block(), BLOCK)
    assert (status.reconnects, status.state, kept.layouts["pdc"]) == (1, "disconnected", [LAYOUT])


async def test_retries_back_off_to_a_ceiling(monkeypatch):
    pauses = []

    def no_pause(low, high):
        pauses.append(high)
        return 0

    monkeypatch.setattr(client.random, "uniform", no_pause)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        async with running(f"tcp://127.0.0.1:{closed.getsockname()[1]}", Kept()) as status:
            await until(lambda: len(pauses) >= 8)
    assert pauses[:8] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5]
    assert status.last_error == "cannot connect: Connection refused"


async def test_a_failing_sink_does_not_end_the_client():
    kept, answers = Kept(), {Command.SEND_CFG2: CONFIGURATION, Command.START: DATA}
    kept.push = lambda *_: 1 / 0
    async with device(answers) as (url, _), running(url, kept) as status:
        await until(lambda: status.last_error)
        assert "ZeroDivisionError" in status.last_error
        del kept.push
        await until(lambda: kept.frames() >= 120)


async def test_a_listener_waits_for_the_configuration_and_keeps_it_through_silence():
    kept, port = Kept(), free_udp_port()

    def send(datagram=FRAMES[0]):
        sender.sendto(datagram, ("127.0.0.1", port))

    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        async with running(f"udp-listen://127.0.0.1:{port}", kept, timeout_s=0.2) as status:
            await until(lambda: "configuration has not come" in (status.last_error or ""), send)
            send(CONFIGURATION[:500])  # some devices split a frame
            send(CONFIGURATION[500:])
            await until(lambda: status.up, send)
            await until(lambda: status.state == "no-data")
            await until(lambda: status.up, send)
    assert status.reconnects == 0


async def test_a_crowd_of_senders_takes_bounded_memory_and_displaces_no_stream():
    kept = Kept()
    session = Session(Outlet(StreamSettings("pdc", "udp-listen://127.0.0.1"), kept))
    session.receive("pmu", CONFIGURATION)
    with memory_cap():
        for number in range(10 * MAX_SENDERS):
            session.receive(str(number), b"\xaa\x01\xff\xff" + bytes(60_000))
    session.receive("pmu", DATA)
    assert_same(kept.block(), BLOCK)


async def test_a_stream_that_moves_to_another_sender_keeps_its_name():
    kept, encoder = Kept(), Encoder(LAYOUT)
    session = Session(Outlet(StreamSettings("pdc", "udp-listen://127.0.0.1", 7), kept))
    for number, sender in enumerate(("main", "standby")):
        session.receive(sender, CONFIGURATION + b"".join(encoder.data(noise(LAYOUT, 5, 5 * number))))
    assert (kept.frames(), list(kept.layouts)) == (10, ["pdc"])
