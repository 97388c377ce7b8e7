"""From records with pauses, late starts and wrong clocks to one event for each fault."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from streamlocator.offline import FaultList, locate
from streamlocator.simulate import Errors, as_samples, cases, simulate
from streamlocator.sources.records.pairing import pair_by_hand, pair_by_time
from streamlocator.sources.records.stretches import Stretch
from testing import scenarios
from testing.pipeline import FAULT, LINE, assert_located, warned

NOISY = Errors(noise_percent=0.05)
SHOTS_S = (0.8, 1.25), (1.85, 2.3)  # of the fault, and of the reclose a second later


@cache
def recorded(kind="reclose", fault=FAULT):
    scenario = {
        "reclose": lambda: cases.reclose(LINE, fault, holds=False, dead_time_s=1),
        "single pole": lambda: cases.reclose(LINE, fault, holds=False, dead_time_s=1, single_pole=True),
        "growing": lambda: scenarios.growing(LINE, fault, 3000, 0.5),
    }[kind]()
    return as_samples(simulate(LINE, scenario), None, NOISY, seed=1)


def stretch(window, name, span_s, ahead_s=0.0, *, line=LINE, file=""):
    trace = window.traces[name].between(*span_s)
    (terminal,) = (terminal for terminal in line.terminals if terminal.name == name)
    trace = replace(trace, time_s=trace.time_s + ahead_s)
    return Stretch(terminal, f"{name}{file}.cfg", "", window.origin_s, trace, False, ())


def events_in(stretches, pair=pair_by_time, line=LINE):
    faults = FaultList()
    for window in pair(line, stretches):
        faults.add(line, window)
    return faults.events()


def with_birch(**changes):
    return replace(LINE, terminals=(LINE.terminals[0], replace(LINE.terminals[1], **changes)))


def assert_failed_reclose(events, within_km=0.5):
    first, second = events
    assert (first.reclose, second.onset, second.incident) == ("failed", "reclose", first.id)
    for event in events:
        assert_located(event, 30, within_km, "AG")


@pytest.mark.parametrize("pair", [pair_by_time, pair_by_hand])
@pytest.mark.parametrize("kind", ["reclose", "single pole"])
@pytest.mark.parametrize("ahead_s", [0, 0.3, -1.05, 7.0004, -37, 3607])
def test_recorders_that_pause_and_disagree_on_the_time(pair, kind, ahead_s):
    ends = {"Alder": 0, "Birch": ahead_s}
    stretches = [stretch(recorded(kind), name, shot, ends[name]) for name in ends for shot in SHOTS_S]
    events = events_in(stretches, pair)
    assert_failed_reclose(events)
    assert [event.terminals for event in events] == [("Alder", "Birch")] * 2
    assert events[0].time_s == pytest.approx(recorded().origin_s + FAULT.start_s, abs=0.002)


@pytest.mark.parametrize("offset_ms", [100, 300, 7000, -7000])
@pytest.mark.parametrize("names", [("Alder", "Birch"), ("Birch",)])
def test_a_known_clock_offset(offset_ms, names):
    line, ends = with_birch(clock_offset_ms=offset_ms), {"Alder": 0, "Birch": offset_ms / 1e3}
    stretches = [stretch(recorded(), name, shot, ends[name], line=line) for name in names for shot in SHOTS_S]
    events = events_in(stretches, line=line)
    assert len(events) == len(names)  # Birch stays open in the reclose
    assert_located(events[0], 30, 3, "AG")
    assert events[0].time_s == pytest.approx(recorded().origin_s + FAULT.start_s, abs=0.002)
    assert not warned(events[0], "clock")


@pytest.mark.parametrize("ahead_s", [0, 7])
@pytest.mark.parametrize("shots", [(0, 1), (0,), (1,)])
def test_one_long_record_and_one_that_pauses(ahead_s, shots):
    window = recorded("single pole")
    paused = [stretch(window, "Birch", SHOTS_S[shot], ahead_s) for shot in shots]
    assert_failed_reclose(events_in([stretch(window, "Alder", (0, 9)), *paused]), within_km=2)


@pytest.mark.parametrize("kind", ["reclose", "single pole"])
@pytest.mark.parametrize("later_s", [3, 55])
@pytest.mark.parametrize(("error_ms", "drift_ms"), [(0, 0), (2, 0.1), (2, 1), (2, 12)])
def test_a_reclose_in_files_of_its_own(kind, later_s, error_ms, drift_ms):
    """Where Birch's clock is out at the fault, it runs free through the dead time."""
    ahead_s = {"Alder": (0, later_s), "Birch": (error_ms / 1e3, later_s + (error_ms + drift_ms) / 1e3)}
    stretches = [
        stretch(recorded(kind), name, shot, ahead_s[name][number], file=number)
        for name in ahead_s
        for number, shot in enumerate(SHOTS_S)
    ]
    events = events_in(stretches)
    assert_failed_reclose(events)
    assert events[1].terminals == (("Alder",) if error_ms else ("Alder", "Birch"))


def test_the_wiring_that_the_fault_showed_serves_its_reclose():
    window = recorded("single pole")
    birch = replace(window.traces["Birch"], current=-window.traces["Birch"].current)
    window = replace(window, traces={**window.traces, "Birch": birch})
    assert_failed_reclose(events_in([stretch(window, n, shot) for n in window.traces for shot in SHOTS_S]))


def test_a_fault_in_a_later_file_on_a_line_in_service_is_a_new_incident():
    stretches = [
        stretch(recorded(), n, SHOTS_S[0], by_s, file=by_s) for n in ("Alder", "Birch") for by_s in (0, 30)
    ]
    first, second = events_in(stretches)
    assert (first.reclose, second.onset, second.incident) == (None, "in-service", second.id)


def test_lone_records_of_one_fault_are_paired_across_a_drift():
    (event,) = events_in(
        [stretch(recorded(), "Alder", SHOTS_S[0]), stretch(recorded(), "Birch", SHOTS_S[0], 16.1)]
    )
    assert_located(event, 30, 0.2, "AG")
    assert warned(event, "16.1 s ahead of")


@pytest.mark.parametrize(
    ("fault", "shot", "ahead_s"),
    [(replace(FAULT, type="BC"), 0, 7), (FAULT, 1, 7), (FAULT, 0, 90), (FAULT, 0, 3620)],
    ids=["other phases", "the reclose", "too late", "zone and drift"],
)
def test_lone_records_of_different_faults_are_not_paired(fault, shot, ahead_s):
    birch = stretch(recorded(fault=fault), "Birch", SHOTS_S[shot], ahead_s)
    windows = pair_by_time(LINE, [stretch(recorded(), "Alder", SHOTS_S[0]), birch])
    assert [list(window.traces) for window in windows] == [["Alder"], ["Birch"]]


def test_a_record_that_fits_two_faults_alike_is_paired_with_neither():
    alder = [stretch(recorded(), "Alder", SHOTS_S[0], by_s, file=by_s) for by_s in (0, 20)]
    windows = pair_by_time(LINE, [*alder, stretch(recorded(), "Birch", SHOTS_S[0], 7)])
    assert [len(window.traces) for window in windows] == [1, 1, 1]


@pytest.mark.parametrize("late", ["Alder", "Birch"])
@pytest.mark.parametrize("start_s", [1.05, 1.2, 1.35, 1.45, 1.53])
def test_a_growing_fault_that_one_record_begins_in(late, start_s):
    window = recorded("growing", replace(FAULT, resistance_ohm=20, arc_volts=0))
    (event,) = events_in([stretch(window, n, (start_s if n == late else 0.7, np.inf)) for n in window.traces])
    assert event.fault_type == "AG"
    assert event.interval_km is None or event.interval_km[0] <= 30 <= event.interval_km[1]


def test_two_views_of_one_incident_give_its_events_once():
    faults = FaultList()
    faults.add(LINE, replace(recorded(), traces={"Alder": recorded().traces["Alder"]}))
    faults.add(LINE, recorded())
    assert faults.events() == [finding.event for finding in locate(LINE, recorded())]
