"""The switching state of a terminal: which breaker poles are open, and whether the line is live.

Both questions are decided here and nowhere else. We have no breaker status, so current stands in for it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from streamlocator.arrays import Bools, Floats
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Phasors

LIVE_PU = 0.6  # a live line stays above it; the voltage induced on an open phase, about 0.3 pu, below it
ANGLE_REFERENCE_PU = 0.3  # the trigger only needs an angle, and keeps to one phase through a sag
# What the CT of an open pole may still read.
_STANDING_A = 0.5  # a relay input's offset and resolution, in primary amperes
_NOISE_SIGMAS = 4.0  # noise passes this once in millions of frames
_LOAD_SHARE = 0.1  # of the most loaded phase: a filter's ringing after the pole opens reaches 7 %
_FAULT_SHARE = 0.003  # of the fault current: the CT's subsidence current, and crosstalk between inputs
# What proves a pole closed. The share and the least value were chosen, well above a relay record's noise.
_SURGE_OHM = 350.0  # of an overhead line; it gives a typical load for each voltage
_PROOF_SHARE, _MIN_PROOF_A = 0.03, 5.0


def open_poles(current_a: Floats, load_a: float, fault_a: float = 0.0, noise_a: float = 0.0) -> Bools:
    """Open poles, from each phase's current magnitude and the load and fault current seen before it."""
    return current_a < _STANDING_A + _NOISE_SIGMAS * noise_a + max(
        _LOAD_SHARE * load_a, _FAULT_SHARE * fault_a
    )


def closed_pole_a(line: Line) -> float:
    """The current that proves a pole closed. Below it, a pole may be open or closed.

    Commissioning needs this stricter test. It sees one state, with no load or noise known from before, and
    must not take the noise or induced current at an open breaker for a sign of wrong wiring.
    """
    return max(_MIN_PROOF_A, _PROOF_SHARE * line.phase_volts / _SURGE_OHM)


def opening_poles(current_a: Floats, load_a: Floats) -> Bools:
    """Poles that have opened, as a long filter shows them before it has settled: below half their load."""
    return current_a < load_a / 2


def is_live(line: Line, volts: float) -> bool:
    """Whether a phase-to-earth voltage magnitude is that of an energised line."""
    return bool(volts > LIVE_PU * line.phase_volts)


def _none() -> Bools:
    return np.zeros(3, dtype=np.bool_)


@dataclass(frozen=True, eq=False)
class SwitchingState:
    """One terminal's poles A, B and C around a fault. The default is a line in service."""

    open_prefault: Bools = field(default_factory=_none)
    open_in_fault: Bools = field(default_factory=_none)  # stayed open, so they fed nothing into the fault
    dead_prefault: Bools = field(default_factory=_none)  # closing one of these is a switch-onto-fault
    bus_vt: bool = False  # the VTs are on the bus side of these poles, or may be

    @classmethod
    def prefault(
        cls, line: Line, terminal: Terminal, state: Phasors, noise_a: float = 0.0
    ) -> "SwitchingState":
        """The state that pre-fault phasors show. Without a line-side VT, an open pole is taken as dead."""
        current_a = np.abs(state.current)
        is_open = open_poles(current_a, float(current_a.max()), noise_a=noise_a)
        if state.voltage is None or terminal.vt == "bus":
            return cls(is_open, is_open, is_open, terminal.vt == "bus")
        return cls(is_open, is_open, is_open & (np.abs(state.voltage) <= LIVE_PU * line.phase_volts))

    def through_fault(self, peak_a: Floats, fault_a: float, noise_a: float = 0.0) -> "SwitchingState":
        """The same, given each phase's largest current in the fault, and the largest at any terminal."""
        stayed_open = self.open_prefault & open_poles(peak_a, 0.0, fault_a, noise_a)
        return replace(self, open_in_fault=stayed_open)
