"""A case made ready for judgement: each end's signals, their timing, and the evidence for the estimators."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streamlocator.analysis.context import Footing
from streamlocator.analysis.prefault import split
from streamlocator.analysis.terminal_signals import View, cycle_slips, desaturated, settled_from_samples, view
from streamlocator.estimators.types import FaultData, TerminalPhasors
from streamlocator.measurements import Window
from streamlocator.signal_processing.calibration import calibrate
from streamlocator.signal_processing.deconvolution import Deconvolution
from streamlocator.signal_processing.fault_timing import fit_timing
from streamlocator.signal_processing.frames import CommonFrames
from streamlocator.signal_processing.phasor_estimation import onset_s

_POLE_LEAD_CYCLES = 0.5  # by which a healthy pole may open before the fault current stops
_FAULTED_SHARE, _OPEN_SHARE = 0.3, 0.01  # of the largest current at any end
_REPAIRED_CT_PERCENT = 3.0  # added to the instrument tolerance


class Disturbance:
    """Times are seconds after the window's origin, on the first clock that has data."""

    def __init__(self, window: Window, footing: Footing) -> None:
        found = self.baseline = footing.baseline
        self.window, self.line, self._calibration = window, found.line, footing.calibration
        self.views = self._views(footing)
        if any(footing.offsets_s) or not all(end.trace.clock_locked for end in found.ends.values()):
            slips, bounds = cycle_slips(self.views, footing.bounds)
            if slips:
                offsets_s = (
                    each + slips.get(i, 0) / found.frequency_hz for i, each in enumerate(footing.offsets_s)
                )
                footing = replace(footing, offsets_s=tuple(offsets_s), bounds=bounds)
                self.views = self._views(footing)
        self.warnings, bounds = [*window.warnings, *footing.warnings()], footing.bounds
        self.timing = fit_timing([end.superimposed(bounds[0]) for end in self.views.values()], *bounds)
        nominal_hz = self.line.frequency_hz
        self.inception_s = self._inception_s(self.timing.inception.mean / nominal_hz)
        self._mend_saturation()
        peaks = {i: np.abs(end.signals.values[:, 3:6]).max(axis=0) for i, end in self.views.items()}
        for i, end in self.views.items():
            state = end.signals.switching.through_fault(
                peaks[i], float(np.max([*peaks.values()])), float(end.signals.noise[3])
            )
            self.views[i] = replace(end, signals=replace(end.signals, switching=state))
        self._drop_bus_voltages()
        ends = [end.signals for end in self.views.values()]
        self.span_cycles = max(end.filter.span for end in ends)
        self.last_s = min(float(end.cycles[-1]) for end in ends) / nominal_hz
        opening = min(each.mean for each in self.timing.openings) - _POLE_LEAD_CYCLES
        self.opening_s = min(opening / nominal_hz, self.last_s)
        self._deblurred = Deconvolution(self.line, ends, self.timing, found.frequency_hz)

    def _views(self, footing: Footing) -> dict[int, View]:
        traces = {index: self.window.traces[self.line.terminals[index].name] for index in self.baseline.ends}
        return {
            i: view(self.baseline, i, trace, footing.offsets_s[i], footing.bounds)
            for i, trace in traces.items()
        }

    def _inception_s(self, roughly_s: float) -> float:
        """Samples show the inception more sharply than frames."""
        cycle_s = 1 / self.baseline.frequency_hz
        traces = [end.samples for end in self.views.values() if end.samples is not None]
        onsets = [
            onset_s(trace, cycle_s, roughly_s - 0.75 * cycle_s, roughly_s + 0.75 * cycle_s)
            for trace in traces
        ]
        return min((each for each in onsets if each is not None), default=roughly_s)

    def _drop_bus_voltages(self) -> None:
        """Behind a pole that stays open through the fault, a bus-side VT says nothing of the line."""
        peaks = {index: np.abs(end.signals.values[:, 3:6]).max(axis=0) for index, end in self.views.items()}
        largest = np.max([*peaks.values()], axis=0)
        faulted = largest > _FAULTED_SHARE * largest.max()
        for index, end in self.views.items():
            still_open = end.signals.switching.open_prefault & (peaks[index] < _OPEN_SHARE * largest.max())
            if self.line.terminals[index].vt == "bus" and (still_open & faulted).any():
                samples = end.samples and replace(end.samples, voltage=None)
                self.views[index] = replace(end, has_voltage=False, samples=samples)

    def _mend_saturation(self) -> None:
        for (index, end), opening in zip(self.views.items(), self.timing.openings, strict=True):
            last_s = (opening.mean - _POLE_LEAD_CYCLES / 2) / self.line.frequency_hz
            self.views[index], phases = desaturated(self.baseline, end, self.inception_s, last_s)
            if phases:
                name = self.line.terminals[index].name
                self.warnings.append(
                    f'At "{name}" the CT of phase {", ".join(phases)} saturated. Its saturated samples were '
                    "left out, and the interval is wider."
                )
                tolerance = self.baseline.line.instrument_error_percent + _REPAIRED_CT_PERCENT
                self.line = replace(self.line, instrument_error_percent=tolerance)
                self._calibration = calibrate(self.line, None)

    @cached_property
    def frames(self) -> CommonFrames | None:
        """The whole event, if every terminal has data. An end without usable voltage has zeros for it."""
        whole = len(self.views) == len(self.line.terminals)
        return self._deblurred.frames(self._calibration) if whole else None

    @cached_property
    def ends(self) -> dict[int, TerminalPhasors]:
        found = {}
        for (index, end), settled in zip(self.views.items(), self._deblurred.settled(), strict=True):
            prefault, trace = end.signals.prefault, self.baseline.ends[index].trace
            fitted = settled_from_samples(end, self.baseline.frequency_hz, self.inception_s, self.opening_s)
            during, blur = fitted or (prefault + settled.change, settled.blur)
            trace = trace if end.has_voltage else replace(trace, voltage=None)
            found[index] = TerminalPhasors(
                split(trace, prefault),
                split(trace, during),
                blur,
                end.samples,
                end.sharp_frames(trace, self.line.frequency_hz),
                end.signals.switching,
            )
        return found

    def strongest(self, index: int) -> TerminalPhasors:
        """An end with its frame of most current in place of its settled state, for when that is vague."""
        end, values = self.ends[index], self.views[index].signals.values
        frame = values[np.argmax(np.sum(np.abs(values[:, 3:6]) ** 2, axis=1))]
        during = split(self.baseline.ends[index].trace, frame)
        return replace(end, fault=during if end.fault.voltage is not None else replace(during, voltage=None))

    def data(self, fault_type: str | None, local: int = 0) -> FaultData:
        """For the estimators, with terminal `local` first."""
        line, ends = self.line, [self.ends.get(index) for index in range(len(self.line.terminals))]
        seen_whole = local == 0 and all(end.has_voltage for end in self.views.values())
        if local:
            line, ends = line.reversed(), [ends[1], ends[0], *ends[2:]]
        return FaultData(
            line,
            tuple(ends),
            fault_type,
            self.baseline.frequency_hz,
            self.inception_s,
            self.opening_s,
            self.window.indicators,
            self.frames if seen_whole else None,
        )

    @property
    def duration_ms(self) -> float | None:
        """Until the last end stopped feeding the fault; None if it had not, or the filter hides it."""
        inception, last = self.timing.inception, max(self.timing.openings, key=lambda opening: opening.mean)
        cycles = last.mean - self.inception_s * self.line.frequency_hz
        ended = last.mean < self.last_s * self.line.frequency_hz
        sharp = np.hypot(inception.spread, last.spread) < 0.35 * cycles
        return 1e3 * cycles / self.line.frequency_hz if ended and sharp else None
