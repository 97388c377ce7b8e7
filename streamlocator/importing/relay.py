"""A line from an SEL relay's settings, which are in secondary ohms."""

import cmath
import math
from collections.abc import Sequence
from pathlib import Path

from streamlocator.comtrade import list_records
from streamlocator.config.units import MAX_LENGTH_KM
from streamlocator.errors import InputError
from streamlocator.importing.line_data import (
    KM_PER_UNIT,
    Defaults,
    Imported,
    LineData,
    Relay,
    unit_of_lengths,
)
from streamlocator.inspection.draft import SectionDraft, setting
from streamlocator.inspection.ends import nominal_kv, words
from streamlocator.sources.records import cev
from streamlocator.sources.records.sel_settings import line_inputs, parse_settings
from streamlocator.text import decode, read_bytes

_SAME_LINE = 0.02  # between two relays' settings for one line, which are rounded in secondary ohms
_PER_CENT = 100.0  # LL as it leaves the factory, or to have the relay give a share of the line
_PHASE_TO_NEUTRAL_V = 80  # a lower VNOM is that of a phase, which is 57 to 72 V


def read_relay(path: Path, defaults: Defaults) -> Imported:
    data = read_bytes(path, cev.MAX_BYTES)
    if path.suffix.lower() == ".hdr":
        report = cev.Report({}, [], [], parse_settings(decode(data, str(path)).text))
    else:
        report = cev.split_report(data, str(path))

    def needed(*names: str) -> float:
        if (value := report.value(*names)) is None:
            raise InputError(f"{path}: lists no SEL setting {' or '.join(names)}, so it does not give a line")
        return value

    def impedance(sequence: str) -> complex:
        secondary_ohm, angle_deg = needed(f"Z{sequence}MAG"), needed(f"Z{sequence}ANG")
        if angle_deg > 90:
            raise InputError(f"{path}: Z{sequence}ANG is {angle_deg:g}°, and cannot be over 90°")
        ct = "CTRX" if report.text("LINEI") == "IX" else "CTRW"
        return cmath.rect(secondary_ohm * needed("PTRY", "PTR") / needed(ct, "CTR"), math.radians(angle_deg))

    section = SectionDraft(z1_ohm=impedance("1"), z0_ohm=impedance("0") if report.value("Z0MAG") else None)
    frequency_hz = report.nominal_hz if report.value("NFREQ", "FNOM", "FREQ") else defaults.frequency_hz
    notes = _set_length(section, report.value("LL"), defaults.length_unit, frequency_hz)
    nominal_v = report.value("VNOMY", "VNOM") or 0
    voltage_kv = (
        nominal_v * (math.sqrt(3) if nominal_v < _PHASE_TO_NEUTRAL_V else 1) * needed("PTRY", "PTR") / 1e3
    )
    bus = report.text("SID", "TID")
    line = LineData(
        name=report.text("RID") or path.stem,
        buses=(bus, ""),
        voltage_kv=nominal_kv(voltage_kv) if 0.1 < voltage_kv < 1500 else None,
        frequency_hz=frequency_hz,
        sections=[section],
        remarks=[f"From the settings in {path.name}. Relays' impedances are often rounded or adjusted."],
    )
    inputs = line_inputs(report.settings)
    voltage, current = (
        [inputs.get(quantity + phase, quantity + phase) for phase in "ABC"] for quantity in "VI"
    )
    keys = [setting("rotation", "ACB")] if report.text("PHROT") == "ACB" else []
    line.relays = [Relay(_recorded_station(path) or bus, voltage, current, keys)]
    return Imported([line], [f"{path}: {note}" for note in notes])


def _set_length(
    section: SectionDraft, length: float | None, unit: str | None, frequency_hz: float | None
) -> list[str]:
    """LL has no unit. Returns what there is to say of it."""
    notes = []
    if length and unit is None:
        if length != _PER_CENT and frequency_hz and section.z1_ohm:
            unit = unit_of_lengths([(length, section.z1_ohm.imag, 0.0)], frequency_hz)
        found = (
            f"is taken as {unit}, since only that suits Z1"
            if unit
            else "may be km, miles or per cent, and is not used"
        )
        notes.append(f"LL = {length:g} {found}; --length-unit sets its unit")
    if length and unit and 1e-3 <= length * KM_PER_UNIT[unit] <= MAX_LENGTH_KM:
        section.length_km, section.in_miles = length * KM_PER_UNIT[unit], unit == "mi"
    return notes


def _recorded_station(path: Path) -> str | None:
    """The station in the .cfg that a .HDR belongs to, which is the name that `locate` will see."""
    for suffix in (".cfg", ".CFG") if path.suffix.lower() == ".hdr" else ():
        try:
            return list_records(path.with_suffix(suffix))[0].header().station
        except InputError:
            continue
    return None


def join_relays(relays: Sequence[LineData]) -> list[LineData]:
    """One line for each relay, or for two that have the same impedance and whose names agree."""
    lines: list[LineData] = []
    for relay in relays:
        alike = [line for line in lines if abs(line.z1_ohm - relay.z1_ohm) < _SAME_LINE * abs(relay.z1_ohm)]
        if any((line.name, line.buses[0]) == (relay.name, relay.buses[0]) for line in alike):
            continue  # another event of the same relay
        facing = [line for line in alike if not line.buses[1] and relay.buses[0] not in ("", line.buses[0])]
        facing = [line for line in facing if len(relays) == 2 or _name_each_other(line, relay)]
        if len(facing) == 1:
            (line,) = facing
            line.buses, line.relays = (line.buses[0], relay.buses[0]), line.relays + relay.relays
        else:
            lines.append(relay)
    return lines


def _name_each_other(one: LineData, other: LineData) -> bool:
    here, there = (set(words(line.buses[0])) for line in (one, other))
    return one.name == other.name or bool(
        set(words(one.name)) & there - here and set(words(other.name)) & here - there
    )
