"""Each way of writing a value, against frames built by hand."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.frames import Command, Frame, Kind, pack_command, shift_frame
from streamlocator.c37118.quality import explain_stat, explain_time_quality
from testing.wire_frames import SOC, Reading, cfg2, cfg3, data, frame, pmu2, pmu3

AMPERES = 1 << 24
MISSING = -0x8000


def test_integer_rectangular_and_integer_frequency():
    stream = cfg2(pmu2(0, [915_527, AMPERES | 45_776], fnom=1))
    reading = Reading(stream, data("H4hhh", 0, 14635, -7318, -1092, 0, -2500, 125))
    assert reading.block.phasors[0] == approx([9.15527 * (14635 - 7318j), -1092 * 0.45776])
    assert (reading.block.frequency_hz[0, 0], reading.block.rocof_hz_per_s[0, 0]) == (47.5, 1.25)
    assert [each.unit for each in reading.of(Configuration)[0].layout.stations[0].phasors] == ["V", "A"]


def test_integer_polar_has_an_unsigned_magnitude_and_an_angle_of_its_own_scale():
    reading = Reading(cfg2(pmu2(1, [200_000] * 2)), data("HHhHhhh", 0, 0x8000, 10_000, 65535, -31416, 0, 0))
    assert reading.block.phasors[0] == approx([cmath.rect(65536, 1), cmath.rect(131070, -3.1416)])


def test_floats_are_not_scaled_and_float_frequency_is_not_a_deviation():
    reading = Reading(cfg2(pmu2(14, [1220], [50])), data("H5f", 0, 3, -4, 59.5, -0.25, 7.5))
    block = reading.block
    assert (block.phasors[0, 0], block.analogs[0, 0]) == (3 - 4j, 7.5)
    assert (block.frequency_hz[0, 0], block.rocof_hz_per_s[0, 0]) == (59.5, -0.25)


def test_polar_floats_are_right_to_single_precision_at_any_angle():
    angles = np.r_[np.linspace(-7, 7, 2000), np.arange(-4, 5) * np.pi / 2, 1e3, -1e5].astype(np.float32)
    pairs = np.column_stack([np.full(len(angles), 1e5), angles]).ravel()
    reading = Reading(cfg2(pmu2(3, [0] * len(angles))), data(f"H{len(pairs)}f4x", 0, *pairs))
    assert abs(reading.block.phasors[0] - 1e5 * np.exp(1j * angles.astype(float))).max() < 1e5 * 6e-8


def test_stations_of_one_frame_may_differ_in_format():
    stream = cfg2(pmu2(0, [100_000], [1], words=1), pmu2(15, [0], [0], words=2, fnom=1), pmu2(0))
    values = 1, 3, 4, 10, 0, -9, 0xBEEF, 2, 2.0, math.pi / 2, 50.5, 0, 0.5, 5, 6, 3, -20, 0
    block = Reading(stream, data("H5hH" + "H5f2H" + "H2h", *values)).block
    assert block.stat.tolist() == [[1, 2, 3]]
    assert block.phasors[0] == approx([3 + 4j, 2j], abs=1e-6)
    assert block.frequency_hz[0] == approx([60.01, 50.5, 59.98])
    assert (block.analogs.tolist(), block.digitals.tolist()) == ([[-9, 0.5]], [[0xBEEF, 5, 6]])


@pytest.mark.parametrize(
    ("form", "fields", "values"),
    [
        (0, "5h", (MISSING, 5, MISSING, MISSING, MISSING)),
        (0, "5h", (5, MISSING, MISSING, MISSING, MISSING)),
        (1, "5h", (5, MISSING, MISSING, MISSING, MISSING)),
        (14, "5f", (1, math.nan, math.nan, math.nan, math.nan)),
        (14, "5f", (math.inf, 1, math.inf, -math.inf, math.inf)),
        (15, "5f", (1, math.nan, math.nan, math.nan, math.nan)),
        (15, "5f", (1, 1e30, math.nan, math.nan, math.nan)),
    ],
)
def test_missing_values_are_nan(form, fields, values):
    block = Reading(cfg2(pmu2(form, [100_000], [1])), data("H" + fields, 0, *values)).block
    parts = block.phasors.real, block.phasors.imag, block.frequency_hz, block.rocof_hz_per_s, block.analogs
    assert np.isnan(parts).all()


@pytest.mark.parametrize(("phasor", "analog"), [((4, 2, 0), (2, 0)), ((4, 1, 0.7), (1, 3e38))])
def test_values_that_overflow_when_scaled_or_offset_are_missing(phasor, analog):
    block = Reading(cfg3(pmu3(6, [phasor], [analog])), data("Hff4xf", 0, 3e38, 3e38, 3e38)).block
    assert np.isnan([block.phasors.real, block.phasors.imag, block.analogs]).all()


def test_time_uses_all_24_bits_and_stat_and_quality_pass_through():
    stream = cfg2(pmu2(0), time_base=0x7F_FFFFFF)
    block = Reading(stream, data("H4x", 0xE1F0, fracsec=0x2F_C00000)).block
    assert block.time_s[0] - SOC == approx(0.75, abs=3e-7)
    assert (block.time_quality[0], block.stat[0, 0]) == (0x2F, 0xE1F0)


def test_a_negative_rate_is_seconds_a_frame():
    assert Reading(cfg2(pmu2(0), rate=-5)).events[0].layout.rate_hz == 0.2


def test_cfg3_scales_have_no_hidden_factor_and_offsets_are_warned_of():
    station = pmu3(1, [(4, 2.5, 0), (8 | 1, 0.5, 0.25)], [(0.1, -3)], name="Örebro östra 400 kV", letter=b"M")
    reading = Reading(cfg3(station), data("HHhHh4xh", 0, 100, 0, 100, 10_000, 50))
    assert reading.block.phasors[0] == approx([250, cmath.rect(50, 0.75)])
    assert reading.block.analogs[0] == approx([2])
    (configuration,) = reading.events
    (found,) = configuration.layout.stations
    assert (found.name, found.pmu_class) == ("Örebro östra 400 kV", "M")
    assert [(each.unit, each.component) for each in found.phasors] == [("V", "A"), ("A", "positive")]
    assert "angle offset" in configuration.warnings[0]


def test_integers_without_a_scale_are_missing_rather_than_zero():
    reading = Reading(cfg2(pmu2(0, [0])), data("Hhh4x", 0, 5, 5))
    assert np.isnan(reading.block.phasors).all()
    assert "no scale" in reading.events[0].warnings[0]


def test_integer_analogs_take_anunit_with_a_warning():
    reading = Reading(cfg2(pmu2(0, [], [65 << 24 | 0xFFFFFE])), data("H4xh", 0, 21))
    assert reading.block.analogs.tolist() == [[-42]]
    assert "ANUNIT" in reading.events[0].warnings[0]


@pytest.mark.parametrize(
    ("raw", "name"),
    [(b"A B\0junk", "A B"), (b" Z\xfcrich", "Zürich"), ("Zürich".encode(), "Zürich"), (b"\0" * 16, "")],
)
def test_names_as_devices_pad_them(raw, name):
    assert Reading(cfg2(pmu2(0, name=raw))).events[0].layout.stations[0].name == name


def test_commands_and_headers():
    assert pack_command(Command.SEND_CFG2, 1, 5) == frame(0x41, b"\0\5", idcode=1, soc=5)
    seen_on_the_wire = "aa41 0012 0001 5975894f 000dda8d 0005 9129", "aa1100100001597589330f04611f5105"
    events = Reading(*map(bytes.fromhex, seen_on_the_wire)).events
    assert events == [Frame(Kind.COMMAND, 1, 1, b"\0\5"), Frame(Kind.HEADER, 1, 1, b"")]


def test_shifting_changes_only_the_second():
    assert shift_frame(data("H", 9, fracsec=77), -5) == data("H", 9, fracsec=77, soc=SOC - 5)


def test_status_in_words():
    assert explain_stat(0) == explain_stat(0x0040) == explain_time_quality(0) == []
    assert explain_stat(0xE1F0) == [
        "PMU error, data not to be used",
        "time sync lost",
        "time error unknown",
        "unlocked for over 1000 s",
    ]
    assert explain_time_quality(0x16) == ["clock unlocked, within 1e-4 s", "leap second to be inserted"]
