"""Headless Chromium, driven over WebDriver on loopback. It can resolve no name, and reach no other host."""

import base64
import json
import os
import re
import subprocess
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

from testing.needs import program

WIDE, PHONE = 1200, 360
ENTER = "\ue007"
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server --hide-scrollbars"
)


def _call(url, body=None, method="POST"):
    request = Request(url, None if body is None else json.dumps(body).encode(), method=method)
    with build_opener(ProxyHandler({})).open(request, timeout=120) as response:
        return json.load(response)["value"]


class Browser:
    def __init__(self, session_url, folder):
        self._url = session_url
        self._page = folder / "page.html"

    def show(self, html, width):
        self._page.write_text(html, encoding="utf-8")
        self.visit(self._page.as_uri(), width)

    def visit(self, url, width=WIDE):
        metrics = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": width == PHONE}
        self._devtools("Emulation.setDeviceMetricsOverride", **metrics)
        _call(f"{self._url}/url", {"url": url})

    def click(self, selector):
        _call(f"{self._element(selector)}/click", {})

    def type(self, selector, text):
        _call(f"{self._element(selector)}/value", {"text": text})

    def press(self, keys):
        """Press keys, wherever the focus is."""
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        _call(f"{self._url}/actions", {"actions": [{"type": "key", "id": "keys", "actions": strokes}]})

    def text(self, selector="body"):
        """What the first such element shows, with plain spaces."""
        shown = self.evaluate(f"document.querySelector({json.dumps(selector)})?.innerText")
        return " ".join((shown or "").split())

    def _element(self, selector):
        (found,) = _call(f"{self._url}/element", {"using": "css selector", "value": selector}).values()
        return f"{self._url}/element/{found}"

    def evaluate(self, expression):
        return _call(f"{self._url}/execute/sync", {"script": f"return {expression}", "args": []})

    def complaints(self):
        """What the console has shown since the last call, such as a bad attribute or a refused request."""
        return [entry["message"] for entry in _call(f"{self._url}/se/log", {"type": "browser"})]

    def screenshot(self):
        """The whole page as PNG."""
        return base64.b64decode(self._devtools("Page.captureScreenshot", captureBeyondViewport=True)["data"])

    def _devtools(self, command, **parameters):
        return _call(f"{self._url}/goog/cdp/execute", {"cmd": command, "params": parameters})


@contextmanager
def chromium(folder):
    flags = [
        *_FLAGS.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={folder / 'profile'}",
    ]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    options = {"goog:chromeOptions": {"binary": program("chromium"), "args": flags}}
    with subprocess.Popen([program("chromedriver"), "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            port = next(
                m[1] for line in driver.stdout if (m := re.search(r"successfully on port (\d+)", line))
            )
            url = f"http://127.0.0.1:{port}/session"
            url += "/" + _call(url, {"capabilities": {"alwaysMatch": options}})["sessionId"]
            try:
                yield Browser(url, folder)
            finally:
                _call(url, method="DELETE")
        finally:
            driver.terminate()
