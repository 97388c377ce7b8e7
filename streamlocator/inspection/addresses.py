"""Streams as they are named on the command line, among the files."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

from streamlocator.errors import InputError
from streamlocator.sources.settings import StreamSettings, parse_url

_SCHEME = r"(?:tcp|tls|udp|tcp\+udp|udp-listen)"
_BARE_ADDRESS = re.compile(
    rf"(?:({_SCHEME}):/?|//)?((?:[\w.-]+|\[[\da-f:]+\]):\d{{1,5}}|\d{{1,3}}(?:\.\d{{1,3}}){{3}}|localhost)(\?.*)?",
    re.IGNORECASE,
)


def split_sources(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The URLs and the other words. An address that lacks its scheme is refused."""
    for word in words:
        if "://" not in word and (url := _meant_url(word)):
            raise InputError(f"{word}: no such file. A stream's address starts with its scheme, as in {url}")
    return [*dict.fromkeys(word for word in words if "://" in word)], [
        word for word in words if "://" not in word
    ]


def refuse_streams(words: Sequence[str], command: str) -> None:
    """Refuse the address of a live stream where only files will do."""
    for word in words:
        if "://" in word or _meant_url(word):
            way_out = "put it in a [[stream]] for `streamlocator run`, or save it with `streamlocator record`"
            raise InputError(f"{word}: is a live stream, and `{command}` reads files; {way_out}")


def _meant_url(word: str) -> str | None:
    found = None if os.path.exists(word) else _BARE_ADDRESS.fullmatch(word)  # noqa: PTH110  (it never raises)
    return found and f"{found[1] or 'tcp'}://{found[2]}{found[3] or ''}"


def without_idcode(url: str) -> tuple[str, int | None]:
    """A URL without its `idcode` option, and that option. In a configuration it is a key of its own."""
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query, keep_blank_values=True))
    if "idcode" not in options:
        return url, None
    idcode = options.pop("idcode")
    if not re.fullmatch("[0-9]{1,5}", idcode) or int(idcode) > 0xFFFF:
        raise InputError(f"{url}: idcode must be a whole number from 0 to 65535")
    return address + (f"?{urlencode(options, safe=':')}" if options else ""), int(idcode)


def named_streams(
    urls: Sequence[str], idcodes: Sequence[int], timeout_s: float, tls_files: Sequence[Path | None]
) -> list[StreamSettings]:
    """Settings for each URL. `idcodes` has one for all or one for each, and a URL's own outranks it."""
    if len(idcodes) not in (0, 1, len(urls)):
        raise InputError(f"--idcode is given {len(idcodes)} times; give it once, or once for each URL")
    streams = []
    for number, given in enumerate(urls):
        url, idcode = without_idcode(given)
        if idcode is None and idcodes:
            idcode = idcodes[number % len(idcodes)]
        files = tls_files if parse_url(url).scheme == "tls" else ()
        streams.append(
            StreamSettings(f"pdc{number + 1}" if urls[1:] else "pdc", url, idcode, timeout_s, *files)
        )
    return streams
