"""Lines of each kind that the simulator covers."""

from dataclasses import replace

import numpy as np

from streamlocator.grid.line import Line, Section, SeriesCapacitor, Tap, Terminal
from streamlocator.grid.sequence import TO_PHASES, TO_SEQUENCES

OVERHEAD = Section(100, 0.0325 + 0.36j, 0.0975 + 1.08j, 4.5, 2.9)
CABLE = Section(10, 0.03 + 0.18j, 0.15 + 0.1j, 60, 60, kind="cable")


def terminal(name, **settings):
    named = {"station": name.upper(), "voltage": ("VA", "VB", "VC"), "current": ("IA", "IB", "IC")}
    return Terminal(name, **{**named, **settings})


def with_ends(line, **settings):
    return replace(line, terminals=tuple(replace(end, **settings) for end in line.terminals))


PLAIN = Line(
    "Alder-Birch",
    60,
    230,
    (OVERHEAD,),
    (
        terminal("Alder", source_z1_ohm=1 + 12j, source_z0_ohm=2 + 18j),
        terminal("Birch", source_z1_ohm=2 + 20j, source_z0_ohm=3 + 25j),
    ),
    instrument_error_percent=0,
    impedance_error_percent=0,
)
BARE = replace(PLAIN, sections=(replace(OVERHEAD, b1_us_per_km=0, b0_us_per_km=0),))
MIXED = replace(PLAIN, sections=(replace(OVERHEAD, length_km=40), CABLE, replace(OVERHEAD, length_km=50)))
DOUBLE = with_ends(
    replace(PLAIN, sections=(replace(OVERHEAD, z0m_ohm_per_km=0.06 + 0.6j),)),
    parallel_current=("PA", "PB", "PC"),
)
TAPPED = replace(
    PLAIN,
    terminals=(*PLAIN.terminals, terminal("Cedar", source_z1_ohm=3 + 30j, source_z0_ohm=3 + 30j)),
    tap=Tap(40, (replace(OVERHEAD, length_km=30),)),
)
COMPENSATED = replace(PLAIN, series_capacitors=(SeriesCapacitor(50, 15, protective_level_kv=60),))


def _untransposed():
    """A double circuit from tower geometry, by Carson's equations and Maxwell's potential coefficients."""
    places = np.array([-5 + 30j, -7 + 24j, -5.5 + 18j, 5 + 30j, 7 + 24j, 5.5 + 18j])  # metres
    apart = np.abs(places[:, None] - places) + 0.05 * np.eye(6)
    z = 0.04 * np.eye(6) + 0.0592 + 0.0754j * np.log(850 / apart)
    b = 0.377 * np.linalg.inv(0.018 * np.log(np.abs(places[:, None] - places.conj()) / apart))
    (z0, z1), (b0, b1) = (np.diag(TO_SEQUENCES @ m[:3, :3] @ TO_PHASES)[:2] for m in (z, b))
    matrices = {"z_matrix_ohm_per_km": tuple(map(tuple, z)), "b_matrix_us_per_km": tuple(map(tuple, b))}
    return Section(50, z1, z0, b1.real, b0.real, **matrices)


UNTRANSPOSED = replace(DOUBLE, sections=(_untransposed(),))
