"""The tables that only the service reads: `[mqtt]`, `[http]`, `[store]`, `[pipeline]` and `[lightning]`.

Secrets are named here and read when the service starts or reloads, so a file can be checked without them.
"""

import os
import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from streamlocator.config.display import read_zone
from streamlocator.config.table import Table
from streamlocator.dispatch.lightning import DEFAULT_MATCHING, WIDEST_WINDOW_S, Matching
from streamlocator.estimators.names import METHOD_NAMES

_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TOPIC_FILTER = re.compile(r"(([^+#/]*|\+)/)*([^+#/]*|\+|#)")


@dataclass(frozen=True)
class MqttSettings:
    host: str
    port: int = 1883
    tls: bool = False
    topic_prefix: str = "streamlocator"
    client_id: str | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    version_5: bool = True  # whether MQTT 5 is tried before 3.1.1
    echo: bool = True  # over MQTT 3.1.1, an event is delivered only once the broker has sent it back


@dataclass(frozen=True)
class HttpSettings:
    host: str = "127.0.0.1"
    port: int = 9488
    public_url: str | None = None  # how others reach the pages, without a closing slash
    password_file: Path | None = None  # for writing
    read_password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True)
class LightningSettings:
    topic: str | None = None
    file: Path | None = None
    zone: tzinfo = UTC  # of times that name none
    matching: Matching = DEFAULT_MATCHING


@dataclass(frozen=True)
class StoreSettings:
    path: Path
    max_age_days: float = 365.0
    max_size_mb: float = 1000.0


@dataclass(frozen=True)
class PipelineSettings:
    wait_s: float = 0.5  # for a slow end
    late_s: float = 3.0  # how long late data may still revise an event
    method: str | None = None
    backlog_s: float = 60.0  # the longest stall of a connection whose backlog still revises an event
    refine: bool = True  # whether confirmed places move later answers


def read_mqtt(table: Table) -> MqttSettings:
    table.require("url")
    url = _split(table.text("url", "mqtt://127.0.0.1"))
    if url is None or url.scheme not in _MQTT_PORTS or url.path.strip("/") or url.username is not None:
        # The value is not repeated, since it may hold a password.
        table.problem("url", "must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT], with no user or password")
        url = urlsplit("mqtts://127.0.0.1")
    prefix = table.text("topic_prefix", MqttSettings.topic_prefix).strip("/")
    if not prefix or set(prefix) & set("+#") or prefix.startswith("$"):
        table.wrong("topic_prefix", "a topic without + or #, and not starting with $")
    table.forbid(["password"], "is not kept here; use password_file or STREAMLOCATOR_MQTT_PASSWORD")
    if url.scheme != "mqtts":
        table.forbid(["ca_file", "cert_file", "key_file"], "needs an mqtts:// url")
    elif table.has("key_file"):
        table.require("cert_file")
    return MqttSettings(
        host=url.hostname or "",
        port=url.port or _MQTT_PORTS[url.scheme],
        tls=url.scheme == "mqtts",
        topic_prefix=prefix,
        client_id=table.text("client_id", None),
        username=table.text("username", None),
        password_file=secret_path(table, "password_file"),
        ca_file=secret_path(table, "ca_file"),
        cert_file=secret_path(table, "cert_file"),
        key_file=secret_path(table, "key_file"),
        version_5=table.choice("protocol", ("auto", "3.1.1"), "auto") == "auto",
        echo=table.choice("proof", ("echo", "acknowledgement"), "echo") == "echo",
    )


def read_http(table: Table) -> HttpSettings:
    public_url = table.text("public_url", None)
    public = _split(public_url or "http://127.0.0.1")
    if public is None or public.scheme not in ("http", "https"):
        table.wrong("public_url", "an http:// or https:// address")
    address = _split("//" + table.text("listen", f"{HttpSettings.host}:{HttpSettings.port}"))
    if address is None or address.port is None or address.path:
        table.wrong("listen", 'HOST:PORT, such as "127.0.0.1:9488"')
        address = urlsplit("//127.0.0.1:0")
    table.forbid(["password"], "is not kept here; use password_file or STREAMLOCATOR_HTTP_PASSWORD")
    if table.has("key_file"):
        table.require("cert_file")
    files = (
        secret_path(table, key) for key in ("password_file", "read_password_file", "cert_file", "key_file")
    )
    return HttpSettings(
        address.hostname or "", address.port or 0, public_url and public_url.rstrip("/"), *files
    )


def read_lightning(table: Table, mqtt: MqttSettings | None) -> LightningSettings:
    topic = table.text("topic", None)
    if topic and mqtt is None:
        table.problem("topic", "needs [mqtt]")
    elif topic and not (_TOPIC_FILTER.fullmatch(topic) and len(topic.encode()) < 1 << 16):
        table.wrong("topic", "an MQTT topic, in which + stands for a whole level and # comes last")
    radius_km = table.number("radius_km", DEFAULT_MATCHING.radius_km, 0, 50, positive=True)
    within_ms = table.number(
        "within_ms", 1e3 * DEFAULT_MATCHING.within_s, 0, 1e3 * WIDEST_WINDOW_S, positive=True
    )
    return LightningSettings(
        topic, table.path("file"), read_zone(table), Matching(radius_km, within_ms / 1e3)
    )


def read_store(table: Table) -> StoreSettings:
    state = os.environ.get("STATE_DIRECTORY", "").split(":")[0]  # systemd's StateDirectory=
    default = Path(state) if state else table.report.path.absolute().parent / "state"
    path = table.path("path") or default
    max_age_days = table.number("max_age_days", StoreSettings.max_age_days, positive=True)
    max_size_mb = table.number("max_size_mb", StoreSettings.max_size_mb, positive=True)
    return StoreSettings(path=path, max_age_days=max_age_days, max_size_mb=max_size_mb)


def read_pipeline(table: Table) -> PipelineSettings:
    wait_s = table.number("wait_s", PipelineSettings.wait_s, 0, 10)
    late_s = table.number("late_s", PipelineSettings.late_s, 0, 60)
    backlog_s = table.number("backlog_s", PipelineSettings.backlog_s, 0, 600)
    method, refine = table.choice("method", METHOD_NAMES, None), table.flag("refine", True)
    settings = PipelineSettings(wait_s, late_s, method, backlog_s, refine)
    if settings.late_s < settings.wait_s:
        table.problem("late_s", f"must be at least wait_s, which is {settings.wait_s:g}")
    return settings


def secret_path(table: Table, key: str) -> Path | None:
    """A credential of this name from systemd's `LoadCredential=`, or else a path like any other."""
    path, folder = table.path(key), os.environ.get("CREDENTIALS_DIRECTORY")
    if path and folder and os.access(credential := Path(folder, table.text(key, "")), os.F_OK):
        # The unit supplies a blank one in place of a file that is missing. Then that file is the one to name.
        return path if _is_blank(credential) and not os.access(path, os.F_OK) else credential
    return path


def _is_blank(path: Path) -> bool:
    try:
        return path.stat().st_size <= 1 and not path.read_bytes().strip()
    except OSError:
        return False


def _split(url: str) -> SplitResult | None:
    """The parts of a URL that has a host and no impossible port."""
    try:
        parts = urlsplit(url)
        _ = parts.port  # raises when it is not a port
    except ValueError:
        return None
    return parts if parts.hostname else None
