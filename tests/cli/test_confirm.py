"""`confirm` and `lightning`, and incidents in `events` and `report`."""

import csv
import io
import json
import tracemalloc
from pathlib import Path

import pytest

from streamlocator.events import Finding
from streamlocator.outputs.store import EventStore
from tests.dispatch.samples import FAILED_RECLOSE, KM_EAST, TOML, shot, towers_csv

MILES = '[display]\ndistance = "mi"\ntimezone = "america/chicago"\n'


@pytest.fixture
def store(tmp_path):
    (tmp_path / "lines.toml").write_text(TOML)
    (tmp_path / "towers.csv").write_text(towers_csv())
    with EventStore(tmp_path / "state") as opened:
        for each in FAILED_RECLOSE:
            opened.add(Finding(each, None))
        yield opened


@pytest.fixture
def run(command, store):
    return lambda name, *words: command(name, "-c", "lines.toml", *words)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (
            ("--km", "37,5", "--cause", "tree"),
            "Found at 37.50 km from Alder. Cause: tree. That is 0.14 km from the answer, and inside",
        ),
        (("--mi", "25"), "Found at 40.23 km from Alder. That is 2.87 km from the answer, and outside"),
        (("--tower", "t95"), "Found at tower T95, 37.60 km from Alder."),
        (("--km", "0", "--from", "Birch"), "Found at 100.00 km from Alder."),
        (("--dismiss", "--note", "Test trip"), "Dismissed."),
        (("--acknowledge",), "Acknowledged."),
    ],
)
def test_a_finding_is_recorded_once_beside_a_running_service(run, words, said):
    status, out, err = run("confirm", "two", *words)
    assert (status, err) == (0, "") and out.startswith(f"Alder-Birch, 2026-01-01 00:00:00 UTC: {said}")
    assert "known already" in run("confirm", "one", *words)[1]
    (entry,) = map(json.loads, run("events", "--findings", "--json")[1].splitlines())
    assert entry["incident"] == "one" and entry == json.loads(run("confirm", "one", *words, "--json")[1])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("one",), "say what was found"),
        (("nine", "--dismiss"), 'the store has no event "nine"'),
        (("one", "--km", "nan"), "must be a plain decimal number"),
        (("one", "--km", "-3"), "0 or more"),
        (("one", "--km", "375"), "past the end"),
        (("one", "--km", "3", "--tower", "T9"), "not allowed with"),
        (("one", "--tower", "T950"), 'has no tower "T950"; it has "T95"'),
        (("one", "--dismiss", "--store", "elsewhere"), "no event store here"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(run, words, cause):
    status, out, err = run("confirm", *words)
    assert (status, out) == (2, "") and cause in err
    assert run("events", "--findings")[1] == "No findings.\n" and not Path("elsewhere").exists()


def test_tables_follow_the_display_and_so_do_the_filters(run):
    Path("lines.toml").write_text(MILES + TOML)
    run("confirm", "one", "--tower", "T95", "--by", "Pat", "--note", "a\nb")
    header, first, _ = run("events", "--until", "2025-12-31")[1].splitlines()
    assert header.split()[:6] == ["time", "(America/Chicago)", "line", "status", "type", "mi"]
    assert (
        "2025-12-31 18:00:00.000 CST" in first and "23.15  22.68 to 23.62  Alder  38.99 from Birch" in first
    )
    _, row = run("events", "--incidents")[1].splitlines()
    assert "confirmed" in row and "T92 to T96  2" in row and "Found at tower T95, 23.36 mi from Alder." in row
    assert run("events", "--findings")[1].splitlines()[1].endswith("23.36 mi from Alder.  a b")
    (exported,) = csv.DictReader(io.StringIO(run("events", "--incidents", "--csv")[1], newline=""))
    assert (exported["found_km"], exported["found_mi"], exported["recorded_by"]) == ("37.6", "23.3636", "Pat")


def test_two_faults_on_different_legs_do_not_read_alike(command, store):
    for leg in ("Birch", "Cedar"):
        store.add(Finding(shot(25, name=leg, after_s=9, branch=leg), None))
    for kind in ((), ("--incidents",)):
        header, *rows = command("events", "--store", "state", "--limit", "2", *kind)[1].splitlines()
        assert [row[header.index("leg") :].split()[0] for row in rows] == ["Birch", "Cedar"]


def test_strokes_from_a_file_are_matched_and_a_bad_row_costs_no_other(run):
    rows = (
        f"2026-01-01 00:00:00.002,45.002,{-122 + 37.6 * KM_EAST},-55",
        "2026-01-01 09:00:00.0,45,-122,9",
        "soon,1,2,3",
    )
    Path("strokes.csv").write_text("time,latitude,longitude,current_ka\n" + "\n".join(rows))
    status, out, err = run("lightning", "strokes.csv")
    assert status == 2 and "strokes.csv, line 4: the time 'soon'" in err
    assert (
        "Read 2 strokes, and stored the 1" in out
        and "A stroke of -55 kA near tower T95, 0.22 km from the line, 2 ms after" in out
    )
    assert "tower T95" in run("events", "--incidents")[1]


def test_a_route_for_a_navigator(run, command):
    assert run("report", "two", "--gpx") == (0, "two.gpx\n", "")
    assert (
        "<name>Tower T96</name>" in Path("two.gpx").read_text()
        and "<kml" in run("report", "--kml", "-o", "-")[1]
    )
    status, _, err = command("report", "--store", "state", "--kml")
    assert status == 2 and "no route to draw" in err


@pytest.mark.parametrize("form", [(), ("--json",), ("--csv",), ("--geojson",), ("--incidents", "--csv")])
def test_events_are_not_all_held_in_memory(command, store, monkeypatch, form):
    with store.transaction():
        for n in range(1500):
            store.add(Finding(shot(name=str(n), after_s=n, warnings=("x" * 10_000,)), None))
    command("events", "--store", "state", "--limit", "1", *form)
    with Path("out").open("w") as out, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", out)
        tracemalloc.start()
        command("events", "--store", "state", *form)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < Path("out").stat().st_size / 3
