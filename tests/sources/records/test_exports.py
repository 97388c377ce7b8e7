"""PMU data from a historian, as CSV and as COMTRADE."""

import json
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.grid.sequence import to_sequences
from streamlocator.simulate import Pmu, as_phasors
from streamlocator.sources.records import historian
from testing.lines import PLAIN
from testing.utility import exports
from testing.utility.exports import NAMES, as_text, each_phasor, moment, polar, wide
from tests.comtrade.files import zipped

NEAR, FAR = (terminal.name for terminal in PLAIN.terminals)
STATIONS = {NEAR: "ALDER", FAR: "BIRCH"}


def stamped(form):
    return lambda origin_s, time_s: moment(origin_s, time_s).strftime(form)


def tags(window):
    yield "Point Tag", "Time", "Value", "Quality"
    for stamp, station, name, value in each_phasor(window, STATIONS):
        for part, cell in zip(("MAG", "ANG"), polar(value), strict=True):
            yield f"{station}.{name}.{part}", stamp, cell, "Good"


def typed(window):
    yield "Timestamp", "PMU", "Signal", "Type", "Value", "Unit"
    for stamp, station, name, value in each_phasor(window, STATIONS):
        yield stamp, station, name, "Magnitude", abs(value) / 1e3, "kV" if name[0] == "V" else "kA"
        yield stamp, station, name, "Angle", np.angle(value), "rad"


def long(window):
    yield "Time", "Station", "Channel", "Magnitude", "Angle (deg)"
    yield from ((*row, *polar(value)) for *row, value in each_phasor(window, STATIONS))


def by_station(window):
    for number, (end, station) in enumerate(STATIONS.items()):
        header, *rows = wide(window, {end: station}, "{name}_{part}", ("M", "A"))
        yield from [] if number else [("Date", "Time", "Station", *header[1:])]
        yield from ((*row[0].split(), station, *row[1:]) for row in rows)


def with_units_row(window):
    header, *rows = wide(window, STATIONS, cells=lambda value: (abs(value) / 1e3, np.angle(value)))
    units = [unit for _ in STATIONS for name in NAMES for unit in ("kV" if name[0] == "V" else "kA", "rad")]
    return [["Export of event 17"], [], header, ["", *units], *rows]


FORMS = {
    "wide": lambda w: wide(w, STATIONS),
    "spaces": lambda w: wide(w, STATIONS, "{station} {name} {part}", ("Mag", "Ang (deg)")),
    "underscores": lambda w: wide(w, STATIONS, "{station}_{name}_{part}", ("mag", "phase")),
    "joined": lambda w: wide(w, STATIONS, "{station}:{name}{part}", ("Mag", "Ang")),
    "in brackets": lambda w: wide(w, STATIONS, "{station}/{name} ({part})"),
    "rectangular": lambda w: wide(w, STATIONS, parts=("Real", "Imag"), cells=lambda v: (v.real, v.imag)),
    "radians unsaid": lambda w: wide(w, STATIONS, cells=lambda v: (abs(v), np.angle(v))),
    "newest first": lambda w: [(rows := wide(w, STATIONS))[0], *rows[:0:-1]],
    "unix seconds": lambda w: wide(w, STATIONS, stamp=lambda o, t: f"{o + t:.6f}"),
    "unix milliseconds": lambda w: wide(w, STATIONS, stamp=lambda o, t: round(1e3 * (o + t))),
    "ticks": lambda w: wide(w, STATIONS, stamp=lambda o, t: (o + 62135596800) * 10**7 + round(t * 1e7)),
    "excel days": lambda w: wide(w, STATIONS, stamp=lambda o, t: f"{25569 + (o + t) / 86400:.10f}"),
    "month's name": lambda w: wide(w, STATIONS, stamp=stamped("%d-%b-%Y %H:%M:%S.%f")),
    "american": lambda w: wide(w, STATIONS, stamp=stamped("%m/%d/%Y %I:%M:%S.%f %p")),
    "zone": lambda w: wide(
        w, STATIONS, stamp=lambda o, t: f"{moment(o + 19800, t):%Y-%m-%dT%H:%M:%S.%f}+05:30"
    ),
    "title and units": with_units_row,
    "long": long,
    "tags": tags,
    "typed": typed,
    "by station": by_station,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_fault(located, tmp_path, phasors, form):
    (tmp_path / "export.csv").write_text(as_text(FORMS[form](phasors)))
    assert located("export.csv")["time"].startswith(f"{moment(phasors.origin_s, 1):%Y-%m-%dT%H:%M:%S}.00")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_semicolons_and_decimal_commas(located, tmp_path, phasors, encoding):
    text = as_text(wide(phasors, STATIONS, parts=("Magnitude", "Angle (°)")), ";").replace(".", ",")
    (tmp_path / "export.csv").write_text(text, encoding, newline="\r\n")
    located("export.csv")


def test_a_file_for_each_pmu_among_other_tables(located, tmp_path, phasors):
    files = {
        f"{s} event 17.csv": as_text(wide(phasors, {e: s}, "{name} {part}")) for e, s in STATIONS.items()
    }
    zipped(tmp_path / "both.zip", files | {"towers.csv": "name,km\nT1,0\n"})
    located("both.zip")


def test_by_hand_and_in_local_time(located, tmp_path, phasors):
    for name, end, ahead_s in (("x", NEAR, 0), ("y", FAR, 7200)):
        window = replace(phasors, origin_s=phasors.origin_s + ahead_s)
        (tmp_path / f"{name}.csv").write_text(as_text(wide(window, {end: ""}, "{name} {part}")))
    assert "2 hours ahead" in located("--line", "L", "A=x.csv", "B=y.csv")["warnings"][0]
    (tmp_path / "both.csv").write_text(as_text(wide(phasors, STATIONS)))
    located("--line", "L", "A=both.csv", "B=both.csv")


def test_m_class_at_30_frames_with_lost_and_flagged_frames(located, tmp_path, waveforms):
    header, *rows = wide(as_phasors(waveforms, Pmu("M", 30)), STATIONS)
    rows = [[*row, "0x0000"] for row in rows]
    rows[3][1], rows[9][13:] = "No Data", ["9e5"] * 12 + ["0x8000"]
    del rows[5]
    (tmp_path / "export.csv").write_text(as_text([[*header, "BIRCH:STAT"], *rows]))
    assert any('"BIRCH": 1 frames are flagged' in text for text in located(".", within_km=0.5)["warnings"])


def test_positive_sequence_under_openpdc_tags(command, located, tmp_path, phasors):
    header = ["Timestamp"] + [f"{s}-P{p}{n}" for s in STATIONS.values() for n in "12" for p in "MA"]
    parts = [to_sequences(part)[:, 1] for t in phasors.traces.values() for part in (t.voltage, t.current)]
    rows = zip(phasors.traces[NEAR].time_s, *parts, strict=True)
    body = [[exports.iso(phasors.origin_s, t), *(c for v in row for c in polar(v))] for t, *row in rows]
    (tmp_path / "export.csv").write_text(as_text([header, *body]))
    config = tmp_path / "lines.toml"
    config.write_text(
        config.read_text().replace('"VA", "VB", "VC"', '"PM1"').replace('"IA", "IB", "IC"', '"PM2"')
    )
    event = json.loads(command("locate", "-c", config, "--json", "export.csv")[1])
    assert event["distance_km"] == pytest.approx(37, abs=0.5)


BAD = {
    "is not an export of PMU data": lambda w: [["Line", "From", "To"], ["a", "b", "c"]],
    "gives a signal two values at one time": lambda w: wide(w, STATIONS, stamp=stamped("%Y-%m-%d %H:%M:%S")),
    "line 2: '00:00.": lambda w: wide(w, STATIONS, stamp=stamped("%M:%S.%f")),
    "has 1 frames a second": lambda w: [(rows := wide(w, STATIONS))[0], *rows[1::60]],
    "may be degrees or radians": lambda w: wide(w, STATIONS, cells=lambda v: (abs(v), 0.5)),
    "has no rows below its header": lambda w: wide(w, STATIONS)[:1],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_export_is_named(command, located, tmp_path, phasors, message):
    (tmp_path / "export.csv").write_text(as_text(BAD[message](phasors)))
    status, out, errors = command("locate", "-c", "lines.toml", "export.csv")
    assert (status, out) == (2, "")
    assert errors.startswith("streamlocator: export.csv") and message in errors


def test_limits(command, tmp_path, phasors, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(historian.MAX_BYTES + 1)
    assert "limit of 64 MiB" in command("inspect", "huge.csv")[2]
    (tmp_path / "export.csv").write_text(as_text(wide(phasors, STATIONS)))
    monkeypatch.setattr(historian, "MAX_VALUES", 100)
    assert "or 100 values" in command("inspect", "export.csv")[2]


@pytest.mark.parametrize(
    "naming",
    [
        {},
        {"names": ("{}", "{}"), "phases": ("Pm", "Pa")},
        {"names": ("{} Magnitude", "{} Angle"), "phases": ("", "")},
    ],
)
def test_phasor_comtrade(command, located, tmp_path, phasors, naming):
    for end, station in STATIONS.items():
        path = tmp_path / f"{station}.cfg"
        exports.write_phasor_comtrade(path, station, phasors.origin_s, phasors.traces[end], **naming)
    located(".")
    shown = json.loads(command("inspect", "--json", "ALDER.cfg")[1])
    assert [(c["name"], c["kind"]) for c in shown["channels"]] == [(name, "phasor") for name in NAMES]
    assert 'current = ["IA", "IB", "IC"]' in command("inspect", "--suggest", ".")[1]


def test_a_pmu_at_one_end_and_a_recorder_at_the_other(located, tmp_path, phasors, samples):
    near = samples.traces[NEAR]
    exports.write_samples(
        tmp_path / "a.cfg", "ALDER", samples.origin_s + 7, near.time_s, exports.columns(near)
    )
    (tmp_path / "BIRCH.csv").write_text(as_text(wide(phasors, {FAR: ""}, "{name} {part}")))
    located(".", within_km=1)


def test_one_stations_trouble_does_not_stop_the_others(located, tmp_path, phasors):
    header, first, *rows = long(phasors)
    slow = [(first[0], "CEDAR", *first[2:4], 90), ("Average", "", "", 5, 5)]
    (tmp_path / "export.csv").write_text(as_text([header, (*first[:4], "(12.5)"), *rows, *slow]))
    assert "values such as '(12.5)' on line 2 are taken as missing" in located("export.csv")["warnings"][0]


def test_a_header_too_wide_to_be_one_cell(located, tmp_path, phasors):
    header, *rows = wide(phasors, STATIONS)
    (tmp_path / "export.csv").write_text(as_text([header + ["a note " * 20] * 1000, *rows], ";"))
    located("export.csv")
