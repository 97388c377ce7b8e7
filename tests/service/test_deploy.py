"""The files in deploy/, put to the programs that read them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from streamlocator.config import load_config
from streamlocator.emulation.serving import read_feeds
from streamlocator.errors import InputError
from streamlocator.service.credentials import read_broker
from testing.needs import ROOT, program
from testing.rig import Mosquitto, Subscriber, until
from tests.service.samples import configured, deliver, delivering, event, ids

DEPLOY = ROOT / "deploy"
UNITS = ["streamlocator.service", "streamlocator@.service"]


def analyse(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit(tmp_path, name):
    """With the program where it is installed here, since `verify` looks for it."""
    unit = tmp_path / name
    unit.write_text(
        (DEPLOY / name).read_text().replace("/opt/streamlocator/bin", str(Path(sys.executable).parent))
    )
    verified = analyse("verify", "--recursive-errors=no", unit)
    assert (verified.returncode, verified.stderr) == (0, "")


@pytest.mark.parametrize("name", UNITS)
def test_the_unit_is_confined(name):
    report = analyse("security", "--offline=true", DEPLOY / name).stdout
    assert float(re.search(r"exposure level for .*: (\d+\.\d)", report)[1]) <= 2.5


def test_the_template_differs_only_by_its_instance():
    plain, template = ((DEPLOY / name).read_text() for name in UNITS)
    assert template.replace(" (%i)", "").replace("-%i", "").replace("%i", "streamlocator") == plain


def test_the_example_finds_its_places_under_systemd(tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text("secret")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "kept"))
    config = load_config(DEPLOY / "streamlocator.toml")
    assert config.warnings == ()
    assert (config.store.path, config.mqtt.password_file) == (tmp_path / "kept", tmp_path / "mqtt-password")


def test_a_missing_password_file_is_named_and_not_the_blank_credential_in_its_place(tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "mqtt-password").write_text("\n")  # as the unit's SetCredential= does
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    path = Path(shutil.copy(DEPLOY / "streamlocator.toml", tmp_path))
    with pytest.raises(InputError, match=f"{tmp_path}/mqtt-password: cannot be read.*No such file"):
        read_broker(load_config(path).mqtt)
    (tmp_path / "mqtt-password").write_text("written since the start")
    with pytest.raises(
        InputError, match="missing or empty at the start; write the password there, and restart"
    ):
        read_broker(load_config(path).mqtt)


def test_the_example_has_every_stream_that_the_practice_run_serves():
    served = read_feeds([ROOT / "replay_data" / "quiet.pcap"]).values()
    offered = [(f"tcp://127.0.0.1:{4712 + n}", parts[0][0].idcode) for n, parts in enumerate(served)]
    assert [(each.url, each.idcode) for each in load_config(DEPLOY / "streamlocator.toml").streams] == offered


async def test_mosquitto_passes_events_on_with_these_settings(mosquitto, tmp_path, monkeypatch):
    settings = re.sub(r"(?m)^listener .*", "", (DEPLOY / "mosquitto.conf").read_text())
    (tmp_path / "streamlocator.acl").write_text((DEPLOY / "mosquitto.acl").read_text())
    (passwords := tmp_path / "streamlocator.passwd").touch()
    for user in ("streamlocator", "dispatcher"):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, "secret"], check=True)
    monkeypatch.setenv("STREAMLOCATOR_MQTT_PASSWORD", "secret")
    async with (
        Mosquitto(tmp_path, settings.replace("/etc/mosquitto", str(tmp_path))) as broker,
        Subscriber(broker.port, ("dispatcher", "secret")) as heard,
        delivering(configured(tmp_path, url=broker.url, username="streamlocator")) as delivery,
    ):
        await deliver(delivery, event(0))
        assert await until(lambda: ids(heard)) == ["e0"]


def test_prometheus_accepts_its_settings(tmp_path):
    shutil.copy(DEPLOY / "prometheus.yml", tmp_path)
    shutil.copy(ROOT / "grafana" / "alerts.yml", tmp_path / "streamlocator-alerts.yml")
    command = [program("promtool"), "check", "config", tmp_path / "prometheus.yml"]
    assert "1 rule files found" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_compose_mounts_files_that_exist():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    sources = [volume.split(":")[0] for service in services.values() for volume in service["volumes"]]
    files = [source for source in sources if source.startswith(".")]
    assert files
    assert [source for source in files if not (DEPLOY / source).exists()] == []
