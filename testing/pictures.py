"""Draws the manual's pictures from the running demonstration: `python -m testing.pictures`, given Pillow.

With a folder as its argument, it saves every page there instead, at desktop and at phone width.
"""

import io
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from testing.browser import ENTER, PHONE, WIDE, chromium
from testing.needs import ROOT

_SETTLE_S = 1.5  # for the stroke to be stored, or a form to be answered


@contextmanager
def demonstration():
    """Yields the screen's address and the password, once the three faults have their final answers."""
    command = [sys.executable, "-m", "streamlocator", "demo"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = []
            while sum(words[1:2] == ["final"] for words in printed) < 3:
                printed.append(next(demo.stdout).split())
            time.sleep(_SETTLE_S)
            yield [
                next(words[1] for words in printed if words[:1] == [key]) for key in ("Screen:", "Password:")
            ]
        finally:
            demo.send_signal(signal.SIGINT)


def pages(browser, url, password):
    """Sign in and record one finding. Returns each page's address."""
    browser.visit(f"{url}login")
    browser.type("[name=name]", "Control room")
    browser.type("[name=password]", password + ENTER)
    time.sleep(_SETTLE_S)
    incidents = dict(
        browser.evaluate("[...document.querySelectorAll('.incidents a')].map(a => [a.text, a.href])")
    )
    browser.visit(incidents["Elm-Fir"])
    browser.type("[name=tower]", "26")
    browser.type("[name=cause]", "Tree" + ENTER)
    time.sleep(_SETTLE_S)
    struck = incidents["Alder-Birch"]
    lists = {name: url + name for name in ("incidents", "events", "lines", "accuracy", "login")}
    report = struck.replace("/incidents/", "/events/")
    return {"screen": url, "incident": struck, "report": report, "found": incidents["Elm-Fir"], **lists}


def save(browser, address, width, path):
    browser.visit(address, width)
    picture = Image.open(io.BytesIO(browser.screenshot())).convert("RGB")
    picture.quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)


def main():
    with (
        TemporaryDirectory() as folder,
        chromium(Path(folder)) as browser,
        demonstration() as (url, password),
    ):
        for name, address in pages(browser, url, password).items():
            if sys.argv[1:]:
                for width in (WIDE, PHONE):
                    save(browser, address, width, Path(sys.argv[1], f"{name}-{width}.png"))
            elif name in ("screen", "incident", "report"):
                save(browser, address, WIDE, ROOT / "docs" / f"{name}.png")


if __name__ == "__main__":
    main()
