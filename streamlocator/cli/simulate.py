"""`streamlocator simulate`: a fault with a known answer, as the line's own PMUs or recorders would see it."""

import argparse
import json
import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import within
from streamlocator.cli._output import print_table, printable, warn
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.grid.line import Line


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    add("--line", metavar="NAME", help="needed if the configuration has several")
    add("-o", "--output", type=Path, required=True, metavar="PATH", help="a .pcap file, or a folder")
    add("--comtrade", action="store_true", help="write COMTRADE records into the folder, not C37.118 frames")
    add("--json", action="store_true", help="print the true answer as a JSON object")

    add = parser.add_argument_group("the fault").add_argument
    about = "from the first terminal (default: half-way)"
    add("--distance-km", type=within(0, 1e4), metavar="KM", help=about)
    add("--branch", metavar="TERMINAL", help="on a tapped line, the terminal whose leg holds the fault")
    add("--type", type=str.upper, default="AG", help="AG (default), BC, CAG, ABC, ABCG and so on")
    about = "to earth for one phase, between the phases for two, in each for three (default: 5)"
    add("--resistance-ohm", type=within(0, 1e5), default=5.0, metavar="OHM", help=about)
    add("--arc-kv", type=within(0, 50), default=0.0, metavar="KV", help="arc voltage (default: 0)")
    about = "until the breakers part (default: 4)"
    add("--cycles", type=within(0.5, 120), default=4.0, metavar="N", help=about)

    add = parser.add_argument_group("the measurements").add_argument
    about = "default: each terminal's, or P"
    add("--class", dest="pmu_class", type=str.upper, choices=("P", "M"), help=about)
    about = "frames or samples a second (default: 1 or 64 a cycle)"
    add("--rate", type=within(1, 50_000), metavar="HZ", help=about)
    add("--noise-percent", type=within(0, 10), default=0.02, metavar="X", help="default: 0.02")
    about = "put instruments and line data off, within the line's tolerances"
    add("--imperfect", action="store_true", help=about)
    about = "picks the point on the wave, noise and errors"
    add("--seed", type=within(0, 1_000_000, int), default=0, metavar="N", help=about)


def run(args: argparse.Namespace) -> int:
    from streamlocator.config import load_config
    from streamlocator.emulation.faults import simulate_trip
    from streamlocator.emulation.files import write_frames, write_records
    from streamlocator.simulate import Fault, Pmu, Recorder
    from streamlocator.simulate.validation import leg_km

    config = load_config(args.config)
    line = _chosen_line(config, args.line)
    _check_measurements(line, args)
    for warning in _warnings(config, line, args.pmu_class):
        warn(warning)
    distance_km = sum(leg_km(line, args.branch)) / 2 if args.distance_km is None else args.distance_km
    arc_volts = 1e3 * args.arc_kv
    fault = Fault(args.type, distance_km, args.resistance_ohm, arc_volts=arc_volts, branch=args.branch)
    device = Recorder(args.rate) if args.comtrade else Pmu(args.pmu_class, args.rate, declared=True)
    options = {"cycles": args.cycles, "noise": args.noise_percent, "imperfect": args.imperfect}
    window, start_s, truth = simulate_trip(line, fault, device, seed=args.seed, **options)
    if args.comtrade:
        files = write_records(args.output, line, window, start_s)
    else:
        files = write_frames(args.output, line, window, config.streams)
    if args.json:
        print(json.dumps({**truth, "files": list(map(str, files))}))
        return 0
    print_table(list(truth), [list(truth.values())])
    if not args.imperfect:
        print("\nInstruments and line data are exact. --imperfect puts them off, as they are in the field.")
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


def _check_measurements(line: "Line", args: argparse.Namespace) -> None:
    if not any(terminal.measured for terminal in line.terminals):
        raise InputError(f'line "{line.name}" has no terminal with channels, so there is nothing to write')
    if args.comtrade and args.pmu_class:
        raise InputError("--class is for PMUs, and --comtrade writes samples")
    suffix = args.output.suffix.lower()
    if suffix in (".pcapng", ".cfg", ".cff", ".zip") or (args.comtrade and suffix == ".pcap"):
        raise InputError(f"{args.output}: frames go into a .pcap or a folder, and --comtrade into a folder")
    if args.rate is not None and not (args.comtrade or args.rate.is_integer()):
        raise InputError(f"--rate must be a whole number of frames a second, not {args.rate:g}")
    low, high = (8 * line.frequency_hz, math.inf) if args.comtrade else (10, 4 * line.frequency_hz)
    if args.rate is not None and not low <= args.rate <= high:
        wanted = f"at least {low:g} samples" if args.comtrade else f"from {low:g} to {high:g} frames"
        raise InputError(f"--rate must be {wanted} a second on this line, not {args.rate:g}")


def _warnings(config: "Config", line: "Line", pmu_class: str | None) -> Iterator[str]:
    yield from (warning for warning in config.warnings if f'line "{line.name}"' in warning)
    for terminal in line.terminals:
        if pmu_class and terminal.pmu_class not in (None, pmu_class):
            stated = f'terminal "{terminal.name}" has pmu_class = "{terminal.pmu_class}"'
            yield f"{stated}, which replay believes; change or remove it to see what class {pmu_class} can do"
