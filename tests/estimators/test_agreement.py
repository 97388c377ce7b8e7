"""The methods agree with each other on one simulated fault."""

import pytest

from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.offline import locate
from streamlocator.simulate import Fault
from testing.pipeline import LINE, measured


@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 5), ("BC", 10), ("BCG", 10), ("ABC", 5), (None, 5)])
def test_the_resistance_convention(fault_type, ohms):
    assert reported_resistance_ohm(5.0, fault_type) == ohms
    assert reported_resistance_ohm(-0.1, fault_type) == 0


@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 10), ("BC", 10), ("BCG", 20), ("ABC", 10)])
def test_every_method_reports_the_same_resistance(fault_type, ohms):
    (record,) = locate(LINE, measured(fault=Fault(fault_type, 30, 10, start_s=1.003)))
    estimates = record.event.estimates
    reported = {name: each["resistance_ohm"] for name, each in estimates.items() if "resistance_ohm" in each}
    assert {"two-terminal-ls", "les", "unsynchronized", "two-end-lumped", "eriksson"} <= reported.keys()
    assert fault_type == "AG" or "symmetrical" in reported
    assert reported == pytest.approx(dict.fromkeys(reported, ohms), rel=0.1)  # some omit capacitance


def test_bukvisova_answers_for_the_event_only_when_chosen():
    window = measured()
    (usual,), (chosen,) = locate(LINE, window), locate(LINE, window, method="bukvisova")
    assert usual.event.method == "two-terminal-ls"
    assert chosen.event.method == "bukvisova"
    assert chosen.event.distance_km == usual.event.estimates["bukvisova"]["distance_km"]
    low, high = chosen.event.interval_km
    assert 29 < low < 30 < high < 31
