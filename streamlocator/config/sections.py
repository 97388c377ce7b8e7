"""Lengths, impedances and susceptances: of a whole line, a section, a tap or a feeder's span."""

import cmath
import math
from typing import Literal, NamedTuple

from streamlocator.config.geometry import Geometry, geometry_matrices, read_geometry
from streamlocator.config.matrices import MATRIX_KEYS, read_matrices
from streamlocator.config.table import Table
from streamlocator.config.unit_mistakes import likely_mistake
from streamlocator.config.units import (
    LIGHT_KM_PER_S,
    OVERHEAD_KM_PER_S,
    Rating,
    distance_keys,
    per_length_keys,
    read_distance_km,
)
from streamlocator.grid.line import Section

_KINDS: tuple[Literal["overhead", "cable"], ...] = ("overhead", "cable")
_OVERHEAD_B0_OVER_B1 = 0.63  # 0.55 to 0.7 on common towers
_CABLE_UF_PER_KM = 0.2  # XLPE cables lie between about 0.12 and 0.35
# Ranges wide enough for any real conductor, so that a value outside them points to a wrong unit.
_X1_OHM_PER_KM = {"overhead": (0.15, 0.8), "cable": (0.04, 0.4)}
_SPEED_OVER_LIGHT = {"overhead": (0.7, 1.2), "cable": (0.1, 0.8)}
_TRANSMISSION_KV = 100  # from here up, every conductor has more reactance than resistance


class Conductors(NamedTuple):
    sections: tuple[Section, ...]
    susceptance_estimated: bool


def read_conductors(table: Table, rating: Rating) -> Conductors:
    """The table's `section` tables or, when it has none, its own constants as one section."""
    if not table.raw("section"):
        return _read_section(table, rating, None)
    forbid_constants(table, rating, "cannot stand beside sections; move it into each section")
    shared = read_geometry(table)
    parts = [_read_section(part, rating, part.text("name", None), shared) for part in table.tables("section")]
    return Conductors(tuple(part.sections[0] for part in parts), any(p.susceptance_estimated for p in parts))


def forbid_constants(table: Table, rating: Rating, reason: str) -> None:
    keys = ["kind", "phase_order", *distance_keys("length"), *MATRIX_KEYS]
    keys += [key for stem in ("z1", "z0", "z0m") for key in _impedance_keys(stem, rating, 1)]
    keys += [key for stem in ("b1", "b0") for key in _susceptance_keys(stem, rating, 1)]
    table.forbid(keys, reason)


def read_impedance(table: Table, stem: str, rating: Rating, length_km: float) -> tuple[str, complex]:
    """An impedance that must be given: its key, and its value in Ω/km."""
    factors = _impedance_keys(stem, rating, length_km)
    key = rating.given(table, factors)
    if key is None:
        key, *others = factors
        table.problem(key, f"is missing (or give one of {', '.join(others)})")
        return key, complex(math.nan, math.nan)
    value = table.pair(key, 0j) * factors[key]
    if value.imag <= 0 and (stem != "z0m" or value):
        table.wrong(key, "[R, X] with X more than 0")
        return key, complex(math.nan, math.nan)
    return key, value


def _impedance_keys(stem: str, rating: Rating, length_km: float) -> dict[str, float]:
    whole = {key: factor / length_km for key, factor in rating.ohm_keys(stem).items()}
    return per_length_keys(f"{stem}_ohm") | whole


def _susceptance_keys(stem: str, rating: Rating, length_km: float) -> dict[str, float]:
    whole = {key: factor / length_km for key, factor in rating.microsiemens_keys(stem).items()}
    return per_length_keys(f"{stem}_us") | whole


def _read_section(
    table: Table, rating: Rating, name: str | None, shared: Geometry | None = None
) -> Conductors:
    """A section that gives only its `phase_order` has the `shared` geometry."""
    kind = table.choice("kind", _KINDS, _KINDS[0])
    length_km = read_distance_km(table, "length", positive=True)
    z_matrix, b_matrix = read_matrices(table)
    if geometry := read_geometry(table) or (shared if table.has("phase_order") else None):
        table.forbid(MATRIX_KEYS, "repeats the geometry; keep one of them")
        z_matrix, b_matrix = geometry_matrices(table, geometry, rating.frequency_hz)
    else:
        table.forbid(["phase_order"], "needs a geometry, of this section or of the line")
    if z_matrix:
        repeats = [key for stem in ("z1", "z0", "z0m") for key in _impedance_keys(stem, rating, 1)]
        table.forbid(repeats, "repeats the phase matrices; keep one of them")
        z1_key = z0_key = z_matrix.key
        z1, z0, z0m = z_matrix.averages()
    else:
        z1_key, z1 = read_impedance(table, "z1", rating, length_km)
        z0_key, z0 = read_impedance(table, "z0", rating, length_km)
        coupled = any(map(table.has, _impedance_keys("z0m", rating, 1)))
        z0m = read_impedance(table, "z0m", rating, length_km)[1] if coupled else 0j
        if z0m.imag >= z0.imag:
            table.problem(z0_key, "must have more reactance than the coupling z0m")
    if b_matrix:
        repeats = [key for stem in ("b1", "b0") for key in _susceptance_keys(stem, rating, 1)]
        table.forbid(repeats, "repeats the phase matrix; keep one of them")
        b1, b0, _ = (value.real for value in b_matrix.averages())
        b1_key, estimated = b_matrix.key, False
    else:
        b1_key, b1, b0, estimated = _read_susceptances(table, rating, length_km, kind, z1)
    matrices = z_matrix and z_matrix.rows, b_matrix and b_matrix.real()
    section = Section(length_km, z1, z0, b1, b0, z0m, kind, name, *matrices)
    if mistake := likely_mistake(table, section, rating.frequency_hz, z1_key, b1_key):
        table.doubt(*mistake)
    elif cmath.isfinite(z1 * z0 * rating.frequency_hz):
        _check_impedances(table, section, rating, z1_key, z0_key)
        _check_susceptance(table, section, rating, b1_key)
    return Conductors((section,), estimated)


def _read_susceptances(
    table: Table, rating: Rating, length_km: float, kind: str, z1: complex
) -> tuple[str, float, float, bool]:
    """The key of b1, b1 and b0 in µS/km, and whether either is an estimate."""
    (b1_key, b1), (b0_key, b0) = (_read_susceptance(table, stem, rating, length_km) for stem in ("b1", "b0"))
    absent = b1_key if b1 is None else b0_key if b0 is None and b1 else None
    omega = 2 * math.pi * rating.frequency_hz
    if b1 is None:
        b1 = omega * _CABLE_UF_PER_KM if kind == "cable" else 1e6 * (omega / OVERHEAD_KM_PER_S) ** 2 / z1.imag
    if b0 is None:
        b0 = b1 if kind == "cable" else b1 * _OVERHEAD_B0_OVER_B1
    if absent:
        table.warn(absent, f"is not given, so b1 = {b1:.3g} and b0 = {b0:.3g} µS/km are assumed")
    return b1_key, b1, b0, absent is not None


def _read_susceptance(table: Table, stem: str, rating: Rating, length_km: float) -> tuple[str, float | None]:
    factors = _susceptance_keys(stem, rating, length_km)
    key = rating.given(table, factors)
    return (key, table.number(key, 0.0) * factors[key]) if key else (f"{stem}_us_per_km", None)


def _check_impedances(table: Table, section: Section, rating: Rating, z1_key: str, z0_key: str) -> None:
    z1, z0 = section.z1_ohm_per_km, section.z0_ohm_per_km
    low, high = _X1_OHM_PER_KM[section.kind]
    transmission = rating.voltage_kv >= _TRANSMISSION_KV
    if transmission and z1.real > 1.2 * z1.imag:
        table.warn(z1_key, "has more resistance than reactance; check that it is [R, X]")
    elif not low <= z1.imag <= high:
        usual = f"{low} to {high} is usual for {section.kind}"
        table.warn(z1_key, f"gives {z1.imag:.3g} Ω/km where {usual}; check the unit, and that it is primary")
    elif section.kind == "overhead" and transmission and z0.real > z0.imag:
        table.warn(z0_key, "has more resistance than reactance; check that it is [R, X]")
    elif section.kind == "overhead" and not 1 <= z0.imag / z1.imag <= 8:
        table.warn(z0_key, f"gives X0/X1 = {z0.imag / z1.imag:.3g} where 2 to 4 is usual; check both")


def _check_susceptance(table: Table, section: Section, rating: Rating, key: str) -> None:
    """Warn of an unlikely susceptance. Wave speed depends on the insulation alone, and ties B to X."""
    product = section.z1_ohm_per_km.imag * section.b1_us_per_km * 1e-6
    if not product > 0:
        return
    speed = 2 * math.pi * rating.frequency_hz / math.sqrt(product) / LIGHT_KM_PER_S
    low, high = _SPEED_OVER_LIGHT[section.kind]
    if not low <= speed <= high and table.has(key):
        table.warn(key, f"gives a wave {speed:.2g} times as fast as light; check the unit, X1 and kind")
    elif section.b0_us_per_km > 1.5 * section.b1_us_per_km:
        table.warn(key, "is less than the zero-sequence susceptance; check both")
