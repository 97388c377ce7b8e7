"""Events, incidents and findings as flat rows. Scripts may count columns, so new ones go at the end."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from streamlocator.display import Display

Row = dict[str, Any]
_Read = Callable[[Mapping[str, Any]], Any]
Columns = Mapping[str, _Read]  # each reads a value from a JSON document


def _at(*path: str | int) -> _Read:
    def read(value: Any) -> Any:
        for key in path:
            value = value[key] if value else None
        return value

    return read


def _own(*names: str) -> Columns:
    return {name: _at(name) for name in names}


def _candidates(document: Mapping[str, Any]) -> str:
    return "; ".join(f"{each['branch']} {each['distance_km']:.2f} km" for each in document["candidates"])


def _other_end(number: int, part: int) -> _Read:
    return lambda document: [*document["from_each_end_km"].items(), *[(None, None)] * 3][number][part]


_ANSWER = {
    **_own("id", "time", "line", "status", "fault_type", "from", "distance_km"),
    "low_km": _at("interval_km", 0),
    "high_km": _at("interval_km", 1),
}
_PATROL = {"patrol_from": _at("patrol", 0), "patrol_to": _at("patrol", 1)}
_WARNINGS: Columns = {"warnings": lambda document: " ".join(document["warnings"])}
_FOUND = {
    "found_km": _at("finding", "distance_km"),
    "found_branch": _at("finding", "branch"),
    "found_tower": _at("finding", "tower"),
    "cause": _at("finding", "cause"),
    "note": _at("finding", "note"),
}
# Of an event's JSON, with its incident's last finding added.
EVENTS: Columns = {
    **_ANSWER,
    **_own("possibly_beyond", "branch", "section"),
    "candidates": _candidates,
    "tower": _at("tower", "name"),
    "latitude": _at("tower", "latitude"),
    "longitude": _at("tower", "longitude"),
    **_PATROL,
    **_own("current_ka", "resistance_ohm", "duration_ms", "method"),
    **_own("incident", "reclose", "revision", "final"),
    **_WARNINGS,
    **_own("refinement_km"),
    "finding": _at("finding", "state"),
    **_FOUND,
}
INCIDENTS: Columns = {
    **_ANSWER,
    **_own("branch"),
    "candidates": _candidates,
    "second_end": _other_end(1, 0),
    "from_second_end_km": _other_end(1, 1),
    "third_end": _other_end(2, 0),
    "from_third_end_km": _other_end(2, 1),
    "tower": _at("tower", "name"),
    **_own("latitude", "longitude"),
    **_PATROL,
    "shots": lambda document: len(document["shots"]),
    **_own("reclose", "final", "state"),
    **_FOUND,
    "error_km": _at("finding", "answer", "error_km"),
    "covered": _at("finding", "answer", "covered"),
    "recorded_by": _at("finding", "by"),
    "lightning_tower": _at("lightning", "tower"),
    "lightning_ka": _at("lightning", "current_ka"),
    **_WARNINGS,
}
FINDINGS: Columns = {
    **_own("id", "incident", "time", "line", "from", "recorded", "by", "state"),
    **_own("distance_km", "branch", "tower", "cause", "note"),
    "answer_km": _at("answer", "distance_km"),
    "low_km": _at("answer", "interval_km", 0),
    "high_km": _at("answer", "interval_km", 1),
    "error_km": _at("answer", "error_km"),
    "covered": _at("answer", "covered"),
}


def displayed(columns: Columns, display: Display) -> Columns:
    """The columns, followed by their times in the display's zone and their distances in its unit."""

    def local(read: _Read) -> _Read:
        return lambda document: display.iso(datetime.fromisoformat(read(document)).timestamp())

    def miles(read: _Read) -> _Read:
        return lambda document: None if (km := read(document)) is None else round(display.in_unit(km), 4)

    more = {}
    for name, read in columns.items():
        if name in ("time", "recorded") and not display.in_utc:
            more[f"local_{name}"] = local(read)
        if name.endswith("_km") and display.unit == "mi":
            more[f"{name.removesuffix('km')}mi"] = miles(read)
    return {**columns, **more}


def row(columns: Columns, document: Mapping[str, Any]) -> Row:
    return {name: read(document) for name, read in columns.items()}
