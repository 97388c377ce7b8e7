"""`streamlocator simulate`, and what `replay` and `locate` make of its files."""

import json
from datetime import datetime

import pytest

from testing.needs import ROOT

LINES = ROOT / "replay_data" / "lines.toml"
LINE = """
[[line]]
name = "Elm-Fir"
frequency_hz = 50
voltage_kv = 132
length_km = 60
z1_ohm_per_km = [0.07, 0.4]
z0_ohm_per_km = [0.25, 1.2]
b1_us_per_km = 2.9
b0_us_per_km = 1.8
[[line.terminal]]
name = "../Elm"
station = "ELM"
voltage = ["VA", "VB", "VC"]
current = ["IA", "IB", "IC"]
{near}
[[line.terminal]]
name = "Fir"
station = "FIR, WITH A LONG NAME"
voltage = ["VA", "VB", "VC"]
current = ["IA", "IB", "IC"]
{far}
"""
STREAMS = """
[[stream]]
name = "north"
url = "tcp://127.0.0.1:4712"
idcode = 7
[[stream]]
name = "south"
url = "tcp://127.0.0.1:4713"
idcode = {idcode}
"""


def configured(folder, near="", far="", streams=""):
    (folder / "lines.toml").write_text(streams + LINE.format(near=near, far=far))
    return folder / "lines.toml"


def assert_found(command, config, options, within_km):
    status, output, errors = command("simulate", "-c", config, "--json", *options.split())
    assert (status, errors) == (0, "")
    truth = json.loads(output)
    reader = "locate" if "--comtrade" in options else "replay"
    status, output, _ = command(reader, "-c", config, "--json", *truth["files"])
    (event,) = map(json.loads, output.splitlines())
    assert (status, event["line"], event["fault_type"]) == (0, truth["line"], truth["fault_type"])
    assert event["distance_km"] == pytest.approx(truth["distance_km"], abs=within_km)
    assert event["interval_km"][0] <= truth["distance_km"] <= event["interval_km"][1]
    if "--arc-kv" not in options and event["resistance_ohm"] is not None:
        assert event["resistance_ohm"] == pytest.approx(truth["resistance_ohm"], rel=0.3)
    late = datetime.fromisoformat(event["time"]) - datetime.fromisoformat(truth["time"])
    assert abs(late.total_seconds()) < 0.03
    return truth


@pytest.mark.parametrize(
    ("options", "within_km"),
    [
        ("--line Alder-Birch -o a.pcap --distance-km 21.5 --type bcg --arc-kv 1", 0.1),
        (
            "--line Alder-Birch -o frames --distance-km 80 --type ABG --resistance-ohm 30 --imperfect",
            3,
        ),
        ("--line Cedar-Dogwood -o a.pcap --distance-km 55 --type CA --rate 25 --cycles 2", 1),
        ("--line Cedar-Dogwood -o records --comtrade --rate 4000 --distance-km 199 --type CG", 0.3),
    ],
)
def test_the_fault_is_found_where_it_was_put(command, options, within_km):
    assert_found(command, LINES, options, within_km)


@pytest.mark.parametrize(
    ("near", "far", "streams", "options", "files"),
    [
        ('stream = "north"', 'stream = "south"', STREAMS.format(idcode=8), "-o a.pcap", ["a.pcap"]),
        (
            'stream = "north"',
            'stream = "south"',
            STREAMS.format(idcode=7),
            "-o a",
            ["a/north.c37", "a/south.c37"],
        ),
        ('stream = "south"', 'stream = "south"', STREAMS.format(idcode=8), "-o a", ["a/south.c37"]),
        (
            'voltage_station = "BUS"\nvt = "bus"',
            "current_scale = -1\nclock_offset_ms = 2",
            "",
            "-o a",
            ["a/%2E.%2FElm.c37", "a/Fir.c37"],
        ),
        ('components = "sequence"', 'rotation = "ACB"', "", "-o a.pcap --class M", ["a.pcap"]),
    ],
)
def test_the_files_suit_the_terminals_settings(command, tmp_path, near, far, streams, options, files):
    config = configured(tmp_path, near, far, streams)
    assert assert_found(command, config, f"{options} --distance-km 20", 0.3)["files"] == files


def test_the_true_answer_is_printed_with_the_command_that_finds_it(command):
    status, output, errors = command(
        "simulate", "-c", LINES, "--line", "Alder-Birch", "-o", "a b.pcap", "--class", "m"
    )
    assert status == 0
    line, _, kind, km, start, ohms, duration_ms = output.splitlines()[1].split()
    assert (line, kind, km, start, ohms) == ("Alder-Birch", "AG", "50.0", "Alder", "5.0")
    assert 4 < float(duration_ms) * 0.06 < 4.6
    assert output.endswith("lines.toml 'a b.pcap'\n")
    assert 'terminal "Birch" has pmu_class = "P"' in errors


def test_a_seed_gives_the_same_bytes_again(command, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        command("simulate", "-c", LINES, "--line", "Alder-Birch", "-o", f"{name}.pcap", "--seed", seed)
    a, b, c = (path.read_bytes() for path in sorted(tmp_path.iterdir()))
    assert a == b != c


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--line Alder-Brich", 'no line is named "Alder-Brich"'),
        ("--distance-km 100.1", "100.1 km is not on the line"),
        ("--distance-km nan", "must be a number from 0"),
        ("--resistance-ohm -1", "must be a number from 0"),
        ("--seed 1.5", "must be a whole number from 0 to 1000000"),
        ("--type AN", "'AN' is not one of AG BG"),
        ("--branch Birch", "it has no tap"),
        ("--line Cedar-Dogwood --rate 30", "M class has no filter for 30 frames/s at 50 Hz"),
        ("--rate 29.97", "a whole number of frames"),
        ("--rate 3840", "from 10 to 240 frames"),
        ("--comtrade --rate 60", "at least 480 samples"),
        ("--comtrade --class P", "--class is for PMUs"),
        ("--comtrade -o a.pcap", "--comtrade into a folder"),
    ],
)
def test_bad_arguments_are_explained(command, tmp_path, options, complaint):
    status, output, errors = command(
        "simulate", "-c", LINES, "--line", "Alder-Birch", "-o", "out", *options.split()
    )
    assert (status, output, list(tmp_path.iterdir())) == (2, "", [])
    assert complaint in errors


def test_a_configuration_that_the_output_cannot_serve_is_explained(command, tmp_path):
    assert "has 2 lines; name one with --line" in command("simulate", "-c", LINES, "-o", "out")[2]
    config = configured(tmp_path, 'stream = "north"', streams=STREAMS.format(idcode=7))
    assert "give a folder" in command("simulate", "-c", config, "-o", "a.pcap")[2]
    assert "allows no comma" in command("simulate", "-c", config, "-o", "out", "--comtrade")[2]
    assert "cannot be written" in command("simulate", "-c", config, "-o", config)[2]
    assert "is a file, not a folder" in command("simulate", "-c", config, "-o", config)[2]
    config.write_text(STREAMS.format(idcode=7))
    assert "has no [[line]]" in command("simulate", "-c", config, "-o", "out")[2]
