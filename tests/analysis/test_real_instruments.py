"""Faults through CVTs, saturating CTs and clipping inputs, and on lines with tapped loads."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.grid.line import TappedLoad
from streamlocator.offline import locate
from streamlocator.simulate import (
    Cvt,
    Errors,
    Fault,
    Pmu,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    simulate,
)
from testing.lines import with_ends
from testing.pipeline import LINE, NOISY, Run, arrivals, assert_located, events_of, measured, run, warned
from testing.real_instruments import DEFAULT, FLAWS, draw
from testing.wrong_settings import judge, revisions

BLAMED = "saturated, or its input clipped"
LOADED = replace(LINE, tapped_loads=(TappedLoad(20, 30), TappedLoad(75, 15)))


def at(name, **flaws):
    return {"Alder": NOISY, "Birch": NOISY, name: replace(NOISY, **flaws)}


def fault(kind, km=30, ohms=3):
    return Fault(kind, km, ohms, arc_volts=1000, start_s=1.004)


def misses(events, km, by_km=1.0):
    return [
        e.revision
        for e in events
        if e.interval_km and not e.interval_km[0] - by_km < km < e.interval_km[1] + by_km
    ]


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize(
    ("name", "flaw"),
    [
        ("Alder", {"current_clip_a": 5000}),
        ("Birch", {"current_clip_a": 2200}),
        ("Alder", {"ct_saturation_a": 4500, "ct_remanence": 0.5}),
    ],
)
def test_distorted_currents_are_named_and_done_without(name, flaw, kind, pmu_class):
    line = with_ends(LINE, pmu_class=pmu_class)
    played = run(line, measured(line, fault(kind), errors=at(name, **flaw), longer_s=0.3))
    (event,) = played.finals
    assert_located(event, 30, 0.4, kind)
    assert event.method == "resistive-ls"
    assert warned(event, f'At "{name}" the CT of phase') and warned(event, BLAMED)
    assert "two-terminal-ls" not in event.estimates
    assert not misses(played.events, 30, by_km=3)  # a first answer is only widened, by what one frame shows


def test_the_faults_size_is_that_of_the_true_current():
    (sound,) = run(LINE, measured(fault=fault("AG", ohms=10))).finals
    (clipped,) = run(
        LINE, measured(fault=fault("AG", ohms=10), errors=at("Alder", current_clip_a=3000))
    ).finals
    assert clipped.current_ka == pytest.approx(sound.current_ka, rel=0.05)
    assert clipped.resistance_ohm == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize(("kind", "km", "ohms"), [("AG", 8, 1), ("BCG", 90, 2), ("BG", 55, 40)])
def test_cvts_move_no_fault_and_no_ct_is_blamed(kind, km, ohms, pmu_class):
    line = with_ends(LINE, pmu_class=pmu_class)
    errors = {"Alder": replace(NOISY, cvt=Cvt()), "Birch": replace(NOISY, cvt=Cvt(stack_nf=60))}
    (event,) = run(line, measured(line, fault(kind, km, ohms), 3.0, errors=errors, longer_s=0.3)).finals
    assert_located(event, km, 0.25, kind)
    assert not warned(event, BLAMED)


@pytest.mark.parametrize(
    ("flaw", "quantity"), [({"current_clip_a": 6000}, "current"), ({"voltage_clip_v": 150e3}, "voltage")]
)
def test_clipped_samples_are_restored(flaw, quantity):
    waveforms = simulate(LINE, cases.trip(LINE, fault("AG")))
    window = as_samples(waveforms, errors=at("Alder", current_clip_a=flaw.get("current_clip_a")))
    if limit := flaw.get("voltage_clip_v"):  # only in the fault, as an overvoltage would
        trace = window.traces["Alder"]
        volts = np.where(trace.time_s[:, None] > 1.004, trace.voltage.clip(-limit, limit), trace.voltage)
        window = replace(window, traces={**window.traces, "Alder": replace(trace, voltage=volts)})
    (finding,) = locate(LINE, window)
    assert_located(finding.event, 30, 0.5, "AG")
    assert warned(finding.event, f'At "Alder" the {quantity} clipped')


def at_full_scale(line, limits_a):
    """The revisions of a fault whose rectangular integer phasors stop at these limits."""
    streams = as_streams(line, measured(LINE, fault("AG")))
    for name, limit_a in limits_a.items():
        layout, block = streams[name]
        (station,) = layout.stations
        channels = tuple(replace(c, full_scale=limit_a if c.unit == "A" else None) for c in station.phasors)
        parts = block.phasors.view(np.float32)
        parts[:, 6:] = parts[:, 6:].clip(-limit_a, limit_a)
        streams[name] = replace(layout, stations=(replace(station, phasors=channels),)), block
    return Run([line], streams).play(arrivals(streams)).finish()


@pytest.mark.parametrize("tolerances", [{}, DEFAULT])
def test_integer_phasors_at_full_scale_are_not_relied_on(tolerances):
    played = at_full_scale(replace(LINE, **tolerances), {"Alder": 3000})
    (event,) = played.finals
    assert_located(event, 30, 10 if tolerances else 0.4, "AG")  # the far end's loop leans on the line data
    assert warned(event, 'At "Alder" the currents reached the full scale')
    assert not misses(played.events, 30)


def test_no_distance_is_given_if_both_ends_reach_full_scale():
    played = at_full_scale(LINE, {"Alder": 3000, "Birch": 1000})
    assert {event.status for event in played.events} == {"unlocated"}
    assert warned(played.finals[0], "no end's currents stayed within their range")


@pytest.mark.parametrize(
    ("kind", "km", "ohms"), [("AG", 10, 30), ("BC", 50, 5), ("ABC", 90, 1), ("CG", 60, 100)]
)
def test_declared_loads_move_no_fault(kind, km, ohms):
    scenario = replace(cases.trip(LOADED, fault(kind, km, ohms)), tapped_load_pu=(0.9 + 0.3j, 0.3 + 0.05j))
    (event,) = events_of(LOADED, scenario)
    assert_located(event, km, 0.15, kind)
    assert event.warnings == ()


@pytest.mark.parametrize("tolerances", [{}, DEFAULT])
def test_an_undeclared_load_is_named_and_allowed_for(tolerances):
    true = replace(LINE, tapped_loads=(TappedLoad(70, 50),))
    scenario = replace(cases.trip(true, fault("AG", ohms=20)), tapped_load_pu=0.8 + 0.4j)
    (event,) = run(replace(LINE, **tolerances), as_phasors(simulate(true, scenario), errors=NOISY)).finals
    assert_located(event, 30, 1.0 if tolerances else 0.2, "AG")
    assert warned(event, "add a [[line.tapped_load]]")


@pytest.mark.parametrize("kind", ["ABC", "AG"])
def test_an_outside_fault_that_starves_the_loads_is_no_event(kind):
    assert events_of(LOADED, cases.bus_fault(LOADED, fault(kind, ohms=0.5), "Birch")) == []


def test_a_small_fault_at_a_load_may_be_behind_its_transformer():
    (event,) = events_of(LOADED, cases.trip(LOADED, Fault("ABC", 20, 200, start_s=1.004)))
    assert warned(event, "behind the tapped transformer at 20.0 km")


def test_one_end_allows_for_a_load_that_it_cannot_see():
    window = as_phasors(simulate(LOADED, cases.trip(LOADED, fault("AG", 60, 20))), Pmu("P"), Errors(0.02))
    (finding,) = locate(LOADED, replace(window, traces={"Alder": window.traces["Alder"]}))
    assert not misses([finding.event], 60) and finding.event.status == "located"


@pytest.mark.parametrize("flaw", FLAWS)
def test_random_faults_are_neither_lost_nor_doubled(flaw):
    outcomes = [judge(trial, revisions(trial)) for trial in (draw(7, number, flaw) for number in range(4))]
    assert [(each.extra, each.lost, each.located) for each in outcomes] == [
        (0, 0, e.faults) for e in outcomes
    ]


@pytest.mark.parametrize("number", [4, 51, 60, 146])
def test_a_load_taken_for_a_ratio_error_still_leaves_the_fault_in_the_interval(number):
    trial = draw(1, number, "undeclared load", exact=True)
    final = revisions(trial)[-1]
    assert warned(final, "disagreed as if by instrument errors")
    assert final.interval_km[0] < trial.distance_km < final.interval_km[1]
