"""Confirmed places move later answers, within bounds."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.dispatch.refinement import Refiner
from tests.dispatch.samples import FEEDER, LINE, SECTION, TAPPED, UNLOCATED, entered, incident, shot

LATER = shot(40, 3, "later", 86400)


def found(answer_km, true_km, half_km=3, line=LINE, **changes):
    return entered(incident(shot(answer_km, half_km, **changes), line=line), distance_km=true_km).finding


def refined(findings, event=LATER, line=LINE):
    return Refiner(findings).refined(event, line)


def test_a_repeated_error_is_taken_out_and_the_tower_follows():
    event = refined([found(km, km + 1.5) for km in (25, 35, 45, 55)])
    assert event.distance_km == pytest.approx(41.5, abs=0.25) == 40 + event.refinement_km
    assert (event.tower["name"], event.interval_km) == ("T104", LATER.interval_km)


def test_an_error_that_changes_along_the_line_is_followed():
    findings = [found(km, km + 0.03 * (km - 50)) for km in (5, 10, 30, 70, 90, 95)]
    for km in (15, 45, 85):
        assert refined(findings, shot(km, 3, after_s=86400)).refinement_km == pytest.approx(
            0.03 * (km - 50), abs=0.2
        )


def test_a_refined_answer_teaches_its_own_error_and_not_what_was_left_of_it():
    after = found(40.3, 40.4, refinement_km=0.3)
    assert refined([after]).distance_km == refined([found(40, 40.4)]).distance_km


@given(st.floats(0, 100), st.floats(1, 99), st.floats(0.01, 20), st.lists(st.floats(1, 99), max_size=4))
def test_one_mistyped_finding_leaves_the_interval_alone_and_moves_the_answer_little(
    typed_km, at_km, half_km, others
):
    later = shot(40, half_km, after_s=86400)
    event = refined([found(at_km, typed_km), *(found(km, km) for km in others)], later)
    assert event.interval_km == later.interval_km
    assert abs(event.distance_km - 40) <= min(half_km, 0.5) + 1e-4


def test_two_findings_beyond_the_interval_widen_it():
    narrow = shot(40, 0.5, after_s=86400)
    event = refined([found(38, 42, 0.5), found(43, 47, 0.5)], narrow)
    assert event.distance_km == pytest.approx(44, abs=0.6)
    assert event.interval_km[0] == 39.5 and event.interval_km[1] >= 44
    assert event.patrol[0] == "T99"


def test_the_coarseness_of_towers_does_not_spoil_a_fine_answer():
    fine = shot(40, 0.02, after_s=86400)
    event = refined([found(km, km + 0.18, 0.02) for km in (30, 40, 50)], fine)
    assert event.interval_km == fine.interval_km and event.distance_km <= fine.interval_km[1]


@pytest.mark.parametrize(
    ("finding", "event", "line"),
    [
        (found(40, 41), LATER, replace(LINE, sections=(replace(SECTION, z0_ohm_per_km=1.2j),))),
        (found(40, 41), replace(LATER, terminals=("Alder",)), LINE),
        (found(40, 41), replace(LATER, line="Other"), LINE),
        (found(40, 41), shot(40, 3), LINE),
        (found(40, 41), replace(LATER, **UNLOCATED), LINE),
        (found(40, 90), LATER, LINE),
        (found(40, 41, line=TAPPED, branch="Cedar"), replace(LATER, branch="Birch"), TAPPED),
    ],
    ids=["new settings", "other ends", "other line", "its own fault", "unlocated", "far out", "other leg"],
)
def test_what_does_not_bear_on_an_answer_leaves_it_as_it_is(finding, event, line):
    assert refined([finding], event, line) is event


@pytest.mark.parametrize(
    ("line", "branch", "end_km"), [(LINE, None, 100), (TAPPED, "Cedar", 60), (FEEDER, "L2", 55)]
)
def test_an_answer_stays_on_the_leg_or_span_that_it_names(line, branch, end_km):
    findings = [found(end_km - 5, end_km - 3, line=line, branch=branch)]
    assert refined(findings, shot(end_km - 0.1, 3, after_s=86400, branch=branch), line).distance_km == end_km
