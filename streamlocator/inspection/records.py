"""Event records and stored windows, as they are named on the command line."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import true_start_s
from streamlocator.measurements import Window
from streamlocator.sources.records import Remarks, read_windows, read_windows_by_hand

if TYPE_CHECKING:
    from streamlocator.config import Config


def is_assignment(word: str) -> bool:
    """Whether this is TERMINAL=RECORD, and not a file with an equals sign in its name."""
    return "=" in word and not Path(word).exists()


def named_windows(
    config: "Config", name: str | None, words: Sequence[str], remarks: Remarks
) -> Iterator[tuple[Line, Window]]:
    """The windows in records and stored events, for the line of this name or for every line."""
    chosen = config.line(name) if name else None
    by_hand = [_assignment(word, chosen) for word in words if is_assignment(word)]
    if by_hand and (chosen is None or len(by_hand) < len(words)):
        raise InputError("to pair by hand, give --line NAME and every record as TERMINAL=RECORD")
    if by_hand and chosen:
        yield from ((chosen, window) for window in read_windows_by_hand(chosen, by_hand, remarks))
        return
    paths = [Path(word) for word in words]
    stored = []
    for path in paths:
        if path.suffix.lower() == ".parquet":
            with remarks.catching():
                stored.append(_stored_window(path, config, chosen))
    yield from sorted(stored, key=lambda pair: (pair[0].name, true_start_s(*pair)))
    records = [path for path in paths if path.suffix.lower() != ".parquet"]
    yield from read_windows([chosen] if chosen else config.lines, records, remarks)


def _assignment(word: str, line: Line | None) -> tuple[str, Path]:
    """Split TERMINAL=RECORD, where either may itself hold an equals sign."""
    names = [end.name for end in line.terminals if word.startswith(f"{end.name}=")] if line else []
    name = max(names, key=len, default=word.partition("=")[0])
    path = Path(word[len(name) + 1 :])
    with suppress(RuntimeError):  # there is no such user, so the tilde is part of the name, as in a shell
        path = path.expanduser()
    return name, path


def _stored_window(path: Path, config: "Config", chosen: Line | None) -> tuple[Line, Window]:
    from streamlocator.archive.window import read_window  # pyarrow is slow to import

    stored = read_window(path)
    line = chosen or config.line(stored.line)
    measured = {terminal.name for terminal in line.terminals if terminal.measured}
    if not measured & stored.window.traces.keys():
        held = ", ".join(stored.window.traces)
        raise InputError(f'{path}: holds the terminals {held}, and line "{line.name}" measures none of them')
    return line, stored.window
