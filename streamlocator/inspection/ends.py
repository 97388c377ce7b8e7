"""The line ends that a station may hold: each set of currents, with its voltages and its steady load."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.sequence import to_sequences
from streamlocator.inspection.channel_sets import ChannelSet, find_sets
from streamlocator.inspection.survey import Summary
from streamlocator.measurements import Channel

_LEVELS_KV = (11, 13.8, 20, 33, 66, 69, 110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 400, 500, 765)
_PRIMARY_KV = (1, 1200)
SAME_LEVEL = 1.2  # the highest ratio of two voltages of one level, each within 10 % of it
_LIVE_SHARE = 0.03  # of the station's highest voltage: under 765 to 33 kV, and over what a dead VT picks up
_LEAST_LOAD_A = 5.0
_DISTURBED_SHARES, _DISTURBED_A = (0.03, 0.15), 10.0  # of voltage and of current: more than load does in 3 s
_PRECURSOR_FRAMES = 5  # in which a PMU's filter shows a disturbance faintly before it does clearly
_SAME_CURRENT = 0.002  # between a set of phases and the positive sequence that the PMU makes of them
_CHANNEL_WORD = re.compile(r"[vui]l?[abcrsty0-3p]?[a-z]?(pm)?|[abc]|s[vi]|[abc][vi]")


class Steady(NamedTuple):
    """An end's positive-sequence phasors up to the first disturbance."""

    origin_s: int
    time_s: Floats
    voltage: Complexes
    current: Complexes


@dataclass(frozen=True, eq=False)
class End:
    summary: Summary
    channels: Sequence[Channel]
    current: ChannelSet
    voltage: ChannelSet | None
    others: Sequence[ChannelSet]  # the station's other sets of the same form
    measured_kv: float | None
    loaded: bool
    steady: Steady | None

    @property
    def key(self) -> tuple[int, tuple[int, ...]]:
        """The same for ends that have the same currents, and differ only in the voltages tried with them."""
        return id(self.summary), self.current.indices

    @property
    def station(self) -> str:
        return self.summary.station.name

    @property
    def stem(self) -> str:
        """The station's name without its last word, which is all that tells L7-N from L7-S."""
        return re.sub(r"[ _-]+[^ _-]*$", "", self.station)

    @property
    def label(self) -> str:
        return f'"{self.station}" ({self.names(self.current)[0]})'

    @property
    def level_kv(self) -> float | None:
        return self.measured_kv and nominal_kv(self.measured_kv)

    @cached_property
    def power_w(self) -> float:
        """Into the line, in one phase. No clock's error changes it. NaN where it is not known."""
        return (
            float(np.mean(self.steady.voltage * self.steady.current.conj()).real) if self.steady else math.nan
        )

    @cached_property
    def tags(self) -> frozenset[str]:
        """The words that its currents' names share, such as the line's name or that of its far end."""
        return _tags(self.channels, self.current)

    def names(self, channel_set: ChannelSet) -> list[str]:
        return [self.channels[n].name for n in channel_set.indices]

    def suits(self, voltage_kv: float | None, frequency_hz: float | None) -> bool:
        """Whether it may be on a line of this rating."""
        nominal_hz = self.summary.station.nominal_hz
        if nominal_hz and frequency_hz and abs(nominal_hz - frequency_hz) > 5:
            return False
        return (
            not (self.measured_kv and voltage_kv)
            or 1 / SAME_LEVEL < self.measured_kv / voltage_kv < SAME_LEVEL
        )


def nominal_kv(measured_kv: float) -> float:
    """The nominal voltage, or the measured one if none is near."""
    nearest = min(_LEVELS_KV, key=lambda level: abs(level - measured_kv))
    return nearest if abs(nearest / measured_kv - 1) < 0.1 else round(measured_kv, 1)


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def latest(summaries: Sequence[Summary]) -> list[Summary]:
    """Each station once, as it was last seen. Records of one station count once."""
    owners = ("" if each.stream_idcode is None else each.source for each in summaries)
    keyed = zip(owners, summaries, strict=True)
    return list({(owner, each.station.name, each.station.idcode): each for owner, each in keyed}.values())


def find_ends(summary: Summary) -> list[End]:
    """A station's ends, the most useful first. A current comes once for each voltage that may be its."""
    station = summary.station
    waveforms = summary.stream_idcode is None or summary.rate_hz >= 8 * station.nominal_hz
    for sampled in (True, False) if waveforms else (False,):
        channels = station.analogs if sampled else station.phasors
        sets = find_sets(channels)
        if any(each.unit == "A" for each in sets):
            return list(_ends(summary, channels, sets, sampled=sampled))
    return []


def _ends(
    summary: Summary, channels: Sequence[Channel], sets: list[ChannelSet], *, sampled: bool
) -> Iterator[End]:
    time_s, phasors = _phasors(summary, sampled=sampled)
    first = np.array(summary.analog_rms if sampled else np.abs(summary.phasors))
    if len(time_s):
        early = np.sort(np.abs(phasors[:_PRECURSOR_FRAMES]), axis=0)  # NaN sorts last
        middle = early[np.isfinite(early).sum(axis=0) // 2, np.arange(len(channels))]
        first = np.where(np.isfinite(middle), middle, first)
    sizes = {each: _size(each, first) for each in sets}
    highest = max((sizes[each] for each in sets if each.unit == "V"), default=0.0)
    live = [each for each in sets if each.unit == "V" and sizes[each] >= _LIVE_SHARE * highest]
    currents = _distinct([each for each in sets if each.unit == "A"], phasors)
    for current in sorted(currents, key=lambda each: sizes[each] < _LEAST_LOAD_A):
        others = [each for each in sets if each.form == current.form and each != current]
        voltages: Sequence[ChannelSet | None] = _voltages(current, currents, live, channels, sizes)
        for voltage in voltages or [None]:
            measured_kv = sizes[voltage] * math.sqrt(3) / 1e3 if voltage else 0.0
            steady = _steady(summary, time_s, phasors, voltage, current) if voltage else None
            primary_kv = measured_kv if _PRIMARY_KV[0] < measured_kv < _PRIMARY_KV[1] else None
            spare = [each for each in others if each != voltage]
            yield End(
                summary,
                channels,
                current,
                voltage,
                spare,
                primary_kv,
                sizes[current] >= _LEAST_LOAD_A,
                steady,
            )


def _size(channel_set: ChannelSet, sizes: Floats) -> float:
    indices = channel_set.indices[1:2] if channel_set.form == "sequence" else channel_set.indices
    return float(np.nan_to_num(np.median(sizes[list(indices)]))) if len(sizes) else 0.0


def _phasors(summary: Summary, *, sampled: bool) -> tuple[Floats, Complexes]:
    """The excerpt's times and phasors [instant, channel]."""
    excerpt, frequency_hz = summary.excerpt, summary.station.nominal_hz
    if excerpt is None or (sampled and not (40 < frequency_hz < 70 and np.all(np.diff(excerpt.time_s) > 0))):
        return np.empty(0), np.empty((0, 0), dtype=np.complex128)
    if not sampled:
        return excerpt.time_s, excerpt.phasors.astype(np.complex128)
    # A least-squares fit to each cycle, which serves any rate and needs no kernel.
    cycles = excerpt.time_s * frequency_hz
    parts = np.split(np.arange(len(cycles)), np.flatnonzero(np.diff(np.floor(cycles - cycles[0] + 1e-6))) + 1)
    parts = [rows for rows in parts[:-1] if len(rows) > 2]
    waves = np.column_stack([np.cos(2 * np.pi * cycles), -np.sin(2 * np.pi * cycles), cycles**0])
    fits = [np.array([1, 1j, 0]) @ np.linalg.pinv(waves[rows]) @ excerpt.analogs[rows] for rows in parts]
    phasors = np.reshape(fits, (len(parts), excerpt.analogs.shape[1])) / math.sqrt(2)
    return np.array([excerpt.time_s[rows].mean() for rows in parts]), phasors.astype(np.complex128)


def positive_sequence(channel_set: ChannelSet, phasors: Complexes, *, reverse: bool = False) -> Complexes:
    columns = phasors[:, list(channel_set.indices)]
    if channel_set.form == "positive":
        return columns[:, 0]
    return (to_sequences(columns) if channel_set.form == "phases" else columns)[:, 2 if reverse else 1]


def _distinct(currents: list[ChannelSet], phasors: Complexes) -> list[ChannelSet]:
    """The currents, without those that only repeat another set in a lesser form."""
    kept: list[ChannelSet] = []
    for current in currents:
        better = [each for each in kept if each.form != current.form]
        if better and len(phasors):
            own = np.nan_to_num(positive_sequence(current, phasors[:1]))
            theirs = np.nan_to_num([positive_sequence(each, phasors[:1]) for each in better])
            better = better if (abs(theirs - own) <= _SAME_CURRENT * abs(own) + _LEAST_LOAD_A).any() else []
        kept += [] if better else [current]
    return kept


def _voltages(
    current: ChannelSet,
    currents: Sequence[ChannelSet],
    live: Sequence[ChannelSet],
    channels: Sequence[Channel],
    sizes: dict[ChannelSet, float],
) -> list[ChannelSet]:
    """The likeliest voltages of each level: those named like the currents, or else placed like them."""
    forms = (current.form, "positive", "phases" if current.form == "positive" else None)
    fitting = next(filter(None, ([each for each in live if each.form == form] for form in forms)), [])
    peers = [each for each in currents if each.form == current.form]
    own_tags = _tags(channels, current).difference(
        *(_tags(channels, each) for each in peers if each != current)
    )
    fitting = [each for each in fitting if own_tags & _tags(channels, each)] or fitting
    twin = fitting[peers.index(current)] if len(fitting) == len(peers) else None
    start = current.indices[0]
    chosen: list[ChannelSet] = []
    for voltage in sorted(
        fitting, key=lambda v: (v != twin, v.indices[0] > start, abs(v.indices[0] - start))
    ):
        if all(max(sizes[voltage], sizes[v]) > SAME_LEVEL * min(sizes[voltage], sizes[v]) for v in chosen):
            chosen.append(voltage)
    return chosen


def _tags(channels: Sequence[Channel], channel_set: ChannelSet) -> frozenset[str]:
    names = [channels[n].name for n in channel_set.indices]
    shared = frozenset(words(names[0])).intersection(*map(words, names[1:]))
    joined = [re.fullmatch(r"[VUI]L?[ABC1]([W-Z]|\d+)(?:PM)?", name.upper()) for name in names]  # as in IA2
    suffix = {joined[0][1].lower()} if joined[0] and all(joined) else set()
    return frozenset(word for word in shared if not _CHANNEL_WORD.fullmatch(word)) | suffix


def _steady(
    summary: Summary, time_s: Floats, phasors: Complexes, voltage: ChannelSet, current: ChannelSet
) -> Steady | None:
    if not len(time_s) or summary.excerpt is None:
        return None
    volts, amperes = (phasors[:, list(each.indices)] for each in (voltage, current))
    rows = np.flatnonzero(np.isfinite(volts.sum(axis=1) + amperes.sum(axis=1)) & volts.any(axis=1))
    rows = rows[: steady_count(volts[rows], amperes[rows], 1 if summary.rate_hz > 180 else _PRECURSOR_FRAMES)]
    if len(rows) < 2:
        return None
    first = phasors[rows[:1]]
    reverse = bool(
        abs(positive_sequence(voltage, first, reverse=True)) > 2 * abs(positive_sequence(voltage, first))
    )
    sequences = (positive_sequence(each, phasors[rows], reverse=reverse) for each in (voltage, current))
    return Steady(summary.excerpt.origin_s, time_s[rows], *sequences)


def steady_count(volts: Complexes, amperes: Complexes, margin: int = _PRECURSOR_FRAMES) -> int:
    """How many frames [frame, channel] come before any disturbance, less a margin if there is one."""
    disturbed = np.zeros(len(volts), dtype=np.bool_)
    for values, share, floor in zip((volts, amperes), _DISTURBED_SHARES, (0.0, _DISTURBED_A), strict=True):
        sizes = np.abs(values)
        disturbed |= (np.abs(sizes - sizes[:1]) > share * sizes[:1].max(initial=0) + floor).any(axis=1)
    return max(int(np.argmax(disturbed)) - margin, 0) if disturbed.any() else len(volts)
