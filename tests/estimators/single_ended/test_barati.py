"""Lines with a fault current limiter at the measured end."""

import pytest

from streamlocator.estimators.single_ended.barati import eriksson_limiter_1, eriksson_limiter_2
from streamlocator.estimators.single_ended.eriksson import eriksson
from streamlocator.estimators.single_ended.reactance import reactance
from streamlocator.estimators.single_ended.takagi import takagi
from streamlocator.estimators.types import NotApplicable
from testing.circuits import (
    FAULT_TYPES,
    METRE,
    assert_wrong_but_honest,
    fault,
    make_line,
    reported_ohm,
    with_terminal,
)

LIMITERS = (8 + 0j, 8j)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("limiter_ohm", LIMITERS)
def test_the_second_method_is_exact(fault_type, limiter_ohm):
    estimate = eriksson_limiter_2(fault(make_line(near={"limiter_ohm": limiter_ohm}), 90.0, fault_type, 10.0))
    assert estimate.distance_km == pytest.approx(90.0, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 10.0), abs=1e-3)


def test_the_second_method_allows_for_a_limiter_at_each_end():
    line = make_line(near={"limiter_ohm": 8j}, far={"limiter_ohm": 5 + 0j})
    assert eriksson_limiter_2(fault(line, 70.0, "AG", 20.0)).distance_km == pytest.approx(70.0, abs=METRE)


def test_the_second_method_errs_if_the_limiter_is_not_as_configured():
    line = make_line(near={"limiter_ohm": 8j}, impedance_error_percent=5.0)
    told = with_terminal(line, 0, limiter_ohm=8.4j)
    assert_wrong_but_honest(eriksson_limiter_2(fault(line, 10.0, "AB", 1.0, told=told)), 10.0, by_km=0.9)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("limiter_ohm", LIMITERS)
def test_the_first_method_is_exact_behind_a_stiff_source(fault_type, limiter_ohm):
    line = make_line(near={"limiter_ohm": limiter_ohm, "source_z1_ohm": 1e-4j})
    assert eriksson_limiter_1(fault(line, 90.0, fault_type)).distance_km == pytest.approx(90.0, abs=METRE)


def test_the_first_method_errs_behind_a_weak_source_and_ranks_second():
    line = make_line(near={"limiter_ohm": 8j, "source_z1_ohm": 3 + 60j})
    data = fault(line, 90.0, "AG", 20.0, angle_deg=25)
    first = eriksson_limiter_1(data)
    assert_wrong_but_honest(first, 90.0, by_km=1)
    assert first.sigma_km > eriksson_limiter_2(data).sigma_km


@pytest.mark.parametrize("method", [reactance, takagi])
def test_the_simple_methods_take_off_the_limiters_drop(method):
    data = fault(make_line(near={"limiter_ohm": 8j}), 40.0, "AG", 0.0)
    assert method(data).distance_km == pytest.approx(40.0, abs=METRE)


def test_plain_eriksson_declines_and_would_be_far_out():
    line = make_line(near={"limiter_ohm": 8j})
    with pytest.raises(NotApplicable, match="limiter"):
        eriksson(fault(line, 40.0))
    assert eriksson(fault(line, 40.0, "BC", told=make_line())).distance_km > 55


@pytest.mark.parametrize("method", [eriksson_limiter_1, eriksson_limiter_2])
def test_declines(method):
    with pytest.raises(NotApplicable, match="no limiter"):
        method(fault(make_line(), 40.0))
    line = make_line(near={"limiter_ohm": 8j})
    with pytest.raises(NotApplicable, match="short_circuit_mva"):
        method(fault(line, 40.0, told=with_terminal(line, 1, source_z1_ohm=None)))
