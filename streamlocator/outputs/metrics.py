"""The Prometheus page. `docs/metrics.md` lists every series.

A `ServiceState` is copied when scraped, so nothing is updated for each frame. Families that grow with
the number of lines or streams are written as text here: the client library builds and escapes a label set for
each sample, which at thousands of lines would hold the interpreter for a good part of a second.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TypeVar

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.metrics import disable_created_metrics

from streamlocator import __version__
from streamlocator.events import Event
from streamlocator.giving_way import give_way
from streamlocator.status import AlignmentState, LineState

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
RECENT_FAULTS = 100  # each has five series, labelled with its id
_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5, 60)
_LEARNED = {
    "clock_offset_s": ("clock_offset_seconds", "Clock error of the second terminal against the first."),
    "voltage_ratio": ("voltage_ratio", "VT ratio of the second terminal against the first."),
    "voltage_angle_rad": ("voltage_angle_radians", "VT angle of the second terminal against the first."),
    "current_ratio": ("current_ratio", "CT ratio of the second terminal against the first."),
    "current_angle_rad": ("current_angle_radians", "CT angle of the second terminal against the first."),
    "r1_ohm": ("r1_ohms", "Positive-sequence resistance, from load data."),
    "x1_ohm": ("x1_ohms", "Positive-sequence reactance, from load data."),
    "b1_siemens": ("b1_siemens", "Positive-sequence susceptance, from load data."),
    "r0_ohm": ("r0_ohms", "Zero-sequence resistance, from outside faults."),
    "x0_ohm": ("x0_ohms", "Zero-sequence reactance, from outside faults."),
    "fault_current_ratio": ("fault_current_ratio", "The CT ratio at fault level, from outside faults."),
    "fault_current_angle_rad": ("fault_current_angle_radians", "The CT angle at fault level, likewise."),
    "outside_faults": ("learned_outside_faults", "Outside faults that the calibration rests on."),
    "load_states": ("learned_load_states", "Earlier load states that the calibration rests on."),
    "tapped_load_mw": ("tapped_load_megawatts", "What the tapped loads draw."),
    "tapped_load_mvar": ("tapped_load_megavars", "The reactive power that they draw."),
}
_SAMPLES_AT_ONCE = 200
_IRREGULAR = ("late", "repeated", "reordered", "invalid", "out_of_time", "clock_jumps")

_T = TypeVar("_T")
_Samples = Iterable[tuple[str, float | None]]  # rendered labels and a value; None leaves the series out


@dataclass(frozen=True)
class StreamHealth:
    """One stream, from its socket to the aligner."""

    name: str
    state: str
    up: bool  # data frames are arriving
    frames: int = 0
    reconnects: int = 0
    errors: Mapping[str, int] = field(default_factory=dict)  # by kind
    alignment: AlignmentState = field(default_factory=AlignmentState)


@dataclass(frozen=True)
class QueueHealth:
    """One of the bounded queues between the readers and the slow work."""

    name: str
    length: int
    capacity: int
    overflows: int


@dataclass(frozen=True)
class ServiceState:
    """The service's state at one moment. `None` stands for an output that is not configured."""

    streams: Sequence[StreamHealth] = ()
    lines: Sequence[LineState] = ()
    queues: Sequence[QueueHealth] = ()
    fault_counts: Mapping[str, int] = field(default_factory=dict)  # by line
    rejections: Mapping[str, int] = field(default_factory=dict)  # by reason
    last_faults: Mapping[str, Event] = field(default_factory=dict)  # by line
    recent_faults: Sequence[Event] = ()  # newest first
    mqtt_connected: bool | None = None
    published: int = 0
    undelivered: int = 0
    refused: int = 0
    adopted_ids: int = 0
    unmerged_stations: int = 0
    store_ok: bool | None = None
    store_failures: int = 0
    unstored: int = 0
    internal_errors: int = 0
    reload_ok: bool = True
    read_pause_s: float = 0.0
    pages_url: str = ""  # without a closing slash
    distance_unit: str = "km"  # or "mi": for the dashboards, since the series are always in km
    unacknowledged: int | None = None  # incidents
    strokes: int = 0
    strokes_refused: int = 0


class FaultTally:
    """Counts faults, not revisions, and keeps the newest revision of the latest ones."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.last: dict[str, Event] = {}
        self._recent: dict[str, Event] = {}
        self._counted: set[str] = set()  # ids that await their final revision

    def count(self, event: Event) -> None:
        """Take in a revision that this process has just made."""
        if event.status != "external" and event.id not in self._counted:
            self.counts[event.line] += 1
            self._counted.add(event.id)
        if event.final:
            self._counted.discard(event.id)
        self.remember(event)

    def remember(self, event: Event) -> None:
        """Show an event without counting it, as for those that an earlier process stored."""
        if event.status == "external":  # perhaps the revision of one that looked internal
            self._recent.pop(event.id, None)
            if event.line in self.last and self.last[event.line].id == event.id:
                del self.last[event.line]
            return
        # They are most of an event's objects, and the garbage collector stops every thread to walk those.
        event, last = replace(event, estimates={}), self.last.get(event.line)
        if last is None or last.id == event.id or last.time <= event.time:
            self.last[event.line] = event
        self._recent[event.id] = event
        if len(self._recent) > RECENT_FAULTS:
            del self._recent[min(self._recent.values(), key=lambda e: e.time).id]

    def recent(self) -> list[Event]:
        return sorted(self._recent.values(), key=lambda e: e.time, reverse=True)


class Metrics:
    """Renders snapshots, along with the latency histogram and the process's own figures."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self.detection_to_publish = Histogram(
            "streamlocator_detection_to_publish_seconds",
            "From noticing a fault to the broker's acknowledgement of its first answer.",
            buckets=_LATENCY_BUCKETS_S,
            registry=self._registry,
        )

    def render(self, snapshot: ServiceState) -> bytes:
        """The whole page. Safe to call from any thread."""
        groups = (_service(snapshot), _queues(snapshot.queues), _streams(snapshot.streams), _lines(snapshot))
        families = [family for group in (*groups, _recent(snapshot.recent_faults)) for family in group]
        return b"".join(families) + generate_latest(self._registry)


def _service(now: ServiceState) -> Iterator[bytes]:
    yield _family("build_info", "The running version.", [(_labels(version=__version__), 1)])
    display = _labels(distance_unit=now.distance_unit, pages_url=now.pages_url)
    yield _family("display_info", "The unit to show distances in, and where the pages are.", [(display, 1)])
    for name, summary, value in (
        ("config_reload_ok", "0 if the last reload was refused and the old file is in use.", now.reload_ok),
        ("read_pause_seconds", "For how long frames are left to gather, under load.", now.read_pause_s),
        ("internal_errors_total", "Exceptions that were logged and survived.", now.internal_errors),
        ("mqtt_connected", "1 while connected to the broker.", now.mqtt_connected),
        ("events_published_total", "Revisions whose delivery is proven.", now.published),
        ("events_undelivered", "Revisions whose delivery is not proven yet.", now.undelivered),
        ("events_refused", "Those of them that the broker has refused.", now.refused),
        ("events_adopted_total", "Faults published under another instance's id.", now.adopted_ids),
        ("stations_unmerged", "Stations that redundant streams disagree about.", now.unmerged_stations),
        ("events_unstored_total", "Revisions sent on before the store had taken them.", now.unstored),
        ("store_ok", "0 while the store fails or is too slow.", now.store_ok),
        ("store_failures_total", "Store operations that failed.", now.store_failures),
        ("incidents_unacknowledged", "Incidents that no dispatcher has acknowledged.", now.unacknowledged),
        ("lightning_strokes_total", "Lightning strokes taken in.", now.strokes),
        ("lightning_refused_total", "Lightning messages or rows unreadable or dropped.", now.strokes_refused),
    ):
        yield _family(name, summary, [("", value)])
    rejections = ((_labels(reason=reason), count) for reason, count in now.rejections.items())
    yield _family("disturbances_rejected_total", "Triggers that gave no event, by reason.", rejections)


def _queues(queues: Sequence[QueueHealth]) -> Iterator[bytes]:
    family = _families_of([(_labels(queue=q.name), q) for q in queues])
    yield family("queue_length", "Items waiting.", lambda q: q.length)
    yield family("queue_capacity", "The bound on items waiting.", lambda q: q.capacity)
    yield family("queue_overflows_total", "Items that found the queue full.", lambda q: q.overflows)


def _streams(streams: Sequence[StreamHealth]) -> Iterator[bytes]:
    family = _families_of([(_labels(stream=s.name), s) for s in streams])
    yield family("stream_up", "1 while data frames arrive.", lambda s: s.up)
    yield family("stream_frames_total", "Data frames decoded.", lambda s: s.frames)
    yield family("stream_reconnects_total", "Times the connection was started anew.", lambda s: s.reconnects)
    about = "Arrival less time stamp, newest frame."
    yield family("stream_delay_seconds", about, lambda s: s.alignment.delay_s)
    states = ((_labels(stream=s.name, state=s.state), 1) for s in streams)
    yield _family("stream_state", "The stream's present state, as a label.", states)
    counts = [(s.name, {**s.errors, **{k: getattr(s.alignment, k) for k in _IRREGULAR}}) for s in streams]
    errors = ((_labels(stream=name, kind=kind), n) for name, kinds in counts for kind, n in kinds.items())
    yield _family("stream_errors_total", "Damaged or irregular data, by kind.", errors)


def _lines(now: ServiceState) -> Iterator[bytes]:
    lines = [(f'{{line="{_escaped(line.name)}"}}', line) for line in now.lines]
    family = _families_of(lines)
    yield family("line_ready", "1 if every measured end gives sound data.", lambda line: line.ready)
    yield family("line_watched", "1 if at least one end does.", lambda line: line.watched)
    yield family("line_faults_total", "Faults seen.", lambda line: now.fault_counts.get(line.name, 0))
    learned = [(labels, line.learned) for labels, line in lines if line.learned]
    for key, (name, summary) in _LEARNED.items():
        yield _family(f"line_{name}", summary, ((labels, values.get(key)) for labels, values in learned))
    faults = [(at, now.last_faults[x.name]) for at, x in lines if x.name in now.last_faults]
    last = _families_of(faults)
    yield last("line_last_fault_timestamp_seconds", "Inception of the last fault.", lambda e: e.time_s)
    yield last("line_last_fault_distance_km", "Its distance, if located.", lambda e: e.distance_km)
    ways = ((_labels(line=e.line, terminal=e.from_terminal, **_branch(e)), 1) for _, e in faults)
    yield _family("line_last_fault_info", "The terminal and the leg or span of that distance.", ways)


def _recent(events: Sequence[Event]) -> Iterator[bytes]:
    family = _families_of([(_labels(**_identity(event)), event) for event in events])
    yield family("fault_timestamp_seconds", "Inception of each recent fault.", lambda e: e.time_s)
    about = "Distance of each recent fault; NaN if unlocated."
    yield family("fault_distance_km", about, lambda e: math.nan if e.distance_km is None else e.distance_km)
    yield family("fault_interval_low_km", "Near end of its 95 % interval.", lambda e: _interval_km(e)[0])
    yield family("fault_interval_high_km", "Far end of its 95 % interval.", lambda e: _interval_km(e)[1])
    details = ((_labels(**_identity(e), **_branch(e), **_details(e)), 1) for e in events)
    yield _family("fault_info", "Its leg or span, towers and incident, as labels.", details)


def _interval_km(event: Event) -> tuple[float, float]:
    return event.interval_km or (math.nan, math.nan)


def _identity(event: Event) -> dict[str, str]:
    return {
        "line": event.line,
        "id": event.id,
        "status": event.status,
        "fault_type": event.fault_type or "unknown",
        "terminal": event.from_terminal,
    }


def _branch(event: Event) -> dict[str, str]:
    """The leg or span, with the number of places that fit equally if it is not the only one."""
    places = len(event.candidates)
    return {"branch": event.branch or "", "places": str(places) if places > 1 else ""}


def _details(event: Event) -> dict[str, str]:
    first, last = event.patrol or ("", "")
    tower = event.tower["name"] if event.tower else ""
    return {"tower": tower, "patrol_from": first, "patrol_to": last, "incident": event.incident or ""}


def _families_of(
    items: Sequence[tuple[str, _T]],
) -> Callable[[str, str, Callable[[_T], float | None]], bytes]:
    """A maker of families that have one series for each labelled item."""
    return lambda name, summary, read: _family(name, summary, ((at, read(item)) for at, item in items))


def _family(name: str, summary: str, samples: _Samples) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    name = f"streamlocator_{name}"
    rows, remaining = [], iter(samples)
    while some := list(islice(remaining, _SAMPLES_AT_ONCE)):
        give_way()
        rows += [f"{name}{labels} {_number(value)}\n" for labels, value in some if value is not None]
    return f"# HELP {name} {summary}\n# TYPE {name} {kind}\n{''.join(rows)}".encode(errors="replace")


def _number(value: float) -> str:
    if isinstance(value, int):  # most are, and this is much the quickest
        return str(int(value))
    if math.isfinite(value):
        return f"{value:.16g}" if value > 1e6 else f"{value:.7g}"  # time stamps and counts need every digit
    return "NaN" if math.isnan(value) else "+Inf" if value > 0 else "-Inf"


def _labels(**labels: str) -> str:
    return "{" + ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items()) + "}"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
