"""What every page shares: who is looking, the head, and the links at the top."""

import base64
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, urlencode

from streamlocator.display import DEFAULT_DISPLAY, Display
from streamlocator.outputs.pages.markup import Content, Html, tag

_STYLE = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
_SCRIPT = Path(__file__).with_name("screen.js").read_text(encoding="utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'"
)
_SECTIONS = {
    "": "Screen",
    "incidents": "Incidents",
    "events": "Events",
    "lines": "Lines",
    "accuracy": "Accuracy",
}


@dataclass(frozen=True)
class Viewer:
    configured: Display = DEFAULT_DISPLAY
    root: str | None = None  # the relative address of the screen; None for a page that is saved as a file
    here: str = ""  # the page's own address from there
    writable: bool = False  # a password for writing is configured
    name: str | None = None  # of whoever has signed in
    token: str | None = None  # for forms, if they may write

    @cached_property
    def display(self) -> Display:
        """A page never breaks a line between a number and its unit."""
        return replace(self.configured, gap="\xa0")

    def address(self, *path: str, **query: object) -> str:
        asked = urlencode({key: value for key, value in query.items() if value not in (None, "")})
        return f"{self.root}{'/'.join(quote(part, safe='') for part in path)}{'?' * bool(asked)}{asked}"

    def link(self, text: Content, *path: str, **query: object) -> Content:
        return tag("a", text, href=self.address(*path, **query)) if self.root else text

    def form(self, *children: Content, path: tuple[str, ...], **attributes: object) -> Html:
        """A form that writes."""
        token = tag("input", type="hidden", name="token", value=self.token)
        return tag("form", token, children, method="post", action=self.address(*path), **attributes)

    def how_to_write(self, action: str) -> Content:
        """What a viewer who may not write has to do, in order to do `action`."""
        if not self.writable:
            return f"To {action} here, set password_file in [http]. `streamlocator confirm` works without it."
        return self.link("Sign in", "login", next=self.here), f" to {action}."


STANDING_ALONE = Viewer()


def document(
    title: str, viewer: Viewer, *body: Content, refresh_s: int | None = None, live: bool = False
) -> str:
    """A whole page. A `live` one keeps itself up to date."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=CONTENT_SECURITY_POLICY),
        tag("meta", http_equiv="refresh", content=refresh_s) if refresh_s else None,
        tag("noscript", tag("meta", http_equiv="refresh", content=15)) if live else None,
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{title} · streamlocator"),
        tag("style", Html(_STYLE)),
    )
    script = tag("script", Html(_SCRIPT)) if live else None
    page = tag("body", _navigation(viewer), tag("main", body, id="main"), script)
    return f"<!doctype html>\n{tag('html', head, page, lang='en')}\n"


def search_form(viewer: Viewer, path: str, search: str | None, *more: Content) -> Html:
    field = tag(
        "input",
        type="search",
        name="q",
        id="filter",
        value=search,
        placeholder="Part of a line's name",
        aria_label="Line",
    )
    return tag("form", field, more, tag("button", "Filter"), action=viewer.address(path), role="search")


def _navigation(viewer: Viewer) -> Content:
    name = tag("b", "streamlocator")
    if not viewer.root:
        return tag("nav", name)
    section = viewer.here.partition("?")[0]
    links = (
        tag("a", label, href=viewer.address(path), aria_current="page" if path == section else None)
        for path, label in _SECTIONS.items()
    )
    account: Content = None
    if viewer.name is not None:
        label = f"Sign out {viewer.name}".strip()
        account = tag(
            "form", tag("button", label, class_="plain"), method="post", action=viewer.address("logout")
        )
    elif viewer.writable and section != "login":
        account = tag("a", "Sign in", href=viewer.address("login", next=viewer.here), class_="account")
    return tag("a", "Skip to the content", href="#main", class_="skip"), tag("nav", name, links, account)
