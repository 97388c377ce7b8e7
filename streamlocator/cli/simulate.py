"""`streamlocator simulate`: a fault with a known answer, as the line's own PMUs or recorders would see it."""

import argparse
import json
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamlocator.cli._output import print_table, printable, warn
from streamlocator.cli._simulate_options import add_options
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.emulation.faults import Outcome, Study
    from streamlocator.grid.line import Line

_IN_SENTENCES = ("status", "tripped", "reclose", "reclose_time", "reclose_duration_ms")


def configure(parser: argparse.ArgumentParser) -> None:
    add_options(parser)


def run(args: argparse.Namespace) -> int:
    from streamlocator.cli._simulate_study import read_study, with_undeclared_loads
    from streamlocator.config import load_config
    from streamlocator.emulation.faults import run_study
    from streamlocator.emulation.files import write_frames, write_records

    config = load_config(args.config)
    line = with_undeclared_loads(_chosen_line(config, args.line), args)
    study = read_study(line, args)
    suffix = args.output.suffix.lower()
    if suffix in (".pcapng", ".cfg", ".cff", ".zip") or (args.comtrade and suffix == ".pcap"):
        raise InputError(f"{args.output}: frames go into a .pcap or a folder, and --comtrade into a folder")
    for warning in _warnings(config, line, study):
        warn(warning)
    outcome = run_study(line, study)
    if args.comtrade:
        files = write_records(args.output, line, outcome.window, outcome.start_s)
    else:
        files = write_frames(args.output, line, outcome.window, config.streams, outcome.start_s)
    if args.json:
        indicators = {"indicators": outcome.window.indicators} if outcome.window.indicators else {}
        print(
            json.dumps({**outcome.truth, **indicators, **outcome.distorted, "files": list(map(str, files))})
        )
        return 0
    columns = {name: value for name, value in outcome.truth.items() if name not in _IN_SENTENCES}
    print_table(list(columns), [list(columns.values())])
    if remarks := [*_what_happened(outcome), *_what_is_exact(study)]:
        print("", *map(printable, remarks), sep="\n")
    command = ["streamlocator", "locate" if args.comtrade else "replay", "-c", args.config, *files]
    print(printable(f"Locate it with: {shlex.join(map(str, command))}"))
    return 0


def _chosen_line(config: "Config", name: str | None) -> "Line":
    if name is not None:
        return config.line(name)
    if not config.lines:
        raise InputError(f"{config.path}: has no [[line]] to put a fault on")
    if len(config.lines) > 1:
        raise InputError(f"{config.path}: has {len(config.lines)} lines; name one with --line")
    return config.lines[0]


def _warnings(config: "Config", line: "Line", study: "Study") -> Iterator[str]:
    yield from (warning for warning in config.warnings if f'line "{line.name}"' in warning)
    for terminal in line.terminals:
        pmu = study.instruments.pmus.get(terminal.name)
        if pmu and pmu.filter and terminal.pmu_class not in (None, pmu.filter):
            stated = f'terminal "{terminal.name}" has pmu_class = "{terminal.pmu_class}"'
            yield f"{stated}, which replay believes; change or remove it to try class {pmu.filter}"
    if line.feeder and line.feeder.load_exponents != (2, 2):
        yield "the simulated loads are impedances, as with load_exponents = [2, 2], and the file has others"
    if line.feeder and line.feeder.indicators and study.instruments.recorders:
        yield "the records have no fault indicators; write frames to include them"


def _what_happened(outcome: "Outcome") -> Iterator[str]:
    truth = outcome.truth
    if truth["status"] == "external":
        yield "The fault is outside the line, so the right answer is no distance."
    if "reclose" in truth:
        again_ms = truth.get("reclose_duration_ms")
        result = truth["reclose"] + ("" if again_ms is None else f": the fault burned for {again_ms} ms more")
        yield f"Poles tripped: {truth['tripped'] or 'none'}. The reclose at {truth['reclose_time']} {result}."
    if states := outcome.window.indicators:
        yield f"Fault indicators tripped: {', '.join(name for name in states if states[name]) or 'none'}."
    for distortion, terminals in outcome.distorted.items():
        for name, channels in terminals.items():
            yield f"Channels {distortion} at {name}: {', '.join(channels) or 'none'}."


def _what_is_exact(study: "Study") -> Iterator[str]:
    if not study.imperfect:
        subject = "Otherwise, instruments" if study.instruments.flawed else "Instruments"
        yield f"{subject} and line data are exact. --imperfect puts them off, as they are in the field."
