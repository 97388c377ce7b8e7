"""The dashboards' queries and the alert rules, against the demo under real Prometheus on loopback."""

import json
import re
import socket
import sys
import time
from functools import partial

import pytest

from streamlocator.demo import FAULTS
from tests.grafana.prometheus import DASHBOARDS, LINE, PANELS, eventually, fetch, running, scraping

# The demo need not have these. test_places.py covers them.
OPTIONAL_PANELS = {"overview: Unacknowledged"}
OPTIONAL_COLUMNS = {"branch", "places", "tower", "patrol_from", "patrol_to"}


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """It is scraping before the demo starts, and is handed over once every line has had a fault."""
    folder = tmp_path_factory.mktemp("prometheus")
    with socket.socket() as reserved:  # bound but not listening, so no other program is given the port
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        target = "{}:{}".format(*reserved.getsockname())
        command = [sys.executable, "-m", "streamlocator", "demo", "--listen", target]
        with scraping(folder, [target]) as server, running(command, folder / "demo.log") as demo:
            faulted = f"count(streamlocator_line_faults_total > 0) == {len(FAULTS)}"
            eventually(lambda: demo.poll() is not None or server.ask(faulted))
            assert demo.poll() is None, (folder / "demo.log").read_text()
            yield server


@pytest.mark.parametrize("name", [name for name in PANELS if name not in OPTIONAL_PANELS])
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
            labels = {column for column in columns if not column.startswith("Value")}
            assert labels - OPTIONAL_COLUMNS <= rows[0]["metric"].keys() <= labels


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
    assert eventually(lambda: prometheus.numbers("line: Last distance, ${unit}") == truth, 30)
    assert eventually(lambda: prometheus.numbers("overview: Lines watched") == [len(FAULTS)], 30)
    assert eventually(lambda: prometheus.numbers("overview: Streams down") == [0], 30)
