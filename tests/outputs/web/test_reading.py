"""The pages, and the interface for programs."""

import csv
import http.client
import io
import json
import re
from urllib.parse import quote, urljoin
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import pytest

from streamlocator.display import Display
from tests.archive.samples import T0
from tests.dispatch.samples import KM_EAST, entered, shot, stroke
from tests.outputs.web.conftest import ODD


@pytest.mark.parametrize(
    "path", ["/", "/lines", "/events", "/events/a%2Fb", "/incidents", "/incidents/a%2Fb"]
)
def test_pages_show_names_as_text(web, path):
    status, page, headers = web.ask(path)
    assert status == 200 and "&lt;b&gt;A/B &amp; C" in page and ODD not in page
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")


@pytest.mark.parametrize("kind", ["events", "incidents"])
@pytest.mark.parametrize("query", ["line=alder-BIRCH", "q=BIR", f"until={T0 + 2}", "until=2026-01-01"])
def test_the_lists_are_filtered(web, kind, query):
    page = web.ask(f"/{kind}?{query}").text
    assert f"{kind}/one" in page and f"{kind}/a%2Fb" not in page


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        *(
            (path, 404)
            for path in ("/nothing", "/events/", "/events/e3", "/events/..%2Fevents.sqlite", "/events/%00%FF")
        ),
        *(
            (path, 404)
            for path in (
                "/incidents/e3",
                "/incidents/a%2Fb/route.kml",
                "/api/events/e3",
                "/api/findings.geojson",
            )
        ),
        *(
            (f"/events?{query}", 400)
            for query in ("until=soon", "until=nan", "before=1", "before=nan_1", "since=%FF")
        ),
        *(
            (f"/api/incidents?{query}", 400)
            for query in ("limit=0", "limit=1e9", "state=lost", "lnie=A", "since=7")
        ),
        *(
            (path, 200)
            for path in (
                "/events?line=%27%FF&until=",
                "/events?until=1e9",
                "/lines?page=99",
                "/accuracy?q=%00",
            )
        ),
        ("/login", 403),
    ],
)
def test_odd_requests(web, path, expected):
    assert (web.ask(path).status, web.server.errors) == (expected, 0)


def test_other_methods(web):
    assert web.ask("/events/one", "DELETE").status == 405
    assert [web.ask(path, "HEAD")[:2] for path in ("/events/one", "/api/events.csv")] == [(200, "")] * 2


def test_health_fails_only_when_the_pipeline_has_stalled_and_the_screen_says_so(web):
    assert web.ask("/healthz").json() == {"status": "ok", "problems": []}
    web.site.problems = lambda: ["the broker is not connected"]
    assert web.ask("/healthz").json() == {"status": "degraded", "problems": web.site.problems()}
    web.site.alive = lambda: False
    assert web.ask("/healthz").status == 503
    assert re.search("The analysis has stalled.*The broker is not connected.*<h1>", web.ask("/").text)


def test_a_failing_page_leaves_the_others(web, tmp_path):
    web.site.store = tmp_path / "gone"
    assert [web.ask(path).status for path in ("/events", "/api/events.csv", "/metrics")] == [503, 503, 200]
    web.site.snapshot = lambda: 1 / 0
    assert (web.ask("/metrics").status, web.ask("/healthz").status, web.server.errors) == (500, 200, 1)


def test_the_screen_shows_faults_that_the_store_has_missed(web, tmp_path):
    web.site.unstored = lambda: [shot(reclose="failed"), shot(12.5, name="missed", after_s=5)]
    page = web.ask("/").text
    assert "3 unacknowledged" in page and page.index("incidents/missed") < page.index("incidents/one")
    web.site.store = tmp_path / "gone"
    page = web.ask("/").text
    assert "The store cannot be read" in page and "12.50\xa0km" in page and "2 unacknowledged" in page


def test_the_screen_is_sent_again_only_when_it_has_changed(web):
    def asked(seen):
        reply = web.ask(f"/screen?seen={seen}")
        return reply.status, "".join(re.findall('data-version="([^"]*)"', reply.text))

    web.ask("/")
    # The version also moves on with the clock, but not twice running.
    assert any(asked(asked("")[1])[0] == 204 for _ in range(3))
    seen = asked("")[1]
    web.add(shot(name="new"))
    assert asked(seen)[0] == 200


def test_json_comes_a_page_at_a_time_and_keeps_its_filters(web):
    web.add(*(shot(name=f"n{n}", after_s=100 + n // 7) for n in range(25)))
    path, seen = "/api/incidents?line=alder-birch&limit=10&since=2026-01-01T01:01+01:00", []
    while path:
        page = web.ask(path).json()
        seen.append([each["id"] for each in page["incidents"]])
        path = page["next"] and urljoin(path, page["next"])
    assert [len(each) for each in seen] == [10, 10, 5]
    assert [key for each in seen for key in each] == [f"n{n}" for n in reversed(range(25))]


def test_an_event_is_the_same_json_as_everywhere(web):
    event = json.loads(web.book.incident("two").shots[1].to_json())
    assert web.ask("/api/events/two").json() == web.ask("/api/events.json").json()["events"][1] == event
    assert json.loads(web.ask("/api/events.jsonl?until=2026-01-01&limit=1").text) == event


def test_an_incident_in_every_form(web):
    web.book.strokes.add([stroke(37.6, 0.2)])
    web.book.findings.add(entered(web.book.incident("one"), tower="T95", note="=1+1\n<b>").finding, due=False)
    whole = web.ask("/api/incidents/two").json()
    assert (whole["id"], whole["shots"], whole["patrol"], whole["state"]) == (
        "one",
        ["one", "two"],
        ["T92", "T96"],
        "confirmed",
    )
    assert whole["from_each_end_km"] == {"Alder": 37.36, "Birch": 62.64}
    assert (whole["lightning"]["tower"], whole["history"]) == ("T95", [whole["finding"]])
    (row,) = csv.DictReader(io.StringIO(web.ask("/api/incidents.csv?state=Confirmed").text, newline=""))
    assert (row["found_tower"], row["error_km"], row["note"], row["shots"]) == (
        "T95",
        "0.24",
        "'=1+1\n<b>",
        "2",
    )
    lost, located = web.ask("/api/incidents.geojson").json()["features"]
    assert lost["geometry"] is None
    assert located["geometry"]["coordinates"] == pytest.approx([-122 + 37.36 * KM_EAST, 45], abs=2e-6)
    assert web.ask("/api/events.csv").text.count('"T95","","\'=1+1') == 2
    assert web.ask("/api/findings").json()["findings"] == whole["history"]


def test_exports_add_columns_in_the_displays_unit_and_zone(web):
    plain = web.ask("/api/events.csv").text.splitlines()[0]
    web.configure(display=Display("mi", ZoneInfo("Asia/Kolkata")))
    text = web.ask("/api/events.csv?q=alder").text
    *_, row = csv.DictReader(io.StringIO(text))
    assert text.startswith(plain)
    assert (row["distance_km"], row["distance_mi"], row["local_time"]) == (
        "37.25",
        "23.1461",
        "2026-01-01T05:30:00.000+05:30",
    )


def test_a_long_export_is_streamed_and_one_that_fails_does_not_pass_for_whole(web):
    web.add(*(shot(name=f"n{n}", after_s=n) for n in range(1500)))
    reply = web.ask("/api/events.geojson")
    assert reply.headers["Transfer-Encoding"] == "chunked" and len(reply.json()["features"]) == 1503
    web.book.store.run("UPDATE revisions SET json = '{' WHERE id = 'n3'")
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        web.ask("/api/events.csv")


def test_kml_and_gpx_have_the_place_the_patrol_and_the_route_and_keep_a_note_as_text(web):
    note = '<script>alert("x")</script> ]]> & \x01'
    web.book.findings.add(entered(web.book.incident("one"), tower="T95", note=note).finding, due=False)
    kml, gpx = (
        ElementTree.fromstring(web.ask(f"/incidents/{quote('two')}/route.{kind}").text)
        for kind in ("kml", "gpx")
    )
    marks = {
        each.findtext("{*}name"): each.findtext(".//{*}coordinates").split()
        for each in kml.iterfind(".//{*}Placemark")
    }
    points = {
        each.findtext("{*}name"): f"{each.get('lon')},{each.get('lat')}" for each in gpx.iterfind("{*}wpt")
    }
    assert list(points) == ["Fault", "Found", *(f"Tower T{n}" for n in range(92, 97))]
    assert marks["Fault"] == [points["Fault"]] and points["Found"] == points["Tower T95"]
    assert float(points["Fault"].split(",")[0]) == pytest.approx(-122 + 37.36 * KM_EAST, abs=2e-6)
    assert marks["Patrol"] == list(points.values())[2:] and len(marks["Route"]) == 251
    assert [len(track.findall(".//{*}trkpt")) for track in gpx.iterfind("{*}trk")] == [5, 251]
    assert gpx.findtext("{*}metadata/{*}desc").endswith(note.replace("\x01", "\ufffd"))
    assert '&lt;script&gt;alert("x")' in kml.findtext(
        "{*}Document/{*}description"
    )  # which viewers take for HTML
