"""Recorders whose dates are the other way round, or that have none."""

import re

import pytest

from testing.utility.exports import columns, write_samples

MARCH_4_S = 1_772_615_700  # 2026-03-04 09:15:00


@pytest.fixture
def dated(tmp_path, samples):
    """Writes both ends' records in the 1999 revision, each with its own text for the date."""

    def write(*dates):
        for station, trace, date in zip(("ALDER", "BIRCH"), samples.traces.values(), dates, strict=True):
            path = tmp_path / f"{station}.cfg"
            write_samples(path, station, MARCH_4_S, trace.time_s, columns(trace))
            path.write_text(re.sub("04/03/2026(,.*)", date, path.read_text().replace(",2013", ",1999")))

    return write


@pytest.mark.parametrize(
    ("dates", "day"),
    [
        ((r"04/03/2026\1", r"03/04/2026\1"), "2026-03-04"),
        ((r"03/04/2026\1", r"2026-03-04\1"), "2026-03-04"),
        ((r"04/03/2026\1", "03/04/2026,12:15:00.000000000"), "2026-03-04"),
    ],
)
def test_day_and_month_exchanged_at_one_end(located, dated, dates, day):
    dated(*dates)
    event = located(".")
    assert event["time"].startswith(day)
    assert any("day and month the other way round" in text for text in event["warnings"])


@pytest.mark.parametrize("none", [r"32/00/0\1", "00/00/0000,00:00:00.000000000", ",", ""])
@pytest.mark.parametrize("side", [0, 1])
def test_a_recorder_with_no_clock_is_paired_by_hand(located, dated, none, side):
    dated(*(none if end == side else r"\g<0>" for end in (0, 1)))
    assert located("--line", "L", "A=ALDER.cfg", "B=BIRCH.cfg")["time"].startswith("2026-03-04T09:15:01")


def test_neither_end_has_a_clock(located, dated):
    dated("00/00/0000,00:00:00.000000000", r"32/00/0\1")
    event = located("--line", "L", "A=ALDER.cfg", "B=BIRCH.cfg")
    assert event["time"].startswith("1970-01-01") and "has no date" in event["warnings"][0]


def test_without_a_date_it_is_not_paired_by_guess(command, located, dated):
    dated(r"\g<0>", r"32/00/0\1")
    assert "can be paired only by hand" in command("locate", "-c", "lines.toml", ".")[1]
