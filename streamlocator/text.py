"""Text as people and devices write it: files in any common encoding, and names in any case and spacing."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from streamlocator.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 1 << 16  # enough of a file to tell its code page
_NEARLY_ALL = 0.8  # of the bytes past ASCII; the rest may be symbols, or names that were cut short
_CYRILLIC_WORD = re.compile(
    "[UI]?[А-ЯЁ]{2,}"  # an abbreviation, perhaps as the subscript of a voltage or current
    "|[UIА-ЯЁ]?[а-яё]{2,}|[UI][а-яё]"  # a word, or such a subscript in small letters
    "|[км]?[АВ]|С"  # a unit or a phase
)
_MOST_COMPARED = 200  # names, since comparing them is slow
_MOST_ALIKE = 3  # sentences that differ only in their names and numbers, before they are summed up
_NAMES_IN_A_SUM = 5
_OF_A_LINE = re.compile(r'\bline "(.*?)"(?=[:,]|$)')
_PARTICULARS = re.compile(r'"[^"]*"|[-+]?\d[\d.e+-]*')
_assumed: ContextVar[str | None] = ContextVar("encoding", default=None)


class Decoded(NamedTuple):
    text: str  # lines end in "\n"
    guessed: str | None  # the encoding, where the file is not valid Unicode and so does not say

    @property
    def warning(self) -> str | None:
        advice = "check its names, and give --encoding if they are wrong"
        return self.guessed and f"is not valid UTF-8 and was read as {self.guessed}; {advice}"


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A whole file, refused unread if it is over the limit."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe or a device has no size, so the read is bounded as well.
            data = b"" if size > limit_bytes else file.read(size + 1 if size else limit_bytes + 1)
    except (OSError, ValueError) as problem:
        raise InputError(f"{path}: cannot be read: {getattr(problem, 'strerror', problem)}") from None
    check_size(str(path), max(size, len(data)), limit_bytes)
    return data


def check_size(source: str, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        limit = f"{limit_bytes >> 20} MiB" if limit_bytes >> 20 else f"{limit_bytes:,} bytes"
        raise InputError(f"{source}: is larger than the limit of {limit}")


@contextmanager
def assuming_encoding(name: str | None) -> Iterator[None]:
    """Within this, files that are not Unicode are read in the named encoding, and nothing is guessed."""
    try:
        plain = name is None or b"A,1\n".decode(name) == "A,1\n"
    except (LookupError, ValueError):
        plain = False
    if not plain and not re.fullmatch(r"(?i)utf[-_]?(16|32)([-_]?[lb]e)?", name or ""):
        raise InputError(f'"{name}" is not a known encoding, such as cp1252, cp1251, gbk or shift_jis')
    token = _assumed.set(name if plain else None)  # UTF-16 is always recognised
    try:
        yield
    finally:
        _assumed.reset(token)


def decode(data: bytes, source: str) -> Decoded:
    """Decode Unicode in any of its forms, or else the likeliest of the code pages that devices use."""
    marked = unicode_form(data)
    guessed = None
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as problem:
        if marked:
            raise InputError(f"{source}: byte {problem.start} is not valid {problem.encoding}") from None
        start, assumed = max(problem.start - _SAMPLE_BYTES // 2, 0), _assumed.get()
        page = assumed or _code_page(data[start : start + _SAMPLE_BYTES])
        text, guessed = data.decode(page, errors="replace"), None if assumed else page
    return Decoded(re.sub("\r+\n|\r", "\n", text).rstrip("\x1a\0"), guessed)


def unicode_form(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of unmarked UTF-16 betray."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """The likeliest code page, from the shape of the words. A repeated word counts once.

    Cyrillic comes in whole words of high bytes. Chinese comes in byte pairs, nearly all from the common
    part of GB2312. In western text a high byte or two sit among ASCII letters.
    """
    if 4 * data.decode(errors="replace").count("\ufffd") <= sum(byte >= 0x80 for byte in data):
        return "utf-8"  # with a stray byte, or a name cut in the middle of a letter
    words = {word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()}
    runs = [run for word in words for run in re.findall(rb"[\x80-\xff]+", word)]
    total = sum(map(len, runs))
    # Cyrillic is tried first, because any two of its capitals are also a common Chinese character.
    for page in ("cp1251", "cp866"):
        spelt = b"".join(word for word in words if _CYRILLIC_WORD.fullmatch(word.decode(page, "replace")))
        if sum(byte >= 0x80 for byte in spelt) >= _NEARLY_ALL * total:
            return page
    paired = [run for run in runs if len(run) % 2 == 0]
    common = sum(
        0xA1 <= lead <= 0xD7 and trail >= 0xA1
        for run in paired
        for lead, trail in zip(run[::2], run[1::2], strict=True)
    )
    if 2 * common >= _NEARLY_ALL * total and total >= 4:
        return "gbk"
    long = b"".join(run for run in runs if len(run) >= 3)
    if 2 * len(long) > total:
        # The DOS code page has its capitals and half its small letters where Windows has punctuation.
        return "cp866" if 3 * sum(byte < 0xB0 for byte in long) > len(long) else "cp1251"
    return "cp1252"


def normalise_name(name: str) -> str:
    """A name without the differences of case and spacing that nobody means."""
    return " ".join(name.split()).casefold()


def on_offer(wanted: str, names: Iterable[str], most: int) -> str:
    """Up to `most` of the names, quoted for a message, the likeliest first."""
    unique = list(dict.fromkeys(names))
    near = [name for name in unique if name[:2].casefold() == wanted[:2].casefold()] or unique
    likeliest = get_close_matches(wanted, near[:_MOST_COMPARED], 3)
    shown = list(dict.fromkeys([*likeliest, *unique[:most]]))[:most]
    more = f" and {len(unique) - len(shown)} more" if len(unique) > len(shown) else ""
    return ", ".join(f'"{name}"' for name in shown) + more if shown else "none"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known word, or nothing if none is near."""
    by_folded = {name.casefold(): name for name in sorted(known)}
    near = get_close_matches(word.casefold(), by_folded, n=1)
    return f'; did you mean "{by_folded[near[0]]}"?' if near else ""


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def summed_up(sentences: Iterable[str]) -> list[str]:
    """The sentences, with those that say the same of many lines given once, followed by the other lines."""
    groups: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        named = _OF_A_LINE.search(sentence)
        pattern = _PARTICULARS.sub("", sentence[named.end() :]) if named else sentence
        groups.setdefault(pattern, []).append(sentence)
    result = []
    for group in groups.values():
        _, *others = [*dict.fromkeys(found[1] for each in group if (found := _OF_A_LINE.search(each)))] or [
            ""
        ]
        if len(others) < _MOST_ALIKE:
            result += group
        else:
            names = on_offer("", others, _NAMES_IN_A_SUM)
            result.append(f"{group[0].rstrip('.')}. Likewise {len(others)} more lines: {names}")
    return result
