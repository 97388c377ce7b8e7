"""An SEL relay's settings."""

import numpy as np
import pytest

from testing.needs import shared
from testing.utility.exports import SEL_SETTINGS, sel_report

SEL_311 = """\
RID   =LINE 7                      TID   =ALDER
CTR   = 400      PTR   = 2000.00   Z1MAG = 7.23     Z1ANG = 84.84
Z0MAG = 21.69    Z0ANG = 84.84     LL    = 62.14    VNOM  = 66.40   NFREQ = 60
"""
FILED = '[S{}]\n"CTRW",400\n"PTRY",2000\n"VNOMY",115\n"Z1MAG",{}\n"Z1ANG",84.84\n'
GROUPS = (
    'Group: 2\n[G1]\n"SID","ALDER"\n"NFREQ",60\n'
    + FILED.format(1, 3)
    + FILED.format(2, 7.23)
    + '"Z0MAG",21.69\n"Z0ANG",84.84\n"LL",62.14\n'
)


def report(station, settings=SEL_SETTINGS):
    return sel_report(station, 10**9, np.arange(32) / 240, np.ones((32, 6)), settings)


@pytest.mark.parametrize(
    ("name", "text", "channel"),
    [("a.cev", report("ALDER"), "IAW"), ("a.hdr", SEL_311, "IA"), ("a.HDR", GROUPS, "IAW")],
)
def test_secondary_ohms_become_primary(imported, name, text, channel):
    (line,) = imported({name: text}, "--length-unit", "mi")[0].lines
    assert (line.length_km, line.z1_ohm, line.z0_ohm) == pytest.approx(
        (100, 3.25 + 36j, 9.75 + 108j), rel=1e-3
    )
    assert (line.voltage_kv, line.frequency_hz) == (230, 60)
    assert (line.terminals[0].station, line.terminals[0].current[0]) == ("ALDER", channel)


@pytest.mark.parametrize(
    ("length", "said"), [("62.14", "is taken as mi"), ("75", "may be km"), ("100.00", "may be km")]
)
def test_the_unit_of_the_length_is_never_guessed_in_silence(imported, length, said):
    config, notes = imported({"a.hdr": SEL_311.replace("62.14", length)})
    assert said in notes and bool(config.doubts) == (said == "may be km")


def test_two_relays_of_one_line_make_one_line(imported):
    (line,) = imported({"a.cev": report("ALDER"), "again.cev": report("ALDER"), "b.cev": report("BIRCH")})[
        0
    ].lines
    assert [end.station for end in line.terminals] == ["ALDER", "BIRCH"]


def test_a_header_without_settings_is_refused(refused):
    assert "lists no SEL setting Z1MAG" in refused("a.hdr", "Recorded at Alder.\n")


@pytest.mark.parametrize("name", ["A.HDR", "A.CEV"])
def test_a_real_relay(imported, name):
    (line,) = imported({}, shared("cases", "sel-cev", name))[0].lines
    assert (line.length_km, abs(line.z1_ohm)) == pytest.approx((367.9, 47.83 * 4500 / 2200), rel=1e-5)
    assert (line.voltage_kv, line.terminals[0].station) == (500, "SE COLINAS")
