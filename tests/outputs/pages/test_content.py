"""What the pages say."""

import html
import re
from dataclasses import replace
from urllib.parse import urljoin
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.display import Display
from streamlocator.grid.line import Terminal
from streamlocator.outputs.pages.accuracy import accuracy_page
from streamlocator.outputs.pages.drawings.chart import Axis, curve
from streamlocator.outputs.pages.frame import Viewer
from streamlocator.outputs.pages.incident import incident_page
from streamlocator.outputs.pages.lines import Readiness, lines_page
from streamlocator.outputs.pages.lists import events_page
from streamlocator.outputs.pages.report import event_page
from streamlocator.outputs.pages.screen import screen_page
from streamlocator.status import LineState
from tests.archive.samples import T0, TOWER, event
from tests.dispatch.samples import findings
from tests.outputs.pages.samples import (
    FEEDER,
    LINE,
    PAGES,
    TAPPED,
    UNLOCATED,
    VIEWER,
    found,
    incidents,
    screen,
    states,
    trace,
)


def words(page):
    return " ".join(
        html.unescape(re.sub("<style>.*</style>|<script>.*</script>|<[^>]*>", " ", page, flags=re.S)).split()
    )


def links(page):
    return [html.unescape(link) for link in re.findall('<a href="([^"#]*)"', page)]


@pytest.mark.parametrize(
    ("line", "changes", "sentence"),
    [
        (
            LINE,
            {"tower": TOWER, "patrol": ("T92", "T96")},
            "Phase A to ground fault 37.25 km from Alder, near tower T94. "
            "Patrol from tower T92 to tower T96. The 95 % interval is 36.50 to 38.00 km.",
        ),
        (None, {"fault_type": "BC", "distance_km": 0.0}, "Phase B to C fault 0.00 km from Alder."),
        (
            TAPPED,
            {"fault_type": "ABC", "branch": "Cedar"},
            "Three-phase fault 37.25 km from Alder, on the leg to Cedar.",
        ),
        (FEEDER, {"fault_type": None, "branch": "L2"}, "Fault 37.25 km from Alder, on span L2."),
        (LINE, {"possibly_beyond": True}, "near tower T94, or perhaps beyond the far bus."),
        (
            LINE,
            {**UNLOCATED, "fault_type": "CAG"},
            "Phase C to A to ground fault on this line, at a distance that",
        ),
        (LINE, {**UNLOCATED, "status": "external"}, "fault, but not on this line."),
        (LINE, {"final": False}, "Provisional"),
        (LINE, {"initial_fault_type": "BG", "type_confidence": 0.6}, "AG, at first BG (confidence 60%)"),
        (LINE, {"resistance_ohm": 0.0}, "Resistance 0.0 Ω"),
        (LINE, {"time": "2026-01-01T00:00:00.123000Z"}, "2026-01-01 00:00:00.123 UTC"),
        (None, {"branch": "L2"}, "cannot be drawn without its configuration"),
    ],
)
def test_the_answer_in_words(line, changes, sentence):
    assert sentence in words(event_page(found(**changes), line))


def test_several_candidates_are_never_passed_off_as_one_place():
    text = words(PAGES["feeder"]())
    assert "at one of 3 places" in text and "L3 37.25 km 36.00 to 39.00 km" in text


def test_every_estimate_is_listed_with_the_headline_first():
    listed = "two-terminal-ls used 37.25 km 36.50 to 38.00 km takagi 39.00 km 34.00 to 44.00 km eriksson"
    assert listed in words(PAGES["phasors"]())


@pytest.mark.parametrize("line", [LINE.reversed(), replace(LINE, sections=LINE.sections * 2)])
def test_a_line_that_has_changed_is_not_drawn_under_an_old_event(line):
    text = words(event_page(found(tower=TOWER, patrol=("T92", "T96")), line))
    assert "configuration has changed" in text and "Towers to patrol" not in text and "Birch 100.0 km" in text


def test_an_acb_terminals_charts_keep_its_phase_names():
    unbalanced = found({"Alder": replace(trace(), current=trace().current * (1, 2, 3))})
    acb = replace(LINE, terminals=(replace(LINE.terminals[0], rotation="ACB"), LINE.terminals[1]))
    assert event_page(unbalanced, acb) == event_page(unbalanced, LINE)


def test_a_terminals_scale_and_clock_settings_apply_to_its_charts():
    true = trace()
    flawed = replace(true, time_s=true.time_s + 4, current=true.current / 8)
    corrected = Terminal("Alder", current_scale=(8, 8, 8), clock_offset_ms=4000)
    charts = [
        re.findall('<path d="([^"]*)"></path>', event_page(found({"Alder": each}), line))
        for each, line in ((true, None), (flawed, replace(LINE, terminals=(corrected, LINE.terminals[1]))))
    ]
    assert charts[0] == charts[1] != []
    assert "Alder: no current around the fault" in words(event_page(found({"Alder": flawed})))


def test_lost_frames_break_a_curve_and_thinning_keeps_its_peaks():
    unit = Axis(0, 1)
    assert 'd="M0.0 1000L100.0 900M500.0 500"' in curve(
        unit, unit, *[np.array([0, 0.1, 0.5])] * 2, "a", gap=0.15
    )
    spike = np.zeros(200_000)
    spike[123_457] = 0.777
    drawn = curve(unit, unit, np.linspace(0, 1, len(spike)), spike, "a")
    assert "L617.3 223" in drawn and len(drawn) < 20_000


_KM = st.floats(-1e6, 1e6)


@given(
    st.lists(st.tuples(st.floats(-1, 1), _KM | st.just(np.nan)), max_size=4),
    _KM,
    st.sampled_from([0, 1e-9, 1e9]),
)
def test_odd_numbers_still_give_a_clean_page(rows, distance_km, scale):
    odd = replace(trace(), voltage=trace().voltage * scale, current=trace().current * scale)
    finding = found({"Alder": odd}, distance_km=distance_km, interval_km=(distance_km, distance_km))
    page = event_page(replace(finding, curve=np.array(rows).reshape(-1, 2)), LINE)
    assert not re.search(r"nan|\binf\b|None", page.partition("</style>")[2])


def test_a_name_cannot_turn_the_distance_round():
    assert "\u202e" not in event_page(found(line="a\u202eb", from_terminal="\u202e"))


def test_links_stay_under_a_proxys_prefix_and_a_saved_report_has_none():
    base = "http://host/locator/"
    page = events_page([event("a/b", line="x&y #")], VIEWER, {}, {}, None)
    listed = {urljoin(f"{base}events", link) for link in links(page)}
    assert {base, f"{base}events/a%2Fb", f"{base}events?line=x%26y+%23"} <= listed
    report = event_page(found(incident="zero"), None, replace(VIEWER, root="../"))
    served = {urljoin(f"{base}events/one", link) for link in links(report)}
    assert {base, f"{base}events/zero", f"{base}incidents/one"} <= served
    assert all(link.startswith(base) for link in listed | served)
    assert links(event_page(found(incident="zero"))) == []


def test_the_lines_of_a_large_system_come_blind_first_and_its_pages_name_every_one():
    readiness = Readiness(states(2100))
    pages = [words(lines_page(readiness, VIEWER, page=number)) for number in range(1, 8)]
    text = pages[0]
    assert "2,058 of 2,100 lines ready" in text and "21 watched, but not ready 21 blind" in text
    assert (
        text.index("Line 2000 Blind No valid") < text.index("Line 0001 Not ready") < text.index("Line 0002")
    )
    assert (
        len(re.findall(r"Line \d{4}", " ".join(pages)))
        == len(set(re.findall(r"Line \d{4}", " ".join(pages))))
        == 2100
    )
    assert ["Next" in page for page in pages] == [True] * 6 + [False]
    assert re.findall(r"Line \d{4}", words(lines_page(readiness, VIEWER, "LINE 0777"))) == ["Line 0777"]


def test_a_ready_line_with_a_warning_counts_as_ready_and_shows_it():
    text = words(lines_page(Readiness([LineState("L", True, True, warnings=("X1 is 8 % low.",))]), VIEWER))
    assert "1 ready 0 watched, but not ready 0 blind" in text and "L Ready X1 is 8 % low." in text


def test_the_screen_has_trouble_at_the_top_then_unacknowledged_incidents_with_their_age():
    page = screen_page(screen(), VIEWER)
    text = words(page)
    order = (
        "The broker is not connected",
        "No fault would be seen on 100 lines",
        "1 minute ago",
        "3 days ago",
        "Handled lately",
    )
    assert sorted(order, key=text.index) == list(order)
    assert page.count('class="unacknowledged fresh"') == page.count('class="unacknowledged"') == 1
    assert len(page) < 40_000  # with 10,000 lines


def test_a_failed_reclose_is_one_row_with_one_patrol_and_the_distance_from_each_end():
    text = words(screen_page(screen(handled=[]), VIEWER))
    assert (
        "2 shots, reclose failed 37.36 km from Alder 62.64 km from Birch Patrol from tower T92 to tower T96"
        in text
    )
    assert text.count("Patrol") == 1 and "Lightning near tower T94" in text


def test_the_screen_says_what_a_filter_or_its_length_hides():
    assert "Another 68 are older." in words(screen_page(screen(waiting=70), VIEWER))
    assert "Another 2 are older, or on lines that" in words(
        screen_page(screen(unacknowledged=[], search="x"), VIEWER)
    )


@pytest.mark.parametrize(
    ("changes", "advice"),
    [({"writable": False}, "set password_file in [http]"), ({}, "Sign in to record a finding")],
)
def test_a_viewer_who_may_not_write_gets_no_form_but_is_told_the_way(changes, advice):
    page = incident_page(incidents()[0], replace(VIEWER, name=None, token=None, **changes), T0)
    assert 'method="post"' not in page and advice in words(page)


def test_the_display_sets_the_unit_and_the_zone_of_every_page():
    viewer = Viewer(Display("mi", ZoneInfo("America/Chicago")), "./", token="token")
    report = found(tower=TOWER, warnings=("It may be anywhere from 16.1 to 32.2 km.",))
    pages = (
        event_page(report, LINE, viewer),
        screen_page(screen(), viewer),
        events_page([report.event], viewer, {}, {}, None),
        incident_page(incidents()[2], viewer, T0),
        accuracy_page(findings(), viewer),
    )
    for text in map(words, pages):
        assert "2025-12-31 18:00:00" in text and "CST" in text and not re.search(r"\bkm\b|UTC", text)
    assert "23.15 mi from Alder" in words(pages[0]) and "From Birch 38.99 mi" in words(pages[0])
    assert "anywhere from 10.00 to 20.01 mi." in words(pages[0])


def test_the_accuracy_page_scores_each_line_and_all_together():
    text = words(accuracy_page(findings(), VIEWER))
    assert (
        "3 answers compared 0.75 km 0.8 % median error 2.75 km 2.8 % worst error 2 of 3 67 % in the" in text
    )
    assert "Alder-Birch 2 0.50 km 0.5 % 0.75 km 0.8 % 2 of 2 100 % 1 1 Oak-Pine 1 2.75 km" in text
    assert "1 answers compared" in words(accuracy_page(findings(), VIEWER, "OAK"))
