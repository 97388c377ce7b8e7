"""The sign-in page."""

from streamlocator.dispatch.findings import LONGEST_TEXT
from streamlocator.outputs.pages.frame import Viewer, document
from streamlocator.outputs.pages.markup import tag


def login_page(viewer: Viewer, onward: str = "", name: str = "", refusal: str | None = None) -> str:
    """`onward` is the page to show afterwards."""
    who = tag(
        "input", name="name", value=name, maxlength=LONGEST_TEXT["by"], autocomplete="username", autofocus=""
    )
    password = tag("input", type="password", name="password", autocomplete="current-password", required="")
    form = tag(
        "form",
        tag("input", type="hidden", name="next", value=onward),
        tag("label", "Your name, for the history of findings", who),
        tag("label", "Password", password),
        tag("button", "Sign in", class_="main"),
        method="post",
        action=viewer.address("login"),
        class_="login",
    )
    alarm = tag("p", refusal, class_="alarm", role="alert") if refusal else None
    return document("Sign in", viewer, alarm, tag("h1", "Sign in"), form)
