"""`record` as a process, against PMU servers on loopback, and `replay` on what it saves."""

import asyncio
import json
import signal
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from streamlocator.cli import main
from streamlocator.measurements import Channel, Layout, Station
from streamlocator.outputs.recording import StreamRecorder
from streamlocator.outputs.recording_folder import RecordingFolder
from streamlocator.simulate.server import PmuServer
from streamlocator.sources.files.playback import play
from streamlocator.sources.files.recording import read_recording
from testing.needs import ROOT
from tests.archive.samples import frames

BEFORE = Layout(7, 60.0, (Station("NORTH", 11, 60.0, (Channel("VA", "V"),)),))
AFTER = replace(BEFORE, stations=(*BEFORE.stations, Station("SOUTH", 12, 60.0, (Channel("IA", "A"),))))
PATIENCE_S = 120


def configure(folder, url="tcp://127.0.0.1:1"):
    (folder / "streams.toml").write_text(f'[[stream]]\nname = "pdc"\nurl = "{url}"\nidcode = 7\n')
    return ["record", "-c", str(folder / "streams.toml"), str(folder / "saved")]


@asynccontextmanager
async def recording(folder, server, *options):
    words = [sys.executable, "-m", "streamlocator", *configure(folder, server.url), *options]
    process = await asyncio.create_subprocess_exec(*words, stdout=subprocess.PIPE)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def send(server, folder, first, count):
    """Send frames, and wait until the last is on the disk."""
    await asyncio.wait_for(server.started.wait(), PATIENCE_S)
    block = frames(first, count, server.encoder.layout).block
    block.stat[:], block.time_quality[:] = 0, 0
    server.send(server.encoder.data(block))

    def saved():
        return any(folder.glob("saved/*/*.parquet")) and any(
            abs(piece.time_s[-1] - block.time_s[-1]) < 1e-3
            for _, _, piece, _ in read_recording(folder / "saved")
        )

    async with asyncio.timeout(PATIENCE_S):
        while not saved():
            await asyncio.sleep(0.25)


async def test_a_recording_goes_on_through_kill_9_and_a_change_of_configuration(tmp_path):
    async with PmuServer("tcp://127.0.0.1:0", BEFORE) as server:
        async with recording(tmp_path, server):
            await send(server, tmp_path, 0, 30)
        server.started.clear()
        async with recording(tmp_path, server) as process:
            await send(server, tmp_path, 30, 30)
            server.configure(AFTER)
            await send(server, tmp_path, 60, 30)
            process.send_signal(signal.SIGTERM)
            output, _ = await asyncio.wait_for(process.communicate(), PATIENCE_S)
    assert process.returncode == 0 and b"Saved 60 frames" in output
    values = pd.read_parquet(tmp_path / "saved").groupby("channel").re
    np.testing.assert_allclose(values.get_group("VA"), np.arange(90), atol=1e-4)
    np.testing.assert_allclose(values.get_group("IA"), np.arange(60, 90) + 1 / 8, atol=1e-4)


async def test_a_silent_stream_is_a_failure(tmp_path):
    async with (
        PmuServer("tcp://127.0.0.1:0", BEFORE) as server,
        recording(tmp_path, server, "--seconds", "0.2") as process,
    ):
        output, _ = await asyncio.wait_for(process.communicate(), PATIENCE_S)
    assert process.returncode == 1 and b"Saved 0 frames" in output


def test_a_misspelt_stream_is_refused_before_anything_is_made(tmp_path, capsys):
    assert main([*configure(tmp_path), "--stream", "pcd"]) == 2
    assert 'no stream is named "pcd"' in capsys.readouterr().err
    assert not (tmp_path / "saved").exists()


@pytest.mark.parametrize("capture", ["p-class.pcap", "m-class.pcap"])
def test_replay_finds_the_same_faults_in_a_recording_as_in_its_capture(tmp_path, capsys, capture):
    def replay(*paths):
        assert main(["replay", "--json", "-c", str(ROOT / "replay_data/lines.toml"), *map(str, paths)]) == 0
        events = map(json.loads, capsys.readouterr().out.splitlines())
        return sorted((e["id"], e["fault_type"], e["distance_km"]) for e in events)

    recorder = StreamRecorder(RecordingFolder(tmp_path, file_s=60), part_s=0.01)
    list(play([ROOT / "replay_data" / capture], recorder))
    recorder.close()
    wanted = replay(ROOT / "replay_data" / capture)
    assert replay(tmp_path) == replay(*tmp_path.glob("*/*.parquet")) == wanted != []
