"""Random transmission lines, and random faults on them. docs/simulate.md gives the ranges."""

from dataclasses import replace

import numpy as np

from streamlocator.grid.line import Line, Section, Terminal
from streamlocator.simulate import FAULT_TYPES, Fault, Scenario, Source, cases

INSTRUMENT_PERCENT = 0.5
IMPEDANCE_PERCENT = 5.0
# Nominal kV, with ranges of length in km and of resistance in Ω/km.
LEVELS = ((110, (20, 100), (0.08, 0.16)), (230, (40, 200), (0.04, 0.09)), (400, (60, 300), (0.015, 0.04)))


def random_line(rng: np.random.Generator, pmu_class: str) -> Line:
    voltage_kv, lengths_km, resistances = LEVELS[rng.integers(len(LEVELS))]
    frequency_hz = float(rng.choice([50, 60]))
    z1 = complex(rng.uniform(*resistances), rng.uniform(0.28, 0.42) * frequency_hz / 50)
    z0 = complex(z1.real + rng.uniform(0.1, 0.25), z1.imag * rng.uniform(2.6, 3.4))
    b1 = (frequency_hz / 47) ** 2 / z1.imag  # waves travel at 98 % of the speed of light
    section = Section(rng.uniform(*lengths_km), z1, z0, b1, b1 * rng.uniform(0.55, 0.75))
    terminals = tuple(
        Terminal(name, name, voltage=("VA", "VB", "VC"), current=("IA", "IB", "IC"), pmu_class=pmu_class)
        for name in "SR"
    )
    tolerances = {
        "instrument_error_percent": INSTRUMENT_PERCENT,
        "impedance_error_percent": IMPEDANCE_PERCENT,
    }
    return Line("L", frequency_hz, voltage_kv, (section,), terminals, **tolerances)


def random_scenario(rng: np.random.Generator, line: Line, cycles: tuple[float, float]) -> Scenario:
    kind = FAULT_TYPES[rng.integers(len(FAULT_TYPES))]
    fault = Fault(
        kind,
        distance_km=rng.uniform(0.02, 0.98) * line.length_km,
        resistance_ohm=np.geomspace(0.5, 100 if len(kind) == 2 and "G" in kind else 25, 100)[
            rng.integers(100)
        ],
        arc_volts=rng.uniform(0, 3000),
        start_s=1.5 + rng.uniform(0, 0.04),
    )
    sources = {}
    for terminal in line.terminals:
        z1 = line.phase_volts / rng.uniform(4e3, 30e3) * (1 / rng.uniform(6, 25) + 1j)
        sources[terminal.name] = Source(z1, z1 * rng.uniform(0.8, 2.0), emf_pu=rng.uniform(0.99, 1.05))
    return replace(
        cases.trip(line, fault, rng.uniform(*cycles, 2).tolist()),
        sources=sources,
        load_angle_deg=rng.uniform(-20, 20),
        frequency_offset_hz=rng.uniform(-0.05, 0.05),
    )
