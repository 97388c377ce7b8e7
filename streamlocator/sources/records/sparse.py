"""Records of 4 to 7 samples a cycle, such as relays' filtered reports, filled in to 16 or more."""

from dataclasses import replace
from math import ceil, pi

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamlocator.arrays import Floats
from streamlocator.comtrade import Record
from streamlocator.sources.records.matching import Use
from streamlocator.sources.records.stretches import LONGEST_STEP_CYCLES
from streamlocator.text import normalise_name

_FEWEST_PER_CYCLE = 3.75  # 4, with room for a rate that follows the frequency
_WANTED_PER_CYCLE = 15.5
_NODES = 6
_EVEN = 0.05  # of a step: as much as time stamps are rounded


def densified(record: Record, use: Use) -> Record:
    """The terminal's channels with samples put between the recorded ones. Other records are left alone.

    Six samples fix a sinusoid whose phasor changes steadily, with an offset that does too. That is what a
    cosine filter makes of a step, so a filtered report loses next to nothing.
    """
    frequency_hz, steps_s = use.line.frequency_hz, np.diff(record.time_s)
    per_cycle = record.rate_hz / frequency_hz
    if not record.sampled or per_cycle < _FEWEST_PER_CYCLE or len(steps_s) < _NODES:
        return record
    if np.count_nonzero((steps_s > 0) & (steps_s * frequency_hz <= LONGEST_STEP_CYCLES)) > _NODES:
        return record
    end = use.terminal
    wanted = set(map(normalise_name, (*end.voltage, *end.current, *end.parallel_current)))
    own = [
        n for n, each in enumerate(record.channels) if not wanted.isdisjoint(map(normalise_name, each.names))
    ]
    parts = ceil(_WANTED_PER_CYCLE / per_cycle)
    shares = np.arange(parts) / parts
    nodes = np.arange(_NODES) - (_NODES // 2 - 1)
    weights = _waves(shares, per_cycle) @ np.linalg.inv(_waves(nodes.astype(np.float64), per_cycle))
    even = sliding_window_view(np.abs(steps_s * record.rate_hz - 1) < _EVEN, _NODES - 1).all(axis=1)
    first = np.flatnonzero(even) - nodes[0]
    if not len(first):
        return record
    values = np.einsum(
        "pn,wcn->wpc", weights, sliding_window_view(record.values[:, own], _NODES, axis=0)[even]
    )
    return replace(
        record,
        time_s=(record.time_s[first, None] + shares * steps_s[first, None]).ravel(),
        channels=tuple(record.channels[n] for n in own),
        values=values.reshape(-1, len(own)),
        filtered=True,  # nothing else is recorded so slowly
    )


def _waves(at: Floats, per_cycle: float) -> Floats:
    """[instant, wave], for instants that are counted in samples."""
    steady = np.column_stack([np.cos(2 * pi * at / per_cycle), np.sin(2 * pi * at / per_cycle), at**0])
    return np.hstack([steady, steady * at[:, None]])
