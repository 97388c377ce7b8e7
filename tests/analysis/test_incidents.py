"""Live incidents: recloses after a long dead time, and one fault that triggers more than once."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.grid.terminal_settings import correct_clock
from streamlocator.offline import locate
from streamlocator.simulate import as_phasors, as_streams, cases, simulate
from testing import scenarios
from testing.lines import with_ends
from testing.pipeline import FAULT, LINE, NOISY, Run, arrivals, assert_located, events_of, measured, run


def prolonged(window, at_s, by_s):
    """The window with the state at one time held for whole seconds more."""
    traces = {}
    for name, trace in window.traces.items():
        row, count = np.searchsorted(trace.time_s, at_s), round(by_s * trace.rate_hz)
        rows = np.insert(np.arange(len(trace.time_s)), row, np.full(count, row))
        time_s = trace.time_s[0] + np.arange(len(rows)) / trace.rate_hz
        traces[name] = replace(trace.mapped(lambda _, values, rows=rows: values[rows]), time_s=time_s)
    return replace(window, traces=traces)


def frames(line, scenario):
    return as_phasors(simulate(line, scenario), None, NOISY, seed=1)


def followed_by(first, second, after_s):
    """One window's data, held as they end, and then another's from `after_s` later."""
    first = prolonged(first, first.traces["Alder"].time_s[-1], after_s)
    traces = {}
    for name, trace in first.traces.items():
        later = second.traces[name]
        trace = trace.between(0, after_s + later.time_s[0] - 1e-6)
        trace = trace.mapped(
            lambda quantity, values, later=later: np.vstack([values, getattr(later, quantity)])
        )
        traces[name] = replace(trace, time_s=trace.time_s[0] + np.arange(len(trace.current)) / trace.rate_hz)
    return replace(first, traces=traces)


@pytest.mark.parametrize("vt", ["line", "bus"])
@pytest.mark.parametrize("single_pole", [False, True])
@pytest.mark.parametrize("longer_s", [3, 58])
def test_a_late_reclose_is_linked_and_delays_no_final_revision(vt, single_pole, longer_s):
    line = with_ends(LINE, vt=vt)
    scenario = cases.reclose(line, FAULT, holds=False, single_pole=single_pole, dead_time_s=1)
    window = prolonged(frames(line, scenario), 1.7, longer_s)
    live = run(line, window)
    first, second = live.finals
    assert (first.reclose, second.onset, second.incident) == (None, "reclose", first.id)
    assert live.times[live.events.index(first)] - first.time_s < line.reclose_window_s + 0.6
    assert_located(second, 30, 2, "AG")
    assert [finding.event.reclose for finding in locate(line, window)] == ["failed", None]


def test_closing_onto_the_fault_after_more_than_a_minute_is_a_new_incident():
    window = prolonged(frames(LINE, cases.reclose(LINE, FAULT, holds=False, dead_time_s=1)), 1.7, 62)
    _, second = run(LINE, window).finals
    assert (second.onset, second.incident) == ("energising", second.id)


@pytest.mark.parametrize("reclose_window_s", [2, 45])
@pytest.mark.parametrize(
    "scenario",
    [
        cases.reclose(LINE, FAULT, holds=True),
        cases.reclose(LINE, FAULT, holds=True, dead_time_s=3),
        replace(cases.trip(LINE, FAULT), faults=(replace(FAULT, end_s=1.05),), switchings=()),
    ],
    ids=["held", "held late", "not tripped"],
)
def test_a_fault_on_a_line_that_is_in_service_again_is_a_new_incident(scenario, reclose_window_s):
    line = replace(LINE, reclose_window_s=reclose_window_s)
    window = followed_by(frames(line, scenario), frames(line, cases.trip(line, FAULT)), 30)
    first, second = run(line, window).finals
    assert first.reclose != "failed"
    assert (second.onset, second.incident) == ("in-service", second.id)


@pytest.mark.parametrize("ahead_s", [-1.0, -0.5, -0.25, 0.25, 0.5, 1.0])
def test_a_clock_that_is_far_out_does_not_double_the_event(ahead_s):
    window = frames(LINE, replace(cases.trip(LINE, replace(FAULT, start_s=2.003)), end_s=4))
    birch = correct_clock(window.traces["Birch"], -ahead_s, LINE.frequency_hz)
    streams = as_streams(LINE, replace(window, traces={**window.traces, "Birch": birch}))
    (event,) = Run([LINE], streams).play(arrivals(streams, {"Birch": 0.03 - ahead_s})).finish().finals
    assert event.fault_type == "AG"
    assert event.interval_km is None or event.interval_km[0] <= 30 <= event.interval_km[1]


@pytest.mark.parametrize(("fault_type", "after_s", "count"), [("AG", 1, 1), ("BC", 1, 2), ("AG", 2, 2)])
def test_what_only_the_other_end_sees_is_the_same_fault_if_it_is_close_and_alike(fault_type, after_s, count):
    alder = measured().traces["Alder"].between(0, 1.4)
    birch = measured(fault=replace(FAULT, type=fault_type)).traces["Birch"].between(0.5, 9)
    traces = {"Alder": alder, "Birch": correct_clock(birch, -after_s, LINE.frequency_hz)}
    assert len(run(LINE, replace(measured(), traces=traces)).finals) == count


def test_a_fault_that_grows_is_one_event_from_one_end():
    window = frames(LINE, scenarios.growing(LINE, replace(FAULT, distance_km=70), 1000, 0.4))
    (event,) = run(LINE, replace(window, traces={"Alder": window.traces["Alder"]})).finals
    assert event.fault_type == "AG"


def test_a_fault_that_clears_itself_and_strikes_again_is_two_events():
    faults = replace(FAULT, end_s=1.05), replace(FAULT, start_s=1.6)
    assert len(events_of(LINE, replace(cases.trip(LINE, faults[1]), faults=faults))) == 2
