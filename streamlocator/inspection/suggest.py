"""A configuration to start from, written from what a source holds. It loads as it stands."""

import json
import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamlocator.inspection.channel_sets import ChannelSet, find_sets
from streamlocator.inspection.survey import Summary
from streamlocator.sources.settings import StreamSettings

_LEVELS_KV = (11, 13.8, 20, 33, 66, 69, 110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 400, 500, 765)
_PREAMBLE = """\
# A start, guessed from what the source holds. Replace each PLACEHOLDER, check the channels, and put the
# two ends of each line in one [[line]]. Then run `streamlocator check -c FILE SOURCE`."""
_LINE_DATA = """\
length_km = 100                   # PLACEHOLDER
z1_ohm_per_km = [0.05, 0.4]       # PLACEHOLDER: [R, X]
z0_ohm_per_km = [0.2, 1.2]        # PLACEHOLDER
b1_us_per_km = 3.5                # PLACEHOLDER
b0_us_per_km = 2.2                # PLACEHOLDER
impedance_error_percent = 50      # PLACEHOLDER: keeps the interval wide until the data above are real"""
_OUTPUTS = '# [mqtt]\n# url = "mqtt://127.0.0.1:1883"'


class _Guess(NamedTuple):
    summary: Summary
    keys: list[str]  # its channel settings
    voltage_kv: float | None


def suggest(summaries: Sequence[Summary], streams: Sequence[StreamSettings]) -> str:
    """TOML for the stations in `summaries`, and for the live `streams` among their sources."""
    idcodes = {summary.source: summary.stream_idcode for summary in summaries}
    shared = {source.partition("/")[0] for source in idcodes if "/" in source}  # several ids on one URL
    latest = {(_owner(each), each.station.name, each.station.idcode): each for each in summaries}
    guesses = [(summary, _guess_end(summary)) for summary in latest.values()]
    ends = [end for _, end in guesses if end]
    tables = [stream_table(each, None if each.name in shared else idcodes.get(each.name)) for each in streams]
    parts = [_PREAMBLE, *tables]
    parts += [_OUTPUTS] if streams else []
    unrecognised = [quoted(summary.station.name) for summary, end in guesses if end is None]
    parts += [f"# No currents of a line were recognised at station {name}." for name in unrecognised]
    if not ends:
        keys = ['current = ["IA", "IB", "IC"]  # PLACEHOLDER', 'voltage = ["VA", "VB", "VC"]  # PLACEHOLDER']
        ends = [_Guess(summaries[0], keys, None)]
    namesakes = Counter(name.casefold() for _, name, _ in latest)
    for number, group in enumerate(_pair(ends), start=1):
        parts.append(_line(number, group))
        lettered = zip("AB", group, strict=False)
        parts += [_terminal(letter, end, namesakes, streams) for letter, end in lettered]
        if len(group) == 1:
            hint = "PLACEHOLDER: give its station and channels if measured"
            parts.append(f'[[line.terminal]]\nname = "B"  # {hint}')
    return "\n\n".join(parts)


def stream_table(stream: StreamSettings, idcode: int | None) -> str:
    lines = ["[[stream]]", f"name = {quoted(stream.name)}", f"url = {quoted(stream.url)}"]
    lines += [] if idcode is None else [f"idcode = {idcode}"]
    files = {"ca_file": stream.ca_file, "cert_file": stream.cert_file, "key_file": stream.key_file}
    lines += [f"{key} = {quoted(str(path.resolve()))}" for key, path in files.items() if path]
    return "\n".join(lines)


def quoted(value: str | list[str]) -> str:
    """A TOML string, or a list of them."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def _owner(summary: Summary) -> str:
    """Records of one station count once."""
    return "" if summary.stream_idcode is None else summary.source


def _guess_end(summary: Summary) -> _Guess | None:
    station = summary.station
    kinds = [(station.phasors, list(map(abs, summary.phasors)))]
    if summary.stream_idcode is None or summary.rate_hz >= 8 * station.nominal_hz:  # waveforms come first
        kinds.insert(0, (station.analogs, summary.analog_rms))
    for channels, sizes in kinds:
        sets = find_sets(channels)
        current = next((each for each in sets if each.unit == "A"), None)
        if current is None:
            continue
        voltages = [each for each in sets if each.unit == "V" and each.form in (current.form, "positive")]
        chosen = {"voltage": voltages[0], "current": current} if voltages else {"current": current}
        names = {each: quoted([channels[n].name for n in each.indices]) for each in sets}
        keys = [f"{key} = {names[each]}" for key, each in chosen.items()]
        if current.form == "sequence":
            keys.append('components = "sequence"')
        others = [each for each in sets if each.form == current.form and each not in chosen.values()]
        keys += [f"# or {'voltage' if each.unit == 'V' else 'current'} = {names[each]}" for each in others]
        return _Guess(summary, keys, _level_kv(voltages[0], sizes) if voltages and sizes else None)
    return None


def _level_kv(voltage: ChannelSet, sizes: Sequence[float]) -> float | None:
    indices = voltage.indices[1:2] if voltage.form == "sequence" else voltage.indices
    measured_kv = statistics.median(sizes[n] for n in indices) * math.sqrt(3) / 1e3
    if not 1 < measured_kv < 1200:
        return None
    nearest = min(_LEVELS_KV, key=lambda level: abs(level - measured_kv))
    return nearest if abs(nearest / measured_kv - 1) < 0.1 else round(measured_kv, 1)


def _pair(ends: Sequence[_Guess]) -> Iterator[Sequence[_Guess]]:
    """Two ends go together if they are the only two, or if their names alone differ just in the last word."""
    groups: dict[tuple[str, float], list[_Guess]] = defaultdict(list)
    for end in ends:
        station = end.summary.station
        stem = "" if len(ends) == 2 else re.sub(r"[ _-]+[^ _-]*$", "", station.name)
        groups[stem, station.nominal_hz].append(end)
    for group in groups.values():
        levels = [end.voltage_kv for end in group if end.voltage_kv]
        alike = len(group) == 2 and max(levels, default=1) < 1.2 * min(levels, default=1)
        yield from [group] if alike else ([end] for end in group)


def _line(number: int, ends: Sequence[_Guess]) -> str:
    nominal_hz = ends[0].summary.station.nominal_hz
    voltage_kv = next((end.voltage_kv for end in ends if end.voltage_kv), None)
    remark = "  # a guess that these two stations are the ends of one line" if len(ends) == 2 else ""
    frequency = f"{nominal_hz:g}" if nominal_hz in (50, 60) else "50  # PLACEHOLDER"
    voltage = f"{voltage_kv:g}  # from the measured voltage" if voltage_kv else "230  # PLACEHOLDER"
    lines = ["[[line]]" + remark, f'name = "line {number}"  # PLACEHOLDER']
    lines += [f"frequency_hz = {frequency}", f"voltage_kv = {voltage}"]
    return "\n".join([*lines, _LINE_DATA])


def _terminal(letter: str, end: _Guess, namesakes: Counter[str], streams: Sequence[StreamSettings]) -> str:
    summary, station = end.summary, end.summary.station
    named = station.name.isprintable() and station.name
    lines = ["[[line.terminal]]", f'name = "{letter}"  # PLACEHOLDER']
    lines += [f"station = {quoted(station.name)}"] if named else []
    if summary.stream_idcode is not None and (not named or namesakes[station.name.casefold()] > 1):
        lines.append(f"idcode = {station.idcode}")
        if not streams or any(stream.name == summary.source for stream in streams):
            lines.append(f"stream = {quoted(summary.source)}")
    lines += [f'pmu_class = "{station.pmu_class}"'] if station.pmu_class else []
    return "\n".join([*lines, *end.keys])
