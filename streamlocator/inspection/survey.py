"""A survey of a source: each station's channels, rate, first values and status flags."""

import asyncio
import cmath
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats
from streamlocator.c37118.quality import explain_stat, explain_time_quality
from streamlocator.comtrade import Record
from streamlocator.measurements import Block, Channel, Component, Layout, Station
from streamlocator.sources.records import Remarks
from streamlocator.sources.records.catalogue import is_record, list_files
from streamlocator.sources.settings import StreamSettings

_PHASES: dict[str, Component] = {"A": "A", "B": "B", "C": "C"}
_SEQUENCES: dict[str, Component] = {"+": "positive", "-": "negative", "0": "zero"}
_EPOCH = datetime.fromtimestamp(0, UTC)
EXCERPT_S = 3.0
_RECORD_EXCERPT_S = 0.3  # few recorders keep more from before a fault
_UNUSABLE = 0xC000  # in STAT: any error or test mode


class Excerpt(NamedTuple):
    """A station's first moments, as [instant, channel]. Missing and refused values are NaN."""

    origin_s: int
    time_s: Floats
    phasors: NDArray[Any]
    analogs: NDArray[Any]


@dataclass
class Summary:
    """One station, for as long as its channels stay the same. Values are those of its first frame."""

    source: str  # the stream's name, or the record's file
    station: Station
    rate_hz: float
    stream_idcode: int | None = None  # None for a record
    frames: int = 0
    first_s: float = math.nan
    last_s: float = math.nan
    phasors: list[complex] = field(default_factory=list)
    analogs: list[float] = field(default_factory=list)
    analog_rms: list[float] = field(default_factory=list)
    frequency_hz: float = math.nan
    rocof_hz_per_s: float = math.nan
    stats: Counter[int] = field(default_factory=Counter)
    time_qualities: Counter[int] = field(default_factory=Counter)
    warnings: tuple[str, ...] = ()
    excerpt: Excerpt | None = None

    @property
    def missing_frames(self) -> int | None:
        if self.stream_idcode is None or not self.frames:
            return None
        return max(0, round((self.last_s - self.first_s) * self.rate_hz) + 1 - self.frames)

    def status(self) -> list[str]:
        """Each thing that the device flags, with how often."""
        flagged: Counter[str] = Counter()
        for counts, explain in ((self.stats, explain_stat), (self.time_qualities, explain_time_quality)):
            for value, frames in counts.items():
                flagged.update(dict.fromkeys(explain(value), frames))
        return [*(f"{text} in {n} of {self.frames} frames" for text, n in flagged.items()), *self.warnings]

    def channels(self) -> list[dict[str, object]]:
        station, nothing = self.station, [math.nan] * len(self.station.phasors + self.station.analogs)
        phasors = [
            _named(channel, "phasor", magnitude=abs(value), angle_deg=math.degrees(cmath.phase(value)))
            for channel, value in zip(station.phasors, self.phasors or nothing, strict=False)
        ]
        analogs = zip(station.analogs, self.analogs or nothing, strict=False)
        return phasors + [_named(channel, "analog", value=value) for channel, value in analogs]

    def as_dict(self) -> dict[str, object]:
        streamed = self.stream_idcode is not None
        return {
            "station": self.station.name,
            "source": self.source,
            "idcode": self.station.idcode if streamed else None,
            "stream_idcode": self.stream_idcode,
            "frames": self.frames,
            "missing_frames": self.missing_frames,
            "rate_hz": self.rate_hz,
            "nominal_hz": self.station.nominal_hz or None,
            "pmu_class": self.station.pmu_class,
            "first_time": utc(self.first_s),
            "last_time": utc(self.last_s),
            "frequency_hz": _number(self.frequency_hz),
            "rocof_hz_per_s": _number(self.rocof_hz_per_s),
            "status": self.status(),
            "stat_counts": {f"{word:#06x}": frames for word, frames in sorted(self.stats.items())},
            "channels": self.channels(),
            "digitals": list(self.station.digitals),
        }


class Survey:
    """A sink that keeps a summary of each station."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, Station, float, int], Summary] = {}
        self._current: dict[str, _Tally] = {}

    def describe(self, stream: str, layout: Layout) -> None:
        if stream in self._current:
            self._current[stream].flush()
        twins: Counter[Station] = Counter()
        summaries = []
        for station in layout.stations:
            twins[station] += 1
            fresh = Summary(stream, station, layout.rate_hz, layout.idcode)
            summaries.append(self._known.setdefault((stream, station, layout.rate_hz, twins[station]), fresh))
        self._current[stream] = _Tally(summaries)

    def push(self, stream: str, block: Block, now: float) -> None:
        self._current[stream].add(block)

    def summaries(self) -> list[Summary]:
        """The result. Nothing more may be pushed."""
        while self._current:
            self._current.popitem()[1].flush()
        # A layout that never had data, such as a CFG-1, matters only if its stream had none at all.
        alive = {summary.source for summary in self._known.values() if summary.frames}
        return [summary for summary in self._known.values() if summary.frames or summary.source not in alive]


class _Tally:
    """Totals over one layout's blocks, kept for whole arrays so that no Python runs for each station."""

    def __init__(self, summaries: list[Summary]) -> None:
        self._summaries = summaries
        self._early: list[Block] = []
        self._frames = 0
        self._times = math.inf, -math.inf
        self._stats: Counter[int] = Counter()  # station number and STAT in one integer
        self._time_qualities: Counter[int] = Counter()
        self._squares = np.zeros(sum(len(each.station.analogs) for each in summaries))

    def add(self, block: Block) -> None:
        if self._frames < EXCERPT_S * max((each.rate_hz for each in self._summaries[:1]), default=0) + 1:
            self._early.append(Block._make(part.copy() for part in block))
        self._frames += len(block.time_s)
        self._times = min(self._times[0], block.time_s.min()), max(self._times[1], block.time_s.max())
        self._stats.update((np.arange(block.stat.shape[1]) << 16 | block.stat).ravel().tolist())
        self._time_qualities.update(block.time_quality.tolist())
        self._squares += np.nansum(np.square(block.analogs, dtype=np.float64), axis=0)

    def flush(self) -> None:
        if not self._early:
            return
        early = Block._make(map(np.concatenate, zip(*self._early, strict=True)))
        first = Block._make(part[0] for part in early)
        excerpts = _excerpts(early, [summary.station for summary in self._summaries])
        for key, frames in self._stats.items():
            self._summaries[key >> 16].stats[key & 0xFFFF] += frames
        phasors, analogs = iter(first.phasors.tolist()), iter(first.analogs.tolist())
        rms = iter(np.sqrt(self._squares / self._frames).tolist())
        for number, summary in enumerate(self._summaries):
            station = summary.station
            values = (
                [next(phasors) for _ in station.phasors],
                [next(analogs) for _ in station.analogs],
                [next(rms) for _ in station.analogs],
            )
            if not summary.frames:
                summary.phasors, summary.analogs, summary.analog_rms = values
                summary.frequency_hz = float(first.frequency_hz[number])
                summary.rocof_hz_per_s = float(first.rocof_hz_per_s[number])
                summary.first_s, summary.excerpt = float(self._times[0]), excerpts[number]
            summary.last_s = float(self._times[1])
            summary.frames += self._frames
            summary.time_qualities += self._time_qualities


def _excerpts(early: Block, stations: Sequence[Station]) -> list[Excerpt]:
    time_s, rows = np.unique(early.time_s, return_index=True)
    origin_s, usable = int(time_s[0]), early.stat[rows] & _UNUSABLE == 0
    phasors = np.split(early.phasors[rows], np.cumsum([len(each.phasors) for each in stations]), axis=1)
    analogs = np.split(early.analogs[rows], np.cumsum([len(each.analogs) for each in stations]), axis=1)
    return [
        Excerpt(
            origin_s,
            time_s - origin_s,
            *(np.where(usable[:, [n]], part[n], np.nan) for part in (phasors, analogs)),
        )
        for n in range(len(stations))
    ]


def survey_sources(
    streams: Sequence[StreamSettings], paths: Sequence[Path], seconds: float, stations: Collection[str] = ()
) -> tuple[list[Summary], list[str]]:
    """A summary of each station in live streams, captures and records, and the problems met.

    Known `stations` help to split the headings of an export.
    """
    live, played, remarks = Survey(), Survey(), Remarks()
    records = [path for path in paths if is_record(path)]
    captures = [path for path in paths if path not in records]
    if streams or captures:  # their decoder is slow to import
        from streamlocator.sources.files.playback import play
        from streamlocator.sources.live.sampling import sample

        remarks.problems += asyncio.run(sample(streams, live, seconds))
        for _ in play(captures, played):
            pass
    summaries = live.summaries() + played.summaries()
    files = (file for path in records for file in list_files(path, stations, remarks.problems))
    for entry in {entry.contents: entry for file in files for entry in file}.values():
        with remarks.catching():
            summaries.append(_summarise_record(entry.read()))
    return summaries, list(dict.fromkeys(remarks.problems))


def _summarise_record(record: Record) -> Summary:
    components = _PHASES if record.sampled else _PHASES | _SEQUENCES
    channels = tuple(Channel(c.name, c.unit, components.get(c.phase.upper())) for c in record.channels)
    phasors, analogs = ((), channels) if record.sampled else (channels, ())
    station = Station(record.station, 0, record.frequency_hz, phasors, analogs, record.digital_names)
    time_s = record.time_s
    summary = Summary(record.source, station, record.rate_hz, frames=len(time_s), warnings=record.warnings)
    if not summary.frames:
        return summary
    summary.first_s, summary.last_s = (record.origin_s + float(time_s[at]) for at in (0, -1))
    early = np.maximum.accumulate(time_s) < time_s[0] + (_RECORD_EXCERPT_S if record.sampled else EXCERPT_S)
    values, nothing = record.values[early], np.empty((np.count_nonzero(early), 0))
    if record.sampled:
        prefault = record.values[time_s < time_s[0] + 2 / (record.frequency_hz or 50)]
        summary.analogs = record.values[0].tolist()
        summary.analog_rms = np.sqrt(np.mean(np.square(prefault), axis=0)).tolist()
        summary.excerpt = Excerpt(record.origin_s, time_s[early], nothing, values)
    else:
        summary.phasors = record.values[0].tolist()
        summary.excerpt = Excerpt(record.origin_s, time_s[early], values, nothing)
    return summary


def utc(time_s: float) -> str | None:
    try:
        return (_EPOCH + timedelta(seconds=time_s)).isoformat(timespec="microseconds").replace("+00:00", "Z")
    except (ValueError, OverflowError):
        return None


def _named(channel: Channel, kind: str, **values: float) -> dict[str, object]:
    names = {"name": channel.name, "unit": channel.unit, "kind": kind, "component": channel.component}
    return names | {key: _number(value) for key, value in values.items()}


def _number(value: float) -> float | None:
    """JSON has no NaN, and the digits past a float32's would be noise."""
    return float(f"{value:.9g}") if math.isfinite(value) else None
