"""`import --data`, on meshed grids whose channels' names tell nothing."""

from dataclasses import replace

import pytest

from streamlocator.config import load_config
from streamlocator.importing.names import ABBREVIATED, LEADS, SAME, WITHIN, likeness
from streamlocator.simulate.capture import write_capture
from testing.needs import shared
from testing.utility.exports import as_text
from testing.utility.grids import grid, table_rows


@pytest.fixture
def matched(imported, tmp_path):
    """Returns each line's ends by its number, those that are still to be confirmed, and the notes."""

    def run(lines, stream, rows=None):
        write_capture(tmp_path / "load.bin", [(*stream, 0)])
        config, notes = imported({"t.csv": as_text(rows or table_rows(lines))}, "--data", "load.bin")
        ends = {
            int(line.name.split()[1]) - 1: tuple(
                (end.station, end.current[0].split()[0]) if end.measured else None for end in line.terminals
            )
            for line in config.lines
        }
        return ends, {n for n in ends if config.doubts_of(f"Line {n + 1}")}, notes

    return run


def renamed(stream, rename):
    layout, block = stream
    return replace(layout, stations=tuple(map(rename, layout.stations))), block


@pytest.mark.parametrize("seed", range(3))
def test_no_end_is_matched_wrongly(matched, seed):
    lines, stream = grid(90, seed, error=0.005, unmeasured=0.2, parallel=0.05)
    ends, unsure, notes = matched(lines, stream)
    assert [n for n in ends.keys() - unsure if ends[n] != lines[n].ends] == []
    assert {n for n, line in enumerate(lines) if all(line.ends)} <= ends.keys()
    twins = {
        n for n, line in enumerate(lines) if all(line.ends) and [e.buses for e in lines].count(line.buses) > 1
    }
    assert twins == {n for n in unsure if all(ends[n])}
    assert "left over in the data" in notes and "left as a comment" in notes


def test_channels_that_name_their_circuit_settle_parallel_lines(matched):
    lines, stream = grid(6, 1, parallel=1)
    circuit = {end: n + 1 for n, line in enumerate(lines) for end in line.ends}

    def rename(station):
        names = [(c, circuit.get((station.name, c.name.split()[0]))) for c in station.phasors]
        return replace(
            station, phasors=tuple(replace(c, name=f"{c.name} LINE {n}") if n else c for c, n in names)
        )

    assert matched(lines, renamed(stream, rename))[:2] == (
        dict(enumerate(line.ends for line in lines)),
        set(),
    )


def test_a_station_of_another_name_is_found_by_the_load(matched):
    lines, stream = grid(12, 2)
    odd = lines[0].buses[1]
    ends, unsure, notes = matched(
        lines, renamed(stream, lambda s: replace(s, name="PMU 17") if s.name == odd else s)
    )
    assert (ends[0], unsure) == ((lines[0].ends[0], ("PMU 17", lines[0].ends[1][1])), set())
    assert "one end's name agrees" in notes


def test_with_no_name_to_go_by_the_match_must_be_confirmed(matched, tmp_path):
    lines, stream = grid(3, 3)
    ends, unsure, _ = matched(lines, renamed(stream, lambda s: replace(s, name=f"PMU {s.idcode}")))
    assert unsure == ends.keys() == {0, 1, 2}
    assert 'name = "PMU 1"' in (tmp_path / "lines.toml").read_text()


def test_a_reversed_ct_is_matched_and_told(matched):
    lines, (layout, block) = grid(12, 4)
    block.phasors[:, 3:6] *= -1
    ends, _, notes = matched(lines, (layout, block))
    assert list(ends.values()) == [line.ends for line in lines]
    assert "1 line: the names agree, but the load does not fit" in notes


def test_data_that_hold_none_of_the_lines(command, tmp_path):
    write_capture(tmp_path / "load.bin", [(*grid(3, 5)[1], 0)])
    (tmp_path / "t.csv").write_text(
        as_text(table_rows([line._replace(voltage_kv=69) for line in grid(3, 6)[0]]))
    )
    status, out, errors = command("import", "t.csv", "--data", "load.bin")
    assert (status, out.count("NOT FOUND")) == (2, 3) and "no line was found in the data" in errors


@pytest.mark.parametrize(
    ("bus", "station", "expected"),
    [
        ("Alder Substation", "ALDER_230KV", SAME),
        ("Mt. Hope", "MTHOPE PMU", SAME),
        ("Alder", "ALDER-BIRCH", LEADS),
        ("Birch", "ALDER-BIRCH", WITHIN),
        ("Alder", "ALDR 230", ABBREVIATED),
        ("North Hollow Generating", "NORTH HOLLOW GEN", ABBREVIATED),
        ("Bus 1", "BUS 12", 0),
        ("S1", "S10", 0),
        ("Alder", "ELDER", 0),
    ],
)
def test_the_likeness_of_names(bus, station, expected):
    assert likeness(bus, station, 230) == expected


@pytest.mark.parametrize("buses", [("{}-S", "{}-R"), ("S", "R"), ("North {}x", "South {}x")])
def test_the_48_lines_of_the_suite(imported, buses):
    truth = load_config(shared("suites", "p-class", "lines.toml")).lines
    rows = [["Line", "From", "To", "kV", "km", "Z1 (ohm)", "Z0 (ohm)"]]
    for number, line in enumerate(truth):
        ends = (bus.format(100 + number if "x" in bus else line.name) for bus in buses)
        impedances = (f"{z.real}+j{z.imag}" for z in (line.z1_ohm, line.z0_ohm))
        rows.append([line.name, *ends, line.voltage_kv, line.length_km, *impedances])
    config, _ = imported({"t.csv": as_text(rows)}, "--data", shared("suites", "p-class", "capture.pcap"))
    assert [line.frequency_hz for line in config.lines] == [line.frequency_hz for line in truth]
    for line in config.lines:
        assert sorted(end.station for end in line.terminals) == [f"{line.name}-R", f"{line.name}-S"]
        assert all(end.station.endswith(end.name) for end in line.terminals)
