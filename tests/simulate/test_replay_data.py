"""The captures that ship with the project."""

import json
import runpy
from datetime import datetime

import pytest

from streamlocator.cli import main
from testing.needs import ROOT

FOLDER = ROOT / "replay_data"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.fixture(scope="module")
def remade(tmp_path_factory):
    folder = tmp_path_factory.mktemp("remade")
    runpy.run_path(str(FOLDER / "make.py"))["make"](folder)
    return folder


def replayed(capsys, *captures):
    assert main(["replay", "-c", str(FOLDER / "lines.toml"), "--json", *map(str, captures)]) == 0
    events = map(json.loads, capsys.readouterr().out.splitlines())
    return [event for event in events if event["status"] != "external"]


@pytest.mark.parametrize("name", ANSWERS)
def test_a_capture_gives_its_answers(capsys, name):
    for event, answer in zip(replayed(capsys, FOLDER / name), ANSWERS[name], strict=True):
        assert (event["line"], event["fault_type"]) == (answer["line"], answer["fault_type"])
        late = datetime.fromisoformat(event["time"]) - datetime.fromisoformat(answer["time"])
        assert abs(late.total_seconds()) < 0.03
        assert event["distance_km"] == pytest.approx(answer["distance_km"], abs=0.01 * event["length_km"])
        assert event["interval_km"][0] <= answer["distance_km"] <= event["interval_km"][1]


def test_all_the_captures_together_give_all_the_answers(capsys):
    events = replayed(capsys, *(FOLDER / name for name in ANSWERS))
    assert [event["line"] for event in events] == [
        each["line"] for found in ANSWERS.values() for each in found
    ]


@pytest.mark.parametrize(
    "made",
    [
        pytest.param([("Alder-Birch", 1), ("Cedar-Dogwood", 1)], id="two lines at one time"),
        # The same addresses and sequence numbers again, with no sign of a new connection.
        pytest.param([("Alder-Birch", 1), ("Alder-Birch", 2)], id="one line at two times"),
    ],
)
def test_simulated_captures_replay_together(capsys, tmp_path, made):
    for line, seed in made:
        arguments = ["--line", line, "--seed", str(seed), "-o", str(tmp_path / f"{line}{seed}.pcap")]
        assert main(["simulate", "-c", str(FOLDER / "lines.toml"), *arguments]) == 0
    capsys.readouterr()
    events = replayed(capsys, *tmp_path.glob("*.pcap"))
    assert sorted(event["line"] for event in events) == [line for line, _ in made]


def test_the_script_remakes_the_captures(capsys, remade):
    assert json.loads((remade / "answers.json").read_text()) == ANSWERS
    for name in ANSWERS:  # the bytes may differ in the last bit from one processor to another
        old, new = (
            [e["distance_km"] for e in replayed(capsys, folder / name)] for folder in (FOLDER, remade)
        )
        assert new == pytest.approx(old, abs=0.002)
