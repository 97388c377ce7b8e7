"""A gap in a terminal's reports neither loses a fault nor makes one of a healthy reclose."""

from dataclasses import replace
from functools import cache

import pytest

from streamlocator.simulate import ORIGIN_S, Fault, as_phasors, as_streams, cases, simulate
from testing.fleet import member
from testing.pipeline import NOISY, Run, arrivals, assert_located

RATE_HZ, PERIOD_S = 60, 3
# Reports count from the inception. The line is dead from 6, S recloses in 28, and R follows in 34.
ABSENT, SOUND = range(-200, 200), range(0)
EARTH_FAULT, PHASE_FAULT = (2, PERIOD_S, 0.9), (3, PERIOD_S, 0.85)


def finals(line, fault, streams, **lost):
    """The events, when each terminal loses a range of reports."""
    first = int(fault.start_s * RATE_HZ)
    frames = [
        (at, name, block)
        for at, name, block in arrivals(streams)
        if round((block.time_s[0] - ORIGIN_S) * RATE_HZ) - first not in lost.get(name, SOUND)
    ]
    return Run([line], streams).play(frames).finish().finals


def assert_one_fault(which, **lost):
    line, fault, ends = member(*which)
    (event,) = finals(line, fault, dict(zip("SR", ends, strict=True)), **lost)
    assert_located(event, fault.distance_km, 0.05 * line.length_km, fault.type)
    assert event.reclose != "failed"


@pytest.mark.parametrize("back", range(33, 61))
def test_an_end_that_drops_out_in_the_dead_time_leaves_the_reclose_healthy(back):
    assert_one_fault(EARTH_FAULT, R=range(19, back))


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("first", range(28, 34))
def test_load_that_comes_back_behind_a_gap_is_no_fault_from_one_end(first, count):
    assert_one_fault(EARTH_FAULT, S=range(first, first + count), R=ABSENT)


@pytest.mark.parametrize("which", [EARTH_FAULT, PHASE_FAULT])
@pytest.mark.parametrize("end", "SR")
@pytest.mark.parametrize("lost", [range(-4, 7), range(-15, 7), range(-11, 9), range(-1, 21)])
def test_an_end_that_misses_the_fault_and_sees_the_trip_does_not_restrain(which, end, lost):
    assert_one_fault(which, **{end: lost})


@pytest.mark.parametrize("which", [EARTH_FAULT, PHASE_FAULT])
@pytest.mark.parametrize("firsts", [(2, 2), (3, 4), (4, 3), (4, 4)])
def test_data_that_begin_within_a_fault_do_not_make_a_fault_of_its_trip(which, firsts):
    line, fault, ends = member(*which)
    lost = {name: range(ABSENT.start, first) for name, first in zip("SR", firsts, strict=True)}
    assert finals(line, fault, dict(zip("SR", ends, strict=True)), **lost) == []


@pytest.mark.parametrize("resistance_ohm", [1100, 1500])
def test_a_long_lines_charging_current_is_no_fault_that_the_data_begin_within(resistance_ohm):
    """The fault is so weak that no current rises, and the data begin four reports before it."""
    line, fault = member(*EARTH_FAULT).line, Fault("AG", 300, resistance_ohm, 0, 0.9015)
    line = replace(line, sections=(replace(line.sections[0], length_km=400),), pickup_a=60)
    window = as_phasors(simulate(line, cases.trip(line, fault)), errors=NOISY, seed=1)
    streams, lost = dict(zip("SR", as_streams(line, window).values(), strict=True)), range(ABSENT.start, -4)
    (event,) = finals(line, fault, streams, S=lost, R=lost)
    assert_located(event, 300, 4, "AG")


@pytest.mark.parametrize("which", [EARTH_FAULT, PHASE_FAULT])
@pytest.mark.parametrize("first", range(33, 38))
def test_data_that_end_as_the_load_comes_back_show_no_fault(which, first):
    assert_one_fault(which, S=range(first, ABSENT.stop), R=ABSENT)


@cache
def failed_reclose():
    line, fault = member(*EARTH_FAULT).line, Fault("CG", 25, 8, 1000, 0.9015)
    waveforms = simulate(line, cases.reclose(line, fault, holds=False, dead_time_s=0.4))
    window = as_phasors(waveforms, errors=NOISY, seed=1)
    return line, fault, dict(zip("SR", as_streams(line, window).values(), strict=True))


@pytest.mark.parametrize(
    "lost",
    [
        {"R": ABSENT},
        *({"R": range(19, back)} for back in (29, 31, 33, 36, 56)),
        {"S": range(25, 28), "R": ABSENT},
        {"S": range(30, 32), "R": ABSENT},
    ],
    ids=str,
)
def test_a_failed_reclose_is_still_reported(lost):
    first, second = finals(*failed_reclose(), **lost)
    assert (first.reclose, second.onset, second.incident) == ("failed", "reclose", first.incident)
    assert_located(second, 25, 4, "CG")
