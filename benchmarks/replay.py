"""Replay speed beside its peers, how it scales, start-up times, and an hour of healthy noise."""

import argparse
import binascii
import collections
import collections.abc
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.kernels import crc_is_good
from streamlocator.config import load_config
from streamlocator.measurements import Block
from streamlocator.service.replay import replay
from streamlocator.simulate import concentrate
from streamlocator.simulate.capture import write_capture
from testing.fleet import line_tables, member
from testing.rig import Verdicts

_PMUS_A_STREAM, _RATE_HZ = 400, 60
_COMMAND = [sys.executable, "-m", "streamlocator"]
_SMALL = Path(__file__).resolve().parents[1] / "replay_data"


def _feeds(lines, seconds, noise_percent=0.02):
    """Healthy lines in streams of up to 400 PMUs, first ends before second ones, with fresh noise."""
    members = [member(number % 8, 1).named(f"L{number}") for number in range(lines)]
    ends = [each.ends[end] for end in (0, 1) for each in members]
    rng, feeds = np.random.default_rng(1), []
    for first in range(0, len(ends), _PMUS_A_STREAM):
        layout, second = concentrate(ends[first : first + _PMUS_A_STREAM], len(feeds) + 1)
        block = Block._make(np.concatenate([column] * seconds) for column in second)
        for row in np.split(block.phasors, seconds):
            noise = rng.standard_normal((*row.shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
            row *= 1 + noise * np.float32(noise_percent / 100)
        time_s = second.time_s[0] + np.arange(seconds * _RATE_HZ) / _RATE_HZ
        feeds.append((layout, block._replace(time_s=time_s), 0.03))
    return members, feeds


def _write(folder, lines, seconds, *, suffix="bin", noise_percent=0.02):
    """A configuration and captures of float polar phasors, the costlier form to decode."""
    folder = Path(folder, f"{lines}-{seconds}-{suffix}")
    folder.mkdir()
    members, feeds = _feeds(lines, seconds, noise_percent)
    (folder / "lines.toml").write_text(line_tables(members))
    groups = [feeds] if suffix == "pcap" else [[feed] for feed in feeds]
    paths = [folder / f"{number}.{suffix}" for number in range(len(groups))]
    for path, group in zip(paths, groups, strict=True):
        write_capture(path, group, partial(Encoder, polar=True))
    return folder / "lines.toml", paths


def _best_s(work, tries=3):
    times = []
    for _ in range(tries):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _replay_s(config, paths):
    """Processor time from the first report of progress, when every line is bound, to the end."""
    config, times = load_config(config), []
    for _ in range(3):
        marks = []
        found = list(
            replay(config, paths, print, lambda _, marks=marks: marks or marks.append(time.process_time()))
        )
        times.append(time.process_time() - marks[0])
        assert not found, found[0].event
    return min(times)


def _synchrophasor_rate():
    """PMU reports a second, on the same layout but for what it cannot read: a float frequency."""
    collections.Sequence = collections.abc.Sequence
    from synchrophasor.frame import CommonFrame

    layout, block, _ = _feeds(_PMUS_A_STREAM // 2, 1)[1][0]
    block = block._replace(frequency_hz=0 * block.frequency_hz + 0.01)
    best = 0.0
    for count in (1, 10):  # whichever it does faster; it slows down as frames grow
        encoder = Encoder(replace(layout, stations=layout.stations[:count]), polar=True)
        narrow = block._replace(
            phasors=block.phasors[:, : 6 * count],
            **{name: getattr(block, name)[:, :count] for name in ("stat", "frequency_hz", "rocof_hz_per_s")},
        )
        configuration = CommonFrame.convert2frame(encoder.configuration()[0])
        frames = encoder.data(narrow) * (100 // count)

        def decode(frames=frames, configuration=configuration):
            for frame in frames:
                CommonFrame.convert2frame(frame, configuration).get_measurements()

        best = max(best, count * len(frames) / _best_s(decode))
    return best


def _child(command, **environment):
    """Wall time, processor time, peak memory in MB, and standard error."""
    script = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )  # through a small parent, because a child's peak starts from its parent's size
    run = [sys.executable, "-c", script, *map(str, command)]
    done = subprocess.run(run, capture_output=True, text=True, check=True, env=os.environ | environment)
    return (*map(float, done.stdout.split()), done.stderr)


def rate(folder, verdicts):
    lines, seconds = 450, 60
    reports = 2 * lines * seconds * _RATE_HZ
    print(f"Replay of {lines} lines for {seconds} s, in millions of PMU reports a second")
    config, paths = _write(folder, lines, seconds)
    ours, theirs = reports / _replay_s(config, paths), _synchrophasor_rate()
    verdicts.note("raw frames: decoding, CRC, alignment and detection", ours / 1e6)
    verdicts.note("synchrophasor, decoding alone", theirs / 1e6)
    verdicts.at_least("ours over synchrophasor", ours / theirs, 75)
    plain_s = _best_s(lambda: [binascii.crc_hqx(path.read_bytes(), 0xFFFF) for path in paths])
    verdicts.note("reading the bytes, and their CRC by the standard library", reports / plain_s / 1e6)
    verdicts.note(
        "reading the bytes, and their CRC by our kernel",
        reports / _best_s(lambda: _read_and_check(paths)) / 1e6,
    )
    config, paths = _write(folder, lines, seconds // 6, suffix="pcap")
    verdicts.note("pcap: the same work, with TCP reassembly", reports / 6 / _replay_s(config, paths) / 1e6)
    if tshark := shutil.which("tshark"):
        command = [tshark, "-n", "-r", paths[0], "-Y", "synphasor", "-T", "fields", "-e", "synphasor.frsize"]
        busy_s = _child(command)[1] - _child([*command, "-c", "1"])[1]
        verdicts.note("pcap: tshark, decoding alone", reports / 6 / busy_s / 1e6)


def _read_and_check(paths):
    """The limit: nothing but reading the files and running our CRC over them."""
    piece = np.empty(1 << 18, np.uint8)
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while count := file.readinto(piece):
                crc_is_good(piece, 0, count)


def scaling(folder, verdicts):
    print("Ten times the work, from 45 lines for 60 s")
    runs = [_write(folder, lines, seconds) for lines, seconds in ((45, 60), (45, 600), (451, 60))]
    base_s, longer_s, wider_s = (_replay_s(*run) for run in runs)
    verdicts.at_most("time for ten times the length", longer_s / base_s, 11, "times")
    verdicts.at_most("time for ten times the lines", wider_s / base_s, 11, "times")
    short_mb, long_mb = (_child([*_COMMAND, "replay", "-c", config, *paths])[2] for config, paths in runs[:2])
    verdicts.note("peak memory for 60 s", short_mb, "MB")
    verdicts.at_most("more for 600 s", long_mb - short_mb, 5, "MB")


def start_up(folder, verdicts):
    print("Start-up, by the wall clock")
    small = [*_COMMAND, "replay", "-c", _SMALL / "lines.toml", _SMALL / "p-class.pcap"]
    verdicts.at_most("--help", min(_child([*_COMMAND, "--help"])[0] for _ in range(3)), 0.3, "s")
    verdicts.at_most("a small replay, warm", min(_child(small)[0] for _ in range(3)), 2, "s")
    cold_s, _, _, said = _child(small, NUMBA_CACHE_DIR=str(Path(folder, "cache")))
    verdicts.note("the same with nothing compiled", cold_s, "s")
    verdicts.at_least("times that it said that it was compiling", said.count("compiling"), 1)


def quiet_hour(folder, verdicts):
    print("An hour of 100 healthy lines with 0.3 % noise")
    config, paths = _write(folder, 100, 3600, noise_percent=0.3)
    found = list(replay(load_config(config), paths, print, lambda _: None))
    verdicts.at_most("events", len(found), 0)


def main():
    parts = {part.__name__: part for part in (rate, scaling, start_up, quiet_hour)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only, verdicts = parser.parse_args().only, Verdicts()
    for name, part in parts.items():
        if only in (None, name):
            with TemporaryDirectory() as folder:
                part(folder, verdicts)
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
