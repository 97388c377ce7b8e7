"""`events` and `report`."""

import csv
import io
import json
import time

import pytest

from streamlocator.outputs.exports.rows import EVENTS
from streamlocator.outputs.exports.tables import as_csv
from streamlocator.outputs.store import EventStore
from testing.needs import ROOT
from tests.archive.samples import T0, TOWER, event, finding

CONFIG = '[store]\npath = "kept"\n' + (ROOT / "replay_data/lines.toml").read_text(encoding="utf-8")
FIRST = finding("first", 0, tower=TOWER, patrol=("T92", "T96"), warnings=("One.", "Two."))
SECOND = finding("second", 86400, line="Süd, gone", status="unlocated", distance_km=None, interval_km=None)


@pytest.fixture
def run(command, tmp_path):
    """Runs a command beside a store that is open for writing, and gives its status, output and errors."""
    (tmp_path / "lines.toml").write_text(CONFIG)
    with EventStore(tmp_path / "kept") as store:
        for each in (SECOND, FIRST):
            store.add(each)
            store.add_window(each)
        yield command


@pytest.mark.parametrize(
    ("filters", "wanted"),
    [
        ((), [FIRST, SECOND]),
        (("--line", "Alder-Birch"), [FIRST]),
        (("--line", "Süd, gone"), [SECOND]),
        (("--line", "SÜD, GONE"), [SECOND]),
        (("--line", "alder-birch"), [FIRST]),
        (("--since", "2026-01-02"), [SECOND]),
        (("--until", "2026-01-01"), [FIRST]),
        (("--until", "2026-01-01 00:00"), []),
        (("--since", "2026-01-01T02:00+02:00", "--until", "2026-01-01T00:00:01Z"), [FIRST]),
        (("--since", "36h"), [SECOND]),
        (("--limit", "1"), [SECOND]),
    ],
)
def test_events_are_filtered_and_come_oldest_first(run, monkeypatch, filters, wanted):
    monkeypatch.setattr(time, "time", lambda: T0 + 2 * 86400)
    lines = "".join(f"{each.event.to_json()}\n" for each in wanted)
    assert run("events", "-c", "lines.toml", "--json", *filters) == (0, lines, "")


def test_the_table_needs_no_configuration(run):
    status, out, _ = run("events", "--store", "kept")
    assert status == 0 and "37.25  36.50 to 38.00" in out and "unlocated" in out


def test_csv(run):
    first, second = csv.DictReader(io.StringIO(run("events", "--store", "kept", "--csv")[1]))
    wanted = {
        "from": "Alder",
        "low_km": "36.5",
        "longitude": "-122.5",
        "patrol_to": "T96",
        "warnings": "One. Two.",
    }
    assert {key: first[key] for key in wanted} == wanted
    assert (second["line"], second["distance_km"], second["tower"]) == ("Süd, gone", "", "")


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r1", "  =1", "＝1", '=1,"\n=2'])
def test_no_csv_cell_is_a_formula(name):
    document = {**event(line=name, tower={**TOWER, "name": name}).to_dict(), "finding": None}
    (row,) = csv.DictReader(io.StringIO("".join(as_csv(EVENTS, [document])), newline=""))
    assert row["line"] == row["tower"] == f"'{name}"


def test_geojson_has_longitude_first_and_keeps_events_without_a_place(run):
    collection = json.loads(run("events", "--store", "kept", "--geojson")[1])
    first, second = collection["features"]
    assert (collection["type"], first["type"], first["id"]) == ("FeatureCollection", "Feature", "first")
    assert first["geometry"] == {"type": "Point", "coordinates": [-122.5, 45.25]}
    assert (first["properties"]["distance_km"], second["geometry"]) == (37.25, None)


def test_report_writes_the_page_of_the_named_or_latest_event(run, tmp_path):
    assert run("report", "-c", "lines.toml", "first") == (0, "first.html\n", "")
    page = (tmp_path / "first.html").read_text()
    assert "37.25\xa0km from Alder, near tower T94" in page and "Birch: current, kA" in page
    assert "<h1>Süd, gone</h1>" in run("report", "--store", "kept", "-o", "-")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("events", "-c FILE or --store FOLDER"),
        ("events --store elsewhere", "elsewhere: no event store"),
        ("events -c lines.toml --line Alder-Brich", 'did you mean "Alder-Birch"'),
        ("events -c lines.toml --line \udcff", "no line is named"),
        ("events --store kept --since yesterday", "'yesterday' is not a time"),
        ("events --store kept --since 1h --until 2h", "earlier than"),
        ("events --store kept --limit 0", "whole number above 0"),
        ("events --store kept --limit 99999999999999999999", "whole number above 0"),
        ("report --store kept third", 'no event "third"'),
        ("report --store kept -o absent/page.html", "cannot be written"),
    ],
)
def test_bad_requests_are_explained(run, words, message):
    status, out, errors = run(*words.split())
    assert (status, out) == (2, "") and message in errors
