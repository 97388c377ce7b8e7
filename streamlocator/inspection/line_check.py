"""A verdict on each line from a short look at streams, captures or records, by the service's own checks."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.judgement.knowledge import TerminalFacts, TerminalKnowledge
from streamlocator.analysis.snapshot import Snapshot
from streamlocator.config import Config
from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.inspection.addresses import split_sources, without_idcode
from streamlocator.inspection.full_scale import full_scales, range_warnings
from streamlocator.inspection.records import is_assignment, named_windows
from streamlocator.inspection.survey import Summary, Survey
from streamlocator.inspection.unit_check import excerpt_window, unit_mistakes
from streamlocator.inspection.verdict import LineVerdict
from streamlocator.measurements import Block, Layout, Window
from streamlocator.offline import playback, prefault_line_state
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.sources.files.playback import play
from streamlocator.sources.live.sampling import sample
from streamlocator.sources.records import Remarks
from streamlocator.sources.records.catalogue import is_record
from streamlocator.sources.settings import StreamSettings, parse_url
from streamlocator.text import normalise_name

_FIRST_LOOK_S = 0.45  # as soon as can be, since a capture may hold a fault
_LOOK_EVERY_S = 0.15
_NEVER_A = 1e30  # a pickup that no fault reaches
_UNCHECKED = "The data were too short or never steady, so the wiring was not checked."


@dataclass(frozen=True)
class CheckOutcome:
    verdicts: list[LineVerdict]
    problems: list[str]  # with the sources
    notes: list[str]


def check_lines(
    config: Config, name: str | None, sources: Sequence[str], *, live: bool, seconds: float
) -> CheckOutcome:
    """Check the line of this name, or all of them."""
    urls, files = split_sources(sources)
    records = [word for word in files if is_record(Path(word)) or is_assignment(word)]
    if (files and (urls or live)) or 0 < len(records) < len(files):
        raise InputError(
            "check takes one kind of source at a time: streams, or captures, or COMTRADE records"
        )
    if records:
        return _from_records(config, name, records)
    sink = _CheckSink(config, [config.line(name)] if name else config.lines)
    if not files:
        return sink.outcome(asyncio.run(sample(_streams(config, urls, live), sink, seconds)))
    for now, _ in play([Path(word) for word in files], sink, config.streams):
        if sink.settled and now - sink.began >= seconds:
            break
    return sink.outcome([])


def _streams(config: Config, urls: Sequence[str], live: bool) -> list[StreamSettings]:
    """A URL that the configuration has takes that stream's name, id code and certificates."""
    if live and not config.streams:
        raise InputError(f"{config.path}: has no [[stream]] for --live to use")
    streams = list(config.streams) if live else []
    for given in urls:
        url, idcode = without_idcode(given)
        endpoint = parse_url(url)
        same = [
            each for each in config.streams if each.endpoint == endpoint and idcode in (None, each.idcode)
        ]
        streams += same or [StreamSettings(given, url, idcode)]
    return list(dict.fromkeys(streams))


class _CheckSink:
    """A sink that keeps each line's first full verdict, for a fault later in the data would hide it."""

    def __init__(self, config: Config, lines: Sequence[Line]) -> None:
        # Faults are not wanted here, and a gross mistake could keep a line triggered and so unchecked.
        self._lines = self._pending = [replace(line, pickup_a=_NEVER_A) for line in lines]
        timing = config.pipeline
        self._pipeline = Pipeline(self._lines, wait_s=timing.wait_s, late_s=timing.late_s, monitor=False)
        # So a second pipeline looks for them. They are analysed last, lest that hold up a live stream.
        self._faults = Pipeline(lines, wait_s=timing.wait_s, late_s=timing.late_s, monitor=False)
        self._snapshots: list[Snapshot] = []
        self._survey = Survey()
        self._verdicts: dict[str, LineVerdict] = {}
        self.began, self._looked_at = inf, -inf

    @property
    def settled(self) -> bool:
        return not self._pending

    def describe(self, stream: str, layout: Layout) -> None:
        self._survey.describe(stream, layout)
        self._pipeline.describe(stream, layout)
        self._faults.describe(stream, layout)

    def push(self, stream: str, block: Block, now: float) -> None:
        self.began = min(self.began, now)
        self._survey.push(stream, block, now)
        self._pipeline.push(stream, block, now)
        self._pipeline.advance(now)
        self._faults.push(stream, block, now)
        self._snapshots += self._faults.advance(now)
        if now - self.began >= _FIRST_LOOK_S and abs(now - self._looked_at) >= _LOOK_EVERY_S:
            self._looked_at = now
            if any(state.ready for state in self._pipeline.line_states()):
                self._look()

    def _look(self) -> None:
        """Until it is surveyed, a line is ready if its data come. A finished survey makes a new state.

        `checked` would not do in its place: it stays set from a survey made while one end was still silent.
        """
        before = self._pipeline.line_states()
        self._pipeline.survey()
        for old, new in zip(before, self._pipeline.line_states(), strict=True):
            if old.ready and new is not old:
                self._verdicts[new.name] = LineVerdict.of(new)
        self._pending = [line for line in self._pending if line.name not in self._verdicts]
        self._pipeline.set_lines(self._pending)

    def _knowledge(self) -> TerminalKnowledge:
        """What the faults in the data prove, on the lines whose wiring is sound."""
        knowledge = TerminalKnowledge()
        tracker = IncidentTracker(knowledge=knowledge)
        for snapshot in (*self._snapshots, *self._faults.finish()):
            if not self._verdicts[snapshot.line.name].problems:
                tracker.process(snapshot)
        return knowledge

    def outcome(self, problems: list[str]) -> CheckOutcome:
        self._look()
        for state in self._pipeline.line_states():
            self._verdicts[state.name] = (
                LineVerdict(state.name, (_UNCHECKED,)) if state.ready else LineVerdict.of(state)
            )
        flags: dict[str, list[str]] = {}
        surveyed: dict[str, list[Summary]] = {}
        for summary in self._survey.summaries():
            name = summary.station.name
            surveyed.setdefault(normalise_name(name), []).append(summary)
            flags.setdefault(normalise_name(name), []).extend(
                f'Station "{name}": {text}.' for text in summary.status()
            )
        verdicts, knowledge = [], self._knowledge()
        for line in self._lines:
            stations = [name for end in line.terminals for name in (end.station, end.voltage_station) if name]
            flagged = [
                text for name in dict.fromkeys(map(normalise_name, stations)) for text in flags.get(name, ())
            ]
            verdict = self._verdicts[line.name].with_problems(
                unit_mistakes(line, excerpt_window(line, surveyed))
            )
            proven = {end.name: knowledge.facts(line, end) for end in line.terminals}
            warnings = (*verdict.warnings, *flagged, *range_warnings(line, surveyed))
            scales = tuple(full_scales(line, surveyed))
            verdicts.append(replace(verdict, warnings=warnings, proven=proven, full_scales=scales))
        return CheckOutcome(
            verdicts, problems, [n for n in self._pipeline.notices() if not n.startswith("line ")]
        )


def _from_records(config: Config, name: str | None, words: Sequence[str]) -> CheckOutcome:
    remarks = Remarks()
    weighted: dict[str, list[tuple[tuple[bool, ...], LineVerdict]]] = {}
    proven: dict[str, dict[str, TerminalFacts]] = {}
    for line, window in named_windows(config, name, words, remarks):
        weight, verdict = _of_window(line, window)
        weighted.setdefault(line.name, []).append((weight, verdict))
        if not verdict.problems:
            proven[line.name] = _with_proof(proven.get(line.name, {}), line, window)
    wanted = [name] if name else [line.name for line in config.lines]
    if absent := [f'"{each}"' for each in wanted if each not in weighted]:
        remark = f"no record is of {'line' if len(absent) == 1 else 'the lines'} {', '.join(absent)}"
        (remarks.notes if weighted else remarks.problems).append(remark)
    verdicts = [max(weighted[each], key=lambda pair: pair[0])[1] for each in wanted if each in weighted]
    verdicts = [replace(verdict, proven=proven.get(verdict.line, {})) for verdict in verdicts]
    return CheckOutcome(verdicts, remarks.problems, remarks.notes)


def _with_proof(known: Mapping[str, TerminalFacts], line: Line, window: Window) -> dict[str, TerminalFacts]:
    """Each terminal's facts, with what the faults in a window prove."""
    proven = dict(known)
    with suppress(InputError):  # a record that no fault can be located in may still show the wiring
        for played in playback.play(line, window, None, lambda _: None):
            for end, facts in zip(line.terminals, played.fault.analysis.facts, strict=True):
                proven[end.name] = proven.get(end.name, TerminalFacts()).updated(facts)
    return proven


def _of_window(line: Line, window: Window) -> tuple[tuple[bool, ...], LineVerdict]:
    """A verdict, and how much it counts among a line's: most if it saw every end and found a problem."""
    state = prefault_line_state(line, window)
    absent = [end.name for end in line.terminals if end.measured and end.name not in window.traces]
    verdict = LineVerdict.of(state).with_problems(unit_mistakes(line, window))
    problems = (
        *(f'Terminal "{name}": no record is from it, for this time.' for name in absent),
        *verdict.problems,
    )
    weight = (True, not absent, bool(verdict.problems)) if state.checked else ()
    return weight, replace(verdict, problems=problems, warnings=(*window.warnings, *verdict.warnings))
