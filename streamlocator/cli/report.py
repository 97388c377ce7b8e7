"""`streamlocator report`: write one event's page."""

import argparse
import sys
from pathlib import Path

from streamlocator.cli._output import printable
from streamlocator.cli._stored import add_store_arguments, open_store, stored_text
from streamlocator.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_arguments(parser)
    add = parser.add_argument
    add("id", nargs="?", type=stored_text, metavar="ID", help="the event; by default the latest")
    add("-o", "--output", type=Path, metavar="FILE", help="by default ID.html; - is standard output")


def run(args: argparse.Namespace) -> int:
    from streamlocator.archive.names import file_name
    from streamlocator.outputs.pages import event_page

    store, config = open_store(args)
    with store:
        event_id = args.id if args.id is not None else next((e.id for e in store.events(limit=1)), None)
        if event_id is None:
            raise InputError("the store has no events yet")
        finding = store.finding(event_id)
    if finding is None:
        advice = "`streamlocator events` lists the ids"
        raise InputError(f'the store has no event "{printable(event_id)}"; {advice}')
    line = next((x for x in config.lines if x.name == finding.event.line), None) if config else None
    page = event_page(finding, line).encode()
    path = args.output or Path(f"{file_name(event_id)}.html")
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
