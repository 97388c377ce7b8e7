"""What `check` has to say of one line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.status import LineState
from streamlocator.text import summed_up


@dataclass(frozen=True)
class LineVerdict:
    line: str
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    learned: Mapping[str, float] = field(default_factory=dict)
    proven: Mapping[str, TerminalFacts] = field(default_factory=dict)  # by faults in the data, by terminal
    full_scales: tuple[str, ...] = ()  # a phrase for each terminal that has integer phasors

    @classmethod
    def of(cls, state: LineState) -> "LineVerdict":
        return cls(state.name, () if state.ready else (state.reason,), state.warnings, state.learned)

    def with_problems(self, sentences: Sequence[str]) -> "LineVerdict":
        return replace(self, problems=(*self.problems, *sentences))


def folded(verdicts: Sequence[LineVerdict]) -> tuple[list[LineVerdict], list[str]]:
    """The verdicts without the warnings that many lines share, and those warnings summed up."""
    sentences = {
        (each.line, text): f'line "{each.line}": {text}' for each in verdicts for text in each.warnings
    }
    settings = [sentence for sentence in sentences.values() if "`" in sentence]  # each line needs its own
    summed = dict.fromkeys(settings + summed_up(each for each in sentences.values() if "`" not in each))
    kept = [
        replace(each, warnings=tuple(text for text in each.warnings if sentences[each.line, text] in summed))
        for each in verdicts
    ]
    single = set(sentences.values())
    return kept, [sentence for sentence in summed if sentence not in single]
