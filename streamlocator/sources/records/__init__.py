"""Event files to the `Window`s of configured lines. A file that cannot be used never stops the others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from streamlocator.comtrade import Record
from streamlocator.errors import InputError
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Window
from streamlocator.sources.records.catalogue import Entry, list_files
from streamlocator.sources.records.matching import TerminalIndex, Use, own_parts, uses_by_hand
from streamlocator.sources.records.pairing import pair_by_hand, pair_by_time
from streamlocator.sources.records.sparse import densified
from streamlocator.sources.records.stretches import Stretch, cut_stretches
from streamlocator.text import suggestion

__all__ = ["Remarks", "read_windows", "read_windows_by_hand"]
_STRANGERS_IN_A_FILE = 3  # that are named, of an export's hundreds of stations


@dataclass
class Remarks:
    """What there is to say of the files. After a problem, a fault may have been missed."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def catching(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            self.problems.append(str(problem))


def read_windows(
    lines: Sequence[Line], paths: Iterable[Path], remarks: Remarks
) -> Iterator[tuple[Line, Window]]:
    """Find each record's terminals by station name, and its partners by time.

    Headers are read first and samples line by line, so only one line's data are in memory. Windows may
    overlap, and so show the same fault twice.
    """
    index = TerminalIndex(lines)
    uses: dict[str, list[tuple[Entry, Use]]] = defaultdict(list)
    strangers = []
    for entries in (
        entries for path in paths for entries in list_files(path, index.stations, remarks.problems)
    ):
        served = [(entry, use) for entry in entries for use in index.uses(entry.contents)]
        for entry, use in served:
            uses[use.line.name].append((entry, use))
        if not served:
            strangers += [index.explain(entry.contents) for entry in entries[:_STRANGERS_IN_A_FILE]]
    # Other equipment's records are to be expected in a folder, but not when they are all there is.
    (remarks.notes if uses else remarks.problems).extend(strangers)
    for line in lines:
        for window in pair_by_time(line, _stretches(uses.get(line.name, []), remarks)):
            yield line, window


def read_windows_by_hand(line: Line, given: Iterable[tuple[str, Path]], remarks: Remarks) -> list[Window]:
    """Use each path's records for the terminal named with it, whatever their station."""
    uses = []
    for name, path in given:
        terminal = _terminal(line, name)
        for entries in list_files(path, TerminalIndex([line]).stations, remarks.problems):
            with remarks.catching():
                own = own_parts(terminal, [entry.contents for entry in entries])
                uses += [(e, uses_by_hand(line, terminal, e.contents)) for e in entries if e.contents in own]
    return pair_by_hand(line, _stretches(uses, remarks))


def _terminal(line: Line, name: str) -> Terminal:
    measured = {terminal.name: terminal for terminal in line.terminals if terminal.measured}
    if name not in measured:
        hint = suggestion(name, measured) or f"; it has {', '.join(measured)}"
        raise InputError(f'line "{line.name}" has no measured terminal "{name}"{hint}')
    return measured[name]


def _stretches(uses: Sequence[tuple[Entry, Use]], remarks: Remarks) -> list[Stretch]:
    voltages: dict[str, list[Record]] = defaultdict(list)
    stretches = []
    for entry, use in sorted(uses, key=lambda pair: pair[1].currents):  # records of voltage alone come first
        with remarks.catching():
            record = densified(entry.read(), use)
            (remarks.notes if record.complete else remarks.problems).extend(record.warnings)
            if use.currents:
                others = [record] if use.voltages else voltages[use.terminal.name]
                stretches += cut_stretches(use, record, others)
            else:
                voltages[use.terminal.name].append(record)
    served = {use.terminal.name for _, use in uses if use.currents}
    for name in voltages.keys() - served:
        remarks.problems += [
            f'{r.source}: has voltages, but no record has the currents of "{name}"' for r in voltages[name]
        ]
    return stretches
