"""Captures through the live pipeline, with the captures' own times for a clock. It imports no outputs."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.rejection import Rejection
from streamlocator.config import Config
from streamlocator.events import Finding
from streamlocator.measurements import Block, Layout
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.sources.files.playback import play
from streamlocator.text import normalise_name

_NAMES_SHOWN = 20
_LOOK_EVERY_S = 0.25  # of data, between looks at whether any line is watched yet


class _Census:
    """A sink that notes the stations on offer as they pass."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.stations: set[str] = set()
        self._pipeline = pipeline

    def describe(self, stream: str, layout: Layout) -> None:
        self.stations.update(station.name for station in layout.stations)
        self._pipeline.describe(stream, layout)

    def push(self, stream: str, block: Block, now: float) -> None:
        self._pipeline.push(stream, block, now)


def replay(
    config: Config,
    captures: Sequence[Path],
    on_notice: Callable[[str], None],
    on_progress: Callable[[float], None],
    *,
    method: str | None = None,
    speed: float | None = None,
    on_rejection: Callable[[Rejection], None] = lambda _: None,
    on_watched: Callable[[], None] = lambda: None,
) -> Iterator[Finding]:
    """Every revision of every event, in the order in which the service would have made them.

    `on_watched` is called once, when a line first has usable data.
    """
    waits = config.pipeline
    pipeline = Pipeline(
        config.lines, wait_s=waits.wait_s, late_s=waits.late_s, backlog_s=waits.backlog_s, monitor=False
    )
    pipeline.set_priority([stream.name for stream in config.streams])
    tracker = IncidentTracker(method or config.pipeline.method, on_rejection)
    census = _Census(pipeline)
    lead_s: float | None = None  # of the wall clock over the paced clock of the data
    notices: list[str] = []  # held to the end, since a station that is missing may be in a later capture
    watched, looked_at = False, -math.inf
    for now, fraction in play(captures, census, config.streams):
        if speed:
            lead_s = time.monotonic() - now / speed if lead_s is None else lead_s
            time.sleep(max(0, now / speed + lead_s - time.monotonic()))
        for snapshot in pipeline.advance(now):
            yield from tracker.process(snapshot)
        if not watched and abs(now - looked_at) >= _LOOK_EVERY_S:
            looked_at, watched = now, any(state.watched for state in pipeline.line_states())
            if watched:
                on_watched()
        notices += pipeline.notices()
        on_progress(fraction)
    for snapshot in pipeline.finish():
        yield from tracker.process(snapshot)
    came_later = [f'no stream has station "{name}"'.casefold() for name in census.stations]
    for notice in dict.fromkeys((*notices, *pipeline.notices(), *_strangers(config, census.stations))):
        if not any(words in notice.casefold() for words in came_later):
            on_notice(notice)


def _strangers(config: Config, stations: set[str]) -> Iterator[str]:
    """Say so if nothing was watched, lest "no faults" be taken for good news."""
    wanted = {normalise_name(end.station) for line in config.lines for end in line.terminals if end.station}
    if wanted.isdisjoint(map(normalise_name, stations)):
        names = [f'"{name}"' for name in sorted(stations)]
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        offer = f"they hold {', '.join(names[:_NAMES_SHOWN])}{more}" if names else "they describe no station"
        yield f"no station of {config.path} occurs in the captures, so no line was watched; {offer}"
