"""One terminal's signals through a disturbance, on the common time axis and with its filter identified."""

from dataclasses import dataclass, replace
from math import pi
from typing import Any

import numpy as np

from streamlocator.analysis.prefault import PrefaultState
from streamlocator.arrays import Bools, Complexes, Floats
from streamlocator.grid.switching import open_poles
from streamlocator.grid.terminal_settings import correct_clock
from streamlocator.measurements import CURRENTS, PARALLEL_CURRENTS, VOLTAGES, Trace
from streamlocator.signal_processing import clipping, ct_saturation
from streamlocator.signal_processing.fault_timing import SuperimposedFrames
from streamlocator.signal_processing.frames import LONGEST_CYCLES, TerminalFrames
from streamlocator.signal_processing.phasor_estimation import les_phasors
from streamlocator.signal_processing.pmu_filters import P_CLASS
from streamlocator.signal_processing.steady_state import channels, frames_of

_LEAD_CYCLES = 1.2  # of samples before the first frame, for its window
_SATURATING_RATIO = 4.0  # peak over rms load; a CT that is sized for its load saturates only far above it
_LAST_CYCLES = 1.9  # at the end of a snapshot: two frames or more
_FIT_CYCLES = 4.0  # of samples, at most, in the fit of the fault phasors
_FEWEST_FIT_CYCLES, _FEWEST_FIT_SAMPLES = 0.7, 10  # with less, DC offset and fundamental cannot be parted


@dataclass(frozen=True, eq=False)
class TerminalSignals:
    """One terminal's frames, and the samples behind them where there are any."""

    frames: TerminalFrames
    has_voltage: bool
    samples: Trace | None

    @property
    def peak_a(self) -> Floats:
        """Each phase's largest current."""
        return np.asarray(np.abs(self.frames.values[:, CURRENTS]).max(axis=0, initial=0.0))

    def with_frames(self, **changes: Any) -> "TerminalSignals":
        return replace(self, frames=replace(self.frames, **changes))

    def without_voltage(self) -> "TerminalSignals":
        return replace(self, has_voltage=False, samples=self.samples and replace(self.samples, voltage=None))

    def moved(self, ahead_s: float, nominal_hz: float) -> "TerminalSignals":
        """The signals on true time, if the clock runs ahead by whole cycles, which leave the angle alone."""
        samples = self.samples and replace(self.samples, time_s=self.samples.time_s - ahead_s)
        return replace(self.with_frames(cycles=self.frames.cycles - ahead_s * nominal_hz), samples=samples)

    @property
    def last_rows(self) -> slice:
        """The frames in which the state after the trip is judged."""
        cycles = self.frames.cycles
        return slice(min(int(np.searchsorted(cycles, cycles[-1] - _LAST_CYCLES)), len(cycles) - 2), None)

    def open_at_last(self, fault_a: float) -> Bools:
        """The poles that are open as the data end, after a fault current of `fault_a`."""
        frames = self.frames
        current_a = np.abs(frames.values[self.last_rows, CURRENTS]).max(axis=0)
        load_a, noise_a = np.abs(frames.prefault[CURRENTS]).max(), frames.noise[CURRENTS].max()
        return open_poles(current_a, float(load_a), fault_a, float(noise_a))

    def superimposed(self, earliest: float, *, with_voltage: bool) -> SuperimposedFrames:
        """The superimposed frames, from those that an inception at the `earliest` cycle would touch."""
        frames = self.frames
        keep = frames.cycles > earliest - frames.filter.span / 2 - 2
        measured = slice(
            VOLTAGES.start if self.has_voltage and with_voltage else CURRENTS.start, CURRENTS.stop
        )
        return SuperimposedFrames(frames.cycles[keep], frames.superimposed[keep, measured], frames.filter)

    def sharp_frames(self, like: Trace, frequency_hz: float) -> Trace | None:
        """The frames as a trace, if their filter is no longer than P class and there are no samples."""
        if self.samples is not None or self.frames.filter.span > P_CLASS.span:
            return None
        columns = {"voltage": VOLTAGES, "current": CURRENTS, "parallel_current": PARALLEL_CURRENTS}
        trace = like.mapped(lambda quantity, _: self.frames.values[:, columns[quantity]])
        return replace(trace, time_s=self.frames.cycles / frequency_hz)


def terminal_signals(
    prefault: PrefaultState, index: int, trace: Trace, clock_error_s: float
) -> TerminalSignals:
    """`clock_error_s` is how far its clock runs ahead."""
    end, nominal_hz = prefault.ends[index], prefault.line.frequency_hz
    lead_s = _LEAD_CYCLES / nominal_hz if trace.sampled else 0.0
    trace = correct_clock(trace.between(end.frames.time_s[0] - lead_s, np.inf), clock_error_s, nominal_hz)
    if len(end.channels) <= PARALLEL_CURRENTS.start:
        trace = replace(trace, parallel_current=None)
    cycles, values = _stationary_frames(prefault, trace, len(end.channels))
    frames = TerminalFrames(
        cycles,
        values,
        end.channels * np.exp(2j * pi * prefault.frequency_hz * clock_error_s),
        end.noise,
        end.filters[0],
        end.switching,
        not (prefault.positive_only or trace.prefiltered),
    )
    return TerminalSignals(frames, trace.voltage is not None, trace if trace.sampled else None)


def _stationary_frames(prefault: PrefaultState, trace: Trace, width: int) -> tuple[Floats, Complexes]:
    """A trace's instants in cycles, and its frames with the system's off-nominal rotation taken out."""
    frames, nominal_hz = frames_of(prefault.line, trace), prefault.line.frequency_hz
    rotation = np.exp(-2j * pi * (prefault.frequency_hz - nominal_hz) * frames.time_s)
    return frames.time_s * nominal_hz, channels(frames, width) * rotation[:, None]


def repair_clipping(
    prefault: PrefaultState, end: TerminalSignals, first_s: float
) -> tuple[TerminalSignals, list[str]]:
    """The signals with flat-topped samples restored from a time on, and the quantities that had any."""
    samples, frequency_hz, clipped = end.samples, prefault.frequency_hz, []
    if samples is None or samples.prefiltered:
        return end, []
    inside = (samples.time_s > first_s) & (samples.time_s < first_s + LONGEST_CYCLES / frequency_hz)
    cycles = samples.time_s[inside] * frequency_hz

    def restored(quantity: str, values: Floats) -> Floats:
        values = values.copy()
        for phase in values.T:
            if (repaired := clipping.repair(cycles, phase[inside])) is not None:
                phase[inside] = repaired
                clipped.append(quantity)
        return values

    samples = samples.mapped(restored)
    return (_with_samples(prefault, end, samples), list(dict.fromkeys(clipped))) if clipped else (end, [])


def _with_samples(prefault: PrefaultState, end: TerminalSignals, samples: Trace) -> TerminalSignals:
    values = _stationary_frames(prefault, samples, len(end.frames.prefault))[1]
    return replace(end.with_frames(values=values), samples=samples)


def repair_saturation(
    prefault: PrefaultState, end: TerminalSignals, first_s: float, last_s: float
) -> tuple[TerminalSignals, list[int]]:
    """The signals with saturated CT samples replaced, and the phases that had any."""
    samples, frequency_hz = end.samples, prefault.frequency_hz
    if samples is None or samples.prefiltered:
        return end, []
    last_s = min(last_s, first_s + LONGEST_CYCLES / frequency_hz)
    inside = (samples.time_s > first_s) & (samples.time_s < last_s)
    current, saturated = samples.current.copy(), []
    peak_a = np.abs(current[inside]).max(axis=0, initial=0.0)
    for phase in np.flatnonzero(peak_a > _SATURATING_RATIO * np.abs(end.frames.prefault[CURRENTS])):
        repaired = ct_saturation.repair(samples.time_s[inside] * frequency_hz, current[inside, phase])
        if repaired is not None:
            current[inside, phase] = repaired
            saturated.append(int(phase))
    if not saturated:
        return end, []
    return _with_samples(prefault, end, replace(samples, current=current)), saturated


def fault_phasors_from_samples(
    end: TerminalSignals, frequency_hz: float, first_s: float, last_s: float
) -> tuple[Complexes, float] | None:
    """The fault phasors by least squares, and their error as a share of the superimposed ones."""
    samples = end.samples
    if samples is None:
        return None
    if samples.prefiltered:  # its filter spreads each step over half a cycle either way
        first_s, last_s = first_s + 0.4 / frequency_hz, last_s - 0.4 / frequency_hz
    # Ringing is left to fade for a third of what the fault has beyond 1.2 cycles, and a cycle at most.
    spare_cycles = max((last_s - first_s) * frequency_hz - 1.2, 0.1)
    first_s += min(spare_cycles / 3, 1.0) / frequency_hz
    inside = (samples.time_s > first_s) & (samples.time_s < min(last_s, first_s + _FIT_CYCLES / frequency_hz))
    time_s = samples.time_s[inside]
    if len(time_s) < _FEWEST_FIT_SAMPLES or np.ptp(time_s) * frequency_hz < _FEWEST_FIT_CYCLES:
        return None
    state, errors = les_phasors(
        time_s, channels(samples, len(end.frames.prefault))[inside].real, frequency_hz
    )
    superimposed, norm = state - end.frames.prefault, np.linalg.norm
    return state, max(float(norm(errors[k]) / (norm(superimposed[k]) + 1e-9)) for k in (VOLTAGES, CURRENTS))
