"""One place and one patrol from all of an incident's shots, and the lightning that goes with it."""

from dataclasses import replace

import pytest
from geographiclib.geodesic import Geodesic

from streamlocator.dispatch.incident import grouped
from streamlocator.dispatch.lightning import Matching
from streamlocator.dispatch.places import Place, along_km
from streamlocator.dispatch.route import Point, Route
from streamlocator.grid.towers import Tower
from tests.dispatch.samples import FAILED_RECLOSE, FEEDER, LINE, TAPPED, UNLOCATED, incident, shot, stroke


def second(*place, **changes):
    return shot(*place, name="two", after_s=0.6, incident="one", **changes)


def test_shots_that_agree_give_their_weighted_mean_and_the_best_interval():
    both = incident(*FAILED_RECLOSE)
    assert both.place == Place(pytest.approx((4 * 37.25 + 37.8) / 5), None, (36.5, 38.0))
    assert (both.id, both.patrol, both.tower.name, both.reclose, both.warnings) == (
        "one",
        ("T92", "T96"),
        "T94",
        "failed",
        [],
    )


def test_shots_that_disagree_give_a_patrol_that_holds_both_and_a_warning():
    both = incident(shot(), second(45, 1))
    assert (both.place, both.patrol) == (Place(37.25, None, (36.5, 46)), ("T92", "T116"))
    assert "disagree" in both.warnings[0]


@pytest.mark.parametrize("status", ["unlocated", "external"])
def test_a_shot_without_a_place_leaves_it_to_the_others(status):
    both = incident(shot(**UNLOCATED | {"status": status}), second(45, 1))
    assert (both.status, both.place) == ("located", Place(45, None, (44, 46)))


def test_an_incident_whose_every_shot_is_withdrawn_is_external():
    assert incident(shot(**UNLOCATED | {"status": "external"})).status == "external"


def test_a_later_shot_settles_which_candidate_is_meant():
    places = tuple(
        {"branch": name, "distance_km": 37.25, "interval_km": [36.5, 38]} for name in ("N2", "L2", "L3")
    )
    vague = shot(branch="N2", candidates=places)
    assert len(incident(vague, line=FEEDER).places) == 3
    assert incident(vague, second(37, 2, branch="L2"), line=FEEDER).place.branch == "L2"


def test_shots_on_different_legs_stay_two_places():
    both = incident(shot(50, branch="Birch"), second(50, branch="Cedar"), line=TAPPED)
    assert ([place.branch for place in both.places], both.place, both.patrol) == (
        ["Birch", "Cedar"],
        None,
        None,
    )


@pytest.mark.parametrize(
    ("line", "place", "ends"),
    [
        (LINE, {}, {"Alder": 50, "Birch": 50}),
        (None, {}, {"Alder": 50, "Birch": 50}),
        (None, {"terminals": ("Alder",)}, {"Alder": 50, "the far end": 50}),
        (None, {"branch": "Cedar"}, {"Alder": 50}),
        (TAPPED, {"branch": "Cedar"}, {"Alder": 50, "Birch": 110, "Cedar": 10}),
        (TAPPED, {"branch": "Birch"}, {"Alder": 50, "Birch": 50, "Cedar": 70}),
        (TAPPED, {"branch": "Alder", "distance_km": 5}, {"Alder": 5, "Birch": 95, "Cedar": 55}),
        (FEEDER, {"branch": "L2"}, {"Alder": 50}),
    ],
)
def test_the_distance_from_each_end(line, place, ends):
    assert dict(incident(shot(**{"distance_km": 50} | place), line=line).ends) == ends


@pytest.mark.parametrize(
    ("line", "start", "end", "way_km"),
    [
        (LINE, (30, None), (28, None), -2),
        (TAPPED, (25, "Birch"), (25, "Cedar"), 10),
        (TAPPED, (25, "Cedar"), (18, "Alder"), -7),
        (FEEDER, (30, "L2"), (30, "L3"), 10),
        (FEEDER, (30, "L2"), (30, "N2"), 40),
        (FEEDER, (30, "L2"), (20, "L1"), -10),
    ],
)
def test_the_way_between_two_places_follows_the_line(line, start, end, way_km):
    assert along_km(line, Place(*start), Place(*end)) == way_km


def test_a_fault_on_the_tap_gets_no_tower_or_point_of_the_main_line():
    leg = incident(shot(50, branch="Cedar"), line=TAPPED, strokes=[stroke(50)])
    assert (leg.tower, leg.patrol, leg.point(leg.place), leg.lightning) == (None,) * 4


def test_a_line_that_has_changed_keeps_the_patrol_that_was_published():
    changed = incident(shot(patrol=("A", "B")), line=LINE.reversed())
    assert (changed.line, changed.patrol, changed.route) == (None, ("A", "B"), None)


def test_a_place_beyond_the_listed_towers_is_not_put_on_the_map():
    partly = incident(line=replace(LINE, towers=LINE.towers[:50]))
    assert (partly.point(partly.place), partly.patrol_km) == (None, None)


def test_events_are_grouped_into_incidents():
    other = shot(name="other")
    assert grouped([FAILED_RECLOSE[1], other, FAILED_RECLOSE[0]]) == [list(FAILED_RECLOSE), [other]]


@pytest.mark.parametrize("start", [(45, -122), (-17, 179.95), (69, 20)])
def test_the_distance_from_a_route_agrees_with_geodesy(start):
    def moved(point, bearing, km):
        end = Geodesic.WGS84.Direct(*point, bearing, 1e3 * km)
        return Point(end["lat2"], end["lon2"])

    route = Route([Tower(str(km), km, *moved(start, 60, km)) for km in range(21)])
    along, off = route.nearest(moved(moved(start, 60, 7.3), 150, 0.8), 0, 20)
    assert (along, off) == (pytest.approx(7.3, abs=0.02), pytest.approx(0.8, abs=0.01))
    assert route.point(12.5) == pytest.approx(moved(start, 60, 12.5), abs=1e-5)


@pytest.mark.parametrize(
    ("struck", "tower"),
    [
        (stroke(37.6, 0.5), "T95"),
        (stroke(37.6, -0.95, after_s=-0.09), "T95"),
        (stroke(38.5), "T96"),  # half a kilometre past the interval is within the network's own error
        (stroke(37.6, after_s=-0.7, resolution_s=1), "T95"),
        (stroke(37.6, 1.1), None),
        (stroke(39.1), None),
        (stroke(37.6, after_s=-0.7), None),
        (stroke(37.6, after_s=0.11), None),
        (stroke(37.6, after_s=0.5, resolution_s=1), None),
    ],
)
def test_a_stroke_matches_in_time_and_inside_the_interval(struck, tower):
    strike = incident(strokes=[struck]).lightning
    assert (strike and strike.tower.name) == tower


def test_of_a_flashs_strokes_the_nearest_is_taken():
    strokes = [stroke(37, 0.8, -0.06), stroke(36.8, 0.1, -0.002, -80), stroke(37.5, 0.1, 0.07)]
    assert incident(strokes=strokes).lightning.stroke.current_ka == -80


def test_a_stroke_gives_an_unlocated_fault_a_tower_and_the_reach_can_be_set():
    unlocated = incident(shot(**UNLOCATED), strokes=[stroke(80, 2)])
    assert unlocated.lightning is None
    assert replace(unlocated, matching=Matching(radius_km=3)).lightning.tower.name == "T201"
