"""A crew's finding: one entry in an incident's history. `docs/findings.md` describes each field."""

import json
import math
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any, Literal, get_args

SCHEMA = 1
FindingState = Literal["acknowledged", "confirmed", "dismissed"]
LONGEST_TEXT = {"by": 80, "cause": 200, "note": 4000}  # characters


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What the locator had said, kept with the finding that it is measured against."""

    distance_km: float
    interval_km: tuple[float, float]
    branch: str | None = None
    refinement_km: float = 0.0
    fault_type: str | None = None
    terminals: tuple[str, ...] = ()
    error_km: float  # along the line from the answer to the place found; negative towards `from`
    covered: bool  # whether the interval held that place
    same_way: bool = True  # false if the two are on different legs or laterals


@dataclass(frozen=True, kw_only=True)
class CrewFinding:
    """Each entry is whole, so an incident's last one is all that is known of it."""

    schema: int = SCHEMA
    id: str
    incident: str
    line: str
    from_terminal: str  # "from" in JSON
    time: str  # the incident's inception
    recorded: str
    by: str = ""
    state: FindingState
    distance_km: float | None = None
    branch: str | None = None
    tower: str | None = None
    cause: str = ""
    note: str = ""
    length_km: float | None = None
    settings: str | None = None  # a digest of the line's measuring settings
    answer: Answer | None = None  # where there was one, and a place was found

    @property
    def time_s(self) -> float:
        return datetime.fromisoformat(self.time).timestamp()

    @property
    def recorded_s(self) -> float:
        return datetime.fromisoformat(self.recorded).timestamp()

    @property
    def worth_keeping(self) -> bool:
        """Whether it says more than that somebody saw the incident."""
        return self.state != "acknowledged" or bool(self.note)

    def to_dict(self) -> dict[str, Any]:
        return {"from" if name == "from_terminal" else name: value for name, value in asdict(self).items()}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "CrewFinding":
        """Read an entry, passing over unknown fields. Raises `ValueError` for anything that is not one."""
        try:
            data = json.loads(text)
            answer = data.get("answer") and Answer(**_known(Answer, data["answer"]))
            finding = cls(**_known(cls, {**data, "from_terminal": data["from"], "answer": answer or None}))
            if finding._is_sound():
                return finding
        except (TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            pass
        raise ValueError("it is not a finding")

    def _is_sound(self) -> bool:
        """Another instance's entries come from the broker, so the types are not taken on trust."""
        texts = [self.id, self.incident, self.line, self.from_terminal, self.by, self.cause, self.note]
        texts += [each for each in (self.branch, self.tower, self.settings) if each is not None]
        numbers = [self.time_s, self.recorded_s]
        numbers += [each for each in (self.distance_km, self.length_km) if each is not None]
        if answer := self.answer:
            low, high = answer.interval_km
            texts += [*answer.terminals, answer.branch or "", answer.fault_type or ""]
            numbers += [low, high, answer.distance_km, answer.refinement_km, answer.error_km]
            if self.distance_km is None or not isinstance(answer.covered, bool):
                return False
        return (
            self.state in get_args(FindingState)
            and all(len(text.encode()) <= 4 * LONGEST_TEXT["note"] for text in texts)
            and all(map(math.isfinite, numbers))
            and all(0 <= each < 1e10 for each in (self.time_s, self.recorded_s))
        )


def _known(kind: type, data: dict[str, Any]) -> dict[str, Any]:
    given = {each.name: data[each.name] for each in fields(kind) if each.name in data}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
