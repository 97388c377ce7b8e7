"""SEL's compressed ASCII event reports (.CEV).

Pairs of lines give names and values: the relay, the trigger's time and the event's summary. Then come the
channels' names, a row for each sample, and the settings. Each line ends in a checksum.
"""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.comtrade import AnalogChannel, Record
from streamlocator.comtrade.channels import base_unit
from streamlocator.errors import InputError
from streamlocator.sources.records.sel_settings import line_inputs, parse_settings
from streamlocator.text import decode

MAX_BYTES = 16 << 20  # 180 cycles at 128 samples take about 6 MiB
MAX_CHANNELS = 200
_HEADING_LINES = 40  # before the channels' names, with room for a terminal's echo
_LABEL = re.compile(r"(.*?) *\((.*)\)")
_CHECKSUM = re.compile(r'(.*,)"([0-9A-Fa-f]{4})"')
_CONTROLS = dict.fromkeys((0, 2, 3, 0x11, 0x13, 0x1A))  # framing and flow control of the relay's port
_MOST_FILTERED_ONLY = 8  # samples a cycle: raw reports have 16 or more, and filtered ones may
_PEAK_OVER_RMS = (1.3, 1.55)  # √2, give or take where in the fault the summary was taken


class Report(NamedTuple):
    """A report's parts. `facts` are the named values above the samples."""

    facts: dict[str, str]
    labels: list[str]
    rows: list[tuple[int, str]]  # with their line numbers
    settings: dict[str, str]

    def value(self, *names: str) -> float | None:
        """The first of these facts or settings that is a number above zero."""
        found = (_number(each.get(name, "")) for name in names for each in (self.facts, self.settings))
        return next((number for number in found if number > 0), None)

    def text(self, *names: str) -> str:
        return next(
            (each[name] for name in names for each in (self.facts, self.settings) if each.get(name)), ""
        )

    @property
    def nominal_hz(self) -> float:
        return 50.0 if (self.value("NFREQ", "FNOM", "FREQ") or 60) < 55 else 60.0


def is_report(start: bytes) -> bool:
    return start.lstrip(b"\xef\xbb\xbf\x02\r\n ").startswith(b'"FID"')


def split_report(data: bytes, source: str) -> Report:
    lines = decode(data, source).text.translate(_CONTROLS).split("\n")
    filled = ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())
    facts: dict[str, str] = {}
    for _, (number, line) in zip(range(_HEADING_LINES), filled, strict=False):
        names = _fields(line, source, number)
        if "TRIG" in names:
            rows, rest = _split_rows(filled)
            return Report(facts, names[: names.index("TRIG")], rows, parse_settings(rest))
        if line.startswith('"'):
            number, line = next(filled, (number, ""))
            facts = dict(zip(names, _fields(line, source, number), strict=False)) | facts
    way_out = "fetch the event with the relay's CEV command, or as COMTRADE"
    raise InputError(f'{source}: is not a compressed SEL event report, which has a "TRIG" column; {way_out}')


def _split_rows(lines: Iterator[tuple[int, str]]) -> tuple[list[tuple[int, str]], str]:
    rows = []
    for number, line in lines:
        if line.startswith(('"', "=")):
            break
        rows.append((number, line))
    return rows, "\n".join(line for _, line in lines)


def parse_report(data: bytes, source: str) -> Record:
    report = split_report(data, source)
    per_cycle = report.value("SAM/CYC_A")
    if per_cycle is None or not 1 <= per_cycle <= 1024:
        raise InputError(f"{source}: its summary gives no SAM/CYC_A, the samples in a cycle")
    if not 0 < len(report.labels) <= MAX_CHANNELS:
        raise InputError(f"{source}: has {len(report.labels)} channels, and the limit is {MAX_CHANNELS}")
    values, trigger, notes = _read_samples(report, source)
    aliases = line_inputs(report.settings)
    channels, factors = zip(*(_channel(label, report, aliases) for label in report.labels), strict=True)
    values *= factors
    waves = [channel.unit in ("V", "A") and channel.name != "VDC" for channel in channels]
    if not _has_true_peaks(report, channels, values, round(per_cycle)):
        values[:, waves] *= math.sqrt(2)
    # The relay samples in step with the system's frequency.
    tracked_hz = report.value("FREQ") or 0
    rate_hz = per_cycle * (tracked_hz if abs(tracked_hz - report.nominal_hz) < 5 else report.nominal_hz)
    origin_s, trigger_s = _trigger_time(report.facts, source)
    declared = round(per_cycle * (report.value("NUM_OF_CYC") or 0))
    complete = len(values) >= declared - per_cycle
    notes += (
        [] if complete else [f"is short: it has {len(values)} samples where its summary declares {declared}"]
    )
    return Record(
        source=source,
        station=report.text("SID", "TID"),
        device=report.text("RID") or report.text("FID").removeprefix("FID="),
        frequency_hz=report.nominal_hz,
        origin_s=origin_s,
        time_s=trigger_s + (np.arange(len(values)) - trigger) / rate_hz,
        trigger_s=trigger_s,
        channels=channels,
        values=values,
        zone_known=False,
        clock_locked=False,  # its one time stamp is to the millisecond, which is some 20°
        filtered=per_cycle <= _MOST_FILTERED_ONLY,
        complete=complete,
        warnings=tuple(f"{source}: {note}." for note in notes),
    )


def _read_samples(report: Report, source: str) -> tuple[Floats, int, list[str]]:
    """The values, the row of the trigger, and any warnings. A row that fails its checksum is missing."""
    width, damaged = len(report.labels), []
    marks: dict[str, int] = {}
    rows: list[list[float]] = []
    for index, (number, line) in enumerate(report.rows):
        fields = line.split(",", width + 1)
        if len(fields) <= width and index == len(report.rows) - 1:
            break  # the file was cut in this row
        if len(fields) <= width:
            raise InputError(f"{source}, line {number}: has {len(fields)} fields for {width} channels")
        marks.setdefault(fields[width].strip(' "'), index)
        rows.append(list(map(_number, fields[:width])))
        damaged += [] if _sum_is_right(line) else [index]
    # Where the trigger's row also has the largest current, it bears only that mark.
    trigger = marks.get(">", marks.get("*"))
    if trigger is None:
        raise InputError(f'{source}: no row bears the trigger\'s mark ">", so its samples have no times')
    values, notes = np.array(rows), []
    if 0 < len(damaged) < len(rows) / 2:  # with more, a program has saved the file in its own way
        values[damaged] = np.nan
        notes.append(f"{len(damaged)} rows fail their checksum, first on line {report.rows[damaged[0]][0]}")
    return values, trigger, notes


def _sum_is_right(line: str) -> bool:
    """Rows may be padded on the left, and the padding that was summed is gone."""
    found = _CHECKSUM.fullmatch(line)
    missing = (int(found[2], 16) - sum(found[1].encode())) % 0x10000 if found else 1
    return missing in range(0, 10 * ord(" "), ord(" "))


def _channel(label: str, report: Report, aliases: Mapping[str, str]) -> tuple[AnalogChannel, float]:
    """A channel, and its factor to primary values."""
    found = _LABEL.fullmatch(label)
    name, written = found.groups() if found else (label, {"I": "A", "V": "V"}.get(label[:1], ""))
    unit, factor = base_unit(written)
    ratio: float | None = 1.0
    if report.text("PRIM_VAL").upper() == "NO" and unit in ("V", "A") and name != "VDC":
        kind = "CTR" if unit == "A" else "PTR"
        ratio = report.value(f"{kind}_{name}", kind)
    phase = name[1] if re.fullmatch("[IV][ABC][WXYZ]?", name) else ""
    others = (aliases[name],) if name in aliases else ()
    channel = AnalogChannel(name, unit, phase, known_primary=ratio is not None, aliases=others)
    return channel, factor * (ratio or 1.0)


def _has_true_peaks(
    report: Report, channels: tuple[AnalogChannel, ...], values: Floats, per_cycle: int
) -> bool:
    """Reports are scaled so that a sinusoid's peak is its rms value. The summary shows any that is not."""
    ratios = []
    for index, channel in enumerate(channels):
        stated = report.value(channel.name) if channel.name in ("IA", "IB", "IC") else None
        if stated and len(values) >= per_cycle > 2:
            turns = np.exp(2j * np.pi * np.arange(per_cycle) / per_cycle) * 2 / per_cycle
            peak = np.abs(np.convolve(np.nan_to_num(values[:, index]), turns, "valid")).max()
            ratios.append((stated, peak / stated))
    return (
        bool(ratios)
        and per_cycle > _MOST_FILTERED_ONLY
        and _PEAK_OVER_RMS[0] < max(ratios)[1] < _PEAK_OVER_RMS[1]
    )


def _trigger_time(facts: Mapping[str, str], source: str) -> tuple[int, float]:
    try:
        year, month, day, hour, minute, second = (
            int(facts[name]) for name in ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
        )
        year += 0 if year >= 100 else 1900 if year >= 70 else 2000
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        if not (0 <= (milliseconds := float(facts["MSEC"])) < 1000 and 1970 <= year <= 2200):
            raise ValueError("its year or milliseconds are out of range")
    except (KeyError, ValueError, OverflowError) as problem:
        raise InputError(f"{source}: the trigger's date and time cannot be read: {problem}") from None
    return int(moment.timestamp()), milliseconds / 1e3


def _fields(line: str, source: str, number: int) -> list[str]:
    try:
        return [field.strip() for field in next(csv.reader([line], skipinitialspace=True), [])]
    except csv.Error as problem:
        raise InputError(f"{source}, line {number}: {problem}") from None


def _number(field: str) -> float:
    """NaN for anything else, such as the dollar signs of an overflow."""
    try:
        return number if abs(number := float(field)) < 1e9 else math.nan
    except ValueError:
        return math.nan
