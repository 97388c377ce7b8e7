"""Every kind of page in real Chromium."""

import pytest

from tests.outputs.pages.browser import PHONE, WIDE, chromium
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
    browser.show(PAGES[name](), width)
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
