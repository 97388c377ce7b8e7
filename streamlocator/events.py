"""The event: what is published, stored and printed for each fault."""

import json
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal

from streamlocator.arrays import Floats
from streamlocator.measurements import Window

SCHEMA = 1
Status = Literal["located", "unlocated", "external"]


@dataclass(frozen=True, kw_only=True)
class Event:
    """One revision of one fault. `docs/events.md` describes each field."""

    schema: int = SCHEMA
    id: str
    revision: int = 1
    final: bool = True
    line: str
    from_terminal: str  # "from" in JSON
    time: str
    status: Status
    distance_km: float | None = None
    interval_km: tuple[float, float] | None = None
    fault_type: str | None = None
    resistance_ohm: float | None = None
    current_ka: float | None = None
    duration_ms: float | None = None
    method: str | None = None
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)  # distance_km, interval_km, ...
    warnings: tuple[str, ...] = ()
    length_km: float | None = None
    terminals: tuple[str, ...] = ()  # those whose data were used
    type_confidence: float | None = None
    initial_fault_type: str | None = None  # set when the fault evolved into `fault_type`
    section: str | None = None
    branch: str | None = None
    candidates: tuple[dict[str, Any], ...] = ()  # branch, distance_km, interval_km
    possibly_beyond: bool = False  # seen from one end, the fault may be at or past the far bus
    incident: str | None = None  # the id of the incident's first event
    onset: Literal["in-service", "reclose", "energising"] = "in-service"
    tripped: str | None = None  # the poles that opened, such as "A" or "ABC"
    reclose: Literal["held", "failed"] | None = None
    tower: dict[str, Any] | None = None  # name, distance_km, latitude, longitude
    patrol: tuple[str, str] | None = None  # the first and last tower to patrol
    refinement_km: float | None = None  # how far crews' earlier findings have moved `distance_km`

    @property
    def time_s(self) -> float:
        """Inception as Unix time."""
        return datetime.fromisoformat(self.time).timestamp()

    def to_dict(self) -> dict[str, Any]:
        return {_json_key(f.name): getattr(self, f.name) for f in fields(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Event":
        """Read an event, passing over any fields that this release does not know."""
        data = json.loads(text)
        values = {f.name: data[_json_key(f.name)] for f in fields(cls) if _json_key(f.name) in data}
        known: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
        return cls(**known)


def _json_key(name: str) -> str:
    return "from" if name == "from_terminal" else name


def iso_time(time_s: float) -> str:
    """Unix time as ISO 8601 in UTC, to the microsecond."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


@dataclass(frozen=True, eq=False)
class Finding:
    """An event with what lies behind it."""

    event: Event
    window: Window
    curve: Floats | None = None  # rows of (seconds after `window.origin_s`, distance in km)
    detected_at: float | None = None  # the pipeline's time when the fault was first noticed
