"""Measurements as they travel from sources to the pipeline, in primary volts and amperes.

A stream is a `Layout` followed by `Block`s. A `Window` is a stretch of one line's data, from any source.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Bools, Complexes, Floats

# A terminal's channels, where they lie side by side in one array.
VOLTAGES, CURRENTS, PARALLEL_CURRENTS = slice(0, 3), slice(3, 6), slice(6, 9)

Component = Literal["A", "B", "C", "zero", "positive", "negative"]


@dataclass(frozen=True)
class Channel:
    """A named phasor or analog value. `component` is set only where the device declares it."""

    name: str
    unit: str = ""
    component: Component | None = None
    # The most that an integer phasor can hold: in its magnitude, or if rectangular in each part.
    full_scale: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Station:
    """One PMU in a stream. `digitals` has 16 names for each word, least significant bit first."""

    name: str
    idcode: int
    nominal_hz: float
    phasors: tuple[Channel, ...] = ()
    analogs: tuple[Channel, ...] = ()
    digitals: tuple[str, ...] = ()
    pmu_class: str | None = None


@dataclass(frozen=True)
class Layout:
    """What each frame of a stream holds. A block's columns follow the stations, then their channels."""

    idcode: int
    rate_hz: float
    stations: tuple[Station, ...]


class Block(NamedTuple):
    """Data frames of one stream in order of arrival, one row a frame, in C-contiguous arrays.

    A missing value is NaN. The source reuses the memory, so a consumer copies what it keeps.
    """

    time_s: Floats  # Unix time of each report
    time_quality: NDArray[np.uint8]  # the C37.118 time quality byte
    stat: NDArray[np.uint16]  # [frame, station]: the C37.118 STAT word
    phasors: NDArray[np.complex64]  # [frame, channel], rms
    frequency_hz: NDArray[np.float32]  # [frame, station]
    rocof_hz_per_s: NDArray[np.float32]  # [frame, station]
    analogs: NDArray[np.float32]  # [frame, channel]
    digitals: NDArray[np.uint16]  # [frame, word]

    def rows(self, start: int, stop: int) -> "Block":
        """Some of the frames, in the same memory."""
        return Block._make(array[start:stop] for array in self)


@dataclass(frozen=True, eq=False)
class Phasors:
    """Settled rms phasors of phases A, B, C at one terminal. Current is positive into the line."""

    voltage: Complexes | None
    current: Complexes
    parallel_current: Complexes | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """One terminal's three-phase quantities against time, as arrays of [instant, phase].

    Complex arrays are synchrophasors (rms, against a cosine at nominal frequency that peaks on the
    whole second). Real arrays are samples. Instants rise, need not be evenly spaced, and hold no NaN.
    Currents are positive into the line.
    """

    time_s: Floats  # seconds after `Window.origin_s`
    rate_hz: float
    voltage: NDArray[Any] | None
    current: NDArray[Any]
    parallel_current: NDArray[Any] | None = None
    pmu_class: str | None = None  # what the device declares; the terminal's own setting outranks it
    clock_locked: bool = True
    prefiltered: bool = False  # samples that have been through a one-cycle cosine filter, centred on it
    filtered_report: bool = False  # known to be a relay's filtered samples, as the relay stamped them
    current_clipped: bool = False  # integer phasors that reached their full scale at some instant

    @property
    def sampled(self) -> bool:
        return not np.iscomplexobj(self.current)

    def mapped(self, change: Callable[[str, NDArray[Any]], NDArray[Any]]) -> "Trace":
        """The trace with `change(quantity, values)` in place of each quantity that it has."""
        parts = {name: getattr(self, name) for name in ("voltage", "current", "parallel_current")}
        changed: dict[str, Any] = {
            name: change(name, part) for name, part in parts.items() if part is not None
        }
        return Trace(**vars(self) | changed)

    def at(self, instants: Bools) -> "Trace":
        """The trace at the instants that are marked."""
        if instants.all():
            return self
        return replace(self.mapped(lambda _, values: values[instants]), time_s=self.time_s[instants])

    def between(self, first_s: float, last_s: float) -> "Trace":
        keep = slice(self.time_s.searchsorted(first_s), self.time_s.searchsorted(last_s))
        voltage, parallel = (
            None if part is None else part[keep] for part in (self.voltage, self.parallel_current)
        )
        parts = (voltage, self.current[keep], parallel)
        flags = (self.clock_locked, self.prefiltered, self.filtered_report, self.current_clipped)
        return Trace(self.time_s[keep], self.rate_hz, *parts, self.pmu_class, *flags)


@dataclass(frozen=True, eq=False)
class Window:
    """The data around a disturbance, by terminal name. A terminal that has no data is left out.

    Traces hold phases A, B, C as the terminal's channel lists name them, before the terminal's scale,
    rotation and clock settings. So a stored window can be located again with corrected settings.
    """

    origin_s: int  # a whole Unix second
    traces: Mapping[str, Trace]
    indicators: Mapping[str, bool] = field(default_factory=dict)  # fault indicators, True when tripped
    warnings: tuple[str, ...] = ()  # what the source has to say about the data


@dataclass(frozen=True, eq=False)
class Lesson:
    """A state of the healthy line that is kept to calibrate by, with the terminals' settings applied."""

    time_s: float  # Unix time
    outside_fault: bool  # what an outside fault changed, or else a steady load
    channels: Complexes  # each terminal's voltages and then its currents
    noise: Floats  # their standard errors
