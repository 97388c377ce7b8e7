"""Imported lines as a configuration, with an account of what is matched, lacking and left over."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamlocator.config import ConfigError, parse_config
from streamlocator.importing.line_data import Imported, LineData
from streamlocator.importing.matching import Matching, match_lines
from streamlocator.importing.proposals import Match, Proof
from streamlocator.inspection.draft import (
    LineDraft,
    Stations,
    TerminalDraft,
    comment,
    setting,
    with_distinct_names,
)
from streamlocator.inspection.ends import End, find_ends, latest
from streamlocator.inspection.survey import Summary
from streamlocator.sources.settings import StreamSettings
from streamlocator.text import counted, on_offer, summed_up

_PREAMBLE = "# Written by `streamlocator import`. Next run `streamlocator check -c FILE SOURCE`."
_NAMES_SHOWN = 10
# Load cannot tell which end is which, so with these grounds distances are given from a station.
_UNORIENTED = (Proof.LOAD, Proof.LOAD_AND_LINE)
_ASSUMED = "assumed; --data finds them"


class Result(NamedTuple):
    text: str
    notes: list[str]
    problems: list[str]  # that keep the text from being a configuration


def write_configuration(
    imported: Imported, summaries: Sequence[Summary] | None, streams: Sequence[StreamSettings]
) -> Result:
    """Without `summaries`, each end's station is taken to be named as its bus is."""
    stations = Stations(latest(summaries or []), streams)
    found = [(summary, find_ends(summary)) for summary in latest(summaries or [])]
    ends = [end for _, own in found for end in own]
    matching = match_lines(imported.lines, ends)
    drafts = {line: _draft(line, matching.matches.get(line), stations) for line in imported.lines}
    with_distinct_names(list(drafts.values()))
    watched = [line for line in drafts if summaries is None or line in matching.matches or line.relays]
    parts = [_PREAMBLE, *stations.stream_tables(), *(drafts[line].text() for line in watched)]
    notes = [*imported.notes, *_lacking([drafts[line] for line in watched])]
    if summaries is not None:
        unwatched = [line for line in drafts if line not in matching.matches and not line.relays]
        parts += [_commented_out(drafts[line], matching.undecided.get(line, ())) for line in unwatched]
        spare = [*{end.key: end.label for end in ends if end.key not in matching.taken}.values()]
        spare += [f'"{summary.station.name}" (no currents)' for summary, own in found if not own]
        parts += ["\n".join(map(comment, ["In the data, but on no line:", *spare]))] if spare else []
        notes += _account(drafts, matching, spare)
    text = "\n\n".join(parts)
    if not watched:
        return Result(text, notes, ["no line was found in the data; `inspect` shows the stations' names"])
    try:
        remarks = parse_config(text, Path("the configuration")).every_warning
    except ConfigError as refusal:
        return Result(text, notes, list(refusal.problems))
    return Result(text, notes + summed_up(each for each in remarks if "PLACEHOLDER" not in each), [])


def _draft(line: LineData, match: Match | None, stations: Stations) -> LineDraft:
    ends = match.ends if match else (None, None)
    terminals = [_terminal(line, side, match, stations) for side in (0, 1)]
    nominal_hz = next(
        (hz for end in ends if end and (hz := end.summary.station.nominal_hz) in (50, 60)), None
    )
    voltage_kv = line.voltage_kv or next((end.level_kv for end in ends if end and end.level_kv), None)
    remarks = [*line.remarks, *([f"Matched: {match.proof.value}."] if match else [])]
    if match and match.rivals:
        remarks.append(
            f"AMBIGUOUS: a parallel circuit fits as well, on {', '.join(e.label for e in match.rivals)}."
        )
    return LineDraft(
        line.name, terminals, line.sections, line.frequency_hz or nominal_hz, voltage_kv, remarks
    )


def _terminal(line: LineData, side: int, match: Match | None, stations: Stations) -> TerminalDraft:
    name, end = line.buses[side], match.ends[side] if match else None
    relay = line.relays[side] if side < len(line.relays) else None
    if match and end:
        doubt = _doubt(line, match)
        name = end.station if match.proof in _UNORIENTED or not name else name
        return TerminalDraft(name, [*stations.end_keys(end, doubt), *(relay.keys if relay else ())])
    if relay:
        keys = [setting("station", relay.station)] if relay.station.isprintable() and relay.station else []
        keys += [setting("voltage", relay.voltage), setting("current", relay.current), *relay.keys]
        return TerminalDraft(name or "local end", keys)
    if match or line.relays:
        return TerminalDraft(name or "far end", remark="not measured")
    station = line.sought(side)
    keys = [setting("station", station, "" if line.stations[side] else _ASSUMED)] if station else []
    keys += [
        setting(key, [q + phase for phase in "ABC"], _ASSUMED)
        for key, q in (("voltage", "V"), ("current", "I"))
    ]
    return TerminalDraft(name or "AB"[side], keys)


def _doubt(line: LineData, match: Match) -> str:
    """What the user must confirm, if anything."""
    if match.rivals:
        return "confirm which circuit this is"
    if match.proof in (Proof.LOAD, Proof.LAST_FREE):
        return "confirm that this is the line, and this end of it"
    return (
        "confirm which end the sections start from"
        if match.proof in _UNORIENTED and line.sections[1:]
        else ""
    )


def _commented_out(draft: LineDraft, candidates: Sequence[End]) -> str:
    labels = ", ".join(end.label for end in candidates[:_NAMES_SHOWN])
    why = f"AMBIGUOUS: its ends may be among {labels}" if candidates else "NOT FOUND in the data"
    return "\n".join(
        [
            comment(f"{why}. Fill in its ends to watch it."),
            *(f"# {row}".rstrip() for row in draft.text().split("\n")),
        ]
    )


def _lacking(drafts: Sequence[LineDraft]) -> Iterator[str]:
    by_quantity = defaultdict(list)
    for draft in drafts:
        for quantity in draft.lacking:
            by_quantity[quantity].append(draft.name)
    for quantity, names in by_quantity.items():
        option = " (or give --frequency-hz)" if quantity == "frequency" else ""
        yield _about(names, f"{quantity} is not known, and a PLACEHOLDER stands for it{option}")


def _account(drafts: dict[LineData, LineDraft], matching: Matching, spare: Sequence[str]) -> Iterator[str]:
    outcomes = defaultdict(list)
    for line, draft in drafts.items():
        if match := matching.matches.get(line):
            outcome = (
                "ambiguous between parallel circuits, and marked PLACEHOLDER"
                if match.rivals
                else match.proof.value
            )
        else:
            outcome = "ambiguous" if line in matching.undecided else "not found in the data"
            outcome += ", and left as its relay has it" if line.relays else ", and left as a comment"
        outcomes[outcome].append(draft.name)
    if proven := outcomes.pop(Proof.LOAD_AND_NAMES.value, None):
        yield f"{counted(len(proven), 'line')} of {len(drafts)}: {Proof.LOAD_AND_NAMES.value}"
    yield from (_about(names, outcome) for outcome, names in outcomes.items())
    if spare:
        more = " and more, listed at the end of the file" if spare[_NAMES_SHOWN:] else ""
        yield f"{counted(len(spare), 'end')} left over in the data: {', '.join(spare[:_NAMES_SHOWN])}{more}"


def _about(names: Sequence[str], sentence: str) -> str:
    return f"{counted(len(names), 'line')}: {sentence}: {on_offer('', names, _NAMES_SHOWN)}"
