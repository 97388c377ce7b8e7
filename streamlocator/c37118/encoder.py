"""Values to frames, for simulators and the PMU server."""

import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.c37118 import configuration, frames
from streamlocator.c37118.configuration import NAME_BYTES, Coding
from streamlocator.errors import InputError
from streamlocator.measurements import Block, Channel, Layout, Station

_MAX_BODY_BYTES = frames.MAX_FRAME_BYTES - frames.MIN_FRAME_BYTES
_FLOATS = configuration.FLOAT_PHASORS | configuration.FLOAT_ANALOGS | configuration.FLOAT_FREQUENCY
_VERSION = 2


class Encoder:
    """Writes the frames of one stream.

    Values are floats unless `per_count` gives the step of integer phasors by unit, such as
    `{"V": 10.0, "A": 1.0}`. Frequency is then an integer too; analogs are always floats.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        polar: bool = False,
        per_count: Mapping[str, float] | None = None,
        time_base: int = 1_000_000,
    ) -> None:
        self.layout = layout
        self._polar = polar
        self._time_base = time_base
        # In whole steps of PHUNIT, so that every kind of configuration frame says the same.
        steps = per_count or {}
        self._phunits = {unit: round(step / configuration.PHUNIT_STEP) for unit, step in steps.items()}
        if not all(0 < phunit < 1 << 24 for phunit in self._phunits.values()):
            raise InputError("the step of an integer phasor must be from 0.00001 to 167")
        form = (configuration.FLOAT_ANALOGS if per_count else _FLOATS) | (configuration.POLAR if polar else 0)
        counts = [(len(s.phasors), len(s.analogs), len(s.digitals) // 16) for s in layout.stations]
        self._codings = [Coding(form, phasors, analogs, words) for phasors, analogs, words in counts]
        self._rate = _data_rate(layout.rate_hz)
        widths = np.array([coding.widths for coding in self._codings])
        self.frame_bytes = frames.MIN_FRAME_BYTES + int(widths.sum())
        if self.frame_bytes > frames.MAX_FRAME_BYTES:
            needs = f"stream {layout.idcode} needs frames of {self.frame_bytes} bytes"
            raise InputError(f"{needs}; the limit is {frames.MAX_FRAME_BYTES}")
        owners = np.repeat(np.tile(np.arange(widths.shape[1]), len(widths)), widths.ravel())
        parts = range(widths.shape[1])
        self._columns = [frames.HEADER.size + np.flatnonzero(owners == part) for part in parts]

    def configuration(self, kind: frames.Kind = frames.Kind.CFG2, soc: int = 0) -> list[bytes]:
        """A configuration's frames. If it is too long for one, CFG-3 has several and other kinds none."""
        stations = self.layout.stations
        body = struct.pack(">IH", self._time_base, len(stations))
        for station, coding in zip(stations, self._codings, strict=True):
            body += self._station(station, coding, kind is frames.Kind.CFG3)
        body += struct.pack(">h", self._rate)
        bodies = _fragments(body) if kind is frames.Kind.CFG3 else [body] * (len(body) <= _MAX_BODY_BYTES)
        idcode = self.layout.idcode
        return [frames.pack_frame(kind, idcode, each, soc=soc, version=_VERSION) for each in bodies]

    def announcement(self, soc: int = 0) -> list[bytes]:
        """CFG-2, which every client reads, after a CFG-3 if CFG-2 cannot say all that the layout does."""
        cfg2 = self.configuration(frames.Kind.CFG2, soc)
        if cfg2 and all(map(_fits_cfg2, self.layout.stations)):
            return cfg2
        return self.configuration(frames.Kind.CFG3, soc) + cfg2

    def data(self, block: Block) -> list[bytes]:
        """One data frame for each row."""
        count = len(block.time_s)
        if count == 0:
            return []
        whole = np.floor(block.time_s)
        carry, ticks = np.divmod(np.rint((block.time_s - whole) * self._time_base), self._time_base)
        fracsec = ticks.astype(np.uint32) | block.time_quality.astype(np.uint32) << 24
        rows = np.empty((count, self.frame_bytes - 2), np.uint8)
        rows[:, :6] = list(struct.pack(">BBHH", frames.SYNC, _VERSION, self.frame_bytes, self.layout.idcode))
        rows[:, 6:14] = _octets(np.stack([whole + carry, fracsec], axis=1).astype(">u4"))
        stat, digitals = block.stat.astype(">u2"), block.digitals.astype(">u2")
        parts = (stat, *self._measurements(block), block.analogs.astype(">f4"), digitals)
        for columns, part in zip(self._columns, parts, strict=True):
            rows[:, columns] = _octets(part)
        return [frame.tobytes() + frames.checksum(frame.data) for frame in rows]

    def _measurements(self, block: Block) -> list[NDArray[Any]]:
        """Phasors, FREQ and DFREQ as they go on the wire."""
        values = block.phasors.astype(np.complex128)
        first, second = (np.abs(values), np.angle(values)) if self._polar else (values.real, values.imag)
        if not self._phunits:
            floats = np.stack([first, second], axis=2), block.frequency_hz, block.rocof_hz_per_s
            return [each.astype(">f4") for each in floats]
        stations = self.layout.stations
        steps = np.array([self._step(channel) for each in stations for channel in each.phasors])
        if self._polar:
            pair = np.clip(np.rint(np.nan_to_num(first / steps)), 0, 0xFFFF), _counts(second * 1e4)
        else:
            pair = _counts(first / steps), _counts(second / steps)
        deviation_hz = block.frequency_hz - np.array([each.nominal_hz for each in stations])
        counts = np.stack(pair, axis=2), _counts(deviation_hz * 1e3), _counts(block.rocof_hz_per_s * 1e2)
        return [each.astype(np.int64).astype(">u2") for each in counts]

    def _step(self, channel: Channel) -> float:
        return self._phunits[channel.unit] * configuration.PHUNIT_STEP if self._phunits else 1.0

    def _station(self, station: Station, coding: Coding, extended: bool) -> bytes:
        name = _counted_name if extended else _padded_name
        parts = [name(station.name), struct.pack(">H16x" if extended else ">H", station.idcode)]
        parts.append(struct.pack(">4H", coding.format, coding.phasors, coding.analogs, coding.words))
        parts += map(name, _channel_names(station))
        for channel in station.phasors:
            current = channel.unit == "A"
            if extended:
                kind = configuration.COMPONENTS.index(channel.component) | configuration.CURRENT_BIT * current
                parts.append(struct.pack(">2xBxff", kind, self._step(channel), 0))
            else:
                parts.append(struct.pack(">I", current << 24 | self._phunits.get(channel.unit, 100_000)))
        parts.append((struct.pack(">ff", 1, 0) if extended else struct.pack(">I", 1)) * coding.analogs)
        parts.append(struct.pack(">HH", 0, 0xFFFF) * coding.words)
        if extended:
            letter = (station.pmu_class or " ").encode()
            parts.append(struct.pack(">3fc8x", math.inf, math.inf, math.inf, letter))
        parts.append(struct.pack(">HH", station.nominal_hz == 50, coding.changes))
        return b"".join(parts)


def _data_rate(rate_hz: float) -> int:
    rate = rate_hz if rate_hz >= 1 else -1 / rate_hz
    if abs(rate) > 0x7FFF or not math.isclose(rate, round(rate)):
        raise InputError(f"C37.118 cannot carry {rate_hz:g} frames/s: it takes whole numbers up to 32767")
    return round(rate)


def _fragments(body: bytes) -> list[bytes]:
    room = 65000  # within one UDP datagram
    pieces = [body[at : at + room] for at in range(0, len(body), room)]
    indices = [*range(1, len(pieces)), configuration.LAST_FRAGMENT] if len(pieces) > 1 else [0]
    return [index.to_bytes(2) + piece for index, piece in zip(indices, pieces, strict=True)]


def _channel_names(station: Station) -> list[str]:
    return [*(channel.name for channel in station.phasors + station.analogs), *station.digitals]


def _fits_cfg2(station: Station) -> bool:
    short = all(len(name.encode()) <= NAME_BYTES for name in (station.name, *_channel_names(station)))
    return short and not station.pmu_class and not any(channel.component for channel in station.phasors)


def _cut(name: str, limit: int) -> bytes:
    return name.encode()[:limit].decode(errors="ignore").encode()


def _padded_name(name: str) -> bytes:
    return _cut(name, NAME_BYTES).ljust(NAME_BYTES)


def _counted_name(name: str) -> bytes:
    raw = _cut(name, 255)
    return bytes([len(raw)]) + raw


def _counts(values: NDArray[Any]) -> NDArray[Any]:
    """Signed 16-bit counts that saturate, with the mark for a missing value."""
    return np.where(np.isnan(values), -0x8000, np.clip(np.rint(values), -0x7FFF, 0x7FFF))


def _octets(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.uint8)
