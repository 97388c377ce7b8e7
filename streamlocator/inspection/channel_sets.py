"""Guessing which of a station's channels make a three-phase set."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from streamlocator.measurements import Channel

Form = Literal["phases", "sequence", "positive"]

_DECLARED: dict[Form, tuple[str, ...]] = {
    "phases": ("A", "B", "C"),
    "sequence": ("zero", "positive", "negative"),
    "positive": ("positive",),
}
# The marks by which the names in one set differ. Digits count only straight after a quantity's letter.
_PHASE_MARKS: list[tuple[Form, str]] = [("phases", marks) for marks in ("ABC", "RST", "RYB", "123")]
_MARKS: tuple[tuple[Form, str], ...] = (*_PHASE_MARKS, ("sequence", "012"))
# The quantity's letter leads, as in IA and V1LPM, or in openPDC's labels comes last, as in +SV and AI.
_QUANTITY = re.compile(r"(?<![A-Z])(?:([VUI])[ _-]?(?:L?[ABCRSTY0-3]|P|\+)[A-Z]*|(?:[-+0]S|[+ABC])([VI])$)")
_POSITIVE = re.compile(r"(?<![A-Z])[VUI][ _-]?(?:1(?!\d)|P(?:OS|S)?(?![A-Z])|\+)|\+S?[VI]?$|\+S[VI]\b|\bPOS")
_LONGEST_NAME = 64


class ChannelSet(NamedTuple):
    unit: str
    form: Form
    indices: tuple[int, ...]  # among the channels given


def find_sets(channels: Sequence[Channel]) -> list[ChannelSet]:
    """Sets of voltages and of currents, the most useful first. What the device declares outranks names."""
    sets: list[ChannelSet] = []
    names = [channel.name.casefold() for channel in channels]
    usable = {n for n, name in enumerate(names) if name.isprintable() and name and names.count(name) == 1}
    for candidate in sorted(_candidates(channels), key=lambda each: list(_DECLARED).index(each.form)):
        if usable.issuperset(candidate.indices):
            sets.append(candidate)
            if candidate.form != "sequence":  # its positive sequence may have to serve alone
                usable.difference_update(candidate.indices)
    return list(dict.fromkeys(sets))


def _candidates(channels: Sequence[Channel]) -> Iterator[ChannelSet]:
    # Analogs on a stream have no unit, and some devices type every phasor as volts.
    untyped = ("",) if any(channel.unit == "A" for channel in channels) else ("", "V")
    units = [(each.unit in untyped and _named_unit(each.name)) or each.unit for each in channels]
    for unit in ("V", "A"):
        own = {n: channel for n, channel in enumerate(channels) if units[n] == unit}
        for form, components in _DECLARED.items():
            columns = [[n for n in own if own[n].component == component] for component in components]
            yield from (ChannelSet(unit, form, indices) for indices in zip(*columns, strict=False))
        names = {n: channel.name.upper()[:_LONGEST_NAME] for n, channel in own.items()}
        for form, marks in _MARKS:
            yield from (ChannelSet(unit, form, indices) for indices in sorted(_by_marks(names, marks)))
        yield from (ChannelSet(unit, "positive", (n,)) for n in names if _POSITIVE.search(names[n]))


def _named_unit(name: str) -> str | None:
    """By the shortest word that may be a quantity's, since a place such as Irvine starts like one too."""
    words = [*_QUANTITY.finditer(name.upper()[:_LONGEST_NAME])]
    word = min(reversed(words), key=lambda found: len(found[0]), default=None)
    return None if word is None else "A" if "I" in word.groups() else "V"


def _by_marks(names: dict[int, str], marks: str) -> Iterator[tuple[int, ...]]:
    """Triples whose names differ by one mark each, apart from numbering, as in F1-IA, F2-IB and F3-IC."""
    families: dict[tuple[str, str], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for number, name in names.items():
        for at, letter in enumerate(name):
            if letter in marks and (letter.isalpha() or name[:at].rstrip(" _-")[-1:] in ("V", "U", "I", "L")):
                before, after = (re.sub(r"\d", "", part) for part in (name[:at], name[at + 1 :]))
                families[before, after][marks.index(letter)].append(number)
    for columns in families.values():
        yield from zip(*columns, strict=False)
