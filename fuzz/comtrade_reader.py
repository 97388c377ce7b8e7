"""Fuzz the COMTRADE reader, and the making of windows from what it reads.

    python -m fuzz.comtrade_reader -max_total_time=120

Needs atheris. Any exception but `InputError`, any numpy warning and any large allocation is a failure.
An input is a zip, a CFF, or a .cfg and a .dat with SEPARATOR between them.
"""

import io
import random
import re
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np

from fuzz.harness import instrumented

with instrumented():
    from streamlocator.comtrade import AnalogChannel, Record, read_record, write_record
    from streamlocator.errors import InputError
    from streamlocator.grid.line import Line, Section, Terminal
    from streamlocator.sources.records import Remarks, read_windows_by_hand

SEPARATOR = b"\n==\n"
AWKWARD = b",0,1,-1,2,99999,4294967295,1e-320,1e-30,1e-6,1e9,1e17,3e38,-9e39,1e308,nan,inf".split(b",")
SAMPLE = Path(__file__).resolve().parent.parent / "tests" / "comtrade" / "data" / "small"
VOLTAGES, CURRENTS = ("VA", "VB", "VC"), ("IA", "IB", "IC")
ENDS = tuple(Terminal(name, voltage=VOLTAGES, current=CURRENTS) for name in "AB")
LINE = Line("L", 50, 110, (Section(10, 0.4j, 1.2j),), ENDS)


def write_waveforms(path: Path) -> None:
    time_s = np.arange(32) / 400
    phases = np.cos(2 * np.pi * (50 * time_s[:, None] - np.arange(3) / 3))
    values = np.hstack([9e4 * phases, np.where(time_s > 0.04, 3000, 200)[:, None] * phases])
    channels = tuple(AnalogChannel(name, "V" if name in VOLTAGES else "A") for name in VOLTAGES + CURRENTS)
    write_record(
        path,
        Record(station="S", frequency_hz=50, origin_s=10**9, time_s=time_s, channels=channels, values=values),
    )


def seeds(partner: Path) -> list[bytes]:
    pairs = [[path.with_suffix(s).read_bytes() for s in (".cfg", ".dat")] for path in (SAMPLE, partner)]
    header, data = pairs[1]
    table = np.frombuffer(data, "<u4, <u4, (6,)<f4")
    text = "".join(f"{n},{t}," + ",".join(f"{v:.0f}" for v in row) + "\n" for n, t, row in table).encode()
    pairs.append([header.replace(b"FLOAT32", b"ASCII").replace(b"1\r\n400,32", b"2\n400,20\n400,32"), text])
    pairs.append([header.replace(b"FLOAT32", b"BINARY32").replace(b"1\r\n400,32", b"0\n0,32"), data])
    pairs.append([header.replace(b"FLOAT32", b"BINARY"), table.astype("<u4, <u4, (6,)<i2").tobytes()])
    inputs = []
    for header, data in pairs:
        zipped = io.BytesIO()
        with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("r.cfg", header)
            archive.writestr("r.dat", data)
        single = b"--- file type: CFG ---\n" + header + b"--- file type: DAT ---\n" + data
        inputs += [header + SEPARATOR + data, single, zipped.getvalue()]
    return inputs


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Random bytes seldom make a number, so half the time one whole field gets an awkward one."""
    chance = random.Random(seed)
    fields = list(re.finditer(rb"(?<![^,\n])[-+.\de]+(?=[,\r\n])", data))
    if not fields or chance.random() < 0.5:
        return atheris.Mutate(data, max_size)
    field = chance.choice(fields)
    return (data[: field.start()] + chance.choice(AWKWARD) + data[field.end() :])[:max_size]


def try_input(data: bytes, partner: Path) -> None:
    header, separated, samples = data.partition(SEPARATOR)
    path = partner.with_name("r.zip" if data.startswith(b"PK") else "r.cfg" if separated else "r.cff")
    path.write_bytes(header if path.suffix == ".cfg" else data)
    path.with_suffix(".dat").write_bytes(samples)
    try:
        read_record(path)
        windows = read_windows_by_hand(LINE, [("A", path), ("B", partner)], Remarks())
    except InputError:
        return
    for trace in (trace for window in windows for trace in window.traces.values()):
        assert (np.diff(trace.time_s) > 0).all()
        assert np.isfinite(trace.current).all()


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    folder = Path(tempfile.mkdtemp(prefix="comtrade-fuzz-"))  # libFuzzer exits without unwinding
    partner, corpus = folder / "partner.cfg", folder / "corpus"
    write_waveforms(partner)
    corpus.mkdir()
    for number, seed in enumerate(seeds(partner)):
        (corpus / str(number)).write_bytes(seed)
    limits = ["-rss_limit_mb=1024", "-malloc_limit_mb=256", "-timeout=20", f"-artifact_prefix={folder}/"]
    atheris.Setup(
        [sys.argv[0], *limits, *sys.argv[1:], str(corpus)],
        lambda data: try_input(data, partner),
        custom_mutator=mutate,
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
