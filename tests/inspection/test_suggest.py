"""Finding the lines in the data, and the unit mistakes that load shows."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.config import load_config, parse_config
from streamlocator.inspection.addresses import named_streams
from streamlocator.inspection.channel_sets import find_sets
from streamlocator.inspection.suggest import suggest
from streamlocator.inspection.survey import Survey
from streamlocator.measurements import Channel
from streamlocator.simulate import concentrate
from streamlocator.simulate.capture import write_capture
from streamlocator.sources.files.playback import play
from testing.fleet import feeds_of, member
from testing.needs import shared
from testing.utility.grids import grid, written_ends


def suggested(layout, block):
    survey = Survey()
    survey.describe("pdc", layout)
    survey.push("pdc", block, 0)
    return suggest(survey.summaries(), [])


def pairs(text):
    return {frozenset(ends): line for line in tomllib.loads(text)["line"] if all(ends := written_ends(line))}


def test_600_ends_are_paired_with_their_constants():
    lines, stream = grid(300, 0)
    found, true = pairs(suggested(*stream)), {frozenset(line.ends): line for line in lines}
    assert found.keys() <= true.keys() and len(found) >= 295
    shown = [
        (line, true[ends]) for ends, line in found.items() if "b1_us" in line and line["length_km"] != 100
    ]
    assert len(shown) > 150
    for line, real in shown:
        values = complex(*line["z1_ohm"]), line["b1_us"], line["length_km"]
        assert values == pytest.approx((real.z1_ohm, real.b1_us, real.length_km), rel=0.01)


def test_ends_whose_far_end_is_absent_stay_alone():
    lines, stream = grid(90, 1, error=0.003, unmeasured=0.3)
    text = suggested(*stream)
    assert pairs(text).keys() <= {frozenset(line.ends) for line in lines}
    written = [end for line in tomllib.loads(text)["line"] for end in written_ends(line) if end]
    measured = {end for line in lines for end in line.ends if end}
    assert len(written) == len(set(written)) and measured - set(written) == {("FINARO", "F2")}  # it has 4 A


def test_parallel_circuits_are_called_ambiguous(tmp_path):
    text = suggested(*grid(6, 2, error=0.003, parallel=1)[1])
    assert (len(pairs(text)), text.count("AMBIGUOUS")) == (6, 6)
    assert all("current" in doubt for doubt in parse_config(text, tmp_path).doubts)


def test_a_live_vt_beats_a_dead_one():
    layout, block = grid(1, 3)[1]
    first = layout.stations[0]
    dead = tuple(Channel(f"BUS2 V{phase}", "V") for phase in "ABC")
    layout = replace(
        layout,
        stations=(replace(first, phasors=first.phasors[:3] + dead + first.phasors[3:]), *layout.stations[1:]),
    )
    (line,) = pairs(
        suggested(layout, block._replace(phasors=np.insert(block.phasors, [3] * 3, 40, axis=1)))
    ).values()
    assert line["terminal"][0]["voltage"] == ["VA", "VB", "VC"]


@pytest.mark.parametrize(
    ("names", "units", "expected"),
    [
        ([f"IRVINE {q}{p}" for q in "VI" for p in "ABC"], "VVVAAA", [("V", (0, 1, 2)), ("A", (3, 4, 5))]),
        ([f"IRVINE {q}{p}" for q in "VI" for p in "ABC"], "VVVVVV", [("V", (0, 1, 2)), ("A", (3, 4, 5))]),
        (["IB LINE A", "IB LINE B", "IB LINE C", "I1"], "VVVA", [("V", (0, 1, 2)), ("A", (3,))]),
        (["BUS1 +SV", "BUS1 -SV", "BIRCH +SI", "BIRCH 0SI"], "VVAA", [("V", (0,)), ("A", (2,))]),
    ],
)
def test_the_declared_type_decides(names, units, expected):
    assert [(each.unit, each.indices) for each in find_sets(list(map(Channel, names, units)))] == expected


def test_the_48_lines_of_the_suite_from_healthy_data_and_no_names():
    class Anonymous(Survey):
        def describe(self, stream, layout):
            stations = (replace(each, name=f"P{each.idcode}x{stream}") for each in layout.stations)
            names.update((f"P{each.idcode}x{stream}", each.name) for each in layout.stations)
            super().describe(stream, replace(layout, stations=tuple(stations)))

        def push(self, stream, block, now):
            if block.time_s[-1] % 10 < 0.9:
                super().push(stream, block, now)

    names, survey = {}, Anonymous()
    list(play([shared("suites", "p-class", "capture.pcap")], survey))
    found = {
        frozenset(names[station] for station, _ in ends) for ends in pairs(suggest(survey.summaries(), []))
    }
    truth = load_config(shared("suites", "p-class", "lines.toml")).lines
    assert found == {frozenset(end.station for end in line.terminals) for line in truth}


def test_each_url_has_its_own_id_code():
    urls = ["tcp://127.0.0.1:1?config=3&idcode=7", "tcp://127.0.0.1:2", "tcp://127.0.0.1:3"]
    for given, expected in (([], [7, None, None]), ([4], [7, 4, 4]), ([4, 5, 6], [7, 5, 6])):
        streams = named_streams(urls, given, 5, ())
        assert ([each.idcode for each in streams], streams[0].url) == (expected, "tcp://127.0.0.1:1?config=3")


@pytest.fixture
def check(command, tmp_path):
    """Checks a healthy line of 138.3 km against a file whose length and constants are multiplied."""
    healthy = member(0, 2)
    write_capture(tmp_path / "load.pcap", feeds_of([healthy]))

    def run(length=1.0, per_km=1.0, susceptance=True):
        text = command("inspect", "--suggest", "load.pcap")[1]
        data = [f"length_km = {healthy.line.length_km * length}", "b1_us_per_km = 4.3" * susceptance]
        data += [
            f"z{n}_ohm_per_km = [{r * per_km}, {x * per_km}]" for n, r, x in ((1, 0.04, 0.38), (0, 0.2, 1.15))
        ]
        if length:
            text = (
                text[: text.index("impedance_error")] + "\n".join(data) + text[text.index("\n\n[[line.t") :]
            )
        (tmp_path / "lines.toml").write_text(text)
        return command("check", "-c", "lines.toml", "load.pcap")[:2]

    return run


@pytest.mark.parametrize("susceptance", [True, False])
@pytest.mark.parametrize(
    ("factors", "advice"),
    [
        ((1 / 1.609, 1), "miles typed as kilometres"),
        ((1, 1.609), "ohms per mile typed as per km"),
        ((1.609, 1), "kilometres typed as miles"),
    ],
)
def test_the_load_shows_a_unit_mistake(check, factors, advice, susceptance):
    status, out = check(*factors, susceptance)
    assert status == 2 and "NOT READY" in out
    assert [advice in row for row in out.splitlines() if "problem: The load shows" in row] == [True]


def test_line_data_a_little_off_are_ready_and_placeholders_are_not(check):
    assert (check(1.05, 1.05)[0], check(1, 1, susceptance=False)[0]) == (0, 0)
    status, out = check(length=0)
    assert status == 2 and "NOT READY" in out and "PLACEHOLDER" in out


@pytest.mark.parametrize("copies", [3, 40])
def test_copies_of_one_lines_data_are_ambiguous_and_go_by_their_names(copies):
    layout, block = grid(1, 0)[1]
    ends = [
        [replace(s, name=f"L{n}-{end}") for s, end in zip(layout.stations, "SR", strict=True)]
        for n in range(copies)
    ]
    text = suggested(*concentrate([(replace(layout, stations=tuple(own)), block) for own in ends], 1))
    assert pairs(text).keys() == {frozenset((station.name, "F1") for station in own) for own in ends}
    assert text.count("AMBIGUOUS") == copies
