"""Events as flat rows, for spreadsheets and maps."""

import csv
import io
import json
import unicodedata
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from streamlocator.events import Event


def _part(field: str, key: int | str) -> Callable[[Event], Any]:
    return lambda event: whole[key] if (whole := getattr(event, field)) else None


def _fields(*names: str) -> dict[str, Callable[[Event], Any]]:
    return {name: attrgetter(name) for name in names}


# People's scripts may count columns, so new ones go at the end.
_COLUMNS: dict[str, Callable[[Event], Any]] = {
    **_fields("id", "time", "line", "status", "fault_type"),
    "from": attrgetter("from_terminal"),
    **_fields("distance_km"),
    "low_km": _part("interval_km", 0),
    "high_km": _part("interval_km", 1),
    **_fields("possibly_beyond", "branch", "section"),
    "candidates": lambda e: "; ".join(f"{c['branch']} {c['distance_km']:.2f} km" for c in e.candidates),
    "tower": _part("tower", "name"),
    "latitude": _part("tower", "latitude"),
    "longitude": _part("tower", "longitude"),
    "patrol_from": _part("patrol", 0),
    "patrol_to": _part("patrol", 1),
    **_fields("current_ka", "resistance_ohm", "duration_ms", "method"),
    **_fields("incident", "reclose", "revision", "final"),
    "warnings": lambda event: " ".join(event.warnings),
}


def as_csv(events: Iterable[Event]) -> str:
    """A header and a row for each event. No cell can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    writer.writerows(map(_inert, _row(event).values()) for event in events)
    return text.getvalue()


def as_geojson(events: Iterable[Event]) -> str:
    """A feature for each event, at its nearest tower. One without coordinates has no geometry."""
    features = []
    for row in map(_row, events):
        point = {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]}
        geometry = None if row["latitude"] is None else point
        features.append({"type": "Feature", "id": row["id"], "geometry": geometry, "properties": row})
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _row(event: Event) -> dict[str, Any]:
    return {name: read(event) for name, read in _COLUMNS.items()}


def _inert(value: object) -> object:
    """Mark text that a spreadsheet would run, allowing for leading blanks and full-width signs."""
    if not isinstance(value, str):
        return value
    runs = unicodedata.normalize("NFKC", value).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs or value.startswith(("\t", "\r", "\n")) else value
