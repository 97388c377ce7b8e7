"""A feeder's fault indicators: which a fault trips, and their digital channels in a stream."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamlocator.grid.line import Line
from streamlocator.simulate.places import branch_of, path_to
from streamlocator.simulate.scenario import Fault
from streamlocator.simulate.streams import Stream

_WORD_BITS = 16
_PICKUP_CYCLES = 1.0  # an indicator must see a cycle of fault current; chosen as the quickest that is usual


def indicator_states(line: Line, fault: Fault) -> dict[str, bool]:
    """Ideal indicators: those between the substation and the fault trip, whatever its current."""
    passed = {span.indicator for span in path_to(line, branch_of(line, fault))}
    return {name: name in passed for name in line.feeder.indicators} if line.feeder else {}


def with_indicators(stream: Stream, states: Mapping[str, bool], inception_s: float) -> Stream:
    """The stream with a digital channel for each indicator. One that trips stays set. The time is Unix."""
    layout, block = stream
    spare = -len(states) % _WORD_BITS
    first = replace(layout.stations[0], digitals=(*states, *[""] * spare))
    bits = np.array([*states.values(), *[False] * spare], dtype=bool)
    words = np.packbits(bits, bitorder="little").view("<u2")
    latched = block.time_s >= inception_s + _PICKUP_CYCLES / first.nominal_hz
    digitals = np.outer(latched, words).astype(np.uint16)
    return replace(layout, stations=(first, *layout.stations[1:])), block._replace(digitals=digitals)
