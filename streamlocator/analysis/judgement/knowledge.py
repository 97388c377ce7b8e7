"""What faults have shown about each terminal. It outranks the settings, until the data show otherwise."""

from dataclasses import dataclass
from typing import Literal

from streamlocator.grid.line import Line, Terminal

VtSide = Literal["line", "bus"]


@dataclass(frozen=True)
class TerminalFacts:
    """What is proven of one terminal. None is "not shown yet"."""

    filter: str | None = None  # a `Filter.name`
    pmu_class: str | None = None  # that filter's, if it is one of the standard's
    vt: VtSide | None = None

    def updated(self, newer: "TerminalFacts") -> "TerminalFacts":
        filtered = newer if newer.filter else self
        return TerminalFacts(filtered.filter, filtered.pmu_class, newer.vt or self.vt)

    def advice(self, terminal: Terminal, declared_class: str | None = None) -> list[str]:
        """A sentence for each setting that the facts contradict. `declared_class` is the device's claim."""
        sentences, claimed = [], terminal.pmu_class or declared_class
        if self.pmu_class and claimed and claimed != self.pmu_class:
            sentences.append(
                f'At "{terminal.name}" the data show a filter of {self.pmu_class} class, not {claimed}: '
                f'set `pmu_class = "{self.pmu_class}"`.'
            )
        if self.vt and self.vt != terminal.vt:
            sentences.append(self._vt_advice(terminal))
        return sentences

    def omissions(self, terminal: Terminal) -> list[str]:
        """A sentence for each fact that the file is silent on, and that `advice(terminal)` passes over."""
        sentences = []
        if self.pmu_class and not terminal.pmu_class:
            sentences.append(
                f'At "{terminal.name}" the data show a filter of {self.pmu_class} class: '
                f'set `pmu_class = "{self.pmu_class}"`.'
            )
        if self.vt == terminal.vt and not terminal.vt_stated:
            sentences.append(self._vt_advice(terminal))
        return sentences

    def _vt_advice(self, terminal: Terminal) -> str:
        return (
            f'At "{terminal.name}" the data show the VTs on the {self.vt} side of the breaker: '
            f'set `vt = "{self.vt}"`.'
        )


class TerminalKnowledge:
    """The facts of every terminal, in memory."""

    def __init__(self) -> None:
        self._facts: dict[tuple[str, str], TerminalFacts] = {}

    def facts(self, line: Line, terminal: Terminal) -> TerminalFacts:
        return self._facts.get((line.name, terminal.name), TerminalFacts())

    def learn(self, line: Line, terminal: Terminal, facts: TerminalFacts) -> None:
        self._facts[line.name, terminal.name] = facts
