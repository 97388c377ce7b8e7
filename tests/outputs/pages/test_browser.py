"""Every kind of page in real Chromium."""

import re

import pytest

from testing.browser import PHONE, WIDE, chromium
from tests.outputs.pages.samples import HOSTILE, PAGES

CUT_OFF_LABELS = """[...document.querySelectorAll('svg text')].filter(text => {
    const label = text.getBoundingClientRect(), frame = text.closest('div').getBoundingClientRect();
    return label.left < frame.left - 1 || label.right > frame.right + 1 || label.top < frame.top - 1
        || label.bottom > frame.bottom + 1 || label.height < 11;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as opened:
        yield opened


def boxes(browser, selector):
    return browser.evaluate(
        f"[...document.querySelectorAll('{selector}')].map(e => e.getBoundingClientRect())"
    )


def centre(box):
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize("width", [WIDE, PHONE])
@pytest.mark.parametrize("name", PAGES)
def test_a_page_fits_the_screen_loads_nothing_and_keeps_names_as_text(browser, name, width):
    # The screen's script would ask a server for more; tests/service/test_screen.py runs it.
    browser.show(re.sub("<script>.*</script>", "", PAGES[name](), flags=re.S), width)
    assert browser.evaluate("document.documentElement.scrollWidth") == width
    assert browser.evaluate("performance.getEntriesByType('resource').length") == 0
    assert browser.evaluate("document.querySelectorAll('script, img, [onerror]').length") == 0
    assert set(browser.evaluate("[...document.links].map(a => a.protocol)")) <= {"file:", "geo:"}
    assert browser.complaints() == []
    if "hostile" in name:
        assert HOSTILE in browser.evaluate("document.body.innerText")
    else:
        assert browser.evaluate(CUT_OFF_LABELS) == []


@pytest.mark.parametrize("width", [WIDE, PHONE])
def test_the_fault_and_its_interval_are_drawn_to_scale(browser, width):
    browser.show(PAGES["phasors"](), width)
    near, far = sorted(centre(bus)[0] for bus in boxes(browser, ".bus"))
    band = boxes(browser, "rect.interval")[0]
    drawn = (band["left"], centre(boxes(browser, "circle.fault")[0])[0], band["right"])
    assert [100 * (x - near) / (far - near) for x in drawn] == pytest.approx([36.5, 37.25, 38.0], abs=0.05)
    assert len(boxes(browser, ".tower.patrol")) == 5


@pytest.mark.parametrize("width", [WIDE, PHONE])
def test_the_maps_mark_the_patrol_on_the_route_with_north_up(browser, width):
    browser.show(PAGES["confirmed incident"](), width)
    whole, close = (f".maps figure:nth-child({number})" for number in (1, 2))
    west, east = (centre(end)[0] for end in boxes(browser, f"{whole} circle.end"))
    at = centre(boxes(browser, f"{whole} circle.answer")[0])[0]
    assert 100 * (at - west) / (east - west) == pytest.approx(37.36, abs=0.2)
    sites = [centre(site) for site in boxes(browser, f"{close} .site")]
    (patrol,), (found,), (bolt,) = (
        boxes(browser, f"{close} {mark}") for mark in (".patrol", ".found", ".bolt")
    )
    assert len([x for x, _ in sites if abs(x - centre(patrol)[0]) < patrol["width"] / 2 + 1]) == 5
    assert min(abs(x - centre(found)[0]) for x, _ in sites) < 0.5
    assert centre(bolt)[1] < sites[0][1] - 20  # it struck to the north


def test_a_curve_agrees_with_the_scale_beside_it(browser):
    browser.show(PAGES["phasors"](), WIDE)
    current = ".charts + .charts figure:first-child"
    labels = browser.evaluate(
        f"[...document.querySelectorAll('{current} .grid + text')].map(e => e.textContent)"
    )
    level = dict(zip(labels, (centre(line)[1] for line in boxes(browser, f"{current} .grid")), strict=True))
    peak = boxes(browser, f"{current} .phase-A path")[0]["top"]
    assert 4 * (level["0"] - peak) / (level["0"] - level["4"]) == pytest.approx(4.4, abs=0.05)


@pytest.mark.parametrize(("name", "ends"), [("tapped", ["Cedar"]), ("feeder", ["N2", "L2", "L3"])])
def test_each_place_is_drawn_on_its_own_branch(browser, name, ends):
    browser.show(PAGES[name](), WIDE)
    rows = browser.evaluate(
        "Object.fromEntries([...document.querySelectorAll('.bus')]"
        ".map(bus => [bus.nextSibling.textContent, bus.getBoundingClientRect()]))"
    )
    levels = [centre(fault)[1] for fault in boxes(browser, "circle.fault")]
    assert levels == pytest.approx([centre(rows[end])[1] for end in ends], abs=1)
    assert len(set(levels)) == len(ends)
