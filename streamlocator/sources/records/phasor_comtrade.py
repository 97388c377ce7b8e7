"""PMU data exported as COMTRADE, by the schema of C37.111 Annex H or by the names of the channels."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamlocator.comtrade import AnalogChannel, Record
from streamlocator.comtrade.record import Contents
from streamlocator.sources.records.phasor_frames import Frames, as_phasors, phasor_channel
from streamlocator.sources.records.phasor_names import (
    Part,
    Signal,
    pair_signals,
    parse_signal,
    places_by_name,
    split_stations,
)

# The phase field has the phase or sequence, and then the part.
_DECLARED = re.compile(r"([ABCRSTNP0-3+-])([mari])")
_PARTS: dict[str, Part] = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}
_COMPONENTS = {"A": "A", "B": "B", "C": "C", "R": "A", "S": "B", "T": "C", "+": "+", "-": "-", "0": "0"}
_WAVEFORM_RATE_HZ = 185  # 4 samples a cycle at 50 Hz, with room for a rate that follows the frequency
# The last bits of a STAT word, which is sixteen status channels, by the ends of their names.
_STAT_BITS = {"SORT": 12, "SYNC": 13, "PMUERR": 14, "DTVLD": 15}


def has_phasor_channels(contents: Contents) -> bool:
    return bool(pair_signals(list(map(_signal, contents.channels))))


def phasor_frames(record: Record, stations: Collection[str]) -> list[Frames]:
    """Each PMU's frames. There are none in a relay's waveforms that have a few phasors beside them."""
    signals = list(map(_signal, record.channels))
    pairs = pair_signals(signals)
    paired = {place for _, *places in pairs for place in places}
    waves = [n for n, channel in enumerate(record.channels) if channel.unit in ("V", "A") and n not in paired]
    if len(waves) >= 3 and record.rate_hz >= _WAVEFORM_RATE_HZ:
        return []
    phasors = as_phasors(signals, record.values, pairs, record.source)
    names = [name for name, *_ in pairs]
    owners = split_stations(names, record.station, {*stations, record.station})
    records = []
    for station, own in places_by_name(owner for owner, _ in owners).items():
        channels = []
        for number in own:
            first = record.channels[pairs[number][1]]
            phase = _COMPONENTS.get(first.phase[:1], "")
            channel = phasor_channel(owners[number][1], names[number], first.unit, phase)
            channels.append(replace(channel, aliases=(*channel.aliases, first.name)))
        part = replace(
            record, station=station, channels=tuple(channels), values=phasors[:, own], digital_names=()
        )
        records.append(Frames(part, _stat(record, station, alone=len(own) == len(pairs))))
    return records


def _signal(channel: AnalogChannel) -> Signal:
    declared = _DECLARED.fullmatch(channel.phase)
    return parse_signal(channel.name, channel.unit, _PARTS[declared[2]] if declared else None)


def _stat(record: Record, station: str, *, alone: bool) -> NDArray[np.int64]:
    stat = np.zeros(len(record.time_s), dtype=np.int64)
    for index, name in enumerate(record.digital_names):
        bit = _STAT_BITS.get(re.split(r"[\W_]", name.upper())[-1])
        if bit and (alone or split_stations([name], "", [station])[0][0] == station):
            stat |= record.digital(index).astype(np.int64) << bit
    return stat
