"""Devices' own files, against the `comtrade` package where it is right and their time stamps where not."""

import comtrade
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamlocator.comtrade import list_records, read_record
from streamlocator.config import load_config
from streamlocator.sources.records import Remarks, read_windows_by_hand
from testing.needs import shared
from tests.comtrade.files import waves, write_waves

PEER_ENCODINGS = {
    "ascii_2013.cfg": "utf-8",
    "ascii_2013_cff.cff": "utf-8",
    "binary32_2013.cfg": "utf-8",
    "binary_1999.cfg": "utf-8",
    "float32_2013_cff.cff": "utf-8",
    "float32_2013_relay.cfg": "utf-8",
    "gbk_1991_multirate.cfg": "gbk",
    "gbk_multirate_binary.cfg": "gbk",
    "gbk_psl603_ascii.cfg": "gbk",
    "ge_850_utf8.cfg": "utf-8",
    "ge_c60_nrates0.cfg": "utf-8",
    "ion7650_ascii.cfg": "utf-8",
    "latin1_2013_binary.cfg": "latin-1",
    "plotxy_no_ps.cfg": "cp866",
    "rev2001_275kV.cfg": "utf-8",
    "sepam_binary.cfg": "utf-8",
}
# Their recorders paused or changed rate, which the peer's time axis does not follow.
STAMPS_RULE = ("gbk_1991_multirate.cfg", "gbk_psl603_ascii.cfg", "gbk_multirate_binary.cfg")


def peer(path, encoding="utf-8"):
    return comtrade.load(str(path), encoding=encoding, use_double_precision=True, ignore_warnings=True)


@pytest.mark.parametrize("name", PEER_ENCODINGS)
def test_agrees_with_the_comtrade_package(name):
    ours, theirs = read_record(shared("comtrade", name)), peer(shared("comtrade", name), PEER_ENCODINGS[name])
    count = theirs.total_samples
    assert ours.station == theirs.station_name.strip()
    assert [channel.name for channel in ours.channels] == [name.strip() for name in theirs.analog_channel_ids]
    for index, channel in enumerate(theirs.cfg.analog_channels):
        factor = channel.primary / channel.secondary if channel.pors.lower() == "s" else 1
        factor *= {"kV": 1e3, "kA": 1e3, "mA": 1e-3, "mV": 1e-3}.get(channel.uu.strip(), 1)
        values, expected = ours.values[:count, index], np.array(theirs.analog[index]) * factor
        # The peer keeps the mark 999999 as a value, and in 1991 files reads the value -1 as a mark.
        known = np.isfinite(expected) & ~np.isclose(expected, (999999 * channel.a + channel.b) * factor)
        assert_allclose(values[known], expected[known], rtol=1e-9, atol=1e-9)
    for index, status in enumerate(theirs.status):
        assert_array_equal(ours.digital(index)[:count], status)
    if name not in STAMPS_RULE:
        assert_allclose(np.diff(ours.time_s[:count]), np.diff(theirs.time), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", [*STAMPS_RULE, "cp1251_multirate_ascii.cfg"])
def test_several_rates_follow_the_stamps(name):
    path = shared("comtrade", name).with_suffix(".dat")
    if "binary" in name:
        stamps = np.fromfile(path, "<u4").reshape(3077, -1)[:, 1].astype(float)
    else:
        stamps = np.loadtxt(path, delimiter=",", usecols=1)
    record = read_record(path)
    assert_allclose(np.diff(record.time_s), np.diff(stamps) * 1e-6, rtol=0, atol=250e-6)
    assert_allclose(record.time_s - record.time_s[0], (stamps - stamps[0]) * 1e-6, rtol=1.2e-3, atol=1e-6)
    assert record.warnings


def test_all_open_with_readable_names():
    records = {file.file.path.stem: file.read() for file in list_records(shared("comtrade"))}
    assert len(records) == 18
    assert records["cp1251_multirate_ascii"].device == "терминал версия 101110"
    assert records["gbk_2013_cff"].device == "220kV线路故障"
    assert records["gbk_2013_cff"].values.shape == (186, 96)


def test_field_records_pair_up():
    folder = shared("suites", "field")
    for line in load_config(folder / "lines.toml").lines:
        given = [(name, min((folder / "records" / line.name).glob(f"{name}.*"))) for name in "AB"]
        remarks = Remarks()
        (window,) = read_windows_by_hand(line, given, remarks)
        assert remarks == Remarks()
        assert [" 3 hours ahead" in text for text in window.warnings] == [True] * (line.name == "2021-01-17")
        near, far = window.traces.values()
        assert abs(near.time_s[0] - far.time_s[0]) < 0.5
        for trace in (near, far):
            assert np.abs(trace.voltage).max() == pytest.approx(2**0.5 * line.phase_volts, rel=0.8)


def test_the_package_reads_what_we_write(tmp_path):
    theirs = peer(write_waves(tmp_path / "w.cfg", "ALDER"))
    assert_allclose(theirs.time, np.arange(400) / 1000, atol=1e-9)
    assert_allclose(np.array(theirs.analog).T, waves(np.arange(400) / 1000), rtol=1e-6)
