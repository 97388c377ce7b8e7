"""The time stamps in a table: dates as people write them, or counts since an epoch."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>(\d{1,4})[-/. ](\d{1,2}|[a-z]{3})[-/. ](\d{1,4}))(?:[t_]|,? )"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,12}))? ?(?P<half>[ap]m)?"
    r" ?(?:(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_COUNT = re.compile(r"-?\d{1,19}([.,]\d{1,18})?", re.ASCII)
_UNIX_S = (9e8, 4.2e9)  # 1998 to 2103
# Counts since an epoch: seconds in a tick, and the epoch in Unix time. The last two are .NET's and Excel's.
_EPOCHS = (
    ("1", 0),
    ("1e-3", 0),
    ("1e-6", 0),
    ("1e-9", 0),
    ("1e-7", -62_135_596_800),
    ("86400", -2_209_161_600),
)
_FRAMES_S = 0.5  # a step in Excel's days is under this, and one in plain seconds would be far over
_LONGEST_S = 366 * 86400


class Times(NamedTuple):
    origin_s: int
    time_s: Floats
    zone_known: bool = True
    dated: bool = True
    exchanged_s: int = 0  # as for a record
    warning: str | None = None


class StampError(ValueError):
    """A time stamp cannot be read. The arguments are its place and the cause."""


def shows_day_first(stamp: str) -> bool:
    """Whether a stamp can only be read with its day before its month."""
    found = _STAMP.fullmatch(stamp)
    return found is not None and len(found[2]) < 4 and 12 < int(found[2]) <= 31


def parse_times(stamps: Sequence[str], *, day_first: bool = False) -> Times:
    """The times of one column, whose cells are all written in the same way."""
    times = _from_counts(stamps) if _COUNT.fullmatch(stamps[0]) else _from_dates(stamps, day_first)
    if len(far := np.flatnonzero(np.abs(times.time_s) > _LONGEST_S)):
        raise StampError(int(far[0]), "is more than a year from the first")
    return times


def exchanged_s(moment: datetime) -> int:
    """How much later a date is with its day and month exchanged. 0 if they cannot be."""
    if moment.day > 12:
        return 0
    return int((moment.replace(month=moment.day, day=moment.month) - moment).total_seconds())


def _from_counts(stamps: Sequence[str]) -> Times:
    for place, stamp in enumerate(stamps):
        if not _COUNT.fullmatch(stamp):
            raise StampError(place, "is not a plain number, as the first is")
    counts = [Decimal(stamp.replace(",", ".")) for stamp in stamps]
    for tick, epoch_s in _EPOCHS:
        first_s = counts[0] * Decimal(tick) + epoch_s
        too_coarse = tick == "86400" and abs(counts[:2][-1] - counts[0]) * 86400 > _FRAMES_S
        if _UNIX_S[0] < first_s < _UNIX_S[1] and not too_coarse:
            origin_s = int(first_s)
            return Times(origin_s, np.array([float(n * Decimal(tick) + epoch_s - origin_s) for n in counts]))
    warning = "its times have no date, and are taken as seconds from a start that all the files share"
    return Times(0, np.array(counts, dtype=np.float64), zone_known=False, dated=False, warning=warning)


def _from_dates(stamps: Sequence[str], day_first: bool) -> Times:
    parsed = []
    for place, stamp in enumerate(stamps):
        found = _STAMP.fullmatch(stamp)
        if found is None:
            raise StampError(place, "is not a date and time such as 2026-03-04 09:15:07.100, or Unix time")
        parsed.append(found)
    dates = {found["date"]: found for found in parsed}
    month_first, doubtful = (False, False) if day_first else _order(list(dates.values()))
    days: dict[str, datetime] = {}
    whole_s, fractions_s = np.empty(len(parsed), dtype=np.int64), np.empty(len(parsed))
    for place, found in enumerate(parsed):
        try:
            if found["date"] not in days:
                days[found["date"]] = _day(found, month_first=month_first)
            whole_s[place] = days[found["date"]].timestamp() + _time_of_day_s(found)
        except ValueError as problem:
            raise StampError(place, f"is impossible: {problem}") from None
        fractions_s[place] = float(f"0.{found['fraction'] or 0}")
    first, day = parsed[0], days[parsed[0]["date"]]
    exchanged = exchanged_s(day) if doubtful else 0
    warning = f"{first['date']} was read as {day:%d %B %Y}; export dates as yyyy-mm-dd if that is wrong"
    time_s, zone_known = whole_s - whole_s[0] + fractions_s, bool(first["utc"] or first["sign"])
    return Times(int(whole_s[0]), time_s, zone_known, True, exchanged, warning if exchanged else None)


def _order(dates: Sequence[re.Match[str]]) -> tuple[bool, bool]:
    """Whether the month comes before the day, and whether that is only a guess."""
    first = dates[0]
    if len(first[2]) == 4 or first[3].isalpha() or "." in first["date"]:
        return False, False
    if any(int(each[2]) > 12 for each in dates):
        return False, False
    return True, not any(each[3].isdigit() and int(each[3]) > 12 for each in dates)


def _day(found: re.Match[str], *, month_first: bool) -> datetime:
    if found[3].isalpha() and found[3].lower() not in _MONTHS:
        raise ValueError(f"no month is named {found[3]}")
    middle = _MONTHS.index(found[3].lower()) + 1 if found[3].isalpha() else int(found[3])
    day, month, year = int(found[2]), middle, int(found[4])
    if len(found[2]) == 4:
        day, year = year, day
    elif month_first:
        day, month = month, day
    if not 1970 <= (year := year + 2000 if year < 100 else year) <= 2200:
        raise ValueError(f"it is in the year {year}")
    return datetime(year, month, day, tzinfo=UTC)


def _time_of_day_s(found: re.Match[str]) -> int:
    """In UTC, where the stamp has a zone."""
    hour, minute, second = (int(found[name]) for name in ("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError("no day has such a time")
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
    zone_s = 3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)
    return 3600 * hour + 60 * minute + second - (-zone_s if found["sign"] == "-" else zone_s)
