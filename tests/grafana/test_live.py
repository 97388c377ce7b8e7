"""The dashboards' queries and the alert rules, against the demo under real Prometheus on loopback."""

import json
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from grafana import generate
from streamlocator.demo import FAULTS
from testing.needs import ROOT, program

LINE = "Alder-Birch"
DASHBOARDS = {path.stem: json.loads(text) for path, text in generate.files().items()}
PANELS = {
    f"{name}: {panel['title']}": panel for name, board in DASHBOARDS.items() for panel in board["panels"]
}
_PATIENCE_S = 300  # the demo may have to compile its kernels


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


def eventually(look, patience_s=_PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (found := look()):
        assert time.monotonic() < deadline, "it did not come in time"
        time.sleep(0.2)
    return found


@contextmanager
def running(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


class Prometheus:
    def __init__(self, address, pages):
        self.url, self.pages, self.began_s = f"http://{address}/api/v1", pages, int(time.time())

    def ask(self, expression, *, at_s=None, over_time=False, line=LINE):
        """Rows for a query, with its variables filled in as Grafana would."""
        now_s = at_s or time.time()
        values = {
            "line": line,
            "stream": ".*",
            "__range": "1h",
            "__rate_interval": "1m",
            "__from": 1000 * self.began_s,
        }
        query = re.sub(r"\$(\w+)", lambda name: str(values[name[1]]), expression)
        times = {"start": now_s - 60, "end": now_s, "step": 1} if over_time else {"time": now_s}
        url = f"{self.url}/{'query_range' if over_time else 'query'}?{urlencode({'query': query, **times})}"
        return json.loads(fetch(url))["data"]["result"]

    def numbers(self, panel, target=0, at_s=None):
        return [
            float(row["value"][1]) for row in self.ask(PANELS[panel]["targets"][target]["expr"], at_s=at_s)
        ]


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """It is scraping before the demo starts, and is handed over once every line has had a fault."""
    folder = tmp_path_factory.mktemp("prometheus")
    with socket.socket() as reserved:  # bound but not listening, so no other program is given the port
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        target = "{}:{}".format(*reserved.getsockname())
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(ROOT / "grafana/alerts.yml")],
            "scrape_configs": [{"job_name": "streamlocator", "static_configs": [{"targets": [target]}]}],
        }
        (folder / "prometheus.yml").write_text(json.dumps(settings))
        flags = (f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data")
        log = folder / "prometheus.log"
        with running([program("prometheus"), *flags, "--web.listen-address=127.0.0.1:0"], log):
            listening = eventually(lambda: re.search(r'Listening on" .*address=(\S+)', log.read_text()), 60)
            eventually(lambda: "ready to receive" in log.read_text(), 60)
            server = Prometheus(listening[1], f"http://{target}")
            eventually(lambda: server.ask("up"), 60)
            with running(
                [sys.executable, "-m", "streamlocator", "demo", "--listen", target], folder / "demo.log"
            ) as demo:
                faulted = f"count(streamlocator_line_faults_total > 0) == {len(FAULTS)}"
                eventually(lambda: demo.poll() is not None or server.ask(faulted))
                assert demo.poll() is None, (folder / "demo.log").read_text()
                yield server


@pytest.mark.parametrize("name", PANELS)
def test_each_of_a_panels_queries_returns_rows(prometheus, name):
    def rows_of(target):
        """For any of the lines, because what can be learned of a line depends on its load."""
        query = target["expr"].removesuffix(" or vector(0)")
        return [row for line in FAULTS for row in prometheus.ask(query, over_time=target["range"], line=line)]

    for target in PANELS[name]["targets"]:
        rows = eventually(partial(rows_of, target), 90)
        assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= rows[0]["metric"].keys()
        if target.get("format") == "table":
            columns = {
                override["matcher"]["options"] for override in PANELS[name]["fieldConfig"]["overrides"]
            }
            assert {column for column in columns if not column.startswith("Value")} == rows[0][
                "metric"
            ].keys()


@pytest.mark.parametrize("name", DASHBOARDS)
def test_annotations_mark_inception_and_variables_have_choices(prometheus, name):
    for annotation in DASHBOARDS[name]["annotations"]["list"]:
        milliseconds = float(prometheus.ask(annotation["expr"], over_time=True)[0]["values"][-1][1])
        assert prometheus.began_s < milliseconds / 1e3 < time.time()
    for metric, label in re.findall(r"label_values\((\w+), (\w+)\)", json.dumps(DASHBOARDS[name])):
        assert label in prometheus.ask(metric)[0]["metric"]


def test_a_lines_first_fault_shows_in_the_scrape_that_first_has_it(prometheus):
    (counter,) = prometheus.ask('streamlocator_line_faults_total{line="$line"}[1h]')
    at_s, count = next((at_s, float(count)) for at_s, count in counter["values"] if count != "0")
    assert prometheus.numbers("line: Faults", at_s=at_s) == [count]
    assert len(prometheus.numbers("line: Recent faults", at_s=at_s)) == count
    first = min(
        prometheus.ask(PANELS["line: Recent faults"]["targets"][0]["expr"]),
        key=lambda row: float(row["value"][1]),
    )
    event_id = first["metric"]["id"]
    eventually(lambda: prometheus.ask(f'ALERTS{{alertname="StreamlocatorFault", id="{event_id}"}}'), 30)
    assert f"<h1>{LINE}</h1>" in fetch(f"{prometheus.pages}/events/{event_id}")


def test_the_panels_show_the_true_distance_and_all_lines_watched(prometheus):
    truth = pytest.approx([FAULTS[LINE].distance_km], abs=0.5)
    assert eventually(lambda: prometheus.numbers("line: Last distance") == truth, 30)
    assert eventually(lambda: prometheus.numbers("overview: Lines watched") == [len(FAULTS)], 30)
    assert eventually(lambda: prometheus.numbers("overview: Streams down") == [0], 30)
