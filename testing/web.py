"""A client for our own pages on loopback. It follows no redirect, and keeps its cookie as a browser would."""

import base64
import http.client
import json
import re
from typing import NamedTuple
from urllib.parse import urlencode

from testing.rig import HOST


class Reply(NamedTuple):
    status: int
    text: str
    headers: http.client.HTTPMessage

    def json(self):
        return json.loads(self.text)


def basic(password, name="program"):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


class Client:
    def __init__(self, port, tls=None):
        self.port, self._tls, self.cookie = port, tls, None

    def ask(self, path, method="GET", body=None, headers=None):
        options = {"context": self._tls} if self._tls else {}
        kind = http.client.HTTPSConnection if self._tls else http.client.HTTPConnection
        connection = kind(HOST, self.port, timeout=60, **options)
        try:
            connection.request(
                method, path, body, {**({"Cookie": self.cookie} if self.cookie else {}), **(headers or {})}
            )
            response = connection.getresponse()
            self.cookie = response.headers.get("Set-Cookie", "").partition(";")[0] or self.cookie
            return Reply(response.status, response.read().decode(), response.headers)
        finally:
            connection.close()

    def post(self, path, headers=None, **form):
        sent = {"Content-Type": "application/x-www-form-urlencoded", **(headers or {})}
        return self.ask(path, "POST", urlencode(form, doseq=True), sent)

    def post_json(self, path, document, headers=None):
        return self.ask(
            path, "POST", json.dumps(document), {"Content-Type": "application/json", **(headers or {})}
        )

    def token(self, page):
        """What a page's forms send back."""
        return re.search('name="token" value="([^"]*)"', self.ask(page).text)[1]
