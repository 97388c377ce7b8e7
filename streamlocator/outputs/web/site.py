"""What the web server needs of the service."""

import ssl
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.lightning import DEFAULT_MATCHING, Matching
from streamlocator.display import DEFAULT_DISPLAY, Display
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.outputs.metrics import Metrics, ServiceState
from streamlocator.outputs.store import EventStore, IncidentBook
from streamlocator.outputs.web.access import Access


@dataclass(frozen=True)
class Settings:
    """What a reload may change."""

    lines: Mapping[str, Line] = field(default_factory=dict)
    display: Display = DEFAULT_DISPLAY
    matching: Matching = DEFAULT_MATCHING
    access: Access = field(default_factory=Access)
    tls: ssl.SSLContext | None = None


@dataclass(kw_only=True)
class Site:
    """Its callables are called on the server's threads."""

    settings: Settings
    store: Path
    metrics: Metrics
    snapshot: Callable[[], ServiceState]  # raises TimeoutError if the service does not answer
    alive: Callable[[], bool]
    problems: Callable[[], Sequence[str]]
    record: Callable[[Sequence[CrewFinding]], None]  # returns once they are on the disk
    changes: Callable[[], int]  # rises whenever an incident changes
    unstored: Callable[[], Sequence[Event]] = tuple  # the latest events, while the store is in trouble
    busy: Callable[[], bool] = bool  # whether a first answer may be on its way
    public_url: str | None = None

    @contextmanager
    def book(self) -> Iterator[IncidentBook]:
        with EventStore(self.store, read_only=True) as store:
            yield IncidentBook(store, self.settings.lines, self.settings.matching)
