"""Each one-ended method is exact where its assumptions hold, and owns up where they do not."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.estimators.single_ended.eriksson import eriksson
from streamlocator.estimators.single_ended.reactance import reactance
from streamlocator.estimators.single_ended.takagi import modified_takagi, takagi
from streamlocator.estimators.types import Z95, NotApplicable, TerminalPhasors
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import SeriesCapacitor, Tap
from testing.circuits import (
    CABLE,
    DOUBLE,
    FAULT_TYPES,
    LONG,
    METRE,
    OVERHEAD,
    SHORT,
    UNTRANSPOSED,
    altered,
    assert_wrong_but_honest,
    fault,
    fault_admittance,
    make_line,
    reported_ohm,
    solve,
    terminal_phasors,
    with_terminal,
)

METHODS = (reactance, takagi, modified_takagi, eriksson)
EARTH_FAULTS = ("AG", "BG", "CG", "ABG", "BCG", "CAG")
LINES = {
    "long": make_line(LONG),
    "cable": make_line(replace(OVERHEAD, length_km=30), CABLE, replace(OVERHEAD, length_km=60)),
    "double": make_line(DOUBLE),
    "reactors": make_line(LONG, near={"reactor_mvar": 40}, far={"reactor_mvar": 25}),
    "far limiter": make_line(far={"limiter_ohm": 4 + 2j}),
}


def homogeneous(sequence):
    """A line whose sources have its own angle in one sequence."""
    key, ohms = f"source_z{sequence}_ohm", getattr(SHORT, f"z{sequence}_ohm_per_km")
    return make_line(SHORT, near={key: 30 * ohms}, far={key: 70 * ohms})


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_reactance_is_exact_on_a_line_fed_from_one_end(fault_type):
    data = fault(make_line(SHORT), 63.0, fault_type, 25.0, open_ends=(1,))
    assert reactance(data).distance_km == pytest.approx(63.0, abs=METRE)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LINES)
def test_every_method_is_exact_for_a_bolted_fault(method, name):
    data = fault(LINES[name], 85.0, "BG", 0.0, frequency_hz=59.7)
    assert method(data).distance_km == pytest.approx(85.0, abs=METRE)


@pytest.mark.parametrize(("angle_deg", "sign"), [(20, -1), (-20, 1)])
def test_reactance_overreaches_on_export_and_underreaches_on_import(angle_deg, sign):
    estimate = reactance(fault(make_line(), 60.0, "AG", 20.0, angle_deg=angle_deg))
    assert sign * (estimate.distance_km - 60.0) > 5
    assert_wrong_but_honest(estimate, 60.0, by_km=5)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_takagi_is_exact_under_load_on_a_homogeneous_system(fault_type):
    data = fault(homogeneous(1), 63.0, fault_type, 25.0, earth_ohms=5.0, angle_deg=25)
    assert takagi(data).distance_km == pytest.approx(63.0, abs=METRE)


@pytest.mark.parametrize("far_source_known", [True, False])
def test_takagi_errs_where_the_sources_differ_in_angle(far_source_known):
    line = make_line()
    told = line if far_source_known else with_terminal(line, 1, source_z1_ohm=None)
    assert_wrong_but_honest(takagi(fault(line, 80.0, "AG", 25.0, told=told)), 80.0, by_km=3)


@pytest.mark.parametrize("fault_type", EARTH_FAULTS)
@pytest.mark.parametrize("name", LINES)
def test_modified_takagi_is_exact_with_its_angle_correction(fault_type, name):
    data = fault(LINES[name], 63.0, fault_type, 5.0, earth_ohms=3.0)
    assert modified_takagi(data).distance_km == pytest.approx(63.0, abs=METRE)


def test_modified_takagi_needs_no_source_on_a_homogeneous_earth_network():
    line = homogeneous(0)
    data = fault(line, 63.0, "CG", 25.0, told=with_terminal(line, 1, source_z0_ohm=None))
    assert modified_takagi(data).distance_km == pytest.approx(63.0, abs=METRE)


def test_modified_takagi_errs_without_its_angle_correction():
    line = make_line()
    data = fault(line, 80.0, "AG", 15.0, told=with_terminal(line, 1, source_z0_ohm=None))
    assert_wrong_but_honest(modified_takagi(data), 80.0, by_km=3)


@pytest.mark.parametrize("fault_type", ["AB", "ABC", "ABCG"])
def test_modified_takagi_declines_without_earth_current(fault_type):
    with pytest.raises(NotApplicable, match="earth current"):
        modified_takagi(fault(make_line(), 50.0, fault_type))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("name", LINES)
def test_eriksson_is_exact_in_distance_and_resistance(fault_type, name):
    estimate = eriksson(fault(LINES[name], 77.0, fault_type, 12.0, frequency_hz=60.2))
    assert estimate.distance_km == pytest.approx(77.0, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 12.0), abs=1e-3)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_eriksson_gives_the_current_from_both_ends(fault_type):
    data = fault(make_line(SHORT), 40.0, fault_type)
    total = sum(end.fault.current for end in data.ends)
    assert eriksson(data).current_ka == pytest.approx(np.abs(total).max() / 1e3, rel=1e-4)


def test_eriksson_measures_the_near_source():
    line = make_line()
    data = fault(line, 77.0, "AG", 30.0, told=with_terminal(line, 0, source_z1_ohm=50 + 5j))
    assert eriksson(data).distance_km == pytest.approx(77.0, abs=METRE)


def test_eriksson_errs_with_a_stale_far_source():
    line = make_line(impedance_error_percent=5.0)
    told = with_terminal(line, 1, source_z1_ohm=5 + 23j, source_z0_ohm=None)
    assert_wrong_but_honest(eriksson(fault(line, 85.0, "AG", 40.0, told=told)), 85.0, by_km=3)


def two_roots(far_earth_source):
    line = make_line(LONG, far={"source_z1_ohm": 0.3 + 5j})
    told = with_terminal(line, 1, source_z0_ohm=far_earth_source)
    return eriksson(fault(line, 285.0, "AG", 20.0, angle_deg=-25, told=told))


def test_eriksson_names_both_roots_when_it_cannot_choose():
    estimate = two_roots(None)
    places = [candidate.distance_km for candidate in estimate.candidates]
    assert len(places) == 2
    assert min(abs(km - 285.0) for km in places) < METRE
    assert all(abs(km - estimate.distance_km) < Z95 * estimate.sigma_km for km in places)
    assert "would look the same" in estimate.warnings[0]


def test_the_earth_current_chooses_between_roots():
    estimate = two_roots(12 + 30j)
    assert (estimate.distance_km, estimate.candidates) == (pytest.approx(285.0, abs=METRE), ())


def test_the_earth_current_locates_a_resistance_that_swamps_the_line():
    far = {"source_z1_ohm": 1 + 20j, "source_z0_ohm": 2 + 25j}
    line = make_line(replace(OVERHEAD, length_km=20.0), far=far, instrument_error_percent=0.5)
    data = fault(line, 17.0, "AG", 100.0, angle_deg=-5)
    data = altered(data, 0, lambda phasors: replace(phasors, voltage=phasors.voltage * (1 + 0.005j)))
    estimate = eriksson(data)
    assert abs(estimate.distance_km - 17.0) < 0.01
    assert estimate.sigma_km < 0.5
    unaided = eriksson(replace(data, line=with_terminal(line, 1, source_z0_ohm=None)))
    assert_wrong_but_honest(unaided, 17.0, by_km=2)


def test_leaving_out_capacitance_would_cost_kilometres():
    told = make_line(replace(SHORT, length_km=300.0))
    assert eriksson(fault(make_line(LONG), 280.0, "AG", 1.0, told=told)).distance_km > 285


def test_an_unmeasured_parallel_circuit_widens_the_interval_and_warns():
    data = fault(make_line(DOUBLE), 90.0, "AG", 1.0)
    data = altered(data, 0, lambda phasors: replace(phasors, parallel_current=None))
    assert eriksson(data).distance_km == pytest.approx(90.0, abs=METRE)  # by the earth current's share
    estimate = takagi(data)
    assert_wrong_but_honest(estimate, 90.0, by_km=5)
    assert "parallel_current" in estimate.warnings[0]


def test_a_parallel_circuit_out_of_service_is_left_out():
    data = fault(make_line(), 70.0, "AG", 20.0, told=make_line(DOUBLE))
    data = altered(data, 0, lambda phasors: replace(phasors, parallel_current=np.zeros(3, complex)))
    assert eriksson(data).distance_km == pytest.approx(70.0, abs=0.1)


def test_phase_matrices_remove_the_error_of_an_untransposed_line():
    line = make_line(UNTRANSPOSED)
    averaged = make_line(replace(UNTRANSPOSED, z_matrix_ohm_per_km=None))
    assert eriksson(fault(line, 70.0, "CA", 1.0)).distance_km == pytest.approx(70.0, abs=0.05)
    assert abs(eriksson(fault(line, 70.0, "CA", 1.0, told=averaged)).distance_km - 70.0) > 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("vt", ["line", "bus"])
def test_closing_onto_a_fault(method, vt):
    line = make_line(near={"vt": vt})
    dead, remote = solve(line, 70.0, open_ends=(0, 1))
    if vt == "line":
        dead = replace(dead, voltage=np.zeros(3, complex))
    during = solve(line, 70.0, fault_admittance("AG", 20.0), open_ends=(1,))
    local, _ = terminal_phasors(line, (dead, remote), during)
    estimate = method(replace(fault(line, 70.0), ends=(local, None)))
    assert abs(estimate.distance_km - 70.0) < min(Z95 * estimate.sigma_km, 1.0)


@pytest.mark.parametrize("standing_a", [0.0, 0.3])
def test_switch_onto_fault_on_a_short_line_with_bus_vts_adds_no_remote_infeed(standing_a):
    """The charging current is 0.4 A, so an open pole's CT may read nearly as much."""
    bus = {"vt": "bus"}
    line = make_line(replace(OVERHEAD, length_km=5.0), near=bus, far=bus, voltage_kv=33.0)
    dead = [replace(end, current=end.current + standing_a) for end in solve(line, 3.0, open_ends=(0, 1))]
    during = solve(line, 3.0, fault_admittance("BC", 2.0), open_ends=(1,))
    local, _ = terminal_phasors(line, dead, during)
    estimate = eriksson(replace(fault(line, 3.0, "BC"), ends=(local, None)))
    assert estimate.distance_km == pytest.approx(3.0, abs=METRE)
    assert estimate.current_ka == pytest.approx(np.abs(during[0].current).max() / 1e3, rel=1e-3)
    assert estimate.resistance_ohm == pytest.approx(4.0, rel=1e-3)


def test_a_fault_on_the_far_bus_is_put_at_the_end_of_the_line():
    assert eriksson(fault(make_line(), 50.0, "AG", 5.0, on="far")).distance_km == pytest.approx(
        100, abs=METRE
    )


def test_a_tapped_line_is_located_as_far_as_the_tap():
    line = make_line()
    told = replace(line, tap=Tap(50.0, (OVERHEAD,)))
    assert takagi(fault(line, 30.0, "AG", 0.0, told=told)).distance_km == pytest.approx(30.0, abs=METRE)
    with pytest.raises(NotApplicable, match="past the tap"):
        takagi(fault(line, 70.0, "AG", 0.0, told=told))


@pytest.mark.parametrize("method", METHODS)
def test_declines(method):
    data = fault(make_line(), 50.0)
    line, before = data.line, data.local.prefault
    cases = {
        "voltages": altered(data, 0, lambda phasors: replace(phasors, voltage=None)),
        "type": replace(data, fault_type=None),
        "positive sequence": replace(data, line=with_terminal(line, 0, current=("I1",))),
        "series capacitor": replace(data, line=replace(line, series_capacitors=(SeriesCapacitor(50, 9),))),
        "feeder": replace(data, line=replace(line, feeder=Feeder(()))),
        "current": replace(
            data, ends=(TerminalPhasors(*[replace(before, current=np.zeros(3, complex))] * 2), None)
        ),
    }
    for reason, case in cases.items():
        with pytest.raises(NotApplicable, match=reason):
            method(case)


def test_eriksson_declines_without_the_far_source():
    line = make_line()
    with pytest.raises(NotApplicable, match="source_z1_ohm"):
        eriksson(fault(line, 50.0, told=with_terminal(line, 1, source_z1_ohm=None)))
