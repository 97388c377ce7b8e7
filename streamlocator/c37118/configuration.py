"""Configuration frames (CFG-1, CFG-2 and CFG-3): what a stream's data frames hold, and how it is coded."""

import math
import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from streamlocator.c37118.frames import MAX_FRAME_BYTES, MIN_FRAME_BYTES, Frame, Kind, ProtocolError
from streamlocator.measurements import Channel, Component, Layout, Station

# Bits of the FORMAT word.
POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8

NAME_BYTES = 16
PHUNIT_STEP = 1e-5
CURRENT_BIT = 8  # of a CFG-3 phasor type, whose low three bits index COMPONENTS
COMPONENTS: tuple[Component | None, ...] = ("zero", "positive", "negative", None, "A", "B", "C", None)
LAST_FRAGMENT = 0xFFFF

# A full data frame holds 2,519 PMUs of two float phasors, or 32,756 values of the smallest kind.
MAX_STATIONS = 4096
MAX_CHANNELS = 65536  # phasors, analogs and digital bits of a stream
MAX_CONFIGURATION_BYTES = 2 << 20  # joined CFG-3 fragments: 32 bytes for each of MAX_CHANNELS


# Thousands of stations have the same few channels, so they share the objects.
_shared_channel = lru_cache(maxsize=4096)(Channel)


class Scale(NamedTuple):
    """A channel's factor, and its offset: radians to subtract from a phasor, or units to add to an analog."""

    factor: float = 1.0
    offset: float = 0.0


class Coding(NamedTuple):
    """How one station's values are written in a data frame."""

    format: int
    phasors: int
    analogs: int
    words: int
    changes: int = 0  # CFGCNT

    @property
    def widths(self) -> tuple[int, ...]:
        """Bytes taken by STAT, the phasors, FREQ, DFREQ, the analogs and the digital words."""
        frequency = 4 if self.format & FLOAT_FREQUENCY else 2
        phasors = self.phasors * (8 if self.format & FLOAT_PHASORS else 4)
        analogs = self.analogs * (4 if self.format & FLOAT_ANALOGS else 2)
        return 2, phasors, frequency, frequency, analogs, 2 * self.words


@dataclass(frozen=True)
class Configuration:
    """A stream's layout with all that is needed to decode its data frames."""

    kind: Kind
    version: int
    time_base: int
    layout: Layout
    codings: tuple[Coding, ...]
    phasor_scales: tuple[Scale, ...]
    analog_scales: tuple[Scale, ...]
    warnings: tuple[str, ...] = ()

    @property
    def data_frame_bytes(self) -> int:
        return MIN_FRAME_BYTES + sum(sum(coding.widths) for coding in self.codings)

    def replaces(self, old: "Configuration") -> bool:
        """Whether to decode with this from now on.

        CFG-1 lists what a device could send, so it serves only until something better comes. CFG-3 says
        more than a CFG-2 of the same stream, and a device that sends both must not flip between them.
        """
        if self.kind is Kind.CFG1:
            return old.kind is Kind.CFG1
        if self.kind is Kind.CFG2 and old.kind is Kind.CFG3:
            names, old_names = self._short_names(), old._short_names()
            return self._shape() != old._shape() or (
                names != old_names and sorted(names) == sorted(old_names)
            )
        return True

    def _short_names(self) -> list[tuple[str, str]]:
        """Each phasor's station and name, cut as in a CFG-2. Only a new order of them proves a change."""
        stations = self.layout.stations
        return [
            (s.name[:NAME_BYTES].strip(), c.name[:NAME_BYTES].strip()) for s in stations for c in s.phasors
        ]

    def _shape(self) -> tuple[object, ...]:
        stations = [(station.idcode, station.nominal_hz) for station in self.layout.stations]
        return self.time_base, self.layout.rate_hz, self.codings, stations


def parse_configuration(frame: Frame) -> Configuration:
    """Parse a configuration, or raise `ProtocolError`. A CFG-3 body is given joined and without CONT_IDX."""
    try:
        return _Parser(frame).configuration()
    except struct.error:
        cause = "ends before all that it declares"
    except ValueError as problem:
        cause = str(problem)
    raise ProtocolError(f"the configuration of stream {frame.idcode} {cause}")


class Fragments:
    """Joins the pieces of a CFG-3. A piece out of order spoils the whole, which is then sent again."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._expected = (0, 0)  # the stream id and index of the next piece

    def add(self, frame: Frame) -> Frame | None:
        """Return the whole frame once its last piece is in."""
        index, piece = int.from_bytes(frame.body[:2]), frame.body[2:]
        joined, (idcode, expected) = self._joined, self._expected
        self._joined, self._expected = bytearray(), (0, 0)
        if index <= 1:
            joined = bytearray()
        elif not expected or frame.idcode != idcode or index not in (expected, LAST_FRAGMENT):
            return None
        joined += piece
        if len(joined) > MAX_CONFIGURATION_BYTES:
            over = f"over the limit of {MAX_CONFIGURATION_BYTES} bytes"
            raise ProtocolError(f"the configuration of stream {frame.idcode} is {over}")
        if index in (0, LAST_FRAGMENT):
            return frame._replace(body=bytes(joined))
        self._joined, self._expected = joined, (frame.idcode, index + 1)
        return None


class _Parser:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._extended = frame.kind is Kind.CFG3
        self._at = 0
        self._channels = 0
        self._codings: list[Coding] = []
        self._phasor_scales: list[Scale] = []
        self._analog_scales: list[Scale] = []
        self._warnings: dict[str, str] = {}  # each, with the first station that raised it

    def configuration(self) -> Configuration:
        time_base, count = self._take(">IH")
        time_base &= 0xFFFFFF
        if not 0 < count <= MAX_STATIONS:
            raise ValueError(f"has {count} stations; the limit is 1 to {MAX_STATIONS}")
        stations = tuple(self._station() for _ in range(count))
        (rate,) = self._take(">h")
        if self._at != len(self._frame.body):
            raise ValueError(f"has {len(self._frame.body) - self._at} bytes more than it declares")
        if rate == 0 or time_base == 0:
            raise ValueError("has a DATA_RATE or TIME_BASE of zero")
        warnings = [f"station {name!r} {warning}" for warning, name in self._warnings.items()]
        kind, version = self._frame.kind, self._frame.version
        layout = Layout(self._frame.idcode, float(rate) if rate > 0 else -1 / rate, stations)
        scales = tuple(self._phasor_scales), tuple(self._analog_scales)
        codings = tuple(self._codings)
        result = Configuration(kind, version, time_base, layout, codings, *scales, tuple(warnings))
        if result.data_frame_bytes > MAX_FRAME_BYTES:
            raise ValueError(f"describes data frames over the limit of {MAX_FRAME_BYTES} bytes")
        return result

    def _station(self) -> Station:
        name = self._name()
        idcode, form, phasors, analogs, words = self._take(">H16x4H" if self._extended else ">5H")
        self._channels += phasors + analogs + 16 * words
        if self._channels > MAX_CHANNELS:
            raise ValueError(f"is over the limit of {MAX_CHANNELS} channels")
        phasor_names, analog_names, bit_names = (
            [self._name() for _ in range(count)] for count in (phasors, analogs, 16 * words)
        )
        read_phasor = self._phscale if self._extended else self._phunit
        channels = tuple(
            _shared_channel(each, *read_phasor(name, form), self._full_scale(form)) for each in phasor_names
        )
        self._analog_scales += [self._analog_scale(name, form) for _ in analog_names]
        self._at += 4 * words  # DIGUNIT
        letter = self._take(">12xc8x")[0].upper() if self._extended else b""
        nominal, changes = self._take(">HH")
        self._codings.append(Coding(form & 0x0F, phasors, analogs, words, changes))
        nominal_hz = 50.0 if nominal & 1 else 60.0
        analog_channels = tuple(map(Channel, analog_names))
        pmu_class = letter.decode() if letter in (b"P", b"M") else None
        return Station(name, idcode, nominal_hz, channels, analog_channels, tuple(bit_names), pmu_class)

    def _full_scale(self, form: int) -> float | None:
        """That of the phasor whose scale was read last. A magnitude has no sign, and twice the counts."""
        largest = abs(self._phasor_scales[-1].factor) * (0xFFFF if form & POLAR else 0x7FFF)
        return largest if largest > 0 and not form & FLOAT_PHASORS else None

    def _phunit(self, station: str, form: int) -> tuple[str, Component | None]:
        (word,) = self._take(">I")
        factor = 1.0 if form & FLOAT_PHASORS else (word & 0xFFFFFF) * PHUNIT_STEP
        self._phasor_scales.append(self._checked(station, factor, 0.0, bool(form & FLOAT_PHASORS)))
        return {0: "V", 1: "A"}.get(word >> 24, ""), None

    def _phscale(self, station: str, form: int) -> tuple[str, Component | None]:
        kind, factor, offset = self._take(">2xBxff")
        scale = self._checked(station, factor, offset, bool(form & FLOAT_PHASORS))
        if scale.offset:
            warning = "declares an angle offset; it is subtracted, but some devices mean it to be added"
            self._warnings.setdefault(warning, station)
        self._phasor_scales.append(scale)
        return "A" if kind & CURRENT_BIT else "V", COMPONENTS[kind & 7]

    def _analog_scale(self, station: str, form: int) -> Scale:
        if self._extended:
            factor, offset = self._take(">ff")
            return self._checked(station, factor, offset, bool(form & FLOAT_ANALOGS))
        factor = int.from_bytes(self._take(">x3s")[0], signed=True)
        if form & FLOAT_ANALOGS or factor in (0, 1):
            return Scale()
        remedy = "ANUNIT is taken as units a count"
        warning = f"has integer analogs, whose scale the standard leaves open; {remedy}"
        self._warnings.setdefault(warning, station)
        return Scale(factor)

    def _checked(self, station: str, factor: float, offset: float, floats: bool) -> Scale:
        if not (factor and math.isfinite(factor) and math.isfinite(offset)):
            if floats:
                return Scale()
            self._warnings.setdefault("has integer channels with no scale, which read as missing", station)
            return Scale(math.nan)
        if floats and factor != 1:
            warning = "declares a scale for floating-point values; it is applied, so check the magnitudes"
            self._warnings.setdefault(warning, station)
        return Scale(factor, offset)

    def _name(self) -> str:
        length = self._take(">B")[0] if self._extended else NAME_BYTES
        raw: bytes = self._take(f"{length}s")[0].lstrip(b"\0").partition(b"\0")[0]
        try:
            return raw.decode().strip()
        except UnicodeDecodeError:
            return raw.decode("latin-1").strip()

    def _take(self, fields: str) -> tuple[Any, ...]:
        values = struct.unpack_from(fields, self._frame.body, self._at)
        self._at += struct.calcsize(fields)
        return values
