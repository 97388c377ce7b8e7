"""The line: its sections, series capacitors and terminals. Every object is immutable and hashable."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.sequence import balanced_matrix
from streamlocator.grid.towers import Tower

Scale = tuple[float, float, float]

# The relative standard error of a susceptance that was not configured. Chosen, not measured: the estimate
# knows nothing of the conductors' height, earth wires or insulation.
ESTIMATED_SUSCEPTANCE_SIGMA = 0.3


@dataclass(frozen=True)
class Section:
    """A uniform stretch of line, with its constants at nominal frequency.

    The sequence values are always set. Where phase matrices are given they are the matrices' averages.
    A 6x6 matrix describes a double circuit, this circuit first. Susceptance is in Maxwell form.
    """

    length_km: float
    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    b1_us_per_km: float = 0.0
    b0_us_per_km: float = 0.0
    z0m_ohm_per_km: complex = 0j
    kind: Literal["overhead", "cable"] = "overhead"
    name: str | None = None
    z_matrix_ohm_per_km: tuple[tuple[complex, ...], ...] | None = None
    b_matrix_us_per_km: tuple[tuple[float, ...], ...] | None = None

    def alone(self) -> "Section":
        z, b = (
            m and tuple(row[:3] for row in m[:3]) for m in (self.z_matrix_ohm_per_km, self.b_matrix_us_per_km)
        )
        return replace(self, z0m_ohm_per_km=0j, z_matrix_ohm_per_km=z, b_matrix_us_per_km=b)  # type: ignore[arg-type]

    def matrices(self, circuits: int = 1) -> tuple[Complexes, Floats]:
        """Series impedance (Ω/km) and shunt susceptance (S/km) of one circuit (3x3) or both (6x6)."""
        z = balanced_matrix(self.z1_ohm_per_km, self.z0_ohm_per_km)
        b = balanced_matrix(self.b1_us_per_km, self.b0_us_per_km).real
        if self.z_matrix_ohm_per_km is not None:
            z = np.array(self.z_matrix_ohm_per_km, dtype=np.complex128)
        if self.b_matrix_us_per_km is not None:
            b = np.array(self.b_matrix_us_per_km, dtype=np.float64)
        size = 3 * circuits
        if len(z) < size:
            coupling = np.full((3, 3), self.z0m_ohm_per_km / 3)
            z = np.block([[z, coupling], [coupling, z]])
        if len(b) < size:
            b = np.block([[b, 0 * b], [0 * b, b]])
        return z[:size, :size], b[:size, :size] * 1e-6


@dataclass(frozen=True)
class SeriesCapacitor:
    """A series capacitor on each circuit. At a line end it lies on the line's side of the CT and VT."""

    at_km: float
    x_ohm: float
    protective_level_kv: float | None = None  # peak volts at which the MOV conducts; None: no MOV


@dataclass(frozen=True)
class TappedLoad:
    """An unmeasured load on this circuit of the main line. Its winding is unearthed, so it takes no I0."""

    at_km: float
    rated_mva: float
    draws_mva: complex = 0j  # P + jQ at nominal voltage. No file gives it: the pre-fault data do
    place_sigma_km: float = 0.0  # more than zero for a load that is not declared, and that the data placed


@dataclass(frozen=True)
class Terminal:
    """One end of a line. Without `current` channels it is not measured.

    A channel list has three names, or one for a stream that carries positive sequence only.
    """

    name: str
    station: str | None = None
    stream: str | None = None
    idcode: int | None = None
    voltage: tuple[str, ...] = ()
    current: tuple[str, ...] = ()
    parallel_current: tuple[str, ...] = ()
    voltage_station: str | None = None  # where the voltage comes from another station than the current
    components: Literal["phases", "sequence"] = "phases"  # "sequence": zero, positive, negative
    vt: Literal["line", "bus"] = "line"
    pmu_class: str | None = None
    voltage_scale: Scale = (1.0, 1.0, 1.0)  # multiplies each phase; -1 reverses it
    current_scale: Scale = (1.0, 1.0, 1.0)
    rotation: Literal["ABC", "ACB"] = "ABC"
    clock_offset_ms: float = 0.0  # how far this end's clock is known to run ahead
    source_z1_ohm: complex | None = None
    source_z0_ohm: complex | None = None
    limiter_ohm: complex = 0j  # between the VT and the line, present only during a fault
    reactor_mvar: float = 0.0  # a grounded shunt reactor inside the CTs, at nominal voltage
    vt_stated: bool = True  # false where the file has no `vt`, so that the side is unknown

    @property
    def measured(self) -> bool:
        return bool(self.current)

    @property
    def positive_only(self) -> bool:
        return len(self.current) == 1 or len(self.voltage) == 1


@dataclass(frozen=True)
class Tap:
    """The branch to a third terminal. It leaves `at_km` from the first, and its sections run outward."""

    at_km: float
    sections: tuple[Section, ...]

    @property
    def length_km(self) -> float:
        return sum(section.length_km for section in self.sections)


@dataclass(frozen=True)
class Line:
    """A protected line. `sections` run from the first terminal to the second.

    There are always two terminals, or three with a `tap`. A radial feeder has its tree in `feeder`,
    its longest path in `sections`, and an unmeasured second terminal.
    """

    name: str
    frequency_hz: float
    voltage_kv: float
    sections: tuple[Section, ...]
    terminals: tuple[Terminal, ...]
    series_capacitors: tuple[SeriesCapacitor, ...] = ()
    tap: Tap | None = None
    feeder: Feeder | None = None
    towers: tuple[Tower, ...] = field(default=(), hash=False)  # too many to hash at each cache look-up
    instrument_error_percent: float = 5.0  # bound on ratio error, and in centiradians on angle error
    impedance_error_percent: float = 10.0
    susceptance_estimated: bool = False
    pickup_a: float | None = None  # smallest fault current to report; None: from the charging current
    reclose_window_s: float = 2.0  # how long after a trip a reclose belongs to the same incident
    tapped_loads: tuple[TappedLoad, ...] = ()

    @property
    def length_km(self) -> float:
        return sum(section.length_km for section in self.sections)

    @property
    def z1_ohm(self) -> complex:
        return sum((s.z1_ohm_per_km * s.length_km for s in self.sections), 0j)

    @property
    def z0_ohm(self) -> complex:
        return sum((s.z0_ohm_per_km * s.length_km for s in self.sections), 0j)

    @property
    def plain(self) -> bool:
        """Whether it is one circuit between two terminals, without series capacitors."""
        return len(self.terminals) == 2 and self.circuits == 1 and not self.series_capacitors

    @property
    def phase_volts(self) -> float:
        """Nominal rms voltage from phase to earth."""
        return float(self.voltage_kv * 1e3 / 3**0.5)

    @property
    def charging_a(self) -> float:
        """The charging current at nominal voltage."""
        return self.phase_volts * 1e-6 * sum(s.b1_us_per_km * s.length_km for s in self.sections)

    def reactor_siemens(self, terminal: Terminal) -> complex:
        """The admittance of a terminal's shunt reactor at nominal frequency."""
        return -1j * terminal.reactor_mvar / self.voltage_kv**2

    def load_siemens(self, load: TappedLoad) -> complex:
        """The admittance that draws what a tapped load does."""
        return load.draws_mva.conjugate() / self.voltage_kv**2

    def rated_a(self, load: TappedLoad) -> float:
        return 1e6 * load.rated_mva / 3 / self.phase_volts

    @property
    def tapped_a(self) -> float:
        """The rated currents of all tapped loads together."""
        return sum(map(self.rated_a, self.tapped_loads))

    @property
    def circuits(self) -> int:
        """Two where a coupled circuit runs between the same buses."""
        coupled = any(s.z0m_ohm_per_km or len(s.z_matrix_ohm_per_km or ()) == 6 for s in self.sections)
        return 2 if coupled else 1

    def alone(self) -> "Line":
        """The same line with the other circuit switched out."""
        return replace(self, sections=tuple(section.alone() for section in self.sections))

    def reversed(self) -> "Line":
        """The same line measured from its second terminal, without its towers."""
        length = self.length_km
        banks = (replace(bank, at_km=length - bank.at_km) for bank in reversed(self.series_capacitors))
        loads = (replace(load, at_km=length - load.at_km) for load in reversed(self.tapped_loads))
        return replace(
            self,
            tapped_loads=tuple(loads),
            sections=self.sections[::-1],
            terminals=(self.terminals[1], self.terminals[0], *self.terminals[2:]),
            series_capacitors=tuple(banks),
            tap=self.tap and replace(self.tap, at_km=length - self.tap.at_km),
            towers=(),
        )
