"""Accounts of a disturbance: each terminal's signals, under every reading of them that is still plausible."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from streamlocator.analysis.context import PrefaultContext
from streamlocator.analysis.judgement.cycle_slips import ONSET_SIGMA_CYCLES, plausible_slips
from streamlocator.analysis.judgement.filters import FilterVerdict, judge_filter
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.analysis.judgement.vt_side import judge_vt_side
from streamlocator.analysis.rejection import Reason, Rejected
from streamlocator.analysis.terminal_signals import TerminalSignals, terminal_signals
from streamlocator.grid.line import Line
from streamlocator.measurements import CURRENTS, VOLTAGES, Window
from streamlocator.signal_processing.fault_timing import TimeDistribution
from streamlocator.signal_processing.onset import find_onset
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES, Filter, candidate_filters

_FAULTED_SHARE = 0.3  # of the largest phase's current; the phases of one fault differ by less
_PATTERN_CYCLES = 2.0  # after the inception, before any breaker opens
_ALIKE = 0.02  # in the cosine between two ends' patterns; a roll of one or two phases changes it by 0.17
_VOLTAGE_SEEN_PU = 0.2  # beyond a bolted fault, ringing and coupling leave less
_UNDIMINISHED = 0.95  # of the current two cycles earlier, which DC offset makes a little larger
_BOUNDS_SIGMAS = 3.5  # either side of the onset, within which the inception is sought


@dataclass(frozen=True, eq=False)
class Account:
    """One reading of the data. `context` has its clock errors and its bounds on the inception."""

    context: PrefaultContext
    signals: Mapping[int, TerminalSignals]
    onset: tuple[float, float] | None  # the inception by the leading edges, and its sigma, in cycles
    in_doubt: str = ""  # for a rival of the likeliest account: what it takes to be otherwise


def _is_blind(end: TerminalSignals) -> bool:
    return not end.has_voltage and bool(end.frames.switching.open_in_fault.all())


def _sees_inception(line: Line, end: TerminalSignals, ends: Collection[TerminalSignals]) -> bool:
    """The open end of a dead line may see nothing, if its VTs are on the bus or the fault is bolted."""
    switching = end.frames.switching
    sole_feeder = all(other is end or other.frames.switching.open_in_fault.all() for other in ends)
    if not switching.dead_prefault.any() or (sole_feeder and not switching.open_in_fault.all()):
        return True
    moved = np.abs(end.frames.superimposed[:, VOLTAGES]).max() > _VOLTAGE_SEEN_PU * line.phase_volts
    return not switching.bus_vt and bool(moved or not switching.open_in_fault.any())


def _still_feeding(end: TerminalSignals) -> bool:
    """Whether the fault current is undiminished as the data end. A long filter rings too much to tell."""
    frames = end.frames
    if frames.filter.span > LONG_CYCLES or frames.switching.open_in_fault.any():
        return False
    faulted = end.peak_a > _FAULTED_SHARE * end.peak_a.max()
    # A frame further back as well, so that the one compared with is wholly within the fault.
    current_a = np.abs(frames.values[max(end.last_rows.start - 1, 0) :, CURRENTS][:, faulted])
    flowing = np.all(current_a > end.peak_a[faulted] / 2)
    return bool(flowing and np.all(current_a[-1] > _UNDIMINISHED * current_a[1]))


def _is_certain(verdict: FilterVerdict, assumed: tuple[Filter, ...]) -> bool:
    """Whether a PMU's filter is the standard's own. Unclaimed, a short one may be any of its like."""
    pmu_class, claimed = verdict.best.pmu_class, len(assumed) == 1
    if assumed == (verdict.best,):
        return pmu_class is not None
    return verdict.proven and (pmu_class == "M" or (pmu_class == "P" and claimed))


class Judgement:
    """Each terminal's filter, VT side and clock, as its data show them through one disturbance."""

    def __init__(self, window: Window, context: PrefaultContext, first: "Judgement | None" = None) -> None:
        """`first` is a judgement of the same data, for which the pre-fault state had to be measured again."""
        self._context, line = context, context.line
        window = context.prefault.correct_wiring(window)
        self._traces = {index: window.traces[line.terminals[index].name] for index in context.prefault.ends}
        self._signals = {
            index: terminal_signals(context.prefault, index, trace, context.clock_errors_s[index])
            for index, trace in self._traces.items()
        }
        if min(len(end.frames.cycles) for end in self._signals.values()) < 2:
            raise Rejected(Reason.NO_DATA)
        self.facts = list(context.prefault.facts)  # with what this disturbance has proven
        self.filters: dict[int, FilterVerdict] = {}
        self._inceptions: dict[int, TimeDistribution] = {}
        self._judge_poles()
        self._judge_vts()
        for index in self._signals:
            self._judge_filter(index, first.filters.get(index) if first else None)
        for index, end in self._signals.items():
            if _still_feeding(end):  # with its poles closed, either side of them is the line
                self._signals[index] = end.with_frames(switching=replace(end.frames.switching, bus_vt=False))
        if first:  # the context took its likeliest filters for facts
            self.facts = first.facts

    def _judge_poles(self) -> None:
        fault_a = max(float(end.peak_a.max()) for end in self._signals.values())
        for index, end in self._signals.items():
            noise_a = float(end.frames.noise[CURRENTS].max())
            self._signals[index] = end.with_frames(
                switching=end.frames.switching.through_fault(end.peak_a, fault_a, noise_a)
            )

    def _judge_vts(self) -> None:
        """A VT that is not proven to be on the line is taken to be on the bus, which is safe for either."""
        peak_a = np.max([end.peak_a for end in self._signals.values()], axis=0)
        faulted = peak_a > _FAULTED_SHARE * peak_a.max()
        sides = {index: judge_vt_side(self._context.line, self._signals, index) for index in self._signals}
        for index, end in self._signals.items():
            self.facts[index] = self.facts[index].updated(TerminalFacts(vt=sides[index]))
            switching = end.frames.switching
            line_side = self.facts[index].vt == "line" or (
                switching.open_in_fault.any() and not switching.bus_vt
            )
            end = end.with_frames(switching=replace(switching, bus_vt=not line_side))
            filled = switching.open_in_fault.all() and not end.frames.values[:, VOLTAGES].any()
            if filled or (not line_side and (switching.open_in_fault & faulted).any()):
                end = end.without_voltage()  # it says nothing of the line
            self._signals[index] = end

    def _judge_filter(self, index: int, first: FilterVerdict | None) -> None:
        end, trace = self._signals[index], self._traces[index]
        assumed = self._context.prefault.ends[index].filters
        candidates = candidate_filters(self._context.line.frequency_hz, trace.rate_hz)
        is_pmu = not trace.sampled and assumed[0] in candidates
        if not is_pmu:
            candidates = assumed  # we know the filter of the phasors that we make
        elif first and first.proven:
            candidates = (first.best,)
        onset = None if _is_blind(end) else find_onset(end.frames, candidates, self._context.bounds[0])
        if onset is None:
            self._signals[index] = end.with_frames(filter_inferred=len(assumed) > 1)
            return
        verdict = self.filters[index] = judge_filter(candidates, assumed, onset)
        best = verdict.best
        if is_pmu and verdict.proven:
            self.facts[index] = self.facts[index].updated(TerminalFacts(best.name, best.pmu_class))
        certain = not is_pmu or _is_certain(verdict, assumed)
        self._signals[index] = end.with_frames(filter=best, filter_inferred=not certain)
        if onset.abrupt and _sees_inception(self._context.line, self._signals[index], self._signals.values()):
            self._inceptions[index] = TimeDistribution(onset.cycles, verdict.inception)

    @property
    def every_end_has_onset(self) -> bool:
        """Whether the disturbance has shown at every terminal that was in a state to see it."""
        return all(index in self.filters for index, end in self._signals.items() if not _is_blind(end))

    def same_phases_faulted(self) -> bool:
        """Whether every end shows the disturbance in the same phases, and not in those next in turn."""
        patterns = []
        for index, end in self._signals.items():
            start = self._inceptions[index].mean if index in self._inceptions else np.inf
            change = end.frames.superimposed[end.frames.cycles < start + _PATTERN_CYCLES]
            wave = change[:, VOLTAGES] * end.has_voltage - self._context.line.z1_ohm / 2 * change[:, CURRENTS]
            pattern = np.linalg.norm(wave - wave.mean(axis=1, keepdims=True), axis=0)
            patterns.append(pattern / (np.linalg.norm(pattern) + 1e-9))
        first, *others = patterns
        return all(
            first @ each > max(first @ np.roll(each, 1), first @ np.roll(each, 2)) - _ALIKE for each in others
        )

    def revises_prefault(self) -> bool:
        """Whether the pre-fault state was measured on an assumption that has turned out wrong."""
        for index, end in self._context.prefault.ends.items():
            longer = self._signals[index].frames.filter.span > max(each.span for each in end.filters)
            side = self.facts[index].vt
            moved = (
                side is not None
                and end.switching.open_prefault.any()
                and end.switching.bus_vt != (side == "bus")
            )
            if longer or moved:
                return True
        return False

    def assumptions(self) -> tuple[TerminalFacts, ...]:
        """The facts, and the likeliest filters proven or not, to measure the pre-fault state again."""
        filters = {index: end.frames.filter for index, end in self._signals.items()}
        return tuple(
            replace(facts, filter=filters[index].name) if index in self.filters else facts
            for index, facts in enumerate(self.facts)
        )

    def accounts(self) -> Iterator[Account]:
        """The likeliest account, and then each that differs from it in one plausible way."""
        options = self._slips()
        slips = {index: each[0] for index, each in options.items()}
        yield self._account(slips, {})
        for index, terminal in enumerate(self._context.line.terminals):
            for slip in options.get(index, [])[1:]:
                yield self._account(slips | {index: slip}, {}, f'the clock at "{terminal.name}"')
            for rival in self.filters[index].rivals if index in self.filters else []:
                yield self._account(slips, {index: rival}, f'the filter at "{terminal.name}"')

    def _slips(self) -> dict[int, list[int]]:
        locked = all(trace.clock_locked for trace in self._traces.values())
        trusted = locked and not self._context.clock_errors_s.any()
        reference, *others = list(self._inceptions) or [0]
        return {
            index: plausible_slips(self._inceptions[reference], self._inceptions[index], trusted=trusted)
            for index in others
        }

    def _account(
        self, slips: Mapping[int, int], filters: Mapping[int, Filter], in_doubt: str = ""
    ) -> Account:
        context, signals = self._context, dict(self._signals)
        errors_s, frequency_hz = context.clock_errors_s.copy(), context.prefault.frequency_hz
        for index, slip in slips.items():
            errors_s[index] += slip / frequency_hz
            signals[index] = signals[index].moved(slip / frequency_hz, context.line.frequency_hz)
        for index, window in filters.items():
            signals[index] = signals[index].with_frames(filter=window, filter_inferred=True)
        context, onset = replace(context, clock_errors_s=errors_s), None
        if self._inceptions and not filters:
            means = [each.mean - slips.get(index, 0) for index, each in self._inceptions.items()]
            weights = [1 / (each.sigma**2 + ONSET_SIGMA_CYCLES**2) for each in self._inceptions.values()]
            mean = float(np.average(means, weights=weights))
            onset = mean, float(np.hypot(max(weights) ** -0.5, np.ptp(means) / 2))
            earliest, latest = mean - _BOUNDS_SIGMAS * onset[1], mean + _BOUNDS_SIGMAS * onset[1]
            if mean < context.bounds[1] and not errors_s.any():  # it began in time to operate the trigger
                latest = min(latest, context.bounds[1])
            context = replace(context, bounds=(earliest, latest))
        return Account(context, signals, onset, in_doubt)
