"""Topics, status, indicators, TLS and credentials, against mosquitto."""

import ssl
import subprocess
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.errors import InputError
from streamlocator.outputs.mqtt import topic_level
from streamlocator.service.credentials import read_broker
from testing.needs import ROOT, program
from testing.rig import Mosquitto, Subscriber, certificate, until
from tests.service.samples import configured, deliver, delivering, event, ids

PASSWORD = "pass wörd"


@given(st.text())
def test_a_name_is_one_level_and_can_be_read_back(name):
    level = topic_level(name)
    assert level.isprintable()
    assert not set(level) & set("/+#")
    assert unquote(level) == name


async def test_names_stay_text_in_topics(tmp_path, broker, heard):
    names = ["A/B #1 +5%", "Ærø–Süd 2", "$SYS", "no\xa0break"]
    async with delivering(configured(tmp_path, url=broker.url, topic_prefix="grid/west")) as delivery:
        await deliver(delivery, *(event(n, line=name) for n, name in enumerate(names)))
        await until(lambda: len(heard.events()) == len(names))
    levels = ["A%2FB %231 %2B5%25", "Ærø–Süd 2", "$SYS", "no%C2%A0break"]
    assert [m.topic for m in heard.messages if m.topic != "grid/west/status"] == [
        f"grid/west/{level}/fault" for level in levels
    ]
    assert [each["line"] for each in heard.events()] == names


async def test_the_status_is_retained_and_ends_offline(tmp_path, broker):
    async with delivering(configured(tmp_path, url=broker.url)) as delivery:
        await until(lambda: delivery.publisher.connected)
        async with Subscriber(broker.port) as late:
            assert await until(late.statuses) == ["online"]
    async with Subscriber(broker.port) as later:
        assert await until(later.statuses) == ["offline"]


async def test_indicators_are_passed_on_by_name(tmp_path, broker, heard):
    states = []
    heard.client.publish("streamlocator/indicator/retained", "1", 1, retain=True).wait_for_publish(60)
    config, names = configured(tmp_path, url=broker.url), {"retained", "FI/7", "FI #2"}
    async with delivering(config, lambda *state: states.append(state), names):
        await until(lambda: states)
        for level, payload in [
            ("unknown", "1"),
            ("FI/7", "perhaps"),
            ("FI/7", b"\xff"),
            ("FI/7", "Tripped\n"),
            ("FI%2F7", "0"),
            ("FI %232", "true"),
        ]:
            heard.client.publish(f"streamlocator/indicator/{level}", payload, 1)
        await until(lambda: len(states) == 4)
    assert states == [("retained", True), ("FI/7", True), ("FI/7", False), ("FI #2", True)]


@pytest.fixture
async def guarded(mosquitto, tmp_path):
    """A broker that wants TLS, a client's certificate and a password, under the rules in deploy/."""
    for name in ("server", "client"):
        certificate(tmp_path, name)
    (tmp_path / "passwd").touch()
    for user in ("streamlocator", "dispatcher"):
        subprocess.run([program("mosquitto_passwd"), "-b", tmp_path / "passwd", user, PASSWORD], check=True)
    settings = (
        f"certfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.key\ncafile {tmp_path}/client.pem\n"
        f"require_certificate true\npassword_file {tmp_path}/passwd\nacl_file {ROOT}/deploy/mosquitto.acl"
    )
    tls = ssl.create_default_context(cafile=tmp_path / "server.pem")
    tls.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")
    async with (
        Mosquitto(tmp_path, settings) as broker,
        Subscriber(broker.port, ("dispatcher", PASSWORD), tls) as heard,
    ):
        files = {"ca_file": "server.pem", "cert_file": "client.pem", "key_file": "client.key"}
        yield {"url": f"mqtts://127.0.0.1:{broker.port}", **files}, heard


@pytest.mark.parametrize("source", ["file", "environment", "systemd"])
async def test_tls_with_a_password(tmp_path, guarded, monkeypatch, source):
    keys, heard = guarded
    if source == "environment":
        monkeypatch.setenv("STREAMLOCATOR_MQTT_USERNAME", "streamlocator")
        monkeypatch.setenv("STREAMLOCATOR_MQTT_PASSWORD", PASSWORD)
    else:
        folder = tmp_path / "credentials" if source == "systemd" else tmp_path
        folder.mkdir(exist_ok=True)
        (folder / "secret").write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))  # as Notepad saves it
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
        keys |= {"username": "streamlocator", "password_file": "secret"}
    async with delivering(configured(tmp_path, **keys)) as delivery:
        await deliver(delivery, event(0))
        assert await until(lambda: ids(heard)) == ["e0"]
    assert heard.statuses()[0] == "online"


@pytest.mark.parametrize(
    ("password", "authority", "complaint"),
    [("guess", "server.pem", "Not authorized"), (PASSWORD, "client.pem", "certificate verify failed")],
)
async def test_a_refusal_is_explained_and_events_stay_due(
    tmp_path, guarded, monkeypatch, caplog, password, authority, complaint
):
    keys, heard = guarded
    monkeypatch.setenv("STREAMLOCATOR_MQTT_PASSWORD", password)
    config = configured(tmp_path, **keys | {"username": "streamlocator", "ca_file": authority})
    async with delivering(config) as delivery:
        await deliver(delivery, event(0))
        await until(lambda: complaint in caplog.text)
    assert (delivery.undelivered, heard.messages) == (1, [])
    assert password not in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"username": "u", "password_file": "absent"}, "absent: cannot be read"),
        ({"username": "u", "password_file": "empty"}, "empty: .* is empty"),
        ({"password_file": "text"}, "a password needs a username"),
        ({"ca_file": "text"}, "cannot use .*text: it holds no PEM"),
        ({"cert_file": "absent"}, "cannot use .*absent: No such file"),
    ],
)
def test_a_secret_that_cannot_be_used_is_named(tmp_path, keys, message):
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "text").write_text("words")
    with pytest.raises(InputError, match=message):
        read_broker(configured(tmp_path, url="mqtts://127.0.0.1", **keys).mqtt)
