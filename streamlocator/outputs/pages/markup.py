"""HTML built so that text stays text: whatever is not itself `Html` is escaped."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from streamlocator.giving_way import give_way

_VOID = {"meta", "link", "input"}
# Controls, lone surrogates, and the marks that could make a distance after a name read backwards.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

Content: TypeAlias = "str | Iterable[Content] | None"


class Html(str):
    """Markup that is safe to place in a page as it is."""

    __slots__ = ()


def tag(element: str, /, *children: Content, **attributes: object) -> Html:
    """An element. `class_` gives `class` and `aria_label` gives `aria-label`; None is left out."""
    give_way()
    given = {key.rstrip("_").replace("_", "-"): v for key, v in attributes.items() if v is not None}
    pairs = "".join(f' {key}="{_escaped(str(value))}"' for key, value in given.items())
    closing = "" if element in _VOID else f"</{element}>"
    return Html(f"<{element}{pairs}>{_rendered(children)}{closing}")


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], kind: str) -> Html:
    """A table with a heading for each column. `kind` is its class in the style sheet."""
    head = tag("tr", (tag("th", name, scope="col") for name in header))
    labels = header if "labelled" in kind else [None] * len(header)  # a phone shows them in the cells
    body = (tag("tr", (tag("td", c, data_label=n) for c, n in zip(row, labels, strict=True))) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", body), class_=kind)


def section(heading: str, *children: Content) -> Html:
    return tag("section", tag("h2", heading), children)


def note(*children: Content) -> Html:
    return tag("p", children, class_="note")


def badge(text: str, kind: str = "") -> Html:
    return tag("span", text, class_=f"badge {kind}".strip())


def facts(pairs: Iterable[tuple[str, Content]]) -> Html:
    """Labels with their values. A pair without a value is left out."""
    return tag("dl", (tag("div", tag("dt", k), tag("dd", v)) for k, v in pairs if v), class_="facts")


def multiline(text: str) -> Html:
    """Text that keeps its line breaks, for a `textarea` or an element that is styled to show them."""
    return Html("\n".join(_escaped(line.expandtabs(4)) for line in text.split("\n")))


def _rendered(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else _escaped(content)
    return "".join(map(_rendered, content or ()))


def _escaped(text: str) -> str:
    return html.escape(_UNSAFE.sub("\ufffd", text))
