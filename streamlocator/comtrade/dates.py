"""Dates, times and time zones as a .cfg writes them."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from streamlocator.comtrade.fields import Lines
from streamlocator.tables.timestamps import exchanged_s

_DATE = re.compile(r"(\d{1,4}) *[/.-] *(\d{1,2}) *[/.-] *(\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d{1,2}): ?(\d{1,2}): ?(\d{1,2})(?:\.(\d{0,12}))?", re.ASCII)
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d{0,2}))?t?", re.ASCII | re.IGNORECASE)


class ClockReading(NamedTuple):
    """A reading of the recorder's clock. One float could not hold it to the nanosecond."""

    whole_s: int  # as Unix time, were the clock on UTC
    fraction_s: float
    decimals: int
    dated: bool  # False: only its time of day is known, if that
    exchanged_s: int


def read_instant(lines: Lines, what: str, *, month_first: bool) -> ClockReading:
    """The 1991 revision puts the month first and later ones the day. A four-digit year may lead in any."""
    fields = lines.take_or_blank(what, _is_instant)
    written_date, written_time, *more = *fields, *[""] * (2 - len(fields))
    date, time = _DATE.fullmatch(written_date or "0/0/0"), _TIME.fullmatch(written_time or "0:0:0")
    form = "mm/dd/yy" if month_first else "dd/mm/yyyy"
    if more or not date or not time or (written_date and not written_time):
        raise lines.unexpected(f"{what} as {form},hh:mm:ss.ssssss", fields)
    year, month, day = map(int, date.groups())
    year_first = len(date[1]) == 4
    if not year_first:
        year, month, day = (day, year, month) if month_first else (day, month, year)
    dated = bool(month and day)  # a recorder with no clock leaves zeros
    if not dated:
        year, month, day = 1970, 1, 1
    elif month > 12 >= day and not year_first:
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
    digits, exchanged = time[4] or "", 0 if year_first else exchanged_s(moment)
    return ClockReading(int(moment.timestamp()) + leap, float(f"0.{digits}"), len(digits), dated, exchanged)


def _is_instant(fields: list[str]) -> bool:
    """What follows the two instants is the name of the data's format."""
    return not fields[0].upper().startswith(("ASCII", "BINARY", "FLOAT"))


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
