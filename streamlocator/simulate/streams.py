"""A window as the streams that its terminals would send, under the names in the line's configuration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import Block, Channel, Layout, Station, Trace, Window

Stream = tuple[Layout, Block]

_SYNC_LOST = 0x2000  # in STAT
_WITHIN_10_MS = 8  # the time quality of an unlocked clock


def as_streams(line: Line, window: Window) -> dict[str, Stream]:
    """One stream for each terminal in the window, by terminal name. Samples travel as analogs.

    The id code of a stream and its station is the terminal's, or else the terminal's number from 1.
    """
    measured = [(n, each) for n, each in enumerate(line.terminals, start=1) if each.name in window.traces]
    return {each.name: _stream(line, each, each.idcode or n, window) for n, each in measured}


def concentrate(streams: Sequence[Stream], idcode: int) -> Stream:
    """Streams of one rate as a PDC would send them in one, at the instants that they all have."""
    layouts, blocks = zip(*streams, strict=True)
    time_s = blocks[0].time_s
    for block in blocks[1:]:
        time_s = np.intersect1d(time_s, block.time_s)
    shared = [Block(*(field[np.isin(block.time_s, time_s)] for field in block)) for block in blocks]
    _, qualities, *columns = zip(*shared, strict=True)
    stations = tuple(station for layout in layouts for station in layout.stations)
    joined = Block(time_s, np.max(qualities, axis=0), *map(np.hstack, columns))
    return Layout(idcode, layouts[0].rate_hz, stations), joined


def station_channels(terminal: Terminal, trace: Trace) -> dict[str, list[tuple[Channel, NDArray[Any]]]]:
    """Each of a terminal's channels with its values, by the name of the station that has it."""
    own = terminal.station or terminal.name
    stations: dict[str, list[tuple[Channel, NDArray[Any]]]] = {own: []}
    for station, names, unit, phases in (
        (terminal.voltage_station or own, terminal.voltage, "V", trace.voltage),
        (own, terminal.current, "A", trace.current),
        (own, terminal.parallel_current, "A", trace.parallel_current),
    ):
        if phases is not None and names:
            columns = phases.T if trace.sampled else _phasor_columns(terminal, phases, len(names))
            channels = (Channel(name, unit) for name in names)
            stations.setdefault(station, []).extend(zip(channels, columns, strict=True))
    return stations


def _phasor_columns(terminal: Terminal, phases: NDArray[Any], count: int) -> NDArray[Any]:
    if count == 1:
        return to_sequences(phases).T[1:2]
    return to_sequences(phases).T if terminal.components == "sequence" else phases.T


def _stream(line: Line, terminal: Terminal, idcode: int, window: Window) -> Stream:
    trace = window.traces[terminal.name]
    named = station_channels(terminal, trace)
    stations = []
    for name, pairs in named.items():
        channels = tuple(channel for channel, _ in pairs)
        phasors, analogs = ((), channels) if trace.sampled else (channels, ())
        stations.append(Station(name, idcode, line.frequency_hz, phasors, analogs, pmu_class=trace.pmu_class))
    values = np.column_stack([column for pairs in named.values() for _, column in pairs])
    frames, shape = len(values), (len(values), len(stations))
    nothing = np.empty((frames, 0))
    frequency_hz = line.frequency_hz + _deviation_hz(terminal, trace)
    block = Block(
        time_s=window.origin_s + trace.time_s,
        time_quality=np.full(frames, 0 if trace.clock_locked else _WITHIN_10_MS, dtype=np.uint8),
        stat=np.full(shape, 0 if trace.clock_locked else _SYNC_LOST, dtype=np.uint16),
        phasors=(nothing if trace.sampled else values).astype(np.complex64, order="C"),
        frequency_hz=np.full(shape, frequency_hz[:, None], dtype=np.float32),
        rocof_hz_per_s=np.full(shape, np.gradient(frequency_hz, trace.time_s)[:, None], dtype=np.float32),
        analogs=(values if trace.sampled else nothing).astype(np.float32, order="C"),
        digitals=nothing.astype(np.uint16),
    )
    return Layout(idcode, trace.rate_hz, tuple(stations)), block


def _deviation_hz(terminal: Terminal, trace: Trace) -> Floats:
    """How fast the positive sequence turns from frame to frame. A stream of samples reports nominal."""
    if trace.sampled:
        return np.zeros(len(trace.time_s))
    sequences = to_sequences(trace.current if trace.voltage is None else trace.voltage)
    angle = np.unwrap(np.angle(sequences[:, 2 if terminal.rotation == "ACB" else 1]))
    return np.asarray(np.gradient(angle, trace.time_s) / (2 * math.pi))
