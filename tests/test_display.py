from zoneinfo import ZoneInfo

import pytest

from streamlocator.display import Display
from streamlocator.when import instant

CHICAGO = Display("mi", ZoneInfo("America/Chicago"))


def test_an_interval_is_rounded_outward():
    assert [Display().interval(each) for each in ((1.008, 1.012), (0.07, 0.29))] == [
        "1.00 to 1.02 km",
        "0.07 to 0.29 km",
    ]
    assert CHICAGO.interval((16.09, 16.1)) == "9.99 to 10.01 mi"


def test_the_hour_that_comes_twice_is_told_apart():
    first = instant("2026-11-01T06:30Z")
    assert [CHICAGO.clock(first + s) for s in (0, 3600)] == [
        "2026-11-01 01:30:00 CDT",
        "2026-11-01 01:30:00 CST",
    ]


def test_a_warning_gives_its_distances_in_the_unit_and_keeps_settings_as_they_are():
    said = "near 16.1 km (±3.2 km); set at_km = 16.1, or 0.3 ohm per km on T12 km"
    assert CHICAGO.sentence(said) == "near 10.00 mi (±1.99 mi); set at_km = 16.1, or 0.3 ohm per km on T12 km"
    assert Display().sentence(said) == said


def test_a_filters_date_is_a_day_in_the_displays_zone():
    start, end = (instant("2026-11-01", CHICAGO.zone, end=end) for end in (False, True))
    assert (start, end - start) == (instant("2026-11-01T05:00Z"), 25 * 3600)


@pytest.mark.parametrize("text", ["2026", "90", "soon", "nan", "9999-12-31", ""])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        instant(text, end=True)
