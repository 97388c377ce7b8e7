"""Warnings: what the data show, or cannot show, about a line that can be used as it is."""

import cmath
from collections.abc import Iterator, Sequence
from math import degrees, pi

import numpy as np

from streamlocator.commissioning.consistency import Consistency
from streamlocator.commissioning.corrections import at, join, phases, setting
from streamlocator.commissioning.equivalent_circuit import equivalent_circuit
from streamlocator.commissioning.readings import Reading, ThreePhase
from streamlocator.commissioning.terminal_checks import NOISE_PU, NORMAL_PU
from streamlocator.grid.line import Line
from streamlocator.grid.switching import open_poles

# All chosen, not derived.
_SAME_ANGLE = 0.1  # two terminals' angles are one if their difference is under this share of their sum
_LIKELY_IMPEDANCE_RATIOS = (0.5, 2.0)  # these are offered as the alternative to a clock error
_GOOD_LOAD_FLOORS = 6.0  # in `floor_a`: enough current to compare one terminal's phases
_EVEN_BY_CIRCUITS = {1: 0.7, 2: 0.55}  # smallest phase over largest; the other circuit may have a pole open
_CLEAR_OF_CHARGING = 2.0  # in charging currents


def clock_warnings(
    readings: Sequence[Reading], consistency: Consistency, frequency_hz: float
) -> Iterator[str]:
    angles = list(consistency.angles_rad)
    if len(angles) == 3 and abs(angles[1] - angles[2]) < _SAME_ANGLE * abs(angles[1] + angles[2]):
        angles = [-(angles[1] + angles[2]) / 2, 0.0, 0.0]  # two against one
    ratio = abs(consistency.impedance_ratio or 0)
    unless = ""
    if _LIKELY_IMPEDANCE_RATIOS[0] < ratio < _LIKELY_IMPEDANCE_RATIOS[1]:
        unless = f" If the clocks are right, the line has {ratio:.2f} times its stated impedance."
    for reading, angle in zip(readings, angles, strict=False):
        if not angle:
            continue
        terminal, other = reading.terminal, readings[angles.index(0.0)].terminal
        ahead_ms = 1e3 * angle / (2 * pi * frequency_hz)
        offset_ms = round(terminal.clock_offset_ms + ahead_ms, 3)
        yield (
            f"At {at(terminal)}, the clock runs {abs(ahead_ms):.3f} ms ({abs(degrees(angle)):.1f}°) "
            f'{"ahead of" if angle > 0 else "behind"} that of "{other.name}", give or take whole cycles: '
            f"correct the clock, or set {setting('clock_offset_ms', offset_ms)}.{unless}"
        )


def line_data_warnings(line: Line, consistency: Consistency) -> Iterator[str]:
    if (ratio := consistency.impedance_ratio) and not consistency.angles_rad:
        stated = line.z1_ohm
        shown = ratio * stated
        values = f" ([{shown.real:.3g}, {shown.imag:.3g}] Ω for [{stated.real:.3g}, {stated.imag:.3g}])"
        if line.tap or line.series_capacitors:  # the ratio is then not of the conductors alone
            values = ""
        advice = "check the length and z1, and whether every terminal's CT ratio is wrong alike"
        yield f"The load shows {abs(ratio):.2f} times the stated series impedance{values}: {advice}."
    if (extra := consistency.extra_siemens) is not None:
        mvar = abs(extra) * line.voltage_kv**2
        remedy = f"if a shunt reactor stands inside the CTs, add {mvar:.0f} to its terminal's reactor_mvar"
        if extra > 0:
            remedy = "check that any reactor given by reactor_mvar is in service"
        amount = f"{mvar:.0f} Mvar ({abs(extra) * 1e6:.0f} µS) {'more' if extra > 0 else 'less'}"
        yield f"The line draws {amount} charging than its data give: check b1, and {remedy}."


def load_warnings(readings: Sequence[Reading]) -> Iterator[str]:
    if light := [reading for reading in readings if not reading.loaded and not _open_under_load(reading)]:
        where = join(f'"{reading.terminal.name}" ({_amounts(reading)})' for reading in light)
        secondary = any(reading.looks_secondary for reading in light)
        units = " If the line is carrying load, these are not primary values." if secondary else ""
        yield f"There is too little load to check the CTs at {where}: check again under load.{units}"


def _amounts(reading: Reading) -> str:
    volts = f" at {reading.voltage.median / 1e3:.4g} kV to earth" if reading.voltage else ""
    return f"{reading.current.median:.3g} A{volts}"


def _open_under_load(reading: Reading) -> list[int]:
    """The open poles, where another carries a good load."""
    current = reading.current
    if current.largest <= _GOOD_LOAD_FLOORS * reading.floor_a:
        return []
    is_open = open_poles(np.array(current.magnitudes), current.largest)
    return [p for p in range(3) if is_open[p]]


def lone_terminal_warnings(line: Line, reading: Reading) -> Iterator[str]:
    """Warnings on uneven currents at a terminal that no other can bear out."""
    where, current = at(reading.terminal), reading.current
    if line.feeder or current.is_even(_EVEN_BY_CIRCUITS[line.circuits]):
        return
    if poles := _open_under_load(reading):
        yield f"At {where}, no current flows in {phases(poles)}: unless a pole is open, a CT is dead."
    elif reading.loaded and current.median > _GOOD_LOAD_FLOORS * reading.floor_a:
        amperes = join(f"{size:.0f}" for size in current.magnitudes)
        yield f"At {where}, the phases carry {amperes} A: check each CT's ratio, and current_scale."


def voltage_level_warnings(line: Line, readings: Sequence[Reading]) -> Iterator[str]:
    """Warnings on voltages far from nominal. Load may pull one terminal down, so all of them must be."""
    if any(NORMAL_PU[0] < reading.voltage_pu < NORMAL_PU[1] for reading in readings):
        return
    for reading in readings:
        if reading.voltage_pu > NOISE_PU and reading.loaded:
            yield (
                f"At {at(reading.terminal)}, the voltage is {reading.voltage_pu * line.voltage_kv:.4g} kV on "
                f"a line of {line.voltage_kv:g} kV: check voltage_kv, the VT ratio and voltage_scale."
            )


def lacking_phase_warning(reading: Reading) -> str:
    level = f"the positive-sequence voltage is {reading.voltage_pu:.0%} of nominal"
    advice = "unless a pole is open, look for a blown VT fuse or a wrong voltage_scale"
    return f"At {at(reading.terminal)}, {level}, so the wiring is not checked: {advice}."


def bus_side_warning(reading: Reading) -> str:
    advice = f"if the VTs are on the bus side, set {setting('vt', 'bus')}"
    return f"At {at(reading.terminal)}, the breaker is open and the voltage is not the line's: {advice}."


def parallel_warnings(line: Line, reading: Reading, parallel: ThreePhase) -> Iterator[str]:
    """Warnings on `parallel_current`. Like circuits carry like currents, unless one is only charging."""
    least_a = _CLEAR_OF_CHARGING * equivalent_circuit(line).charging_a + reading.floor_a
    if not reading.loaded or min(parallel.smallest, reading.current.smallest) < least_a:
        return
    pairs = zip(parallel.phases, reading.current.phases, strict=True)
    if askew := [p for p, (other, own) in enumerate(pairs) if abs(cmath.phase(other / own)) > pi / 2]:
        symptom = f"parallel_current opposes this circuit's current in {phases(askew)}"
        advice = "check its order and that both are positive into the line, or leave it out"
        yield f"At {at(reading.terminal)}, {symptom}: {advice}."
