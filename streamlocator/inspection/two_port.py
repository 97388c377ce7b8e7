"""Two ends' load phasors as those of one line: how well they fit a line, and which line they show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Bools, Complexes, Floats, Ints
from streamlocator.inspection.ends import Steady
from streamlocator.inspection.survey import EXCERPT_S

_STEP_S = 0.02  # between the instants at which ends of any rate are compared
_INSTANTS = round(EXCERPT_S / _STEP_S)
_FEWEST_FOR_A_TREND = 10
_TREND_SIGMAS = 12.0  # four, times three for noise that filters and interpolation have made slow
_TREND_SHARE = 0.15  # of the change in load: CTs' errors and unlike filters leave less than this
_LEAST_TREND = 3e-4  # of the current: the step of an integer phasor
_FLOOR_A = 20.0  # added to the load that a misfit is a share of, since CTs are poor near zero
_LEAST_DROP = 0.02  # of the voltage: VTs that differ by 0.3 % then give X1 within 15 %
_LEAST_CHARGING = 0.03  # of the load, likewise for CTs and B1


class Constants(NamedTuple):
    """A whole line's positive-sequence constants, each where the load shows it."""

    z1_ohm: complex | None
    b1_us: float | None


class TwoPorts(NamedTuple):
    """One end with each of some others. Phasors are means over the time that both were steady, else NaN."""

    v1: Complexes
    i1: Complexes
    v2: Complexes
    i2: Complexes
    diverging: Bools  # the currents change in different ways, as those of one line cannot

    @property
    def load_a(self) -> Floats:
        return np.asarray(np.maximum(abs(self.i1), abs(self.i2)) + _FLOOR_A)

    @property
    def drop(self) -> Floats:
        """As a share of the voltage."""
        return np.asarray(abs(self.v1 - self.v2) / abs(self.v1))

    def equivalent_pi(self) -> tuple[Complexes, Complexes]:
        """The series impedance and the whole shunt admittance that give these phasors exactly."""
        v1, i1, v2, i2, _ = self
        with np.errstate(all="ignore"):
            return (v1**2 - v2**2) / (v2 * i1 - v1 * i2), 2 * (i1 + i2) / (v1 + v2)

    def misfits(
        self, series_ohm: Complexes | complex, shunt_siemens: Complexes | complex
    ) -> tuple[Floats, Floats]:
        """What a pi circuit leaves unexplained, as shares of the voltage and of the load."""
        v1, i1, v2, i2, _ = self
        through = (i1 - i2 - shunt_siemens * (v1 - v2) / 2) / 2
        differential = i1 + i2 - shunt_siemens * (v1 + v2) / 2
        return abs(v1 - v2 - series_ohm * through) / abs(v1), abs(differential) / self.load_a

    def constants(self, index: int = 0) -> Constants:
        series, shunt = (complex(part[index]) for part in self.equivalent_pi())
        charging = abs(shunt * self.v1[index]) / self.load_a[index]
        with np.errstate(all="ignore"):
            angle = np.arccosh(1 + series * shunt / 2) + 1e-12  # the propagation constant times the length
            z1, y1 = complex(series * angle / np.sinh(angle)), complex(shunt * angle / 2 / np.tanh(angle / 2))
        shows_z1 = self.drop[index] >= _LEAST_DROP and z1.imag > 0
        shows_b1 = charging >= _LEAST_CHARGING and y1.imag > 0
        return Constants(
            complex(max(z1.real, 0), z1.imag) if shows_z1 else None, 1e6 * y1.imag if shows_b1 else None
        )


def equivalent_pi(z1_ohm: complex, b1_us: float) -> tuple[complex, complex]:
    """The series impedance and whole shunt admittance of a uniform line with these totals."""
    shunt = 1e-6j * b1_us
    angle = np.sqrt(z1_ohm * shunt) + 1e-12
    with np.errstate(all="ignore"):
        return complex(z1_ohm * np.sinh(angle) / angle), complex(shunt * np.tanh(angle / 2) / (angle / 2))


class LoadTable:
    """Many ends' steady phasors on common instants, so that one can be held against all in one step."""

    def __init__(self, ends: Sequence[Steady | None]) -> None:
        self._first = np.zeros(len(ends), dtype=np.int64)
        # The last column stays NaN, and stands for any instant outside an end's own.
        self._values = np.full((2, len(ends), _INSTANTS + 1), np.nan, dtype=np.complex128)
        for row, end in enumerate(ends):
            if end:
                first = int(np.ceil(end.time_s[0] / _STEP_S - 1e-6))
                self._first[row] = first + end.origin_s * round(1 / _STEP_S)
                instants_s = (first + np.arange(_INSTANTS)) * _STEP_S
                inside = instants_s[instants_s <= end.time_s[-1] + 1e-6]
                for table, values in zip(self._values, (end.voltage, end.current), strict=True):
                    table[row, : len(inside)] = np.interp(inside, end.time_s, values)

    def compare(self, own: int, others: Ints | Sequence[int]) -> TwoPorts:
        rows = np.asarray(others, dtype=np.int64)
        v1, i1 = self._values[:, own, np.isfinite(self._values[0, own])]
        columns = np.arange(len(v1)) + (self._first[own] - self._first[rows])[:, None]
        v2, i2 = self._values[:, rows[:, None], np.where((columns < 0) | (columns > _INSTANTS), -1, columns)]
        shared = np.isfinite(v2)
        count = shared.sum(axis=1)
        early = shared & (shared.cumsum(axis=1) <= count[:, None] / 2)

        def mean(values: Complexes, chosen: Bools = shared) -> Complexes:
            return np.asarray(np.where(chosen, values, 0).sum(axis=1) / chosen.sum(axis=1))

        with np.errstate(all="ignore"):
            # The system's rotation, off the nominal frequency, is taken out.
            v1, i1, v2, i2 = (part * abs(v1) / v1 for part in (v1, i1, v2, i2))
            total = i1 + i2
            trend, own_trend = (abs(mean(part, early) - mean(part, shared & ~early)) for part in (total, i1))
            noise = np.sqrt(np.nansum(abs(np.diff(total, 2, axis=1)) ** 2, axis=1) / 6) * 2 / count
            allowed = (
                _TREND_SIGMAS * noise
                + _TREND_SHARE * own_trend
                + _LEAST_TREND * (abs(mean(i1)) + abs(mean(total)) * 10)
            )
            diverging = (trend > allowed) & (count >= _FEWEST_FOR_A_TREND)
            return TwoPorts(mean(v1), mean(i1), mean(v2), mean(i2), diverging)
