"""Real processes on loopback for benchmarks and tests: mosquitto, a subscriber, and the installed service."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho
from prometheus_client.parser import text_string_to_metric_families

from testing.needs import program

HOST = "127.0.0.1"
START_S = 600  # allows for compiling every kernel on a busy machine
OPEN_BROKER = "allow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 0\n"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def certificate(folder, name):
    """One that signs itself, and so is its own authority."""
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1"
    )
    files = ["-subj", f"/CN={name}", "-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


async def until(condition, timeout_s=60, *, required=True):
    """The first true value of `condition`, which is polled off the loop so that the PMUs keep their pace."""
    deadline = time.monotonic() + timeout_s
    while not (value := await asyncio.to_thread(condition)):
        if time.monotonic() > deadline:
            if required:
                raise TimeoutError(f"not within {timeout_s} s")
            break
        await asyncio.sleep(0.03)
    return value


class _Process:
    """Started in `async with`, and killed on leaving it. It may be stopped and started again meanwhile."""

    process = None

    async def __aenter__(self):
        try:
            await self.start()
        except BaseException:
            self.kill()
            raise
        return self

    async def __aexit__(self, *_):
        self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    async def stop(self):
        """Ask it to end, and return its exit status."""
        self.process.send_signal(signal.SIGTERM)
        return await asyncio.to_thread(self.process.wait, 60)


class Mosquitto(_Process):
    """A broker that keeps its subscribers' sessions across a stop. `settings` follow its listener."""

    def __init__(self, folder, settings=OPEN_BROKER):
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self._file = Path(folder, "mosquitto.conf")
        self.configure(settings)

    def configure(self, settings):
        """They count from the next start. A running broker takes its access list and size limit at once."""
        folder = self._file.parent
        # Started by root, mosquitto would otherwise become a user that cannot read the folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        self._file.write_text(
            f"{user}persistence true\npersistence_location {folder}/\n"
            f"listener {self.port} {HOST}\n{settings}\n"
        )
        if self.process:
            self.process.send_signal(signal.SIGHUP)

    async def start(self):
        mosquitto = shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin")
        if mosquitto is None:
            raise SystemExit("this needs the program mosquitto")
        with self._file.with_suffix(".log").open("ab") as log:
            self.process = subprocess.Popen([mosquitto, "-c", self._file], stdout=log, stderr=log)
        await until(lambda: is_listening(self.port))


class Received(NamedTuple):
    at: float  # Unix time
    topic: str
    payload: bytes


class Subscriber:
    """Hears every topic at QoS 1 on a thread of its own, in a session that outlasts a stop of the broker."""

    def __init__(self, port, login=None, tls=None):
        self.messages = []
        self._port, self._subscribed = port, False
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"rig-{id(self)}", clean_session=False)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_connect = lambda client, *_: self._subscribed or client.subscribe("#", qos=1)
        self.client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self.client.on_message = lambda _, __, m: self.messages.append(
            Received(time.time(), m.topic, m.payload)
        )
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set_context(tls)

    async def __aenter__(self):
        self.client.connect_async(HOST, self._port)
        self.client.loop_start()
        await until(lambda: self._subscribed)
        return self

    async def __aexit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def timed_events(self):
        """Pairs of the time of arrival and the event, in order of arrival."""
        return [(m.at, json.loads(m.payload)) for m in self.messages[:] if m.topic.endswith("/fault")]

    def events(self):
        return [event for _, event in self.timed_events()]

    def finals(self):
        """One for each id, though it came twice."""
        return list({event["id"]: event for event in self.events() if event["final"]}.values())

    def findings(self):
        return [json.loads(m.payload) for m in self.messages[:] if m.topic.endswith("/finding")]

    def statuses(self):
        return [m.payload.decode() for m in self.messages[:] if m.topic.endswith("/status")]


class ServiceProcess(_Process):
    """`streamlocator run` in a folder of its own, on `tables` of configuration and a free web port."""

    def __init__(self, folder, tables, environment=None):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.config = self.folder / "streamlocator.toml"
        self.port = free_port()
        self._environment = {**os.environ, **(environment or {})}
        self.configure(tables)

    def configure(self, tables):
        self.config.write_text(f'[http]\nlisten = "{HOST}:{self.port}"\n{tables}', encoding="utf-8")

    async def start(self):
        command = [sys.executable, "-m", "streamlocator", "run", "-c", self.config]
        starts = self.log().count("pages and metrics are at")
        with (self.folder / "stdout").open("ab") as out, (self.folder / "stderr").open("ab") as err:
            self.process = subprocess.Popen(command, stdout=out, stderr=err, env=self._environment)
        await until(
            lambda: self.process.poll() is not None or self.log().count("pages and metrics are at") > starts,
            START_S,
        )
        if self.process.poll() is not None:
            raise RuntimeError(f"the service ended with status {self.process.returncode}:\n{self.log()}")

    def log(self):
        path = self.folder / "stderr"
        return path.read_text(encoding="utf-8") if path.exists() else ""

    def printed(self):
        """The events on standard output."""
        return [json.loads(line) for line in (self.folder / "stdout").read_text().split("\n")[:-1]]

    def get(self, path):
        return fetch(f"http://{HOST}:{self.port}{path}")

    def metrics(self):
        return Scrape(self.get("/metrics"))

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self, kind="VmRSS"):
        """Resident memory now or, for VmHWM, at its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{kind}:")[2].split()[0]) * 1024 / 1e6


def fetch(request):
    with _DIRECT.open(request, timeout=60) as response:
        return response.read().decode()


class Scrape:
    """A metrics page. Names are given without the common prefix."""

    def __init__(self, text):
        self.samples = [
            sample for family in text_string_to_metric_families(text) for sample in family.samples
        ]

    def select(self, name, **labels):
        name = f"streamlocator_{name}"
        return [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        """The sum of the matching series, of which there must be some."""
        found = self.select(name, **labels)
        if not found:
            raise KeyError(name, labels)
        return sum(sample.value for sample in found)


class Verdicts:
    """Prints figures against their bars, and remembers whether any was missed."""

    def __init__(self):
        self.missed = []

    def note(self, name, value, unit=""):
        print(f"  {name:<58}{value:>10.5g} {unit}".rstrip(), flush=True)

    def at_most(self, name, value, bar, unit=""):
        self._judge(name, value, unit, f"at most {bar:<6g}", value <= bar)

    def at_least(self, name, value, bar, unit=""):
        self._judge(name, value, unit, f"at least {bar:<5g}", value >= bar)

    def _judge(self, name, value, unit, bar, met):
        self.missed += [] if met else [name]
        self.note(name, value, f"{unit:<6} {bar} {'ok' if met else 'MISSED'}")
