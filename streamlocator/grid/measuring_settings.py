"""A line's measuring settings: what has been learned about the line holds only while they stay."""

from typing import Any

from streamlocator.grid.line import Line, Section


def measuring_settings(line: Line) -> dict[str, Any]:
    """The settings in plain values. They are part of the stored formats of lessons and findings."""
    sections = [*line.sections, *(line.tap.sections if line.tap else ())]
    return {
        "frequency_hz": line.frequency_hz,
        "voltage_kv": line.voltage_kv,
        "sections": [_constants(section) for section in sections],
        "series_capacitors": [[bank.at_km, bank.x_ohm] for bank in line.series_capacitors],
        "terminals": [
            {
                "station": [end.station, end.voltage_station, end.idcode],
                "channels": [*end.voltage, *end.current],
                "scales": [*end.voltage_scale, *end.current_scale],
                "rotation": end.rotation,
                "clock_offset_ms": end.clock_offset_ms,
                "reactor_mvar": end.reactor_mvar,
            }
            for end in line.terminals
        ],
    }


def _constants(section: Section) -> list[float]:
    """To six figures, so that another machine's rounding changes nothing."""
    z1, z0 = section.z1_ohm_per_km, section.z0_ohm_per_km
    values = (
        section.length_km,
        z1.real,
        z1.imag,
        z0.real,
        z0.imag,
        section.b1_us_per_km,
        section.b0_us_per_km,
    )
    return [float(f"{value:.6g}") for value in values]
