"""The `[display]` table."""

from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from streamlocator.config.table import Table
from streamlocator.display import Display
from streamlocator.text import suggestion


def read_display(table: Table) -> Display:
    return Display(table.choice("distance", ("km", "mi"), "km"), read_zone(table))


def read_zone(table: Table) -> tzinfo:
    """The table's `timezone`: a name from the IANA database, in any letter case."""
    name = table.text("timezone", "UTC")
    if name.upper() == "UTC":
        return UTC
    known = {each.casefold(): each for each in available_timezones()}
    if (key := name.casefold().replace(" ", "_")) in known:
        return ZoneInfo(known[key])
    city = next((each for folded, each in sorted(known.items()) if folded.endswith(f"/{key}")), None)
    hint = f'; did you mean "{city}"?' if city else suggestion(name, known.values())
    table.wrong("timezone", 'the name of a time zone, such as "America/Chicago"', hint)
    return UTC
