"""`streamlocator demo`: the real service against simulated PMUs and, if it is installed, a broker."""

import argparse
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamlocator.events import Event
    from streamlocator.simulate import Fault

_ROW = "{:<14} {:<7} {:>9}  {:<15} {:<18} {:<15} {}"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--once", action="store_true", help="stop after one fault on each line")
    about = "where to serve the pages and metrics (default: a free port on 127.0.0.1)"
    parser.add_argument("--listen", type=_address, default=("127.0.0.1", 0), metavar="HOST:PORT", help=about)


def run(args: argparse.Namespace) -> int:
    print("Simulating a fault on each of three lines, and warming up...", flush=True)
    from streamlocator.demo import FAULTS, Addresses, demonstrate

    def started(addresses: Addresses) -> None:
        pages, password, broker = addresses
        if broker is None:
            print("There is no broker, so nothing is published. `pip install '.[demo]'` adds one.")
        if not args.once:
            print(f"Screen:   {pages}/\nPassword: {password} (sign in with any name, to record findings)")
            print(f"Metrics:  {pages}/metrics")
            if broker:
                print(f"Events:   {broker}, topic streamlocator/+/fault")
            print("The faults repeat every two minutes until you press Ctrl-C.")
        print(f"\nAnswers as they come from the {'broker' if broker else 'service'}:")
        heading = _ROW.format("line", "answer", "after", "located", "95 % interval", "truth", "error")
        print(heading, flush=True)

    def received(event: "Event") -> None:
        if event.revision == 1 or event.final:
            print(_row(event, FAULTS[event.line]), flush=True)

    unanswered = demonstrate(args.listen, started, received, args.once)
    if unanswered:
        print(f"streamlocator: no final answer came for {', '.join(sorted(unanswered))}", file=sys.stderr)
    return 1 if unanswered else 0


def _row(event: "Event", truth: "Fault") -> str:
    located, interval, error = str(event.status), "-", "-"
    if event.distance_km is not None and event.interval_km:
        located = f"{event.fault_type or '?':<4}{event.distance_km:7.2f} km"
        interval = "{:.2f} to {:.2f}".format(*event.interval_km)
        error = f"{1e3 * (event.distance_km - truth.distance_km):+.0f} m"
    answer, after = "final" if event.final else "first", f"{1e3 * (time.time() - event.time_s):.0f} ms"
    actual = f"{truth.type:<4}{truth.distance_km:7.2f} km"
    return _ROW.format(event.line, answer, after, located, interval, actual, error)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise argparse.ArgumentTypeError(f"must be HOST:PORT, such as 127.0.0.1:9488, not {text!r}")
    return host.strip("[]"), int(port)
