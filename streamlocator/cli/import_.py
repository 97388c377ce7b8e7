"""`streamlocator import`: a configuration from the files that a utility already has."""

import argparse
from pathlib import Path

from streamlocator.cli._numbers import within
from streamlocator.cli._output import print_toml, warn
from streamlocator.cli._stream_options import add_stream_options, streams_and_files


def configure(parser: argparse.ArgumentParser) -> None:
    about = "a CSV or .xlsx table of lines, a PSS/E .raw with its .seq, or an SEL event's .HDR or .CEV"
    parser.add_argument("tables", nargs="+", type=Path, metavar="TABLE", help=about)
    about = "URLs, captures or records in which to find each end's station and channels"
    parser.add_argument("--data", nargs="+", action="extend", default=[], metavar="SOURCE", help=about)
    add = parser.add_argument_group("where the files do not say").add_argument
    add("--frequency-hz", type=int, choices=(50, 60), help="of the system")
    add("--base-mva", type=within(0.001, 1e5), metavar="MVA", help="of values in per unit")
    add("--length-unit", choices=("km", "mi"), help="of lengths")
    add_stream_options(parser)


def run(args: argparse.Namespace) -> int:
    from streamlocator.importing import Defaults, read_lines, write_configuration
    from streamlocator.inspection.survey import survey_sources

    streams, paths = streams_and_files(args.data, args)
    imported = read_lines(args.tables, Defaults(args.frequency_hz, args.base_mva, args.length_unit))
    summaries, problems = None, list[str]()
    if args.data:
        buses = {bus for line in imported.lines for bus in line.buses}
        summaries, problems = survey_sources(streams, paths, args.seconds, buses)
    if summaries or not problems:
        result = write_configuration(imported, summaries, streams)
        print_toml(result.text)
        problems += result.problems
        for note in result.notes:
            warn(note)
    for problem in problems:
        warn(problem)
    return 2 if problems else 0
