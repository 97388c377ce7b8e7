"""The file of terminal facts. Every later release must read the one in version_1/."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from streamlocator.archive.terminal_facts import StoredTerminal, read_terminals, write_terminals
from streamlocator.errors import InputError

VERSION_1 = Path(__file__).with_name("version_1") / "terminals.json"
SOURCE = {
    "frequency_hz": 60.0,
    "station": "BIRCH",
    "voltage_station": None,
    "stream": None,
    "idcode": None,
    "voltage": ["VA", "VB", "VC"],
    "current": ["IA", "IB", "IC"],
}
BIRCH = StoredTerminal("Alder-Birch", "Birch", SOURCE, "P", None, "M class for 60 frames/s", "M", "bus")
ALDER = StoredTerminal(
    "Alder-Birch", "Alder", SOURCE | {"station": "ALDER"}, None, None, "P class", "P", "line"
)


def test_a_version_1_file_opens():
    assert read_terminals(VERSION_1) == [ALDER, BIRCH]


def test_names_come_back_as_the_same_text(tmp_path):
    entries = [replace(BIRCH, line=name, terminal=name) for name in ("007", "null", '../"Å"\n', "")]
    write_terminals(tmp_path / "terminals.json", entries)
    assert read_terminals(tmp_path / "terminals.json") == entries
    assert [path.name for path in tmp_path.iterdir()] == ["terminals.json"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2, "terminals": 0}, "version 2 of the format"),
        ({"version": "1"}, "damaged"),
        ({"format": "window"}, "another format"),
        ({"terminals": [{"line": "L"}]}, "damaged"),
        ({"terminals": [vars(BIRCH) | {"line": 7}]}, "not text"),
        ({"terminals": [vars(BIRCH) | {"filter": []}]}, "not text"),
        ({"terminals": [vars(BIRCH) | {"vt": "both"}]}, "VT side is unknown"),
    ],
)
def test_other_content_is_refused_with_its_cause(tmp_path, change, message):
    (tmp_path / "x.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=rf"x\.json: .*{message}"):
        read_terminals(tmp_path / "x.json")


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff\0\xfe", b'{"format": "terminal fa'])
def test_a_damaged_file_is_refused(tmp_path, content):
    (tmp_path / "x.json").write_bytes(content)
    with pytest.raises(InputError, match=r"x\.json: damaged"):
        read_terminals(tmp_path / "x.json")


def test_an_absent_file_holds_nothing_but_an_unreadable_one_is_refused(tmp_path):
    assert read_terminals(tmp_path / "absent" / "terminals.json") == []
    with pytest.raises(InputError, match="Is a directory"):
        read_terminals(tmp_path)
