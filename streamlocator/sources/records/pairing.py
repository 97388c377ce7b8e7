"""Pairing: the ends' records of one disturbance, put together in a window on one clock."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import true_start_s
from streamlocator.measurements import Window
from streamlocator.sources.records.clocks import correct_clocks
from streamlocator.sources.records.stretches import Stretch
from streamlocator.sources.records.timeline import Timeline


def pair_by_time(line: Line, stretches: Sequence[Stretch]) -> list[Window]:
    """A window for each stretch, with each other terminal's best view of the same moment, by time."""
    return _windows(line, stretches, by_hand=False)


def pair_by_hand(line: Line, stretches: Sequence[Stretch]) -> list[Window]:
    """As by time, but where each terminal has one record they are taken to show the same fault."""
    return _windows(line, stretches, by_hand=True)


def _windows(line: Line, stretches: Sequence[Stretch], *, by_hand: bool) -> list[Window]:
    timelines = _timelines(line, stretches)
    correct_clocks(timelines, by_hand=by_hand)
    windows = [_window(line, group, timelines[0].name) for group in _groups(timelines)]
    return sorted(windows, key=lambda window: true_start_s(line, window))


def _timelines(line: Line, stretches: Sequence[Stretch]) -> list[Timeline]:
    """Terminal by terminal and then in order of time, without copies of the same data.

    The first terminal's clock rules, unless a later one's is more to be trusted.
    """
    distinct: dict[object, Stretch] = {}
    for s in stretches:
        distinct.setdefault(
            (s.terminal.name, s.origin_s, s.trace.time_s[0], hash(s.trace.current.tobytes())), s
        )

    def doubt(name: str) -> tuple[bool, ...]:
        own = (s for s in stretches if s.terminal.name == name)
        return min(
            ((not s.dated, s.trace.sampled, not s.zone_known, bool(s.exchanged_s)) for s in own), default=()
        )

    order = sorted((terminal.name for terminal in line.terminals), key=doubt)
    timelines = [Timeline(line, stretch) for stretch in distinct.values()]
    return sorted(timelines, key=lambda timeline: (order.index(timeline.name), timeline.start_s))


def _groups(timelines: Sequence[Timeline]) -> list[list[Timeline]]:
    """Each stretch followed by its partners, without the groups that only repeat one in another order."""
    names = dict.fromkeys(timeline.name for timeline in timelines)
    ends = {name: [timeline for timeline in timelines if timeline.name == name] for name in names}
    groups: dict[frozenset[Timeline], list[Timeline]] = {}
    for own in timelines:
        partners = (_partner(own, ends[name]) for name in names if name != own.name)
        group = [own, *filter(None, partners)]
        groups.setdefault(frozenset(group), group)
    return list(groups.values())


def _partner(own: Timeline, others: Sequence[Timeline]) -> Timeline | None:
    return max((other for other in others if other.covers(own.moment_s)), key=own.shared_s, default=None)


def _window(line: Line, group: Sequence[Timeline], ruling: str) -> Window:
    own = group[0]
    group = [timeline for end in line.terminals for timeline in group if timeline.name == end.name]
    first = min(group, key=lambda timeline: timeline.name != ruling)
    origin_s = first.stretch.origin_s - first.error.zone_s - first.error.date_s
    traces = {}
    warnings = [warning for timeline in group for warning in timeline.stretch.warnings]
    for timeline in group:
        trace, (zone_s, drift_s, date_s) = timeline.stretch.trace, timeline.error
        warnings += _describe_clock(ruling, timeline)
        if own.onsets_s and timeline.onsets_s and timeline.moment_s < own.start_s:
            # A disturbance from before `own` began has a window of its own.
            trace = trace.between(own.start_s - timeline.origin_s, np.inf)
        time_s = trace.time_s + (timeline.stretch.origin_s - origin_s - zone_s - date_s - round(drift_s))
        time_s -= drift_s - round(drift_s)
        traces[timeline.name] = replace(trace, time_s=time_s, clock_locked=trace.clock_locked and not drift_s)
    for terminal in line.terminals:
        if terminal.measured and terminal.name not in traces:
            warnings.append(
                f'No record from "{terminal.name}" covers this fault, so it is located without that end.'
            )
    return Window(origin_s, traces, warnings=tuple(dict.fromkeys(warnings)))


def _describe_clock(ruling: str, timeline: Timeline) -> list[str]:
    other, (zone_s, drift_s, date_s) = timeline.name, timeline.error
    if not timeline.stretch.dated and drift_s:
        return [f'The record from "{other}" is aligned on the fault\'s start in that from "{ruling}".']
    if not timeline.stretch.dated and other != ruling:
        return [f'The record from "{other}" can be paired only by hand, one record for each terminal.']

    def lead(amount: float, unit: str) -> str:
        side = "ahead of" if amount > 0 else "behind"
        return f'The clock of "{other}" is {abs(amount):.4g} {unit} {side} that of "{ruling}"'

    warnings = []
    if date_s:
        theirs, ours = (datetime.fromtimestamp(timeline.start_s + by_s, UTC).date() for by_s in (date_s, 0))
        warnings.append(
            f'"{other}" and "{ruling}" write day and month the other way round. '
            f'The date is that of "{ruling}", {ours}, but may be {theirs}.'
        )
    if zone_s:
        hours = "hour" if abs(zone_s) == 3600 else "hours"
        warnings.append(
            f'{lead(zone_s / 3600, hours)}; this is corrected, and the time is that of "{ruling}".'
        )
    if drift_s:
        warnings.append(f"{lead(drift_s, 's')}, if both show the same fault; they are aligned on its start.")
    return warnings
