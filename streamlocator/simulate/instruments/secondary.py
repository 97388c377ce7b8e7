"""A terminal's voltages and currents as its VTs and CTs deliver them, before their constant errors."""

import numpy as np

from streamlocator.arrays import Bools, Floats
from streamlocator.simulate.instruments.ct import through_cts
from streamlocator.simulate.instruments.cvt import through_cvts
from streamlocator.simulate.instruments.errors import EXACT, Errors
from streamlocator.simulate.instruments.fault_level import with_fault_gains
from streamlocator.simulate.transient import Waveforms

_OPEN_POLE_AMPERES = 1e-6  # above the solver's rounding, and below the leakage of any live conductor


def secondary_voltage(primary: Floats, current: Floats, errors: Errors, waveforms: Waveforms) -> Floats:
    """The VTs' output as [step, phase], in primary volts."""
    rates_hz = waveforms.rate_hz, waveforms.frequency_hz
    voltage = with_fault_gains(primary, errors.fault_voltage_gain, *rates_hz)
    if errors.fault_voltage_gain != EXACT:  # behind an open pole the fault is over, or the phase is dead
        voltage = np.where(_open(current), primary, voltage)
    if errors.cvt is None:
        return voltage
    return through_cvts(voltage, errors.cvt, *rates_hz, waveforms.line.frequency_hz)


def secondary_current(primary: Floats, errors: Errors, waveforms: Waveforms) -> Floats:
    """The CTs' output as [step, phase], in primary amperes."""
    rates_hz = waveforms.rate_hz, waveforms.frequency_hz
    current = primary
    if errors.fault_current_gain != EXACT:
        # An open pole has departed from its load too, but its CT has no current to be wrong about.
        erring = with_fault_gains(primary, errors.fault_current_gain, *rates_hz)
        current = np.where(_open(primary), primary, erring)
    return through_cts(current, errors, *rates_hz)


def _open(current: Floats) -> Bools:
    """Where a current is nothing at one step and the next, which no zero crossing is."""
    following = np.vstack([current[1:], current[-1:]])
    return np.asarray(np.maximum(np.abs(current), np.abs(following)) < _OPEN_POLE_AMPERES)
