"""`streamlocator events`: list or export stored events, incidents or findings."""

import argparse
import sys
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import positive
from streamlocator.cli._stored import add_store_arguments, display_of, open_book, stored_text
from streamlocator.errors import InputError
from streamlocator.when import WHEN, instant

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.outputs.exports.listing import Listing
    from streamlocator.outputs.store import Selection


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_arguments(parser)
    parser.add_argument("--line", type=stored_text, metavar="NAME", help="only this line, in any letter case")
    parser.add_argument("--since", type=_when, metavar="WHEN", help=WHEN)
    parser.add_argument(
        "--until", type=_when, metavar="WHEN", help="likewise; a date takes in that whole day"
    )
    parser.add_argument("--limit", type=positive(int), metavar="N", help="only the latest N")
    kinds = parser.add_mutually_exclusive_group()
    for kind, about in (
        ("incidents", "a row for each incident, with what was found"),
        ("findings", "every entry about them"),
    ):
        kinds.add_argument(
            f"--{kind}", dest="kind", action="store_const", const=kind, default="events", help=about
        )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="one JSON object a line")
    form.add_argument("--csv", action="store_true", help="a table for spreadsheets")
    form.add_argument("--geojson", action="store_true", help="points for maps")


def run(args: argparse.Namespace) -> int:
    from streamlocator.outputs.exports.listing import Listing

    if args.geojson and args.kind == "findings":
        raise InputError("findings have no coordinates; --incidents --geojson has each incident's finding")
    book, config = open_book(args)
    with book.store:
        listing, display = Listing(book, args.kind, _selection(args, config)), display_of(config)
        if config and args.line is not None and not book.store.events(line=args.line, limit=1):
            _require_line(config, args.line)
        if args.json or args.csv or args.geojson:
            texts = (
                listing.json_lines() if args.json else (listing.csv if args.csv else listing.geojson)(display)
            )
            sys.stdout.buffer.writelines(text.encode(errors="replace") for text in texts)
            sys.stdout.flush()
        else:
            _print(listing, config)
    return 0


def _selection(args: argparse.Namespace, config: "Config | None") -> "Selection":
    from streamlocator.outputs.store import Selection

    zone = display_of(config).zone
    since = None if args.since is None else instant(args.since, zone)
    until = None if args.until is None else instant(args.until, zone, end=True)
    if since is not None and until is not None and since >= until:
        raise InputError("--since must be earlier than --until")
    return Selection(line=args.line, since=since, until=until, limit=args.limit, oldest_first=True)


def _require_line(config: "Config", name: str) -> None:
    """A misspelt name is an error. A line that has since been removed still has its events."""
    from streamlocator.text import normalise_name

    if normalise_name(name) not in map(normalise_name, config.lines_by_name):
        config.line(name)


def _print(listing: "Listing", config: "Config | None") -> None:
    from streamlocator.cli._tables import print_events, print_findings, print_incidents

    book, selection, display = listing.book, listing.selection, display_of(config)
    if listing.kind == "incidents":
        print_incidents(lambda: (each for _, each in book.selected(selection)), display)
    elif listing.kind == "findings":
        print_findings(lambda: (each for _, each in book.findings.selected(selection)), display)
    else:
        lines = config.lines_by_name if config else {}
        print_events(lambda: (each for _, each in book.store.selected(selection)), lines, display)


def _when(text: str) -> str:
    """The text, once it is known to be a time. Which time it is depends on the configuration's zone."""
    try:
        instant(text)
    except ValueError as problem:
        raise argparse.ArgumentTypeError(str(problem)) from None
    return text
