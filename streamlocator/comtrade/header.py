"""The .cfg file. Its layout is told from its lines, since devices write any year as the revision."""

import re
from dataclasses import dataclass

from streamlocator.comtrade.channels import Scaled, read_analog, read_digital
from streamlocator.comtrade.dates import ClockReading, read_instant, read_zone_s
from streamlocator.comtrade.fields import Lines, split_fields
from streamlocator.comtrade.limits import MAX_CHANNELS, MAX_RATES, MAX_SAMPLES, MAX_VALUES
from streamlocator.comtrade.record import Contents
from streamlocator.errors import InputError
from streamlocator.text import decode

FORMATS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_COUNTS = re.compile(r"(\d{1,20}), *(\d{1,20}) *A, *(\d{1,20}) *D", re.ASCII | re.IGNORECASE)
_UNLOCKED = frozenset("6789ABF")  # time quality codes for an error of 100 µs or more


@dataclass(frozen=True)
class Header:
    source: str
    station: str
    device: str
    analogs: tuple[Scaled, ...]
    digital_names: tuple[str, ...]
    frequency_hz: float
    rates: tuple[tuple[float, int], ...]  # each rate with its last sample; none: the time stamps rule
    samples: int
    start: ClockReading
    trigger: ClockReading
    data_format: str
    tick_s: float  # the unit of the data's time stamps
    zone_s: int | None
    clock_locked: bool
    warnings: tuple[str, ...]

    @property
    def contents(self) -> Contents:
        return Contents(self.source, self.station, self.device, tuple(each.channel for each in self.analogs))

    def check_size(self, samples: int, source: str) -> None:
        if samples > MAX_SAMPLES or samples * len(self.analogs) > MAX_VALUES:
            limits = f"{MAX_SAMPLES:,} samples or {MAX_VALUES:,} analog values"
            raise InputError(f"{source}: has more than the limit of {limits}")


def parse_header(data: bytes, source: str, first_line: int = 1) -> Header:
    text = decode(data, source).text
    lines = Lines(text, source, first_line)
    if "\ufffd" in text:
        lines.warnings.append(f"{source}: some bytes of its names are in no known encoding.")
    # A recorder that has not been given a name leaves the first line empty.
    unnamed = _COUNTS.fullmatch(",".join(split_fields(text.lstrip(", \t\n").partition("\n")[0])))
    station, device, revision = _identity([] if unnamed else lines.take("the station's name"))
    analog_count, digital_count = _read_counts(lines)
    analogs = tuple(read_analog(lines, number + 1) for number in range(analog_count))
    digital_names = tuple(read_digital(lines, number + 1) for number in range(digital_count))
    frequency_hz = _read_frequency(lines)
    rates, samples = _read_rates(lines)
    start = read_instant(lines, "the first sample's time", month_first=revision <= 1991)
    trigger = read_instant(lines, "the trigger time", month_first=revision <= 1991)
    if not start.dated:
        lines.warnings.append(f"{source}: has no date, so the times of its events are not known.")
    data_format = _read_format(lines)
    tick_s = _read_multiplier(lines) * (1e-9 if start.decimals > 6 else 1e-6)
    zone_s = read_zone_s(lines) if revision > 1999 else None
    quality = lines.take_optional() if revision > 1999 else []
    header = Header(
        source,
        station,
        device,
        analogs,
        digital_names,
        frequency_hz,
        rates,
        samples,
        start,
        trigger,
        data_format,
        tick_s,
        zone_s,
        clock_locked=not (quality and quality[0].upper() in _UNLOCKED),
        warnings=tuple(lines.warnings),
    )
    header.check_size(samples, source)
    return header


def _identity(fields: list[str]) -> tuple[str, str, int]:
    """Station, device and revision year. The 1991 revision has no year."""
    dated = len(fields) >= 3 and re.fullmatch(r"(19|20)\d\d", fields[-1], re.ASCII)
    names = [*(fields[:-1] if dated else fields), ""]
    return names[0], ",".join(names[1:-1]), int(fields[-1]) if dated else 1991


def _read_counts(lines: Lines) -> tuple[int, int]:
    what = "the channel counts, such as 12,4A,8D"
    fields = lines.take(what)
    counts = _COUNTS.fullmatch(",".join(fields))
    if not counts:
        raise lines.unexpected(what, fields)
    total, analog, digital = (lines.count(n, "the number of channels", MAX_CHANNELS) for n in counts.groups())
    if total != analog + digital:
        lines.warn(f"{analog} analog and {digital} status channels do not make {total}")
    return analog, digital


def _read_frequency(lines: Lines) -> float:
    """0 where it is blank. The line taken is then the number of rates, which a rate of two fields follows."""
    what = "the line frequency"
    fields = lines.take_or_blank(what, lambda _: len(lines.ahead()) != 2) or ["0"]
    if len(fields) > 1:
        raise lines.unexpected(f"{what} (check the channel counts on line 2)", fields)
    return lines.number(fields[0], what)


def _read_rates(lines: Lines) -> tuple[tuple[tuple[float, int], ...], int]:
    """The rates, and the number of samples."""
    what = "the number of sample rates"
    fields = lines.take(what)
    if len(fields) > 1:
        raise lines.unexpected(what, fields)
    count = lines.count(fields[0], what, MAX_RATES)
    rates: list[tuple[float, int]] = []
    samples = 0
    for _ in range(max(count, 1)):
        fields = lines.take("a sample rate")
        if len(fields) != 2:
            raise lines.unexpected("a sample rate and its last sample's number", fields)
        rate_hz = lines.number(fields[0], "the sample rate", 0.0)
        last = lines.count(fields[1], "the last sample's number", MAX_SAMPLES)
        if rate_hz and not 1e-6 <= rate_hz <= 1e9:
            raise lines.error(f"{fields[0]} is not a possible sample rate")
        if last < samples:
            raise lines.error(f"this rate ends at sample {last}, before the one above it")
        if last > samples or not rates:
            rates.append((rate_hz, last))
        samples = last
    return tuple(rates) if count and all(rate_hz for rate_hz, _ in rates) else (), samples


def _read_format(lines: Lines) -> str:
    what = f"the data format ({', '.join(FORMATS)})"
    fields = lines.take(what)
    if fields[0].upper() not in FORMATS:
        raise lines.unexpected(what, fields)
    return fields[0].upper()


def _read_multiplier(lines: Lines) -> float:
    fields = lines.take_optional() or ["1"]
    if len(fields) > 1:
        raise lines.unexpected("the time multiplier", fields)
    multiplier = lines.number(fields[0], "the time multiplier")
    if not 0 <= multiplier <= 1e12:
        raise lines.error(f"{fields[0]} is not a possible time multiplier")
    return multiplier
