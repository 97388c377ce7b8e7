"""Swings, inrush and sub-synchronous current give no event, and hide no fault."""

from dataclasses import replace
from functools import cache

import pytest

from streamlocator.analysis.rejection import Reason
from streamlocator.offline import locate
from streamlocator.simulate import (
    Errors,
    Fault,
    Pmu,
    Recorder,
    Scenario,
    as_phasors,
    as_samples,
    cases,
    simulate,
)
from testing.disturbances import energising, out_of_step, with_inrush, with_subsynchronous_current
from testing.lines import OVERHEAD, PLAIN, with_ends

LONG = replace(PLAIN, sections=(replace(OVERHEAD, length_km=250),))
NOISY = Errors(noise_percent=0.03)
ONE, BOTH = ("Alder",), ("Alder", "Birch")
every_device = pytest.mark.parametrize("device", ["samples", "P", "M"])
one_end_and_both = pytest.mark.parametrize("ends", [ONE, BOTH], ids=["one", "both"])
simulated = cache(
    lambda line, faults, switchings, slip_hz: simulate(line, out_of_step(slip_hz, faults, switchings))
)


def outcome(waveforms, device, ends, errors=NOISY):
    """The events, and the reasons for the rejections."""
    line, told = waveforms.line, []
    if device == "samples":
        window = as_samples(waveforms, Recorder(1920), errors)
    else:
        line = with_ends(line, pmu_class=device)
        window = as_phasors(waveforms, Pmu(device, 30 if device == "M" else 60), errors)
    window = replace(window, traces={name: window.traces[name] for name in ends})
    findings = locate(line, window, on_rejection=told.append)
    return [finding.event for finding in findings], {each.reason for each in told}


def misleads(event, distance_km, line=PLAIN):
    low, high = event.interval_km or (0, line.length_km)
    return max(low - distance_km, distance_km - high) > line.length_km / 100


def faulted_swing(slip_hz, fault):
    tripped = cases.trip(PLAIN, fault)
    return simulated(PLAIN, tripped.faults, tripped.switchings, slip_hz)


@every_device
@one_end_and_both
@pytest.mark.parametrize("slip_hz", [0.5, 1.5, 3, 5])
def test_an_out_of_step_swing_is_no_fault(slip_hz, device, ends):
    assert outcome(simulated(PLAIN, (), (), slip_hz), device, ends)[0] == []


def test_a_swing_that_passes_load_encroachment_is_blocked():
    assert Reason.POWER_SWING in outcome(simulated(PLAIN, (), (), 5), "P", ONE)[1]


@pytest.mark.parametrize(("device", "ends"), [("samples", ONE), ("P", ONE), ("P", BOTH), ("M", BOTH)])
@pytest.mark.parametrize(
    ("slip_hz", "fault_type", "start_s"), [(1, "ABC", 1.0), (1, "AG", 1.2), (2, "BC", 1.1), (3, "AG", 1.5)]
)
def test_a_fault_during_a_swing_is_found(slip_hz, fault_type, start_s, device, ends):
    (event,), _ = outcome(faulted_swing(slip_hz, Fault(fault_type, 30, 2, start_s=start_s)), device, ends)
    assert not misleads(event, 30)


@every_device
@one_end_and_both
@pytest.mark.parametrize(
    ("close_s", "peak_a", "decay_s", "delta"),
    [(0.8, 3000, 0.1, False), (0.802, 4000, 0.3, True), (0.807, 1000, 1.5, True), (0.811, 5000, 0.05, False)],
)
def test_inrush_on_closing_is_no_fault(close_s, peak_a, decay_s, delta, device, ends):
    waveforms = with_inrush(energising(PLAIN, close_s), close_s, peak_a, decay_s, delta=delta)
    events, reasons = outcome(waveforms, device, ends)
    assert events == []
    assert delta or Reason.INRUSH in reasons


@pytest.mark.parametrize("device", ["samples", "P"])
def test_a_reclose_with_inrush_has_held(device):
    scenario = cases.reclose(PLAIN, Fault("AG", 30, 2, start_s=0.8), holds=True)
    close_s = min(each.time_s for each in scenario.switchings if each.action == "close")
    waveforms = simulate(PLAIN, replace(scenario, end_s=close_s + 1.5, steps_per_cycle=128))
    (event,), reasons = outcome(with_inrush(waveforms, close_s, 4000, 0.2), device, ONE)
    assert (event.reclose, Reason.INRUSH in reasons) == ("held", True)


@every_device
@one_end_and_both
@pytest.mark.parametrize(
    ("fault_type", "distance_km", "ohm", "trip_cycles"),
    [("AG", 90, 2, 4), ("BG", 50, 50, 5), ("ABC", 95, 1, 4), ("BC", 80, 5, None), ("CG", 60, 100, None)],
)
def test_closing_onto_a_fault_and_a_transformer(fault_type, distance_km, ohm, trip_cycles, device, ends):
    waveforms = energising(PLAIN, 0.804, [Fault(fault_type, distance_km, ohm, start_s=0.1)], trip_cycles)
    (event,), _ = outcome(with_inrush(waveforms, 0.804, 3000, 0.3), device, ends)
    assert event.status != "external"


@one_end_and_both
@pytest.mark.parametrize("saturation_a", [1500, 3000])
def test_the_harmonics_of_a_saturated_ct_do_not_restrain(saturation_a, ends):
    waveforms = energising(PLAIN, 0.804, [Fault("AG", 90, 1, start_s=0.1)], 5)
    errors = replace(NOISY, ct_saturation_a=saturation_a, ct_remanence=0.5)
    assert len(outcome(waveforms, "samples", ends, errors)[0]) == 1


@every_device
@one_end_and_both
@pytest.mark.parametrize(
    ("fault_type", "peak_a", "ringing_hz", "decay_s"),
    [("BC", 4000, 25, 0.2), ("AG", 2000, 45, 0.3), (None, 3000, 35, 0.2)],
)
def test_ringing_through_the_line_is_no_fault(fault_type, peak_a, ringing_hz, decay_s, device, ends):
    scenario = (
        cases.bus_fault(LONG, Fault(fault_type, 0, 5, start_s=0.8), "Alder") if fault_type else Scenario()
    )
    waveforms = simulate(LONG, replace(scenario, steps_per_cycle=128))
    events, reasons = outcome(
        with_subsynchronous_current(waveforms, 0.8, peak_a, ringing_hz, decay_s), device, ends
    )
    assert events == []
    assert fault_type or (device, ends) != ("P", ONE) or Reason.SUBSYNCHRONOUS in reasons


@every_device
@one_end_and_both
@pytest.mark.parametrize(
    ("fault_type", "ohm", "ringing_hz", "rings_from_s"),
    [("AG", 5, 40, 0.8), ("BG", 100, 25, 0.8), ("BC", 5, 30, 0.7), ("CG", 50, 40, 0.7)],
)
def test_ringing_hides_no_fault(fault_type, ohm, ringing_hz, rings_from_s, device, ends):
    scenario = cases.trip(LONG, Fault(fault_type, 200, ohm, start_s=0.8), 6)
    waveforms = simulate(LONG, replace(scenario, steps_per_cycle=128))
    (event,), _ = outcome(
        with_subsynchronous_current(waveforms, rings_from_s, 3000, ringing_hz, 0.05), device, ends
    )
    assert not misleads(event, 200, LONG)


@pytest.mark.parametrize("device", ["samples", "P"])
@pytest.mark.parametrize(
    ("length_km", "fault", "load_angle_deg"),
    [(30, Fault("CG", 24, 300, start_s=0.8), 25), (5, Fault("ABC", 1, 30, start_s=0.8), 5)],
)
def test_a_small_fault_and_its_trip_are_no_swing(length_km, fault, load_angle_deg, device):
    line = replace(PLAIN, sections=(replace(OVERHEAD, length_km=length_km),))
    scenario = replace(cases.trip(line, fault, 6), load_angle_deg=load_angle_deg, steps_per_cycle=128)
    (event,), _ = outcome(simulate(line, scenario), device, ONE)
    assert event.fault_type == fault.type


def test_a_three_phase_fault_deep_in_a_swing_is_found_from_both_ends():
    (event,), _ = outcome(faulted_swing(1, Fault("ABC", 30, 2, start_s=1.8)), "P", BOTH)
    assert not misleads(event, 30)
