"""The options that `replay` and `locate` share."""

import argparse
from collections.abc import Callable
from pathlib import Path

from streamlocator.analysis.rejection import Rejection
from streamlocator.cli._output import warn
from streamlocator.estimators.names import METHOD_NAMES


def add_analysis_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    about = "the one to report: %(choices)s"
    parser.add_argument("--method", choices=METHOD_NAMES, metavar="NAME", help=about)
    parser.add_argument("--explain", action="store_true", help="say why each disturbance gave no event")


def explainer(args: argparse.Namespace) -> Callable[[Rejection], None]:
    """With `--explain`, rejections go to standard error, so that standard output holds events alone."""
    from streamlocator.events import iso_time

    def explain(rejection: Rejection) -> None:
        line, time_s, reason = rejection
        warn(f'line "{line}": no event at {iso_time(time_s)}: {reason.value} ({reason.label})')

    return explain if args.explain else lambda _: None
