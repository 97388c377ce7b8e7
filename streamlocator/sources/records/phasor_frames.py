"""Exported PMU signals as a record of phasors: paired, scaled, and put back on their reporting instants."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Floats
from streamlocator.comtrade import AnalogChannel, Record
from streamlocator.errors import InputError
from streamlocator.sources.records.phasor_names import Signal, quantity_unit

_RATES_HZ = (10, 480)  # as for a stream
_STAMP_RESOLUTION_S = 1.1e-3  # exports round or cut their time stamps to the millisecond
_MOST_OFF_FRAMES = 0.35
_THREE_PHASE_SPREAD_RAD = 3.5  # three phases span 240° at least, which is 4.19 rad
_UNUSABLE, _UNLOCKED = 0xC000, 0x3000  # in STAT: an error or test mode; sync lost, or sorted by arrival


class Frames(NamedTuple):
    """One station's phasors as they were exported, with each frame's STAT word."""

    record: Record
    stat: NDArray[np.int64]


def as_phasors(
    signals: Sequence[Signal], values: Floats, pairs: Sequence[tuple[str, int, int]], source: str
) -> Complexes:
    """[frame, phasor] from [frame, signal]."""
    unstated = [
        second for *_, second in pairs if signals[second].part != "imaginary" and not signals[second].unit
    ]
    usual = _angle_unit(values[:, unstated], source) if unstated else "deg"
    columns = []
    for _, first, second in pairs:
        one, other = values[:, first] * signals[first].factor, values[:, second]
        if signals[second].part == "imaginary":
            columns.append(one + 1j * other * signals[second].factor)
        else:
            radians = other if (signals[second].unit or usual) == "rad" else np.radians(other)
            columns.append(one * np.exp(1j * radians))
    return np.column_stack(columns)


def _angle_unit(angles: Floats, source: str) -> str:
    """Degrees or radians, where the headings do not say."""
    known = np.nan_to_num(angles)
    if np.abs(known).max(initial=0) > 2 * math.pi + 0.01:
        return "deg"
    if angles.shape[1] >= 3 and np.median(np.ptp(known, axis=1)) > _THREE_PHASE_SPREAD_RAD:
        return "rad"
    raise InputError(f"{source}: its angles may be degrees or radians; add (deg) or (rad) to their headings")


def phasor_channel(name: str, full_name: str, unit: str, phase: str = "") -> AnalogChannel:
    aliases = () if full_name == name else (full_name,)
    return AnalogChannel(name, unit or quantity_unit(name), phase, aliases=aliases)


def on_reporting_instants(frames: Frames) -> Record:
    """A record of phasors without its empty, refused and repeated frames, and with exact times."""
    record, stat = frames
    values, notes = record.values, []
    kept = np.isfinite(values).any(axis=1)
    rate_hz = _rate_hz(record.time_s[kept], record)
    if refused := np.count_nonzero(kept & (stat & _UNUSABLE != 0)):
        notes.append(f"{refused} frames are flagged as bad, and are left out")
    kept &= stat & _UNUSABLE == 0
    locked = record.clock_locked and not (stat[kept] & _UNLOCKED).any()
    time_s, values = record.time_s[kept], values[kept]
    reports = np.rint(time_s * rate_hz)
    off_s = time_s - reports / rate_hz
    if not len(reports) or np.abs(off_s).max() > max(_MOST_OFF_FRAMES / rate_hz, _STAMP_RESOLUTION_S):
        cause = f"its times are not those of {rate_hz} frames a second" if len(reports) else "all are flagged"
        raise InputError(f'{record.source}: no frames of "{record.station}" can be used: {cause}')
    if abs(off_s.mean()) > _STAMP_RESOLUTION_S:
        notes.append(f"its times are {1e3 * off_s.mean():.2g} ms off the reporting instants")
        locked = False
    reports, first, copies = np.unique(reports, return_index=True, return_inverse=True)
    if not np.allclose(values[first][copies], values, equal_nan=True):
        raise InputError(f'{record.source}: has different values of "{record.station}" for one instant')
    warnings = (
        *record.warnings,
        *(f'{record.source}, station "{record.station}": {note}.' for note in notes),
    )
    return replace(
        record, time_s=reports / rate_hz, values=values[first], clock_locked=locked, warnings=warnings
    )


def _rate_hz(time_s: Floats, record: Record) -> int:
    steps = np.diff(np.unique(time_s))
    middle = np.sort(steps)[len(steps) // 2] if len(steps) else math.inf
    rate_hz = 1 / steps[steps < 1.5 * middle].mean() if 1e-6 < middle < math.inf else 0.0
    if not _RATES_HZ[0] - 0.5 <= rate_hz <= _RATES_HZ[1] + 0.5:
        raise InputError(
            f'{record.source}: "{record.station}" has {rate_hz:.3g} frames a second, and {_RATES_HZ[0]} to '
            f"{_RATES_HZ[1]} are needed; export every frame, with the milliseconds of its time"
        )
    return round(rate_hz)
