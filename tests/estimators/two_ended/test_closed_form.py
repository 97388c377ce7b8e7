"""The closed-form two-ended methods."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.estimators.two_ended.bukvisova import bukvisova
from streamlocator.estimators.two_ended.lumped import two_end_lumped
from streamlocator.estimators.two_ended.parameter_free import symmetrical
from streamlocator.estimators.two_ended.unsynchronized import unsynchronized
from streamlocator.estimators.types import NotApplicable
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
    positive_sequence,
    reported_ohm,
    solve,
    terminal_phasors,
    with_terminal,
)

METHODS = (two_end_lumped, unsynchronized, symmetrical, bukvisova)


def far_clock_off(data, milliseconds):
    turn = cmath.exp(2j * cmath.pi * data.frequency_hz * milliseconds / 1e3)
    return altered(data, 1, lambda p: replace(p, voltage=p.voltage * turn, current=p.current * turn))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_lumped_is_exact_without_capacitance(fault_type):
    second = replace(SHORT, length_km=40.0, z1_ohm_per_km=0.1 + 0.2j)
    estimate = two_end_lumped(fault(make_line(SHORT, second), 117.0, fault_type, 30.0, frequency_hz=59.5))
    assert estimate.distance_km == pytest.approx(117.0, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 30.0), abs=1e-3)


def test_lumped_errs_on_a_long_line():
    assert_wrong_but_honest(two_end_lumped(fault(make_line(LONG), 270.0)), 270.0, by_km=1)


def test_lumped_errs_with_a_clock_error():
    data = far_clock_off(fault(make_line(SHORT), 30.0), 1.0)
    assert_wrong_but_honest(two_end_lumped(data), 30.0, by_km=0.5)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("sections", [(LONG,), (DOUBLE,), (OVERHEAD, CABLE, OVERHEAD)])
def test_unsynchronized_is_exact_whatever_the_clocks(fault_type, sections):
    line = make_line(*sections, far={"reactor_mvar": 20 * (len(sections) > 1)})
    estimate = unsynchronized(far_clock_off(fault(line, 83.0, fault_type, 30.0), 7.3))
    assert estimate.distance_km == pytest.approx(83.0, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 30.0), abs=1e-3)


def test_unsynchronized_errs_with_a_ratio_error_between_weak_sources():
    weak = {"source_z1_ohm": 10 + 200j}
    data = fault(make_line(near=weak, far=weak, instrument_error_percent=1.0), 50.0, "AG")
    data = altered(data, 1, lambda phasors: replace(phasors, voltage=phasors.voltage * 1.01))
    assert_wrong_but_honest(unsynchronized(data), 50.0, by_km=2)


def test_unsynchronized_uses_phase_matrices():
    data = fault(make_line(UNTRANSPOSED), 15.0, "CA")
    assert unsynchronized(data).distance_km == pytest.approx(15.0, abs=0.03)


@pytest.mark.parametrize("fault_type", ["ABC", "AB", "BCG"])
def test_symmetrical_is_exact_with_a_wrong_line_impedance(fault_type):
    told = make_line(replace(SHORT, z1_ohm_per_km=0.3 + 0.9j))
    data = fault(make_line(SHORT), 72.0, fault_type, 6.0, told=told)
    estimate = symmetrical(data)
    assert estimate.distance_km == pytest.approx(72.0, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 6.0), abs=1e-3)
    total = sum(end.fault.current for end in data.ends)
    assert estimate.current_ka == pytest.approx(np.abs(total).max() / 1e3)


def test_symmetrical_errs_on_a_long_line():
    assert_wrong_but_honest(symmetrical(fault(make_line(LONG), 240.0, "ABC", 2.0)), 240.0, by_km=1)


def test_symmetrical_declines_one_phase_and_uneven_lines():
    with pytest.raises(NotApplicable, match="one phase"):
        symmetrical(fault(make_line(), 50.0, "AG"))
    with pytest.raises(NotApplicable, match="evenly"):
        symmetrical(fault(make_line(OVERHEAD, CABLE), 50.0, "ABC"))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("sections", [(LONG,), (DOUBLE,), (UNTRANSPOSED,), (OVERHEAD, CABLE, OVERHEAD)])
def test_bukvisova_is_exact_on_the_distributed_line(fault_type, sections):
    data = fault(make_line(*sections), 83.0, fault_type, 30.0, frequency_hz=59.8)
    assert bukvisova(data).distance_km == pytest.approx(83.0, abs=2 * METRE)


def test_bukvisova_errs_with_a_clock_error():
    assert_wrong_but_honest(bukvisova(far_clock_off(fault(make_line(), 30.0), 0.1)), 30.0, by_km=1)


def test_bukvisova_declines_series_capacitors_and_positive_sequence_streams():
    with pytest.raises(NotApplicable, match="series capacitor"):
        bukvisova(fault(make_line(series_capacitors=(SeriesCapacitor(50.0, 9.0),)), 30.0))
    with pytest.raises(NotApplicable, match="negative sequence"):
        bukvisova(fault(make_line(), 30.0, told=with_terminal(make_line(), 1, current=("I1",))))


@pytest.mark.parametrize("method", METHODS)
def test_limiters_at_both_ends(method):
    line = make_line(SHORT, near={"limiter_ohm": 6 + 0j}, far={"limiter_ohm": 9j})
    assert method(fault(line, 35.0, "BC", 4.0)).distance_km == pytest.approx(35.0, abs=METRE)


@pytest.mark.parametrize("method", [two_end_lumped, unsynchronized])
@pytest.mark.parametrize("km", [20.0, 45.0, 58.0, 90.0])
@pytest.mark.parametrize("places", [(50.0,), (0.0, 100.0)])
def test_across_series_capacitors(method, km, places):
    banks = tuple(SeriesCapacitor(at_km, 16.0 / len(places)) for at_km in places)
    data = fault(make_line(SHORT, series_capacitors=banks), km, "AG")
    assert method(data).distance_km == pytest.approx(km, abs=METRE)


@pytest.mark.parametrize("method", [two_end_lumped, unsynchronized])
def test_positive_sequence_at_one_end(method):
    line = make_line(SHORT)
    data = fault(line, 35.0, "AG", told=with_terminal(line, 1, voltage=("V1",), current=("I1",)))

    estimate = method(altered(data, 1, positive_sequence))
    assert (estimate.distance_km, estimate.resistance_ohm) == (pytest.approx(35.0, abs=METRE), None)


def test_a_bus_vt_that_did_not_see_the_dead_line():
    line = make_line(near={"vt": "bus"})
    near, far = solve(line, 35.0, open_ends=(0, 1))
    dead = (near, replace(far, voltage=np.zeros(3, complex)))
    during = solve(line, 35.0, fault_admittance("AG", 5.0))
    data = replace(fault(line, 35.0), ends=terminal_phasors(line, dead, during))
    assert abs(two_end_lumped(data).distance_km - 35.0) < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_declines(method):
    data = fault(make_line(), 50.0, "ABC")
    cases = {
        "both ends": replace(data, ends=(data.local, None)),
        "voltages at R": altered(data, 1, lambda phasors: replace(phasors, voltage=None)),
        "third terminal": replace(data, line=replace(data.line, tap=Tap(50.0, (OVERHEAD,)))),
        "breaker at R is open": fault(make_line(far={"vt": "bus"}), 50.0, "ABC", open_ends=(1,)),
    }
    for reason, case in cases.items():
        with pytest.raises(NotApplicable, match=reason):
            method(case)
