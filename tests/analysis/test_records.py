"""The time-domain estimator, and the troubles that records have."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.offline import locate
from streamlocator.signal_processing.phasor_estimation import dft_phasors, les_phasors
from streamlocator.simulate import ORIGIN_S, Errors, Fault, Recorder, as_samples, cases, simulate
from testing.lines import with_ends
from testing.pipeline import FAULT, LINE, assert_located, run, warned

NOISY = Errors(noise_percent=0.1)


def recorded(line=LINE, fault=FAULT, cycles=4.0, recorders=None, errors=NOISY):
    scenario = replace(cases.trip(line, fault, cycles), frequency_offset_hz=-0.04)
    return as_samples(simulate(line, scenario), recorders, errors, seed=1)


def event_of(window, line=LINE, method="les"):
    (finding,) = locate(line, window, method)
    return finding.event


@pytest.mark.parametrize("start_s", [1.0, 1.002, 1.004])  # from no DC offset to the most
def test_a_cycle_and_a_half_with_arc_and_offset(start_s):
    event = event_of(recorded(fault=Fault("AG", 30, 0.5, 3000, start_s), cycles=1.2))
    assert_located(event, 30, 0.05, "AG")
    assert event.time_s == pytest.approx(ORIGIN_S + start_s, abs=0.001)
    assert not warned(event, "saturated")


@pytest.mark.parametrize("far_hz", [960, 1000, 5000, 15360])
def test_ends_sampled_at_different_rates_and_instants(far_hz):
    event = event_of(recorded(recorders={"Alder": Recorder(3840), "Birch": Recorder(far_hz, 1.3e-4)}))
    assert_located(event, 30, 0.1, "AG")
    assert event.estimates["two-terminal-ls"]["distance_km"] == pytest.approx(30, abs=0.2)


def test_the_curve_of_distance_against_time_is_kept():
    (finding,) = locate(LINE, recorded(), "les")
    time_s, distance_km = finding.curve.T
    assert np.ptp(time_s) > 3 / 60
    assert np.median(np.abs(distance_km - 30)) < 0.05


def test_bus_side_voltages_are_left_once_a_breaker_opens():
    line = with_ends(LINE, vt="bus")
    assert_located(event_of(recorded(line, cycles=(2, 5)), line), 30, 0.05, "AG")


@pytest.mark.parametrize("knee_a", [15000, 8000])
@pytest.mark.parametrize("method", ["les", None])
def test_saturated_samples_are_left_out(knee_a, method):
    errors = {"Alder": replace(NOISY, ct_saturation_a=knee_a), "Birch": NOISY}
    event = event_of(recorded(fault=Fault("AG", 30, 0.5, start_s=1.004), errors=errors), method=method)
    assert_located(event, 30, 1, "AG")
    assert warned(event, '"Alder" the CT of phase A saturated')


def test_a_saturated_ct_has_the_utility_s_name_on_an_acb_system():
    errors = {"Alder": replace(NOISY, ct_saturation_a=6000), "Birch": NOISY}
    window = recorded(fault=Fault("BG", 30, 0.5, start_s=1.0013), errors=errors)
    swapped = {name: t.mapped(lambda _, values: values[:, [0, 2, 1]]) for name, t in window.traces.items()}
    event = event_of(replace(window, traces=swapped), with_ends(LINE, rotation="ACB"))
    assert event.fault_type == "CG"
    assert warned(event, '"Alder" the CT of phase C saturated')


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("offset_ms", [100, 300, -7000, 3_600_000])
def test_a_known_clock_offset_of_any_size(offset_ms, alone):
    window = recorded()
    traces = {
        "Birch": replace(window.traces["Birch"], time_s=window.traces["Birch"].time_s + offset_ms / 1e3)
    }
    line = replace(LINE, terminals=(LINE.terminals[0], replace(LINE.terminals[1], clock_offset_ms=offset_ms)))
    event = event_of(replace(window, traces=traces if alone else {**window.traces, **traces}), line, None)
    assert_located(event, 30, 1 if alone else 0.1, "AG")
    assert event.time_s == pytest.approx(ORIGIN_S + FAULT.start_s, abs=0.002)
    assert not warned(event, "clock")


@pytest.mark.parametrize("clock_ms", [0.3, -7.0, 130.0])
def test_clocks_apart(clock_ms):
    event = event_of(recorded(errors={"Alder": NOISY, "Birch": replace(NOISY, clock_ms=clock_ms)}))
    assert_located(event, 30, 0.1, "AG")
    assert warned(event, "check the clocks")


def test_missing_samples():
    assert_located(event_of(recorded(errors=replace(NOISY, lost_fraction=0.005))), 30, 0.3, "AG")


def test_a_record_with_two_cycles_before_the_fault():
    window = recorded()
    short = {name: trace.between(FAULT.start_s - 2 / 60, 1.2) for name, trace in window.traces.items()}
    assert_located(event_of(replace(window, traces=short)), 30, 0.1, "AG")


def test_one_record_alone():
    window = recorded()
    event = event_of(replace(window, traces={"Birch": window.traces["Birch"]}), method=None)
    assert_located(event, 30, 1, "AG")
    assert (event.from_terminal, event.terminals) == ("Alder", ("Birch",))


def test_samples_in_a_live_stream():
    window = recorded()
    short = replace(window, traces={name: trace.between(0.7, 1.3) for name, trace in window.traces.items()})
    (event,) = run(LINE, short).finals
    assert event.estimates["les"]["distance_km"] == pytest.approx(30, abs=0.03)


def test_both_phasor_estimators_reject_dc_offset():
    time_s = np.arange(0, 0.05, 1 / 2000)
    wave = 2**0.5 * 100 * np.cos(2 * np.pi * 60 * time_s + 0.7) + 8 * np.cos(2 * np.pi * 180 * time_s)
    true = 100 * np.exp(0.7j)
    fitted, error = les_phasors(time_s, (wave + 140 * np.exp(-time_s / 0.03))[:, None], 60)
    assert fitted[0] == pytest.approx(true, abs=0.1)
    assert error[0] < 0.1
    slid = dft_phasors(time_s, (wave + 140)[:, None], np.array([0.001, 0.025]), 60)
    assert np.isnan(slid[0, 0])
    assert slid[1, 0] == pytest.approx(true, abs=0.2)
