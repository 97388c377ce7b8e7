"""Times as users write them in a filter."""

import re
import time
from datetime import UTC, date, datetime, timedelta, tzinfo

WHEN = "2026-01-31, 2026-01-31T14:00 (in the display's zone unless it has an offset), or an age such as 12h"
_UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_UNIX_TIME = re.compile(r"\d{9,11}(\.\d+)?|0")  # fewer digits are more likely a slip, or a date


def instant(text: str, zone: tzinfo = UTC, *, end: bool = False) -> float:
    """A time as a user writes it. As an `end`, a date takes in that whole day. Raises `ValueError`."""
    text = text.strip()
    if age := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text, re.IGNORECASE):
        return time.time() - float(age[1]) * _UNIT_S[age[2].lower()]
    if _UNIX_TIME.fullmatch(text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text.upper())
        moment += timedelta(days=end and _is_date(text))
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not a time; write {WHEN}") from None


def _is_date(text: str) -> bool:
    try:
        return bool(date.fromisoformat(text))
    except ValueError:
        return False
