"""Steps a circuit through time with Gear's second-order rule.

Unlike the trapezoidal rule it does not ring after a switching, and it damps what is too fast for the step.
Its three coefficients are tuned to be exact at the power frequency, so steady states carry no error of step.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.jit import kernel
from streamlocator.simulate.solver.circuit import Equations

_CHOPPED_AMPERES = 0.1  # a current this small counts as a zero
_MOST_SWEEPS = 50


class Stepper:
    """The time-domain solver. It fills `outputs[step, probe]`, for EMFs given as `emfs[step, source]`."""

    def __init__(self, equations: Equations, emfs: Floats, probes: Ints, step_s: float, omega: float) -> None:
        self._equations = equations
        self._emfs = emfs
        self._probes = probes
        self._omega = omega
        self._step_angle = omega * step_s
        lags = self._step_angle * np.arange(3)
        self._rule = np.linalg.solve([np.ones(3), np.cos(lags), -np.sin(lags)], [0.0, 0.0, omega])
        self._past = np.zeros((2, len(equations.static)))  # the last state, and the one before
        self.step = 0
        self.outputs = np.empty((len(emfs), len(probes)))

    def start_steady(
        self, until: int, peaks: Complexes, opened: Collection[int], bypassed: Collection[int]
    ) -> None:
        """Start in the steady state for EMFs with these complex peaks, and stay there up to step `until`."""
        static, dynamic = self._equations.switched(opened, bypassed)
        state = np.linalg.solve(static + 1j * self._omega * dynamic, self._equations.drive @ peaks)
        self.outputs[:until] = sinusoids(self._step_angle * np.arange(until), state[self._probes])
        self._past = sinusoids(self._step_angle * np.array([until - 1, until - 2]), state)
        self.step = until

    def advance(
        self, until: int, opened: Collection[int], bypassed: Collection[int], parting: Sequence[int]
    ) -> int | None:
        """Go on to step `until`, or stop just short of a zero in a `parting` branch, and return it."""
        equations = self._equations
        static, dynamic = equations.switched(opened, bypassed)
        stores = np.flatnonzero(dynamic.any(axis=0))
        causes = np.hstack([-dynamic[:, stores], equations.drive, -equations.ports])
        effects = np.linalg.solve(static + self._rule[0] * dynamic, causes)
        parts = np.hsplit(effects, [len(stores) + len(self._emfs[0])])
        linear, clamped = map(np.ascontiguousarray, parts)
        network = (self._rule, stores, linear, self._emfs)
        coupling = -equations.ports.T @ clamped
        clamps = (equations.ports, clamped, coupling, equations.clamp_volts, equations.clamp_slope_ohm)
        poles = np.array(parting, dtype=np.int64)
        buffers = self._past, self._probes, self.outputs
        self.step, branch = _run(self.step, until, network, clamps, poles, *buffers)
        return None if branch < 0 else branch


def sinusoids(angles: ArrayLike, peaks: ArrayLike) -> Floats:
    """The real part of peak × exp(j angle), as [angle, peak]."""
    turns = np.column_stack([np.cos(angles), -np.sin(angles)])
    return np.asarray(turns @ np.array([np.real(peaks), np.imag(peaks)]))


def initial_peaks(signals: Floats, step_angle: float) -> Complexes:
    """The complex peaks of the steady state in which signals [step, phase] spend their first two steps."""
    return np.asarray(signals[0] + 1j * (signals[0] * np.cos(step_angle) - signals[1]) / np.sin(step_angle))


@kernel
def _run(
    first: int,
    until: int,
    linear: tuple[Floats, Ints, Floats, Floats],
    clamps: tuple[Floats, Floats, Floats, Floats, Floats],
    parting: Ints,
    past: Floats,
    probes: Ints,
    outputs: Floats,
) -> tuple[int, int]:
    rule, stores, effects, emfs = linear
    causes = np.empty(effects.shape[1])
    state = np.empty(effects.shape[0])
    free = np.empty(len(clamps[3]))
    reactions = np.zeros(len(clamps[3]))
    for step in range(first, until):
        for k in range(len(stores)):
            causes[k] = rule[1] * past[0, stores[k]] + rule[2] * past[1, stores[k]]
        for k in range(emfs.shape[1]):
            causes[len(stores) + k] = emfs[step, k]
        for row in range(len(state)):
            total = 0.0
            for k in range(len(causes)):
                total += effects[row, k] * causes[k]
            state[row] = total
        if len(reactions):
            _clamp(state, clamps, free, reactions)
        for branch in parting:
            # The step is taken again with the branch open, so no current is chopped and no surge invented.
            if state[branch] * past[0, branch] <= 0 or abs(state[branch]) < _CHOPPED_AMPERES:
                return step, branch
        for row in range(len(state)):
            past[1, row] = past[0, row]
            past[0, row] = state[row]
        for k in range(len(probes)):
            outputs[step, k] = state[probes[k]]
    return until, -1


@kernel
def _clamp(
    state: Floats, clamps: tuple[Floats, Floats, Floats, Floats, Floats], free: Floats, reactions: Floats
) -> None:
    """Add the effect of arcs and varistors, found by Gauss-Seidel sweeps from their last values."""
    ports, effects, stiffness, volts, slope_ohm = clamps
    free[:] = 0.0
    for row in range(len(state)):
        for k in range(len(free)):
            free[k] += ports[row, k] * state[row]
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for k in range(len(free)):
            seen = free[k]  # the arc's current or the varistor's voltage, were it to do nothing itself
            for other in range(len(free)):
                if other != k:
                    seen -= stiffness[k, other] * reactions[other]
            if slope_ohm[k] == 0.0:
                size = min(abs(seen) / stiffness[k, k], volts[k])
            else:
                size = max(abs(seen) - volts[k], 0.0) / (stiffness[k, k] + slope_ohm[k])
            reaction = size if seen > 0 else -size
            change = max(change, abs(reaction - reactions[k]))
            reactions[k] = reaction
        if change < 1e-6:
            break
    for row in range(len(state)):
        for k in range(len(free)):
            state[row] += effects[row, k] * reactions[k]
