"""What the pipeline reports about itself, for metrics, pages and `check`."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class AlignmentState:
    """One stream's frames as the aligner saw them. Counts only rise."""

    frames: int = 0
    late: int = 0  # came after the wait had run out; still used if an event is open
    repeated: int = 0
    reordered: int = 0
    invalid: int = 0  # station reports refused for their STAT word
    out_of_time: int = 0  # stamped far from the stream's other frames, and dropped
    clock_jumps: int = 0
    delay_s: float | None = None  # arrival time less time stamp, for the newest frame


@dataclass(frozen=True)
class LineState:
    """Whether a fault on this line would be located now, and if not, why not."""

    name: str
    ready: bool  # every measured terminal delivers valid data that pass the wiring checks
    watched: bool  # at least one terminal does, so a fault would still be seen
    reason: str = ""  # sentences for an operator; empty when ready
    checked: bool = False  # whether the wiring has been checked yet
    warnings: tuple[str, ...] = ()  # what should be corrected although the line is usable
    # Any of clock_offset_s, voltage_ratio, voltage_angle_rad, current_ratio, current_angle_rad (second
    # terminal against first), r1_ohm, x1_ohm and b1_siemens, where load data have shown them.
    learned: Mapping[str, float] = field(default_factory=dict)
