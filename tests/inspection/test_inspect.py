"""`inspect` and `serve`."""

import json
import socket
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from streamlocator.archive.recording import Frames, Heading, write_frames
from streamlocator.cli import main
from streamlocator.config import load_config
from streamlocator.inspection.channel_sets import find_sets
from streamlocator.inspection.suggest import suggest
from streamlocator.inspection.survey import Summary
from streamlocator.measurements import Channel, Layout, Station
from streamlocator.simulate.capture import write_capture
from testing.captures import BLOCK, LAYOUT, Kept, played, running, until
from testing.needs import shared
from testing.wire_frames import SOC, assert_same, layout, noise

REAL = ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP", "4in1PMU_TCP"]
REAL = [*(f"C37.118_{name}" for name in REAL), "c37_1100_clean_tcp"]


def inspected(capsys, *words):
    assert main(["inspect", "--json", *map(str, words)]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def suggested(capsys, folder, *words):
    assert main(["inspect", "--suggest", *map(str, words)]) == 0
    (folder / "lines.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    return load_config(folder / "lines.toml")


def wiresharks_flows(name):
    flows = json.loads(shared("captures", f"{name}.expected.json").read_text())["flows"]
    return [flow for flow in flows if "data" in flow["frame_counts"]]


def assert_phasor(magnitude, angle_deg, expected):
    assert magnitude == approx(expected["magnitude"], abs=6e-4, rel=2e-7)
    assert magnitude == 0 or (angle_deg - expected["angle_deg"] + 180) % 360 == approx(180, abs=6e-4)


@contextmanager
def serving(*words):
    """The process, and the streams that it prints."""
    command = [sys.executable, "-m", "streamlocator", "serve", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, lambda: tomllib.loads("".join(iter(process.stdout.readline, "\n")))["stream"][0]
        finally:
            process.kill()


@pytest.mark.parametrize("name", REAL)
def test_inspect_agrees_with_wireshark_on_real_captures(capsys, caplog, name):
    found = {
        (each["source"], each["station"]): each
        for each in inspected(capsys, shared("captures", f"{name}.pcap"))
    }
    for flow in wiresharks_flows(name):
        configuration, first = flow["configs"][0], flow["first_data"]
        stats = dict.fromkeys(flow["stat_counts"], 0)
        for station, values in zip(configuration["stations"], first["stations"], strict=True):
            ours = found.pop((flow["source"], station["name"]))
            assert (ours["frames"], ours["rate_hz"]) == (
                flow["frame_counts"]["data"],
                configuration["data_rate"],
            )
            assert (ours["idcode"], [ours["stream_idcode"]]) == (station["idcode"], flow["idcodes"])
            assert (ours["nominal_hz"], ours["digitals"]) == (station["nominal_hz"], station["digital_names"])
            assert [c["name"] for c in ours["channels"]] == station["phasor_names"] + station["analog_names"]
            assert (ours["first_time"], ours["last_time"]) == (first["utc"], flow["last_data"]["utc"])
            assert ours["missing_frames"] == sum(
                (int(n) - 1) * k for n, k in flow["report_index_steps"].items()
            )
            assert ours["frequency_hz"] == approx(values["frequency_hz"], rel=1e-5)
            assert ours["rocof_hz_per_s"] == approx(values["rocof_hz_s"], rel=1e-5)
            for channel, expected in zip(ours["channels"], values["phasors"], strict=False):
                assert channel["unit"] == expected["unit"]
                assert_phasor(channel["magnitude"], channel["angle_deg"], expected)
            for word, frames in ours["stat_counts"].items():
                stats[word] += frames
        assert stats == flow["stat_counts"]
    assert (found, caplog.messages) == ({}, [])


@pytest.mark.parametrize("name", REAL)
def test_last_frames_agree_with_wireshark(name):
    kept = played(shared("captures", f"{name}.pcap"))
    for flow in wiresharks_flows(name):
        block = kept.block(flow["source"])
        expected = [each for station in flow["last_data"]["stations"] for each in station["phasors"]]
        for value, wanted in zip(block.phasors[-1].astype(complex), expected, strict=True):
            assert_phasor(abs(value), np.angle(value, deg=True), wanted)
        assert {f"{byte:#04x}" for byte in block.time_quality} == set(flow["data_tq_byte_counts"])


def test_the_table_shows_status_and_keeps_names_as_text(tmp_path, capsys):
    shape = Layout(7, 60.0, (Station("A\x1b[2JB", 3, 60.0, (Channel("VA", "V"), Channel("IA", "A"))),))
    block = noise(shape, 10)
    block.stat[:], block.time_quality[:], block.phasors[0] = 0, 0, [100j, np.nan]
    block.stat[:4] = 0x8000
    write_capture(tmp_path / "a.dat", [(shape, block, 0)])
    assert main(["inspect", str(tmp_path / "a.dat")]) == 0
    text = capsys.readouterr().out
    for part in (
        '"A\\x1b[2JB"',
        "10 frames at 60/s",
        "filled-in data in 4 of 10",
        "100 V at 90.00°",
        "missing",
    ):
        assert part in text
    assert inspected(capsys, tmp_path / "a.dat")[0]["channels"][1]["magnitude"] is None


def test_a_recording_is_inspected(tmp_path, capsys):
    write_frames(tmp_path / "1.parquet", Heading("north", LAYOUT, 1, 1), Frames(BLOCK, BLOCK.time_s + 0.02))
    found = inspected(capsys, tmp_path)
    assert [(each["source"], each["station"], each["frames"]) for each in found] == [
        ("north", "S0", 120),
        ("north", "S1", 120),
    ]
    assert found[0]["channels"][0]["magnitude"] == approx(abs(BLOCK.phasors[0, 0]))


def test_records_are_inspected_and_a_bad_one_does_not_stop_the_rest(tmp_path, capsys):
    (tmp_path / "lone.cfg").write_text("x")
    assert (
        main(["inspect", "--json", str(tmp_path / "lone.cfg"), str(shared("comtrade", "ascii_2013.dat"))])
        == 2
    )
    output = capsys.readouterr()
    found = json.loads(output.out)
    assert (found["station"], found["frames"], found["rate_hz"]) == ("SMARTSTATION", 40, approx(1200))
    assert [(c["name"], c["unit"]) for c in found["channels"]][:2] == [("IA", "A"), ("IB", "A")]
    assert "lone.dat" in output.err


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("V1LPM,VALPM,VBLPM,VCLPM", ["V phases VALPM,VBLPM,VCLPM", "V positive V1LPM"]),
        ("IC P,IB P,IA P,IN P,IP P", ["A phases IA P,IB P,IC P", "A positive IP P"]),
        ("F1-IA,F2-IB,F3-IC,F4-IG", ["A phases F1-IA,F2-IB,F3-IC"]),
        ("Ia1,Ia2,Ib1,Ib2,Ic1,Ic2", ["A phases Ia1,Ib1,Ic1", "A phases Ia2,Ib2,Ic2"]),
        ("Bus UL1,Bus UL2,Bus UL3", ["V phases Bus UL1,Bus UL2,Bus UL3"]),
        ("IR,IY,IB", ["A phases IR,IY,IB"]),
        ("I1,I2,I0", ["A sequence I0,I1,I2", "A positive I1"]),
        ("VAB,VBC,VCA,MW 1,MW 2,MW 3", []),
    ],
)
def test_phases_are_guessed_from_names(names, expected):
    names = names.split(",")
    found = find_sets([Channel(name) for name in names])
    assert [f"{s.unit} {s.form} {','.join(names[n] for n in s.indices)}" for s in found] == expected


def test_declared_components_outrank_names():
    channels = [
        Channel(name, "A", component) for name, component in zip(("IA", "IB", "IC"), "CAB", strict=True)
    ]
    assert [each.indices for each in find_sets(channels)] == [(1, 2, 0)]


def test_the_suggestion_pairs_ends_and_finds_their_voltage(tmp_path, capsys):
    truth = load_config(shared("suites", "p-class", "lines.toml")).lines
    ours = suggested(capsys, tmp_path, shared("suites", "p-class", "capture.pcap")).lines

    def facts(line):
        ends = frozenset((end.station, end.voltage, end.current) for end in line.terminals)
        return ends, line.frequency_hz

    levels = {facts(line): line.voltage_kv for line in truth}
    assert {facts(line): line.voltage_kv for line in ours} == approx(levels, rel=0.1)


def test_the_suggestion_names_point_on_wave_analogs(tmp_path, capsys):
    names = ("VA", "VB", "VC"), ("IA", "IB", "IC")
    shape = Layout(1, 3840.0, (Station("S", 1, 60.0, analogs=tuple(map(Channel, names[0] + names[1]))),))
    block = noise(shape, 640)
    block.analogs[:] = 347e3 * np.sqrt(2 / 3) * np.cos(np.pi * np.arange(640) / 32)[:, None]
    write_capture(tmp_path / "a.bin", [(shape, block, 0)])
    (line,) = suggested(capsys, tmp_path, tmp_path / "a.bin").lines
    assert (line.voltage_kv, line.terminals[0].voltage, line.terminals[0].current) == (345, *names)


@pytest.mark.parametrize("source", ["comtrade", *(f"captures/{name}.pcap" for name in REAL)])
def test_suggestions_for_real_files_load(tmp_path, capsys, source):
    assert suggested(capsys, tmp_path, shared(source)).lines


NAMES = st.sampled_from(["IA", "IB", "IC", "I1", "VA", "VB", "VC", "V1", 'I1"\\', "S"]) | st.text(max_size=6)
CHANNELS = st.builds(
    Channel, NAMES.map(str.strip), st.sampled_from("VA"), st.sampled_from([None, "positive"])
)
STATIONS = st.builds(
    Station, NAMES.map(str.strip), st.integers(0, 1), st.just(50.0), st.lists(CHANNELS).map(tuple)
)


@given(st.lists(STATIONS, min_size=1, max_size=3))
def test_a_suggestion_loads_whatever_the_names(tmp_path_factory, stations):
    path = tmp_path_factory.getbasetemp() / "suggested.toml"
    path.write_text(suggest([Summary("a", each, 50.0, 1) for each in stations], []), encoding="utf-8")
    assert load_config(path).lines


def test_inspect_and_suggest_on_a_served_capture(tmp_path, capsys):
    write_capture(tmp_path / "a.pcap", [(LAYOUT, noise(LAYOUT, 60), 0.02)])
    with serving(tmp_path / "a.pcap", "--url", "tcp://127.0.0.1:0", "--loop") as (process, next_stream):
        url = next_stream()["url"]
        first, _ = inspected(capsys, url, "--idcode", 7, "--seconds", 0.1)
        config = suggested(capsys, tmp_path, url, "--idcode", 7, "--seconds", 0.1)
        assert main(["inspect", url, "--timeout", "0.3"]) == 2
        process.terminate()
        assert process.wait() == 0
    assert "no answer to requests for id code 1" in capsys.readouterr().err
    assert (first["station"], first["rate_hz"]) == ("S0", 60)
    assert abs(datetime.fromisoformat(first["first_time"]).timestamp() - datetime.now().timestamp()) < 60
    assert [(stream.url, stream.idcode) for stream in config.streams] == [(url, 7)]
    assert [end.station for line in config.lines for end in line.terminals if end.station] == ["S0", "S1"]


async def test_serve_plays_each_stream_once_over_tls_with_its_own_times(tmp_path, certificates):
    other, kept = layout(1, idcode=8, rate_hz=25.0), Kept()
    write_capture(tmp_path / "a.pcap", [(LAYOUT, BLOCK, 0.02), (other, noise(other, 25, start=25), 0.1)])
    files = "--cert-file", certificates / "server.pem", "--key-file", certificates / "server.key"
    with serving(tmp_path / "a.pcap", "--url", "tls://127.0.0.1:0", "--keep-time", *files) as (
        process,
        next_stream,
    ):
        first, second = ({"sink": kept, "ca_file": files[1], **next_stream()} for _ in range(2))
        async with running(**first), running(**second):
            await until(lambda: process.poll() == 0 and kept.frames(first["name"]) == 120)
    assert_same(kept.block(first["name"]), BLOCK)
    assert kept.block(second["name"]).time_s[0] == SOC + 1


def test_bad_sources_exit_with_2_and_one_sentence(tmp_path, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        for words, cause in (
            (["inspect", url], f"{url}: cannot connect: Connection refused"),
            (["inspect", str(tmp_path / "none.pcap")], "none.pcap: No such file"),
            (["serve", str(tmp_path / "none.pcap"), "--url", "tls://127.0.0.1"], "needs --cert-file"),
        ):
            assert main(words) == 2
            (message,) = capsys.readouterr().err.splitlines()
            assert cause in message
