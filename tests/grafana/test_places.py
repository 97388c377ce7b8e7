"""What the dashboards and the alert say of a fault's place, from a standby pair under real Prometheus."""

import json
import math
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count
from threading import Thread

import pytest

from streamlocator.events import iso_time
from streamlocator.outputs.metrics import Metrics, ServiceState
from streamlocator.status import LineState
from tests.grafana.prometheus import LINE, PANELS, eventually, fetch, scraping
from tests.service.samples import START_S, event

ODD = 'A "B" \\ $1\n<b>{{é}}'
TABLES = ("overview: Recent faults", "line: Recent faults")
NEW_SERIES = (b"_info", b"_interval_")


def fault(number, branch, tower="112", **fields):
    usual = {"distance_km": 45.0, "interval_km": (44.5, 45.75), "patrol": ("110", "114"), "incident": "e1"}
    return event(number, line=LINE, branch=branch, tower={"name": tower}, **{**usual, **fields})


def page(*faults, **fields):
    lines, last = [LineState(LINE, True, True)], {each.line: each for each in faults}
    return Metrics().render(ServiceState(lines=lines, last_faults=last, recent_faults=faults, **fields))


def older(text):
    """The page as a release without legs and intervals gave it."""
    return b"".join(row for row in text.splitlines(True) if not any(name in row for name in NEW_SERIES))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(self.server.page)

    def log_message(self, *_):
        pass


@contextmanager
def instance():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.page = b""
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def showing(tmp_path_factory):
    """Serves a page from each instance, and returns Prometheus once it has both."""
    scenes = count(1)
    with ExitStack() as stack:
        pair = [stack.enter_context(instance()) for _ in range(2)]
        targets = [f"127.0.0.1:{each.server_port}" for each in pair]
        prometheus = stack.enter_context(scraping(tmp_path_factory.mktemp("pair"), targets, "500ms"))

        def show(first, second=b""):
            scene = next(scenes)
            for each, text in zip(pair, (first, second), strict=True):
                each.page = text + f"scene {scene}\n".encode()
            eventually(lambda: prometheus.ask(f"count(scene == {scene}) == 2"), 60)
            return prometheus

        yield show


def rows(prometheus, name=TABLES[0]):
    """A table by its headings, with the queries' rows merged where their labels are the same."""
    headings = {
        override["matcher"]["options"]: setting["value"].replace("${unit}", prometheus.choices("unit")[0])
        for override in PANELS[name]["fieldConfig"]["overrides"]
        for setting in override["properties"]
        if setting["id"] == "displayName"
    }
    merged = {}
    for target in PANELS[name]["targets"]:
        for row in prometheus.ask(target["expr"]):
            cells = merged.setdefault(tuple(sorted(row["metric"].items())), row["metric"])
            cells[f"Value #{target['refId']}"] = float(row["value"][1])
    table = [{headings[key]: cell for key, cell in cells.items()} for cells in merged.values()]
    return sorted(table, key=lambda row: (row["Report"], row.get("Branch", "")))


def last(prometheus):
    (target,) = PANELS["line: Last distance, ${unit}"]["targets"]
    return [
        (target["legendFormat"].replace("{{way}}", row["metric"]["way"]), float(row["value"][1]))
        for row in prometheus.ask(target["expr"])
    ]


@pytest.mark.parametrize("table", TABLES)
def test_faults_at_one_distance_differ_by_their_legs(showing, table):
    both = page(fault(1, "Birch"), fault(2, ODD, ODD, candidates=({}, {})))
    prometheus = showing(both, both)
    first, second = rows(prometheus, table)
    assert first == {
        "Inception": 1000 * (START_S + 1),
        "Line": LINE,
        "Type": "AG",
        "Distance, km": 45,
        "From": "S",
        "Branch": "Birch",
        "Low, km": 44.5,
        "High, km": 45.75,
        "Tower": "112",
        "Patrol from": "110",
        "Patrol to": "114",
        "Status": "located",
        "Report": "e1",
    }
    assert [second[key] for key in ("Distance, km", "Branch", "Tower", "Places")] == [45, ODD, ODD, "2"]
    assert last(prometheus) == [(f"From S, branch {ODD}, one of 2 possible places", 45)]


def test_a_plain_line_has_no_branch_and_an_unlocated_fault_keeps_its_row(showing):
    plain, unlocated = event(1, line=LINE), event(2, line=LINE, status="unlocated", distance_km=None)
    assert last(showing(page(plain))) == [("From S", 1.5)]
    prometheus = showing(page(plain, unlocated), page(plain))
    first, second = rows(prometheus)
    assert first["Distance, km"] == 1.5 and "Branch" not in first
    assert all(math.isnan(second[key]) for key in ("Distance, km", "Low, km", "High, km"))
    assert last(prometheus) == []


def test_a_pair_gives_one_instances_whole_answer_unless_the_legs_differ(showing):
    wide = fault(1, "Birch", "115", distance_km=46.0, interval_km=(43.0, 49.0))
    (row,) = rows(showing(page(wide), page(fault(1, "Birch"))))
    assert [row[key] for key in ("Distance, km", "Low, km", "High, km", "Tower")] == [45, 44.5, 45.75, "112"]
    differing = rows(showing(page(wide), page(fault(1, "Cedar"))))
    assert [(row["Branch"], row["Distance, km"]) for row in differing] == [("Birch", 46), ("Cedar", 45)]


def test_the_last_distance_and_its_leg_are_the_newest_faults(showing):
    prometheus = showing(page(fault(1, "Birch", distance_km=70.0)), page(fault(2, "Cedar")))
    assert last(prometheus) == [("From S, branch Cedar", 45)]


def test_an_older_releases_faults_still_show_and_only_once(showing):
    new = page(fault(1, "Birch"))
    prometheus = showing(older(new))
    assert [(row["Distance, km"], row.get("Branch")) for row in rows(prometheus)] == [(45, None)]
    assert last(prometheus) == [("From the first terminal", 45)]
    assert [row["Branch"] for row in rows(showing(older(new), new))] == ["Birch"]


def test_miles(showing):
    prometheus = showing(page(fault(1, "Birch"), distance_unit="mi"))
    (row,) = rows(prometheus)
    shown = [row["Distance, mi"], row["Low, mi"], row["High, mi"], last(prometheus)[0][1]]
    assert shown == pytest.approx([27.962, 27.651, 28.428, 27.962], abs=1e-3)


def test_reports_are_linked_at_the_services_address(showing):
    addresses = ["https://a.example/faults%20north", "https://b.example"]
    assert showing(*(page(pages_url=url) for url in addresses)).choices("pages") == addresses
    assert showing(page(), page(pages_url=addresses[1])).choices("pages") == addresses[1:]
    assert showing(page()).choices("pages") == ["http://127.0.0.1:9488"]
    for table in TABLES:
        assert "${pages:raw}/events/${__value.raw:percentencode}" in json.dumps(PANELS[table])


def test_a_pairs_unacknowledged_incidents_are_not_added_up(showing):
    panel = "overview: Unacknowledged"
    assert showing(page(unacknowledged=2), page(unacknowledged=3)).numbers(panel) == [3]
    assert showing(page(unacknowledged=0)).numbers(panel) == [0]
    assert showing(page()).numbers(panel) == []


def test_the_alert_names_the_leg(showing):
    prometheus = showing(page(replace(fault(1, ODD), time=iso_time(time.time()))))

    def descriptions():
        alerts = json.loads(fetch(f"{prometheus.url}/alerts"))["data"]["alerts"]
        return [each["annotations"]["description"] for each in alerts if "id" in each["labels"]]

    assert eventually(descriptions, 30) == [f"AG fault on {LINE}, 45.00 km from S, branch {ODD}."]
