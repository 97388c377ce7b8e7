"""Root finding along a line: where a fault would be a pure resistance, and which such roots can be real."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate

from streamlocator.estimators.common.uncertainty import SLOPE_STEP
from streamlocator.estimators.types import Z95, NotApplicable
from streamlocator.grid.line import Line

Profile = Callable[[float], complex]  # a phasor or an impedance at a distance in km

MARGIN = 0.02  # of the line: a root this far outside it, or this far below zero ohms, still counts; chosen
_SEARCH_LIMIT_KM = 1000.0  # short of a quarter wave on overhead line, where the equations begin to repeat
_CONVERGED, _SAME_ROOT = 1e-6, 1e-4  # of the line; chosen to be far below any method's error
_SECTION_OVERLAP = 0.2  # of a section: how far past it its parabola still gives a first guess; chosen
_RULED_OUT_SIGMAS = 3.0  # a place that fits worse than this does not widen the interval; chosen


def find_root(function: Callable[[float], float], start_km: float, length_km: float) -> float:
    """A zero of a nearly straight function of distance, by secants."""
    old, new = start_km + SLOPE_STEP * length_km, start_km
    old_value = function(old) if abs(old) < length_km + _SEARCH_LIMIT_KM else math.nan
    for _ in range(40):
        if not abs(new) < length_km + _SEARCH_LIMIT_KM:
            break
        value = function(new)
        if value == old_value:
            break
        old, old_value, new = new, value, new - value * (new - old) / (value - old_value)
        if abs(new - old) < _CONVERGED * length_km:
            return new
    raise NotApplicable("no distance fits the measurements")


def quadratic_roots(a: float, b: float, c: float) -> list[float]:
    """The roots of a·x² + b·x + c, smaller first, free of cancellation. There may be none or one."""
    if b * b < 4 * a * c:
        return []
    half = -(b + math.copysign(math.sqrt(b * b - 4 * a * c), b)) / 2
    return [top / bottom for top, bottom in ((c, half), (half, a)) if bottom]


def resistive_places(fault_ohm: Profile, line: Line) -> list[float]:
    """The places at which `fault_ohm` is a pure resistance: the likeliest, and any other that could be real.

    A real fault is on the line and absorbs power.
    """
    length_km, line_ohm = line.length_km, abs(line.z1_ohm)

    def reactance(km: float) -> float:
        return fault_ohm(km).imag

    def outside_km(km: float) -> float:
        return max(-km, km - length_km, 0.0)

    ranked: list[tuple[float, float]] = []
    for guess in sorted(_guesses(reactance, line), key=outside_km):
        if outside_km(guess) > length_km / 2 and ranked and min(ranked)[0] < MARGIN:
            break
        with suppress(NotApplicable):
            km = find_root(reactance, guess, length_km)
            if all(abs(km - other) > _SAME_ROOT * length_km for _, other in ranked):
                implausibility = outside_km(km) / length_km + max(-fault_ohm(km).real, 0.0) / line_ohm
                ranked.append((implausibility, km))
    ranked.sort()
    return [km for rank, (excess, km) in enumerate(ranked) if rank == 0 or excess < MARGIN]


def secondary_root_sigma_km(volts: Profile, line: Line, km: float, sigma_v: float) -> float:
    """The least standard error that reaches the other places which fit within `sigma_v`.

    `volts` is the fault's voltage against the angle of its current, so real and positive where it fits.
    The slope at a root says little of places far off: a parabola turns back, and a cable may add next to
    no reactance.
    """
    sigma_km = 0.0
    for edge_km in accumulate((section.length_km for section in line.sections), initial=0.0):
        there = volts(edge_km)
        deviations = math.hypot(there.imag, min(there.real, 0.0)) / sigma_v
        if deviations < _RULED_OUT_SIGMAS:
            sigma_km = max(sigma_km, abs(edge_km - km) / max(deviations, Z95))
    return sigma_km


def _guesses(reactance: Callable[[float], float], line: Line) -> list[float]:
    """First guesses at the roots. Within a short section the reactance is a parabola, as in Barati (8)."""
    guesses, start_km, start = [], 0.0, reactance(0.0)
    for number, section in enumerate(line.sections, 1):
        span_km = section.length_km
        middle, end = reactance(start_km + span_km / 2), reactance(start_km + span_km)
        for part in quadratic_roots(2 * (start - 2 * middle + end), 4 * middle - 3 * start - end, start):
            too_early = part <= -_SECTION_OVERLAP and number > 1
            too_late = part >= 1 + _SECTION_OVERLAP and number < len(line.sections)
            if not (too_early or too_late):
                guesses.append(start_km + part * span_km)
        start_km, start = start_km + span_km, end
    return guesses or [start_km / 2]
