"""`streamlocator report`: write one event's page, or its incident for a navigator."""

import argparse
import sys
from pathlib import Path

from streamlocator.cli._stored import add_store_arguments, display_of, open_book, stored_text, unknown_event
from streamlocator.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_arguments(parser)
    add = parser.add_argument
    add("id", nargs="?", type=stored_text, metavar="ID", help="the event; by default the latest")
    add("-o", "--output", type=Path, metavar="FILE", help="by default ID.html; - is standard output")
    forms = parser.add_mutually_exclusive_group()
    for form in ("kml", "gpx"):
        about = f"in place of the page, the incident's place, patrol and route as ID.{form}"
        forms.add_argument(
            f"--{form}", dest="form", action="store_const", const=form, default="html", help=about
        )


def run(args: argparse.Namespace) -> int:
    from streamlocator.archive.names import file_name
    from streamlocator.outputs.exports.navigation import as_gpx, as_kml
    from streamlocator.outputs.pages.frame import Viewer
    from streamlocator.outputs.pages.report import event_page

    book, config = open_book(args)
    with book.store as store:
        event_id = args.id if args.id is not None else next((e.id for e in store.events(limit=1)), None)
        if event_id is None:
            raise InputError("the store has no events yet")
        finding, incident, display = store.finding(event_id), book.incident(event_id), display_of(config)
    if finding is None or incident is None:
        raise unknown_event(event_id)
    if args.form == "html":
        page = event_page(finding, incident.configured, Viewer(display)).encode()
    else:
        page = (as_kml if args.form == "kml" else as_gpx)(incident, display)
    path = args.output or Path(f"{file_name(event_id)}.{args.form}")
    if path == Path("-"):
        sys.stdout.buffer.write(page)
        sys.stdout.flush()
        return 0
    try:
        path.write_bytes(page)
    except OSError as problem:
        raise InputError(f"{path}: cannot be written: {problem.strerror}") from problem
    print(path)
    return 0
