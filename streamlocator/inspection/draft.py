"""A configuration being written. What is not known is marked PLACEHOLDER, and `check` holds it to that."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from streamlocator.config.unit_mistakes import INDUCTANCE_MH_PER_KM, inductance_mh_per_km
from streamlocator.config.units import electrical_length_km
from streamlocator.display import KM_PER_MILE
from streamlocator.inspection.ends import End
from streamlocator.inspection.survey import Summary
from streamlocator.sources.settings import StreamSettings

_USUAL_MH_PER_KM = 1.1
_USUAL_Z0_OVER_Z1 = 3.0
_USUAL_R_OVER_X = 0.125
_ANY_KM, _ANY_KV, _ANY_HZ = 100.0, 230.0, 50.0
_LENGTHS_KM = (0.001, 3000.0)
_LONGEST_NAME = 180  # leaves room for a number that tells it from a namesake
_WIDE_INTERVAL = "PLACEHOLDER: keeps the interval wide until the data are real"
_OUTPUTS = '# [mqtt]\n# url = "mqtt://127.0.0.1:1883"'

Value = str | float | complex | Sequence[str]


@dataclass
class SectionDraft:
    """A uniform stretch. Its constants are for its whole length, and None is not known."""

    length_km: float | None = None
    z1_ohm: complex | None = None
    z0_ohm: complex | None = None
    b1_us: float | None = None
    b0_us: float | None = None
    z0m_ohm: complex | None = None
    kind: str = "overhead"
    name: str = ""
    in_miles: bool = False  # as its source has it
    remark: str = ""  # where Z1 and B1 come from

    def keys(self, frequency_hz: float) -> Iterator[str]:
        x1_per_km = _USUAL_MH_PER_KM * 2e-3 * math.pi * frequency_hz
        z1_ohm = self.z1_ohm or complex(_USUAL_R_OVER_X, 1) * x1_per_km * (self.length_km or _ANY_KM)
        if self.name:
            yield setting("name", self.name)
        if self.kind != "overhead":
            yield setting("kind", self.kind)
        if self.length_km is None:
            length_km = z1_ohm.imag / x1_per_km
            by_wave_km = (
                electrical_length_km(z1_ohm.imag, self.b1_us or 0, frequency_hz) if self.z1_ohm else 0
            )
            low, high = INDUCTANCE_MH_PER_KM
            if by_wave_km and low < inductance_mh_per_km(z1_ohm.imag / by_wave_km, frequency_hz) < high:
                length_km = by_wave_km
            basis = ": as for an overhead line of these constants" if self.z1_ohm else ""
            length_km = min(max(float(f"{length_km:.3g}"), _LENGTHS_KM[0]), _LENGTHS_KM[1])
            yield setting("length_km", length_km, f"PLACEHOLDER{basis}")
        elif self.in_miles:
            yield setting("length_mi", self.length_km / KM_PER_MILE)
        else:
            yield setting("length_km", self.length_km)
        yield setting("z1_ohm", z1_ohm, self.remark if self.z1_ohm else "PLACEHOLDER: [R, X]")
        guess = "" if self.z0_ohm else f"PLACEHOLDER: {_USUAL_Z0_OVER_Z1:g} times Z1"
        yield setting("z0_ohm", self.z0_ohm or _USUAL_Z0_OVER_Z1 * z1_ohm, guess)
        if self.z0m_ohm:
            yield setting("z0m_ohm", self.z0m_ohm)
        if self.b1_us is not None:
            yield setting("b1_us", self.b1_us, self.remark)
        if self.b0_us is not None:
            yield setting("b0_us", self.b0_us)


@dataclass
class TerminalDraft:
    name: str
    keys: list[str] = field(default_factory=list)  # none if it is not measured
    remark: str = ""


@dataclass
class LineDraft:
    name: str
    terminals: list[TerminalDraft]
    sections: list[SectionDraft]
    frequency_hz: float | None = None
    voltage_kv: float | None = None
    remarks: list[str] = field(default_factory=list)

    @property
    def lacking(self) -> list[str]:
        """What placeholders stand for."""
        values = {"frequency": [self.frequency_hz], "voltage": [self.voltage_kv]}
        values["length"] = [section.length_km for section in self.sections]
        lacking = [name for name, each in values.items() if not all(each)]
        lacking += [] if all(section.z1_ohm for section in self.sections) else ["Z1"]
        return lacking + ([] if all(section.z0_ohm for section in self.sections) else ["Z0"])

    def text(self) -> str:
        frequency_hz = self.frequency_hz or _ANY_HZ
        own = [
            *map(comment, self.remarks),
            "[[line]]",
            setting("name", self.name),
            setting("frequency_hz", frequency_hz, "" if self.frequency_hz else "PLACEHOLDER"),
            setting("voltage_kv", self.voltage_kv or _ANY_KV, "" if self.voltage_kv else "PLACEHOLDER"),
        ]
        if {"length", "Z1", "Z0"} & set(self.lacking):
            own.append(setting("impedance_error_percent", 50, _WIDE_INTERVAL))
        parts = [["[[line.section]]", *section.keys(frequency_hz)] for section in self.sections]
        if len(parts) == 1:
            own += [key for key in parts.pop()[1:] if not key.startswith("name")]
        parts += [["[[line.terminal]]", setting("name", t.name, t.remark), *t.keys] for t in self.terminals]
        return "\n\n".join("\n".join(part) for part in (own, *parts))


class Stations:
    """The stations in some sources, and how a terminal is told which is its own."""

    def __init__(self, summaries: Sequence[Summary], streams: Sequence[StreamSettings]) -> None:
        self._summaries, self._streams = summaries, streams
        self._namesakes = Counter(summary.station.name.casefold() for summary in summaries)

    def stream_tables(self) -> list[str]:
        idcodes = {summary.source: summary.stream_idcode for summary in self._summaries}
        shared = {source.partition("/")[0] for source in idcodes if "/" in source}  # several ids on one URL
        tables = [
            stream_table(each, None if each.name in shared else idcodes.get(each.name, each.idcode))
            for each in self._streams
        ]
        return [*tables, _OUTPUTS] if tables else []

    def station_keys(self, summary: Summary) -> list[str]:
        station = summary.station
        named = station.name.isprintable() and station.name
        keys = [setting("station", station.name)] if named else []
        if summary.stream_idcode is not None and (not named or self._namesakes[station.name.casefold()] > 1):
            keys.append(setting("idcode", station.idcode))
            if not self._streams or any(stream.name == summary.source for stream in self._streams):
                keys.append(setting("stream", summary.source))
        return keys + ([setting("pmu_class", station.pmu_class)] if station.pmu_class else [])

    def end_keys(self, end: End, doubt: str = "", *, alternatives: bool = False) -> list[str]:
        """A terminal's keys. With a `doubt`, its currents are a placeholder."""
        keys = self.station_keys(end.summary)
        keys += [setting("voltage", end.names(end.voltage))] if end.voltage else []
        keys.append(setting("current", end.names(end.current), doubt and f"PLACEHOLDER: {doubt}"))
        keys += [setting("components", "sequence")] if end.current.form == "sequence" else []
        for other in end.others if alternatives else ():
            keys.append(f"# or {setting('voltage' if other.unit == 'V' else 'current', end.names(other))}")
        return keys


def stream_table(stream: StreamSettings, idcode: int | None) -> str:
    lines = ["[[stream]]", setting("name", stream.name), setting("url", stream.url)]
    lines += [] if idcode is None else [setting("idcode", idcode)]
    files = {"ca_file": stream.ca_file, "cert_file": stream.cert_file, "key_file": stream.key_file}
    return "\n".join(lines + [setting(key, str(path.resolve())) for key, path in files.items() if path])


def with_distinct_names(drafts: Sequence[LineDraft]) -> Sequence[LineDraft]:
    """The lines, each with a name that a configuration takes, and likewise their terminals."""
    _make_distinct(drafts, "line")
    for draft in drafts:
        _make_distinct(draft.terminals, "end")
    return drafts


def _make_distinct(named: Sequence[LineDraft] | Sequence[TerminalDraft], noun: str) -> None:
    taken: set[str] = set()
    for each in named:
        stem = (
            " ".join("".join(c if c.isprintable() else " " for c in each.name[:_LONGEST_NAME]).split())
            or noun
        )
        each.name, number = stem, 1
        while each.name in taken:
            number += 1
            each.name = f"{stem} ({number})"
        taken.add(each.name)


def setting(key: str, value: Value, remark: str = "") -> str:
    if isinstance(value, complex):
        text = f"[{value.real:.6g}, {value.imag:.6g}]"
    else:
        text = f"{value:.7g}" if isinstance(value, int | float) else quoted(value)
    return f"{key} = {text}" + (f"  {comment(remark)}" if remark else "")


def quoted(value: str | Sequence[str]) -> str:
    """A TOML string, or a list of them."""
    return _escaped(json.dumps(value, ensure_ascii=False))


def comment(text: str) -> str:
    return f"# {_escaped(text)}"


def _escaped(text: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
