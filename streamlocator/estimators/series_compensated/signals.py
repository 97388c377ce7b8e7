"""One end's measurements on a double circuit, as settled phasors or as waveforms, behind one interface.

A signal is an array of [instant, conductor]. It starts in the steady state before the fault, and its
conductors are three phases or six, the faulted circuit first.
"""

from collections.abc import Sequence
from math import exp, hypot, inf, pi, sin, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.series_compensated.mov_kernel import added_current, drive_capacitor
from streamlocator.estimators.types import FaultData
from streamlocator.grid.line import SeriesCapacitor
from streamlocator.grid.varistor import series_capacitor_ohm

Signal = NDArray[Any]

# The errors and limits here are chosen. They have been tried on simulated faults only.
_LINE_MODEL_ERROR = 0.002  # of the superimposed currents, as are `_RINGING` and each `error`
# Banks ring with the line's inductance at a frequency so near the system's that no phasor filter rejects it.
_RINGING, _RINGING_DECAY_S = 0.45, 0.1
_PERIOD = 32  # samples a cycle after resampling
_LEAD_IN = 2 * _PERIOD  # steady samples put before inception
_NEIGHBOURS = np.linspace(-0.5, 0.5, 8, endpoint=False) + 1 / 16  # offsets, in samples, that are averaged
_LONGEST_CYCLES = 6.0  # of fault, which bounds the work
_SHORTEST_CYCLES = 1.25  # one cycle for a phasor, and a margin
_GUARD = _PERIOD // 8  # the last samples cannot be carried to the remote bus, for want of later ones


class _DataQuality(NamedTuple):
    """What may be expected of waveforms, by where they come from."""

    early_cycles: float  # how long before its stated inception the fault may show
    late_cycles: float  # how long before a breaker opens that may show
    longest_step_cycles: float
    error: float
    mov_error: float


_RECORDER = _DataQuality(0.25, 0.0, 1.01 / 12, error=_LINE_MODEL_ERROR, mov_error=0.005)
_PMU = _DataQuality(2.25, 1.0, 1.05, error=0.03, mov_error=0.1)


class CapacitorBank(NamedTuple):
    """A bank at the system's frequency, with the exponent of its MOV."""

    capacitor: SeriesCapacitor
    exponent: float


class CapacitorState(NamedTuple):
    """A bank on the faulted circuit, with the current through it and the voltage across it."""

    bank: CapacitorBank
    current: Signal
    voltage: Signal


class RemoteBus(NamedTuple):
    """How a guess at the fault current fails at the remote bus, and what an extra current would meet."""

    faulted_v: Signal  # the bus voltage by way of the faulted circuit, less what the source holds
    healthy_v: Signal  # the same along the healthy circuit
    line_ohm: Complexes  # 6x3, from the fault to the bus: both circuits' drop for a current in this one
    source_ohm: Complexes
    banks: Sequence[CapacitorState]


class PhasorSignals:
    """Pre-fault and fault phasors, with Goldsworthy's equivalent for each bank."""

    mov_error = 0.1  # of the bank model, as a fraction of the voltage that an MOV takes away

    def __init__(self, data: FaultData) -> None:
        end = data.local
        states = (end.prefault, end.fault)
        self.current: Signal = np.array([np.r_[state.current, state.parallel_current] for state in states])
        measured = all(state.voltage is not None for state in states)
        self.voltage: Signal | None = np.array([state.voltage for state in states]) if measured else None
        decay = exp(-(data.opening_s - data.inception_s) / _RINGING_DECAY_S)
        ringing = _RINGING * decay if data.line.series_capacitors else 0.0
        self.error = hypot(end.relative_error, _LINE_MODEL_ERROR, ringing)  # of the superimposed currents

    def times(self, matrix: NDArray[Any], signal: Signal) -> Signal:
        """The response of an impedance or admittance whose imaginary part grows with frequency."""
        return np.asarray(signal @ matrix.T)

    def steady(self, phasors: Complexes) -> Signal:
        """Unchanging rms phasors as a signal."""
        return np.array([phasors, phasors])

    def superimposed(self, signal: Signal) -> Signal:
        return np.asarray(signal - signal[0])

    def phasors(self, signal: Signal) -> Complexes:
        """Rms phasors: one row before the fault, then one or more during it, the last wholly so."""
        return signal

    def capacitor_voltage(self, bank: CapacitorBank, current: Signal) -> Signal:
        ohms = [[series_capacitor_ohm(bank.capacitor, i) for i in row] for row in np.abs(current).tolist()]
        return np.asarray(current * ohms)

    def onward_current(self, remote: RemoteBus) -> Signal:
        """How much more current should flow on past the fault, by Ansari's (17) for the healthy circuit."""
        return np.linalg.solve(remote.line_ohm[3:] + remote.source_ohm, remote.healthy_v.T).T


class WaveformSignals:
    """Waveforms at a fixed number of samples a cycle, with each bank driven by its own current.

    The fault need not settle, so the subsynchronous ringing is information here and not error.
    """

    def __init__(self, at_cycles: Floats, samples: Floats, cycles: float, quality: _DataQuality) -> None:
        """`samples` are six currents and any three voltages, steady until 0 and used until `cycles`."""
        self.error, self.mov_error = quality.error, quality.mov_error
        index = np.arange(-_LEAD_IN, int(cycles * _PERIOD))
        self._carrier = sqrt(2) * np.exp(2j * pi * index / _PERIOD)
        self._first_cycle = index % _PERIOD
        self._windows = _windows(len(index)) * self._carrier.conj()
        self.current: Signal = self._resample(at_cycles, samples[:, :6])
        self.voltage = self._resample(at_cycles, samples[:, 6:]) if samples.shape[1] > 6 else None

    def _resample(self, cycles: Floats, samples: Floats) -> Signal:
        """The samples on our grid, less the recorder's offset, with a fitted sinusoid before the fault."""
        prefault = (cycles <= 0) & (cycles > -3)
        angle = 2 * pi * cycles[prefault]
        basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones_like(angle)])
        real, imaginary, offset = np.linalg.lstsq(basis, samples[prefault])[0]
        signal = self.steady((real + 1j * imaginary) / sqrt(2))
        # Each value is the mean of its neighbours, so that travelling waves do not fold down onto the grid.
        wanted = (np.arange(len(signal) - _LEAD_IN)[:, None] + _NEIGHBOURS) / _PERIOD
        means = np.column_stack([np.interp(wanted, cycles, column).mean(axis=1) for column in samples.T])
        signal[_LEAD_IN:] = (means - offset) / np.cos(2 * pi * _NEIGHBOURS / _PERIOD).mean()
        return signal

    def times(self, matrix: NDArray[Any], signal: Signal) -> Signal:
        """Central differences have no lag and a bounded gain, so noise does not grow along the line."""
        rise = np.empty_like(signal)
        np.subtract(signal[2:], signal[:-2], out=rise[1:-1])
        rise[0], rise[-1] = signal[1] - signal[_PERIOD - 1], rise[-2]
        return np.asarray(signal @ matrix.real.T + rise @ (matrix.imag.T / (2 * sin(2 * pi / _PERIOD))))

    def steady(self, phasors: Complexes) -> Signal:
        return np.outer(self._carrier, phasors).real.copy()

    def superimposed(self, signal: Signal) -> Signal:
        return np.asarray(signal - signal[self._first_cycle])

    def phasors(self, signal: Signal) -> Complexes:
        return np.asarray(self._windows @ signal)

    def capacitor_voltage(self, bank: CapacitorBank, current: Signal) -> Signal:
        return drive_capacitor(current, np.array(_row(bank)), _PERIOD)

    def onward_current(self, remote: RemoteBus) -> Signal:
        """From the faulted circuit and the remote source, which form a passive loop.

        Going by the healthy circuit, as for phasors, would integrate every small error in a bank's charge.
        """
        loop = remote.line_ohm[:3] + remote.source_ohm
        inertia = loop.imag / (2 * sin(pi / _PERIOD))
        gain = np.linalg.inv(inertia + loop.real / 2)
        shape = (len(remote.banks), *remote.faulted_v.shape)
        banks = np.array([_row(state.bank) for state in remote.banks]).reshape(-1, 3)
        currents = np.array([state.current for state in remote.banks]).reshape(shape)
        voltages = np.array([state.voltage for state in remote.banks]).reshape(shape)
        keep = gain @ (inertia - loop.real / 2)
        gain = np.asarray(gain, dtype=np.float64)
        return added_current(remote.faulted_v, keep, gain, banks, currents, voltages, _PERIOD)


Signals = PhasorSignals | WaveformSignals


def _row(bank: CapacitorBank) -> tuple[float, float, float]:
    return bank.capacitor.x_ohm, 1e3 * (bank.capacitor.protective_level_kv or inf), bank.exponent


def _windows(samples: int) -> Floats:
    """Weights for the first cycle, for two-cycle Hann windows every half cycle, and for the last cycle."""
    span = 2 * _PERIOD
    last = samples - span - _GUARD
    starts = np.arange(last, _LEAD_IN - _PERIOD - 1, -_PERIOD // 2)[::-1]
    weights = np.zeros((2 + len(starts), samples))
    weights[0, :_PERIOD] = weights[-1, -_PERIOD - _GUARD : -_GUARD] = 1 / _PERIOD
    for row, start in enumerate(starts, 1):
        weights[row, start : start + span] = np.sin(pi * np.arange(span) / span) ** 2 / _PERIOD
    return weights


def waveforms_of(data: FaultData) -> WaveformSignals | None:
    """The waveforms, if they cover a steady cycle and enough of the fault without a gap.

    A P-class PMU's frames serve in their place. At one frame a cycle they still carry most of the ringing,
    and their filter is linear as the line is.
    """
    trace, frequency_hz = data.local.samples or data.local.frames, data.frequency_hz
    if trace is None or trace.parallel_current is None:
        return None
    quality = _RECORDER if trace.sampled else _PMU
    start_s = data.inception_s - quality.early_cycles / frequency_hz
    measured = (trace.time_s - start_s) * frequency_hz
    cycles = min((data.opening_s - start_s) * frequency_hz - quality.late_cycles, measured[-1])
    cycles = min(cycles, quality.early_cycles + _LONGEST_CYCLES)
    if measured[0] > -1 or cycles < quality.early_cycles + _SHORTEST_CYCLES:
        return None
    if np.diff(measured)[(measured[1:] > -1) & (measured[:-1] < cycles)].max() > quality.longest_step_cycles:
        return None
    parts = (trace.current, trace.parallel_current, trace.voltage)
    samples = np.hstack([part for part in parts if part is not None])
    if not trace.sampled:
        measured, samples = _modulated(measured, samples * np.exp(2j * pi * frequency_hz * start_s), cycles)
    return WaveformSignals(measured, samples, cycles, quality)


def _modulated(frame_cycles: Floats, phasors: Complexes, cycles: float) -> tuple[Floats, Floats]:
    """Instants in cycles, and the waveforms there that these phasors stand for, by Lanczos interpolation."""
    wanted = np.arange(max(frame_cycles[0], -3.0), cycles, 1 / (4 * _PERIOD))
    nearby = (frame_cycles > wanted[0] - 3) & (frame_cycles < cycles + 3)
    apart = (wanted[:, None] - frame_cycles[nearby]) / np.median(np.diff(frame_cycles[nearby]))
    weights = np.sinc(apart) * np.sinc(apart / 2) * (np.abs(apart) < 2) + 1e-12
    carrier = sqrt(2) * np.exp(2j * pi * wanted) / weights.sum(axis=1)
    return wanted, (carrier[:, None] * (weights @ phasors[nearby])).real
