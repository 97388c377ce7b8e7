"""A lumped circuit in modified nodal form. It knows nothing of power lines.

The unknowns x are node voltages and branch currents, and obey

    static · x  +  dynamic · dx/dt  =  drive · emf  −  ports · w

where w holds the voltage of each arc and the current of each varistor.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamlocator.arrays import Floats, Ints

EARTH = -1
# Insulation gives every node a path to earth, so that a dead conductor still has a defined voltage.
LEAKAGE_SIEMENS = 1e-9


class _Stamp(NamedTuple):
    rows: Ints
    columns: Ints
    values: ArrayLike


class _Clamp(NamedTuple):
    plus: int
    minus: int
    volts: float
    slope_ohm: float  # zero for an arc


@dataclass(frozen=True, eq=False)
class Equations:
    """The matrices of a circuit with every branch in place."""

    static: Floats
    dynamic: Floats
    drive: Floats
    ports: Floats
    clamp_volts: Floats
    clamp_slope_ohm: Floats

    def switched(self, opened: Collection[int], bypassed: Collection[int]) -> tuple[Floats, Floats]:
        """`static` and `dynamic` with some branches open, and others robbed of their impedance."""
        static, dynamic = self.static.copy(), self.dynamic.copy()
        cut, shorted = list(opened), list(bypassed)
        static[shorted, shorted] = dynamic[shorted, shorted] = 0.0
        static[cut] = dynamic[cut] = 0.0
        static[cut, cut] = 1.0
        return static, dynamic


class Circuit:
    """Collects elements. Nodes and branches are known by their places among the unknowns."""

    def __init__(self) -> None:
        self._size = 0
        self._emfs = 0
        self._static: list[_Stamp] = []
        self._dynamic: list[_Stamp] = []
        self._drive: list[_Stamp] = []
        self._clamps: list[_Clamp] = []

    def nodes(self, count: int) -> Ints:
        nodes = self._unknowns(count)
        self._static.append(_Stamp(nodes, nodes, LEAKAGE_SIEMENS * np.eye(count)))
        return nodes

    def branches(self, start: Ints, end: Ints, ohms: ArrayLike = 0.0, henries: ArrayLike = 0.0) -> Ints:
        """Coupled resistances and inductances. The new unknowns are their currents from `start` to `end`."""
        currents = self._unknowns(len(start))
        unit = np.eye(len(start))
        for nodes, sign in ((start, 1.0), (end, -1.0)):
            self._static += [_Stamp(nodes, currents, sign * unit), _Stamp(currents, nodes, -sign * unit)]
        self._static.append(_Stamp(currents, currents, ohms))
        self._dynamic.append(_Stamp(currents, currents, henries))
        return currents

    def capacitors(self, start: Ints, end: Ints, farads: Floats) -> None:
        for near, far in ((start, end), (end, start)):
            self._dynamic += [_Stamp(near, near, farads), _Stamp(near, far, -farads)]

    def source(self, bus: Ints, ohms: ArrayLike, henries: ArrayLike, parallel_siemens: ArrayLike) -> None:
        """The next EMFs in order, each behind resistance and inductance with a conductance across both."""
        emfs = self._emfs + np.arange(len(bus))
        self._emfs += len(bus)
        currents = self.branches(earth(len(bus)), bus, ohms, henries)
        self._static.append(_Stamp(bus, bus, parallel_siemens))
        self._drive += [_Stamp(currents, emfs, np.eye(len(bus))), _Stamp(bus, emfs, parallel_siemens)]

    def arcs(self, branches: Ints, volts: float) -> None:
        """A constant voltage in each branch that opposes its current."""
        self._clamps += [_Clamp(branch, EARTH, volts, 0.0) for branch in branches]

    def varistors(self, start: Ints, end: Ints, volts: float, slope_ohm: float) -> None:
        """Elements that carry nothing below `volts`, and are a small resistance above."""
        for plus, minus in zip(start, end, strict=True):
            self._clamps.append(_Clamp(plus, minus, volts, slope_ohm))

    def equations(self) -> Equations:
        nodes = [np.array([clamp.plus, clamp.minus]) for clamp in self._clamps]
        ports = [_Stamp(pair, np.array([column]), [[1.0], [-1.0]]) for column, pair in enumerate(nodes)]
        return Equations(
            static=self._matrix(self._static, self._size),
            dynamic=self._matrix(self._dynamic, self._size),
            drive=self._matrix(self._drive, self._emfs),
            ports=self._matrix(ports, len(ports)),
            clamp_volts=np.array([clamp.volts for clamp in self._clamps], dtype=np.float64),
            clamp_slope_ohm=np.array([clamp.slope_ohm for clamp in self._clamps], dtype=np.float64),
        )

    def _unknowns(self, count: int) -> Ints:
        self._size += count
        return np.arange(self._size - count, self._size)

    def _matrix(self, stamps: list[_Stamp], columns: int) -> Floats:
        matrix = np.zeros((self._size + 1, columns + 1))  # EARTH lands in the spare row and column
        for stamp in stamps:
            np.add.at(matrix, (stamp.rows[:, None], stamp.columns), stamp.values)
        return matrix[:-1, :-1].copy()


def earth(count: int) -> Ints:
    return np.full(count, EARTH)
