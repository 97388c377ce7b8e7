"""Brokers that refuse events, lack a feature or hang up: mosquitto, at times behind a relay that ages it."""

import signal
from contextlib import asynccontextmanager

import pytest

from streamlocator.outputs import mqtt, outbox
from streamlocator.outputs.store import EventStore
from streamlocator.service.persistence import delivery as delivery_module
from testing.outages.relay import Relay
from testing.rig import HOST, OPEN_BROKER, Mosquitto, Subscriber, free_port, until
from tests.service.samples import configured, deliver, delivering, event, ids, stored
from tests.service.test_mqtt import certificate

pytestmark = pytest.mark.usefixtures("mosquitto")

LARGE = {"warnings": ("x" * 3000,)}
CONNECT_5, UNKNOWN_VERSION = b"\x00\x04MQTT\x05", b"\x20\x02\x00\x01"
STAYS = "max_queued_messages 1000\n"  # without a bound, mosquitto 2.0.11 hangs up after each refusal
READ_ALL = "topic read #\ntopic write streamlocator/status\n"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.1)
    monkeypatch.setattr(mqtt, "ECHO_S", 0.5)
    monkeypatch.setattr(mqtt, "STATUS_RETRY_S", 1)


@asynccontextmanager
async def behind(tmp_path, settings, version, *, last_word=UNKNOWN_VERSION, **keys):
    """A broker, its subscriber and a delivery. For version 3, a relay turns away any CONNECT of version 5."""

    def screen(data):
        return last_word if version == 3 and CONNECT_5 in data else None

    async with (
        Mosquitto(tmp_path, OPEN_BROKER + settings) as broker,
        Subscriber(broker.port) as heard,
        Relay(broker.port, screen) as relay,
        delivering(configured(tmp_path, url=f"mqtt://{HOST}:{relay.port}", **keys)) as delivery,
    ):
        await until(lambda: delivery.publisher.connected)
        yield broker, heard, delivery


def access_list(folder, rules):
    (folder / "acl").write_text(rules)
    return f"acl_file {folder}/acl\n"


@pytest.mark.parametrize(("version", "cause"), [(5, "Not authorized"), (3, "did not come back")])
async def test_a_denied_event_stays_due_and_goes_out_in_order_once_it_is_allowed(
    tmp_path, caplog, version, cause
):
    settings = STAYS + access_list(tmp_path, READ_ALL + "topic write streamlocator/other/fault")
    async with behind(tmp_path, settings, version) as (broker, heard, delivery):
        await deliver(delivery, event(0), event(1), event(2, line="other"))
        await until(lambda: delivery.publisher.refused == 2 and ids(heard) == ["e2"])
        await until(lambda: stored(tmp_path, EventStore.due) == [event(0), event(1)])
        now, (problem,) = await delivery.snapshot(), delivery.publisher.problems()
        assert (now.refused, now.undelivered, now.published) == (2, 2, 1)
        assert "streamlocator/L/fault" in problem and cause in problem
        assert caplog.text.count(cause) == 1
        access_list(tmp_path, "topic readwrite #")
        broker.process.send_signal(signal.SIGHUP)
        await until(lambda: not delivery.undelivered and len(ids(heard)) == 3)
        assert delivery.publisher.problems() == []
    assert ids(heard) == ["e2", "e0", "e1"]
    assert stored(tmp_path, EventStore.due) == []


@pytest.mark.parametrize("version", [5, 3])
@pytest.mark.parametrize("limit", ["message_size_limit", f"{STAYS}message_size_limit", "max_packet_size"])
async def test_an_event_over_a_size_limit_stays_due_and_holds_up_no_other(tmp_path, limit, version):
    async with behind(tmp_path, f"{limit} 2000", version) as (broker, heard, delivery):
        await deliver(delivery, event(0, **LARGE), event(1))
        await until(lambda: delivery.publisher.refused == delivery.undelivered == 1 and ids(heard) == ["e1"])
        assert "bytes on streamlocator/L/fault" in delivery.publisher.problems()[-1]
        await broker.stop()
        broker.configure(OPEN_BROKER)
        await broker.start()
        await until(lambda: heard.client.is_connected() and not delivery.undelivered)
        await until(lambda: ids(heard) == ["e1", "e0"])


async def test_a_refused_event_does_not_strand_those_that_wait_in_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery_module, "OUTBOX", 4)
    async with behind(tmp_path, "message_size_limit 2000", 5) as (broker, heard, delivery):
        await broker.stop()
        await deliver(delivery, event(0, **LARGE), *map(event, range(1, 20)))
        await broker.start()
        await until(lambda: len(ids(heard)) == 19 and delivery.undelivered == 1)
    assert stored(tmp_path, EventStore.due) == [event(0, **LARGE)]


@pytest.mark.parametrize(("version", "keys"), [(5, {}), (3, {"proof": "acknowledgement"})])
async def test_an_account_that_may_only_write_events_still_delivers_each_once(tmp_path, version, keys):
    settings = access_list(tmp_path, "topic write #\ntopic readwrite streamlocator/status")
    async with behind(tmp_path, settings, version, **keys) as (_, _, delivery):
        await deliver(delivery, event(0))
        await until(lambda: not delivery.undelivered)
        assert (delivery.publisher.published, delivery.publisher.problems()) == (1, [])


async def test_an_access_list_for_another_prefix_shows_before_any_fault(tmp_path):
    async with behind(tmp_path, access_list(tmp_path, READ_ALL), 5, topic_prefix="west") as running:
        broker, heard, delivery = running
        assert delivery.publisher.problems()[0] == "the broker refuses west/status (Not authorized)"
        access_list(tmp_path, "topic readwrite #")
        broker.process.send_signal(signal.SIGHUP)
        await until(lambda: heard.statuses() and not delivery.publisher.problems())


@pytest.mark.parametrize(("version", "last_word"), [(5, b""), (3, UNKNOWN_VERSION), (3, b"")])
async def test_a_broker_without_retained_messages(tmp_path, version, last_word):
    async with behind(tmp_path, "retain_available false", version, last_word=last_word) as running:
        _, heard, delivery = running
        await deliver(delivery, event(0))
        await until(lambda: ids(heard) == ["e0"] and not delivery.undelivered)
        assert heard.statuses() == ["online"]


@pytest.mark.parametrize(
    ("listener", "scheme", "cause"),
    [
        ("tls", "mqtt", "it may want TLS (mqtts://)"),
        ("plain", "mqtts", "it does not answer in TLS"),
        ("certificates", "mqtts", "cert_file"),
    ],
)
async def test_a_hang_up_is_given_its_cause(tmp_path, caplog, listener, scheme, cause):
    certificate(tmp_path, "server")
    tls = f"certfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.key\ncafile {tmp_path}/server.pem\n"
    settings = {"plain": "", "tls": tls, "certificates": tls + "require_certificate true"}[listener]
    keys = {"ca_file": "server.pem"} if scheme == "mqtts" else {}
    async with (
        Mosquitto(tmp_path, OPEN_BROKER + settings) as broker,
        delivering(configured(tmp_path, url=f"{scheme}://{HOST}:{broker.port}", **keys)) as delivery,
    ):
        await until(lambda: cause in delivery.publisher.problems()[0])
    assert cause in caplog.text
    assert "no answer" not in caplog.text


async def test_a_second_instance_with_the_same_client_id_is_named_as_the_cause(tmp_path, broker, caplog):
    (tmp_path / "other").mkdir()
    keys = {"url": broker.url, "client_id": "one"}
    async with delivering(configured(tmp_path, **keys)), delivering(configured(tmp_path / "other", **keys)):
        await until(lambda: "client_id" in caplog.text)


async def test_a_broker_that_meets_mqtt_5_with_silence(tmp_path):
    amqtt, port = pytest.importorskip("amqtt.broker"), free_port()
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = amqtt.Broker(
        {"listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}, "plugins": plugins}
    )
    await broker.start()
    async with delivering(configured(tmp_path, url=f"mqtt://{HOST}:{port}")) as delivery:
        await deliver(delivery, event(0))
        await until(lambda: delivery.publisher.published == 1)
    await broker.shutdown()
