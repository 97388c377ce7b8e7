"""One terminal's waveforms or phasors out of a record: checked, on common instants, and cut at each pause."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Bools, Floats, Ints
from streamlocator.comtrade.record import AnalogChannel, Record, commonest_rate_hz
from streamlocator.errors import InputError
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.measurements import Trace
from streamlocator.signal_processing.missing_values import without_missing_values
from streamlocator.sources.records.matching import Use, find_channel

LONGEST_STEP_CYCLES = 1 / 7.5  # 8 samples a cycle, with room for a rate that follows the frequency
_LONGEST_GAP_S = 0.1  # past this the two sides are better taken as separate recordings
_LONGEST_OUTAGE_S = 3.0  # likewise for phasors, whose lost frames the analysis is used to
_SHORTEST_CYCLES = 1.5
_SAME_FRAME_S = 1e-4
_NODES = 6  # of the interpolating polynomial: exact to 5 parts in a million at 20 samples a cycle
_KINDS = {"V": "voltage", "A": "current"}


@dataclass(frozen=True, eq=False)
class Stretch:
    """An unbroken run of one terminal's samples."""

    terminal: Terminal
    source: str
    device: str
    origin_s: int
    trace: Trace
    zone_known: bool
    warnings: tuple[str, ...]
    dated: bool = True
    exchanged_s: int = 0  # how much later it is if its day and month are the other way round


def cut_stretches(use: Use, record: Record, voltage_records: Sequence[Record]) -> list[Stretch]:
    """Currents come from `record`, and voltages from whichever of `voltage_records` covers most of it."""
    line, terminal = use.line, use.terminal
    _check_fit(line, terminal, record)
    warnings = [*use.warnings, *record.warnings]
    step_s = LONGEST_STEP_CYCLES / line.frequency_hz
    fast = _waveform_rows(record.time_s, step_s) if record.sampled else np.isfinite(record.time_s)
    if not fast.any():
        raise InputError(f"{record.source}: has fewer than the 4 samples a cycle that a waveform needs")
    time_s = record.time_s[fast]

    def phases(source: Record, names: Sequence[str], unit: str) -> NDArray[Any]:
        at_s = time_s + (record.origin_s - source.origin_s)
        values = np.column_stack([_channel(source, name, unit, at_s, step_s, warnings) for name in names])
        if len(names) == 1:
            return np.asarray(values * TO_PHASES[:, 1])
        return values @ TO_PHASES.T if terminal.components == "sequence" else values

    current = phases(record, terminal.current, "A")
    parallel = phases(record, terminal.parallel_current, "A") if terminal.parallel_current else None
    voltage = None
    if source := _covering(record, voltage_records):
        voltage = phases(source, terminal.voltage, "V")
        warnings += source.warnings
        if np.isfinite(voltage).any():
            warnings += _check_voltage_scale(line, terminal, source, voltage)
    elif terminal.voltage:
        warnings.append(f'No record has the voltages of "{terminal.name}" at the time of {record.source}.')
    whole = np.isfinite(current.sum(axis=1))
    if np.isnan(record.values[fast][~whole]).any():
        warnings.append(
            f"{record.source}: {np.count_nonzero(~whole)} samples with missing values are left out."
        )
    stretches = []
    for rows in _runs(
        time_s, whole, line.frequency_hz, _LONGEST_GAP_S if record.sampled else _LONGEST_OUTAGE_S
    ):
        trace = Trace(
            time_s[rows],
            commonest_rate_hz(time_s[rows]) if record.sampled else round(record.rate_hz),
            None if voltage is None else voltage[rows],
            current[rows],
            None if parallel is None else parallel[rows],
            clock_locked=record.clock_locked,
            filtered_report=record.filtered,
        )
        trace, given_up = without_missing_values(terminal.name, trace, line.frequency_hz)
        notes = tuple(dict.fromkeys([*warnings, *given_up]))
        origin = record.source, record.device, record.origin_s
        stretches.append(
            Stretch(terminal, *origin, trace, record.zone_known, notes, record.dated, record.exchanged_s)
        )
    if not stretches:
        raise InputError(
            f'{record.source}: has no {_SHORTEST_CYCLES} cycles with all of "{terminal.name}" in them'
        )
    return stretches


def _check_fit(line: Line, terminal: Terminal, record: Record) -> None:
    if record.sampled and (terminal.positive_only or terminal.components != "phases"):
        owner = f'line "{line.name}", terminal "{terminal.name}"'
        raise InputError(f"{record.source}: holds waveforms, so {owner} must name phases A, B and C")
    if record.frequency_hz and abs(record.frequency_hz - line.frequency_hz) > 5:
        stated = f'line "{line.name}" has frequency_hz = {line.frequency_hz:g}'
        raise InputError(f"{record.source}: is of a {record.frequency_hz:g} Hz system, but {stated}")


def _waveform_rows(time_s: Floats, longest_step_s: float) -> Bools:
    """The samples that have a close neighbour. Where time runs back, the first pass over it is kept."""
    steps = np.diff(time_s)
    close = (steps > 0) & (steps <= longest_step_s)
    onward = np.concatenate([[True], time_s[1:] > np.maximum.accumulate(time_s)[:-1] + 1e-9])
    return np.asarray(onward & (np.append(close, False) | np.insert(close, 0, False)))


def _runs(time_s: Floats, whole: Bools, frequency_hz: float, longest_gap_s: float) -> list[Ints]:
    rows = np.flatnonzero(whole)
    runs = np.split(rows, np.flatnonzero(np.diff(time_s[rows]) > longest_gap_s) + 1)
    return [run for run in runs if len(run) >= 12 and np.ptp(time_s[run]) * frequency_hz >= _SHORTEST_CYCLES]


def _covering(record: Record, others: Sequence[Record]) -> Record | None:
    def shared_s(other: Record) -> float:
        shift_s = other.origin_s - record.origin_s
        first_s = max(record.time_s[0], other.time_s[0] + shift_s)
        return float(min(record.time_s.max(), other.time_s.max() + shift_s) - first_s)

    best = max((other for other in others if other.sampled == record.sampled), key=shared_s, default=None)
    return best if best and shared_s(best) > 0 else None


def _find(record: Record, name: str) -> tuple[int, AnalogChannel]:
    index = find_channel(name, record.channels, record.source)
    return index, record.channels[index]


def _channel(
    record: Record, name: str, unit: str, at_s: Floats, step_s: float, warnings: list[str]
) -> NDArray[Any]:
    """One channel's values at the given instants, with NaN where it has none."""
    index, channel = _find(record, name)
    if channel.unit != unit and channel.unit in _KINDS:
        raise InputError(f'{record.source}: "{name}" is a {_KINDS[channel.unit]}, not a {_KINDS[unit]}')
    if channel.unit != unit and (channel.unit or record.sampled):
        warnings.append(f'{record.source}: "{name}" has the unit "{channel.unit}", which is taken as {unit}.')
    elif not channel.known_primary:
        warnings.append(
            f"{record.source}: gives no {_KINDS[unit]} ratio, so its values are taken as primary."
        )
    if not record.sampled:
        nearest = np.minimum(record.time_s.searchsorted(at_s - _SAME_FRAME_S), len(record.time_s) - 1)
        return np.where(
            abs(record.time_s[nearest] - at_s) < _SAME_FRAME_S, record.values[nearest, index], np.nan
        )
    fast = _waveform_rows(record.time_s, step_s)
    time_s, values = record.time_s[fast] + channel.skew_s, record.values[fast, index]
    if unit == "A" and not np.isfinite(values).any():
        raise InputError(f'{record.source}: every sample of "{name}" is marked as missing')
    return values if np.array_equal(time_s, at_s) else _resample(time_s, values, at_s, step_s)


def _resample(time_s: Floats, values: Floats, at_s: Floats, longest_step_s: float) -> Floats:
    """Lagrange interpolation through the nearest samples. A straight line would shrink the peaks."""
    known = np.isfinite(values)
    time_s, values = time_s[known], values[known]
    result = np.zeros(len(at_s))
    if len(time_s) < _NODES:
        return result + np.nan
    after = np.clip(np.searchsorted(time_s, at_s), 1, len(time_s) - 1)
    first = np.clip(after - _NODES // 2, 0, len(time_s) - _NODES)
    for node in range(_NODES):
        term = values[first + node]
        for other in set(range(_NODES)) - {node}:
            term *= (at_s - time_s[first + other]) / (time_s[first + node] - time_s[first + other])
        result += term
    outside = (at_s < time_s[0]) | (at_s > time_s[-1]) | (time_s[after] - time_s[after - 1] > longest_step_s)
    return np.where(outside, np.nan, result)


def _check_voltage_scale(line: Line, terminal: Terminal, record: Record, voltage: Floats) -> list[str]:
    """The nominal voltage is the one check there is on a record's scale."""
    crest = 2**0.5 if record.sampled else 1.0
    peak = np.nanmax(np.abs(voltage * terminal.voltage_scale), initial=0.0) / (crest * line.phase_volts)
    if 0.5 <= peak <= 4:
        return []
    symptom = f"{record.source}: its voltages reach {peak:.2g} times the nominal {line.voltage_kv:g} kV"
    scales = f'voltage_scale and current_scale of "{terminal.name}"'
    if peak < 0.1 and not _find(record, terminal.voltage[0])[1].known_primary:
        raise InputError(f"{symptom} and it gives no ratios; put those of the transformers in {scales}")
    return [f"{symptom}; check its ratios, and the {scales}."]
