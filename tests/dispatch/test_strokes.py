"""Strokes as lightning networks and spreadsheets write them."""

import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.dispatch.lightning import Stroke
from streamlocator.dispatch.strokes import MAX_FILE_BYTES, MAX_MESSAGE_BYTES, read_file, read_message
from streamlocator.errors import InputError
from tests.archive.samples import T0

STROKE = Stroke(T0 + 3.25, 45.5, -122.25, -31.5)
HEADER = "time,latitude,longitude,current_ka\n"
ROW = "2026-01-01T00:00:03.250Z,45.5,-122.25,-31.5\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROW,
        "Strokes for January\n\nDate;Time (UTC);Lat;Lon;Peak current (kA);Type\r\n"
        "01.01.2026;00:00:03,250;45,5;-122,25;-31,5;CG\r\n",
        "Longitude\tLatitude\tTimestamp\tAmplitude (A)\n-122.25\t45.5\t1767225603250\t-31500\n",
        HEADER + "2025-12-31 18:00:03.25-06:00,45.5,−122.25,-31.5\n",
        '{"time": "2026-01-01T00:00:03.25Z", "latitude": 45.5, "longitude": -122.25, "current_ka": -31.5}',
        '[{"time": 1767225603250000000, "lat": 45.5, "lon": -122.25, "peakCurrent": "-31.5"}]',
        '{"timestamp": 1767225603.25, "lat": 45.5, "lng": -122.25, "signal": -31.5, "sensors": [1, 2]}',
    ],
)
def test_a_stroke_in_any_usual_form(text, tmp_path):
    assert read_message(text.encode()) == ([STROKE], [], ())
    if not text.startswith(("{", "[")):
        (tmp_path / "strokes.csv").write_text(text, encoding="utf-16")
        assert read_file(tmp_path / "strokes.csv") == ([STROKE], [], ())


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Latitude", "Longitude", "kA"])
    book.active.append([datetime(2026, 1, 1, 0, 0, 3, 250_000), 45.5, -122.25, -31.5])
    book.save(tmp_path / "strokes.xlsx")
    assert read_file(tmp_path / "strokes.xlsx") == ([STROKE], [], ())


def test_a_time_without_a_zone_is_in_the_configured_one_and_whole_seconds_stand_for_the_second():
    text = "time,lat,lon\n2025-12-31 18:00:03,45.5,-122.25\n"
    text += "2026-06-30 19:00:00.5,1,2\n2026-01-01T00:00:03.25Z,1,2\n"
    winter, summer, stated = read_message(text.encode(), ZoneInfo("America/Chicago")).strokes
    assert winter == Stroke(T0 + 3, 45.5, -122.25, None, 1.0)
    assert (summer.time_s - T0, summer.resolution_s, stated.time_s) == (181 * 86400 + 0.5, 0, T0 + 3.25)


def test_day_and_month_are_told_apart_by_the_whole_file():
    rows = ["02/01/2026 00:00:00.5,1,2\n"] * 300 + ["13/01/2026 00:00:00.5,1,2\n"]
    strokes = read_message(("time,lat,lon\n" + "".join(rows)).encode()).strokes
    assert {each.time_s - T0 for each in strokes} == {86400.5, 12 * 86400 + 0.5}
    assert "was read as 01 February 2026" in read_message(f"time,lat,lon\n{rows[0]}".encode()).warnings[0]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("yesterday,45.5,-122.25,-3", "line 3: the time 'yesterday' is not a date"),
        ("12,45.5,-122.25,-3", "line 3: the time '12' is not a date"),
        ("2026-02-30T00:00:03Z,45.5,-122.25,-3", "line 3: the time .* is impossible"),
        ("2026-01-01T00:00:03Z,-122.25,45.5,-3", "line 3: the latitude must be from -90 to 90"),
        ("2026-01-01T00:00:03Z,45.5", "line 3: the longitude must be a plain decimal number"),
        ("2026-01-01T00:00:03Z,45.5,-122.25,-31500", "line 3: the current in kA must be from"),
        ("2026-01-01T00:00:03Z,45,5,-122,25,-3", "line 3: has 6 cells under 4 headings"),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(row, problem):
    strokes, (said,), _ = read_message(f"{HEADER}{ROW}{row}\n{ROW}".encode())
    assert strokes == [STROKE, STROKE] and re.search(problem, said)


@pytest.mark.parametrize(
    ("payload", "problem"),
    [
        (b"on", "no header row"),
        (b"{", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b" " * (MAX_MESSAGE_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=["word", "cut", "deep", "large"],
)
def test_a_message_without_strokes_is_refused(payload, problem):
    with pytest.raises(InputError, match=problem):
        read_message(payload)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"big\.csv: is larger than the limit of 8 MiB"):
        read_file(tmp_path / "big.csv")


_VALUES = (
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just("2026-01-01T00:00:03Z")
)


@given(
    st.lists(st.dictionaries(st.sampled_from(["time", "lat", "lon", "ka"]), _VALUES) | _VALUES, max_size=3)
)
def test_each_item_of_a_message_gives_a_stroke_or_a_problem(items):
    strokes, problems, _ = read_message(json.dumps(items).encode())
    assert len(strokes) + len(problems) == len(items)


def test_a_row_of_units_is_passed_over():
    read = read_message(b"time,lat,lon,current\nUTC,deg,deg,kA\n2026-06-24T14:03:07.125Z,45.2,-119.6,-31\n")
    assert ([each[1:4] for each in read.strokes], read.problems) == ([(45.2, -119.6, -31)], [])
