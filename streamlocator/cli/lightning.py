"""`streamlocator lightning`: match files of lightning strokes against the stored incidents."""

import argparse
from pathlib import Path

from streamlocator.cli._output import printable, warn
from streamlocator.cli._stored import STORE_HELP, open_book
from streamlocator.errors import InputError

_PROBLEMS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    parser.add_argument("--store", type=Path, metavar="FOLDER", help=STORE_HELP)
    about = "a CSV file or workbook with time, latitude, longitude and current_ka"
    parser.add_argument("files", nargs="+", type=Path, metavar="STROKES", help=about)


def run(args: argparse.Namespace) -> int:
    from streamlocator.dispatch.lightning import KEPT_S
    from streamlocator.dispatch.strokes import read_file
    from streamlocator.outputs.store import Selection
    from streamlocator.outputs.wording import counted, strike_in_words

    book, config = open_book(args, writing=True)
    assert config is not None
    with book.store:
        files = [read_file(path, config.lightning.zone) for path in args.files]
        strokes = [stroke for file in files for stroke in file.strokes]
        close, _ = book.strokes.sort_out(strokes)
        book.strokes.add(close)
        book.store.flush()
        read = counted(len(strokes), "stroke")
        print(f"Read {read}, and stored the {len(close):,} within {KEPT_S:g} s of an event.")
        times_s = [stroke.time_s for stroke in close]
        span = (
            Selection(since=min(times_s) - KEPT_S, until=max(times_s) + KEPT_S, oldest_first=True)
            if close
            else None
        )
        for _, incident in book.selected(span) if span else ():
            if (strike := incident.lightning) and strike.stroke in close:
                about = f"{incident.first.line}, {config.display.clock(incident.first.time_s)}"
                print(printable(f"{about}: {strike_in_words(strike, config.display)}"))
    problems = [problem for file in files for problem in file.problems]
    for remark in (*(each for file in files for each in file.warnings), *problems[:_PROBLEMS_SHOWN]):
        warn(remark)
    if problems:
        raise InputError(
            f"{counted(len(problems), 'row')} could not be read; correct the file and run this again"
        )
    return 0
