"""Learning from load and outside faults, and forgetting."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.analysis.learning.memory import MOST_FAULTS, LineMemory
from streamlocator.simulate import Fault, as_phasors, cases, simulate
from testing.circuits import with_terminal
from testing.learning import BuiltLine, watch
from testing.random_faults import random_line


def taught(seed=0, **day):
    built, memory = BuiltLine(np.random.default_rng(seed), 5.0, 2.0), LineMemory()
    built.live_through_a_day(memory, **day)
    return built, memory


def kinds(memory, line):
    return [lesson.outside_fault for lesson in memory.lessons(line)]


def test_a_day_and_three_outside_faults_shrink_the_error_and_the_interval():
    before, after = [], []
    for seed in range(3):
        built, memory = taught(seed)
        assert kinds(memory, built.line).count(True) == 3
        for km, window in (built.fault(30 + k) for k in range(3)):
            for known, scores in ((None, before), (memory, after)):
                ((event,), _) = watch(built.line, window, known)
                scores.append(
                    np.array([abs(event.distance_km - km), np.ptp(event.interval_km)]) / built.line.length_km
                )
    error, width = np.median(after, axis=0) / np.median(before, axis=0)
    assert error < 0.75 and width < 0.8


def test_an_earth_fault_outside_shows_the_zero_sequence_and_the_cts():
    line = replace(
        random_line(np.random.default_rng(3), "P"), instrument_error_percent=2, impedance_error_percent=10
    )
    (section,) = line.sections
    true = replace(line, sections=(replace(section, z0_ohm_per_km=1.25 * section.z0_ohm_per_km),))
    memory = LineMemory()
    for kind in ("AG", "BG", "CG"):
        scenario = replace(
            cases.bus_fault(true, Fault(kind, start_s=1.5), "R"), end_s=4.6, steps_per_cycle=128
        )
        events, state = watch(line, as_phasors(simulate(true, scenario)), memory)
        assert events == []
    assert state.learned["outside_faults"] == 3
    assert state.learned["x0_ohm"] == pytest.approx(true.z0_ohm.imag, rel=0.03)
    assert state.learned["fault_current_ratio"] == pytest.approx(1, abs=0.002)


def test_only_the_extremes_of_load_and_the_newest_faults_are_kept():
    built, memory = taught(hours=range(24), outside_faults=6)
    built.live_through_a_day(memory, hours=(), outside_faults=2)
    assert 2 <= kinds(memory, built.line).count(False) <= 4
    assert kinds(memory, built.line).count(True) == MOST_FAULTS


def test_a_saturated_ct_teaches_nothing_that_misleads():
    built, memory = taught(hours=(0,), outside_faults=0)
    sound = dict(built.errors)
    built.errors["R"] = replace(sound["R"], ct_saturation_a=700, ct_remanence=0.5)
    watch(built.line, built.outside_fault(1, "AG", "R"), memory)
    built.errors = sound
    for km, window in (built.fault(3 + k) for k in range(3)):
        ((event,), _) = watch(built.line, window, memory)
        assert abs(event.distance_km - km) < np.ptp(event.interval_km) / 2 + built.line.length_km / 100


def test_lessons_hold_only_under_the_settings_that_they_were_learned_with():
    built, memory = taught(hours=(0,), outside_faults=1)
    line, (section,) = built.line, built.line.sections
    assert memory.lessons(replace(line, pickup_a=500, instrument_error_percent=3))
    assert not memory.lessons(with_terminal(line, 1, current_scale=(1.0, -1.0, 1.0)))
    assert not memory.lessons(replace(line, sections=(replace(section, length_km=section.length_km + 1),)))


def test_lessons_are_forgotten_when_a_ct_is_replaced():
    built, memory = taught(hours=(0, 6), outside_faults=1)
    gains = built.errors["R"].current_gain
    built.errors["R"] = replace(built.errors["R"], current_gain=(2 - gains[0], *gains[1:]))
    _, window = built.fault(7)
    assert watch(built.line, window, memory)[0] == watch(built.line, window)[0]
    for hour in (8, 9):
        watch(built.line, built.load(hour), memory)
        assert True in kinds(memory, built.line)
    watch(built.line, built.load(10), memory)
    assert memory.lessons(built.line) == ()


def test_old_load_expires_and_an_outside_fault_does_not():
    built, memory = taught(hours=(6, 18), outside_faults=1)
    watch(built.line, built.load(24 * 9), memory)
    assert sorted(kinds(memory, built.line)) == [False, True]
