"""From records to each line's windows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamlocator.comtrade import AnalogChannel
from streamlocator.errors import InputError
from streamlocator.grid.line import Tap
from streamlocator.sources.records import Remarks, read_windows, read_windows_by_hand
from tests.comtrade.files import CURRENTS, ORIGIN_S, VOLTAGES, make_line, waves, write_waves, zipped

TIME_S = np.arange(400) / 1000


def found(folder, *lines):
    remarks = Remarks()
    return [window for _, window in read_windows(lines or [make_line()], [folder], remarks)], remarks


def by_hand(folder, ahead_s, line=None):
    given = [
        ("A", write_waves(folder / "a.cfg", "x")),
        ("B", write_waves(folder / "b.cfg", "x", ahead_s=ahead_s)),
    ]
    (window,) = read_windows_by_hand(line or make_line(), given, Remarks())
    return window


def start_s(window, name):
    return window.origin_s - ORIGIN_S + window.traces[name].time_s[0]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_records_pair_by_station_and_time(tmp_path):
    for number, ahead_s in enumerate([0, 50]):
        write_waves(tmp_path / f"a{number}.cfg", " alder ", ahead_s=ahead_s)
        write_waves(
            tmp_path / f"b{1 - number}.cfg", "BIRCH", ahead_s=ahead_s, time_s=np.arange(-900, 900) / 3200
        )
    windows, remarks = found(tmp_path)
    assert remarks == Remarks()
    assert_allclose([[start_s(w, n) for n in "AB"] for w in windows], [[0, -0.28125], [50, 49.71875]])
    near, far = windows[0].traces.values()
    assert (near.rate_hz, far.rate_hz, windows[0].warnings) == (1000, 3200, ())
    assert_allclose(np.hstack([near.voltage, near.current]), waves(TIME_S), rtol=1e-6)


@pytest.mark.parametrize(
    ("hours", "words"), [(3, "3 hours ahead of"), (-1, "1 hour behind"), (5.5, "5.5 hours")]
)
def test_clocks_in_different_zones(tmp_path, hours, words):
    write_waves(tmp_path / "a.cfg", "ALDER")
    write_waves(tmp_path / "b.cfg", "BIRCH", ahead_s=hours * 3600 + 0.002)
    (window,), _ = found(tmp_path)
    assert (start_s(window, "A"), start_s(window, "B")) == pytest.approx((0, 0.002), abs=1e-9)
    assert [words in warning for warning in window.warnings] == [True]


def test_the_clock_that_states_its_zone_rules(tmp_path):
    edit(write_waves(tmp_path / "a.cfg", "ALDER", ahead_s=-7200), ",2013", ",1999")
    write_waves(tmp_path / "b.cfg", "BIRCH")
    (window,), _ = found(tmp_path)
    assert start_s(window, "A") == start_s(window, "B") == 0


def test_a_fault_an_hour_after_another_does_not_borrow_its_record(tmp_path):
    write_waves(tmp_path / "a.cfg", "ALDER")
    write_waves(tmp_path / "later.cfg", "ALDER", ahead_s=3600)
    write_waves(tmp_path / "b.cfg", "BIRCH")
    (both, lone), _ = found(tmp_path)
    assert (list(both.traces), list(lone.traces)) == (["A", "B"], ["A"])
    assert 'No record from "B"' in lone.warnings[0]


def test_a_long_record_meets_a_partner_that_shows_only_its_second_fault(tmp_path):
    long_s = np.arange(1400) / 1000
    write_waves(tmp_path / "a.cfg", "ALDER", time_s=long_s, values=waves(long_s % 1))
    write_waves(tmp_path / "b.cfg", "BIRCH", ahead_s=1)
    (lone, both), _ = found(tmp_path)
    assert (list(lone.traces), start_s(lone, "A")) == (["A"], 0)
    assert [start_s(both, name) for name in "AB"] == pytest.approx([1, 1], abs=0.002)


@pytest.mark.parametrize("ahead_s", [0.2, 37, -3618])
def test_a_drifted_clock_is_aligned_on_the_fault(tmp_path, ahead_s):
    window = by_hand(tmp_path, ahead_s)
    assert start_s(window, "B") == pytest.approx(0, abs=0.002)
    assert not window.traces["B"].clock_locked
    assert "aligned on its start" in window.warnings[-1]


def test_records_of_different_faults_are_not_forced_together(tmp_path):
    with pytest.raises(InputError, match="are 0:10:00 apart"):
        by_hand(tmp_path, 600)


def test_a_known_offset_is_left_for_the_pipeline(tmp_path):
    window = by_hand(tmp_path, -600, make_line(clock_offset_ms=600_000))
    assert (start_s(window, "A"), start_s(window, "B"), window.warnings) == (0, -600, ())


def test_three_terminals(tmp_path):
    line = make_line()
    ends = (*line.terminals, replace(line.terminals[1], name="C", station="CEDAR"))
    for end, ahead_s in zip(ends, (0, 0, 3600), strict=True):
        write_waves(tmp_path / f"{end.name}.cfg", end.station, ahead_s=ahead_s)
    (window,), _ = found(tmp_path, replace(line, terminals=ends, tap=Tap(20, line.sections)))
    assert [start_s(window, name) for name in "ABC"] == [0, 0, 0]


def test_copies_strangers_and_unreadable_files(tmp_path):
    write_waves(tmp_path / "a.cfg", "ALDER")
    write_waves(tmp_path / "b.cfg", "BIRCH")
    zipped(tmp_path / "copy.zip", {path.name: path.read_bytes() for path in tmp_path.glob("a.*")})
    write_waves(tmp_path / "other.cfg", "BIRCH 2")
    (tmp_path / "bad.zip").write_text("not a zip")
    (window,), remarks = found(tmp_path)
    assert list(window.traces) == ["A", "B"]
    assert ["bad.zip: cannot be read as a zip" in problem for problem in remarks.problems] == [True]
    assert ['"BIRCH 2"; did you mean "BIRCH"?' in note for note in remarks.notes] == [True]


def test_the_device_settles_which_line_a_record_is_of(tmp_path):
    write_waves(tmp_path / "a.cfg", "ALDER", device="2")
    lines = [make_line("one", idcode=1), make_line("two", idcode=2)]
    assert [line.name for line, _ in read_windows(lines, [tmp_path], Remarks())] == ["two"]
    windows, _ = found(tmp_path, make_line("one"), make_line("two"))
    assert ['fits lines "one" and "two" alike' in window.warnings[0] for window in windows] == [True, True]


def test_skew_is_applied(tmp_path):
    channels = tuple(AnalogChannel(n, "V", skew_s=200e-6) for n in VOLTAGES)
    channels += tuple(AnalogChannel(n, "A") for n in CURRENTS)
    values = np.hstack([waves(TIME_S + 200e-6)[:, :3], waves(TIME_S)[:, 3:]])
    write_waves(tmp_path / "a.cfg", "ALDER", channels=channels, values=values)
    trace = found(tmp_path)[0][0].traces["A"]
    assert_allclose(trace.voltage, waves(trace.time_s)[:, :3], atol=5)  # unapplied, it would be 5,600 V out


def test_voltages_from_another_station(tmp_path):
    bus_s = np.arange(-100, 2000) / 3200
    write_waves(tmp_path / "a.cfg", "ALDER", values=waves(TIME_S) * [0, 0, 0, 1, 1, 1])
    write_waves(tmp_path / "bus.cfg", "BUS", time_s=bus_s, values=waves(bus_s) * [1, 1, 1, 0, 0, 0])
    trace = found(tmp_path, make_line(voltage_station="BUS"))[0][0].traces["A"]
    assert_allclose(np.hstack([trace.voltage, trace.current]), waves(TIME_S), atol=0.1)


def test_missing_samples_and_slow_stretches_are_left_out(tmp_path):
    time_s = np.concatenate([TIME_S, 0.42 + np.arange(50) / 50, 2 + TIME_S])
    values = waves(time_s)
    values[7, 4] = np.nan
    write_waves(tmp_path / "a.cfg", "ALDER", time_s=time_s, values=values)
    (first, second), _ = found(tmp_path)
    assert_allclose(first.traces["A"].time_s, np.delete(TIME_S, 7), atol=1e-8)
    assert_allclose(second.traces["A"].time_s, 2 + TIME_S, atol=1e-8)
    assert "missing values" in first.warnings[0]


@pytest.mark.parametrize(("lost", "has_voltage"), [(slice(None), False), (slice(7, 8), True)])
def test_missing_voltage_samples_cost_themselves_or_the_voltage(tmp_path, lost, has_voltage):
    values = waves(TIME_S)
    values[lost, 1] = np.nan
    write_waves(tmp_path / "a.cfg", "ALDER", values=values)
    (window,), _ = found(tmp_path)
    trace = window.traces["A"]
    assert (trace.voltage is not None, len(trace.time_s)) == (has_voltage, len(TIME_S) - has_voltage)
    assert any('voltages at "A" have missing' in each for each in window.warnings) != has_voltage


def test_secondary_values_with_no_ratio_need_a_scale(tmp_path):
    edit(write_waves(tmp_path / "a.cfg", "ALDER", values=waves(TIME_S) / 1000), ",1,1,P", "")
    windows, remarks = found(tmp_path)
    assert not windows
    assert "reach 0.001 times the nominal 110 kV and it gives no ratios" in remarks.problems[0]
    (window,), remarks = found(tmp_path, make_line(voltage_scale=(1000, 1000, 1000)))
    assert any("gives no current ratio" in warning for warning in window.warnings)


@pytest.mark.parametrize(
    ("changes", "line", "message"),
    [
        (
            {},
            make_line(current=("IA", "IB", "IX")),
            'no channel "IX" for line "L", terminal "A"; it has "VA", ',
        ),
        ({}, make_line(current=VOLTAGES, voltage=CURRENTS), '"VA" is a voltage, not a current'),
        ({}, make_line(current=("IA",)), "must name phases A, B and C"),
        ({"frequency_hz": 60}, make_line(), "is of a 60 Hz system"),
        ({"time_s": np.arange(40) / 50}, make_line(), "fewer than the 4 samples a cycle"),
        ({"values": waves(TIME_S) * np.nan}, make_line(), 'every sample of "IA" is marked as missing'),
    ],
)
def test_a_record_that_does_not_fit(tmp_path, changes, line, message):
    write_waves(tmp_path / "a.cfg", "ALDER", **changes)
    windows, remarks = found(tmp_path, line)
    assert not windows
    assert [message in problem for problem in remarks.problems] == [True]
