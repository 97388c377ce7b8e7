"""`streamlocator confirm`: record what the crew found, or acknowledge or dismiss an incident."""

import argparse
import getpass
import time
from pathlib import Path

from streamlocator.cli._output import printable
from streamlocator.cli._stored import STORE_HELP, display_of, open_book, stored_text, unknown_event
from streamlocator.display import KM_PER_MILE
from streamlocator.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    add("--store", type=Path, metavar="FOLDER", help=STORE_HELP)
    add("id", type=stored_text, metavar="ID", help="the incident, or any of its events")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--km", type=_distance, metavar="X", help="the place, in kilometres from the first terminal")
    what("--mi", type=_distance, metavar="X", help="likewise in miles")
    what("--tower", type=stored_text, metavar="NAME", help="the place, as a tower of the line")
    what("--dismiss", action="store_true", help="there was no fault on this line")
    what("--acknowledge", action="store_true", help="somebody has seen it, and nothing is known yet")
    add(
        "--from",
        dest="origin",
        type=stored_text,
        metavar="TERMINAL",
        help="measure from this terminal instead",
    )
    add(
        "--branch",
        type=stored_text,
        metavar="NAME",
        help="a tapped line's leg or a feeder's span, if not the answer's",
    )
    add("--cause", metavar="TEXT", help="such as lightning or tree")
    add("--note", metavar="TEXT", help="anything else")
    add("--by", metavar="NAME", help="who says so (default: your login name)")
    add("--json", action="store_true", help="print the entry as JSON")


def run(args: argparse.Namespace) -> int:
    from streamlocator.dispatch.confirming import Entry, next_finding
    from streamlocator.outputs.wording import error_in_words, found_in_words

    distance_km = args.km if args.mi is None else args.mi * KM_PER_MILE
    if not (args.dismiss or args.acknowledge) and {distance_km, args.tower, args.cause, args.note} == {None}:
        raise InputError(
            "say what was found with --km, --mi, --tower, --cause or --note; or --dismiss or --acknowledge"
        )
    place = {"measured_from": args.origin, "branch": args.branch, "tower": args.tower}
    words = {"by": _login() if args.by is None else args.by, "cause": args.cause, "note": args.note}
    entry = Entry(dismiss=args.dismiss, distance_km=distance_km, **place, **words)
    book, config = open_book(args, writing=True)
    with book.store:
        incident, display = book.incident(args.id), display_of(config)
        if incident is None:
            raise unknown_event(args.id)
        if added := next_finding(incident, entry, time.time(), display):
            book.findings.add(added, due=bool(config and config.mqtt))
    finding = added or incident.history[-1]
    if args.json:
        print(finding.to_json())
        return 0
    sentences = (
        found_in_words(finding, display),
        error_in_words(finding, display),
        not added and "That was known already.",
    )
    about = f"{finding.line}, {display.clock(finding.time_s)}"
    print(printable(f"{about}: {' '.join(each for each in sentences if each)}"))
    return 0


def _distance(text: str) -> float:
    from streamlocator.tables.numbers import Numbers

    try:
        return Numbers(()).read(text, small=True)
    except ValueError as problem:
        raise argparse.ArgumentTypeError(str(problem)) from None


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
