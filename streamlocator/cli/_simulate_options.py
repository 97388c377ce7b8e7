"""The options of `streamlocator simulate`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from streamlocator.cli._by_terminal import Setting, per_terminal
from streamlocator.cli._numbers import within

CYCLES = 4.0  # two for the relay and two for the breaker
NOISE_PERCENT = 0.02


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "An option shown with [END=] is for every terminal, or with END= for the one so named. "
    parser.epilog += "It may be repeated, as in --cycles 3 --cycles Birch=5."
    add = parser.add_argument
    add("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    add("--line", metavar="NAME", help="needed if the configuration has several")
    add("-o", "--output", type=Path, required=True, metavar="PATH", help="a .pcap file, or a folder")
    add("--comtrade", action="store_true", help="write COMTRADE records into the folder, not C37.118 frames")
    add("--json", action="store_true", help="print the true answer as a JSON object")
    for title, add_group in (
        ("the fault", _fault),
        ("the breakers", _breakers),
        ("the loads", _loads),
        ("the measurements", _measurements),
        ("the CTs, VTs and inputs", _instruments),
    ):
        add_group(parser.add_argument_group(title).add_argument)


def _fault(add: Callable[..., object]) -> None:
    about = "from the first terminal (default: half-way)"
    add("--distance-km", type=within(0, 1e4), metavar="KM", help=about)
    about = "the feeder's span that holds the fault; on a tapped line, the terminal whose leg does"
    add("--branch", metavar="NAME", help=about)
    add("--behind", metavar="END", help="an outside fault, on the bus behind this terminal")
    add("--other-circuit", action="store_true", help="an outside fault, on a double circuit's other circuit")
    add("--type", type=str.upper, default="AG", help="AG (default), BC, CAG, ABC, ABCG and so on")
    about = "to earth for one phase, between the phases for two, in each for three (default: 5)"
    add("--resistance-ohm", type=within(0, 1e5), default=5.0, metavar="OHM", help=about)
    add("--arc-kv", type=within(0, 50), default=0.0, metavar="KV", help="arc voltage (default: 0)")


def _breakers(add: Callable[..., object]) -> None:
    add("--cycles", **per_terminal(within(0.5, 120), "N"), help=f"until they part (default: {CYCLES:g})")
    about = "reclose from the first terminal, after the fault has gone out or onto it"
    add("--reclose", type=str.lower, choices=("holds", "fails"), help=about)
    about = "from the last end's trip to the reclose (default: 0.5)"
    add("--dead-time-s", type=within(0.2, 30), metavar="S", help=about)
    add("--single-pole", action="store_true", help="before the reclose, trip only the faulted pole")


def _loads(add: Callable[..., object]) -> None:
    about = "of the rating of all tapped loads, or of each (default: 60), or of a feeder's load_kva (70)"
    add("--load-percent", type=within(0, 200), nargs="+", metavar="X", help=about)
    about = "of all tapped loads, or of each; negative is leading (default: 0.95)"
    add("--power-factor", type=within(-1, 1), nargs="+", metavar="PF", help=about)
    about = "a tapped load that the configuration does not have; may be repeated"
    each = {"nargs": 2, "action": "append", "default": [], "metavar": ("KM", "MVA")}
    add("--undeclared-load", type=within(0, 1e4), **each, help=about)
    about = "of a feeder's load that is connected between phases (default: 0)"
    add("--delta-percent", type=within(0, 100), metavar="X", help=about)


def _measurements(add: Callable[..., object]) -> None:
    add("--class", **per_terminal(_one_of("P", "M"), "{P,M}"), help="default: each terminal's, or P")
    about = "frames or samples a second (default: 1 or 64 a cycle)"
    add("--rate", **per_terminal(within(1, 50_000), "HZ"), help=about)
    add("--noise-percent", **per_terminal(within(0, 10), "X"), help=f"default: {NOISE_PERCENT:g}")
    add("--no-indicators", action="store_true", help="leave a feeder's fault indicators out of the frames")
    about = "put instruments and line data off, within the line's tolerances"
    add("--imperfect", action="store_true", help=about)
    about = "picks the point on the wave, noise and errors"
    add("--seed", type=within(0, 1_000_000, int), default=0, metavar="N", help=about)
    about = "picks the errors alone, so that several faults can share them (default: the seed)"
    add("--errors-seed", type=within(0, 1_000_000, int), metavar="N", help=about)


def _instruments(add: Callable[..., object]) -> None:
    about = "capacitive VTs, with active (default) or passive ferroresonance suppression"
    kinds = per_terminal(_one_of("active", "passive"), "KIND")
    add("--cvt", **kinds, nargs="?", const=Setting(None, "active"), help=about)
    add("--cvt-stack-nf", **per_terminal(within(10, 1000), "NF"), help="C1 + C2 (default: 100)")
    add("--cvt-burden-va", **per_terminal(within(1, 1000), "VA"), help="default: 100")
    about = "the rms current, free of DC offset, that just saturates the CTs"
    add("--ct-saturation-ka", **per_terminal(within(0.01, 1000), "KA"), help=about)
    about = "flux left in the CTs, of the knee's and of either sign (default: 0)"
    add("--ct-remanence-percent", **per_terminal(within(-90, 90), "X"), help=about)
    about = "the range of the current inputs, as a primary peak"
    add("--clip-ka", **per_terminal(within(0.01, 1000), "KA"), help=about)
    about = "the range of the voltage inputs, as a primary peak to earth"
    add("--clip-kv", **per_terminal(within(0.1, 5000), "KV"), help=about)
    about = "bound on random ratio and angle errors that appear only at fault level"
    add("--fault-error-percent", **per_terminal(within(0, 20), "X"), help=about)


def _one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        for word in words:
            if word.casefold() == text.casefold():
                return word
        raise argparse.ArgumentTypeError(f"must be {' or '.join(words)}, alone or after END=, not {text!r}")

    return parse
