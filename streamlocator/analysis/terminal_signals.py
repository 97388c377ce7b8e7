"""Each end's view of a disturbance, on the true time axis and with its filter known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.analysis.prefault import Baseline, split
from streamlocator.arrays import Complexes, Floats
from streamlocator.grid.switching import SwitchingState
from streamlocator.measurements import Trace
from streamlocator.signal_processing import ct_saturation as saturation
from streamlocator.signal_processing.fault_timing import STEP, Changes, fit_timing, two_steps
from streamlocator.signal_processing.frames import LONGEST_CYCLES, TerminalFrames
from streamlocator.signal_processing.phasor_estimation import les_phasors
from streamlocator.signal_processing.pmu_filters import P_CLASS, Filter
from streamlocator.signal_processing.steady_state import channels, frames_of

_CLEARLY_BETTER = 0.95  # misfit of a filter that is not a reference one, over that of the best which is
_MOST_SLIP = 15.0  # cycles between the ends' clocks that can be put right
_SETTLED_CYCLES = 4.0  # of samples in the fit of the settled state


@dataclass(frozen=True, eq=False)
class View:
    signals: TerminalFrames
    has_voltage: bool
    samples: Trace | None  # with the settings applied

    def sharp_frames(self, like: Trace, frequency_hz: float) -> Trace | None:
        """The frames as a trace, if they are no more blurred than P class and there are no samples."""
        if self.samples is not None or self.signals.filter.span > P_CLASS.span:
            return None
        frames = _with_channels(like, self.signals.cycles / frequency_hz, self.signals.values)
        return frames if self.has_voltage else replace(frames, voltage=None)

    def superimposed(self, earliest: float) -> Changes:
        signals = self.signals
        keep = signals.cycles > earliest - signals.filter.span / 2 - 2
        return Changes(
            signals.cycles[keep], signals.superimposed[keep, 3 * (not self.has_voltage) : 6], signals.filter
        )


def view(found: Baseline, index: int, measured: Trace, offset_s: float, bounds: tuple[float, float]) -> View:
    """`offset_s` is how far this end's clock runs ahead, and `bounds` are on the inception, in cycles."""
    rest, settings, has_voltage = found.ends[index], found.settings(index).copy(), found.has_voltage(index)
    nominal_hz, width = found.line.frequency_hz, len(rest.prefault)
    settings[:3] *= has_voltage
    turn = np.exp(2j * pi * found.frequency_hz * offset_s)
    samples = None
    if measured.sampled:
        measured = measured.between(rest.trace.time_s[0] - 1.2 / nominal_hz, np.inf)
        samples = _with_channels(
            measured, measured.time_s - offset_s, channels(measured, width) @ settings.real
        )
        samples = samples if has_voltage else replace(samples, voltage=None)
        time_s, values = _from_samples(found, samples, width)
    else:
        measured = measured.between(rest.trace.time_s[0], np.inf)
        time_s = measured.time_s - offset_s
        values = _still(found, measured.time_s, channels(measured, width)) @ settings * turn
    signals = TerminalFrames(
        time_s * nominal_hz,
        values,
        rest.prefault @ settings * turn,
        rest.noise @ np.abs(settings) + 1e-6,
        rest.filters[0],
        SwitchingState.prefault(
            found.line,
            found.line.terminals[index],
            split(measured if has_voltage else replace(measured, voltage=None), rest.prefault @ settings),
            float(rest.noise[3]),
        ),
        not found.positive_only,
    )
    first = View(signals, has_voltage, samples)
    if len(rest.filters) == 1:
        return first
    return replace(
        first, signals=replace(signals, filter=_likeliest(first, rest.filters, bounds), guessed=True)
    )


def _still(found: Baseline, time_s: Floats, values: Complexes) -> Complexes:
    offset_hz = found.frequency_hz - found.line.frequency_hz
    return np.asarray(values * np.exp(-2j * pi * offset_hz * time_s)[:, None])


def _from_samples(found: Baseline, samples: Trace, width: int) -> tuple[Floats, Complexes]:
    phasors = frames_of(found.line, samples)
    return phasors.time_s, _still(found, phasors.time_s, channels(phasors, width))


def _with_channels(trace: Trace, time_s: Floats, values: NDArray[Any]) -> Trace:
    parallel = values[:, 6:] if values.shape[1] > 6 and trace.parallel_current is not None else None
    return replace(
        trace, time_s=time_s, voltage=values[:, :3], current=values[:, 3:6], parallel_current=parallel
    )


def _likeliest(end: View, filters: tuple[Filter, ...], bounds: tuple[float, float]) -> Filter:
    """The filter through which the disturbance looks most like two steps. The reference ones come first."""
    changes = end.superimposed(bounds[0] - max(each.span for each in filters) / 2)
    starts = np.arange(*bounds, STEP)
    misfits = np.array([two_steps(replace(changes, filter=each), starts)[1].min() for each in filters])
    misfits[2:] /= _CLEARLY_BETTER
    return filters[int(np.argmin(misfits))]


def cycle_slips(
    ends: Mapping[int, View], bounds: tuple[float, float]
) -> tuple[dict[int, int], tuple[float, float]]:
    """The whole cycles by which any end sees the inception after the first, and bounds on the first's.

    An angle tells a clock's error only within a cycle. The rest shows in when the fault seems to begin.
    """
    onsets = {
        index: fit_timing([end.superimposed(bounds[0])], bounds[0], bounds[1] + _MOST_SLIP).inception
        for index, end in ends.items()
    }
    first = onsets[min(onsets)]
    slips = {
        index: round(onset.mean - first.mean)
        for index, onset in onsets.items()
        if abs(onset.mean - first.mean) > 0.5 + np.hypot(onset.spread, first.spread)
    }
    # A weak end's first step may be missed, but every change in voltage shows at all ends at once.
    near = ends[min(ends)].signals
    slips = {
        index: slip
        for index, slip in slips.items()
        if _in_unison(near, ends[index].signals, slip) > _in_unison(near, ends[index].signals, 0)
    }
    reach = (bounds[1] - bounds[0]) / 2
    return slips, (first.mean - reach, first.mean + reach)


def _in_unison(one: TerminalFrames, other: TerminalFrames, lag: int) -> float:
    """How far two ends' voltages move at the same times, if the other's clock is this many cycles ahead."""
    own, others = (np.abs(np.diff(end.values[:, :3], axis=0)).max(axis=1) for end in (one, other))
    middles, other_middles = ((end.cycles[1:] + end.cycles[:-1]) / 2 for end in (one, other))
    return (
        float(own @ np.interp(middles + lag, other_middles, others, left=0, right=0)) if len(others) else 0.0
    )


def desaturated(found: Baseline, end: View, first_s: float, last_s: float) -> tuple[View, str]:
    """The same view with saturated CT samples replaced, and the phases that had any."""
    samples = end.samples
    if samples is None:
        return end, ""
    last_s = min(last_s, first_s + LONGEST_CYCLES / found.frequency_hz)
    inside = (samples.time_s > first_s) & (samples.time_s < last_s)
    current, phases = samples.current.copy(), ""
    for phase, name in enumerate("ABC"):
        heavy = inside.any() and np.abs(current[inside, phase]).max() > 4 * abs(
            end.signals.prefault[3 + phase]
        )
        if (
            heavy
            and (
                repaired := saturation.repair(
                    samples.time_s[inside] * found.frequency_hz, current[inside, phase]
                )
            )
            is not None
        ):
            current[inside, phase] = repaired
            phases += name
    if not phases:
        return end, ""
    samples = replace(samples, current=current)
    values = _from_samples(found, samples, len(end.signals.prefault))[1]
    return View(replace(end.signals, values=values), end.has_voltage, samples), phases


def settled_from_samples(
    end: View, frequency_hz: float, first_s: float, last_s: float
) -> tuple[Complexes, float] | None:
    """The settled fault state by least squares, and its error as a share of the change."""
    samples = end.samples
    if samples is None:
        return None
    first_s += (
        min(max((last_s - first_s) * frequency_hz - 1.2, 0.1) / 3, 1.0) / frequency_hz
    )  # let ringing fade
    inside = (samples.time_s > first_s) & (
        samples.time_s < min(last_s, first_s + _SETTLED_CYCLES / frequency_hz)
    )
    if inside.sum() < 10 or np.ptp(samples.time_s[inside]) * frequency_hz < 0.7:
        return None
    values = channels(samples, len(end.signals.prefault))[inside].real
    state, errors = les_phasors(samples.time_s[inside], values, frequency_hz)
    change = np.abs(state - end.signals.prefault)
    kinds = (slice(0, 3), slice(3, 6))
    return state, max(float(np.linalg.norm(errors[k]) / (np.linalg.norm(change[k]) + 1e-9)) for k in kinds)
