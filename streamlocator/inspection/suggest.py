"""A configuration to start from, with the lines that the data show. It loads as it stands."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from streamlocator.inspection.draft import (
    LineDraft,
    SectionDraft,
    Stations,
    TerminalDraft,
    comment,
    quoted,
    setting,
    with_distinct_names,
)
from streamlocator.inspection.ends import End, find_ends, latest
from streamlocator.inspection.pairing import Pair, pair_ends
from streamlocator.inspection.survey import Summary
from streamlocator.inspection.two_port import LoadTable
from streamlocator.sources.settings import StreamSettings

_PREAMBLE = """\
# A start, guessed from what the source holds. Replace each placeholder and delete its mark, and check the
# channels. Then run `streamlocator check -c FILE SOURCE`."""
_SAME_POWER = 0.15  # between the ends of a line, with its losses
_UNMEASURED = "not among the data; give its station and channels if it is measured"


def suggest(summaries: Sequence[Summary], streams: Sequence[StreamSettings]) -> str:
    """TOML for the stations in `summaries`, and for the live `streams` among their sources."""
    summaries = latest(summaries)
    stations = Stations(summaries, streams)
    found = [find_ends(summary) for summary in summaries]
    ends = [end for own in found for end in own]
    pairing = pair_ends(ends, LoadTable([end.steady for end in ends]))
    drafts = [_paired(pair, stations) for pair in pairing.pairs]
    taken = {end.key for pair in pairing.pairs for end in pair[:2]}
    lone = [end for own in found for end in _lone_ends(own, taken)]
    for group in _by_names(lone, pairing.rivals, only_two=len(summaries) == 2):
        drafts.append(_guessed(group, pairing.rivals.get(group[0].key, ()), stations))
    unrecognised = (quoted(each.station.name) for each, own in zip(summaries, found, strict=True) if not own)
    notes = [comment(f"No currents of a line were recognised at station {name}.") for name in unrecognised]
    lines = (draft.text() for draft in with_distinct_names(drafts or [_blank(summaries[0], stations)]))
    return "\n\n".join([_PREAMBLE, *stations.stream_tables(), *notes, *lines])


def _draft(
    ends: Sequence[End], terminals: list[TerminalDraft], section: SectionDraft, remarks: list[str]
) -> LineDraft:
    nominal_hz = next((hz for end in ends if (hz := end.summary.station.nominal_hz) in (50, 60)), None)
    voltage_kv = next((end.level_kv for end in ends if end.level_kv), None)
    name = " - ".join(end.station for end in ends) + ("" if ends[1:] else " line")
    return LineDraft(re.sub("[/+#]", "_", name), terminals, [section], nominal_hz, voltage_kv, remarks)


def _paired(pair: Pair, stations: Stations) -> LineDraft:
    remarks, doubt = ["These two ends obey one line's equations."], ""
    if pair.twins:
        twins = " and ".join(twin.label for twin in pair.twins)
        remarks.append(f"AMBIGUOUS: {twins} carry the same load, as parallel circuits do.")
        doubt = "confirm which circuit this is"
    keys = stations.end_keys(pair.first), stations.end_keys(pair.second, doubt)
    terminals = [TerminalDraft(end.station, own) for end, own in zip(pair[:2], keys, strict=True)]
    z1_ohm, b1_us = pair.constants
    section = SectionDraft(
        z1_ohm=z1_ohm, b1_us=b1_us, remark="from the load, so with the instruments' errors"
    )
    return _draft(pair[:2], terminals, section, remarks)


def _lone_ends(own: Sequence[End], taken: set[tuple[int, tuple[int, ...]]]) -> list[End]:
    """A station's unpaired ends that deserve a line. A recorder's further currents are seldom other lines."""
    free = list({end.key: end for end in reversed(own) if end.key not in taken}.values())[::-1]
    streamed = [end for end in free if end.loaded and end.summary.station.phasors]
    return streamed or ([] if any(end.key in taken for end in own) else free[:1])


def _by_names(
    ends: Sequence[End], rivals: dict[Hashable, list[End]], *, only_two: bool
) -> Iterator[Sequence[End]]:
    """Two ends go together if they are the only two, or if their names alone differ just in the last word.

    A wrong clock or a reversed CT upsets the line's equations, but not the size of the power at its ends.
    """
    groups: dict[str, list[End]] = defaultdict(list)
    for end in ends:
        groups["" if only_two else end.stem].append(end)
    for group in groups.values():
        one, other = group[0], group[-1]
        low_w, high_w = np.sort(np.abs([one.power_w, other.power_w]))
        together = abs(one.summary.first_s - other.summary.first_s) < 60 and one.loaded | other.loaded
        alike = len(group) == 2 and one.summary is not other.summary and other in rivals.get(one.key, [other])
        alike = alike and one.suits(other.measured_kv, other.summary.station.nominal_hz)
        yield from (
            [group]
            if alike and not (together and low_w < (1 - _SAME_POWER) * high_w)
            else ([e] for e in group)
        )


def _guessed(ends: Sequence[End], rivals: Sequence[End], stations: Stations) -> LineDraft:
    terminals = [TerminalDraft(end.station, stations.end_keys(end, alternatives=True)) for end in ends]
    remarks = ["A guess that these two stations are the ends of one line; the load does not prove it."]
    if len(ends) == 1:
        terminals.append(TerminalDraft("far end", remark=_UNMEASURED))
    if len(ends) == 1 or rivals[1:]:
        possible = " or ".join(rival.label for rival in rivals)
        remarks = (
            [f"AMBIGUOUS: the far end may be {possible}, but the load does not prove it."] if rivals else []
        )
    return _draft(ends, terminals, SectionDraft(), remarks)


def _blank(summary: Summary, stations: Stations) -> LineDraft:
    keys = stations.station_keys(summary)
    keys += [
        setting(key, [q + p for p in "ABC"], "PLACEHOLDER") for key, q in (("voltage", "V"), ("current", "I"))
    ]
    terminals = [TerminalDraft(summary.station.name, keys), TerminalDraft("far end", remark=_UNMEASURED)]
    nominal_hz = summary.station.nominal_hz
    return LineDraft("line", terminals, [SectionDraft()], nominal_hz if nominal_hz in (50, 60) else None)
