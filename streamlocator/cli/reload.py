"""`streamlocator reload`: have a running service read its file again, and tell whether it took it."""

import argparse

from streamlocator.cli._numbers import positive


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pid", type=positive(int), metavar="PID", help="the service's process id")


def run(args: argparse.Namespace) -> int:
    from streamlocator.service.control import request_reload

    request_reload(args.pid)
    return 0
