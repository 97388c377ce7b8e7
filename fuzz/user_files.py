"""Fuzz the readers of the files that users bring.

    python -m fuzz.user_files READER -max_total_time=120

READER is table, psse, relay, export, phasor-comtrade, towers, strokes or toml. Needs atheris. Any exception
but `InputError`, any numpy warning, any large allocation and any slow input is a failure.
"""

import json
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from fuzz.harness import fuzz, instrumented

with instrumented():
    from streamlocator.config import load_config
    from streamlocator.dispatch.strokes import read_message
    from streamlocator.errors import InputError
    from streamlocator.events import iso_time
    from streamlocator.importing import Defaults, read_lines, write_configuration
    from streamlocator.inspection.suggest import suggest
    from streamlocator.inspection.survey import survey_sources
    from streamlocator.measurements import Trace, Window
    from streamlocator.sources.records import Remarks, read_windows
    from testing.utility import exports
    from testing.utility.grids import grid, table_rows

SEPARATOR = b"\n==\n"  # between the two files of one input
FOLDER = Path(tempfile.mkdtemp(prefix="user-files-fuzz-"))  # libFuzzer exits without unwinding
LINE = """[[line]]
name = "L"
frequency_hz = 60
voltage_kv = 230
length_km = 1.1  # PLACEHOLDER
z1_ohm = {magnitude = 0.4, angle_deg = 85}
z0_ohm_per_km = [0.1, 1.08]
[[line.terminal]]
name = "A"
station = "S"
voltage = ["VA", "VB", "VC"]
current = ["IA", "IB", "IC"]
"""


def saved(data, *names):
    parts = [*data.split(SEPARATOR, len(names) - 1), b""]
    for name, part in zip(names, parts, strict=False):
        (FOLDER / name).write_bytes(part)
    return FOLDER / names[0]


def importing(path):
    assert "is not valid TOML" not in str(
        write_configuration(read_lines([path], Defaults()), None, []).problems
    )


def locating(path):
    for _, window in read_windows(load_config(saved(LINE.encode(), "l.toml")).lines, [path], Remarks()):
        for trace in window.traces.values():
            assert (np.diff(trace.time_s) > 0).all() and np.isfinite(trace.current).all()
    if summaries := survey_sources([], [path], 1)[0]:
        load_config(saved(suggest(summaries, []).encode(), "l.toml"))


def relay(data):
    locating(saved(data, "r.cev"))
    importing(saved(data, "r.cev" if b"TRIG" in data else "r.hdr"))


def towers(data):
    name = saved(data, "t.json" if data[:1] in b"{<P" else "t.csv").name
    (line,) = load_config(saved(LINE.replace("z0", f'towers = "{name}"\nz0').encode(), "l.toml")).lines
    assert all(0 <= tower.distance_km < 1.3 for tower in line.towers)


def lightning(data):
    for stroke in read_message(data, ZoneInfo("America/Chicago")).strokes:
        assert abs(stroke.latitude) <= 90 and abs(stroke.longitude) <= 180 and iso_time(stroke.time_s)


def phasor_window():
    phases = np.exp(-2j * np.pi * np.arange(3) / 3) * np.ones((13, 1))
    return Window(1_780_000_000, {"A": Trace(np.arange(13) / 60, 60, 13e4 * phases, 400 * phases)})


def table_seeds():
    yield exports.as_text(table_rows(grid(3, 0)[0]))
    yield (
        "on 100 MVA base 50 Hz\nLine;Section;Type;kV;Length;Z1;Z1 angle;C1\n"
        + ";;;;km;pu;deg;nF/km\nL;1;UG;110;3,5;0,1;80;9\n;2;;;1;1+j2\nTotal;;;;4"
    )


def case_seeds():
    buses = "0, 100, 33, 0, 1, 60 /\n\n\n1,'A',230\n2 'B' 230\n0\n0\n0\n0\n"
    branches = "".join(f"1,2,'{n}',.01,.08,.2,0,0,0,0,0,0,0,1,1,62\n" for n in "12")
    zero = "0,33\n0\n0\n1,2,'1',.03,.24,.1\n0 / END OF BRANCH\n1,2,'1',1,2,'2',.02,.1\n0\n"
    yield f"{buses}{branches}0\nQ{SEPARATOR.decode()}{zero}"


def relay_seeds():
    time_s = np.arange(24) / 240
    values = np.cos(2 * np.pi * (60 * time_s[:, None] - np.arange(6) / 3)) * np.repeat([18e4, 500], 3)
    yield exports.sel_report("S", 10**9, time_s, values, summary={"IA": 350, "PRIM_VAL": "YES"})
    yield exports.SEL_SETTINGS


def export_seeds():
    window = phasor_window()
    yield exports.as_text(exports.wide(window, {"A": "S"}))
    yield exports.as_text(
        exports.wide(window, {"A": ""}, "{name}_{part}", "MA", lambda o, t: f"{o + t:.3f}"), ";"
    )
    rows = [(*row, *exports.polar(value), "0000") for *row, value in exports.each_phasor(window, {"A": "S"})]
    yield exports.as_text([("Time", "PMU", "Channel", "Mag", "Ang", "STAT"), *rows])


def phasor_comtrade_seeds():
    window, path = phasor_window(), FOLDER / "r.cfg"
    exports.write_phasor_comtrade(path, "S", window.origin_s, window.traces["A"])
    yield path.read_bytes() + SEPARATOR + path.with_suffix(".dat").read_bytes()


def tower_seeds():
    yield "name,distance (m),lat,lon\nT1,0,45,7\nT2,1100,45.01,7\n"
    yield "name;lat;lon\nT1;45;7\nT3;45,01;7\nT2;45,005;7\n"
    shapes = [
        ("Point", [7, 45.004]),
        ("MultiLineString", [[[7, 45], [7, 45.005]], [[7, 45.01], [7, 45.005]]]),
    ]
    features = [{"type": "Feature", "id": 1, "geometry": {"type": t, "coordinates": c}} for t, c in shapes]
    yield json.dumps({"features": features})
    path = "<LineString><coordinates>7,45 7,45.01</coordinates></LineString>"
    yield f"<kml><Placemark><name>T</name>{path}</Placemark></kml>"


def stroke_seeds():
    yield "Date;Time;Lat;Lon;Peak current (kA)\n24.06.2026;14:03:07,125;45,1;-93,2;-31,5\n"
    yield "timestamp,latitude,longitude\n1780000000.25,45.1,-93.2\n"
    yield json.dumps(
        [{"time": "2026-06-24T14:03:07.125+02:00", "lat": 45.1, "lon": -93.2, "current_ka": -31}]
    )


READERS = {
    "table": (lambda data: importing(saved(data, "t.csv")), table_seeds),
    "psse": (lambda data: importing(saved(data, "c.raw", "c.seq")), case_seeds),
    "relay": (relay, relay_seeds),
    "export": (lambda data: locating(saved(data, "S.csv")), export_seeds),
    "phasor-comtrade": (lambda data: locating(saved(data, "r.cfg", "r.dat")), phasor_comtrade_seeds),
    "towers": (towers, tower_seeds),
    "strokes": (lightning, stroke_seeds),
    # Without a slash, an include cannot lead out of the fuzzer's own folder.
    "toml": (
        lambda data: load_config(saved(data.translate(None, b"/\\"), "l.toml", "i.toml")),
        lambda: [f'include = ["i*.toml"]\n{LINE}{SEPARATOR.decode()}{LINE.replace("L", "M")}'],
    ),
}


def main():
    read, seeds = READERS[sys.argv.pop(1)]
    warnings.simplefilter("error", RuntimeWarning)

    def check(data):
        with suppress(InputError):
            read(data)

    sys.argv.insert(1, f"-artifact_prefix={FOLDER}/")
    fuzz(check, [seed if isinstance(seed, bytes) else seed.encode() for seed in seeds()])


if __name__ == "__main__":
    main()
