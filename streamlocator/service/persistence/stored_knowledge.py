"""What faults have shown about each terminal, kept in the store's folder across restarts and reloads."""

import logging
import threading
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from streamlocator.analysis.judgement.knowledge import TerminalFacts, TerminalKnowledge
from streamlocator.archive.terminal_facts import StoredTerminal, read_terminals, write_terminals
from streamlocator.config import Config
from streamlocator.errors import InputError
from streamlocator.grid.line import Line, Terminal
from streamlocator.service.worker import Worker

log = logging.getLogger(__name__)

FILE_NAME = "terminals.json"
RETRY_S = 5.0  # between tries at a disk in trouble; meanwhile the facts serve from memory
_WRITE_DELAY_S = 0.5  # lets a storm's answers go out first, and its facts share one write

_Key = tuple[str, str]  # the names of a line and of its terminal
_Entries = Mapping[_Key, StoredTerminal]


def stored_facts(config: Config) -> dict[_Key, TerminalFacts]:
    """The stored facts that hold under a configuration. It only reads, and may raise `InputError`."""
    entries = _carried_over(_read(config.store.path / FILE_NAME), config.lines)
    return {key: _facts(entry) for key, entry in _known(entries).items()}


class StoredKnowledge(TerminalKnowledge):
    """The service's terminal facts. Any thread may call, and only a thread of its own writes to the disk."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._path = config.store.path / FILE_NAME
        self._lock = threading.Lock()  # for changes to the entries; never held while writing
        self._closing = threading.Event()
        self._writer = Worker("facts", 1)  # a write that is waiting takes in every later change
        self._failing = False
        self._refused = False  # the file could not be read, so it must not be replaced
        self._written: _Entries = {}
        try:
            self._written = _read(self._path)
        except InputError as problem:
            self._refused = True
            log.error("%s. It is left as it is, and no terminal facts are stored until it is moved", problem)
        self._entries = dict(self._written)  # one for each configured terminal, with or without facts
        self.set_lines(config.lines)

    def facts(self, line: Line, terminal: Terminal) -> TerminalFacts:
        entry = self._entries.get((line.name, terminal.name))
        return _facts(entry) if entry and entry.source == _source(line, terminal) else TerminalFacts()

    def learn(self, line: Line, terminal: Terminal, facts: TerminalFacts) -> None:
        """Keep the facts, unless a reload has changed the terminal since the fault's snapshot was taken."""
        key = line.name, terminal.name
        with self._lock:
            held = self._entries.get(key)
            if held and _facts(held) != facts and held == _entry(line, terminal, _facts(held)):
                self._entries[key] = _entry(line, terminal, facts)
                self._writer.submit(self._write_until_done)

    def set_lines(self, lines: Iterable[Line]) -> None:
        """Take these lines' settings from now on, and forget what may not hold under them."""
        with self._lock:
            old, self._entries = self._entries, _carried_over(self._entries, lines)
            if _known(old) != _known(self._entries):
                self._writer.submit(self._write_until_done)

    def close(self, timeout_s: float) -> None:
        """Write what is waiting, and stop."""
        self._closing.set()
        if not self._writer.close(timeout_s):
            log.error("stopping with %s unwritten, as the disk is slow", self._path)

    def _write_until_done(self) -> None:
        self._closing.wait(_WRITE_DELAY_S)
        while not self._write() and not self._closing.is_set():
            self._closing.wait(RETRY_S)

    def _write(self) -> bool:
        """Bring the file up to date. False if that must be tried again."""
        with self._lock:
            known = _known(self._entries)
        if known == self._written:
            return True
        if self._refused and not self._is_gone():
            return False
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_terminals(self._path, known.values())
        except OSError as problem:
            if not self._failing:
                cause = problem.strerror or problem
                log.error("%s: %s. Terminal facts stay in memory until it can be written", self._path, cause)
            self._failing = True
            return False
        if self._failing or self._refused:
            log.info("%s is written again", self._path)
        self._written, self._failing, self._refused = known, False, False
        return True

    def _is_gone(self) -> bool:
        try:
            self._path.lstat()
        except OSError as problem:
            return isinstance(problem, FileNotFoundError)
        return False


def _read(path: Path) -> _Entries:
    return {(entry.line, entry.terminal): entry for entry in read_terminals(path)}


def _known(entries: _Entries) -> _Entries:
    return {key: entry for key, entry in entries.items() if entry.filter or entry.vt}


def _facts(entry: StoredTerminal) -> TerminalFacts:
    return TerminalFacts(entry.filter, entry.pmu_class, entry.vt)


def _source(line: Line, terminal: Terminal) -> dict[str, object]:
    """The settings that say which measurements a terminal's are. They are part of the stored format."""
    return {
        "frequency_hz": line.frequency_hz,
        "station": terminal.station,
        "voltage_station": terminal.voltage_station,
        "stream": terminal.stream,
        "idcode": terminal.idcode,
        "voltage": list(terminal.voltage),
        "current": list(terminal.current),
    }


def _entry(line: Line, terminal: Terminal, facts: TerminalFacts) -> StoredTerminal:
    return StoredTerminal(
        line.name,
        terminal.name,
        _source(line, terminal),
        stated_pmu_class=terminal.pmu_class,
        stated_vt=terminal.vt if terminal.vt_stated else None,
        filter=facts.filter,
        pmu_class=facts.pmu_class,
        vt=facts.vt,
    )


def _carried_over(old: _Entries, lines: Iterable[Line]) -> dict[_Key, StoredTerminal]:
    """An entry for each terminal of these lines, with those of its old facts that still hold."""
    blanks = (_entry(line, terminal, TerminalFacts()) for line in lines for terminal in line.terminals)
    return {(new.line, new.terminal): _with_facts(new, old.get((new.line, new.terminal))) for new in blanks}


def _with_facts(new: StoredTerminal, old: StoredTerminal | None) -> StoredTerminal:
    """A fact holds for the same measurements, while its setting is unchanged or has come to agree with it."""
    if old is None or old.source != new.source:
        return new
    class_agrees = old.pmu_class is not None and new.stated_pmu_class == old.pmu_class
    if class_agrees or new.stated_pmu_class == old.stated_pmu_class:
        new = replace(new, filter=old.filter, pmu_class=old.pmu_class)
    if new.stated_vt in (old.stated_vt, old.vt):
        new = replace(new, vt=old.vt)
    return new
