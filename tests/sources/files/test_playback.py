"""Several files played as one: order, pace and names."""

from collections import Counter

import numpy as np
import pytest

from streamlocator.c37118.decoder import Counts
from streamlocator.c37118.encoder import Encoder
from streamlocator.simulate.capture import write_capture
from streamlocator.sources.files.playback import play
from streamlocator.sources.settings import StreamSettings
from testing.captures import BLOCK, CONFIGURATION, FRAMES, LAYOUT, Kept, connection, pcap, played
from testing.wire_frames import SOC, assert_same, layout, memory_cap, noise


def written(path, shape, block):
    write_capture(path, [(shape, block, 0.03)])
    return path


def test_no_stream_gets_ahead_between_reports_of_progress(tmp_path):
    shapes = {"a.bin": layout(), "b.bin": layout(rate_hz=3840.0), "c.pcap": layout(rate_hz=25.0)}
    blocks = {name: noise(shape, int(3 * shape.rate_hz)) for name, shape in shapes.items()}
    paths = [written(tmp_path / name, shapes[name], blocks[name]) for name in shapes]
    kept, before, reports = Kept(), Counter(), []
    for progress in play(paths, kept):
        for stream, (shape,) in kept.layouts.items():
            assert kept.frames(stream) - before[stream] <= shape.rate_hz / 4
            assert abs(kept.frames(stream) / shape.rate_hz - (progress.now - SOC)) < 0.3
            before[stream] = kept.frames(stream)
        reports.append(progress)
    (by_address,) = (name for name in kept.layouts if name.endswith(".11:4712"))
    for name, stream in zip(shapes, ["a", "b", by_address], strict=True):
        assert_same(kept.block(stream), blocks[name])
    assert (np.diff(reports, axis=0) >= 0).all()
    assert reports[-1].fraction == 1


def test_raw_frames_that_start_in_mid_frame_and_before_their_configuration(tmp_path, caplog):
    path, counts = tmp_path / "north.bin", Counts()
    path.write_bytes(b"".join([*FRAMES[:90], CONFIGURATION, *FRAMES[90:]])[10:-10])
    assert_same(played(path, counts=counts).block("north"), BLOCK, slice(1, -1))
    assert (counts.frames, counts.garbage_bytes) == (118, 2 * len(FRAMES[0]) - 20)
    assert "north.bin: passed over" in caplog.text


@pytest.mark.parametrize(("rows", "error_s"), [(slice(20, 70), 1800), (slice(20, 70), -1800)])
def test_a_clock_error_does_not_put_a_raw_file_out_of_step(tmp_path, rows, error_s):
    block = noise(LAYOUT, 120)
    block.time_s[rows] += error_s
    (arrivals,) = played(written(tmp_path / "a.bin", LAYOUT, block)).arrivals.values()
    assert abs(arrivals - BLOCK.time_s).max() < 0.3


def test_a_real_gap_in_a_raw_file_is_followed(tmp_path):
    block = noise(LAYOUT, 120)
    block.time_s[50:] += 1800
    (arrivals,) = played(written(tmp_path / "a.bin", LAYOUT, block)).arrivals.values()
    assert abs(arrivals - block.time_s).max() < 0.3


@pytest.mark.parametrize("clock_error_s", [0, 86400])
def test_rotated_captures_are_one_stream_in_any_order(tmp_path, clock_error_s):
    packets, start_s = connection([CONFIGURATION, *FRAMES]), SOC + clock_error_s
    first = pcap(tmp_path / "1.pcap", packets[:60], start_s=start_s)
    second = pcap(tmp_path / "2.pcap", packets[60:], start_s=start_s + 1)
    assert_same(played(second, first).block(), BLOCK)


def test_captures_from_machines_whose_clocks_differ_are_played_together(tmp_path):
    here = pcap(tmp_path / "1.pcap", connection([CONFIGURATION, *FRAMES]))
    there = pcap(tmp_path / "2.pcap", connection([CONFIGURATION, *FRAMES], host=2), start_s=SOC - 7200)
    near, far = played(here, there).arrivals.values()
    assert abs(np.array(near) - far).max() < 0.05


def test_a_capture_whose_clock_differs_is_played_together_with_raw_frames(tmp_path):
    capture = pcap(tmp_path / "1.pcap", connection([CONFIGURATION, *FRAMES]), start_s=SOC + 7200)
    near, far = played(capture, written(tmp_path / "a.bin", LAYOUT, BLOCK)).arrivals.values()
    assert abs(np.array(near) - far).max() < 0.3


@pytest.mark.parametrize(
    ("configured", "names"),
    [
        ([("x", "tcp://192.0.2.2", 7)], ["192.0.2.1:4712", "x"]),
        ([("x", "tcp://192.0.2.2", 7), ("y", "tcp://192.0.2.1", None)], ["y", "x"]),
        ([("x", "tcp://192.0.2.1", 8)], ["192.0.2.1:4712", "192.0.2.2:4712"]),
        ([("x", "tcp://a.example", 7), ("y", "tcp://b.example", 7)], ["192.0.2.1:4712", "192.0.2.2:4712"]),
        ([("x", "udp-listen://0.0.0.0:40000?sender=192.0.2.2", None)], ["192.0.2.1:4712", "x"]),
    ],
)
def test_flows_take_the_names_of_the_streams_that_they_match(tmp_path, configured, names):
    packets = [each for host in (1, 2) for each in connection([CONFIGURATION, FRAMES[0]], host=host)]
    kept = played(pcap(tmp_path / "a.pcap", packets), streams=[StreamSettings(*each) for each in configured])
    assert list(kept.layouts) == names


def test_raw_files_are_named_by_id_code_or_file_and_never_alike(tmp_path):
    (tmp_path / "more").mkdir()
    files = {"a.bin": 7, "b.bin": 8, "more/b.bin": 9}
    paths = [written(tmp_path / name, layout(2, idcode), BLOCK) for name, idcode in files.items()]
    kept = played(*paths, streams=[StreamSettings("north", "tcp://pdc.example", 7)])
    assert list(kept.layouts) == ["north", "b", "b#2"]


def test_a_long_file_takes_no_more_memory(tmp_path):
    encoder, path, counts = Encoder(layout(100)), tmp_path / "long.bin", Counts()
    second = b"".join(encoder.data(noise(encoder.layout, 60)))
    with path.open("wb") as file:
        file.writelines([*encoder.announcement(), *[second] * 150])
    sink = Kept()
    sink.push = lambda *_: None
    with memory_cap(20):
        list(play([path], sink, counts=counts))
    path.unlink()
    assert counts.frames == 9000
