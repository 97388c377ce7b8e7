"""`[line.geometry]` and `phase_order`: a section's phase matrices, from where its wires hang."""

import math
from itertools import combinations
from typing import NamedTuple

from streamlocator.config.matrices import Matrix, unknown_matrix
from streamlocator.config.table import Table, is_numbers
from streamlocator.config.units import per_length_keys
from streamlocator.grid.geometry import SOLID_GMR, Conductor, Wire, phase_matrices

_METRES = {"m": 1.0, "ft": 0.3048}
_SMALL_METRES = {"mm": 1e-3, "in": 0.0254}
_RESISTIVITY_OHM_M = 100.0  # the usual assumption where the soil has not been measured
_MOST_EARTH_WIRES, _MOST_IN_BUNDLE = 4, 12
_FARTHEST_M = 400.0  # from the route's centre or the ground: beyond the tallest river crossing
_DIAMETERS_M = (0.002, 0.1)  # from a thin earth wire to an expanded conductor


class Geometry(NamedTuple):
    """A tower's wires. `phases` are in the order of their positions, whichever phase each carries."""

    phases: tuple[Wire, ...]
    earth_wires: tuple[Wire, ...]
    resistivity_ohm_m: float


_WRONG = Geometry((), (), math.nan)  # stands for one whose problems have been reported


def read_geometry(table: Table) -> Geometry | None:
    """The table's own `geometry`, if it has one."""
    return table.table("geometry", _read_geometry) if table.has("geometry") else None


def geometry_matrices(table: Table, geometry: Geometry, frequency_hz: float) -> tuple[Matrix, Matrix]:
    """The impedance and susceptance matrices, with the phases where the table's `phase_order` hangs them."""
    letters = "ABCabc"[: len(geometry.phases)]
    order = table.text("phase_order", letters).replace(" ", "").replace("-", "")
    order = order.upper() if len(letters) == 3 else order
    if geometry is not _WRONG and sorted(order) != sorted(letters):
        other = ", with the other circuit's in lower case" if len(letters) == 6 else ""
        table.wrong("phase_order", f'the phase at each position in turn{other}, such as "{letters}"')
    elif geometry is not _WRONG and math.isfinite(frequency_hz):
        phases = [geometry.phases[order.index(letter)] for letter in letters]
        z, b = phase_matrices(phases, geometry.earth_wires, geometry.resistivity_ohm_m, frequency_hz)
        return Matrix("geometry", tuple(map(tuple, z.tolist()))), Matrix(
            "geometry", tuple(map(tuple, b.tolist()))
        )
    return unknown_matrix("geometry"), unknown_matrix("geometry")


def _read_geometry(table: Table) -> Geometry:
    problems = len(table.report.problems)
    phases = _read_wires(table, "positions", "conductor", (3, 6))
    earth_wires: tuple[Wire, ...] = ()
    if any(map(table.has, ["earth_wire", *_keys("earth_wire_positions", _METRES)])):
        counts = tuple(range(1, _MOST_EARTH_WIRES + 1))
        earth_wires = _read_wires(table, "earth_wire_positions", "earth_wire", counts)
    resistivity_ohm_m = table.number("earth_resistivity_ohm_m", _RESISTIVITY_OHM_M, 0.1, 1e5)
    for one, other in combinations([*phases, *earth_wires], 2):
        if math.dist(one[:2], other[:2]) <= 2 * (one.conductor.radius_m + other.conductor.radius_m):
            table.problem("", f"two wires touch, {one.across_m:g} m across and {one.height_m:g} m up")
    sound = len(table.report.problems) == problems
    return Geometry(phases, earth_wires, resistivity_ohm_m) if sound else _WRONG


def _keys(stem: str, units: dict[str, float]) -> dict[str, float]:
    return {f"{stem}_{unit}": factor for unit, factor in units.items()}


def _required(table: Table, factors: dict[str, float]) -> str | None:
    key, (first, *others) = table.one_of(factors), factors
    if key is None:
        table.problem(first, f"is missing (or give {', '.join(others)})")
    return key


def _read_wires(table: Table, stem: str, kind: str, counts: tuple[int, ...]) -> tuple[Wire, ...]:
    conductor, factors = table.table(kind, _read_conductor), _keys(stem, _METRES)
    if (key := _required(table, factors)) is None:
        return ()
    places = table.raw(key)
    if not (isinstance(places, list) and len(places) in counts and all(is_numbers(p, 2) for p in places)):
        table.wrong(key, f"{' or '.join(map(str, counts))} pairs [across, height]")
        return ()
    wires = tuple(Wire(across * factors[key], up * factors[key], conductor) for across, up in places)
    if any(wire.height_m < 1 or max(abs(wire.across_m), wire.height_m) > _FARTHEST_M for wire in wires):
        table.problem(key, f"must be pairs [across, height], with heights from 1 to {_FARTHEST_M:g} m")
    return wires


def _read_conductor(table: Table) -> Conductor:
    radius_m = _read_size_m(table, "diameter", *_DIAMETERS_M) / 2
    gmr_m = SOLID_GMR * radius_m
    if any(map(table.has, _keys("gmr", _SMALL_METRES))):
        gmr_m = _read_size_m(table, "gmr", 1e-30, radius_m if radius_m > 0 else 1.0)
    factors = per_length_keys("resistance_ohm")
    key = _required(table, factors)
    ohms = table.number(key, math.nan, high=50, positive=True) * factors[key] if key else math.nan
    count = table.integer("bundle", 1, 1, _MOST_IN_BUNDLE)
    if count == 1:
        table.forbid(_keys("spacing", _SMALL_METRES), "needs a bundle of 2 or more")
        return Conductor(radius_m, gmr_m, ohms)
    spacing_m = _read_size_m(table, "spacing", 2 * radius_m if radius_m > 0 else 1e-3, 2.0)
    return Conductor(radius_m, gmr_m, ohms).bundled(count, spacing_m)


def _read_size_m(table: Table, stem: str, low_m: float, high_m: float) -> float:
    factors = _keys(stem, _SMALL_METRES)
    if (key := _required(table, factors)) is None:
        return math.nan
    low, high = low_m / factors[key], high_m / factors[key]
    return table.number(key, math.nan, low, high, positive=True) * factors[key]
