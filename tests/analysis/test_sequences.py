"""Trips, recloses and faults that change, and the disturbances that are not faults on the line."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.grid.line import Terminal
from streamlocator.offline import locate
from streamlocator.simulate import (
    Errors,
    Fault,
    Pmu,
    as_built,
    as_phasors,
    as_samples,
    cases,
    random_errors,
    simulate,
)
from testing import scenarios
from testing.lines import with_ends
from testing.pipeline import FAULT, LINE, NOISY, assert_located, events_of, measured, run, warned, width
from testing.random_faults import random_line, random_scenario

ONE_ENDED = replace(
    LINE, terminals=(LINE.terminals[0], Terminal("Birch", source_z1_ohm=2 + 20j, source_z0_ohm=3 + 25j))
)
KINDS = {
    "line VTs": LINE,
    "bus VTs": with_ends(LINE, vt="bus"),
    "M class": with_ends(LINE, pmu_class="M"),
    "one end": ONE_ENDED,
    "records": LINE,
}


@pytest.fixture(params=KINDS)
def find(request):
    def events(case, errors=NOISY):
        line = KINDS[request.param]
        if request.param != "records":
            return events_of(line, case(line), errors=errors)
        return [found.event for found in locate(line, as_samples(simulate(line, case(line)), None, errors))]

    return events


@pytest.mark.parametrize("single_pole", [False, True])
def test_a_reclose_that_holds(find, single_pole):
    (event,) = find(lambda line: cases.reclose(line, FAULT, holds=True, single_pole=single_pole))
    assert_located(event, 30, 1, "AG")
    assert (event.tripped, event.reclose) == ("A" if single_pole else "ABC", "held")
    assert (event.onset, event.incident) == ("in-service", event.id)


@pytest.mark.parametrize("single_pole", [False, True])
def test_a_reclose_onto_a_standing_fault(find, single_pole):
    first, second = find(lambda line: cases.reclose(line, FAULT, holds=False, single_pole=single_pole))
    assert_located(first, 30, 1, "AG")
    assert_located(second, 30, 2, "AG")
    assert (first.reclose, second.reclose) == ("failed", None)
    assert (first.onset, second.onset) == ("in-service", "reclose")
    assert first.incident == second.incident == first.id != second.id
    assert second.tripped == "ABC"
    assert second.time_s - first.time_s == pytest.approx(0.5 + 4 / 60, abs=0.02)


@pytest.mark.parametrize(
    ("pmu", "dead_time_s"), [(Pmu("M", 30), 0.45), (Pmu("M", 60), 0.25), (Pmu("P", 60), 0.15)]
)
def test_a_reclose_before_the_filter_has_forgotten_the_fault(pmu, dead_time_s):
    line = with_ends(LINE, pmu_class=pmu.filter)
    first, second = events_of(line, cases.reclose(line, FAULT, holds=False, dead_time_s=dead_time_s), pmu)
    assert_located(first, 30, 0.2, "AG")
    assert_located(second, 30, 0.5, "AG")
    assert (first.reclose, second.incident) == ("failed", first.id)


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize("fault_type", ["ABC", "AB", "BCG"])
def test_the_bus_voltage_of_an_end_that_stays_open_is_not_used(pmu_class, fault_type):
    line = with_ends(LINE, vt="bus", pmu_class=pmu_class)
    _, second = events_of(line, cases.reclose(line, Fault(fault_type, 75, 1, start_s=1.003), holds=False))
    assert_located(second, 75, 3)
    assert "two-terminal-ls" not in second.estimates


def test_a_clock_error_is_remembered_through_the_dead_time():
    errors = {"Alder": NOISY, "Birch": replace(NOISY, clock_ms=0.8)}
    _, second = events_of(LINE, cases.reclose(LINE, FAULT, holds=False), errors=errors)
    assert_located(second, 30, 0.2, "AG")


def test_the_final_revision_waits_for_a_reclose_within_the_line_s_window():
    scenario = cases.reclose(LINE, FAULT, holds=False, dead_time_s=6)
    assert [event.reclose for event in events_of(LINE, scenario)] == [None, None]
    first, second = events_of(replace(LINE, reclose_window_s=8), scenario)
    assert (first.reclose, second.incident) == ("failed", first.id)


@pytest.mark.parametrize("dead_time_s", [1.9, 2.2, 2.5, 3.0, 3.7])
def test_both_events_agree_on_whether_a_reclose_is_linked(dead_time_s):
    first, second = events_of(LINE, cases.reclose(LINE, FAULT, holds=False, dead_time_s=dead_time_s))
    assert (second.onset, second.incident) == ("reclose", first.id)
    assert first.reclose == ("failed" if dead_time_s < 2.3 else None)  # its final revision does not wait


@pytest.mark.parametrize("configured", [True, False])
@pytest.mark.parametrize("holds", [True, False])
def test_a_single_pole_reclose_with_one_end_listed_acb(holds, configured):
    scenario = cases.reclose(LINE, replace(FAULT, type="BG"), holds=holds, single_pole=True)
    window = as_phasors(simulate(LINE, scenario), None, NOISY)
    swapped = window.traces["Birch"].mapped(lambda _, values: values[:, [0, 2, 1]])
    window = replace(window, traces={**window.traces, "Birch": swapped})
    remote = replace(LINE.terminals[1], rotation="ACB" if configured else "ABC")
    first, *later = (f.event for f in locate(replace(LINE, terminals=(LINE.terminals[0], remote)), window))
    assert (first.fault_type, first.tripped, first.reclose) == ("BG", "B", "held" if holds else "failed")
    assert [event.onset for event in later] == ([] if holds else ["reclose"])


@pytest.mark.parametrize("standing_a", [0.0, 0.3])
def test_closing_a_short_line_onto_a_fault_adds_no_infeed_from_the_open_end(standing_a):
    line = with_ends(
        replace(LINE, voltage_kv=33, sections=(replace(LINE.sections[0], length_km=5),)), vt="bus"
    )
    window = as_phasors(simulate(line, scenarios.close_onto_fault(line, Fault("BC", 3, 10, start_s=1.003))))
    traces = {
        name: replace(trace, current=trace.current + standing_a) for name, trace in window.traces.items()
    }
    (event,) = (finding.event for finding in locate(line, replace(window, traces=traces)))
    fed_ka = np.abs(window.traces["Alder"].between(1.03, 1.04).current).max() / 1e3
    assert event.current_ka == pytest.approx(fed_ka, rel=0.05)
    assert event.resistance_ohm == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("start_s", [1.0, 1.003, 1.006])
@pytest.mark.parametrize("resistance_ohm", [10, 30])
def test_an_end_that_stays_open_does_not_spoil_the_answer(resistance_ohm, start_s):
    line = with_ends(LINE, vt="bus")
    scenario = scenarios.close_onto_fault(line, Fault("AG", 60, resistance_ohm, start_s=start_s))
    window = as_phasors(simulate(line, scenario), None, NOISY)
    (both,) = locate(line, window)
    (alone,) = locate(line, replace(window, traces={"Alder": window.traces["Alder"]}))
    assert_located(both.event, 60, 0.6, "AG")
    assert width(both.event) < 1.15 * width(alone.event)
    assert both.event.duration_ms == pytest.approx(70, abs=8)


def test_an_evolving_fault_is_one_event(find, request):
    (event,) = find(lambda line: scenarios.evolving(line, FAULT, "ABG", after_cycles=3, cycles=7))
    assert_located(event, 30, 3)
    if request.node.callspec.id != "one end":
        assert event.fault_type == "ABG"
    if request.node.callspec.id in ("line VTs", "bus VTs", "records"):
        assert event.initial_fault_type == "AG"


@pytest.mark.parametrize("fault_type", ["ABC", "BG"])
def test_closing_onto_a_fault(find, fault_type):
    (event,) = find(
        lambda line: scenarios.close_onto_fault(line, replace(FAULT, type=fault_type, resistance_ohm=1))
    )
    assert_located(event, 30, 2, fault_type)
    assert event.onset == "energising"


def test_a_fault_that_clears_itself_is_final_without_a_trip():
    scenario = replace(cases.trip(LINE, FAULT), faults=(replace(FAULT, end_s=1.05),), switchings=())
    (event,) = events_of(LINE, scenario)
    assert_located(event, 30, 0.1, "AG")
    assert (event.tripped, event.reclose) == (None, None)


def test_a_fault_that_stands_is_one_event_of_unknown_duration():
    scenario = replace(cases.trip(LINE, replace(FAULT, resistance_ohm=150)), switchings=(), end_s=5)
    (event,) = events_of(LINE, scenario)
    assert_located(event, 30, 0.3, "AG")
    assert event.duration_ms is None
    assert event.resistance_ohm == pytest.approx(151, rel=0.02)


def test_the_end_of_a_fault_that_stood_for_seconds_is_no_second_event():
    (event,) = events_of(LINE, cases.trip(LINE, replace(FAULT, resistance_ohm=150), cycles=200))
    assert_located(event, 30, 0.3, "AG")


@pytest.mark.parametrize("fault_type", ["BG", "ABC"])
def test_an_open_line_that_rings_with_its_reactors_is_no_second_fault(fault_type):
    line = with_ends(LINE, reactor_mvar=8)
    (event,) = events_of(line, cases.trip(line, Fault(fault_type, 37.3, 0.5, 1000, 1.0016)))
    assert_located(event, 37.3, 0.1)


def test_energising_a_healthy_line_is_no_event(find):
    assert find(scenarios.energise) == []


@pytest.mark.parametrize(("angle_deg", "frequency_hz"), [(60, 1), (120, 2)])
def test_a_power_swing_is_no_event(find, angle_deg, frequency_hz):
    assert find(lambda _: scenarios.power_swing(angle_deg, frequency_hz)) == []


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("knee_a", [6000, 2000])
def test_an_outside_fault_that_saturates_a_ct_is_no_event(find, fault_type, knee_a):
    errors = {"Alder": replace(NOISY, ct_saturation_a=knee_a, ct_remanence=0.5), "Birch": NOISY}
    assert find(lambda line: cases.bus_fault(line, Fault(fault_type, start_s=1.004), "Alder"), errors) == []


@pytest.mark.parametrize("failing", ["voltage", "current"])
@pytest.mark.parametrize("end", ["Alder", "Birch"])
def test_a_channel_that_fails_is_no_event(failing, end):
    window = measured(fault=replace(FAULT, start_s=1.5))
    traces = {name: trace.between(0, 1.4) for name, trace in window.traces.items()}
    values = getattr(traces[end], failing).copy()
    values[traces[end].time_s > 0.9, 0] = 0
    traces[end] = replace(traces[end], **{failing: values})
    assert run(LINE, replace(window, traces=traces)).finals == []


def test_one_end_marks_a_fault_at_the_far_bus_and_passes_over_one_behind():
    (event,) = events_of(ONE_ENDED, cases.bus_fault(ONE_ENDED, FAULT, "Birch"))
    assert event.possibly_beyond
    assert warned(event, 'at or past "Birch"')
    assert events_of(ONE_ENDED, cases.bus_fault(ONE_ENDED, FAULT, "Alder")) == []


@pytest.mark.parametrize("start_s", np.linspace(1, 1.033, 6))
def test_one_end_with_sparse_frames_loses_no_weak_fault(start_s):
    scenario = cases.trip(ONE_ENDED, Fault("CG", 80, 100, start_s=start_s), 3)
    (event,) = events_of(ONE_ENDED, scenario, Pmu("P", 30))
    assert event.fault_type == "CG"


@pytest.mark.parametrize("vt", ["line", "bus"])
@pytest.mark.parametrize("filters", [("M", "M"), ("P", "M"), ("P", "DFT")])
@pytest.mark.parametrize("load_angle_deg", [4, 25])
def test_opening_a_long_healthy_line_is_no_event(vt, filters, load_angle_deg):
    long = replace(LINE, voltage_kv=400, sections=(replace(LINE.sections[0], length_km=280),))
    line = with_ends(long, vt=vt, pmu_class=None)
    scenario = replace(cases.trip(line, FAULT, (3, 3.4)), faults=(), load_angle_deg=load_angle_deg)
    pmus = {end.name: Pmu(kind, declared=True) for end, kind in zip(line.terminals, filters, strict=True)}
    assert events_of(line, scenario, pmus) == []


def _random(seed):
    """A line, a scenario on it and instrument errors, for cases that were found by chance."""
    rng = np.random.default_rng([41, seed])
    line = with_ends(random_line(rng, "PM"[seed % 3 == 0]), vt=("line", "bus")[seed % 4 == 0])
    line = replace(line, instrument_error_percent=0.5, impedance_error_percent=5)
    true = as_built(line, rng)
    return rng, line, true, random_scenario(rng, true, (3, 6)), random_errors(line, rng, 0.02)


def _like(scenario, base):
    return replace(scenario, sources=base.sources, load_angle_deg=base.load_angle_deg)


@pytest.mark.parametrize("seed", [30, 60, 78, 104])
def test_a_ct_that_saturates_cycles_into_an_outside_fault_is_no_event(seed):
    rng, line, true, base, errors = _random(seed)
    waveforms = simulate(
        true, _like(cases.bus_fault(true, replace(base.faults[0], resistance_ohm=1), "S"), base)
    )
    knee_a = np.abs(waveforms.ends["S"].current).max() / 1.41 * rng.uniform(0.5, 4)
    errors["S"] = replace(errors["S"], ct_saturation_a=knee_a, ct_remanence=rng.uniform(-0.5, 0.5))
    assert locate(line, as_samples(waveforms, None, errors, seed=seed)) == []


@pytest.mark.parametrize("seed", [8, 32, 51, 60, 75])
def test_an_inrush_is_no_event_in_records_or_from_one_end(seed):
    _, line, true, base, errors = _random(seed)
    waveforms = simulate(true, _like(scenarios.energise(true), base))
    assert locate(line, as_samples(waveforms, None, errors, seed=seed)) == []
    frames = as_phasors(waveforms, None, errors, seed=seed)
    assert locate(line, replace(frames, traces={"S": frames.traces["S"]})) == []


def test_noise_alone_is_no_event():
    waveforms = simulate(LINE, replace(scenarios.power_swing(2, 0.1), end_s=10))
    window = as_phasors(waveforms, None, Errors(noise_percent=0.5))
    assert np.ptp(window.traces["Alder"].time_s) > 9
    assert run(LINE, window).finals == []
    assert run(ONE_ENDED, replace(window, traces={"Alder": window.traces["Alder"]})).finals == []
