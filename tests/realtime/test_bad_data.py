"""Zero fill, missing voltages and unlocked clocks reach the trigger and the analysis as what they are."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from streamlocator.c37118.quality import explain_stat, explain_time_quality
from streamlocator.offline import locate
from streamlocator.realtime.screening import screen
from streamlocator.simulate import (
    Fault,
    Pmu,
    Scenario,
    Switching,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    simulate,
)
from testing.lines import with_ends
from testing.pipeline import FAULT, LINE, NOISY, Run, arrivals, assert_located, measured, run, warned
from tests.analysis.test_sequences import ONE_ENDED

BOTH = ("Alder", "Birch")
waves = cache(lambda line, fault: simulate(line, cases.trip(line, fault)))


@pytest.fixture(params=["live", "locate"])
def find(request):
    if request.param == "live":
        return lambda line, window: run(line, window).finals
    return lambda line, window: [finding.event for finding in locate(line, window)]


def changed(window, names, change):
    traces = {name: change(trace) if name in names else trace for name, trace in window.traces.items()}
    return replace(window, traces=traces)


def filled(window, names, when):
    def fill(trace):
        return trace.mapped(lambda _, values: np.where(when(trace.time_s)[:, None], 0, values))

    return changed(window, names, fill)


def without_voltage(window, names, when, phase=0):
    def lose(trace):
        voltage = trace.voltage.copy()
        voltage[when(trace.time_s), phase] = np.nan
        return replace(trace, voltage=voltage)

    return changed(window, names, lose)


def dead_banded(window):
    """As from a device that sends zero for what is under 5 % of nominal voltage, or under 20 A."""
    least = {"voltage": 0.05 * LINE.phase_volts, "current": 20.0}
    return changed(
        window,
        BOTH,
        lambda trace: trace.mapped(lambda q, values: np.where(abs(values) < least[q], 0, values)),
    )


def holes(time_s):
    return np.isin(np.arange(len(time_s)) % 7, (0, 3))


def always(time_s):
    return np.ones(len(time_s), dtype=bool)


def through_fault(time_s):
    return (time_s > 1.0) & (time_s < 1.08)


@pytest.mark.parametrize(
    ("line", "names"), [(LINE, ["Alder"]), (LINE, ["Birch"]), (LINE, BOTH), (ONE_ENDED, ["Alder"])]
)
def test_holes_of_zeros_do_not_hide_a_fault(find, line, names):
    (event,) = find(line, filled(measured(line), names, holes))
    assert_located(event, 30, 1.5, "AG")
    assert warned(event, f'"{names[0]}" were filled with zeros')


@pytest.mark.parametrize("pmu", [Pmu("P"), Pmu("P", 30), Pmu("M", 30)])
@pytest.mark.parametrize("line", [LINE, ONE_ENDED])
def test_holes_of_zeros_trigger_nothing(line, pmu):
    streams = as_streams(line, filled(as_phasors(simulate(line, Scenario()), pmu, NOISY), ["Alder"], holes))
    pipeline = Run([line], streams).pipeline
    for now, name, block in arrivals(streams):
        pipeline.push(name, block, now)
        assert not pipeline.advance(now)


@pytest.mark.parametrize(
    ("names", "pmu"),
    [(["Birch"], Pmu("P")), (BOTH, Pmu("P")), (["Birch"], Pmu("P", 30)), (BOTH, Pmu("M", 30, True))],
)
def test_zeros_from_mid_fault_on_are_missing(names, pmu):
    line = with_ends(LINE, pmu_class=pmu.filter)
    window = filled(measured(line, cycles=20.0, pmus=pmu), names, lambda time_s: time_s > 1.06)
    for name, trace in screen(line, window).traces.items():
        assert (not len(trace.between(1.061, 1.3).time_s)) == (name in names)


def test_zeros_that_pad_a_record_are_missing():
    window = filled(as_samples(waves(LINE, FAULT), None, NOISY), BOTH, lambda time_s: time_s > 1.05)
    assert all(trace.time_s[-1] <= 1.05 for trace in screen(LINE, window).traces.values())


@pytest.mark.parametrize("rate_hz", [60, 30])
def test_an_end_that_is_always_zero_makes_no_fault_of_an_outside_one(find, rate_hz):
    window = as_phasors(simulate(LINE, cases.bus_fault(LINE, FAULT, "Alder")), Pmu("P", rate_hz), NOISY)
    assert find(LINE, filled(window, ["Birch"], always)) == []


def test_readiness_names_an_end_of_zeros_on_a_loaded_line():
    streams = as_streams(LINE, filled(as_phasors(simulate(LINE, Scenario())), ["Birch"], always))
    (state,) = Run([LINE], streams).play(arrivals(streams)).pipeline.line_states()
    assert (state.ready, state.watched) == (False, True)
    assert '"Birch": its values are exact zeros' in state.reason


@pytest.mark.parametrize("rate_hz", [60, 30])
@pytest.mark.parametrize("fault_type", ["AG", "ABC"])
@pytest.mark.parametrize("line", [LINE, ONE_ENDED])
def test_a_line_that_is_dead_at_exact_zeros_trips_and_recloses(find, line, fault_type, rate_hz):
    scenario = cases.reclose(line, replace(FAULT, type=fault_type), holds=False)
    window = as_phasors(simulate(line, scenario), Pmu("P", rate_hz), NOISY)
    window = filled(dead_banded(window), BOTH, lambda time_s: (time_s > 1.11) & (time_s < 1.54))
    first, second = find(line, window)
    assert (first.tripped, first.reclose, second.onset) == ("ABC", "failed", "reclose")
    for event in (first, second):
        assert_located(event, 30, 3, fault_type)
        assert not warned(event, "zeros")


@pytest.mark.parametrize("start_s", [1.0, 1.011, 1.022])
@pytest.mark.parametrize("rate_hz", [60, 30])
@pytest.mark.parametrize("fault_type", ["AG", "ABC"])
@pytest.mark.parametrize("line", [LINE, ONE_ENDED])
def test_closing_onto_a_fault_from_exact_zeros(find, line, fault_type, rate_hz, start_s):
    switchings = (Switching(start_s, "Alder", "close"), Switching(start_s + 0.08, "Alder", "open"))
    scenario = Scenario((Fault(fault_type, 30, 0.1, start_s=0.5),), switchings, open_ends=BOTH)
    (event,) = find(line, dead_banded(as_phasors(simulate(line, scenario), Pmu("P", rate_hz), NOISY)))
    assert (event.onset, event.fault_type) == ("energising", fault_type)
    assert event.distance_km == pytest.approx(30, abs=1)


@pytest.mark.parametrize("when", [always, through_fault])
@pytest.mark.parametrize("names", [["Alder"], ["Birch"], BOTH])
@pytest.mark.parametrize("phase", [0, 1])
def test_a_missing_voltage_channel_leaves_the_currents(find, names, when, phase):
    (event,) = find(LINE, without_voltage(measured(), names, when, phase))
    assert (event.terminals, event.fault_type) == (BOTH, "AG")
    assert all(warned(event, f'The voltages at "{name}" have missing values') for name in names)
    if len(names) == 1:
        assert_located(event, 30, 3)
    else:
        assert event.distance_km is None


def test_no_revision_is_misled_by_a_voltage_that_fails_after_the_trigger():
    window = without_voltage(measured(), ["Birch"], lambda time_s: time_s > 1.02)
    events = run(LINE, window).events
    assert events
    for event in events:
        assert_located(event, 30, 5)


@pytest.mark.parametrize("names", [["Birch"], BOTH])
def test_a_missing_voltage_makes_no_fault_of_an_outside_one(find, names):
    window = as_phasors(simulate(LINE, cases.bus_fault(LINE, FAULT, "Birch")), None, NOISY)
    assert find(LINE, without_voltage(window, names, through_fault)) == []


def test_a_few_lost_voltage_frames_cost_only_themselves(find):
    window = without_voltage(
        measured(), BOTH, lambda time_s: np.isin(np.round(time_s * 60), (40, 41, 55, 63))
    )
    (event,) = find(LINE, window)
    assert_located(event, 30, 0.2, "AG")
    assert not event.warnings


def test_a_stream_of_samples_goes_on_without_a_voltage_channel(find):
    (event,) = find(LINE, without_voltage(as_samples(waves(LINE, FAULT), None, NOISY), BOTH, always))
    assert (event.terminals, event.fault_type) == (BOTH, "AG")


@pytest.mark.parametrize("when", [always, holes, lambda time_s: abs(time_s - 1) < 0.6])
@pytest.mark.parametrize("line", [LINE, ONE_ENDED])
def test_a_voltage_that_comes_and_goes_triggers_nothing(line, when):
    window = as_phasors(simulate(line, Scenario(end_s=2.5, frequency_offset_hz=0.1)), None, NOISY)
    streams = as_streams(line, without_voltage(window, BOTH, when))
    pipeline = Run([line], streams).pipeline
    for now, name, block in arrivals(streams):
        pipeline.push(name, block, now)
        assert not pipeline.advance(now)


def test_readiness_names_a_missing_voltage_channel():
    streams = as_streams(LINE, without_voltage(as_phasors(simulate(LINE, Scenario())), ["Birch"], always, 1))
    (state,) = Run([LINE], streams).play(arrivals(streams)).pipeline.line_states()
    assert (state.ready, state.watched) == (False, True)
    assert '"Birch": no voltage is coming in "VB"' in state.reason


@pytest.mark.parametrize("locked", [True, False])
@pytest.mark.parametrize("clock_ms", [-7, -5, -3, 3, 5, 7])
@pytest.mark.parametrize(("load_angle_deg", "km"), [(-10, 10), (0, 50), (25, 50)])
def test_a_wrong_clock_does_not_hide_a_resistive_fault(clock_ms, locked, load_angle_deg, km):
    scenario = replace(cases.trip(LINE, Fault("AG", km, 100, start_s=1.003)), load_angle_deg=load_angle_deg)
    errors = {"Alder": NOISY, "Birch": replace(NOISY, clock_ms=clock_ms, clock_locked=locked)}
    (event,) = run(LINE, as_phasors(simulate(LINE, scenario), None, errors)).finals
    assert event.time_s % 10 == pytest.approx(1.003, abs=0.02)
    assert_located(event, km, 5, "AG")


def test_half_a_cycle_on_an_unloaded_line_does_not_hide_a_fault():
    scenario = replace(cases.trip(LINE, Fault("AG", 50, 100, start_s=1.003)), load_angle_deg=0)
    errors = {"Alder": NOISY, "Birch": replace(NOISY, clock_ms=8.3, clock_locked=False)}
    assert len(run(LINE, as_phasors(simulate(LINE, scenario), None, errors)).finals) == 1


@pytest.mark.parametrize("line", [LINE, ONE_ENDED])
def test_data_sorted_by_arrival_are_used_as_unlocked(line):
    streams = as_streams(line, measured(line))
    for _, block in streams.values():
        block.stat[:] = 0x3000
    (event,) = Run([line], streams).play(arrivals(streams)).finish().finals
    assert_located(event, 30, 1.5, "AG")
    assert warned(event, "not locked")


@pytest.mark.parametrize(
    ("stat", "quality", "locked"),
    [
        *((0, code, code < 6) for code in (0, 5, 6, 11, 15)),
        *((code << 6, 0, code < 4) for code in (1, 3, 4, 7)),
        (0x1000, 0, False),
        (0x2000, 0, False),
        (0x0800, 0x20, True),
    ],
)
@pytest.mark.parametrize(("frame", "in_window"), [(5, False), (50, True)])
def test_any_frame_of_the_window_can_unlock_its_clock(stat, quality, locked, frame, in_window):
    assert locked or explain_stat(stat) or explain_time_quality(quality)
    streams = as_streams(LINE, measured())
    streams["Birch"][1].stat[frame], streams["Birch"][1].time_quality[frame] = stat, quality
    (event,) = Run([LINE], streams).play(arrivals(streams)).finish().finals
    assert warned(event, '"Birch" reports that it is not locked') == (in_window and not locked)
