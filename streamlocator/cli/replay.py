"""`streamlocator replay`: the service's pipeline on captures and recordings."""

import argparse
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._analysis_options import add_analysis_options, explainer
from streamlocator.cli._numbers import positive
from streamlocator.cli._output import warn
from streamlocator.text import summed_up

if TYPE_CHECKING:
    from streamlocator.events import Event, Finding

_UNWATCHED = "No line could be watched, so nothing is known of faults. `streamlocator check` says why."


def configure(parser: argparse.ArgumentParser) -> None:
    add_analysis_options(parser)
    about = "pcap, pcapng, raw frames (one file a stream), or Parquet recordings or their folder"
    parser.add_argument("captures", nargs="+", metavar="CAPTURE", help=about)
    about = "play at X times real time, not flat out"
    parser.add_argument("--speed", type=positive(float), metavar="X", help=about)
    parser.add_argument("--publish", action="store_true", help="also store and publish, as the service does")


def run(args: argparse.Namespace) -> int:
    from streamlocator.cli._tables import NO_FAULTS, print_events, print_json
    from streamlocator.config import load_config
    from streamlocator.inspection.addresses import refuse_streams
    from streamlocator.service.desk.stored_refiner import stored_refinement
    from streamlocator.service.replay import replay

    refuse_streams(args.captures, "replay")
    config, captures = load_config(args.config), list(map(Path, args.captures))
    notices: list[str] = []
    watched = threading.Event()
    for warning in config.warnings:
        warn(warning)
    refined = stored_refinement(config, warn)
    with ExitStack() as stack:
        deliver: Callable[[Finding], None] | None = None
        if args.publish:
            from streamlocator.service.background import publishing

            deliver = stack.enter_context(publishing(config))

        def finals() -> Iterator["Event"]:
            with _progress_bar(wanted=not (args.json and sys.stdout.isatty())) as show:
                method, speed, explain = args.method, args.speed, explainer(args)
                for finding in replay(
                    config,
                    captures,
                    notices.append,
                    show,
                    method=method,
                    speed=speed,
                    on_rejection=explain,
                    on_watched=watched.set,
                ):
                    event = refined(finding.event)
                    if deliver:
                        deliver(replace(finding, event=event))
                    if event.final:
                        yield event

            if args.json and not watched.is_set():
                warn(_UNWATCHED)
            for notice in summed_up(notices):
                warn(notice)

        if args.json:
            print_json(finals())
        else:
            events = sorted(finals(), key=lambda event: event.time)
            print_events(
                events.copy,
                config.lines_by_name,
                config.display,
                NO_FAULTS if watched.is_set() else _UNWATCHED,
            )
    return 0


@contextmanager
def _progress_bar(*, wanted: bool) -> Iterator[Callable[[float], None]]:
    """A callable that takes the fraction done. It draws only on a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=1)
        yield lambda fraction: bar.update(task, completed=fraction)
