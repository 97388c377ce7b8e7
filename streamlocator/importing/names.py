"""How far a station's name, and its channels', bear out a bus and a line of the utility's files."""

import re
from functools import lru_cache

from streamlocator.inspection.ends import End

_PADDING = {"pmu", "sub", "substation", "station", "stn", "ss", "se", "ps", "пс", "bus", "kv", "switchyard"}
_SHORTEST_ABBREVIATION = 3
_STATION_FIELD = 15  # characters, from which a name may have been cut to fit C37.118's 16
SAME, LEADS, WITHIN, ABBREVIATED = 1.0, 0.8, 0.6, 0.5


@lru_cache(maxsize=1 << 16)
def tokens(name: str, voltage_kv: float | None = None) -> tuple[str, ...]:
    """Words and numbers, without the line's voltage and such words as "PMU", unless there is nothing else."""
    found = [part.lstrip("0") or "0" for part in re.findall(r"[^\W\d_]+|\d+", name[:200].casefold())]
    kept = [part for part in found if part not in _PADDING and part != f"{voltage_kv or 0:g}"]
    return tuple(kept if any(not part.isdigit() for part in kept) else found)


def likeness(bus: str, station: str, voltage_kv: float | None) -> float:
    """From 0 to `SAME`. A number is never part of another, and an abbreviation keeps its first letter."""
    own, theirs = tokens(bus, voltage_kv), tokens(station, voltage_kv)
    if not own or not theirs:
        return 0.0
    joined, their_joined = "".join(own), "".join(theirs)
    numbers = [[part for part in parts if part.isdigit()] for parts in (own, theirs)]
    if joined == their_joined and numbers[0] == numbers[1]:
        return SAME
    if theirs[: len(own)] == own:
        return LEADS
    if contains(theirs, own):
        return WITHIN
    if len(station) >= _STATION_FIELD and joined.startswith(their_joined):
        return ABBREVIATED
    if joined[0] != their_joined[0] or (numbers[0] and numbers[0] != numbers[1][: len(numbers[0])]):
        return 0.0
    short, long = sorted((re.sub(r"\d", "", each) for each in (joined, their_joined)), key=len)
    letters = iter(long)
    return ABBREVIATED if len(short) >= _SHORTEST_ABBREVIATION and all(c in letters for c in short) else 0.0


def contains(whole: tuple[str, ...], part: tuple[str, ...]) -> bool:
    return bool(part) and any(whole[at : at + len(part)] == part for at in range(len(whole)))


def mentions(end: End, line: str, far_bus: str, circuit: str, voltage_kv: float | None) -> tuple[bool, bool]:
    """Whether an end's names have the line's or the far bus's in them, and whether the circuit's number."""
    channel = end.names(end.current)[0]
    tags = " ".join(word for word in re.findall(r"[^\W_]+", channel.casefold()) if word in end.tags)
    own = (*tokens(end.station, voltage_kv), "", *tokens(tags, voltage_kv))
    far = contains(own, tokens(far_bus, voltage_kv)) or likeness(far_bus, tags, voltage_kv) > 0
    named = tokens(line, voltage_kv)
    number = tokens(circuit) or tuple(part for part in named[-1:] if part.isdigit())
    return far or contains(own, named), (far and contains(own, number)) or contains(own, named)
