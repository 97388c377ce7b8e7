"""Both ends measured, with the data that utilities really have."""

import re
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.offline import locate
from streamlocator.simulate import (
    FAULT_TYPES,
    ORIGIN_S,
    Errors,
    Fault,
    Pmu,
    as_built,
    as_phasors,
    cases,
    random_errors,
    simulate,
)
from testing.lines import PLAIN, with_ends
from testing.pipeline import FAULT, LINE, NOISY, assert_located, events_of, measured, run, warned, width
from testing.random_faults import random_line, random_scenario
from testing.scenarios import NO_INFEED


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_each_type_is_named_and_located(fault_type):
    (event,) = run(LINE, measured(fault=replace(FAULT, type=fault_type))).finals
    assert_located(event, 30, 0.05)
    assert event.fault_type.replace("ABCG", "ABC") == fault_type.replace("ABCG", "ABC")
    assert event.initial_fault_type is None
    assert not event.warnings


def test_the_event_describes_the_fault():
    fault = Fault("BG", 70, 20, start_s=1.007)
    waveforms = simulate(LINE, cases.trip(LINE, fault, 5))
    (event,) = run(LINE, as_phasors(waveforms, None, NOISY)).finals
    flowing = np.flatnonzero(np.abs(waveforms.fault_current[:, 1]) > 300) / waveforms.rate_hz
    last_cycle = waveforms.fault_current[int(1.06 * waveforms.rate_hz) :][: int(waveforms.rate_hz / 60), 1]
    assert event.time_s == pytest.approx(ORIGIN_S + 1.007, abs=0.003)
    assert event.duration_ms == pytest.approx(1e3 * np.ptp(flowing), abs=8)
    assert event.current_ka == pytest.approx(np.sqrt(np.mean(last_cycle**2)) / 1e3, rel=0.02)
    assert event.resistance_ohm == pytest.approx(20, rel=0.02)
    assert (event.method, event.terminals, event.tripped) == ("two-terminal-ls", ("Alder", "Birch"), "ABC")
    assert {"les", "unsynchronized", "two-end-lumped", "takagi", "eriksson"} <= event.estimates.keys()


def test_the_first_answer_comes_within_four_cycles():
    played = run(LINE, measured(), {"Alder": 1 / 60, "Birch": 1 / 60})
    assert not played.events[0].final
    assert played.times[0] - (ORIGIN_S + FAULT.start_s) < 4 / 60
    assert_located(played.events[0], 30, 0.3, "AG")


@pytest.mark.parametrize(
    ("near", "far", "cycles", "within_km"),
    [
        (Pmu("M", 30), Pmu("M", 30), 1.5, 0.1),
        (Pmu("M", 10), Pmu("M", 10), 3, 0.3),
        (Pmu("P", 30), Pmu("P", 30), 4, 0.3),
        (Pmu("P", 60), Pmu("M", 60), 3, 0.3),
        (Pmu("P", 60), Pmu("P", 30), 4, 0.3),
        (Pmu("M", 30), Pmu("P", 120), 3, 0.3),
        (Pmu("M", 20), Pmu("M", 30), 3, 0.5),
    ],
)
def test_filters_and_rates(near, far, cycles, within_km):
    declared = {"Alder": replace(near, declared=True), "Birch": replace(far, declared=True)}
    window = measured(PLAIN, cycles=(cycles, cycles + 0.7), pmus=declared, longer_s=0.8)
    (event,) = run(PLAIN, window).finals
    assert_located(event, 30, within_km, "AG")


@pytest.mark.parametrize(("near", "far"), [("P", "P"), ("M", "M"), ("P", "M"), ("DFT", "P"), ("DFT", "DFT")])
def test_undeclared_filters(near, far):
    (event,) = run(PLAIN, measured(PLAIN, pmus={"Alder": Pmu(near), "Birch": Pmu(far)})).finals
    assert_located(event, 30, 0.4, "AG")


@pytest.mark.parametrize(("pmu_class", "cycles"), [("P", (3, 5)), ("P", (5, 2.5)), ("M", (3, 4))])
def test_bus_side_vts_with_ends_that_open_apart(pmu_class, cycles):
    line = with_ends(PLAIN, vt="bus", pmu_class=pmu_class)
    (event,) = run(line, measured(line, cycles=cycles)).finals
    assert_located(event, 30, 0.3, "AG")


@pytest.mark.parametrize("seed", range(4))
def test_lost_frames(seed):
    waveforms = simulate(LINE, cases.trip(LINE, FAULT, 6))
    (event,) = run(LINE, as_phasors(waveforms, None, replace(NOISY, lost_fraction=0.15), seed=seed)).finals
    assert_located(event, 30, 1, "AG")


def _reported_ms(event):
    return float(re.search(r'"Birch" runs ([\d.]+) ms', " ".join(event.warnings))[1])


@pytest.mark.parametrize("clock_ms", [0.1, -1.0, 4.0])
def test_a_clock_error_is_corrected_and_reported(clock_ms):
    (event,) = run(LINE, measured(errors={"Alder": NOISY, "Birch": replace(NOISY, clock_ms=clock_ms)})).finals
    assert_located(event, 30, 0.1)
    assert _reported_ms(event) == pytest.approx(abs(clock_ms), abs=0.01)
    assert warned(event, "ahead of" if clock_ms > 0 else "behind")
    assert event.estimates["unsynchronized"]["distance_km"] == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("clock_ms", [18.0, -41.0, 150.0])
def test_an_unlocked_clock_that_is_whole_cycles_off(clock_ms):
    far = replace(NOISY, clock_ms=clock_ms, clock_locked=False)
    (event,) = run(LINE, measured(errors={"Alder": NOISY, "Birch": far})).finals
    assert_located(event, 30, 0.3)
    assert _reported_ms(event) == pytest.approx(abs(clock_ms), abs=0.01)


def test_a_weak_end_that_hardly_sees_the_inception_is_not_moved_by_whole_cycles():
    rng = np.random.default_rng([21, 81])  # BG through 59 Ω, which one end notices only when the line opens
    line = replace(random_line(rng, "P"), instrument_error_percent=0, impedance_error_percent=0)
    scenario = random_scenario(rng, line, (3, 6))
    errors = {"S": NOISY, "R": replace(NOISY, clock_ms=rng.choice([-1, 1]) * rng.uniform(0.1, 1))}
    (finding,) = locate(line, as_phasors(simulate(line, scenario), None, errors, seed=81))
    assert_located(finding.event, scenario.faults[0].distance_km, 0.002 * line.length_km, "BG")


def test_a_known_clock_offset_needs_no_warning():
    line = replace(LINE, terminals=(LINE.terminals[0], replace(LINE.terminals[1], clock_offset_ms=2.0)))
    (event,) = run(line, measured(errors={"Alder": NOISY, "Birch": replace(NOISY, clock_ms=2.0)})).finals
    assert_located(event, 30, 0.1)
    assert not event.warnings


@pytest.mark.parametrize("seed", range(4))
def test_errors_within_the_tolerances_are_inside_the_interval(seed):
    rng = np.random.default_rng(seed)
    line = replace(LINE, instrument_error_percent=1, impedance_error_percent=5)
    built = as_built(line, rng)
    errors = random_errors(line, rng, 0.02)
    (event,) = run(line, as_phasors(simulate(built, cases.trip(built, FAULT)), None, errors)).finals
    assert_located(event, 30, 1)


@pytest.mark.parametrize("seed", range(12))
def test_wide_tolerances_leave_the_type_and_the_current_alone(seed):
    true, fault = replace(LINE, sections=(replace(LINE.sections[0], z1_ohm_per_km=0.0325 + 0.39j),)), FAULT
    window = as_phasors(simulate(true, cases.trip(true, fault)), None, NOISY, seed=seed)
    (exact,) = run(true, window).finals
    (event,) = run(replace(LINE, instrument_error_percent=0.5, impedance_error_percent=20), window).finals
    assert event.fault_type == "AG"
    assert event.current_ka == pytest.approx(exact.current_ka, rel=0.01)


def test_tolerances_that_the_healthy_line_disproves_are_widened():
    wrong = {"Alder": NOISY, "Birch": replace(NOISY, voltage_gain=(1.02, 0.99, 1.01))}
    (event,) = run(LINE, measured(errors=wrong)).finals
    assert_located(event, 30, 1)
    assert width(event) > 5 * width(run(LINE, measured()).finals[0])


def test_the_interval_widens_with_each_doubt():
    def width_of(line=LINE, **changes):
        return width(run(line, measured(**changes)).finals[0])

    plain = width_of()
    assert width_of(errors=Errors(noise_percent=0.3)) > 2 * plain
    assert width_of(fault=replace(FAULT, resistance_ohm=200)) > 2 * plain
    assert width_of(cycles=2, pmus=Pmu("P", 30)) > 2 * plain
    assert width_of(replace(LINE, instrument_error_percent=1)) > 2 * plain
    assert width_of(replace(LINE, impedance_error_percent=5)) > 2 * plain


def test_an_interval_over_much_of_the_line_gives_no_distance():
    line = replace(LINE, sections=(replace(LINE.sections[0], length_km=2),))
    (event,) = run(line, measured(line, Fault("AG", 1, 100), errors=Errors(noise_percent=0.5))).finals
    assert (event.status, event.distance_km, event.interval_km) == ("unlocated", None, None)
    assert warned(event, "may be anywhere")


@pytest.mark.parametrize("both", [True, False])
def test_positive_sequence_only(both):
    only = with_ends(LINE, voltage=("V1",), current=("I1",))
    line = only if both else replace(only, terminals=(LINE.terminals[0], only.terminals[1]))
    (event,) = run(line, measured(line)).finals
    assert_located(event, 30, 0.3)
    assert (event.fault_type, event.resistance_ohm, event.current_ka) == (None, None, None)
    assert warned(event, "positive sequence only")


def test_sequence_components_in_place_of_phases():
    line = with_ends(LINE, components="sequence", voltage=("V0", "V1", "V2"), current=("I0", "I1", "I2"))
    (event,) = run(line, measured(line, replace(FAULT, type="BCG"))).finals
    assert_located(event, 30, 0.05, "BCG")


def test_voltage_from_another_station():
    line = replace(LINE, terminals=(replace(LINE.terminals[0], voltage_station="BUS 1"), LINE.terminals[1]))
    assert_located(run(line, measured(line)).finals[0], 30, 0.05, "AG")


def test_a_far_end_with_no_infeed():
    (event,) = events_of(LINE, replace(cases.trip(LINE, FAULT), sources={"Birch": NO_INFEED}))
    assert_located(event, 30, 0.1, "AG")


@pytest.mark.parametrize("distance_km", [0.2, 99.8])
def test_a_fault_at_an_end_stays_on_the_line(distance_km):
    (event,) = run(LINE, measured(fault=replace(FAULT, distance_km=distance_km, resistance_ohm=0.5))).finals
    assert_located(event, distance_km, 0.1, "AG")
    assert 0 <= event.interval_km[0] <= event.interval_km[1] <= 100


def test_a_reversed_ct_is_mended_for_the_event_and_named():
    (event,) = run(
        LINE, measured(errors={"Alder": NOISY, "Birch": replace(NOISY, current_gain=(-1, -1, -1))})
    ).finals
    assert_located(event, 30, 0.1, "AG")
    assert warned(event, "current_scale = -1")


def test_a_blown_vt_fuse_leaves_the_other_end_to_locate():
    (event,) = run(
        LINE, measured(errors={"Alder": replace(NOISY, voltage_gain=(0, 1, 1)), "Birch": NOISY})
    ).finals
    assert_located(event, 30, 3, "AG")
    assert "two-terminal-ls" not in event.estimates


def test_a_system_that_rotates_acb_keeps_its_phase_names():
    window = measured(fault=replace(FAULT, type="BG"))
    swapped = {
        name: replace(trace, voltage=trace.voltage[:, [0, 2, 1]], current=trace.current[:, [0, 2, 1]])
        for name, trace in window.traces.items()
    }
    (event,) = run(LINE, replace(window, traces=swapped)).finals
    assert_located(event, 30, 0.05, "CG")
    assert warned(event, "A-C-B")


def test_a_chosen_method_is_the_headline_or_the_reason_is_given():
    (chosen,) = locate(LINE, measured(), "takagi")
    assert chosen.event.method == "takagi"
    assert chosen.event.distance_km == chosen.event.estimates["takagi"]["distance_km"]
    (declined,) = locate(LINE, measured(), "das")
    assert declined.event.method == "two-terminal-ls"
    assert warned(declined.event, "das declined")


def test_wrong_source_data_show_as_a_disagreement():
    far = replace(LINE.terminals[1], source_z1_ohm=60 + 20j, source_z0_ohm=60 + 20j)
    window = measured(fault=replace(FAULT, resistance_ohm=30))
    (event,) = run(replace(LINE, terminals=(LINE.terminals[0], far)), window).finals
    assert_located(event, 30, 0.1)
    assert warned(event, "disagree beyond their intervals")
