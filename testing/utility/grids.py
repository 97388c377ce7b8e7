"""Meshed grids under steady load, solved as circuits, and the PMU streams of their substations."""

from typing import NamedTuple

import numpy as np

from streamlocator.measurements import Block, Channel, Layout, Station

START_S = 1_780_000_000
RATE_HZ = 30
# kV, and the usual R and X in ohms per km, length in km and angle across a line in degrees.
LEVELS = ((138, 0.12, 0.47, 35, 3.0), (230, 0.05, 0.47, 70, 5.0), (500, 0.02, 0.32, 150, 8.0))
HEADINGS = "Line,From,To,kV,Hz,Length (mi),R1 (ohm),X1 (ohm),R0 (ohm),X0 (ohm),B1 (uS),B0 (uS)"
SYLLABLES = [consonant + vowel for consonant in "BDFGKLMNPRST" for vowel in "AEIOU"]


class GridLine(NamedTuple):
    buses: tuple[str, str]
    voltage_kv: float
    length_km: float
    z1_ohm: complex
    b1_us: float
    ends: tuple  # each (station, channel prefix), or None where it has no PMU


def bus_names(count, rng):
    names = set()
    while len(names) < count:
        names.add("".join(rng.choice(SYLLABLES, 3)))
    return list(rng.permutation(sorted(names)))


def grid(lines, seed, *, error=0.0, unmeasured=0.0, parallel=0.0, seconds=1.0, swing=2e-4, off_hz=0.013):
    """The lines and one stream. Channels are named F1, F2 and so on, which tells nothing.

    `error` bounds each instrument's ratio and angle error, `unmeasured` is the share of substations with no
    PMU, `parallel` that of lines with a like twin, and `swing` how far each bus's angle wanders, in radians.
    """
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    names = iter(bus_names(lines + 10, rng))
    made, volts, bays = [], {}, {}
    for number, (kv, r, x, usual_km, across_deg) in enumerate(LEVELS):
        count = len(range(number, lines, len(LEVELS)))
        places = rng.uniform(0, np.sqrt(count * 0.7), (int(count * 0.7) + 2, 2))
        buses = [str(next(names)) for _ in places]
        for bus, place in zip(buses, places, strict=True):
            angle = np.radians(across_deg) * (place @ [0.9, 0.3] + rng.normal(0, 0.4))
            wander = swing * np.sin(rng.uniform(1, 5) * time_s + rng.uniform(0, 7))
            turning = np.exp(1j * (angle + wander + 2 * np.pi * off_hz * time_s))
            volts[bus] = kv * 1e3 / 3**0.5 * rng.normal(1.02, 0.008) * turning
            if rng.random() >= unmeasured:
                bays[bus] = []
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        nearest = sorted((apart[a, b], a, b) for a in range(len(places)) for b in range(a))
        wanted = len(made) + count
        for gap, a, b in nearest:
            length_km = round(usual_km * (0.3 + gap), 1)
            z1 = complex(r * rng.uniform(0.7, 1.3), x * rng.uniform(0.9, 1.1)) * length_km
            b1_us = 1e6 * (377 * length_km / 295_000) ** 2 / z1.imag
            for _ in range(min(1 + (rng.random() < parallel), wanted - len(made))):
                line = GridLine((buses[a], buses[b]), kv, length_km, z1, b1_us, ())
                made.append(line._replace(ends=tuple(_bay(line, side, volts, bays) for side in (0, 1))))
    return made, _stream({bus: (volts[bus], own) for bus, own in bays.items() if own}, time_s, error, rng)


def _bay(line, side, volts, bays):
    own, far = line.buses[side], line.buses[1 - side]
    if own not in bays:
        return None
    angle, surge_ohm = np.sqrt(line.z1_ohm * line.b1_us * 1e-6j), np.sqrt(line.z1_ohm / (line.b1_us * 1e-6j))
    bays[own].append((volts[own] * np.cosh(angle) - volts[far]) / (surge_ohm * np.sinh(angle)))
    return own, f"F{len(bays[own])}"


def _stream(substations, time_s, error, rng):
    stations, columns = [], []
    for number, (bus, (volts, bays)) in enumerate(substations.items(), 1):
        names = [("V", "V")] + [(f"F{n} I", "A") for n in range(1, len(bays) + 1)]
        channels = tuple(Channel(stem + phase, unit) for stem, unit in names for phase in "ABC")
        stations.append(Station(bus, number, 60.0, channels))
        for values in (volts, *bays):
            gain = (1 + error * rng.uniform(-1, 1)) * np.exp(1j * error * rng.uniform(-1, 1))
            columns.append(gain * values[:, None] * np.exp(-2j * np.pi * np.arange(3) / 3))
    phasors = np.hstack(columns)
    phasors *= 1 + 2e-4 * (rng.normal(size=phasors.shape) + 1j * rng.normal(size=phasors.shape))
    shape, nothing = (len(time_s), len(stations)), np.empty((len(time_s), 0))
    block = Block(
        START_S + time_s,
        np.zeros(len(time_s), np.uint8),
        np.zeros(shape, np.uint16),
        phasors.astype(np.complex64),
        np.full(shape, 60.0, np.float32),
        np.zeros(shape, np.float32),
        nothing.astype(np.float32),
        nothing.astype(np.uint16),
    )
    return Layout(1, float(RATE_HZ), tuple(stations)), block


def written_ends(line):
    """A `[[line]]` of a parsed TOML file as a `GridLine` has its ends."""
    return tuple(
        (t["station"], t["current"][0].split()[0]) if "current" in t else None for t in line["terminal"]
    )


def table_rows(lines):
    """The lines as a utility's spreadsheet has them, in miles and with Z0 three times Z1."""
    yield HEADINGS.split(",")
    for number, line in enumerate(lines, 1):
        constants = line.z1_ohm.real, line.z1_ohm.imag, 3 * line.z1_ohm.real, 3 * line.z1_ohm.imag, line.b1_us
        values = (
            round(float(value), 4) for value in (line.length_km / 1.609344, *constants, 0.63 * line.b1_us)
        )
        yield [f"Line {number}", *map(str.title, line.buses), line.voltage_kv, 60, *values]
