"""`streamlocator locate`: the estimators on COMTRADE records, or on an event's stored window."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._output import print_events, warn
from streamlocator.estimators.names import METHOD_NAMES

if TYPE_CHECKING:
    from streamlocator.events import Event

# Two windows' views of one fault agree on its start to within this, and no breaker recloses so soon.
_SAME_FAULT_S = 0.1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    parser.add_argument("--line", metavar="NAME", help="this line only; allows TERMINAL=RECORD")
    parser.add_argument("--method", choices=METHOD_NAMES, metavar="NAME", help="the headline: %(choices)s")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument(
        "records",
        nargs="+",
        metavar="RECORD",
        help="a .cfg, .cff, .zip or folder, or a stored event's .parquet; TERMINAL=RECORD pairs by hand",
    )


def run(args: argparse.Namespace) -> int:
    from streamlocator.config import load_config
    from streamlocator.inspection.records import named_windows
    from streamlocator.offline import locate
    from streamlocator.sources.records import Remarks

    config = load_config(args.config)
    remarks = Remarks()
    method = args.method or config.pipeline.method
    found = []
    for line, window in named_windows(config, args.line, args.records, remarks):
        with remarks.catching():
            found.append([finding.event for finding in locate(line, window, method)])
    events = _each_fault_once(found)
    if events or not remarks.problems:
        print_events(events, as_json=args.json)
    doubts = [warning for warning in config.warnings if not args.line or f'line "{args.line}"' in warning]
    for remark in dict.fromkeys([*doubts, *remarks.notes, *remarks.problems]):
        warn(remark)
    return 2 if remarks.problems else 0


def _each_fault_once(found: Sequence[Sequence["Event"]]) -> list["Event"]:
    """In order of time. Of several windows' events for one fault, the best founded is kept."""

    def doubt(event: "Event") -> tuple[int, float]:
        low, high = event.interval_km or (0.0, float("inf"))
        return -len(event.terminals), high - low

    views = [(window, event) for window, events in enumerate(found) for event in events]
    kept: dict[str, list[tuple[int, float, Event]]] = {}
    for window, event in sorted(views, key=lambda view: doubt(view[1])):
        others, time_s = kept.setdefault(event.line, []), event.time_s
        if all(other == window or abs(other_s - time_s) > _SAME_FAULT_S for other, other_s, _ in others):
            others.append((window, time_s, event))
    return sorted((event for views in kept.values() for *_, event in views), key=lambda e: (e.time, e.line))
