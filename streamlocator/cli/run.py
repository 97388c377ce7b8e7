"""`streamlocator run`: the service."""

import argparse
import signal
from pathlib import Path

from streamlocator.cli._numbers import within

_WATCHDOG_S = 1.0, 86400.0  # the least and the most; a healthy pause may take much of a second


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    about = "exit with status 1 once stalled for this long, for a supervisor without a watchdog"
    parser.add_argument("--watchdog", type=within(*_WATCHDOG_S), metavar="SECONDS", help=about)


def run(args: argparse.Namespace) -> int:
    # A reload asked for during the slow start must neither kill the process nor be forgotten.
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))

    from streamlocator.config import load_config
    from streamlocator.service.process import serve

    serve(load_config(args.config), reload_pending=lambda: bool(hangups), watchdog_s=args.watchdog)
    return 0
