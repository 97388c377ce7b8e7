"""One row of a table of lines, as a section in primary ohms and microsiemens."""

import cmath
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from streamlocator.config.units import MAX_LENGTH_KM
from streamlocator.importing.headings import Column
from streamlocator.importing.line_data import Defaults
from streamlocator.inspection.draft import SectionDraft
from streamlocator.tables.numbers import Numbers
from streamlocator.tables.rows import Row

_EMPTY = re.compile(r"[-–—?]*|n/?a|tbd|none|null", re.IGNORECASE)
_RECTANGULAR = re.compile(r"(.+?) ?\+ ?(?:[ji] ?(.+)|(.+?) ?[ji])")
_POLAR = re.compile(r"(.+?) ?[∠@<] ?(.+)")
_CABLE = re.compile(r"\b(cable|underground|ug|u/g|ugc|submarine|xlpe|hpff)\b", re.IGNORECASE)
_MICROSIEMENS = {"us": 1.0, "ms": 1e3, "s": 1e6}
_MICROFARADS = {"uf": 1.0, "nf": 1e-3}
_VOLTAGES_KV = (0.1, 1500)


class Header(NamedTuple):
    row: Row  # the last of its rows
    columns: Mapping[str, tuple[int, Column]]  # by quantity
    headings: list[str]
    defaults: Defaults  # with what the titles say


class RowReader:
    """Its methods raise `ValueError` with a sentence that names the column."""

    def __init__(self, row: Row, header: Header, numbers: Numbers) -> None:
        self.row, self._header, self._numbers = row, header, numbers

    def text(self, quantity: str) -> str:
        cell = self.row.cell(self._header.columns[quantity][0]) if quantity in self._header.columns else ""
        return "" if _EMPTY.fullmatch(cell) else cell

    def voltage_kv(self) -> float | None:
        quantity = "kv" if self.text("kv") else "base_kv"
        value = self._number(quantity, "kv")
        if value and self._column(quantity).unit == "v":
            value /= 1e3
        if value is not None and not _VOLTAGES_KV[0] <= value <= _VOLTAGES_KV[1]:
            raise self._error(
                quantity, f"must be from {_VOLTAGES_KV[0]} to {_VOLTAGES_KV[1]} kV, not {value:g}"
            )
        return value

    def frequency_hz(self) -> float | None:
        value = self._number("frequency", "hz")
        if value not in (None, 50, 60):
            raise self._error("frequency", f"must be 50 or 60, not {value:g}")
        return value

    def length(self) -> float | None:
        """In its column's unit."""
        return self._number("length", self._column("length").unit)

    def section(self, voltage_kv: float | None, frequency_hz: float | None) -> SectionDraft:
        length = self.length()
        length_km = None if length is None else length * (self._column("length").km or 1)
        if length_km is not None and not 1e-6 <= length_km <= MAX_LENGTH_KM:
            raise self._error("length", f"must be above 0 and at most {MAX_LENGTH_KM:g} km, not {length:g}")
        bases = _Bases(length_km, self._number("base_kv", "kv") or voltage_kv, frequency_hz)
        z1, z0, z0m = (self._impedance(sequence, bases) for sequence in ("1", "0", "0m"))
        if z1 is None:
            raise self._error("x1" if "x1" in self._header.columns else "z1", "is empty or 0")
        b1, b0 = (self._susceptance(sequence, bases) for sequence in "10")
        kind = "cable" if _CABLE.search(self.text("kind")) else "overhead"
        in_miles = self._column("length").unit in ("mi", "ft", "kft")
        return SectionDraft(length_km, z1, z0, b1, b0, z0m, kind, self.text("section"), in_miles)

    def _impedance(self, sequence: str, bases: "_Bases") -> complex | None:
        r, x, z = (letter + sequence for letter in "rxz")
        if self.text(x) or not self.text(z):
            resistance, reactance = self._number(r), self._number(x)
            if not reactance and not resistance:
                return None
            if resistance is None or not reactance:
                raise self._error(x if resistance else r, "is empty or 0, but its other part is given")
            return complex(resistance * self._factor(r, bases), reactance * self._factor(x, bases))
        cell = self.text(z)[:80]
        if parts := _RECTANGULAR.fullmatch(cell):
            value = complex(self._read(z, parts[1]), self._read(z, parts[2] or parts[3]))
        elif parts := _POLAR.fullmatch(cell):
            value = cmath.rect(self._read(z, parts[1]), self._angle_rad(z, self._read(z, parts[2]), "deg"))
        elif (angle := self._number(f"{z}_angle")) is not None:
            unit = self._column(f"{z}_angle").unit
            value = cmath.rect(self._read(z, cell), self._angle_rad(f"{z}_angle", angle, unit))
        else:
            raise self._error(z, "is a magnitude without its angle")
        return value * self._factor(z, bases) if value.imag else None

    def _angle_rad(self, quantity: str, angle: float, unit: str) -> float:
        if not unit and angle <= math.pi / 2:
            raise self._error(quantity, "may be degrees or radians; add (deg) or (rad) to the heading")
        radians = angle if unit == "rad" else math.radians(angle)
        if not 0 < radians <= math.pi / 2:
            raise self._error(quantity, f"must be an angle above 0 and up to 90°, not {angle:g}")
        return radians

    def _susceptance(self, sequence: str, bases: "_Bases") -> float | None:
        quantity = f"b{sequence}" if self.text(f"b{sequence}") else f"c{sequence}"
        value = self._number(quantity)
        return value and value * self._factor(quantity, bases)

    def _factor(self, quantity: str, bases: "_Bases") -> float:
        """From a column's unit to ohms or microsiemens for the whole section."""
        column = self._column(quantity)
        lengths = (
            1.0 if column.km is None else self._needed(quantity, bases.length_km, "a length") / column.km
        )
        if column.unit in _MICROFARADS:
            frequency_hz = self._needed(quantity, bases.frequency_hz, "a column Hz, or --frequency-hz")
            return lengths * _MICROFARADS[column.unit] * 2 * math.pi * frequency_hz
        if column.unit not in ("pu", "percent", "mvar"):
            return lengths * _MICROSIEMENS.get(column.unit, 1.0)
        base_mva = self._number("base_mva", "mva") or column.base_mva or self._header.defaults.base_mva
        mva = (
            1.0
            if column.unit == "mvar"
            else self._needed(quantity, base_mva, 'a column "Base MVA", or --base-mva')
        )
        base_ohm = self._needed(quantity, bases.voltage_kv, "a column kV") ** 2 / mva
        return (
            lengths
            * (1e6 / base_ohm if quantity[0] == "b" else base_ohm)
            / (100 if column.unit == "percent" else 1)
        )

    def _needed(self, quantity: str, value: float | None, what: str) -> float:
        if not value:
            raise self._error(quantity, f"needs {what}")
        return value

    def _number(self, quantity: str, unit: str = "") -> float | None:
        """The cell may repeat its column's unit, as in "230 kV"."""
        cell = self.text(quantity)
        return (
            self._read(quantity, cell[: -len(unit)] if unit and cell.lower().endswith(unit) else cell)
            if cell
            else None
        )

    def _read(self, quantity: str, cell: str) -> float:
        try:
            value = self._numbers.read(cell)
        except ValueError as problem:
            raise self._error(quantity, str(problem)) from None
        if value and not 1e-12 < value < 1e12:
            raise self._error(quantity, f"cannot be {cell}")
        return value

    def _column(self, quantity: str) -> Column:
        return self._header.columns.get(quantity, (0, Column(quantity)))[1]

    def _error(self, quantity: str, cause: str) -> ValueError:
        place = self._header.columns.get(quantity)
        return ValueError(
            f'column "{self._header.headings[place[0]] if place else quantity.upper()}" {cause}'
        )


class _Bases(NamedTuple):
    """What a row's values may be relative to."""

    length_km: float | None
    voltage_kv: float | None
    frequency_hz: float | None
