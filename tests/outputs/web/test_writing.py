"""Signing in, and recording findings from forms and from programs."""

import re
import time

import pytest

from streamlocator.display import Display
from streamlocator.outputs.web.access import SESSION_S, Access, Visitor
from testing.web import Client, basic
from tests.outputs.web.conftest import PASSWORD, READ_PASSWORD

PAGE, API = "/incidents/one", "/api/incidents/one/findings"


@pytest.fixture
def signed(web):
    """The server with Pat signed in, and `submit` for the incident's form."""
    web.configure(PASSWORD)
    assert web.client.post("/login", name="Pat", password=PASSWORD).status == 303
    web.token = web.client.token(PAGE)
    web.submit = lambda headers=None, **form: web.client.post(
        PAGE, headers, **{"token": web.token, "action": "confirm"} | form
    )
    return web


def history(web):
    return web.book.incident("one").history


def test_writing_is_off_until_a_password_is_configured(web):
    replies = (
        web.client.post(PAGE, action="dismiss"),
        web.client.post("/acknowledge", id="one"),
        web.client.post("/login", password=""),
        web.client.post_json(API, {}, basic("")),
    )
    assert {reply[:2] for reply in replies} == {(403, "Writing is off until [http] has a password_file.\n")}
    assert history(web) == []


def test_a_finding_from_the_form_is_in_the_displays_unit_and_names_who_gave_it(signed):
    signed.configure(PASSWORD, display=Display("mi"))
    reply = signed.submit(distance="38,9 mi", cause="Tree", note="a\r\nb", **{"from": "Birch"})
    assert (reply.status, reply.headers["Location"]) == (303, "../incidents/one")
    (found,) = history(signed)
    assert (found.distance_km, found.by, found.cause, found.note) == (37.3965, "Pat", "Tree", "a\nb")


def test_the_form_comes_filled_in_and_the_place_that_was_changed_counts(signed):
    steps = (
        ({"distance": "37.1234"}, 37.1234),
        ({"distance": "37.123", "cause": "Ice"}, 37.1234),  # as the form shows it
        ({"distance": "37.123", "tower": "T95"}, 37.6),
        ({"distance": "37", "tower": "T95"}, 37),
        ({"distance": "", "cause": "Ice"}, None),
    )
    for form, distance_km in steps:
        assert signed.submit(**form).status == 303
        assert history(signed)[-1].distance_km == distance_km
    assert 'name="cause" value="Ice"' in signed.ask(PAGE).text


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"distance": "370"}, "past the end"),
        ({"distance": "far"}, "plain decimal number"),
        ({"tower": "T9999"}, "has no tower"),
        ({"tower": "T9", "distance": "3"}, "not both"),
    ],
)
def test_a_refused_form_says_why_and_loses_nothing_that_was_typed(signed, form, cause):
    status, page, _ = signed.submit(note="Long </textarea> story", **form)
    assert (status, history(signed)) == (400, [])
    assert (
        cause in page
        and "Long &lt;/textarea&gt; story" in page
        and all(f'value="{v}"' in page for v in form.values())
    )


def test_a_store_that_fails_is_not_taken_for_success(signed):
    def fail(_):
        raise OSError("disk full")

    signed.site.record = fail
    status, page, _ = signed.submit(note="Keep me")
    assert status == 503 and "cannot be written" in page and "Keep me" in page
    assert signed.client.post("/acknowledge", token=signed.token, id="one").status == 503


def test_the_screen_acknowledges_one_incident_or_those_that_it_showed(signed):
    shown = ["one", "a/b"]
    signed.client.post("/acknowledge", token=signed.token, id="one", shown=shown)
    assert signed.book.count_unacknowledged() == 1
    signed.client.post("/acknowledge", token=signed.token, all="1", shown=shown)
    assert (signed.book.count_unacknowledged(), len(history(signed))) == (0, 1)


@pytest.mark.parametrize(
    "changes",
    [
        {"token": ""},
        {"token": "é"},
        {"headers": {"Sec-Fetch-Site": "cross-site"}},
        {"headers": {"Sec-Fetch-Site": "same-site"}},
        {"headers": {"Origin": "http://127.0.0.1:1"}},
        {"headers": {"Origin": "null"}},
    ],
)
def test_a_form_from_another_site_is_refused_although_the_browser_is_signed_in(signed, changes):
    assert (signed.submit(action="dismiss", **changes).status, history(signed)) == (403, [])


def test_our_own_origin_is_admitted_also_through_a_proxy(signed):
    signed.site.public_url = "https://locator.example/north"
    for origin in (signed.server.url, "https://locator.example"):
        assert signed.submit({"Origin": origin}, note=origin).status == 303
    assert "frame-ancestors 'self'" in signed.ask(PAGE).headers["Content-Security-Policy"]


def test_a_program_writes_with_the_password_and_json(web):
    web.configure(PASSWORD, READ_PASSWORD)
    post, key = web.client.post_json, basic(PASSWORD, "oms")
    assert [post(API, {}, each).status for each in (None, basic("wrong"), basic(READ_PASSWORD))] == [401] * 3
    assert web.client.post(API, key, km=3).status == 415
    for bad in (
        [],
        {"km": "3"},
        {"km": True},
        {"km": 3, "mi": 2},
        {"kms": 3},
        {"km": 1e999},
        {"tower": "\udc80"},
    ):
        assert post(API, bad, key).status == 400
    assert history(web) == []
    first, again = (post(API, {"mi": 23, "cause": "Ice", "note": None}, key) for _ in range(2))
    assert (first.status, again.status, again.json()) == (201, 200, first.json())
    assert (first.json()["distance_km"], first.json()["by"]) == (37.0149, "oms")


def test_with_a_login_for_reading_only_the_bare_health_is_open(web):
    web.configure(PASSWORD, READ_PASSWORD)
    web.site.problems = lambda: ['stream "secret": down']
    assert web.ask("/healthz").json() == {"status": "degraded", "problems": []}
    for path in ("/metrics", "/api/events.csv", "/screen"):
        assert (web.ask(path).status, web.ask(path, headers=basic(READ_PASSWORD)).status) == (401, 200)
    for path in ("/", "/lines", "/events", "/events/one", "/accuracy", "/incidents/one/route.kml"):
        assert web.ask(path).status == 303
    assert web.ask(PAGE).headers["Location"] == "../login?next=incidents/one"
    reply = web.client.post("/login", password=READ_PASSWORD, next="incidents/one")
    assert reply.headers["Location"] == "./incidents/one"
    assert re.search("HttpOnly.*SameSite=Lax", reply.headers["Set-Cookie"])
    assert "Sign in</a> to record a finding" in web.ask(PAGE).text
    assert web.client.post(PAGE, action="dismiss", token="").status == 403
    web.client.post("/logout")
    assert web.ask(PAGE).status == 303


@pytest.mark.parametrize("onward", ["//other.example", "https://other.example", "../x", "a\r\nb", "\\x"])
def test_signing_in_leads_only_to_our_own_pages(web, onward):
    web.configure(PASSWORD)
    assert web.client.post("/login", password=PASSWORD, next=onward).headers["Location"] == "./"


def test_wrong_passwords_soon_have_to_wait_while_a_session_goes_on(signed):
    other = Client(signed.server.port)
    assert [other.post("/login", password=n).status for n in range(11)] == [403] * 10 + [429]
    assert (other.post("/login", password=PASSWORD).status, signed.submit(note="x").status) == (429, 303)


def test_a_session_outlives_a_restart_but_not_a_new_password_a_change_or_its_time(monkeypatch):
    access = Access(PASSWORD, READ_PASSWORD)
    cookie = access.cookie(Visitor("Zoë. Z", False))
    assert Access(PASSWORD, READ_PASSWORD).session(cookie) == Visitor("Zoë. Z", False)
    assert Access(PASSWORD, "another one").session(cookie) is None
    assert [access.session(each) for each in (cookie.replace(".0.", ".1."), "", "é.é")] == [None] * 3
    assert Access().session(Access().cookie(Visitor("", True))) is None
    later = time.time() + SESSION_S + 9
    monkeypatch.setattr(time, "time", lambda: later)
    assert access.session(cookie) is None
