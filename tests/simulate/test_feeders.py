"""Faults on a feeder's spans, against OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.simulate import Fault, Scenario, Source, as_built, as_phasors, cases, simulate
from streamlocator.simulate.places import branch_of
from testing import feeders

FEEDER = feeders.feeder_line()
AS_IN_OPENDSS = Scenario(sources={"Sub": Source(0.1 + 1.1j, 0.1 + 0.9j, emf_pu=1.03)}, feeder_load_pu=0.8)


@pytest.mark.parametrize(
    ("span", "share", "kind", "ohms", "connection"),
    [
        ("a", 0.2, "AG", 1, "wye"),
        ("e", 0.9, "BG", 20, "delta"),
        ("a2", 0.5, "BC", 2, "wye"),
        ("b3", 0.7, "CAG", 5, "delta"),
        ("b2", 0.3, "ABC", 1, "wye"),
        ("c1", 0.5, "ABCG", 3, "wye"),
        (None, 0, "CG", 2, "wye"),
    ],
)
def test_load_and_fault_phasors_agree_with_opendss(span, share, kind, ohms, connection):
    theirs = feeders.solved(span, share, kind, ohms, conn=connection, charging=False).ends[0]
    place = {"branch": span, "distance_km": feeders.distance_km(span, share)} if span else {"bus": "Sub"}
    fault = Fault(kind, resistance_ohm=ohms, start_s=0.06, **place)
    delta = float(connection == "delta")
    scenario = replace(AS_IN_OPENDSS, faults=(fault,), end_s=0.3, feeder_delta_share=delta)
    (ours,) = as_phasors(simulate(FEEDER, scenario)).traces.values()
    for frame, expected in ((0, theirs.prefault), (-1, theirs.fault)):
        assert ours.voltage[frame] == pytest.approx(expected.voltage, abs=2e-4 * FEEDER.phase_volts)
        assert ours.current[frame] == pytest.approx(expected.current, abs=2e-4 * abs(expected.current).max())


def test_the_end_of_a_span_is_the_start_of_each_that_leaves_it():
    def current(span):
        fault = Fault("AG", 7.0, start_s=0.02, branch=span)
        return simulate(FEEDER, Scenario((fault,), end_s=0.06)).ends["Sub"].current

    assert current("b2") == pytest.approx(current("b1"), abs=1e-6)
    assert current("b3") == pytest.approx(current("b1"), abs=1e-6)
    assert np.abs(current("c") - current("b1")).max() > 10


@pytest.mark.parametrize(("distance_km", "span"), [(0, "a"), (5.5, "b"), (7, "c"), (15, "e")])
def test_a_fault_that_names_no_span_is_on_the_longest_path(distance_km, span):
    assert branch_of(FEEDER, Fault("AG", distance_km)) == span


def test_the_one_breaker_drops_the_load_and_picks_it_up_again():
    scenario = cases.reclose(FEEDER, Fault("AG", 6, start_s=0.1, branch="a2"), holds=True, dead_time_s=0.2)
    waveforms = simulate(FEEDER, scenario)
    assert sorted((zero.terminal, zero.pole) for zero in waveforms.interruptions) == [
        ("Sub", p) for p in "ABC"
    ]
    trace = as_phasors(waveforms).traces["Sub"]
    assert np.abs(trace.between(0.25, 0.33).current).max() < 1e-6
    assert trace.current[-1] == pytest.approx(trace.current[0], rel=1e-4)


def test_as_built_spans_and_loads_are_off_within_their_bounds():
    built = as_built(feeders.feeder_line(impedance_error_percent=5), np.random.default_rng(1))
    pairs = list(zip(built.feeder.spans, feeders.SPANS, strict=True))
    assert 0.03 < max(abs(a.z1_ohm_per_km.imag / b.z1_ohm_per_km.imag - 1) for a, b in pairs) <= 0.05
    assert 0.15 < max(abs(a.load_kva / b.load_kva - 1) for a, b in pairs) <= 0.3
    assert built.sections == feeders.longest_path(built.feeder)


@pytest.mark.parametrize(
    ("line", "scenario", "complaint"),
    [
        (FEEDER, Scenario((Fault("AG", 3, branch="a11"),)), "no span 'a11'; did you mean \"a1\""),
        (FEEDER, Scenario((Fault("AG", 2, branch="a1"),)), "not on span 'a1', which runs from 2.5 to 4.5 km"),
        (FEEDER, Scenario((Fault("AG", 16),)), "not on the longest path"),
        (FEEDER, Scenario((Fault("AG", bus="end"),)), "no terminal 'end', only 'Sub'"),
        (FEEDER, Scenario(feeder_delta_share=2), "share in delta from 0 to 1"),
        (feeders.feeder_line([replace(feeders.SPANS[0], load_kva=-5 + 0j)]), Scenario(), "negative kW"),
    ],
)
def test_a_scenario_that_does_not_fit_a_feeder_is_refused(line, scenario, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(line, scenario)
