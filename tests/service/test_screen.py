"""The dispatcher's screen in real Chromium, on the real service."""

import csv
import io
from asyncio import to_thread

import pytest

from testing.browser import ENTER, PHONE, WIDE, chromium
from testing.rig import HOST, until
from tests.service.dispatching import PASSWORD, dispatching, true_tower

pytestmark = pytest.mark.usefixtures("mosquitto")


@pytest.fixture
def browser(tmp_path):
    with chromium(tmp_path) as opened:
        yield opened


async def sees(browser, words, selector="main"):
    return await until(lambda: words in browser.text(selector))


async def sign_in(browser, url, width):
    await to_thread(browser.visit, url, width)
    browser.click("nav a.account")
    browser.type("[name=name]", "Pat")
    browser.type("[name=password]", PASSWORD + ENTER)
    await sees(browser, "Nothing unacknowledged")
    browser.evaluate("window.neverReloaded = true")


@pytest.mark.parametrize("width", [WIDE, PHONE])
async def test_a_live_fault_appears_is_acknowledged_and_its_tower_reaches_the_accuracy_page_and_the_export(
    tmp_path, browser, width
):
    async with dispatching(tmp_path) as (service, pmus, _, heard, _):
        url, tower = f"http://{HOST}:{service.port}/", true_tower()
        await sign_in(browser, url, width)
        await pmus.programme.play()
        await sees(browser, "2 unacknowledged")
        await until(lambda: "Provisional" not in browser.text("main"))
        assert "just now" in browser.text("tr.fresh") and browser.evaluate("document.title").startswith(
            "2 unack"
        )
        (event,) = (
            each
            for each in await until(lambda: heard.finals()[1:] and heard.finals())
            if each["line"] == "L2"
        )

        await to_thread(browser.click, f"#ack-{event['id']}")
        await sees(browser, "1 unacknowledged")
        assert "Patrol from tower" in browser.text("tr.acknowledged") and browser.evaluate(
            "window.neverReloaded"
        )
        assert browser.evaluate("document.documentElement.scrollWidth") == width

        browser.click("tr.acknowledged a")
        await sees(browser, "What the crew found")
        browser.type("[name=tower]", tower.name.lower())
        browser.type("[name=note]", "<b>Two</b> discs")
        browser.type("[name=cause]", "Insulator" + ENTER)
        await sees(browser, f"Found at tower {tower.name}", "div.found")
        assert "<b>Two</b> discs" in browser.text("div.found")

        browser.click("nav a[href$=accuracy]")
        await sees(browser, "1 of 1", ".overall")
        assert f"tower {tower.name}, {tower.distance_km:.2f} km from S" in browser.text("main")
        export = browser.evaluate("document.querySelector('footer a').pathname")
        found, acknowledged = csv.DictReader(io.StringIO(service.get(export), newline=""))
        assert (found["tower"], found["cause"], found["covered"], found["by"]) == (
            tower.name,
            "Insulator",
            "True",
            "Pat",
        )
        assert (acknowledged["state"], acknowledged["incident"]) == ("acknowledged", event["id"])
        await until(lambda: [each["tower"] for each in heard.findings()] == [None, tower.name])
        assert browser.complaints() == [] and "internal error" not in service.log()


async def test_the_keyboard_is_enough_and_trouble_shows_at_the_top(tmp_path, browser):
    async with dispatching(tmp_path) as (service, pmus, broker, heard, _):
        await sign_in(browser, f"http://{HOST}:{service.port}/", WIDE)
        await pmus.programme.play()
        await until(lambda: len(heard.finals()) == 2)
        await sees(browser, "2 unacknowledged")
        browser.press("/l2" + ENTER)
        await sees(browser, "Another 1 are older, or on lines that the filter hides")
        browser.press("ja")
        await sees(browser, "L2", "tr.acknowledged")
        broker.kill()
        await sees(browser, "The broker is not connected", "#top")
        assert browser.evaluate("document.activeElement.textContent") == "L2"  # through each redrawing
        service.kill()
        await until(lambda: "No contact with the service" in browser.evaluate("document.body.innerText"))
        await service.start()
        await until(lambda: "No contact with the service" not in browser.evaluate("document.body.innerText"))
        assert browser.evaluate("window.neverReloaded")
        browser.press(ENTER)
        await sees(browser, "Pat Acknowledged.", ".history")
