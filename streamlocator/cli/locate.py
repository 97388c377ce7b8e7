"""`streamlocator locate`: the estimators on event records, exported PMU data or an event's stored window."""

import argparse

from streamlocator.cli._analysis_options import add_analysis_options, explainer
from streamlocator.cli._output import warn


def configure(parser: argparse.ArgumentParser) -> None:
    add_analysis_options(parser)
    parser.add_argument("--line", metavar="NAME", help="this line only; allows TERMINAL=RECORD")
    parser.add_argument(
        "records",
        nargs="+",
        metavar="RECORD",
        help="a .cfg, .cff, .cev, .csv, .zip, folder or stored .parquet; TERMINAL=RECORD pairs by hand",
    )


def run(args: argparse.Namespace) -> int:
    from streamlocator.cli._tables import print_events, print_json
    from streamlocator.config import load_config
    from streamlocator.inspection.addresses import refuse_streams
    from streamlocator.inspection.records import named_windows
    from streamlocator.offline import FaultList
    from streamlocator.service.desk.stored_refiner import stored_refinement
    from streamlocator.sources.records import Remarks

    refuse_streams(args.records, "locate")
    config = load_config(args.config)
    remarks = Remarks()
    faults = FaultList(args.method or config.pipeline.method, explainer(args))
    for line, window in named_windows(config, args.line, args.records, remarks):
        with remarks.catching():
            faults.add(line, window)
    events = list(map(stored_refinement(config, warn), faults.events()))
    if args.json:
        print_json(events)
    elif events or not remarks.problems:
        print_events(events.copy, config.lines_by_name, config.display)
    for remark in dict.fromkeys([*config.warnings_of(args.line), *remarks.notes, *remarks.problems]):
        warn(remark)
    return 2 if remarks.problems else 0
