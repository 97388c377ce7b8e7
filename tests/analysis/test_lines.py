"""Every kind of line, from frames and from samples."""

from dataclasses import replace

import pytest

from streamlocator.grid.line import SeriesCapacitor
from streamlocator.grid.towers import Tower
from streamlocator.offline import locate
from streamlocator.simulate import as_phasors, as_samples, cases, simulate
from testing.lines import COMPENSATED, DOUBLE, MIXED, OVERHEAD, TAPPED, UNTRANSPOSED, with_ends
from testing.pipeline import FAULT, LINE, NOISY, assert_located, measured, run, warned


@pytest.fixture(params=["frames", "samples"])
def find(request):
    """The events of a fault: live from P-class frames, or by `les` from records."""

    def events(line, fault, configured=None):
        line = with_ends(line, pmu_class="P")
        configured = with_ends(configured or line, pmu_class="P")
        waveforms = simulate(line, cases.trip(line, fault, 5))
        if request.param == "frames":
            return run(configured, as_phasors(waveforms, None, NOISY, seed=1)).finals
        return [
            found.event for found in locate(configured, as_samples(waveforms, None, NOISY, seed=1), "les")
        ]

    return events


@pytest.mark.parametrize(
    ("distance_km", "section"),
    [(20, "overhead section 1"), (44, "cable section 2"), (80, "overhead section 3")],
)
def test_sections_are_named(find, distance_km, section):
    (event,) = find(MIXED, replace(FAULT, distance_km=distance_km))
    assert_located(event, distance_km, 0.15, "AG")
    assert event.section == section


def test_a_long_line(find):
    line = replace(LINE, voltage_kv=500, sections=(replace(OVERHEAD, length_km=450),))
    (event,) = find(line, replace(FAULT, distance_km=390, type="CA"))
    assert_located(event, 390, 0.3, "CA")


@pytest.mark.parametrize("line", [DOUBLE, UNTRANSPOSED], ids=["coupled", "untransposed"])
@pytest.mark.parametrize("ends_with_parallel", [2, 1, 0])
def test_double_circuits(find, line, ends_with_parallel):
    ends = [
        end if i < ends_with_parallel else replace(end, parallel_current=())
        for i, end in enumerate(line.terminals)
    ]
    (event,) = find(replace(line, terminals=tuple(ends)), replace(FAULT, distance_km=12, resistance_ohm=20))
    assert_located(event, 12, 0.15, "AG")


@pytest.mark.parametrize("line", [DOUBLE, UNTRANSPOSED, with_ends(UNTRANSPOSED, parallel_current=())])
def test_a_fault_on_the_other_circuit_is_no_event(find, line):
    assert find(line, replace(FAULT, circuit=1)) == []


def test_the_other_circuit_switched_out_and_not_measured(find):
    configured = with_ends(UNTRANSPOSED, parallel_current=())
    (event,) = find(configured.alone(), replace(FAULT, distance_km=42), configured)
    assert_located(event, 42, 0.3, "AG")


def test_an_untransposed_single_circuit(find):
    line = with_ends(UNTRANSPOSED, parallel_current=()).alone()
    (event,) = find(line, replace(FAULT, type="CG", resistance_ohm=30))
    assert_located(event, 30, 0.08, "CG")


def test_shunt_reactors_inside_the_cts(find):
    line = with_ends(
        replace(LINE, voltage_kv=500, sections=(replace(OVERHEAD, length_km=300),)), reactor_mvar=120
    )
    (event,) = find(line, replace(FAULT, distance_km=80, resistance_ohm=50))
    assert_located(event, 80, 0.3, "AG")


@pytest.mark.parametrize(
    ("distance_km", "on_tap", "branch"),
    [(25, None, "Alder"), (70, None, "Birch"), (43, "Cedar", "Cedar"), (60, "Cedar", "Cedar")],
)
def test_three_terminals(find, distance_km, on_tap, branch):
    (event,) = find(TAPPED, replace(FAULT, distance_km=distance_km, branch=on_tap))
    assert_located(event, distance_km, 0.1, "AG")
    assert event.branch == branch


@pytest.mark.parametrize("limiter_ohm", [5 + 0j, 8j])
def test_a_limiter(find, limiter_ohm):
    line = replace(LINE, terminals=(replace(LINE.terminals[0], limiter_ohm=limiter_ohm), LINE.terminals[1]))
    (event,) = find(line, FAULT)
    assert_located(event, 30, 0.3, "AG")


@pytest.mark.parametrize("distance_km", [15, 42, 58, 90])
@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_either_side_of_a_series_bank(find, distance_km, fault_type):
    (event,) = find(COMPENSATED, replace(FAULT, type=fault_type, distance_km=distance_km))
    if event.candidates:  # the side cannot always be told, and then both must be named
        assert min(abs(place["distance_km"] - distance_km) for place in event.candidates) < 2
        assert event.interval_km[0] < distance_km < event.interval_km[1]
        assert warned(event, "More than one place")
    else:
        assert_located(event, distance_km, 2, fault_type)


def test_banks_at_both_ends(find):
    line = replace(LINE, series_capacitors=(SeriesCapacitor(0, 8, 40), SeriesCapacitor(100, 8, 40)))
    (event,) = find(line, replace(FAULT, distance_km=65))
    assert_located(event, 65, 3, "AG")


def test_the_nearest_tower_and_the_span_to_patrol():
    towers = tuple(Tower(f"T{n}", 0.4 * n, 50 + n / 1000, 8.0) for n in range(251))
    (event,) = run(replace(LINE, towers=towers), measured(fault=replace(FAULT, distance_km=30.1))).finals
    assert event.tower == {"name": "T75", "distance_km": 30.0, "latitude": 50.075, "longitude": 8.0}
    assert event.patrol == ("T75", "T76")


def test_an_estimated_susceptance_is_learned_and_warned_of():
    guessed = replace(LINE, sections=(replace(OVERHEAD, b1_us_per_km=3.6),), susceptance_estimated=True)
    (event,) = run(guessed, measured()).finals
    assert_located(event, 30, 0.05)
    assert warned(event, "susceptance is estimated")
