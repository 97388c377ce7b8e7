import errno
import os
import shutil
import threading
import time
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest

from streamlocator.archive.recording import Frames, joined
from streamlocator.errors import InputError
from streamlocator.measurements import Channel
from streamlocator.outputs.recording import StreamRecorder
from streamlocator.outputs.recording_folder import RecordingFolder
from streamlocator.sources.files.recording import read_recording
from tests.archive.samples import LAYOUT, SOUTH, T0, assert_same_frames, frames

CHANGED = replace(LAYOUT, stations=(replace(SOUTH, phasors=(Channel("NEW", "A"),)),))


def files(folder):
    return sorted(folder.glob("*/*.parquet"))


def read_back(*paths):
    return joined([Frames(block, arrival_s) for *_, block, arrival_s in read_recording(*paths)])


def add_seconds(folder, seconds, stream="pdc", layout=LAYOUT):
    for second in seconds:
        folder.add(stream, layout, frames(60 * second, 60, layout))
        folder.tidy(T0 + second + 1.02)


def abandon(folder):
    """Leave things as a crash would."""
    os.close(folder._lock)


def test_parts_are_readable_at_once_and_merge_into_files_of_the_chosen_length(tmp_path):
    folder = RecordingFolder(tmp_path, file_s=2.9)
    add_seconds(folder, range(8))
    assert [path.name[9:18] for path in files(tmp_path)] == [
        "000000.02",
        "000003.02",
        "000006.02",
        "000007.02",
    ]
    assert_same_frames(read_back(tmp_path), frames(0, 480))
    folder.close(T0 + 8)
    assert (len(files(tmp_path)), folder.saved_frames) == (3, 480)
    assert_same_frames(read_back(*files(tmp_path)[::-1], tmp_path), frames(0, 480))


def test_a_crash_in_the_middle_of_a_merge_repeats_nothing(tmp_path):
    folder = RecordingFolder(tmp_path / "r", file_s=60)
    add_seconds(folder, range(3))
    last = files(tmp_path / "r")[-1]
    shutil.copy2(last, tmp_path / "part")
    folder.close(T0 + 3)
    shutil.copy2(tmp_path / "part", last)
    os.utime(last, (T0, T0))
    last.with_name(f".{last.name}.partial").write_bytes(b"PAR1")
    assert_same_frames(read_back(tmp_path / "r"), frames(0, 180))
    RecordingFolder(tmp_path / "r", file_s=60).close(T0 + 9)
    assert [path.name for path in last.parent.iterdir()] == ["20260101T000000.020000Z.parquet"]


def test_a_clock_that_steps_back_overwrites_nothing_even_across_a_restart(tmp_path):
    for first in (0, 120):
        folder = RecordingFolder(tmp_path, file_s=60)
        for start in (first, first + 60):
            folder.add("pdc", LAYOUT, frames(start, 60)._replace(arrival_s=np.full(60, T0 + 0.0)))
        folder.close(T0)
    np.testing.assert_array_equal(read_back(tmp_path).block.time_s, frames(0, 240).block.time_s)


def test_streams_are_interleaved_and_a_change_of_layout_is_kept(tmp_path):
    folder = RecordingFolder(tmp_path, file_s=60)
    add_seconds(folder, range(2), "../a b")
    add_seconds(folder, [0])
    add_seconds(folder, [1], layout=CHANGED)
    folder.close(T0 + 2)
    assert {path.parent.name for path in files(tmp_path)} == {"%2E.%2Fa%20b", "pdc"}
    pieces = list(read_recording(tmp_path))
    starts = [arrival_s[0] for *_, arrival_s in pieces]
    assert starts == sorted(starts) and max(np.ptp(arrival_s) for *_, arrival_s in pieces) < 0.051
    assert {(stream, layout, block.time_s[0] >= T0 + 1) for stream, layout, block, _ in pieces} == {
        ("../a b", LAYOUT, False),
        ("../a b", LAYOUT, True),
        ("pdc", LAYOUT, False),
        ("pdc", CHANGED, True),
    }


def test_pandas_and_duckdb_read_a_folder_as_one_table_after_a_crash(tmp_path):
    folder = RecordingFolder(tmp_path, file_s=60)
    add_seconds(folder, range(2))
    add_seconds(folder, range(2, 4), layout=CHANGED)
    (tmp_path / "pdc/.20260101T000004.020000Z.parquet.partial").write_bytes(b"PAR1")
    abandon(folder)

    table = pd.read_parquet(tmp_path)
    current = table[(table.station == "NORTH 230") & (table.channel == "IA")].set_index("time")
    np.testing.assert_array_equal(current.re + 1j * current.im, frames(0, 120).block.phasors[:, 1])
    assert current.index[60] == pd.Timestamp("2026-01-01 00:00:01Z")
    assert (table.channel == "NEW").sum() == 120

    query = """SELECT channel, stream, idcode, count(*), max(re), min(im), min(stat), epoch(min(time))
               FROM read_parquet(?) WHERE channel IN ('MW', 'NEW', 'digital_1') GROUP BY ALL ORDER BY 1"""
    assert duckdb.execute(query, [f"{tmp_path}/*/*.parquet"]).fetchall() == [
        ("MW", "pdc", 11, 120, 119, None, 65535 - 119, T0),
        ("NEW", "pdc", 12, 120, 239, -478, 65535 - 239, T0 + 2),
        ("digital_1", "pdc", 11, 120, 65535, None, 65535 - 119, T0),
    ]


def test_size_is_bounded_across_restarts_and_other_files_are_spared(tmp_path):
    (tmp_path / "pdc").mkdir()
    (tmp_path / "pdc/notes.txt").write_bytes(bytes(100_000))
    for start in (0, 20):
        folder = RecordingFolder(tmp_path, file_s=60, max_size_mb=0.06)
        for second in range(start, start + 20):
            add_seconds(folder, [second])
            assert sum(path.stat().st_size for path in files(tmp_path)) <= 60_000
        folder.close(T0 + 40)
    kept = read_back(tmp_path)
    count = len(kept.arrival_s)
    assert 180 <= count < 1200 and (tmp_path / "pdc/notes.txt").exists()
    assert_same_frames(kept, frames(2400 - count, count))


def test_age_is_bounded(tmp_path):
    folder = RecordingFolder(tmp_path, file_s=0.5)
    add_seconds(folder, range(3))
    folder.close(T0 + 3)
    os.utime(files(tmp_path)[0], (0, time.time() - 2 * 86400))
    RecordingFolder(tmp_path, file_s=60, max_age_days=1).close(time.time())
    assert_same_frames(read_back(tmp_path), frames(60, 120))


def test_a_full_disk_is_told_once_and_costs_nothing_if_it_clears_in_time(tmp_path, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = RecordingFolder(tmp_path, file_s=2.9)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        add_seconds(folder, range(5))
    add_seconds(folder, [5])
    folder.close(T0 + 6)
    assert (folder.lost_frames, folder.saved_frames) == (180, 180)
    assert_same_frames(read_back(tmp_path), frames(180, 180))
    assert (caplog.text.count("No space left"), caplog.text.count("again")) == (1, 1)


def test_a_folder_that_cannot_be_used_is_refused(tmp_path):
    folder = RecordingFolder(tmp_path, file_s=60)
    with pytest.raises(InputError, match="another recorder"):
        RecordingFolder(tmp_path, file_s=60)
    with pytest.raises(InputError, match="cannot record here"):
        RecordingFolder(tmp_path / ".lock/below", file_s=60)
    folder.close(T0)
    with pytest.raises(InputError, match="no recording"):
        read_back(tmp_path)


def test_a_damaged_file_does_not_hide_the_rest_of_its_folder(tmp_path, caplog):
    folder = RecordingFolder(tmp_path, file_s=0.5)
    add_seconds(folder, range(3))
    folder.close(T0 + 3)
    damaged = files(tmp_path)[0]
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert_same_frames(read_back(tmp_path), frames(60, 120))
    assert damaged.name in caplog.text
    with pytest.raises(InputError, match="damaged"):
        read_back(damaged)


def test_the_recorder_copies_each_block_and_keeps_it_with_its_layout(tmp_path):
    recorder = StreamRecorder(RecordingFolder(tmp_path, file_s=60))
    for first, layout in ((0, LAYOUT), (5, LAYOUT), (10, CHANGED)):
        recorder.describe("pdc", layout)
        block = frames(first, 5, layout).block
        recorder.push("pdc", block, T0 + first)
        block.phasors[:] = 0
    recorder.close()
    found = [
        (layout, block.phasors[0, 0], *set(arrival)) for _, layout, block, arrival in read_recording(tmp_path)
    ]
    assert found == [(LAYOUT, 0, T0), (LAYOUT, 5 - 10j, T0 + 5), (CHANGED, 10 - 20j, T0 + 10)]


def test_a_stalled_disk_never_holds_up_a_push(tmp_path, monkeypatch):
    stalled, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: stalled.set() or freed.wait(60))
    folder = RecordingFolder(tmp_path, file_s=60)
    recorder = StreamRecorder(folder, part_s=0.01, backlog_bytes=50_000)
    recorder.describe("pdc", LAYOUT)
    recorder.push("pdc", frames(0, 1).block, time.time())
    assert stalled.wait(60)
    for n in range(1, 200):
        recorder.push("pdc", frames(n, 1).block, time.time())
    assert folder.saved_frames == 0
    freed.set()
    recorder.close()
    assert 30 < folder.saved_frames == 200 - recorder.dropped_frames < 50
    np.testing.assert_array_equal(
        read_back(tmp_path).block.time_s, frames(0, folder.saved_frames).block.time_s
    )
