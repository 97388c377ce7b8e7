"""`streamlocator run` as a process, between PMU servers and mosquitto."""

import asyncio
import json
import random
import resource
import signal
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, suppress

import pytest

from streamlocator.outputs.store import EventStore
from streamlocator.service.tasks import cancel
from streamlocator.simulate.server import PmuServer
from testing.fleet import bench, feeds_of, line_tables, member, table, time_of
from testing.rig import ServiceProcess, until
from tests.service.samples import STREAM, stored

pytestmark = pytest.mark.usefixtures("mosquitto")

PERIOD_S = 3


def members(count=2):
    return [member(seed, PERIOD_S, 1.0 + 0.15 * seed) for seed in range(count)]


def bench_of(folder, lines):
    return bench(folder, line_tables(lines), feeds_of(lines), timeout_s=600)  # the PMUs start silent


@asynccontextmanager
async def looping(pmus):
    playing = asyncio.create_task(pmus.programme.play(passes=None))
    try:
        yield
    finally:
        await cancel(playing)


def assert_right(event, truth):
    assert (event["line"], event["status"]) == (truth.line.name, "located")
    assert event["fault_type"] == truth.fault.type
    assert event["distance_km"] == pytest.approx(truth.fault.distance_km, abs=0.005 * truth.line.length_km)


def keys(events):
    """In order of first arrival."""
    return list(dict.fromkeys((event["id"], event["revision"]) for event in events))


async def test_a_fault_reaches_every_output_and_a_standby_gives_the_same_id(tmp_path):
    lines = members()
    async with (
        bench_of(tmp_path, lines) as (service, pmus, _, heard, tables),
        ServiceProcess(tmp_path / "standby", tables) as standby,
    ):
        await until(lambda: standby.metrics().select("stream_state", state="no-data")[1:])
        assert service.metrics().total("line_faults_total") == 0
        shift_s = pmus.programme.next_shift_s()
        await pmus.programme.play(shift_s)
        await until(lambda: sum(event["final"] for event in heard.events()) == 2 * len(lines))
        await until(lambda: sum(event["final"] for event in service.printed() + standby.printed()) == 4)
        finals = sorted(heard.finals(), key=time_of)
        assert {e["id"] for e in service.printed()} == {e["id"] for e in standby.printed()}
        scrape = service.metrics()
        for event, truth in zip(finals, lines, strict=True):
            assert_right(event, truth)
            assert time_of(event) == pytest.approx(truth.inception_s(shift_s), abs=0.01)
            assert scrape.total("line_faults_total", line=event["line"]) == 1
            distance_km = scrape.total("fault_distance_km", id=event["id"])
            assert distance_km == pytest.approx(event["distance_km"], abs=0.01)
            assert event["id"] in service.get("/")
            assert event["line"] in service.get(f"/events/{event['id']}")
        assert scrape.total("stream_frames_total") == 2 * 60 * PERIOD_S
        assert scrape.total("detection_to_publish_seconds_count") == len(lines)
        assert scrape.total("internal_errors_total") == 0

        # The will of one does not leave the pair marked as offline; that of the last one does.
        standby.kill()
        await until(lambda: heard.statuses()[-2:] == ["offline", "online"])
        assert all(event in heard.events() for event in service.printed())
        await until(lambda: stored(service.folder, lambda s: s.finding(finals[0]["id"])).window.traces)
        kept = [json.loads(event.to_json()) for event in stored(service.folder)]
        assert kept[::-1] == sorted((e for e in service.printed() if e["final"]), key=time_of)
        service.kill()
        await until(lambda: heard.statuses()[-1] == "offline")


async def test_no_event_is_lost_to_kills_and_stops_of_the_broker(tmp_path):
    rng, lines = random.Random(6), members(8)
    async with bench_of(tmp_path, lines) as (service, pmus, broker, heard, _):
        async with looping(pmus):
            for broker_is_up in (True, False, True):
                if broker_is_up != (broker.process.poll() is None):
                    await (broker.start() if broker_is_up else broker.stop())
                seen = len(service.printed())
                await until(lambda seen=seen: len(service.printed()) > seen)
                await asyncio.sleep(rng.uniform(0, 0.5))
                service.kill()
                if not broker_is_up:
                    assert stored(service.folder, EventStore.due)
                await service.start()
            await until(lambda: service.metrics().total("mqtt_connected"))
        assert await service.stop() == 0
        assert stored(service.folder, EventStore.due) == []
        latest = {event.id: event for event in stored(service.folder)}
        await until(lambda: {event["id"] for event in heard.finals()} >= latest.keys())
    assert len(latest) >= 3
    assert all(event.final for event in latest.values())
    assert set(keys(service.printed())) <= set(keys(heard.events()))
    for line in lines:
        own = [event for event in heard.events() if event["line"] == line.line.name]
        times = [time_of(event) for event in {event["id"]: event for event in own}.values()]
        assert times == sorted(times)
    for event_id, last in latest.items():
        assert [n for each, n in keys(heard.events()) if each == event_id] == [*range(1, last.revision + 1)]


async def test_a_restarted_concentrator_is_picked_up_and_a_full_disk_is_only_an_alert(tmp_path):
    lines = members()
    async with bench_of(tmp_path, lines) as (service, pmus, _, heard, _):
        old = pmus.servers[0]
        await old.__aexit__()
        await until(lambda: "pdc1" in service.get("/healthz") and "refused" in service.log())
        unlimited = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))  # no file can grow
        async with PmuServer(old.url, old.encoder.layout) as pmus.servers[0]:
            await pmus.connected()
            await pmus.programme_of(feeds_of(lines)).play()
            await until(lambda: len(heard.finals()) == len(lines))
        for event, truth in zip(sorted(heard.finals(), key=time_of), lines, strict=True):
            assert_right(event, truth)
        scrape = service.metrics()
        assert (scrape.total("store_ok"), scrape.total("events_undelivered")) == (0, 0)
        assert scrape.total("stream_reconnects_total", stream="pdc1") >= 1
        assert "the store is in trouble" in service.get("/healthz")
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)
        assert await service.stop() == 0
    assert [event.final for event in stored(service.folder)] == [True, True]


class Systemd:
    """The other end of the notification socket."""

    def __init__(self, channel):
        self._channel, self._lines = channel, []

    def lines(self):
        with suppress(BlockingIOError):
            while True:
                self._lines += self._channel.recv(4096, socket.MSG_DONTWAIT).decode().splitlines()
        return self._lines

    def states(self):
        return [line for line in self.lines() if line in ("READY=1", "RELOADING=1", "STOPPING=1")]


@pytest.fixture
async def systemd(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(tmp_path / "notify"))
        manager = Systemd(channel)
        asyncio.get_running_loop().add_reader(channel, manager.lines)
        yield manager
        asyncio.get_running_loop().remove_reader(channel)


async def test_notifications_reloads_and_a_clean_stop(tmp_path, systemd):
    first, second = lines = members()
    environment = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "1000000"}
    options = {"environment": environment, "timeout_s": 600}
    async with bench(tmp_path, line_tables([first]), feeds_of(lines), **options) as running:
        service, pmus, _, heard, tables = running

        async def reload(text):
            count = len(systemd.states())
            service.configure(text)
            service.process.send_signal(signal.SIGHUP)
            await until(lambda: systemd.states()[count:] == ["RELOADING=1", "READY=1"])
            return service.metrics()

        await until(lambda: systemd.lines().count("WATCHDOG=1") >= 2)
        assert systemd.states() == ["READY=1"]
        assert systemd.lines()[0] == "STATUS=warming up"
        for server in pmus.servers:
            server.started.clear()

        scrape = await reload(tables.replace("length_km", "lenght_km"))
        assert (scrape.total("config_reload_ok"), len(scrape.select("line_ready"))) == (0, 1)
        await until(lambda: "lenght_km" in service.log())

        command = [sys.executable, "-m", "streamlocator", "reload", str(service.process.pid)]
        refused = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        assert (refused.returncode, "lenght_km" in refused.stderr) == (2, True)
        service.configure(tables)
        assert (await asyncio.to_thread(subprocess.run, command)).returncode == 0
        assert service.metrics().total("config_reload_ok") == 1

        spare = table("[stream]", name="spare", url=pmus.servers[0].url, idcode=99)
        scrape = await reload(tables + spare + table("pipeline", wait_s=0.4))
        assert (scrape.total("config_reload_ok"), len(scrape.select("stream_up"))) == (1, 3)
        await until(lambda: "[pipeline] takes effect only after a restart" in service.log())

        scrape = await reload(
            tables.replace("[mqtt]", '[mqtt]\ntopic_prefix = "new"') + line_tables([second])
        )
        assert (len(scrape.select("stream_up")), len(scrape.select("line_ready"))) == (2, 2)
        assert not any(server.started.is_set() for server in pmus.servers), "a stream was connected anew"

        async with looping(pmus):  # stop while the second line's event is open
            await until(lambda: any(event["line"] == second.line.name for event in heard.events()))
            assert await service.stop() == 0
        await until(lambda: heard.messages[-1][1:] == ("new/status", b"offline"))
    assert {event["id"] for event in heard.finals()} == {event["id"] for event in heard.events()}
    assert {m.topic for m in heard.messages if m.topic.endswith("fault")} == {"new/L0/fault", "new/L1/fault"}
    assert systemd.states()[-1] == "STOPPING=1"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "has no [[stream]]"),
        (
            STREAM + table("mqtt", url="mqtt://127.0.0.1", username="u", password_file="lost"),
            "lost: cannot be read",
        ),
    ],
)
def test_what_cannot_run_is_refused(tmp_path, more, message):
    (tmp_path / "lines.toml").write_text(more + line_tables(members(1)))
    command = [sys.executable, "-m", "streamlocator", "run", "-c", tmp_path / "lines.toml"]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stdout) == (2, "")
    assert message in ran.stderr
    assert "Traceback" not in ran.stderr
