"""SEL's compressed reports, and records of few samples a cycle."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamlocator.errors import InputError
from streamlocator.simulate import Fault, as_samples, cases, simulate
from streamlocator.sources.records.cev import parse_report
from testing.lines import PLAIN
from testing.needs import shared
from testing.utility.exports import columns, cosine_filtered, sel_report, write_samples
from tests.comtrade.files import zipped

STATIONS = ("ALDER", "BIRCH")


def report(samples, end=0, per_cycle=4, **settings):
    trace = list(samples.traces.values())[end].between(0.9, 1.2)
    return sel_report(STATIONS[end], samples.origin_s, *cosine_filtered(trace, per_cycle), **settings)


@pytest.mark.parametrize("skips", [(0, 0), (3, 11), (8, 5)])
@pytest.mark.parametrize("rates", [(4, 4), (4, 16), (64, 4)])
def test_four_samples_a_cycle(located, tmp_path, samples, rates, skips):
    for station, trace, per_cycle, skip in zip(STATIONS, samples.traces.values(), rates, skips, strict=True):
        data = (trace.time_s, columns(trace)) if per_cycle == 64 else cosine_filtered(trace, per_cycle, skip)
        write_samples(tmp_path / f"{station}.cfg", station, samples.origin_s, *data)
    located(".", within_km=0.5)


@pytest.mark.parametrize("per_cycle", [4, 8, 16])
def test_two_reports(located, tmp_path, samples, per_cycle):
    zipped(tmp_path / "r.zip", {f"C4_1000{end}.CEV": report(samples, end, per_cycle) for end in (0, 1)})
    located("r.zip", within_km=0.5)


def test_values_are_primary_peaks_timed_from_the_trigger(samples):
    time_s, values = cosine_filtered(next(iter(samples.traces.values())).between(0.9, 1.2), 4)
    record = parse_report(report(samples).encode(), "r")
    assert (record.station, record.device, record.warnings) == ("ALDER", "LINE 7", ())
    assert [channel.names for channel in record.channels][2:4] == [("VC", "VCY"), ("IA", "IAW")]
    assert_allclose(record.values, values, atol=8)
    assert_allclose(record.origin_s - samples.origin_s + record.time_s, time_s, atol=1e-3)
    secondary = {"PRIM_VAL": '"NO"', "CTR_IA": 400}
    assert_allclose(
        parse_report(report(samples, summary=secondary).encode(), "r").values[:, 3], 400 * record.values[:, 3]
    )


@pytest.mark.parametrize("scale", [1, 0.5**0.5])
def test_the_summary_shows_how_a_report_is_scaled(samples, scale):
    time_s = np.arange(160) / 960
    values = 2**0.5 * 1000 * np.cos(2 * np.pi * 60 * time_s)[:, None] * np.ones(6)
    text = sel_report("S", samples.origin_s, time_s, values, scale=scale, summary={"IA": 1000})
    assert_allclose(parse_report(text.encode(), "r").values[:, 3], values[:, 3], atol=0.1)


def test_a_damaged_row_is_missing_and_a_cut_report_is_short(samples):
    lines = report(samples).split("\r\n")
    lines[12] = "9" + lines[12].lstrip("-")
    record = parse_report("\r".join([*lines[:50], lines[50][:9]]).encode(), "r")
    assert (np.flatnonzero(np.isnan(record.values[:, 0])).tolist(), record.complete) == ([5], False)
    assert "fail their checksum, first on line 13" in record.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"TRIG"', '"X"', "CEV command"),
        (",>,", ", ,", "trigger's mark"),
        ("SAM/CYC_A", "SAM", "no SAM/CYC_A"),
        ('"MONTH"', '"M"', "date and time cannot be read"),
    ],
)
def test_a_bad_report_is_refused(samples, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_report(report(samples).replace(old, new).encode(), "r")


def test_real_reports_agree_with_the_same_relays_comtrade(command):
    def distance_km(folder, suffix):
        ends = (f"{end}={folder / end}.{suffix}" for end in "AB")
        config = shared("suites", "field", "lines.toml")
        event = json.loads(command("locate", "-c", config, "--json", "--line", "2019-03-28", *ends)[1])
        assert event["fault_type"] == "CAG"
        return event["distance_km"]

    raw_km = distance_km(shared("suites", "field", "records", "2019-03-28"), "cfg")
    assert distance_km(shared("cases", "sel-cev"), "CEV") == pytest.approx(raw_km, abs=0.01 * 368)


@pytest.mark.parametrize("start_s", [1.0, 1.003, 1.006])
def test_four_samples_a_cycle_count_as_filtered_when_the_fault_is_too_short_to_show_it(
    located, tmp_path, start_s
):
    short = as_samples(simulate(PLAIN, cases.trip(PLAIN, Fault("AG", 37, 5, start_s=start_s), 1.5)))
    for station, trace in zip(STATIONS, short.traces.values(), strict=True):
        write_samples(tmp_path / f"{station}.cfg", station, short.origin_s, *cosine_filtered(trace, 4))
    assert any('"A, B" is a filtered report' in text for text in located(".", within_km=1)["warnings"])
