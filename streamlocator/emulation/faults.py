"""A simulated fault and what the breakers do about it, as the line's own instruments measure it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamlocator.emulation.indicators import indicator_states
from streamlocator.emulation.truth import distorted_channels, true_answer
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.simulate import cases
from streamlocator.simulate.instruments import Errors
from streamlocator.simulate.measure import ORIGIN_S, Pmu, Recorder, as_phasors, as_samples
from streamlocator.simulate.places import breaker_ends
from streamlocator.simulate.scenario import Fault, Scenario
from streamlocator.simulate.tolerances import as_built, random_errors, random_gains
from streamlocator.simulate.transient import Waveforms, simulate

_MARGIN_S = 1.5  # before the fault and after the last switching, enough for the longest M filter
_START_SPREAD_S = 0.1  # a whole number of cycles and of frames, so any point on the wave or between frames
_SEED_SPACING_S = 60  # each seed has its own minute, so that its events have their own ids


@dataclass(frozen=True)
class Clearing:
    """What the breakers do."""

    cycles: Mapping[str, float]  # from inception to the parting of the contacts, by terminal name
    reclose: Literal["holds", "fails"] | None = None
    dead_time_s: float = cases.DEAD_TIME_S
    single_pole: bool = False


@dataclass(frozen=True)
class Instruments:
    """What measures the line, by terminal name. It has PMUs or recorders, and not both."""

    pmus: Mapping[str, Pmu]
    recorders: Mapping[str, Recorder]
    errors: Mapping[str, Errors]  # but for the gains, which are drawn at random
    fault_error_percent: Mapping[str, float]  # the bound on the gains that appear only at fault level
    indicators: bool = True  # whether a feeder's fault indicators report

    @property
    def flawed(self) -> bool:
        """Whether any has a flaw other than noise."""
        distorting = any(each != Errors(each.noise_percent) for each in self.errors.values())
        return distorting or any(self.fault_error_percent.values())


@dataclass(frozen=True)
class Study:
    """One run of `streamlocator simulate`."""

    fault: Fault  # with its resistance and arc voltage as an event gives them; the seed picks its start
    clearing: Clearing
    instruments: Instruments
    loading: Scenario  # the state of the system, with nothing scheduled
    imperfect: bool
    seed: int
    errors_seed: int  # picks the errors that the same `seed` would


class Outcome(NamedTuple):
    window: Window
    start_s: float  # of the fault, in the window
    truth: dict[str, Any]  # under the names that an event uses
    distorted: dict[str, dict[str, list[str]]]


def run_study(line: Line, study: Study) -> Outcome:
    """Simulate and measure the fault, and work out the true answer."""
    fault = _as_modelled(study.fault, _start_and_rng(study.seed)[0])
    scenario = _scenario(line, fault, study)
    _, rng = _start_and_rng(study.errors_seed)
    waveforms = simulate(as_built(line, rng) if study.imperfect else line, scenario)
    errors = _drawn_errors(line, study, rng)
    window = _measure(waveforms, study, errors)
    if study.instruments.indicators:
        window = replace(window, indicators=indicator_states(line, fault))
    truth = true_answer(waveforms, scenario, window.origin_s, study.fault.resistance_ohm)
    distorted = distorted_channels(line, window, errors, lambda each: _measure(waveforms, study, each))
    return Outcome(window, fault.start_s, truth, distorted)


def _start_and_rng(seed: int) -> tuple[float, np.random.Generator]:
    """A seed's first draw, which is the fault's start, and the generator of its errors."""
    rng = np.random.default_rng(seed)
    return _MARGIN_S + rng.uniform(0, _START_SPREAD_S), rng


def _as_modelled(asked: Fault, start_s: float) -> Fault:
    # An event gives the resistance between two faulted phases, and the model's is from each to earth.
    share = 0.5 if asked.type in ("ABG", "BCG", "CAG") else 1.0
    ohms, volts = share * asked.resistance_ohm, share * asked.arc_volts
    return replace(asked, resistance_ohm=ohms, arc_volts=volts, start_s=start_s)


def _scenario(line: Line, fault: Fault, study: Study) -> Scenario:
    clearing = study.clearing
    cycles = [clearing.cycles[terminal.name] for terminal in breaker_ends(line, fault.circuit)]
    if fault.bus is not None:
        case = cases.bus_fault(line, fault, fault.bus, clearing.cycles[fault.bus])
    elif clearing.reclose is None:
        case = cases.trip(line, fault, cycles)
    else:
        holds, single_pole, dead_s = clearing.reclose == "holds", clearing.single_pole, clearing.dead_time_s
        case = cases.reclose(line, fault, cycles, holds=holds, single_pole=single_pole, dead_time_s=dead_s)
    end_s = case.end_s - cases.TAIL_S + _MARGIN_S
    return replace(study.loading, faults=case.faults, switchings=case.switchings, end_s=end_s)


def _drawn_errors(line: Line, study: Study, rng: np.random.Generator) -> dict[str, Errors]:
    drawn = random_errors(line, rng) if study.imperfect else {}
    errors = {}
    for terminal in line.terminals:
        gains = drawn.get(terminal.name, Errors())
        percent = study.instruments.fault_error_percent.get(terminal.name, 0.0)
        errors[terminal.name] = replace(
            study.instruments.errors.get(terminal.name, Errors()),
            voltage_gain=gains.voltage_gain,
            current_gain=gains.current_gain,
            parallel_gain=gains.parallel_gain,
            fault_voltage_gain=random_gains(percent, rng),
            fault_current_gain=random_gains(percent, rng),
        )
    return errors


def _measure(waveforms: Waveforms, study: Study, errors: Mapping[str, Errors]) -> Window:
    origin_s = ORIGIN_S + _SEED_SPACING_S * study.seed
    if study.instruments.recorders:
        return as_samples(waveforms, study.instruments.recorders, errors, seed=study.seed, origin_s=origin_s)
    return as_phasors(waveforms, study.instruments.pmus, errors, seed=study.seed, origin_s=origin_s)
