import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from streamlocator.cli import main
from streamlocator.outputs.store import EventStore
from streamlocator.service import background, replay
from testing.fleet import table
from testing.needs import ROOT
from testing.rig import until
from tests.service.samples import stored

DATA = ROOT / "replay_data"
CONFIG, CAPTURE = DATA / "lines.toml", DATA / "p-class.pcap"
ANSWERS = json.loads((DATA / "answers.json").read_text())


def run(capsys, *words, config=CONFIG):
    status = main(["replay", "-c", str(config), *map(str, words)])
    return status, *capsys.readouterr()


def copied(folder, more=""):
    path = folder / "lines.toml"
    path.write_text(CONFIG.read_text() + more)
    return path


@pytest.mark.parametrize("name", ANSWERS)
def test_only_final_revisions_are_printed(capsys, tmp_path, name):
    status, out, _ = run(capsys, "--json", DATA / name, config=copied(tmp_path))
    events = [event for event in map(json.loads, out.splitlines()) if event["status"] != "external"]
    assert status == 0
    for event, truth in zip(events, ANSWERS[name], strict=True):
        assert (event["line"], event["fault_type"], event["final"]) == (
            truth["line"],
            truth["fault_type"],
            True,
        )
        assert event["interval_km"][0] < truth["distance_km"] < event["interval_km"][1]
    assert [path.name for path in tmp_path.iterdir()] == ["lines.toml"]


def test_the_table_and_the_choice_of_method(capsys):
    _, out, _ = run(capsys, "--method", "two-end-lumped", CAPTURE)
    assert {"Alder-Birch", "located", "AG", "two-end-lumped"} <= set(out.splitlines()[1].split())


def test_speed_paces_by_the_captures_clock(capsys, monkeypatch):
    slept = []
    clock = type("Clock", (), {"monotonic": lambda: sum(slept), "sleep": slept.append})
    monkeypatch.setattr(replay, "time", clock)
    assert run(capsys, "--json", "--speed", "4", CAPTURE)[1] == run(capsys, "--json", CAPTURE)[1]
    assert sum(slept) == pytest.approx(2 / 4, abs=0.05)


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "fast"])
def test_a_senseless_speed_is_refused(capsys, speed):
    with pytest.raises(SystemExit, match="2"):
        run(capsys, f"--speed={speed}", CAPTURE)


def test_captures_of_other_stations_are_not_taken_for_a_quiet_grid(capsys, tmp_path):
    config = copied(tmp_path)
    config.write_text(config.read_text().replace('station = "', 'station = "OTHER '))
    status, out, err = run(capsys, "--json", CAPTURE, config=config)
    assert (status, out) == (0, "")
    assert "no line was watched" in err.splitlines()[-1]
    assert '"ALDER 230"' in err.splitlines()[-1]


def test_a_missing_capture_is_named(capsys, tmp_path):
    status, out, err = run(capsys, tmp_path / "gone.pcap")
    assert (status, out) == (2, "")
    assert "gone.pcap" in err


def test_no_publisher_or_server_is_imported_without_publish():
    """It does read the store, for the findings that refine its answers."""
    code = "import sys; from streamlocator.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    words = [sys.executable, "-c", code, "replay", "--json", "-c", CONFIG, CAPTURE]
    modules = set(subprocess.run(words, capture_output=True, text=True, check=True).stdout.split())
    assert "streamlocator.realtime.pipeline" in modules
    assert not modules & {f"streamlocator.outputs.{name}" for name in ("mqtt", "metrics", "pages", "web")}
    assert not modules & {"pyarrow", "rich", "aiohttp", "aiomqtt", "prometheus_client"}


def test_a_terminal_gets_a_progress_bar_and_a_pipe_only_events():
    ours, theirs = pty.openpty()
    words = [sys.executable, "-m", "streamlocator", "replay", "--json", "-c", CONFIG, CAPTURE]
    environment, shown = {**os.environ, "TERM": "xterm"}, b""
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # raised once it has ended
            while chunk := terminal.read(4096):
                shown += chunk
        assert json.loads(process.stdout.read())["line"] == "Alder-Birch"
    assert b"Replaying" in shown


async def test_publish_stores_and_sends_every_revision_but_no_status(capsys, tmp_path, broker, heard):
    config = copied(tmp_path, table("mqtt", url=broker.url))
    status, out, _ = run(capsys, "--json", "--publish", CAPTURE, config=config)
    assert (status, await until(heard.finals)) == (0, [json.loads(out)])
    assert [event["revision"] for event in heard.events()] == [*range(1, json.loads(out)["revision"] + 1)]
    assert heard.statuses() == []
    assert stored(tmp_path, EventStore.due) == []
    assert stored(tmp_path, lambda store: store.finding(json.loads(out)["id"])).window.traces


async def test_publish_without_its_broker_fails_and_leaves_events_due(capsys, tmp_path, broker, monkeypatch):
    monkeypatch.setattr(background, "_CONNECT_S", 0.1)
    await broker.stop()
    status, _, err = run(capsys, "--publish", CAPTURE, config=copied(tmp_path, table("mqtt", url=broker.url)))
    assert status == 1
    assert "the broker did not take" in err
    assert stored(tmp_path, EventStore.due)[-1].final
