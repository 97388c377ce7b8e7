"""What a dispatcher enters, and the history that it makes."""

import json
import math
from dataclasses import replace

import pytest

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.scorecard import Score, score
from streamlocator.display import Display
from streamlocator.errors import InputError
from tests.dispatch.samples import FEEDER, LINE, TAPPED, UNLOCATED, entered, findings, incident, shot

ON_A_LEG = incident(shot(50, branch="Cedar"), line=TAPPED)
ON_A_SPAN = incident(shot(30, branch="L2"), line=FEEDER)


@pytest.mark.parametrize(
    ("before", "entry", "place", "error_km", "covered"),
    [
        (incident(), {"distance_km": 37.9}, (37.9, None, None), 0.65, True),
        (incident(), {"distance_km": 38.1}, (38.1, None, None), 0.85, False),
        (incident(), {"distance_km": 63, "measured_from": "BIRCH"}, (37, None, None), -0.25, True),
        (incident(), {"distance_km": 100.004}, (100, None, None), 62.75, False),
        (
            incident(),
            {"tower": " t92 "},
            (36.4, None, "T92"),
            -0.85,
            True,
        ),  # its half span reaches the interval
        (incident(), {"tower": "T91"}, (36, None, "T91"), -1.25, False),
        (incident(line=None), {"distance_km": 37}, (37, None, None), -0.25, True),
        (ON_A_LEG, {"distance_km": 50.5}, (50.5, "Cedar", None), 0.5, True),
        (ON_A_LEG, {"distance_km": 50, "branch": "birch"}, (50, "Birch", None), 60, False),
        (ON_A_LEG, {"distance_km": 70}, (70, "Birch", None), 80, False),
        (ON_A_LEG, {"distance_km": 9.5, "measured_from": "Cedar"}, (50.5, "Cedar", None), 0.5, True),
        (
            ON_A_LEG,
            {"distance_km": 85, "measured_from": "Birch", "branch": "Alder"},
            (15, "Alder", None),
            -35,
            False,
        ),
        (ON_A_LEG, {"tower": "T126"}, (50, "Birch", "T126"), 60, False),
        (ON_A_SPAN, {"distance_km": 30.5}, (30.5, "L2", None), 0.5, True),
        (ON_A_SPAN, {"distance_km": 30, "branch": "L3"}, (30, "L3", None), 10, False),
        (ON_A_SPAN, {"distance_km": 5}, (5, "N1", None), -25, False),
    ],
)
def test_a_place_and_the_answers_error(before, entry, place, error_km, covered):
    found = entered(before, **entry).finding
    assert (found.state, found.distance_km, found.branch, found.tower) == ("confirmed", *place)
    assert (found.answer.error_km, found.answer.covered) == (error_km, covered)
    assert CrewFinding.from_json(found.to_json()) == found


@pytest.mark.parametrize(
    ("before", "entry", "message"),
    [
        (
            incident(),
            {"distance_km": 372.5},
            '372.50 km from Alder is past the end of line "Alder-Birch", which is 100.00 km',
        ),
        (incident(), {"distance_km": 161, "display": Display("mi")}, "100.04 mi from Alder .* 62.14 mi long"),
        (incident(), {"distance_km": -1}, "0 or more"),
        (incident(), {"distance_km": math.nan}, "0 or more"),
        (incident(), {"tower": "94"}, 'no tower "94"; it has "T94"'),
        (incident(), {"tower": "T94", "distance_km": 3}, "not both"),
        (
            incident(),
            {"distance_km": 3, "measured_from": "Elm"},
            'no terminal is named "Elm"; on offer: "Alder", "Birch"',
        ),
        (incident(), {"distance_km": 3, "branch": "Elm"}, 'is named "Elm"; on offer: none'),
        (incident(), {"branch": "Elm"}, "needs a distance"),
        (incident(), {"dismiss": True, "cause": "Tree"}, "has no place or cause"),
        (incident(), {"note": "x" * 4001}, "note is longer than the limit of 4,000"),
        (incident(line=replace(LINE, towers=())), {"tower": "T94"}, "has no towers"),
        (incident(line=LINE.reversed()), {"tower": "T94"}, "has changed"),
        (ON_A_SPAN, {"distance_km": 20}, 'may be on "N2", "L1"; say which branch'),
        (incident(shot(**UNLOCATED), line=TAPPED), {"distance_km": 30}, 'may be on "Birch", "Cedar"'),
    ],
)
def test_what_cannot_be_meant_is_refused_with_the_cause(before, entry, message):
    with pytest.raises(InputError, match=message):
        entered(before, **entry)


def test_each_entry_is_whole_and_keeps_what_was_not_said_again():
    now, seen = incident(), []
    for entry in (
        {},
        {"note": "Crew sent"},
        {"tower": "T94"},
        {"cause": "Tree"},
        {"distance_km": 37.3},
        {"dismiss": True},
        {"note": ""},
        {},
    ):
        now = entered(now, **entry)
        seen.append(
            (now.state, now.finding.distance_km, now.finding.tower, now.finding.cause, now.finding.note)
        )
    assert seen == [
        ("acknowledged", None, None, "", ""),
        ("acknowledged", None, None, "", "Crew sent"),
        ("confirmed", 37.2, "T94", "", "Crew sent"),
        ("confirmed", 37.2, "T94", "Tree", "Crew sent"),
        ("confirmed", 37.3, None, "Tree", "Crew sent"),
        ("dismissed", None, None, "", "Crew sent"),
        ("dismissed", None, None, "", ""),
        ("acknowledged", None, None, "", ""),
    ]
    times = [each.recorded for each in now.history]
    assert times == sorted(set(times))  # although the clock stood still


def test_a_repeat_adds_nothing_unless_a_new_shot_has_come():
    once = entered(incident(), tower="T94", by="Pat")
    assert entered(once, tower="T94", by="Sam").history == entered(once).history == once.history
    assert [each.tower for each in entered(replace(once, unacknowledged=True)).history] == ["T94", "T94"]


def test_text_keeps_its_letters_and_loses_its_control_characters():
    found = entered(incident(), by=" Zoë\n", cause="a\tb\r\nc", note="Süd\r\n\x1b[31m \udc80 ").finding
    assert (found.by, found.cause, found.note) == ("Zoë", "a b c", "Süd\n\ufffd[31m \ufffd")


@pytest.mark.parametrize(
    "change",
    [
        {"state": "lost"},
        {"id": 3},
        {"time": "soon"},
        {"distance_km": "3"},
        {"distance_km": math.inf},
        {"note": "\ud800"},
        {"answer": {"distance_km": 1}},
        {"answer": 3},
        {"recorded": "9999-01-01T00:00:00Z"},
    ],
)
def test_a_message_that_is_no_finding_is_refused(change):
    sound = findings()[0].to_dict()
    assert CrewFinding.from_json(json.dumps({**sound, "later": 1})).id == sound["id"]
    with pytest.raises(ValueError):
        CrewFinding.from_json(json.dumps(sound | change))


def test_the_scorecard():
    assert score(findings()) == Score(3, 2, 1, 1, 0.75, 2.75, 0.75, 2.75)
    assert score([]) == Score(0, 0, 0, 0, None, None, None, None)
