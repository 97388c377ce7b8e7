"""The names of exported PMU signals: which part of which phasor each is, and of which station."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

from streamlocator.comtrade.channels import base_unit

Part = Literal["magnitude", "angle", "real", "imaginary"]
_WORDS: dict[Part, str] = {
    "angle": r"(?:phase[ _]?)?ang(?:le)?|arg|phi|(?:phase|ph|deg)$",
    "magnitude": r"mag(?:n|nitude)?|amplitude|(?:abs|rms|mod)$",
    "real": r"real|re$",
    "imaginary": r"imag(?:inary)?|im$",
}
# A word stands between marks, or is joined on with a capital, as in VaMag and VAMAG.
_PARTS = {
    part: re.compile(rf"(?<![A-Za-z])(?i:{words})(?![A-Za-z])|(?=[A-Z])(?i:{words})(?<=[A-Za-z]{{3}})$")
    for part, words in _WORDS.items()
}
_NUMBERED = re.compile(r"(.*(?<![A-Za-z]))P([MA])(\d+)(?::\w+)?")  # openPDC's SHELBY-PM1 and SHELBY-PA1
_UNIT = re.compile(r"(.*?)(?: ?[(\[]([^()\[\]]{1,12})[)\]]|[ _](kV|kA|deg|rad))", re.IGNORECASE)
_ANGLE_UNITS = {"rad": "rad", "deg": "deg", "°": "deg", "гра": "deg"}  # by their first letters
_QUANTITY = re.compile(r"(?<![A-Z])(?:(VOLT)|(CURR)|([VUI])[ _-]?L?[ABCRSTY0-3+]?(?:[A-Z]?PM)?(?![A-Z]))")
_LAST_WORD = re.compile(r"(.+?)[ _.-]+((?:[VUI][ _]?(?:L?[ABC0-3+]\w{0,3})?|PM\d+))", re.IGNORECASE)
_MARKS = " _-.:/|!"
_LONGEST = 200
_SECOND_PART: dict[Part, Part] = {"magnitude": "angle", "real": "imaginary"}


class Signal(NamedTuple):
    """One column of an export."""

    name: str  # without the words for its part and its unit
    part: Part | None
    unit: str  # "V", "A", "deg", "rad", another, or none
    factor: float = 1.0


def parse_signal(heading: str, unit: str = "", part: Part | None = None) -> Signal:
    """A signal from its heading. A `unit` or `part` that is declared elsewhere outranks the heading's."""
    name = heading[:_LONGEST].strip()
    if (found := _UNIT.fullmatch(name)) and not _part_in(found[2] or "")[1]:
        name, unit = found[1], unit or found[2] or found[3]
    angle_unit = _ANGLE_UNITS.get(unit.lower()[:3])
    unit, factor = (angle_unit, 1.0) if angle_unit else base_unit(unit)
    name, named_part = _part_in(name)
    if numbered := _NUMBERED.fullmatch(name):
        name, named_part = f"{numbered[1]}PM{numbered[3]}", "magnitude" if numbered[2] == "M" else "angle"
    return Signal(name, part or ("angle" if angle_unit else named_part), unit, factor)


def _part_in(name: str) -> tuple[str, Part | None]:
    for part, pattern in _PARTS.items():
        if found := [*pattern.finditer(name)]:
            before, after = name[: found[-1].start()], name[found[-1].end() :]
            return (before.rstrip(_MARKS + "([") + after.lstrip(")]")).strip(_MARKS), part
    return name, None


def pair_signals(signals: Sequence[Signal]) -> list[tuple[str, int, int]]:
    """Each phasor's name, with the places of its magnitude and angle, or of its real and imaginary part."""
    places = {(signal.name.casefold(), signal.part): n for n, signal in reversed([*enumerate(signals)])}
    pairs = []
    for number, (name, part, unit, _) in enumerate(signals):
        second = _SECOND_PART.get(part or "magnitude")
        twin = places.get((name.casefold(), second)) if second else None
        following = signals[number + 1] if number + 1 < len(signals) else None
        if following and following.part == second and following.name.casefold() == name.casefold():
            twin = number + 1
        if twin is None and second == "angle" and name[-1:] in ("M", "m"):  # as in VA_M and VA_A
            lettered = name[:-1].casefold() + "a"
            twin = places.get((lettered, "angle"), places.get((lettered, None)))
            name = name if twin is None else name[:-1].rstrip(_MARKS)
        if twin is None and part and following and following.part == second:
            twin = None if (following.name.casefold(), part) in places else number + 1
        if second and twin is not None and unit.lower() not in ("hz", "mw", "mvar", "mva"):
            pairs.append((name, number, twin))
    return pairs


def quantity_unit(name: str) -> str:
    """V or A, where a phasor's name tells which it is."""
    *_, found = None, *_QUANTITY.finditer(name.upper())
    return "" if found is None else "A" if found[2] or found[3] == "I" else "V"


def split_stations(names: Sequence[str], own: str, known: Collection[str]) -> list[tuple[str, str]]:
    """Each name as a station and a channel. `own` is the station of the file, for the names without one.

    A line's channels are often named after its far end, so in a known station's file only a mark splits.
    """
    by_key = {_key(station): station for station in known if _key(station)}
    marked = [re.fullmatch(r"(.+?) ?[:|!/\\] ?(.+)", name) for name in names]
    prefixes = {found[1] for found in marked if found}
    if _key(own) in by_key and len(prefixes) < 2:
        bare = [_after_station(name, {_key(own): own}) for name in names]
        return [
            (by_key[_key(own)], found[1] if found else name) for found, name in zip(bare, names, strict=True)
        ]
    home = _after_station(f"{own} -", by_key)
    last_words = [_LAST_WORD.fullmatch(name) for name in names]
    kinds: dict[str, set[str]] = {}
    for found in filter(None, last_words):
        kinds.setdefault(found[1], set()).add(quantity_unit(found[2]))
    whole = not home and all(len(units) > 1 or "" in units for units in kinds.values())
    splits = []
    for name, mark, word in zip(names, marked, last_words, strict=True):
        guess = mark or (word if whole else None)
        plain = (
            (by_key.get(_key(guess[1]), guess[1]), guess[2]) if guess else (home[0] if home else own, name)
        )
        splits.append(plain if plain[0] in known else _after_station(name, by_key) or plain)
    return splits


def places_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name, []).append(place)
    return places


def _after_station(name: str, stations: dict[str, str]) -> tuple[str, str] | None:
    """The longest of the stations that a name starts with, and the rest of the name."""
    for mark in reversed([*re.finditer(r"[\W_]+", name)]):
        if station := stations.get(_key(name[: mark.start()])):
            return station, name[mark.start() :].lstrip(_MARKS + "\\")
    return None


def _key(name: str) -> str:
    """Historians put _ for a space in a station's name."""
    return re.sub(r"[\W_]", "", name).casefold()
