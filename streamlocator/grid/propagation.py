"""The distributed-parameter line model: it propagates the terminals' voltages and currents to any point.

Everything here is linear in the measured channels, so each quantity at a point is a matrix to multiply
them by. Sections, cables, phase matrices, a second circuit, reactors, capacitors, loads and a tap all
hide behind those matrices. They are tabulated as polynomials in position and in the Laplace variable, which
lets an estimator apply them to changing signals: each power of the variable is a time derivative.

Channels are, for each terminal in turn, three voltages, three currents and, where any terminal measures
them, the three currents of the parallel circuit. Those are used only if every terminal does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from math import pi

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.line import Line, Section, SeriesCapacitor, TappedLoad
from streamlocator.grid.sequence import AERIAL_PART

# Rows of every matrix. A tapped line has three more mismatch rows, for the two legs without the fault.
VOLTAGE = slice(0, 3)  # at the point
FAULT_CURRENT = slice(3, 6)  # leaving the line there
MISMATCH = slice(6, None)  # between the voltage profiles from the two sides

_DEGREE = 5  # in position; the error is under 1e-6 on 500 km of overhead line
_NODES = np.cos(pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))
_SERIES_TERMS = 9  # of cosh and sinh, each two powers of the electrical length
WAVEFORM_ORDERS = 8
CACHED_LINES = 2500  # at about 60 kB each; any other line takes a millisecond to tabulate

_Element = Section | SeriesCapacitor | TappedLoad


@dataclass(frozen=True, eq=False)
class SegmentModel:
    """A segment's matrices, which change continuously as far as a series capacitor or the tap.

    `table` is [section, derivative, power, row, channel]. The power is of position, scaled to run from -1
    to 1 over each section. Distances are along the line from the first terminal.
    """

    edges_km: Floats
    table: Complexes
    sections: tuple[Section, ...]
    leg: int | None = None  # on a tapped line, the terminal that this segment leads to

    def section_index(self, distance_km: float) -> int:
        return int(np.searchsorted(self.edges_km[1:-1], distance_km))

    def at(self, distance_km: float) -> Complexes:
        """The matrices [derivative, row, channel] at a point."""
        index = self.section_index(distance_km)
        start, end = self.edges_km[index : index + 2]
        powers = ((2 * distance_km - start - end) / (end - start)) ** np.arange(_DEGREE + 1)
        table = self.table[index]
        return np.asarray(powers @ table.reshape(*table.shape[:2], -1)).reshape(-1, *table.shape[2:])


def channels_per_terminal(line: Line) -> int:
    return 9 if line.circuits == 2 and any(t.parallel_current for t in line.terminals) else 6


def _measures_parallel_current(line: Line) -> bool:
    return line.circuits == 2 and line.tap is None and all(t.parallel_current for t in line.terminals)


def infers_parallel_current(line: Line) -> bool:
    """Whether the other circuit's currents are worked out from the voltages, which must be the buses'."""
    return line.circuits == 2 and line.tap is None and not _measures_parallel_current(line)


@lru_cache(maxsize=CACHED_LINES)
def phasor_segments(line: Line) -> tuple[SegmentModel, ...]:
    """Segment models for phasors at nominal frequency, with terms for their first two derivatives."""
    omega = 2 * pi * line.frequency_hz
    step = 0.02j * omega
    taylor = np.array([[0, 1, 0], [-0.5 / step, 0, 0.5 / step], np.array([0.5, -1, 0.5]) / step**2])
    laplace = 1j * omega + step * np.arange(-1, 2)
    return _LaplaceModel(line, laplace, taylor, infers_parallel_current(line)).segments()


@lru_cache(maxsize=64)
def waveform_segments(line: Line) -> tuple[SegmentModel, ...]:
    """Segment models for instantaneous values and their derivatives, with time counted in radians.

    Reactors integrate, so they are left out: the caller subtracts their current. So is a parallel circuit
    that is not measured. The line must have no series capacitor.
    """
    count, radius = 2 * WAVEFORM_ORDERS, 2.0
    circle: Complexes = radius * np.exp(2j * pi * np.arange(count) / count).astype(np.complex128)
    taylor = circle ** -np.arange(WAVEFORM_ORDERS)[:, None] / count  # Cauchy's integral
    bare = replace(line, terminals=tuple(replace(t, reactor_mvar=0.0) for t in line.terminals))
    return _LaplaceModel(bare, 2 * pi * line.frequency_hz * circle, taylor, infer_parallel=False).segments()


@lru_cache(maxsize=CACHED_LINES)
def middle_matrices(line: Line) -> Complexes:
    """The phasor matrices at mid-line, or as near to it as the first segment goes."""
    segment = phasor_segments(line)[0]
    return segment.at(min(line.length_km / 2, float(segment.edges_km[-1])))


def terminal_matrices(line: Line, terminal: int) -> Complexes:
    """The phasor matrices just inside a terminal."""
    routes = phasor_segments(line)
    routes = tuple(segment for segment in routes if segment.leg in (None, terminal)) or routes
    end = -1 if terminal else 0
    return routes[end].at(float(routes[end].edges_km[end]))


def healthy_matrix(line: Line, frequency_hz: float) -> Complexes:
    """Rows that are zero on a healthy line: the fault current, then the mismatch, at mid-line."""
    shift = 2j * pi * (frequency_hz - line.frequency_hz)
    matrices = middle_matrices(line)[:, FAULT_CURRENT.start :]
    return np.asarray(matrices[0] + shift * matrices[1] + shift**2 * matrices[2])


def shunt_admittances(line: Line) -> list[tuple[complex, complex]]:
    """For each terminal, the (positive, zero) sequence admittance in siemens that charging puts there.

    These are the legs of the equivalent pi, with any reactor. Each section's charging is shared between
    the ends by its electrical distance from them, and a tap's among all three.
    """
    shares = np.zeros((len(line.terminals), 2), dtype=np.complex128)
    total, reached = line.z1_ohm.imag, 0.0
    for section in line.sections:
        reactance = section.z1_ohm_per_km.imag * section.length_km
        remote_share = (reached + reactance / 2) / total
        shares[:2] += np.outer([1 - remote_share, remote_share], _susceptances(section))
        reached += reactance
    half_angle = np.sqrt(np.array([line.z1_ohm, line.z0_ohm]) * shares.sum(axis=0)) / 2 + 1e-9
    shares *= np.tanh(half_angle) / half_angle
    if line.tap:
        shares += sum(map(_susceptances, line.tap.sections), np.zeros(2)) / 3
    shares += np.array([[line.reactor_siemens(terminal)] for terminal in line.terminals])
    return [(complex(positive), complex(zero)) for positive, zero in shares]


def load_shares(line: Line) -> list[list[float]]:
    """For each tapped load, the share of its current that each terminal would give on a stiff system."""
    edges_km = np.cumsum([0.0, *(section.length_km for section in line.sections)])
    ohms = np.cumsum([0.0, *(section.z1_ohm_per_km.imag * section.length_km for section in line.sections)])
    remote = np.interp([load.at_km for load in line.tapped_loads], edges_km, ohms / ohms[-1]).tolist()
    return [[1 - share, share, 0.0][: len(line.terminals)] for share in remote]


def _susceptances(section: Section) -> Complexes:
    return np.array([1e-6j * section.length_km * b for b in (section.b1_us_per_km, section.b0_us_per_km)])


def _cut(elements: list[_Element], at_km: float) -> tuple[list[_Element], list[_Element]]:
    """The elements before and after a point."""
    reached = 0.0
    for index, element in enumerate(elements):
        if not isinstance(element, Section):
            continue
        inside = at_km - reached
        if inside < 1e-6:
            return elements[:index], elements[index:]
        if inside < element.length_km - 1e-6:
            before, after = (replace(element, length_km=km) for km in (inside, element.length_km - inside))
            return [*elements[:index], before], [after, *elements[index + 1 :]]
        reached += element.length_km
    return elements, []


class _LaplaceModel:
    """A line at several values of the Laplace variable. A state is [value, voltages + currents, channel]."""

    def __init__(self, line: Line, laplace: Complexes, taylor: Complexes, infer_parallel: bool) -> None:
        self.line = line
        self.taylor = taylor  # from those values to the terms for each derivative
        self.per_unit = (laplace / (2 * pi * line.frequency_hz))[:, None, None]  # j at nominal frequency
        self.width = channels_per_terminal(line)
        self.size = 6 if infer_parallel or _measures_parallel_current(line) else 3
        self.measured = self.width * len(line.terminals)
        self.unknown = 6 if infer_parallel else 0

    def segments(self) -> tuple[SegmentModel, ...]:
        line = self.line
        elements: list[_Element] = list(line.sections)
        lumped: list[SeriesCapacitor | TappedLoad] = [*line.series_capacitors, *line.tapped_loads]
        for element in lumped:
            before, after = _cut(elements, element.at_km)
            elements = [*before, element, *after]
        entries = [self._entry(index) for index in range(len(line.terminals))]
        if line.tap is None:
            return tuple(self._between(elements, entries, leg=None, tap_rows=None))
        before, after = _cut(elements, line.tap.at_km)
        legs: list[list[_Element]] = [before, after, list(line.tap.sections)]
        inward = [legs[0], legs[1][::-1], legs[2][::-1]]
        at_tap = [self._propagate(leg, entry) for leg, entry in zip(inward, entries, strict=True)]
        segments: list[SegmentModel] = []
        for index, leg in enumerate(legs):
            one, other = (state for i, state in enumerate(at_tap) if i != index)
            joined = one + other
            joined[:, : self.size] /= 2
            ends = [entries[0], joined] if index == 0 else [joined, entries[index]]
            segments += self._between(leg, ends, index, tap_rows=(one - other)[:, VOLTAGE])
        return tuple(segments)

    def _entry(self, index: int) -> Complexes:
        """The state just inside a terminal."""
        size, first, eye = self.size, index * self.width, np.eye(3)
        state = np.zeros((len(self.per_unit), 2 * size, self.measured + self.unknown), dtype=np.complex128)
        state[:, :size, first : first + 3] = np.tile(eye, (size // 3, 1))
        state[:, size : size + 3, first + 3 : first + 6] = eye
        if size == 6:
            parallel = self.measured + 3 * index if self.unknown else first + 6
            state[:, 9:, parallel : parallel + 3] = eye
        reactor_siemens = self.line.reactor_siemens(self.line.terminals[index])
        state[:, size : size + 3, first : first + 3] = -1j * reactor_siemens / self.per_unit * eye
        return state

    def _propagate(self, elements: list[_Element], state: Complexes) -> Complexes:
        for element in elements:
            if isinstance(element, Section):
                state = self._along(element, np.array([element.length_km]), state)[0]
                continue
            state = state.copy()
            if isinstance(element, SeriesCapacitor):
                state[:, : self.size] -= element.x_ohm / self.per_unit * state[:, self.size :]
            else:  # its susceptance as a capacitance, which has no pole and is exact at nominal frequency
                siemens = self.line.load_siemens(element)
                drawn = (siemens.real + self.per_unit * siemens.imag) * (AERIAL_PART @ state[:, :3])
                state[:, self.size : self.size + 3] -= drawn
        return state

    def _along(self, section: Section, distances_km: Floats, state: Complexes) -> Complexes:
        """Solve the telegrapher's equations by their power series. Adds a first axis for the distances."""
        z, b = section.matrices(self.size // 3)
        slope = np.zeros((len(self.per_unit), 2 * self.size, 2 * self.size), dtype=np.complex128)
        slope[:, : self.size, self.size :] = -(z.real + self.per_unit * z.imag)
        slope[:, self.size :, : self.size] = -self.per_unit * b
        terms = [state]
        for power in range(1, 2 * _SERIES_TERMS):
            terms.append(slope @ terms[-1] / power)
        powers = distances_km[:, None] ** np.arange(len(terms))
        return np.asarray(np.tensordot(powers, np.array(terms), 1), complex)

    def _between(
        self, elements: list[_Element], ends: list[Complexes], leg: int | None, tap_rows: Complexes | None
    ) -> Iterator[SegmentModel]:
        """The segments between the states at two ends. Series capacitors divide them."""
        start_km = self.line.tap.at_km if self.line.tap and leg else 0.0
        for _, run in groupby(enumerate(elements), key=lambda item: isinstance(item[1], SeriesCapacitor)):
            sections = {index: element for index, element in run if isinstance(element, Section)}
            edges_km, tables = [start_km], []
            for index, section in sections.items():
                distances = (_NODES + 1) / 2 * section.length_km
                left = self._along(section, distances, self._propagate(elements[:index], ends[0]))
                right = self._along(section, distances[::-1], self._propagate(elements[:index:-1], ends[1]))
                rows = self._rows(left, right, tap_rows)
                tables.append(np.tensordot(self.taylor, np.tensordot(_FROM_NODES, rows, 1), (1, 1)))
                start_km += section.length_km
                edges_km.append(start_km)
            if sections:
                yield SegmentModel(np.array(edges_km, float), np.array(tables), tuple(sections.values()), leg)

    def _rows(self, left: Complexes, right: Complexes, tap_rows: Complexes | None) -> Complexes:
        size, known = self.size, self.measured
        total, difference = left + right, left - right
        blocks = [total[..., :3, :] / 2, total[..., size : size + 3, :], difference[..., :3, :]]
        if tap_rows is not None:
            blocks.append(np.broadcast_to(tap_rows, blocks[0].shape))
        rows = np.concatenate(blocks, axis=-2)
        if not self.unknown:
            return rows
        # The other circuit has no fault, so its voltage and current are continuous. That fixes its currents.
        healthy = np.concatenate([difference[..., 3:6, :], total[..., 9:, :]], axis=-2)
        currents = -np.linalg.solve(healthy[..., known:], healthy[..., :known])
        return np.asarray(rows[..., :known] + rows[..., known:] @ currents)
