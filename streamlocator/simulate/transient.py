"""Runs a scenario on a line, and gives the true voltages and currents."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.grid.line import Line
from streamlocator.simulate.places import breaker_ends
from streamlocator.simulate.scenario import PHASES, Scenario, Source
from streamlocator.simulate.solver.network import LineCircuit
from streamlocator.simulate.solver.stepping import Stepper, sinusoids
from streamlocator.simulate.validation import check_scenario

_STEADY_STEPS = 2  # before anything happens, so that instruments can read the steady state from them
# A fault's current meets a zero within a cycle or so. One that has not by now is the DC of a shunt reactor,
# which a real arc's voltage would have driven to nothing.
_QUENCH_S = 0.05

_Change = Literal["close", "open", "quench"]  # an opening awaits a current zero, and a quench does not


class EndWaveforms(NamedTuple):
    """Primary volts and amperes as [step, phase]. Currents are positive into the line."""

    voltage: Floats  # on the side of the breaker where the terminal has its VTs
    current: Floats
    parallel_current: Floats | None


class Interruption(NamedTuple):
    """The current zero at which a breaker pole stopped conducting."""

    time_s: float
    terminal: str
    pole: str
    circuit: int


@dataclass(frozen=True, eq=False)
class Waveforms:
    """What perfect instruments would see at every terminal with a breaker, at even steps from time zero."""

    line: Line
    frequency_hz: float  # the system's, which may be off nominal
    rate_hz: float
    ends: Mapping[str, EndWaveforms]
    fault_current: Floats  # [step, phase], summed over the faults
    interruptions: tuple[Interruption, ...]

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.fault_current)) / self.rate_hz


class _Action(NamedTuple):
    step: int
    change: _Change
    branches: list[int]


def simulate(line: Line, scenario: Scenario) -> Waveforms:
    """Solve the electromagnetic transient. Raises `InputError` if the scenario does not fit the line."""
    check_scenario(line, scenario)
    rate_hz = line.frequency_hz * scenario.steps_per_cycle
    frequency_hz = line.frequency_hz + scenario.frequency_offset_hz
    omega = 2 * math.pi * frequency_hz
    steps = round(scenario.end_s * rate_hz) + 1
    network = LineCircuit(line, scenario)
    groups = _probes(line, network)
    peaks = _emf_peaks(line, scenario)
    emfs = _emfs(scenario, peaks, omega, np.arange(steps) / rate_hz)
    stepper = Stepper(network.circuit.equations(), emfs, np.concatenate(groups), 1 / rate_hz, omega)
    zeros = _play(stepper, network, scenario, peaks, rate_hz)

    columns = iter(np.hsplit(stepper.outputs, np.cumsum([len(group) for group in groups])))
    ends = {terminal.name: _end(next(columns), next(columns)) for terminal in breaker_ends(line)}
    fault_current = np.zeros((steps, 3))
    for fault in scenario.faults:
        fault_current[:, [PHASES.index(phase) for phase in fault.phases]] += next(columns)
    interruptions = tuple(
        Interruption(step / rate_hz, name, PHASES[k % 3], k // 3)
        for step, branch in zeros
        for name, poles in network.breakers.items()
        for k in np.flatnonzero(poles == branch).tolist()
    )
    return Waveforms(line, frequency_hz, rate_hz, ends, fault_current, interruptions)


def _play(
    stepper: Stepper, network: LineCircuit, scenario: Scenario, peaks: Complexes, rate_hz: float
) -> list[tuple[int, int]]:
    """Work through the schedule. Returns each step at which a branch stopped conducting, with the branch."""
    steps = len(stepper.outputs)
    actions = deque(action for action in _actions(network, scenario, rate_hz) if action.step < steps)
    legs = {int(leg) for fault in network.faults for leg in fault}
    opened = legs | {int(pole) for name in scenario.open_ends for pole in network.poles(name)}
    parting: set[int] = set()
    zeros = []
    stepper.start_steady(actions[0].step if actions else steps, peaks, opened, network.limiters)
    while stepper.step < steps:
        while actions and actions[0].step <= stepper.step:
            action = actions.popleft()
            if action.change == "open":
                parting.update(set(action.branches) - opened)
                continue
            parting.difference_update(action.branches)
            if action.change == "close":
                opened.difference_update(action.branches)
            else:
                opened.update(action.branches)
        bypassed = network.limiters if legs <= opened else []
        branch = stepper.advance(actions[0].step if actions else steps, opened, bypassed, sorted(parting))
        if branch is not None:
            parting.remove(branch)
            opened.add(branch)
            zeros.append((stepper.step, branch))
    return zeros


def _actions(network: LineCircuit, scenario: Scenario, rate_hz: float) -> list[_Action]:
    def at(time_s: float, branches: Ints, change: _Change) -> _Action:
        # Gear's rule makes a change at one step act from half a step earlier.
        return _Action(max(math.floor(time_s * rate_hz) + 1, _STEADY_STEPS), change, branches.tolist())

    switched = [(s, network.poles(s.terminal, s.poles, s.circuit)) for s in scenario.switchings]
    actions = [at(s.time_s, poles, s.action) for s, poles in switched]
    for fault, legs in zip(scenario.faults, network.faults, strict=True):
        actions.append(at(fault.start_s, legs, "close"))
        if fault.end_s is not None:
            actions += [at(fault.end_s, legs, "open"), at(fault.end_s + _QUENCH_S, legs, "quench")]
    if scenario.swing:  # it switches nothing, but ends the steady state
        actions.append(at(scenario.swing.start_s, np.arange(0), "close"))
    return sorted(actions, key=lambda action: action.step)


def _probes(line: Line, network: LineCircuit) -> list[Ints]:
    """The voltages and the currents of each terminal in turn, then the currents of each fault."""
    groups = []
    for terminal in breaker_ends(line):
        side = network.buses if terminal.vt == "bus" else network.line_sides
        groups += [side[terminal.name][:3], network.breakers[terminal.name]]
    return groups + network.faults


def _end(voltage: Floats, currents: Floats) -> EndWaveforms:
    return EndWaveforms(voltage, currents[:, :3], currents[:, 3:] if currents.shape[1] > 3 else None)


def _emf_peaks(line: Line, scenario: Scenario) -> Complexes:
    """Three phases for each terminal. The first terminal's phase A peaks at time zero."""
    sizes = [scenario.sources.get(terminal.name, Source()).emf_pu for terminal in breaker_ends(line)]
    lags_deg = scenario.load_angle_deg * np.array([0.0, 1.0, 0.5])[: len(sizes), None] + [0, 120, 240]
    turns = np.exp(-1j * np.radians(lags_deg.ravel()))
    peaks: Complexes = math.sqrt(2) * line.phase_volts * np.repeat(sizes, 3) * turns
    return peaks


def _emfs(scenario: Scenario, peaks: Complexes, omega: float, time_s: Floats) -> Floats:
    emfs = sinusoids(omega * time_s, peaks)
    if swing := scenario.swing:
        progress = np.sin(math.pi * swing.frequency_hz * np.maximum(time_s - swing.start_s, 0.0)) ** 2
        emfs[:, 3:6] = sinusoids(omega * time_s - math.radians(swing.angle_deg) * progress, peaks[3:6])
    return emfs
