"""`streamlocator simulate`: a fault with a known answer, as the line's own PMUs or recorders would see it."""

import argparse
import json
import math
import shlex
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlocator.cli._output import print_table, printable, warn
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.grid.line import Line
    from streamlocator.measurements import Window
    from streamlocator.simulate import Fault, Waveforms

_MARGIN_S = 1.5  # before the fault and after the trip, enough for the longest M filter
_SEED_SPACING_S = 60  # each seed has its own minute, so that its events have their own ids


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    add("--line", metavar="NAME", help="needed if the configuration has several")
    add("-o", "--output", type=Path, required=True, metavar="PATH", help="a .pcap file, or a folder")
    add("--comtrade", action="store_true", help="write COMTRADE records into the folder, not C37.118 frames")
    add("--json", action="store_true", help="print the true answer as a JSON object")

    add = parser.add_argument_group("the fault").add_argument
    add(
        "--distance-km",
        type=_within(0, 1e4),
        metavar="KM",
        help="from the first terminal (default: half-way)",
    )
    add("--branch", metavar="TERMINAL", help="on a tapped line, the terminal whose leg holds the fault")
    add("--type", type=str.upper, default="AG", help="AG (default), BC, CAG, ABC, ABCG and so on")
    add(
        "--resistance-ohm",
        type=_within(0, 1e5),
        default=5.0,
        metavar="OHM",
        help="to earth for one phase, between the phases for two, in each for three (default: 5)",
    )
    add("--arc-kv", type=_within(0, 50), default=0.0, metavar="KV", help="arc voltage (default: 0)")
    add(
        "--cycles",
        type=_within(0.5, 120),
        default=4.0,
        metavar="N",
        help="until the breakers part (default: 4)",
    )

    add = parser.add_argument_group("the measurements").add_argument
    add(
        "--class", dest="pmu_class", type=str.upper, choices=("P", "M"), help="default: each terminal's, or P"
    )
    add(
        "--rate",
        type=_within(1, 50_000),
        metavar="HZ",
        help="frames or samples a second (default: 1 or 64 a cycle)",
    )
    add("--noise-percent", type=_within(0, 10), default=0.02, metavar="X", help="default: 0.02")
    add(
        "--imperfect",
        action="store_true",
        help="put instruments and line data off, within the line's tolerances",
    )
    add(
        "--seed",
        type=_within(0, 1_000_000, int),
        default=0,
        metavar="N",
        help="picks the point on the wave, noise and errors",
    )


def run(args: argparse.Namespace) -> int:
    from streamlocator.config import load_config
    from streamlocator.emulation.files import write_frames, write_records

    config = load_config(args.config)
    line = _chosen_line(config, args.line)
    _check_measurements(line, args)
    for warning in _warnings(config, line, args.pmu_class):
        warn(warning)
    fault, waveforms, window = _make(line, args)
    if args.comtrade:
        files = write_records(args.output, line, window, fault.start_s)
    else:
        files = write_frames(args.output, line, window, config.streams)
    truth = _truth(fault, args.resistance_ohm, waveforms, window.origin_s)
    if args.json:
        print(json.dumps({**truth, "files": list(map(str, files))}))
        return 0
    print_table(list(truth), [list(truth.values())])
    if not args.imperfect:
        print("\nInstruments and line data are exact. --imperfect puts them off, as they are in the field.")
    command = ["streamlocator", "locate" if args.comtrade else "replay", "-c", args.config, *files]
    print(printable(f"Locate it with: {shlex.join(map(str, command))}"))
    return 0


def _within(low: float, high: float, kind: type[int] | type[float] = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        number = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"must be {number} from {low:.7g} to {high:.7g}, not {text!r}")

    return parse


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
            yield (
                f'terminal "{terminal.name}" has pmu_class = "{terminal.pmu_class}", which replay believes;'
                f" change or remove it to see what class {pmu_class} can do"
            )


def _make(line: "Line", args: argparse.Namespace) -> tuple["Fault", "Waveforms", "Window"]:
    import numpy as np

    from streamlocator import simulate as sim
    from streamlocator.simulate.validation import leg_km

    rng = np.random.default_rng(args.seed)
    # An event gives the resistance between two faulted phases, and the model's is from each to earth.
    share = 0.5 if args.type in ("ABG", "BCG", "CAG") else 1.0
    fault = sim.Fault(
        args.type,
        sum(leg_km(line, args.branch)) / 2 if args.distance_km is None else args.distance_km,
        share * args.resistance_ohm,
        arc_volts=share * 1e3 * args.arc_kv,
        start_s=_MARGIN_S + rng.uniform(0, 0.1),
        branch=args.branch,
    )
    scenario = sim.cases.trip(line, fault, args.cycles)
    scenario = replace(scenario, end_s=scenario.switchings[0].time_s + _MARGIN_S)
    waveforms = sim.simulate(sim.as_built(line, rng) if args.imperfect else line, scenario)
    errors = (
        sim.random_errors(line, rng, args.noise_percent) if args.imperfect else sim.Errors(args.noise_percent)
    )
    seeded = {"seed": args.seed, "origin_s": sim.ORIGIN_S + _SEED_SPACING_S * args.seed}
    if args.comtrade:
        return fault, waveforms, sim.as_samples(waveforms, sim.Recorder(args.rate), errors, **seeded)
    pmu = sim.Pmu(args.pmu_class, args.rate, declared=True)
    return fault, waveforms, sim.as_phasors(waveforms, pmu, errors, **seeded)


def _truth(fault: "Fault", resistance_ohm: float, waveforms: "Waveforms", origin_s: int) -> dict[str, Any]:
    """The true answer, under the names that an event uses."""
    from streamlocator.events import iso_time

    line = waveforms.line
    zeros_s = [zero.time_s for zero in waveforms.interruptions if zero.pole in fault.phases]
    return {
        "line": line.name,
        "time": iso_time(origin_s + fault.start_s),
        "fault_type": fault.type,
        "distance_km": round(fault.distance_km, 6),
        "from": line.terminals[0].name,
        **({"branch": _branch(line, fault)} if line.tap else {}),
        "resistance_ohm": resistance_ohm,
        "duration_ms": round(1e3 * (max(zeros_s) - fault.start_s), 1) if zeros_s else None,
    }


def _branch(line: "Line", fault: "Fault") -> str:
    beyond_tap = line.tap is not None and fault.distance_km > line.tap.at_km
    return fault.branch or line.terminals[beyond_tap].name
