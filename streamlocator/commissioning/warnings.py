"""Warnings: what the data show, or cannot show, about a line that can be used as it is."""

import cmath
from collections.abc import Iterator, Sequence
from math import degrees, pi

from streamlocator.commissioning.consistency import Agreement
from streamlocator.commissioning.corrections import at, join, phases, setting
from streamlocator.commissioning.equivalent_circuit import star_of
from streamlocator.commissioning.readings import Reading, Triad
from streamlocator.grid.line import Line

_DEAD_LEVEL = 0.1  # an earthed line may carry induced current
_USUAL_LEVELS = (0.85, 1.15)


def clock_cautions(readings: Sequence[Reading], agreement: Agreement, frequency_hz: float) -> Iterator[str]:
    angles = list(agreement.angles_rad)
    if len(angles) == 3 and abs(angles[1] - angles[2]) < abs(angles[1] + angles[2]) / 10:
        angles = [-(angles[1] + angles[2]) / 2, 0.0, 0.0]  # two against one
    ratio = abs(agreement.impedance_ratio or 0)
    unless = ""
    if 0.5 < ratio < 2:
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
            f"mend the clock, or set {setting('clock_offset_ms', offset_ms)}.{unless}"
        )


def line_data_cautions(line: Line, agreement: Agreement) -> Iterator[str]:
    if (ratio := agreement.impedance_ratio) and not agreement.angles_rad:
        stated = line.z1_ohm
        shown = ratio * stated
        exact = line.tap is None and not line.series_capacitors
        values = (
            f" ([{shown.real:.3g}, {shown.imag:.3g}] Ω for [{stated.real:.3g}, {stated.imag:.3g}])" * exact
        )
        yield (
            f"The load shows {abs(ratio):.2f} times the stated series impedance{values}: check the length "
            "and z1, and whether every terminal's CT ratio is wrong alike."
        )
    if (extra := agreement.extra_siemens) is not None:
        mvar = abs(extra) * line.voltage_kv**2
        remedy = f"if a shunt reactor stands inside the CTs, add {mvar:.0f} to its terminal's reactor_mvar"
        if extra > 0:
            remedy = "check that any reactor given by reactor_mvar is in service"
        yield (
            f"The line draws {mvar:.0f} Mvar ({abs(extra) * 1e6:.0f} µS) {'more' if extra > 0 else 'less'} "
            f"charging than its data give: check b1, and {remedy}."
        )


def load_cautions(readings: Sequence[Reading]) -> Iterator[str]:
    if light := [reading for reading in readings if not reading.loaded and _open_poles(reading) is None]:
        where = join(f'"{reading.terminal.name}" ({_amounts(reading)})' for reading in light)
        units = " If the line is carrying load, these are not primary values." * any(r.faint for r in light)
        yield f"There is too little load to check the CTs at {where}: check again under load.{units}"


def _amounts(reading: Reading) -> str:
    volts = f" at {reading.voltage.size / 1e3:.4g} kV to earth" if reading.voltage else ""
    return f"{reading.current.size:.3g} A{volts}"


def _open_poles(reading: Reading) -> list[int] | None:
    """The poles without current, where another carries a good load."""
    sizes = reading.current.sizes
    poles = [p for p in range(3) if sizes[p] <= reading.floor_a]
    return poles if poles and max(sizes) > 6 * reading.floor_a else None


def lone_cautions(line: Line, reading: Reading) -> Iterator[str]:
    """What is odd at a terminal that no other can bear out."""
    where, current = at(reading.terminal), reading.current
    if line.feeder:
        return
    alike = 0.7 if line.circuits == 1 else 0.55  # the other circuit may have a pole open
    if poles := _open_poles(reading):
        yield f"At {where}, no current flows in {phases(poles)}: unless a pole is open, a CT is dead."
    elif reading.loaded and current.size > 6 * reading.floor_a and not current.alike(alike):
        amperes = join(f"{size:.0f}" for size in current.sizes)
        yield f"At {where}, the phases carry {amperes} A: check each CT's ratio, and current_scale."


def level_cautions(line: Line, readings: Sequence[Reading]) -> Iterator[str]:
    """Load may pull one terminal far from nominal, so only all of them together count."""
    if any(_USUAL_LEVELS[0] < reading.level < _USUAL_LEVELS[1] for reading in readings):
        return
    for reading in readings:
        if reading.level > _DEAD_LEVEL and reading.loaded:
            yield (
                f"At {at(reading.terminal)}, the voltage is {reading.level * line.voltage_kv:.4g} kV on a "
                f"line of {line.voltage_kv:g} kV: check voltage_kv, the VT ratio and voltage_scale."
            )


def lacking_phase_caution(reading: Reading) -> str:
    return (
        f"At {at(reading.terminal)}, the positive-sequence voltage is {reading.level:.0%} of nominal, so the "
        "wiring is not checked: unless a pole is open, look for a blown VT fuse or a wrong voltage_scale."
    )


def bus_side_caution(reading: Reading) -> str:
    return (
        f"At {at(reading.terminal)}, the breaker is open and the voltage is not the line's: "
        f"if the VTs are on the bus side, set {setting('vt', 'bus')}."
    )


def parallel_cautions(line: Line, reading: Reading, parallel: Triad) -> Iterator[str]:
    """Like circuits between the same buses carry like currents, unless one carries only its charging."""
    charging_a = star_of(line).charging_siemens * reading.nominal_v
    if not reading.loaded or min(parallel.least, reading.current.least) < 2 * charging_a + reading.floor_a:
        return
    pairs = zip(parallel.phases, reading.current.phases, strict=True)
    if askew := [p for p, (other, own) in enumerate(pairs) if abs(cmath.phase(other / own)) > pi / 2]:
        yield (
            f"At {at(reading.terminal)}, parallel_current opposes this circuit's current in {phases(askew)}: "
            "check its order and that both are positive into the line, or leave it out."
        )
