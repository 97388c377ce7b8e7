"""HTML built so that text stays text: whatever is not itself `Html` is escaped."""

import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'"
_STYLE = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
_VOID = {"meta", "link", "input"}
# Controls, lone surrogates, and the marks that could make a distance after a name read backwards.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

Content: TypeAlias = "str | Iterable[Content] | None"


class Html(str):
    """Markup that is safe to place in a page as it is."""

    __slots__ = ()


def tag(element: str, /, *children: Content, **attributes: object) -> Html:
    """An element. `class_` gives `class` and `aria_label` gives `aria-label`; None is left out."""
    given = {key.rstrip("_").replace("_", "-"): v for key, v in attributes.items() if v is not None}
    pairs = "".join(f' {key}="{_escaped(str(value))}"' for key, value in given.items())
    closing = "" if element in _VOID else f"</{element}>"
    return Html(f"<{element}{pairs}>{_rendered(children)}{closing}")


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], kind: str) -> Html:
    """A table with a heading for each column. `kind` is its class in the style sheet."""
    head = tag("tr", (tag("th", name, scope="col") for name in header))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", body), class_=kind)


def section(heading: str, *children: Content) -> Html:
    return tag("section", tag("h2", heading), children)


def note(*children: Content) -> Html:
    return tag("p", children, class_="note")


def document(title: str, *body: Content, root: str | None, refresh_s: int | None = None) -> str:
    """A whole page. `root` is the relative address of the overview, or None for a page that stands alone."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=CONTENT_SECURITY_POLICY),
        tag("meta", http_equiv="refresh", content=refresh_s) if refresh_s else None,
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{title} · streamlocator"),
        tag("style", Html(_STYLE)),
    )
    links = root and (tag("a", "Overview", href=root), tag("a", "Events", href=f"{root}events"))
    banner = tag("nav", tag("b", "streamlocator"), links)
    return f"<!doctype html>\n{tag('html', head, tag('body', banner, tag('main', body)), lang='en')}\n"


def _rendered(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else _escaped(content)
    return "".join(map(_rendered, content or ()))


def _escaped(text: str) -> str:
    return html.escape(_UNSAFE.sub("\ufffd", text))
