"""Dates, times and time zones as a .cfg writes them."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from streamlocator.comtrade.fields import Lines

_DATE = re.compile(r"(\d{1,4}) *[/.-] *(\d{1,2}) *[/.-] *(\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d{1,2}): ?(\d{1,2}): ?(\d{1,2})(?:\.(\d{0,12}))?", re.ASCII)
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d{0,2}))?t?", re.ASCII | re.IGNORECASE)


class ClockReading(NamedTuple):
    """A reading of the recorder's clock. One float could not hold it to the nanosecond."""

    whole_s: int  # as Unix time, were the clock on UTC
    fraction_s: float
    decimals: int


def read_instant(lines: Lines, what: str, *, month_first: bool) -> ClockReading:
    """The 1991 revision puts the month first and later ones the day. A four-digit year may lead in any."""
    fields = lines.take(what)
    date = _DATE.fullmatch(fields[0])
    time = _TIME.fullmatch(fields[-1])
    form = "mm/dd/yy" if month_first else "dd/mm/yyyy"
    if len(fields) != 2 or not date or not time:
        raise lines.unexpected(f"{what} as {form},hh:mm:ss.ssssss", fields)
    year, month, day = map(int, date.groups())
    if len(date[1]) < 4:
        year, month, day = (day, year, month) if month_first else (day, month, year)
        if month > 12 >= day:
            month, day = day, month
            lines.warn(f"{fields[0]} is not {form}, so its day and month were exchanged")
    if year < 100:
        year += 1900 if year >= 70 else 2000
    hour, minute, second = map(int, time.groups()[:3])
    leap = 1 if second == 60 else 0
    try:
        moment = datetime(year, month, day, hour, minute, second - leap, tzinfo=UTC)
    except ValueError as problem:
        raise lines.error(f"{what} {','.join(fields)} is impossible: {problem}") from None
    if not 1900 <= year <= 2200:
        raise lines.error(f"{what} is in the year {year}")
    digits = time[4] or ""
    return ClockReading(int(moment.timestamp()) + leap, float(f"0.{digits}"), len(digits))


def read_zone_s(lines: Lines) -> int | None:
    """How far the clock is ahead of UTC, from a code such as -5h30. None where the file does not say."""
    fields = lines.take_optional()
    if not fields or fields[0].lower() in ("", "x"):
        return None
    zone = _ZONE.fullmatch(fields[0])
    if not zone or int(zone[2]) > 14 or int(zone[3] or 0) > 59:
        lines.warn(f"{fields[0][:40]!r} is not a time code such as -5h30, so the clock is taken to be on UTC")
        return None
    return (-1 if zone[1] == "-" else 1) * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60)
