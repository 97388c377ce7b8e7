"""One setting, clock or channel is wrong, and the data overrule it."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.analysis.detection import differential
from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.judgement.knowledge import TerminalKnowledge
from streamlocator.cli import main
from streamlocator.offline import locate
from streamlocator.simulate import (
    Fault,
    Pmu,
    Recorder,
    Scenario,
    Switching,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    simulate,
)
from testing.lines import PLAIN, with_ends
from testing.needs import shared
from testing.pipeline import (
    FAULT,
    LINE,
    NOISY,
    Run,
    arrivals,
    assert_located,
    events_of,
    measured,
    run,
    warned,
    width,
)
from testing.scenarios import close_onto_fault
from testing.wrong_settings import MISTAKES, cosine_filtered, draw, judge, revisions

BUS_SIDE = with_ends(LINE, vt="bus")


def assert_every_answer_holds(events, distance_km=30):
    located = [event for event in events if event.status == "located"]
    assert located
    for event in located:
        assert event.interval_km[0] - 0.1 < distance_km < event.interval_km[1] + 0.1, event


def with_trace(window, name, trace):
    return replace(window, traces={**window.traces, name: trace})


@pytest.mark.parametrize("rate_hz", [60, 30])
@pytest.mark.parametrize(("true", "claimed"), ["PM", "MP"])
@pytest.mark.parametrize("claimed_by", ["file", "device"])
def test_a_wrong_class_is_overruled_and_named(true, claimed, rate_hz, claimed_by):
    window = measured(PLAIN, pmus=Pmu(true, rate_hz), longer_s=0.4)
    line = with_ends(PLAIN, pmu_class=claimed if claimed_by == "file" else None)
    if claimed_by == "device":
        window = replace(window, traces={k: replace(t, pmu_class=claimed) for k, t in window.traces.items()})
    played = run(line, window)
    (event,) = played.finals
    assert_located(event, 30, 0.3, "AG")
    assert_every_answer_holds(played.events)
    assert warned(event, f'At "Birch" the data show a filter of {true} class, not {claimed}')


def test_a_thinned_stream_keeps_the_filter_of_its_first_rate():
    line, knowledge = with_ends(PLAIN, pmu_class="M"), TerminalKnowledge()
    window = measured(line, pmus=Pmu("M", 60), longer_s=0.4)
    for name, trace in window.traces.items():
        even = np.round(trace.time_s * 60) % 2 == 0
        thinned = trace.mapped(lambda _, values, even=even: values[even])
        window = with_trace(window, name, replace(thinned, time_s=trace.time_s[even], rate_hz=30))
    (event,) = run_knowing(line, window, knowledge).finals
    assert_located(event, 30, 0.3, "AG")
    assert knowledge.facts(line, line.terminals[0]).filter == "M class for 60 frames/s"


def run_knowing(line, window, knowledge):
    streams = as_streams(line, window)
    played = Run([line], streams)
    played.tracker = IncidentTracker(knowledge=knowledge)
    return played.play(arrivals(streams)).finish()


def test_a_first_answer_is_wide_until_the_terminals_are_known():
    knowledge = TerminalKnowledge()
    unknown, known = (run_knowing(LINE, measured(), knowledge).events[0] for _ in range(2))
    assert_every_answer_holds([unknown, known])
    assert width(unknown) > width(known) + 2


def test_a_known_filter_brings_the_first_answer_forward():
    line, window, knowledge = with_ends(PLAIN, pmu_class="M"), measured(), TerminalKnowledge()
    unknown, known = (run_knowing(line, window, knowledge).times[0] for _ in range(2))
    assert known < unknown - 0.05


@pytest.mark.parametrize("pmu", [Pmu("P", 60), Pmu("P", 30), Pmu("M", 30)])
@pytest.mark.parametrize("stated", [True, False])
def test_bus_side_vts_are_found(pmu, stated):
    window = measured(BUS_SIDE, cycles=(3, 4.5), pmus=pmu, longer_s=0.4)
    played = run(with_ends(PLAIN, pmu_class=pmu.filter, vt_stated=stated), window)
    (event,) = played.finals
    assert_located(event, 30, 1, "AG")
    assert_every_answer_holds(played.events)
    assert warned(event, 'set `vt = "bus"`')


def test_line_side_vts_that_are_said_to_be_on_the_bus_are_found():
    (event,) = run(BUS_SIDE, measured()).finals
    assert_located(event, 30, 0.05, "AG")
    assert warned(event, 'set `vt = "line"`')


@pytest.mark.parametrize("cycles", [-5, -1, 1, 2, 14])
@pytest.mark.parametrize("pmu_class", "PM")
def test_a_clock_that_is_whole_cycles_out_and_claims_lock(cycles, pmu_class):
    line = with_ends(PLAIN, pmu_class=pmu_class)
    errors = {"Alder": NOISY, "Birch": replace(NOISY, clock_ms=1e3 * cycles / 60)}
    played = run(line, measured(line, errors=errors, longer_s=0.4))
    (event,) = played.finals
    assert_located(event, 30, 0.3, "AG")
    assert_every_answer_holds(played.events)
    assert warned(event, 'The clock at "Birch" runs')


@pytest.mark.parametrize("filtered", [["Alder"], ["Birch"], ["Alder", "Birch"]])
@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_a_relay_s_filtered_report(filtered, fault_type):
    waveforms = simulate(LINE, cases.trip(LINE, replace(FAULT, type=fault_type)))
    window = as_samples(waveforms, dict.fromkeys(filtered, Recorder(960)), NOISY, seed=1)
    for name in filtered:
        window = with_trace(window, name, cosine_filtered(window.traces[name]))
    (finding,) = locate(LINE, window)
    assert_located(finding.event, 30, 0.5, fault_type)
    assert warned(finding.event, f'"{", ".join(filtered)}" is a filtered report')


def test_a_raw_record_of_a_relay_s_rate_is_not_taken_for_filtered():
    (finding,) = locate(
        LINE, as_samples(simulate(LINE, cases.trip(LINE, FAULT)), Recorder(960), NOISY, seed=1)
    )
    assert not warned(finding.event, "filtered")


@pytest.mark.parametrize("ohms", [1, 40])
def test_with_one_end_s_voltages_lost_its_currents_still_serve(ohms):
    errors = {"Alder": NOISY, "Birch": replace(NOISY, voltage_gain=(1, 0.01, 1))}
    (event,) = run(LINE, measured(fault=replace(FAULT, resistance_ohm=ohms), cycles=6, errors=errors)).finals
    assert_located(event, 30, 0.5, "AG")
    assert event.method == "remote-current"
    assert event.resistance_ohm == pytest.approx(ohms, abs=1)


@pytest.mark.parametrize(
    ("failure", "advice"), [({"current_gain": (-1, 1, 1)}, "CTs"), ({"voltage_gain": (0.01, 1, 1)}, "VTs")]
)
def test_a_failed_channel_on_closing_onto_a_fault_gives_no_distance(failure, advice):
    errors = {"Alder": replace(NOISY, **failure), "Birch": NOISY}
    (event,) = events_of(LINE, close_onto_fault(LINE, replace(FAULT, type="CA")), errors=errors)
    assert event.status == "unlocated"
    assert warned(event, advice)


def flashover(poles):
    """A fault that goes out at its first current zero, three cycles before the breakers open."""
    trips = tuple(Switching(1.06, name, "open", poles) for name in ("Alder", "Birch"))
    return Scenario((Fault("BG", 30, 20, start_s=1.0, end_s=1.002),), trips, end_s=2.0)


@pytest.mark.parametrize("pmu", [Pmu("P", 60), Pmu("M", 60), Pmu("M", 30)])
def test_a_flashover_is_reported_and_not_put_in_the_wrong_place(pmu):
    line = with_ends(PLAIN, pmu_class=pmu.filter)
    (event,) = events_of(line, flashover("B"), pmu)
    assert event.fault_type == "BG"
    assert event.status == "unlocated" or event.interval_km[0] - 1 < 30 < event.interval_km[1] + 1


def test_a_single_pole_trip_is_an_event_though_the_differential_element_restrains(monkeypatch):
    monkeypatch.setattr(differential, "operates", lambda _: False)
    (event,) = events_of(LINE, flashover("B"))
    assert (event.status, event.fault_type, event.tripped) == ("unlocated", "BG", "B")
    assert events_of(LINE, flashover("ABC")) == []


@pytest.mark.parametrize("stopped", [["Birch"], ["Alder", "Birch"]])
@pytest.mark.parametrize("cycles", [3, 5])
def test_a_through_fault_that_both_ends_showed_before_data_stopped(stopped, cycles):
    window = as_phasors(simulate(LINE, cases.bus_fault(LINE, Fault("AG", 0, 1), "Birch", 6)), None, NOISY)
    for name in stopped:
        window = with_trace(window, name, window.traces[name].between(0, 1 + cycles / 60))
    assert run(LINE, window).events == []


@pytest.mark.parametrize("number", range(8 * len(MISTAKES)))
def test_random_trials_with_one_thing_wrong(number):
    trial = draw(1, number)
    outcome = judge(trial, revisions(trial))
    assert (outcome.extra, outcome.lost, outcome.misleading) == (0, 0, 0), trial.told


def test_closing_onto_a_fault_that_one_frame_shows_is_an_event_though_the_filters_may_differ():
    trial = draw(10, 856)
    assert (trial.mistake, trial.disturbance) == ("no class", "closing onto a fault")
    outcome = judge(trial, revisions(trial))
    assert (outcome.extra, outcome.lost, outcome.misleading) == (0, 0, 0)


@pytest.mark.parametrize("capture", ["cut128.pcap", "cut142.pcap"])
def test_captures_of_a_through_fault_that_are_cut_short(capture, capsys):
    folder = shared("cases", "cut-short")
    assert main(["replay", "--json", "-c", str(folder / "lines.toml"), str(folder / capture)]) == 0
    assert capsys.readouterr().out == ""
