"""Findings and lightning in the running service."""

import json
import subprocess
import sys
from asyncio import to_thread
from dataclasses import replace

import pytest

from streamlocator.config import load_config
from streamlocator.config.service import LightningSettings
from streamlocator.dispatch.confirming import Entry, next_finding
from streamlocator.events import Event, Finding, iso_time
from streamlocator.outputs.store import EventStore, IncidentBook
from streamlocator.outputs.web.access import Access
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings
from streamlocator.service.control import request_reload
from streamlocator.service.desk.stroke_intake import StrokeIntake
from streamlocator.service.site import exposure
from testing.fleet import table, time_of
from testing.needs import ROOT
from testing.rig import HOST, OPEN_BROKER, ServiceProcess, until
from testing.web import Client, basic
from tests.service.dispatching import ENVIRONMENT, PASSWORD, dispatching, members, true_tower

pytestmark = pytest.mark.usefixtures("mosquitto")


async def confirm(service, *words):
    command = [sys.executable, "-m", "streamlocator", "confirm", "-c", service.config, *words]
    await to_thread(subprocess.run, command, check=True, capture_output=True)


async def faulted(pmus, heard):
    """Play the faults, and give the first line's final event."""
    await pmus.programme.play()
    await until(lambda: len(heard.finals()) == 2)
    return next(each for each in heard.finals() if each["line"] == "L2")


def incident(service, event):
    return json.loads(service.get(f"/api/incidents/{event['id']}"))


async def test_a_finding_is_published_once_reaches_a_standby_and_outlasts_a_stop(tmp_path):
    async with (
        dispatching(tmp_path) as (service, pmus, _, heard, tables),
        ServiceProcess(tmp_path / "standby", tables, ENVIRONMENT) as standby,
    ):
        await until(lambda: standby.metrics().select("stream_state", state="no-data")[1:])
        event = await faulted(pmus, heard)
        await until(
            lambda: (
                [each.metrics().total("incidents_unacknowledged") for each in (service, standby)] == [2, 2]
            )
        )
        await confirm(service, event["id"], "--tower", true_tower().name)
        await until(lambda: incident(standby, event)["state"] == "confirmed")
        await until(lambda: standby.metrics().total("incidents_unacknowledged") == 1)
        assert [m.topic for m in heard.messages if "finding" in m.topic] == ["streamlocator/L2/finding"]
        await service.stop()
        await confirm(service, event["id"], "--cause", "Ice")
        await service.start()
        await until(lambda: incident(standby, event)["finding"]["cause"] == "Ice")
        assert heard.findings() == incident(standby, event)["history"] == incident(service, event)["history"]


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
async def test_a_finding_that_the_broker_refuses_stays_due_and_holds_up_no_event(tmp_path, protocol):
    rules = tmp_path / "acl"
    rules.write_text("topic read #\ntopic write streamlocator/status\ntopic write streamlocator/+/fault\n")
    settings = f"{OPEN_BROKER}max_queued_messages 1000\nacl_file {rules}"
    async with dispatching(tmp_path, broker_settings=settings) as (service, pmus, broker, heard, tables):
        service.configure(tables.replace("[mqtt]\n", f'[mqtt]\nprotocol = "{protocol}"\n'))
        await to_thread(request_reload, service.process.pid)
        event = await faulted(pmus, heard)
        path = f"/api/incidents/{event['id']}/findings"
        assert Client(service.port).post_json(path, {"dismiss": True}, basic(PASSWORD)).status == 201
        await until(lambda: "streamlocator/L2/finding" in service.get("/healthz"))
        await pmus.programme.play()
        await until(lambda: len(heard.finals()) == 4)
        rules.write_text("topic readwrite #\n")
        broker.configure(settings)
        await until(lambda: [each["state"] for each in heard.findings()] == ["dismissed"])


async def test_strokes_match_whether_they_come_before_the_fault_or_after_and_by_either_way(tmp_path):
    more = table("lightning", topic="ldn/+", file="../strokes.csv") + table(
        "display", distance="mi", timezone="Asia/Tokyo"
    )
    async with dispatching(tmp_path, more) as (service, pmus, _, heard, _):
        await until(lambda: "strokes.csv: cannot be read" in service.get("/healthz"))
        shift_s, tower = pmus.programme.next_shift_s(1), true_tower()
        early = {"time": members()[0].inception_s(shift_s), "lat": 45.005, "lon": tower.longitude, "ka": -20}
        for payload in ("nonsense", json.dumps([early, {**early, "lat": 46}])):
            heard.client.publish("ldn/cg", payload, qos=1)
        await pmus.programme.play(shift_s)
        (event,) = await until(lambda: [each for each in heard.finals() if each["line"] == "L2"])
        assert (await until(lambda: incident(service, event)["lightning"]))["tower"] == tower.name
        nearer = f"time,lat,lon,kA\n{iso_time(time_of(event))},45,{tower.longitude},-80\n"
        (tmp_path / "strokes.csv").write_text(nearer)
        await until(lambda: incident(service, event)["lightning"]["current_ka"] == -80)
        scrape = service.metrics()
        assert (scrape.total("lightning_strokes_total"), scrape.total("lightning_refused_total")) == (3, 1)
        assert "strokes.csv" not in service.get(
            "/healthz"
        ) and f"Lightning near tower {tower.name}" in service.get("/")
        (logged,) = (line for line in service.log().splitlines() if event["id"] in line)
        assert logged.count("+09:00") == 2 and f"{event['distance_km'] / 1.609344:.2f} mi from S" in logged


def confirm_yesterdays(config, event, error_km):
    """Put in the store the same fault a day earlier, and a finding that far beyond it."""
    earlier = replace(event, id="earlier", incident="earlier", time=iso_time(event.time_s - 86400))
    with EventStore(config.store.path, guest=EventStore.exists(config.store.path)) as store:
        store.add(Finding(earlier, None), due=False)
        book, entry = (
            IncidentBook(store, config.lines_by_name),
            Entry(distance_km=event.distance_km + error_km),
        )
        book.findings.add(
            next_finding(book.incident("earlier"), entry, event.time_s, config.display), due=False
        )


async def test_a_confirmed_place_refines_the_next_answer_on_its_line_alone(tmp_path):
    async with dispatching(tmp_path) as (service, pmus, _, heard, _):
        event = await faulted(pmus, heard)
        confirm_yesterdays(load_config(service.config), Event.from_json(json.dumps(event)), 0.8)
        await service.stop()
        await service.start()
        await until(lambda: service.metrics().select("stream_state", state="no-data")[1:])
        await pmus.programme.play()
        await until(lambda: len(heard.finals()) == 4)
        later = {each["line"]: each for each in heard.finals()[2:]}
        assert 0.1 < later["L2"]["refinement_km"] < 0.4 and later["L3"]["refinement_km"] is None
        assert later["L2"]["distance_km"] == pytest.approx(
            event["distance_km"] + later["L2"]["refinement_km"], abs=0.05
        )


def test_replay_refines_too_unless_that_is_turned_off(command, tmp_path):
    path, text = tmp_path / "lines.toml", (ROOT / "replay_data/lines.toml").read_text()
    path.write_text(text)

    def replayed():
        captures = sorted((ROOT / "replay_data").glob("*.pcap*"))
        return Event.from_json(command("replay", "-c", path, "--json", *captures)[1].splitlines()[0])

    plain = replayed()
    confirm_yesterdays(load_config(path), plain, 0.2)
    assert 0 < replayed().refinement_km < 0.2
    path.write_text(f"{text}\n[pipeline]\nrefine = false\n")
    assert replayed() == plain


def test_a_file_of_strokes_is_read_only_once_it_has_settled(tmp_path, monkeypatch):
    monkeypatch.setattr("streamlocator.service.desk.stroke_intake._REST", -1)
    intake, settings, text = (
        StrokeIntake(),
        LightningSettings(file=tmp_path / "s.csv"),
        "time,lat,lon\n1767225600.5,45,-1",
    )
    settings.file.write_text(text)
    assert intake.fresh(settings) == []
    settings.file.write_text(f"{text}22\n")
    assert [[each.longitude for each in intake.fresh(settings)] for _ in range(3)] == [[], [-122], []]


def test_listening_beyond_loopback_without_tls_or_a_login_is_warned_of():
    with WebServer(HOST, 0) as web:
        assert list(exposure(web, Settings())) == []
        web.on_loopback = False
        assert ["without TLS" in each for each in exposure(web, Settings())] == [True, False]
        assert list(exposure(web, Settings(access=Access(None, "long enough"), tls=object()))) == []
