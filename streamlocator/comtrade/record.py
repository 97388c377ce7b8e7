"""A record as the rest of the program sees it, whatever revision and format it came in."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Bools, Floats


@dataclass(frozen=True)
class AnalogChannel:
    name: str
    unit: str  # "V" or "A" for any multiple or spelling of those; otherwise as the file has it
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0  # how long after the record's instants this channel was sampled
    known_primary: bool = True  # False where the file gives no transformer ratio to go by
    aliases: tuple[str, ...] = ()  # its names in the same device's other files

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases


class Contents(NamedTuple):
    """Enough to tell whose record it is."""

    source: str
    station: str
    device: str
    channels: tuple[AnalogChannel, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Samples in primary values, with NaN for a missing one. Complex values are a PMU's rms phasors."""

    station: str
    frequency_hz: float  # nominal; 0 where the file does not say
    origin_s: int  # a whole Unix second
    time_s: Floats  # of each sample, after `origin_s`; it may jump, even back, as `warnings` then says
    channels: tuple[AnalogChannel, ...]
    values: NDArray[Any]  # [sample, channel]
    trigger_s: float = 0.0  # after `origin_s`
    device: str = ""
    source: str = ""  # where it was read, for messages
    digital_names: tuple[str, ...] = ()
    digital_bytes: NDArray[np.uint8] = field(default_factory=lambda: np.empty((0, 0), np.uint8))
    zone_known: bool = True  # False: the file does not say how its clock differs from UTC
    clock_locked: bool = True
    filtered: bool = False  # True: known to be a relay's filtered report
    dated: bool = True  # False: the recorder has no calendar, and its times fall on 1 January 1970
    exchanged_s: int = 0  # how much later it is if the file has day and month the other way round
    complete: bool = True  # False: the data stop short of what the header declares
    warnings: tuple[str, ...] = ()

    @property
    def rate_hz(self) -> float:
        return commonest_rate_hz(self.time_s)

    @property
    def sampled(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def contents(self) -> Contents:
        return Contents(self.source, self.station, self.device, self.channels)

    def digital(self, index: int) -> Bools:
        """One status channel against time. They are kept eight to a byte, since relays write hundreds."""
        return np.asarray(self.digital_bytes[:, index // 8] & (1 << index % 8), dtype=bool)


def commonest_rate_hz(time_s: Floats) -> float:
    """The rate of most of the samples, free of the rounding of single time stamps. 0 if there is none."""
    steps = np.sort(np.diff(time_s))
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    middle = steps[len(steps) // 2]
    usual = steps[np.abs(steps - middle) < 0.01 * middle + 1.5e-6]
    return round(float(1 / usual.mean()), 6)
