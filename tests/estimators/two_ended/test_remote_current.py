"""The method that does without the remote voltage."""

from dataclasses import replace

import pytest

from streamlocator.estimators.two_ended.remote_current import remote_current
from testing.circuits import FAULT_TYPES, LONG, METRE, altered, fault, make_line, reported_ohm


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_it_is_exact_on_a_long_line_without_the_remote_voltage(share, fault_type):
    line = make_line(LONG)
    data = fault(line, share * line.length_km, fault_type, 10.0)
    estimate = remote_current(altered(data, 1, lambda phasors: replace(phasors, voltage=None)))
    assert estimate.distance_km == pytest.approx(share * line.length_km, abs=10 * METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, 10.0), abs=0.05)
