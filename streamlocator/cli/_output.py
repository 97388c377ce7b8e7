"""Tables and event lists on standard output, and remarks on standard error."""

import io
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamlocator.events import Event

NO_FAULTS = "No faults found."


def printable(text: str) -> str:
    """Text from a user or a device, with control characters made visible."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def warn(sentence: str) -> None:
    print(f"streamlocator: {printable(sentence)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, with a dash for None."""
    cells = [list(header), *([printable("-" if c is None else str(c)) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_events(events: Iterable["Event"], *, as_json: bool, none: str = NO_FAULTS) -> None:
    """Print one JSON object a line as events come, or a table followed by the warnings, or else `none`."""
    if as_json:
        for event in events:
            print(event.to_json(), flush=True)
        return
    found = list(events)
    if not found:
        print(none)
        return
    header = "time (UTC)", "line", "status", "type", "km", "95 % interval", "from", "kA", "ms", "method", "id"
    print_table(header, map(_event_row, found))
    for event in found:
        for warning in event.warnings:
            print(printable(f"{event.line}: {warning}"))


def _event_row(event: "Event") -> tuple[object, ...]:
    when = event.time[:23].replace("T", " ")
    interval = event.interval_km and "{:.2f} to {:.2f}".format(*event.interval_km)
    place = _fixed(event.distance_km, 2), interval, event.from_terminal
    size = _fixed(event.current_ka, 2), _fixed(event.duration_ms, 0)
    return when, event.line, event.status, event.fault_type, *place, *size, event.method, event.id


def _fixed(value: float | None, decimals: int) -> str | None:
    return None if value is None else f"{value:.{decimals}f}"


def print_toml(text: str) -> None:
    """TOML is UTF-8, whatever the console's code page or the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, flush=True)
