"""What a good file means."""

import dataclasses
import tomllib

import pytest
from pytest import approx

from streamlocator.config import load_config
from streamlocator.grid.line import SeriesCapacitor, Terminal
from streamlocator.sources.settings import StreamSettings
from testing.needs import ROOT, shared
from tests.config.files import DATA, LINE, changed, load


@pytest.fixture(scope="module")
def config():
    return load_config(DATA / "version1.toml")


def test_version_1_settings(config):
    certs = [DATA / "certs" / name for name in ("ca.pem", "client.pem", "client.key")]
    assert config.warnings == ()
    assert config.streams == (StreamSettings("north-pdc", "tls://pdc.example:4712", 7, 2.5, *certs),)
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.topic_prefix) == (
        "broker.example",
        8883,
        "grid/faults",
    )
    assert config.mqtt.password_file == DATA / "mqtt.secret"  # which need not exist yet
    assert (config.http.port, config.http.public_url) == (9500, "https://faults.example")
    assert (config.store.path, config.store.max_age_days, config.store.max_size_mb) == (
        DATA / "kept",
        90,
        500,
    )
    assert (config.pipeline.wait_s, config.pipeline.late_s, config.pipeline.method) == (
        0.25,
        2,
        "two-terminal-ls",
    )


def test_version_1_line_and_terminals(config):
    line = config.line("Alder-Birch")
    assert (line.z1_ohm, line.z0_ohm, line.circuits) == (approx(3.25 + 36j), approx(9.75 + 108j), 2)
    assert (line.instrument_error_percent, line.impedance_error_percent) == (0.5, 4)
    assert (line.pickup_a, line.reclose_window_s, line.susceptance_estimated) == (150, 1.5, False)
    assert line.series_capacitors == (SeriesCapacitor(40, 12, 80),)
    alder, birch = line.terminals
    assert alder == Terminal(
        name="Älder", station="ALDER 230", stream="north-pdc", idcode=11, voltage=("VA", "VB", "VC"),
        current=("IA", "IB", "IC"), parallel_current=("PIA", "PIB", "PIC"), voltage_station="ALDER BUS",
        vt="bus", pmu_class="P", voltage_scale=(1000, 1000, 1000), current_scale=(1, -1, 1), rotation="ACB",
        clock_offset_ms=-0.4, source_z1_ohm=1.2 + 14j, source_z0_ohm=2 + 20j, limiter_ohm=3, reactor_mvar=25,
    )  # fmt: skip
    assert birch.positive_only
    assert birch.source_z1_ohm == approx(10 * (1 + 10j) / 101**0.5)  # 230² / 5290 = 10 Ω
    assert len(set(config.lines)) == 4


def test_miles_totals_and_per_unit(config):
    line = config.line("Cedar-Dogwood")  # its base is 140² / 98 = 200 Ω
    assert [dataclasses.astuple(section)[:6] for section in line.sections] == [
        approx((16.09344, 0.1 + 0.5j, 0.3 + 1.5j, 3, 2, 0.1 + 1j)),
        approx((4, 0.03 + 0.2j, 0.15 + 0.1j, 70, 70, 0.01 + 0.02j)),
        approx((20, 0.1 + 0.5j, 0.3 + 1.5j, 3, 2, 0.1 + 1j)),
    ]
    assert (line.sections[1].name, line.sections[1].kind) == ("in totals", "cable")
    assert line.series_capacitors[0].at_km == approx(8.04672)
    near, far = line.terminals
    assert (near.source_z1_ohm, near.source_z0_ohm) == approx((1 + 10j, 2 + 16j))
    assert (near.components, near.voltage, near.measured, far.measured) == ("sequence", (), True, False)


def test_matrices_and_tap(config):
    line = config.line("Elm-Fir-Gum")
    (section,) = line.sections
    assert dataclasses.astuple(section)[:6] == approx((30, 0.12 + 0.4j, 0.27 + 1j, 2.9, 1.7, 0))
    assert (section.z_matrix_ohm_per_km[0][2], section.b_matrix_us_per_km[0][2]) == (0.05 + 0.16j, -0.2)
    assert (line.tap.at_km, line.tap.length_km) == approx((12, 8.04672))
    assert line.tap.sections[0].z1_ohm_per_km == approx((0.19 + 0.64j) / 1.609344)


def test_a_feeder_is_ordered_and_its_longest_path_is_the_line(config):
    line = config.line("Hazel 4")
    assert [(s.name, s.parent) for s in line.feeder.spans] == [
        ("fork", None),
        ("mill", "fork"),
        ("farm", "fork"),
    ]
    assert (line.feeder.spans[1].load_kva, line.feeder.indicators) == (400 + 130j, ("FI mill",))
    assert [section.name for section in line.sections] == ["fork", "mill"]
    assert line.z1_ohm == approx(2.5 + 2.15j)
    assert line.feeder.load_exponents == (1, 2.5)


def test_defaults(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    config = load(tmp_path, LINE)
    assert (config.streams, config.mqtt, config.warnings) == ((), None, ())
    assert (config.http.host, config.store.path) == ("127.0.0.1", tmp_path / "state")
    assert (config.pipeline.wait_s, config.pipeline.late_s) == (0.5, 3)
    assert (config.lines[0].instrument_error_percent, config.lines[0].impedance_error_percent) == (5, 10)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "systemd"))
    assert load(tmp_path, LINE).store.path == tmp_path / "systemd"


@pytest.mark.parametrize(
    ("given", "b1", "b0", "estimated"),
    [
        ("", 4.53, 2.85, True),  # the line really has 4.5 and 2.9
        ('kind = "cable"', 75.4, 75.4, True),
        ("b1_us = 400", 4, 2.52, True),
        ("b1_us = 0", 0, 0, False),
    ],
)
def test_absent_susceptance_is_estimated(tmp_path, given, b1, b0, estimated):
    config = load(tmp_path, changed("b1_us_per_km = 4.5\nb0_us_per_km = 2.9", given))
    (section,) = config.lines[0].sections
    assert (section.b1_us_per_km, section.b0_us_per_km) == approx((b1, b0), abs=0.01)
    assert config.lines[0].susceptance_estimated == estimated == any("assumed" in w for w in config.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(tmp_path, encoding, ending):
    text = changed('"L"', '"São João"')
    config = load(tmp_path, text.replace("\n", ending).replace(" = ", " =\xa0").encode(encoding))
    assert config.lines == load(tmp_path, text).lines
    assert len(config.warnings) == (encoding == "cp1252")


def test_2100_lines(tmp_path):
    text = "".join(changed('"L"', f'"L{n}"').replace("ALDER", f"S{n}") for n in range(2100))
    config = load(tmp_path, text)
    assert (len(config.lines), config.warnings) == (2100, ())


def test_the_suites_load_with_no_false_doubts():
    scored = (ROOT / ".ci" / "run").read_text("utf-8").partition("suites=(")[2].partition(")")[0].split()
    paths = [shared("suites", name, "lines.toml") for name in scored]
    assert paths
    for path in paths:
        assert [warning for warning in load_config(path).warnings if "are assumed" not in warning] == []


def test_the_manual_names_every_key():
    def keys(value):
        if isinstance(value, dict):
            return {*value, *keys(list(value.values()))}
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    pages = "configuration.md", "service.md", "http.md"
    manual = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    used = keys(tomllib.loads((DATA / "version1.toml").read_text(encoding="utf-8")))
    assert {key for key in used if key not in manual} == set()
