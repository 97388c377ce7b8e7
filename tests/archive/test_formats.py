"""The stored formats. Every later release must open the version_* folders, so they never change."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.archive.names import file_name
from streamlocator.archive.recording import Heading, joined, read_frames, write_frames
from streamlocator.archive.window import StoredWindow, read_window, write_window
from streamlocator.dispatch.confirming import settings_digest
from streamlocator.errors import InputError
from streamlocator.measurements import Channel, Layout, Station
from streamlocator.outputs.store import EventStore, IncidentBook
from tests.archive.samples import (
    LAYOUT,
    NORTH,
    T0,
    TOWER,
    assert_same_frames,
    assert_same_window,
    event,
    frames,
    window,
)
from tests.dispatch.samples import FAILED_RECLOSE, LINE, entered, stroke

VERSION_1 = Path(__file__).with_name("version_1")
WINDOW = VERSION_1 / "store/windows/one.parquet"
RECORDING = VERSION_1 / "recording.parquet"


def read_whole(path):
    headings, pieces = zip(*read_frames(path), strict=True)
    return headings[0], joined(pieces)


def test_a_version_1_store_opens_and_takes_more(tmp_path):
    shutil.copytree(VERSION_1 / "store", tmp_path / "store")
    final = event(revision=2, tower=TOWER, patrol=("T92", "T96"))
    with EventStore(tmp_path / "store") as store:
        assert store.due() == store.events() == [final]
        assert_same_window(store.finding("one").window, window())
        store.acknowledge("one", 2)
        assert store.due() == []


def test_a_version_2_store_opens_and_takes_more(tmp_path):
    shutil.copytree(VERSION_1.with_name("version_2") / "store", tmp_path / "store")
    with EventStore(tmp_path / "store") as store:
        book = IncidentBook(store, {LINE.name: LINE})
        incident = book.incident("two")
        assert (incident.shots, incident.lightning.stroke) == ([*FAILED_RECLOSE], stroke(37.3, 0.3))
        assert [(each.state, each.by) for each in incident.history] == [
            ("acknowledged", "Pat"),
            ("confirmed", "Zoë"),
        ]
        assert (incident.finding.tower, incident.finding.note, incident.finding.answer.error_km) == (
            "T95",
            "Two\nlines",
            0.24,
        )
        assert incident.finding.settings == settings_digest(LINE)
        assert (book.findings.due(9), [each.id for each in book.unacknowledged(None, 9)]) == (
            [incident.finding],
            ["new"],
        )
        book.findings.add(entered(incident, dismiss=True).finding, due=False)
        assert book.incident("one").state == "dismissed"


def test_a_version_1_window_opens():
    stored = read_window(WINDOW)
    assert stored.line == "Alder-Birch"
    assert_same_window(stored.window, window())
    np.testing.assert_array_equal(stored.curve, [[0.01, 37.0], [0.02, np.nan]])


def test_a_version_1_recording_opens():
    heading, found = read_whole(RECORDING)
    assert (heading.stream, heading.layout) == ("north-pdc", LAYOUT)
    assert_same_frames(found, frames(0, 10))


def test_pandas_and_duckdb_read_a_window(tmp_path):
    path = tmp_path / "window.parquet"
    write_window(path, StoredWindow("L", window()))
    row = pd.read_parquet(path).iloc[1]
    assert (row.terminal, row.time, row.current_b_re, row.current_b_im) == (
        "Alder",
        pd.Timestamp(T0, unit="s", tz="UTC"),
        4 / 7,
        -4 / 7,
    )
    query = "SELECT min(current_c_re), count(current_c_im) FROM read_parquet(?) WHERE terminal = 'Birch'"
    assert duckdb.execute(query, [str(path)]).fetchall() == [(-11 / 3, 0)]
    assert read_window(path).curve is None


@pytest.mark.parametrize(
    "stations",
    [
        (NORTH, NORTH),
        (Station("", 0, 50.0),),
        (Station('"; DROP\n', 65535, 50.0, analogs=(Channel("frequency_hz"), Channel("frequency_hz"))),),
        (NORTH,) * 1500,  # several row groups
    ],
    ids=["twins", "no channels", "awkward names", "large"],
)
def test_frames_come_back_bit_for_bit(tmp_path, stations):
    layout = Layout(1, 3840.0, stations)
    written = frames(65500, 130, layout)
    written.block.phasors[3] = complex(np.nan, 1)
    written.block.analogs[4] = np.inf
    write_frames(tmp_path / "r.parquet", Heading("s", layout, 1, 2), written)
    heading, found = read_whole(tmp_path / "r.parquet")
    assert heading == Heading("s", layout, 1, 2)
    assert_same_frames(found, written)


def as_version_2(table):
    description = json.loads(table.schema.metadata[b"streamlocator"])
    return table.replace_schema_metadata({"streamlocator": json.dumps({**description, "version": 2})})


@pytest.mark.parametrize(("source", "read"), [(WINDOW, read_window), (RECORDING, read_whole)])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (as_version_2, "version 2.*upgrade"),
        (lambda _: pa.table({"a": [1]}), "did not write"),
        (lambda table: table.select(["time"]), "damaged"),
        (lambda table: table.replace_schema_metadata({"streamlocator": "[]"}), "damaged"),
    ],
)
def test_another_kind_of_file_is_refused(tmp_path, source, read, change, message):
    pq.write_table(change(pq.read_table(source)), tmp_path / "x.parquet")
    with pytest.raises(InputError, match=rf"x\.parquet: .*{message}"):
        read(tmp_path / "x.parquet")


def test_a_recording_whose_rows_were_sorted_is_not_misread(tmp_path):
    pq.write_table(pq.read_table(RECORDING).sort_by("idcode"), tmp_path / "x.parquet")
    with pytest.raises(InputError, match="sorted or filtered"):
        read_whole(tmp_path / "x.parquet")


def test_each_reader_points_to_the_command_for_the_other_format(tmp_path):
    with pytest.raises(InputError, match="holds a recording, not a window"):
        read_window(RECORDING)
    with pytest.raises(InputError, match="holds a window, not a recording"):
        read_whole(WINDOW)
    with pytest.raises(InputError, match="No such file"):
        read_window(tmp_path / "absent.parquet")


def test_a_cut_file_or_a_flipped_bit_in_the_values_is_noticed(tmp_path):
    path = tmp_path / "x.parquet"
    write_frames(path, replace(read_whole(RECORDING)[0], stream="s"), frames(0, 100))
    whole = path.read_bytes()
    values = pq.read_metadata(path).row_group(0).column(8)
    at = values.data_page_offset + values.total_compressed_size - 5
    for spoiled in (b"", whole[:-1], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
        path.write_bytes(spoiled)
        with pytest.raises(InputError, match="damaged"):
            read_whole(path)


@given(st.sets(st.text() | st.sampled_from([".", "..", "%2E", "a b", "a%20b", "é" * 200, "é" * 201])))
def test_file_names_are_safe_and_distinct(names):
    made = {file_name(name) for name in names}
    assert len(made) == len(names)
    for name in made:
        assert name[0] not in "._-" and "/" not in name and "\0" not in name and len(name.encode()) <= 200
