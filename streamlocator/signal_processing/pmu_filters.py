"""PMU filters: the windows that phasor estimators use, and their step responses.

Time is in cycles of the nominal frequency, measured from the centre of the window.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats

POINTS_PER_CYCLE = 128
LONG_CYCLES = 4.0  # a window longer than this rings, and hides the order of things within a fault
DECAY_CYCLES = (0.4, 2.0, 8.0)  # time constants that between them span the DC offsets of real faults
# Complex rates, a cycle, of the waves that make up a fault: the two halves of a sinusoid, then offsets.
RATES: Complexes = np.array([2j * pi, -2j * pi, *(-1 / decay for decay in DECAY_CYCLES)])

# IEC/IEEE 60255-118-1 Annex D: (nominal Hz, reports a second) to (reference frequency in Hz, order).
_M_CLASS = {
    (50, 10): (1.779, 806),
    (50, 25): (4.355, 338),
    (50, 50): (7.75, 142),
    (50, 100): (14.1, 66),
    (60, 10): (1.78, 968),
    (60, 12): (2.125, 816),
    (60, 15): (2.64, 662),
    (60, 20): (3.5, 502),
    (60, 30): (5.02, 306),
    (60, 60): (8.19, 164),
    (60, 120): (16.25, 70),
}


@dataclass(frozen=True, eq=False)
class Filter:
    """A window, tabulated evenly from minus to plus half its span, with unit area."""

    name: str
    span: float
    weights: Floats
    pmu_class: str | None = None  # if it is one of the standard's

    @cached_property
    def offsets(self) -> Floats:
        return np.linspace(-self.span / 2, self.span / 2, len(self.weights))

    @cached_property
    def responses(self) -> Complexes:
        """[offset, wave]: the phasor of each wave in `RATES` when it starts at that offset.

        The phase is referred to the instant at which the wave starts. Two more columns hold the window
        and its slope, which the phasor's derivatives need.
        """
        rotation = np.exp(np.outer(self.offsets, RATES - 2j * pi))
        terms = self.weights[:, None] * rotation
        tails = np.cumsum(terms[::-1], axis=0)[::-1] - (terms + terms[-1]) / 2
        step = self.span / (len(self.weights) - 1)
        return np.column_stack([tails * step / rotation, self.weights, np.gradient(self.weights, step)])

    @cached_property
    def _steps(self) -> Floats:
        return self.responses[:, 0].real.copy()

    def share_after(self, offsets: Floats) -> Floats:
        """The step response: the share of the window that lies after each offset."""
        return np.asarray(np.interp(offsets, self.offsets, self._steps))


def _tabulate(name: str, span: float, shape: Floats, pmu_class: str | None = None) -> Filter:
    area = (shape.sum() - (shape[0] + shape[-1]) / 2) * span / (len(shape) - 1)
    return Filter(name, float(span), shape / area, pmu_class)


def _grid(span: float) -> Floats:
    return np.linspace(-span / 2, span / 2, 2 * round(span * POINTS_PER_CYCLE / 2) + 1)


def _trapezoid(name: str, edge: float) -> Filter:
    """A one-cycle average of an average over `edge` cycles, so that it rejects every harmonic."""
    span = 1 + edge
    return _tabulate(name, span, np.minimum((span / 2 - np.abs(_grid(span))) / edge, 1.0))


def _hann(span: float) -> Filter:
    return _tabulate(f"{span:g}-cycle Hann", span, np.cos(pi * _grid(span) / span) ** 2)


P_CLASS = replace(_trapezoid("P class", 1.0), pmu_class="P")
FROM_SAMPLES = _trapezoid("smoothed one-cycle DFT", 0.25)
# Our phasors of a relay's filtered report: its cosine filter averages over a further cycle.
RELAY_COSINE = _tabulate(
    "relay cosine filter",
    FROM_SAMPLES.span + 1,
    np.convolve(FROM_SAMPLES.weights, np.ones(POINTS_PER_CYCLE + 1)),
)
_OTHERS = (_trapezoid("one-cycle DFT", 1 / 16), _hann(2), _hann(3), _hann(4), _hann(6))


@lru_cache(maxsize=64)
def m_class(frequency_hz: float, rate_hz: float) -> Filter:
    """The reference M-class filter. A rate that the standard does not list gets one scaled to suit."""
    listed_hz = min(max(rate_hz, 10), 2 * frequency_hz)
    if listed_hz != rate_hz:
        return m_class(frequency_hz, listed_hz)
    scaled = (0.165 * rate_hz, 16 * frequency_hz * 10 / rate_hz)
    cutoff_hz, order = _M_CLASS.get((round(frequency_hz), round(rate_hz)), scaled)
    span = order / 16
    cycles = _grid(span)
    hamming = 0.54 + 0.46 * np.cos(2 * pi * cycles / span)
    return _tabulate(
        f"M class for {rate_hz:g} frames/s",
        span,
        np.sinc(4 * cutoff_hz / frequency_hz * cycles) * hamming,
        "M",
    )


def possible_filters(pmu_class: str | None, frequency_hz: float, rate_hz: float) -> tuple[Filter, ...]:
    """The filter of a declared class, or all that an undeclared device might have."""
    if pmu_class == "P":
        return (P_CLASS,)
    measuring = m_class(frequency_hz, rate_hz)
    return (measuring,) if pmu_class == "M" else (P_CLASS, measuring, *_OTHERS)


@lru_cache(maxsize=64)
def candidate_filters(frequency_hz: float, rate_hz: float) -> tuple[Filter, ...]:
    """Every filter that a stream may have, whatever it declares. A concentrator may have thinned it."""
    rates = (rate for hz, rate in _M_CLASS if hz == round(frequency_hz) and rate <= frequency_hz)
    thinned = [m_class(frequency_hz, rate) for rate in rates if rate > rate_hz and rate % rate_hz == 0]
    return (*possible_filters(None, frequency_hz, rate_hz), *thinned)
