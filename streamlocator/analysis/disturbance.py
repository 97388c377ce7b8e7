"""A disturbance made ready for detection and location: its timing, and its phasors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streamlocator.analysis.judgement.accounts import Account
from streamlocator.analysis.prefault import split
from streamlocator.analysis.terminal_signals import (
    fault_phasors_from_samples,
    repair_clipping,
    repair_saturation,
)
from streamlocator.estimators.types import FaultData, TerminalPhasors
from streamlocator.measurements import CURRENTS, Window
from streamlocator.signal_processing.calibration import calibrate
from streamlocator.signal_processing.deconvolution import Deconvolution
from streamlocator.signal_processing.fault_timing import Timing, fit_timing
from streamlocator.signal_processing.frames import CommonFrames
from streamlocator.signal_processing.phasor_estimation import onset_s

_POLE_LEAD_CYCLES = 0.5  # an unfaulted pole may reach its current zero this long before the faulted one
_ONSET_SEARCH_CYCLES = 0.75  # either side of the frames' inception: more than half of their window
_REPAIRED_PERCENT = 3.0  # added to the instrument tolerance; chosen on simulated saturation
_SHARP_DURATION = 0.35  # its standard error over itself: beyond this it could be half or double


class Disturbance:
    """Times are seconds after the window's origin, on the first clock that has data."""

    def __init__(self, window: Window, account: Account) -> None:
        self.window, self.context, self.signals = window, account.context, dict(account.signals)
        self.prefault, self.line = self.context.prefault, self.context.line
        self._calibration, self._onset = self.context.calibration, account.onset
        self.timing = self._fit_timing()
        self.inception_s = self._inception_s()
        self.saturated: dict[int, list[int]] = {}  # the phases of each terminal whose CTs were
        self.restored: dict[int, list[str]] = {}  # the quantities of each terminal whose samples clipped
        self._repair_samples()
        traces = {index: window.traces[self.line.terminals[index].name] for index in self.signals}
        self.at_full_scale = [index for index, trace in traces.items() if trace.current_clipped]
        frames, nominal_hz = [end.frames for end in self.signals.values()], self.line.frequency_hz
        self.span_cycles = max(end.filter.span for end in frames)
        self.last_s = min(float(end.cycles[-1]) for end in frames) / nominal_hz
        first_opening = min(each.mean for each in self.timing.openings) - _POLE_LEAD_CYCLES
        self.opening_s = min(first_opening / nominal_hz, self.last_s)
        self._deconvolution = Deconvolution(self.line, frames, self.timing, self.prefault.frequency_hz)

    def _fit_timing(self) -> Timing:
        """A terminal that shows neither the line's voltage nor any current has no say, and no opening."""
        ends, bounds = self.signals, self.context.bounds
        seeing = [
            i for i, end in ends.items() if end.has_voltage or not end.frames.switching.open_in_fault.all()
        ]
        seeing = seeing or list(ends)
        # A line VT shows the line until the last end opens, so an end's own opening is its current's.
        # Samples are too sharp for that: their currents' DC offset and saturation would blur it.
        by_current = self._onset is not None and len(seeing) == len(self.line.terminals)
        fed = {i: not (ends[i].samples or ends[i].frames.switching.open_in_fault.all()) for i in seeing}
        frames = [
            ends[index].superimposed(bounds[0], with_voltage=not (by_current and fed[index]))
            for index in seeing
        ]
        timing = fit_timing(frames, *bounds, self._onset)
        openings = dict(zip(seeing, timing.openings, strict=True))
        return Timing(timing.inception, tuple(openings.get(index, timing.openings[0]) for index in ends))

    def _inception_s(self) -> float:
        """Samples show the inception more sharply than frames."""
        roughly_s, cycle_s = (
            self.timing.inception.mean / self.line.frequency_hz,
            1 / self.prefault.frequency_hz,
        )
        first_s, last_s = (
            roughly_s - _ONSET_SEARCH_CYCLES * cycle_s,
            roughly_s + _ONSET_SEARCH_CYCLES * cycle_s,
        )
        if any(end.samples and end.samples.prefiltered for end in self.signals.values()):
            return roughly_s
        onsets = [
            onset_s(end.samples, cycle_s, first_s, last_s) for end in self.signals.values() if end.samples
        ]
        return min((each for each in onsets if each is not None), default=roughly_s)

    def _repair_samples(self) -> None:
        for (index, end), opening in zip(self.signals.items(), self.timing.openings, strict=True):
            last_s = (opening.mean - max(_POLE_LEAD_CYCLES, opening.sigma) / 2) / self.line.frequency_hz
            end, quantities = repair_clipping(self.prefault, end, self.inception_s)
            if quantities:
                self.restored[index] = quantities
            self.signals[index], phases = repair_saturation(self.prefault, end, self.inception_s, last_s)
            if phases:
                self.saturated[index] = phases
        if self.saturated or self.restored:
            tolerance = self.line.instrument_error_percent + _REPAIRED_PERCENT
            self.line = replace(self.line, instrument_error_percent=tolerance)
            self._calibration = calibrate(self.line, None)

    @cached_property
    def frames(self) -> CommonFrames | None:
        """The whole disturbance, if every terminal has data. One without usable voltage has zeros for it."""
        whole = len(self.signals) == len(self.line.terminals)
        return self._deconvolution.frames(self._calibration) if whole else None

    @cached_property
    def ends(self) -> dict[int, TerminalPhasors]:
        ends = {}
        for (index, end), inferred in zip(self.signals.items(), self._deconvolution.settled(), strict=True):
            prefault, like = end.frames.prefault, self.prefault.ends[index].frames
            if not end.has_voltage:
                like = replace(like, voltage=None)
            if len(prefault) == CURRENTS.stop:
                like = replace(like, parallel_current=None)
            fitted = fault_phasors_from_samples(
                end, self.prefault.frequency_hz, self.inception_s, self.opening_s
            )
            fault, relative_error = fitted or (prefault + inferred.change, inferred.relative_error)
            sharp = end.sharp_frames(like, self.line.frequency_hz)
            phasors = split(like, prefault), split(like, fault)
            ends[index] = TerminalPhasors(
                *phasors,
                relative_error,
                end.samples,
                sharp,
                end.frames.switching,
                index in self.at_full_scale,
            )
        return ends

    def strongest_frame(self, index: int) -> TerminalPhasors:
        """A terminal with its frame of most current for its fault phasors, for when those are uncertain."""
        currents = self.signals[index].frames.values[:, CURRENTS]
        return self._with_frame(index, int(np.argmax(np.linalg.norm(currents, axis=1))))

    def last_frame(self, index: int) -> TerminalPhasors:
        """A terminal with the state that the disturbance left for its fault phasors."""
        return self._with_frame(index, -1)

    def _with_frame(self, index: int, row: int) -> TerminalPhasors:
        end, frame = self.ends[index], self.signals[index].frames.values[row]
        fault = split(self.prefault.ends[index].frames, frame)
        return replace(end, fault=fault if self.signals[index].has_voltage else replace(fault, voltage=None))

    def fault_data(self, fault_type: str | None, local: int = 0) -> FaultData:
        """What the estimators are given, with terminal `local` first."""
        line, ends = self.line, [self.ends.get(index) for index in range(len(self.line.terminals))]
        every_voltage = all(end.has_voltage for end in self.signals.values())
        if local:
            line, ends = line.reversed(), [ends[1], ends[0], *ends[2:]]
        frames = self.frames if every_voltage and not local else None
        times_s, frequency_hz = (self.inception_s, self.opening_s), self.prefault.frequency_hz
        return FaultData(
            line, tuple(ends), fault_type, frequency_hz, *times_s, self.window.indicators, frames
        )

    @property
    def duration_ms(self) -> float | None:
        """Until the last terminal stopped feeding the fault; None if it had not, or the filter hides it."""
        last = max(self.timing.openings, key=lambda opening: opening.mean)
        cycles = last.mean - self.inception_s * self.line.frequency_hz
        ended = last.mean < self.last_s * self.line.frequency_hz
        sharp = np.hypot(self.timing.inception.sigma, last.sigma) < _SHARP_DURATION * cycles
        return 1e3 * cycles / self.line.frequency_hz if ended and sharp else None
