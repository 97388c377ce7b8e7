"""Refuses a scenario that does not fit its line, before it can give plausible but meaningless waveforms."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from streamlocator.errors import InputError
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import Line, Section
from streamlocator.simulate.places import as_section, breaker_ends, leg_km
from streamlocator.simulate.scenario import FAULT_TYPES, Fault, Scenario
from streamlocator.simulate.solver.network import pi_count
from streamlocator.text import suggestion

LONGEST_S = 60.0  # a minute of a double circuit takes some 300 MB
MOST_PI_SECTIONS = 200  # of three phases: 2,500 km of overhead line, and the work grows with its square
_SLACK_KM = 1e-9  # what rounding does to a sum of section lengths


def check_scenario(line: Line, scenario: Scenario) -> None:
    problems = list(_problems(line, scenario))
    if problems:
        raise InputError(f"cannot simulate line {line.name!r}: {'; '.join(problems)}")


def _problems(line: Line, scenario: Scenario) -> Iterator[str]:
    sections = line.sections + (line.tap.sections if line.tap else ())
    if line.feeder:
        sections = tuple(map(as_section, line.feeder.spans))
        yield from _feeder_problems(line.feeder, scenario)
    if not all(_passive(section, line.circuits) for section in sections):
        yield "its constants would give out energy; check the zero-sequence and mutual values"
    else:
        size = line.circuits * sum(pi_count(s, s.length_km, line.circuits) for s in sections)
        if size > MOST_PI_SECTIONS:
            yield f"it needs {size} pi sections, and the limit is {MOST_PI_SECTIONS}"
    if not 0 < scenario.end_s <= LONGEST_S:
        yield f"the scenario lasts {scenario.end_s:g} s, and the limit is {LONGEST_S:g} s"
    names = [terminal.name for terminal in breaker_ends(line)]
    used = [*scenario.open_ends, *scenario.sources, *(s.terminal for s in scenario.switchings)]
    used += [fault.bus for fault in scenario.faults if fault.bus is not None]
    if not line.feeder:
        used += [fault.branch for fault in scenario.faults if fault.branch is not None]
    for name in sorted(set(used) - set(names)):
        yield f"it has no terminal {name!r}, only {', '.join(map(repr, names))}"
    circuits = [s.circuit for s in scenario.switchings] + [f.circuit for f in scenario.faults]
    if any(circuit >= line.circuits for circuit in circuits):
        yield "it has no second circuit"
    yield from _load_problems(line, scenario)
    for fault in scenario.faults:
        yield from _fault_problems(line, fault)


def _feeder_problems(feeder: Feeder, scenario: Scenario) -> Iterator[str]:
    names = [span.name for span in feeder.spans]
    if not names:
        yield "it is a feeder with no spans"
    for fault in scenario.faults:
        if fault.branch is not None and fault.branch not in names:
            yield f"it has no span {fault.branch!r}{suggestion(fault.branch, names)}"
    for span in feeder.spans:
        if span.load_kva.real < 0:
            yield f"span {span.name!r} has a load of negative kW, and generation is not modelled"
    if not (0 <= scenario.feeder_load_pu < math.inf and 0 <= scenario.feeder_delta_share <= 1):
        yield "its load must be finite and not negative, and the share in delta from 0 to 1"


def _load_problems(line: Line, scenario: Scenario) -> Iterator[str]:
    count = len(line.tapped_loads)
    shares = scenario.tapped_load_shares(count)
    if len(shares) != count:
        yield f"it has {count} tapped loads, and the scenario says what {len(shares)} draw"
    if not all(cmath.isfinite(share) and share.real >= 0 for share in shares):
        yield "a tapped load is an impedance, so the power that it draws must be finite and not negative"
    for load in line.tapped_loads:
        if not 0 <= load.at_km <= line.length_km + _SLACK_KM:
            yield f"its tapped load at {load.at_km:g} km is not on the line"


def _passive(section: Section, circuits: int) -> bool:
    z, b = section.matrices(circuits)
    return all(np.linalg.eigvalsh(part).min() >= -1e-9 * np.abs(part).max() for part in (z.real, z.imag, b))


def _fault_problems(line: Line, fault: Fault) -> Iterator[str]:
    if fault.type not in FAULT_TYPES:
        yield f"the fault type {fault.type!r} is not one of {' '.join(FAULT_TYPES)}"
    if not (fault.resistance_ohm >= 0 and fault.arc_volts >= 0 and fault.start_s >= 0):
        yield "a fault's resistance, arc voltage and start cannot be negative"
    if fault.branch is not None and not (line.tap or line.feeder):
        yield "it has no tap, and so no branches"
    low_km, high_km = leg_km(line, fault.branch)
    if fault.circuit and line.tap and fault.branch == line.terminals[2].name:
        yield "its tap has no second circuit"
    leg = f"the leg to {fault.branch!r}" if line.tap and fault.branch else "the line"
    if line.feeder:
        leg = "the longest path" if fault.branch is None else f"span {fault.branch!r}"
    if fault.bus is None and not low_km - _SLACK_KM <= fault.distance_km <= high_km + _SLACK_KM:
        yield f"{fault.distance_km:g} km is not on {leg}, which runs from {low_km:g} to {high_km:g} km"
