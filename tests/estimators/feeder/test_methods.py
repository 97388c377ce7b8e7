"""Das's and Novosel's methods on feeders solved by OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.estimators.feeder.das import das, das_formula
from streamlocator.estimators.feeder.novosel import novosel, novosel_formula
from streamlocator.estimators.types import Z95, NotApplicable
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import Phasors
from streamlocator.simulate import FAULT_TYPES
from testing.circuits import altered, with_terminal
from testing.feeders import (
    HEAVY,
    LIGHT,
    SPANS,
    distance_km,
    feeder_line,
    head_phasors,
    indicator_states,
    solved,
)

PERCENT = feeder_line().length_km / 100
NAMES = [span.name for span in SPANS]
END_LOADED = (Span("a", None, 6.0, *HEAVY), Span("b", "a", 5.0, *LIGHT, 2500 + 900j))


def covers(estimate, km):
    return abs(estimate.distance_km - km) <= Z95 * estimate.sigma_km


def branches(estimate):
    return {place.branch for place in estimate.candidates}


@pytest.mark.parametrize(
    ("states", "spans"),
    [
        ({}, set(NAMES)),
        ({"FI-b1": True}, {"b1", "b2", "b3"}),
        ({"FI-b1": True, "FI-b3": False, "elsewhere": True}, {"b1", "b2"}),
        ({"FI-b3": True}, {"b3"}),
        ({"FI-c": False, "FI-b1": False}, {"a", "b", "a1", "a2"}),
        ({"FI-b1": False, "FI-b3": True}, set()),
        ({"FI-a1": True, "FI-c": True}, set()),
    ],
)
def test_indicators_mark_out_spans(states, spans):
    assert Feeder(SPANS).indicated(states) == spans


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_das_has_a_candidate_within_one_percent_and_the_indicators_pick_it(fault_type):
    faults = [(name, 10.0) for name in NAMES] + [("a2", 0.01), ("e", 0.01), ("c1", 3.0), ("b3", 3.0)]
    for number, (name, ohms) in enumerate(faults, FAULT_TYPES.index(fault_type)):
        conn = "delta" if number % 2 else "wye"
        data, km = solved(name, 0.6, fault_type, ohms, conn=conn), distance_km(name, 0.6)
        distances = {place.branch: place.distance_km for place in das(data).candidates}
        assert distances[name] == pytest.approx(km, abs=PERCENT)
        picked = das(replace(data, indicators=indicator_states(name)))
        assert (picked.branch, len(picked.candidates), picked.warnings) == (name, 1, ())
        assert picked.distance_km == pytest.approx(km, abs=PERCENT) and covers(picked, km)


@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 8.0), ("BC", 8.0), ("CAG", 16.0), ("ABC", 8.0)])
def test_das_is_exact_with_the_loads_as_configured(fault_type, ohms):
    data = solved("b2", 0.3, fault_type, 8.0, demand=1.0, charging=False)
    estimate = das(replace(data, indicators=indicator_states("b2")))
    assert estimate.distance_km == pytest.approx(distance_km("b2", 0.3), abs=0.1 * PERCENT)
    assert estimate.resistance_ohm == pytest.approx(ohms, rel=0.01)


def test_das_gives_the_current_in_the_fault_without_the_loads():
    data = solved("a", 0.001, "AG", 20.0)
    assert das(data).current_ka == pytest.approx(abs(data.local.fault.voltage[0]) / 20e3, rel=0.01)


def test_several_places_are_all_covered_and_no_branch_is_named():
    estimate = das(solved("b2", 0.4, "AG", 2.0))
    assert branches(estimate) == {"b2", "b3", "c1", "d"}
    assert estimate.branch is None and estimate.warnings[0].startswith("4 places fit")
    assert all(covers(estimate, place.distance_km) for place in estimate.candidates)


def test_an_indicator_with_no_state_rules_nothing_out():
    data = replace(solved("b2", 0.4, "AG", 2.0), indicators={"FI-b1": True})
    assert branches(das(data)) == {"b2", "b3"}


@pytest.mark.parametrize(
    ("states", "clash"),
    [({"FI-b1": True, "FI-c": True}, "each other"), ({"FI-a1": True}, "the measured impedance")],
)
def test_contradictory_indicators_drop_nothing(states, clash):
    data = solved("d", 0.7, "BC", 2.0)
    estimate = das(replace(data, indicators=states))
    assert estimate.candidates == das(data).candidates
    assert f"contradict {clash}" in estimate.warnings[0]


@pytest.mark.parametrize(("name", "share", "error"), [("a2", 0.99, 0.96), ("b1", 0.01, 1.04)])
def test_a_fault_at_the_end_of_a_lateral_survives_errors_in_the_line_data(name, share, error):
    spans = [replace(s, z1_ohm_per_km=s.z1_ohm_per_km * error) for s in SPANS]
    data = solved(name, share, "AB", 1.0, told=feeder_line(spans, impedance_error_percent=5.0))
    estimate = das(replace(data, indicators=indicator_states(name)))
    assert (estimate.branch, estimate.warnings) == (name, ())
    assert covers(estimate, distance_km(name, share))


def test_das_errs_when_loads_are_not_impedances_unless_it_is_told():
    data = replace(solved("c1", 0.5, "ABC", 10.0, loads="current"), indicators=indicator_states("c1"))
    km, untold = distance_km("c1", 0.5), das(data)
    assert abs(untold.distance_km - km) > PERCENT and covers(untold, km)
    told = das(replace(data, line=feeder_line(exponents=(1.0, 1.0))))
    assert told.distance_km == pytest.approx(km, abs=0.5 * PERCENT)


def test_intervals_hold_with_unknown_loads_and_poor_instruments():
    random, held = np.random.default_rng(5), []
    told = feeder_line(instrument_error_percent=1.0)
    for _ in range(60):
        name, share, count = random.choice(NAMES), random.uniform(0.05, 0.95), len(SPANS)
        data = solved(
            name,
            share,
            random.choice(FAULT_TYPES),
            random.uniform(0.1, 25),
            loads=random.choice(["impedance", "current", "exponential"], count),
            conn=random.choice(["wye", "delta"], count),
            demand=random.uniform(0.4, 1.0, count),
            told=told,
        )
        volts, amperes = 1 + random.uniform(-0.01, 0.01, (2, 3, 2)) @ [1, 1j]
        data = altered(data, 0, lambda p, v=volts, i=amperes: Phasors(p.voltage * v, p.current * i))
        estimate = das(replace(data, indicators=indicator_states(name)))
        held.append(covers(estimate, distance_km(name, share)))
    assert np.mean(held) >= 0.93


def test_das_spreads_the_measured_load_when_none_is_configured():
    told = feeder_line([replace(span, load_kva=0j) for span in SPANS])
    estimate = das(replace(solved("d", 0.5, "AG", 5.0, told=told), indicators=indicator_states("d")))
    assert estimate.distance_km == pytest.approx(distance_km("d", 0.5), abs=PERCENT)


@pytest.mark.parametrize(("vt", "voltage"), [("line", 0), ("bus", 1), ("bus", 0)])
@pytest.mark.parametrize("method", [das, novosel])
def test_closing_onto_a_fault(method, vt, voltage):
    data = replace(solved("d", 0.5, "AG", 1.0), indicators=indicator_states("d"))
    dead = Phasors(voltage * data.local.prefault.voltage, np.zeros(3, complex))
    line = with_terminal(data.line, 0, vt=vt)
    estimate = method(replace(data, line=line, ends=(head_phasors(line, dead, data.local.fault), None)))
    assert estimate.distance_km == pytest.approx(distance_km("d", 0.5), abs=5 * PERCENT)
    assert covers(estimate, distance_km("d", 0.5))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_novosel_is_exact_when_all_the_load_lies_beyond_the_fault(fault_type):
    data = solved("b", 0.4, fault_type, 15.0, spans=END_LOADED, conn="delta", charging=False)
    assert novosel(data).distance_km == pytest.approx(8.0, abs=0.002)


@pytest.mark.parametrize("method", [das, novosel])
@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 6.0), ("BC", 6.0), ("BCG", 12.0), ("ABC", 6.0)])
def test_resistance_is_to_earth_or_between_two_phases_or_in_each_of_three(method, fault_type, ohms):
    data = solved("b", 0.4, fault_type, 6.0, spans=END_LOADED, conn="delta", charging=False)
    assert method(data).resistance_ohm == pytest.approx(ohms, rel=0.02)


@pytest.mark.parametrize(("share", "ohms"), [(0.1, 1.0), (0.5, 15.0), (0.9, 5.0)])
def test_the_formulas_agree_with_the_solvers_on_one_section_without_capacitance(share, ohms):
    span = Span("a", None, 10.0, *HEAVY, 2500 + 900j)
    data = solved("a", share, "AG", ohms, spans=(span,), conn="delta", charging=False)
    end = data.local
    v, i, prefault_v, prefault_i = to_sequences(
        np.array([end.fault.voltage, end.fault.current, end.prefault.voltage, end.prefault.current])
    )
    z1, z0 = np.array(HEAVY) * span.length_km
    load_ohm = prefault_v[1] / prefault_i[1] - z1

    by_das = das_formula(v, i, np.array([z0, z1, z1]), np.array([0, 1, 1]) / load_ohm)
    assert by_das == pytest.approx(share, abs=1e-4)
    assert by_das == pytest.approx(das(data).distance_km / span.length_km, abs=2e-3)

    compensated = i.sum() + (z0 / z1 - 1) * i[0]
    delta_v, delta_i = (v - prefault_v)[1:].sum(), (i - prefault_i)[1:].sum()
    by_novosel = novosel_formula(v.sum(), compensated, delta_v, delta_i, z1, load_ohm)
    assert by_novosel == pytest.approx(share, abs=1e-4)
    assert by_novosel == pytest.approx(novosel(data).distance_km / span.length_km, abs=1e-6)


def test_novosel_is_near_on_the_trunk_of_a_loaded_feeder():
    for name in "abcde":
        estimate = novosel(replace(solved(name, 0.5, "AG", 5.0), indicators=indicator_states(name)))
        assert estimate.distance_km == pytest.approx(distance_km(name, 0.5), abs=8 * PERCENT)
        assert covers(estimate, distance_km(name, 0.5))


def test_novosel_fails_on_a_lateral_of_other_conductor_and_yields_to_das():
    data = replace(solved("c1", 0.9, "BC", 1.0), indicators=indicator_states("c1"))
    estimate, km = novosel(data), distance_km("c1", 0.9)
    assert abs(estimate.distance_km - km) > 5 * PERCENT and covers(estimate, km)
    assert estimate.sigma_km > das(data).sigma_km


@pytest.mark.parametrize("loads", ["impedance", "power"])
@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_a_fault_on_the_bus_is_declined(fault_type, loads):
    with pytest.raises(NotApplicable, match="not on this feeder"):
        das(solved(None, 0.0, fault_type, 1.5, loads=loads))


def test_a_fault_past_the_configured_spans_is_declined():
    with pytest.raises(NotApplicable, match="no place"):
        das(solved("e", 0.9, "BC", 0.5, told=feeder_line(SPANS[:3])))


@pytest.mark.parametrize("method", [das, novosel])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda e: replace(e, line=replace(e.line, feeder=None)), "radial feeder"),
        (lambda e: altered(e, 0, lambda p: replace(p, voltage=None)), "voltages"),
        (lambda e: replace(e, line=with_terminal(e.line, 0, current=("I1",))), "positive sequence"),
        (lambda e: replace(e, ends=(replace(e.local, fault=e.local.prefault), None)), "not on this feeder"),
    ],
)
def test_unsuitable_data_are_declined(method, change, reason):
    with pytest.raises(NotApplicable, match=reason):
        method(change(solved("b", 0.5, "AG", 1.0)))
