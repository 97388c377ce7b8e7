import math
import re
import subprocess

from streamlocator.outputs.metrics import (
    RECENT_FAULTS,
    FaultTally,
    Metrics,
    QueueHealth,
    ServiceState,
    StreamHealth,
)
from streamlocator.status import AlignmentState, LineState
from testing.needs import ROOT, program
from testing.rig import Scrape
from tests.service.samples import START_S, event

ODD = 'A "B" \\ C\n{é}'
LEARNED = {
    "clock_offset_s": 2.5e-4,
    "voltage_ratio": 1.002,
    "voltage_angle_rad": -0.001,
    "current_ratio": math.inf,
    "current_angle_rad": math.nan,
    "r1_ohm": 3.2,
    "x1_ohm": 36.0,
    "b1_siemens": 4.5e-4,
}


def page():
    place = {"branch": ODD, "tower": {"name": ODD}, "patrol": ("T1", ODD), "candidates": ({}, {})}
    located = event(1, line=ODD, interval_km=(1.25, 2.0), incident="e0", **place)
    unlocated = event(2, status="unlocated", distance_km=None, fault_type=None)
    snapshot = ServiceState(
        streams=[
            StreamHealth(
                ODD, "streaming", True, 10**10 + 1, 2, {"crc": 3}, AlignmentState(late=4, delay_s=0.02)
            )
        ],
        lines=[
            LineState(ODD, True, True, learned=LEARNED),
            LineState("L", False, True),
            LineState("Q", False, False),
        ],
        queues=[QueueHealth("cases", 1, 10, 0)],
        fault_counts={ODD: 1, "L": 1},
        last_faults={ODD: located, "L": unlocated, "removed": located},
        recent_faults=[unlocated, located],
        mqtt_connected=True,
        store_ok=False,
        pages_url="https://faults.example/north",
        distance_unit="mi",
        unacknowledged=2,
        strokes=7,
        strokes_refused=3,
    )
    return Metrics().render(snapshot).decode()


def test_values_and_names_come_through():
    scrape = Scrape(page())
    assert scrape.total("stream_frames_total", stream=ODD) == 10**10 + 1
    assert scrape.total("stream_errors_total", kind="crc") == 3
    assert scrape.total("stream_errors_total", kind="late") == 4
    assert scrape.total("line_clock_offset_seconds", line=ODD) == 2.5e-4
    assert scrape.total("line_last_fault_timestamp_seconds", line=ODD) == START_S + 1
    assert scrape.total("fault_distance_km", id="e1", fault_type="AG", terminal="S") == 1.5
    assert math.isnan(scrape.total("fault_distance_km", id="e2", status="unlocated"))
    assert [s.labels["line"] for s in scrape.select("line_last_fault_distance_km")] == [ODD]
    assert (scrape.total("mqtt_connected"), scrape.total("store_ok")) == (1, 0)


def test_a_faults_place_is_in_series_of_its_own():
    scrape = Scrape(page())
    fault = {"line": ODD, "id": "e1", "status": "located", "fault_type": "AG", "terminal": "S"}
    leg = {"branch": ODD, "places": "2"}
    details = {"tower": ODD, "patrol_from": "T1", "patrol_to": ODD, "incident": "e0"}
    for name, labels, value in (
        ("fault_timestamp_seconds", fault, START_S + 1),
        ("fault_distance_km", fault, 1.5),
        ("fault_interval_low_km", fault, 1.25),
        ("fault_interval_high_km", fault, 2.0),
        ("fault_info", fault | leg | details, 1),
        ("line_last_fault_timestamp_seconds", {"line": ODD}, START_S + 1),
        ("line_last_fault_distance_km", {"line": ODD}, 1.5),
        ("line_last_fault_info", {"line": ODD, "terminal": "S"} | leg, 1),
    ):
        assert [(s.labels, s.value) for s in scrape.select(name, line=ODD)] == [(labels, value)], name


def test_an_unlocated_fault_has_no_place():
    scrape = Scrape(page())
    assert all(math.isnan(scrape.total(f"fault_interval_{end}_km", id="e2")) for end in ("low", "high"))
    (info,) = scrape.select("fault_info", id="e2")
    assert not any(info.labels.get(key) for key in ("branch", "places", "tower", "patrol_from", "patrol_to"))


def test_display_settings_acknowledgements_and_lightning():
    scrape, bare = Scrape(page()), Scrape(Metrics().render(ServiceState()).decode())
    assert scrape.total("display_info", distance_unit="mi", pages_url="https://faults.example/north") == 1
    assert bare.total("display_info", distance_unit="km") == 1
    assert (scrape.total("incidents_unacknowledged"), bare.select("incidents_unacknowledged")) == (2, [])
    for name, count in (("lightning_strokes_total", 7), ("lightning_refused_total", 3)):
        assert (scrape.total(name), bare.total(name)) == (count, 0)


def test_a_fault_counter_is_born_at_zero():
    assert Scrape(page()).total("line_faults_total", line="Q") == 0


def test_promtool_accepts_the_page():
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=page(), text=True, capture_output=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_the_manual_lists_exactly_these_metrics():
    manual = (ROOT / "docs" / "metrics.md").read_text()
    tables = re.findall(r"\| Metric \|.*?\n(?:\n|$)", manual, re.DOTALL)
    first_cells = [row.split("|")[1] for table in tables for row in table.strip().splitlines()]
    listed = {name for cell in first_cells for name in re.findall(r"`(\w+)", cell)}
    assert listed == set(re.findall(r"# TYPE streamlocator_(\w+)", page()))


def test_revisions_of_a_fault_count_once():
    tally = FaultTally()
    for each in (event(1, final=False), event(2, final=False), event(1, revision=2, distance_km=9.0)):
        tally.count(each)
    assert tally.counts == {"L": 2}
    assert tally.last["L"].id == "e2"
    assert [(e.id, e.distance_km) for e in tally.recent()] == [("e2", 1.5), ("e1", 9.0)]


def test_a_storm_is_counted_rightly_in_bounded_series():
    tally = FaultTally()
    for revision in (1, 2):
        for number in range(500):
            tally.count(event(number, line=f"L{number % 250}", revision=revision, final=revision == 2))
    assert set(tally.counts.values()) == {2}
    assert [e.id for e in tally.recent()] == [f"e{n}" for n in range(499, 499 - RECENT_FAULTS, -1)]


def test_an_outside_fault_is_not_shown():
    tally = FaultTally()
    for each in (event(1, status="external"), event(2, final=False), event(2, revision=2, status="external")):
        tally.count(each)
    assert (tally.counts["L"], tally.last, tally.recent()) == (1, {}, [])
