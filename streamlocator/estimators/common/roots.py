"""Where along a line a fault would need no reactance, and which of those places can be real."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate

from streamlocator.estimators.types import Z95, NotApplicable
from streamlocator.grid.line import Line

MARGIN = 0.02  # of the line: a root this far outside it, or this far below zero ohms, still counts
_REACH_KM = 1000.0  # short of a quarter wave on overhead line, where the equations begin to repeat


def find_root(function: Callable[[float], float], start_km: float, length_km: float) -> float:
    """A zero of a nearly straight function of distance, by secants."""
    old, new = start_km + 1e-3 * length_km, start_km
    old_value = function(old) if abs(old) < length_km + _REACH_KM else math.nan
    for _ in range(40):
        if not abs(new) < length_km + _REACH_KM:
            break
        value = function(new)
        if value == old_value:
            break
        old, old_value, new = new, value, new - value * (new - old) / (value - old_value)
        if abs(new - old) < 1e-6 * length_km:
            return new
    raise NotApplicable("no distance fits the measurements")


def quadratic_roots(a: float, b: float, c: float) -> list[float]:
    """The roots of a·x² + b·x + c, smaller first, free of cancellation. There may be none or one."""
    if b * b < 4 * a * c:
        return []
    half = -(b + math.copysign(math.sqrt(b * b - 4 * a * c), b)) / 2
    return [top / bottom for top, bottom in ((c, half), (half, a)) if bottom]


def resistive_places(fault_ohm: Callable[[float], complex], line: Line) -> list[float]:
    """The places at which `fault_ohm` is a pure resistance: the likeliest, and any other that could be real.

    A real fault is on the line and absorbs power.
    """
    length_km, line_ohm = line.length_km, abs(line.z1_ohm)

    def reactance(km: float) -> float:
        return fault_ohm(km).imag

    def implausibility(km: float) -> float:
        return _outside_km(km, length_km) / length_km + max(-fault_ohm(km).real, 0.0) / line_ohm

    found: list[tuple[float, float]] = []
    for guess in sorted(_guesses(reactance, line), key=lambda km: _outside_km(km, length_km)):
        if _outside_km(guess, length_km) > length_km / 2 and found and min(found)[0] < MARGIN:
            break
        with suppress(NotApplicable):
            km = find_root(reactance, guess, length_km)
            if all(abs(km - other) > 1e-4 * length_km for _, other in found):
                found.append((implausibility(km), km))
    found.sort()
    return [km for rank, (doubt, km) in enumerate(found) if rank == 0 or doubt < MARGIN]


def near_miss_km(volts: Callable[[float], complex], line: Line, km: float, doubt_volts: float) -> float:
    """The least standard error that reaches the other places which fit within `doubt_volts`.

    `volts` is the fault's voltage against the angle of its current, so real and positive where it fits.
    The slope at a root says little of places far off: a parabola turns back, and a cable may add next to
    no reactance.
    """
    sigma_km = 0.0
    for edge_km in accumulate((section.length_km for section in line.sections), initial=0.0):
        there = volts(edge_km)
        deviations = math.hypot(there.imag, min(there.real, 0.0)) / doubt_volts
        if deviations < 3:
            sigma_km = max(sigma_km, abs(edge_km - km) / max(deviations, Z95))
    return sigma_km


def _outside_km(km: float, length_km: float) -> float:
    return max(-km, km - length_km, 0.0)


def _guesses(reactance: Callable[[float], float], line: Line) -> list[float]:
    """Within a short section the reactance is a parabola, whose roots are Barati (8)."""
    guesses, start_km, start = [], 0.0, reactance(0.0)
    for number, section in enumerate(line.sections, 1):
        span_km = section.length_km
        middle, end = reactance(start_km + span_km / 2), reactance(start_km + span_km)
        for part in quadratic_roots(2 * (start - 2 * middle + end), 4 * middle - 3 * start - end, start):
            if (part > -0.2 or number == 1) and (part < 1.2 or number == len(line.sections)):
                guesses.append(start_km + part * span_km)
        start_km, start = start_km + span_km, end
    return guesses or [start_km / 2]
