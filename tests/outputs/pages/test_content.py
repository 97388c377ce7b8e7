"""What the pages say."""

import html
import re
from dataclasses import replace
from urllib.parse import parse_qs, urljoin, urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.events import Finding
from streamlocator.grid.line import Terminal
from streamlocator.outputs.pages import PAGE_SIZE, event_page, events_page, overview_page
from streamlocator.outputs.pages.chart import Axis, curve
from streamlocator.outputs.pages.wording import stretch
from streamlocator.outputs.store import EventStore
from streamlocator.status import LineState
from tests.archive.samples import T0, TOWER, event
from tests.outputs.pages.samples import FEEDER, LINE, PAGES, TAPPED, UNLOCATED, found, states, trace


def words(page):
    return " ".join(html.unescape(re.sub("<style>.*</style>|<[^>]*>", " ", page, flags=re.S)).split())


def links(page):
    return [html.unescape(link) for link in re.findall('<a href="([^"]*)"', page)]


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
        (LINE, {"possibly_beyond": True}, "from Alder, or perhaps beyond the far bus."),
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


def test_an_interval_is_rounded_outward():
    assert (stretch((1.008, 1.012)), stretch((0.07, 0.29))) == ("1.00 to 1.02\xa0km", "0.07 to 0.29\xa0km")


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
    listed = [urljoin(f"{base}events", link) for link in links(events_page([event("a/b", line="x&y #")]))]
    assert listed == [base, f"{base}events", f"{base}events/a%2Fb", f"{base}events?line=x%26y%20%23"]
    served = [
        urljoin(f"{base}events/one", link) for link in links(event_page(found(incident="zero"), served=True))
    ]
    assert served == [base, f"{base}events", f"{base}events/zero"]
    assert links(event_page(found(incident="zero"))) == []


def test_paging_misses_no_event_where_many_share_an_instant(tmp_path):
    seen, until = set(), [None]
    with EventStore(tmp_path) as store:
        for n in range(2 * PAGE_SIZE + 9):
            store.add(Finding(event(str(n), n // 48 / 60), None))
        while until:
            page = events_page(store.events(until=until.pop(), limit=PAGE_SIZE + 1))
            seen |= {link for link in links(page) if link.startswith("events/")}
            until = [float(parse_qs(urlsplit(x).query)["until"][0]) for x in links(page) if "until=" in x]
    assert len(seen) == 2 * PAGE_SIZE + 9


def test_the_overview_of_a_large_system_puts_blind_lines_first_and_names_every_line():
    page = overview_page(states(2100), [event(status="external")], T0)
    text = words(page)
    assert "2,058 of 2,100 lines ready" in text and "21 watched, but not ready 21 blind" in text
    assert (
        text.index("Line 2000 Blind No valid data")
        < text.index("Line 0001 Not ready")
        < text.index("Line 0002")
    )
    assert len(set(re.findall(r"Line \d{4}", text))) == 2100 and len(page) < 200_000
    assert "None so far" in text


def test_a_ready_line_with_a_warning_counts_as_ready_and_shows_it():
    text = words(overview_page([LineState("L", True, True, warnings=("X1 is 8 % low.",))], [], T0))
    assert "1 ready 0 watched, but not ready 0 blind" in text and "L Ready X1 is 8 % low." in text
