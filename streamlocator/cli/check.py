"""`streamlocator check`: every problem in a configuration and, with data, in each line's wiring."""

import argparse
import sys
from collections.abc import Iterator, Mapping, Sequence
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import positive
from streamlocator.cli._output import printable, warn
from streamlocator.text import counted, summed_up

if TYPE_CHECKING:
    from streamlocator.analysis.judgement.knowledge import TerminalFacts
    from streamlocator.config import Config
    from streamlocator.grid.line import Line
    from streamlocator.inspection.verdict import LineVerdict


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="load data: URLs, or captures and recordings, or event records (also as TERMINAL=RECORD)",
    )
    parser.add_argument("--live", action="store_true", help="take data from the configured streams")
    parser.add_argument(
        "--seconds", type=positive(float), default=3.0, metavar="S", help="of data to take (default: 3)"
    )
    parser.add_argument("--line", metavar="NAME", help="check the data of this line only")


def run(args: argparse.Namespace) -> int:
    from streamlocator.config import ConfigError, load_config
    from streamlocator.errors import InputError
    from streamlocator.inspection.secret_files import unusable_files
    from streamlocator.inspection.verdict import folded
    from streamlocator.service.persistence.stored_knowledge import stored_facts

    try:
        config = load_config(args.config)
    except ConfigError as refusal:
        _remark(refusal.warnings, "warning: ")
        raise
    chosen = [config.line(args.line)] if args.line else config.lines
    doubts = {line.name: config.doubts_of(line.name) for line in chosen}
    warnings = [each for each in config.every_warning if each not in config.doubts]
    problems, verdicts = list(unusable_files(config)), []
    if args.sources or args.live:
        from streamlocator.inspection.line_check import check_lines

        outcome = check_lines(config, args.line, args.sources, live=args.live, seconds=args.seconds)
        problems, warnings, verdicts = problems + outcome.problems, warnings + outcome.notes, outcome.verdicts
    try:
        stored = stored_facts(config)
    except InputError as problem:
        stored = {}
        warnings.append(f"the stored terminal facts are not shown: {problem}")
    verdicts, shared = folded([verdict.with_problems(doubts.pop(verdict.line)) for verdict in verdicts])
    warnings += shared
    problems += [doubt for own in doubts.values() for doubt in own]
    by_line = {verdict.line: verdict for verdict in verdicts}
    for line in chosen:
        verdict = by_line.get(line.name)
        facts = list(_terminal_facts(line, stored, verdict.proven if verdict else {}))
        try:
            facts += _stored_lessons(config, line)
        except InputError as problem:
            warnings.append(f"the stored lessons are not shown: {problem}")
        if verdict or facts:
            heading = _report(line, verdict) if verdict else [f'Line "{line.name}":']
            print(*map(printable, [*heading, *facts]), sep="\n")
    _remark(warnings, "warning: ")
    _remark(problems)
    counts = counted(len(config.lines), "line"), counted(len(config.streams), "stream")
    failed = sum(bool(verdict.problems) for verdict in verdicts)
    print(printable(f"{config.path}: {', '.join(counts)}; {_summary(len(problems), failed, verdicts)}."))
    return 2 if problems or failed else 0


def _remark(sentences: Sequence[str], label: str = "") -> None:
    sys.stdout.flush()
    for sentence in summed_up(sentences):
        warn(label + sentence)


def _summary(problems: int, failed: int, verdicts: Sequence["LineVerdict"]) -> str:
    parts = [f"{len(verdicts) - failed} ready, {failed} not ready"] if verdicts else []
    if problems:
        return "; ".join([*parts, counted(problems, "other problem" if failed else "problem")])
    return parts[0] if parts else "no problems in the file. Give a source, or --live, to check the wiring"


def _report(line: "Line", verdict: "LineVerdict") -> Iterator[str]:
    yield f'Line "{line.name}": {"NOT READY" if verdict.problems else "ready"}'
    yield from (f"  problem: {sentence}" for sentence in verdict.problems)
    yield from (f"  warning: {sentence}" for sentence in verdict.warnings)
    yield from (f"  learned: {phrase}" for phrase in _learned(line, verdict.learned))
    yield from (f"  full scale: {phrase}" for phrase in verdict.full_scales)


def _stored_lessons(config: "Config", line: "Line") -> list[str]:
    """What the service has learned from earlier load and outside faults."""
    from streamlocator.service.persistence.stored_lessons import stored_values

    if not (values := stored_values(config, line)):
        return []
    counts = (
        counted(int(values["load_states"]), "load state"),
        counted(int(values["outside_faults"]), "outside fault"),
    )
    return [f"  stored: {phrase}" for phrase in (" and ".join(counts), *_learned(line, values))]


def _terminal_facts(
    line: "Line", stored: Mapping[tuple[str, str], "TerminalFacts"], proven: Mapping[str, "TerminalFacts"]
) -> Iterator[str]:
    """What the service has stored of each terminal, what these data prove, and the settings that follow."""
    from streamlocator.analysis.judgement.knowledge import TerminalFacts

    nothing = TerminalFacts()
    for terminal in line.terminals:
        old, new = stored.get((line.name, terminal.name), nothing), proven.get(terminal.name, nothing)
        for label, facts in (("stored", old), ("proven", new)):
            if facts != nothing:
                side = f"{facts.vt} side" if facts.vt else "unknown"
                yield f'  {label}: "{terminal.name}": filter: {facts.filter or "unknown"}; VTs: {side}'
        facts = old.updated(new)
        yield from (f"  setting: {text}" for text in (*facts.advice(terminal), *facts.omissions(terminal)))


def _learned(line: "Line", values: Mapping[str, float]) -> Iterator[str]:
    susceptance_us = sum(section.b1_us_per_km * section.length_km for section in line.sections)
    constants = (
        ("r1_ohm", "R1", 1.0, line.z1_ohm.real, "Ω"),
        ("x1_ohm", "X1", 1.0, line.z1_ohm.imag, "Ω"),
        ("b1_siemens", "B1", 1e6, susceptance_us, "µS"),
        ("r0_ohm", "R0", 1.0, line.z0_ohm.real, "Ω"),
        ("x0_ohm", "X0", 1.0, line.z0_ohm.imag, "Ω"),
    )
    shown = [
        f"{name} {scale * values[key]:.4g} {unit} (stated {stated:.4g})"
        for key, name, scale, stated, unit in constants
        if key in values
    ]
    if shown:
        yield ", ".join(shown)
    if "tapped_load_mw" in values:
        yield f"tapped loads draw {values['tapped_load_mw']:.1f} MW and {values['tapped_load_mvar']:.1f} Mvar"
    differences = []
    for kind, name in (("voltage", "voltage"), ("current", "current"), ("fault_current", "fault current")):
        if (ratio := values.get(f"{kind}_ratio")) is not None:
            differences.append(f"{name} ratio {100 * (ratio - 1):+.2f} %")
        if (angle := values.get(f"{kind}_angle_rad")) is not None:
            differences.append(f"{name} angle {degrees(angle):+.2f}°")
    if offset_s := values.get("clock_offset_s"):
        differences.append(f"clock {1e3 * offset_s:+.3f} ms")
    if differences:
        yield f'"{line.terminals[1].name}" against "{line.terminals[0].name}": {", ".join(differences)}'
