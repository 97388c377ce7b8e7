"""The full scale of a line's integer phasors, and whether a fault could pass it."""

from collections.abc import Iterator, Mapping, Sequence

from streamlocator.grid.line import Line, Terminal
from streamlocator.inspection.survey import Summary
from streamlocator.text import normalise_name

_NEAR_SHARE = 0.1  # of the line: with no source data, a fault this near is taken to be fed through it alone
_MOST_FAULT_A = 40e3  # a common breaker rating

Surveyed = Mapping[str, Sequence[Summary]]  # by normalised station name


def _limits(station: str | None, names: Sequence[str], surveyed: Surveyed) -> dict[str, float]:
    """The full scale of each named channel that is an integer phasor, before any scale setting."""
    channels = (
        each for found in surveyed.get(normalise_name(station or ""), ()) for each in found.station.phasors
    )
    offered = {normalise_name(channel.name): channel.full_scale for channel in channels}
    return {name: limit for name in names if (limit := offered.get(normalise_name(name)))}


def full_scales(line: Line, surveyed: Surveyed) -> Iterator[str]:
    """A phrase for each terminal that has integer phasors."""
    for end in line.terminals:
        volts = _limits(end.voltage_station or end.station, end.voltage, surveyed)
        amperes = _limits(end.station, end.current, surveyed)
        shown = [f"{name} {limit / 1e3:.4g} kV" for name, limit in volts.items()]
        shown += [f"{name} {limit / 1e3:.4g} kA" for name, limit in amperes.items()]
        if shown:
            yield f'"{end.name}": {", ".join(shown)}'


def range_warnings(line: Line, surveyed: Surveyed) -> Iterator[str]:
    for end in line.terminals:
        limits_a = _limits(end.station, end.current, surveyed).values()
        limit_a = min(
            (a * abs(scale) for a, scale in zip(limits_a, end.current_scale, strict=False)), default=0
        )
        if 0 < limit_a < (fault_a := _near_fault_a(line, end)):
            yield (
                f'Terminal "{end.name}": its integer phasors clip at {limit_a / 1e3:.3g} kA, and a near '
                f"fault may draw {fault_a / 1e3:.3g} kA; set the PMU to send floating point."
            )


def _near_fault_a(line: Line, end: Terminal) -> float:
    return min(line.phase_volts / abs(end.source_z1_ohm or _NEAR_SHARE * line.z1_ohm), _MOST_FAULT_A)
