"""The `locate` command, on a simulated fault 37 km along a 100 km line."""

import json
from dataclasses import replace

import pytest

from streamlocator.archive.window import StoredWindow, write_window
from streamlocator.cli import main
from streamlocator.comtrade import read_record, write_record
from streamlocator.config import load_config
from streamlocator.sources.records import Remarks, read_windows
from tests.comtrade.files import zipped
from tests.config.files import LINE

CONFIG = LINE + LINE[LINE.index("[[line.terminal]]") :].replace('"A"', '"B"').replace("ALDER", "BIRCH")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    (folder / "lines.toml").write_text(CONFIG)
    fault = ["--distance-km", "37", "--type", "BG", "--comtrade"]
    assert main(["simulate", "-c", str(folder / "lines.toml"), "-o", str(folder), *fault]) == 0
    return {record.station: record for record in map(read_record, folder.glob("*.cfg"))}


@pytest.fixture
def folder(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lines.toml").write_text(CONFIG)
    for station, record in simulated.items():
        write_record(tmp_path / f"{station[0]}.cfg", record)
    return tmp_path


@pytest.fixture
def locate(capsys):
    def run(*words):
        capsys.readouterr()
        status = main(["locate", "-c", "lines.toml", "--json", *words])
        out, errors = capsys.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], errors

    return run


@pytest.mark.parametrize("words", [["."], ["A.cfg", "B.dat"], ["--line", "L", "A=A.cfg", "B=B.cfg"]])
def test_both_ends(folder, locate, words):
    status, (event,), errors = locate(*words)
    assert (status, errors, event["fault_type"], event["terminals"]) == (0, "", "BG", ["A", "B"])
    assert event["distance_km"] == pytest.approx(37, abs=0.3)


def test_a_tilde_that_names_no_user_is_part_of_the_path(folder, locate):
    status, events, errors = locate("--line", "L", "A=~no such user/A.cfg")
    assert (status, events) == (2, [])
    assert "~no such user/A.cfg: no such file" in errors


def test_the_method_can_be_chosen(folder, locate):
    assert locate("--method", "takagi", ".")[1][0]["method"] == "takagi"


def test_the_table(folder, capsys):
    assert main(["locate", "-c", "lines.toml", "."]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[2:5] == ["L", "located", "BG"]


def test_clocks_hours_apart(folder, simulated, locate):
    write_record(folder / "B.cfg", replace(simulated["BIRCH"], origin_s=simulated["BIRCH"].origin_s + 7200))
    _, (event,), _ = locate(".")
    assert event["distance_km"] == pytest.approx(37, abs=0.3)
    assert any("2 hours ahead" in warning for warning in event["warnings"])


def test_one_fault_in_several_records_is_reported_once(folder, simulated, locate):
    zipped(folder / "copy.zip", {name: (folder / name).read_bytes() for name in ("B.cfg", "B.dat")})
    near = simulated["ALDER"]
    write_record(folder / "backup.cfg", replace(near, time_s=near.time_s[9::2], values=near.values[9::2]))
    status, (event,), _ = locate(".")
    assert (status, event["terminals"]) == (0, ["A", "B"])


def test_an_unreadable_file_does_not_stop_the_rest(folder, locate):
    (folder / "B.dat").unlink()
    status, (event,), errors = locate(".")
    assert (status, event["terminals"]) == (2, ["A"])
    assert event["distance_km"] == pytest.approx(37, abs=3)
    assert any('No record from "B"' in warning for warning in event["warnings"])
    assert errors == "streamlocator: B.cfg: needs B.dat beside it, which is missing\n"


def test_a_short_dat_is_used_and_named(folder, locate):
    (folder / "B.dat").write_bytes((folder / "B.dat").read_bytes()[:-320])
    status, (event,), errors = locate(".")
    assert (status, event["terminals"]) == (2, ["A", "B"])
    assert "B.dat: is short" in errors


def test_a_stored_window_with_corrected_line_data(folder, locate):
    ((line, window),) = read_windows(load_config("lines.toml").lines, [folder], Remarks())
    write_window(folder / "event.parquet", StoredWindow(line.name, window))
    (folder / "lines.toml").write_text(CONFIG.replace("_km", "_mi"))
    status, (event,), _ = locate("event.parquet")
    assert (status, event["distance_km"]) == (0, pytest.approx(37 * 1.609344, abs=0.5))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.cfg"], "absent.cfg: no such file"),
        (["lines.toml"], "is not a COMTRADE record"),
        (["absent.parquet"], "absent.parquet"),
        (["A=A.cfg"], "give --line NAME"),
        (["--line", "M", "."], 'no line is named "M"'),
        (["--line", "L", "C=A.cfg"], 'no measured terminal "C"; it has A, B'),
    ],
)
def test_bad_arguments(folder, locate, words, message):
    status, events, errors = locate(*words)
    assert (status, events) == (2, [])
    assert message in errors
