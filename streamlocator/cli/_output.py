"""Tables on standard output, and remarks on standard error."""

import io
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import chain, compress


def printable(text: str) -> str:
    """Text from a user or a device, with control characters made visible."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def warn(sentence: str) -> None:
    print(f"streamlocator: {printable(sentence)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, with a dash for None."""
    print_long_table(header, list(rows).copy)


def print_long_table(
    header: Sequence[str],
    rows: Callable[[], Iterable[Sequence[object]]],
    none: str | None = None,
    if_any: Collection[str] = (),
) -> None:
    """The same without keeping the rows, which are asked for twice.

    `none` stands in place of a table without rows. The columns in `if_any` are left out if they are empty.
    """
    widths, shown, count = list(map(len, header)), [name not in if_any for name in header], 0
    for row in rows():
        widths = [max(width, len(cell)) for width, cell in zip(widths, _cells(row), strict=True)]
        shown = [was or cell is not None for was, cell in zip(shown, row, strict=True)]
        count += 1
    if none is not None and not count:
        print(none)
        return
    for row in chain([header], rows()):
        columns = compress(zip(_cells(row), widths, strict=True), shown)
        print("  ".join(cell.ljust(width) for cell, width in columns).rstrip())


def _cells(row: Sequence[object]) -> list[str]:
    return [printable("-" if cell is None else str(cell)) for cell in row]


def print_toml(text: str) -> None:
    """TOML is UTF-8, whatever the console's code page or the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, flush=True)
