"""What an event takes from the methods."""

from dataclasses import replace

import pytest

from streamlocator.analysis import selection
from streamlocator.estimators.registry import METHODS
from streamlocator.offline import locate
from testing.pipeline import FAULT, LINE, assert_located, measured


@pytest.mark.parametrize("broken", ["symmetrical", "two-terminal-ls"])
def test_an_exception_in_one_method_is_counted_and_the_others_answer(broken, monkeypatch, caplog):
    monkeypatch.setitem(METHODS, broken, METHODS[broken]._replace(estimate=lambda _: 1 / 0))
    monkeypatch.setitem(selection.method_errors, broken, 0)
    (finding,) = locate(LINE, measured())
    assert_located(finding.event, 30, 0.1, "AG")
    assert broken not in finding.event.estimates
    assert selection.method_errors[broken] == 1
    assert f"internal error in method {broken}" in caplog.text


@pytest.mark.parametrize("method", [None, "modified-takagi", "reactance"])
def test_a_method_that_gives_no_resistance_takes_another_s(method):
    window = measured(fault=replace(FAULT, resistance_ohm=10, arc_volts=0))
    (finding,) = locate(LINE, replace(window, traces={"Alder": window.traces["Alder"]}), method)
    assert finding.event.resistance_ohm == pytest.approx(10, rel=0.03)
    assert finding.event.current_ka is not None


@pytest.mark.parametrize("terminals", [("Alder", "Birch"), ("Alder",)])
def test_a_two_phase_resistance_is_between_the_phases_from_every_method(terminals):
    window = measured(fault=replace(FAULT, type="BC", resistance_ohm=10, arc_volts=0))
    (finding,) = locate(LINE, replace(window, traces={name: window.traces[name] for name in terminals}))
    given = [each["resistance_ohm"] for each in finding.event.estimates.values() if "resistance_ohm" in each]
    assert [finding.event.resistance_ohm, *given] == pytest.approx([10] * (1 + len(given)), rel=0.05)
