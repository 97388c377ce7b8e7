"""Inrush restraint, for a transformer that is tapped on the line or energised through it.

Inrush lags the voltage and leaves it standing. Samples show its second harmonic. Phasors have lost that, and
show only that it dies away with the breaker closed, where a fault's current holds until it is interrupted.
"""

from collections.abc import Iterable

import numpy as np

from streamlocator.analysis.detection.pickup import single_ended_pickup_a
from streamlocator.analysis.terminal_signals import TerminalSignals
from streamlocator.arrays import Bools, Complexes, Floats
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import POSITIVE_PART
from streamlocator.grid.switching import is_live, open_poles
from streamlocator.measurements import CURRENTS, VOLTAGES, Trace
from streamlocator.signal_processing.frames import TerminalFrames

_FEEDING = 0.3  # of the largest terminal's superimposed current; with less, an end's load hides its share
_STANDING_PU = 0.7  # of the voltage: inrush dips it by a tenth, and by a quarter on a very weak system
_VOLTAGE_DRIFT = 0.005  # of a healthy voltage, over a snapshot
_LAG_DEG = (45.0, 135.0)  # 90°, give or take a delta winding's 30° and some load
_SECOND_HARMONIC = 0.15  # of the fundamental: the usual setting of a transformer differential relay
_SKEW_DEG = 40.0  # of the second harmonic from the crest: inrush is even about it, a saturated CT is not
_STRONG = 0.5  # of the largest current: the cycles and phases in which load does not dilute the harmonic
_FEWEST_CYCLES = 3  # of evidence: a flashover, or a fault's first cycle, is rich in harmonics too
_MOST_CYCLES = 30  # that are examined: protection has cleared a fault on closing well before
_POINTS = 32  # in a cycle, to which samples are brought
_FEWEST_POINTS = 8  # in a cycle of a record; fewer hold no second harmonic behind their anti-alias filter
_DECAY = 0.005  # of the current, a cycle: a time constant of 4 s, as of the largest transformers
_DIED_AWAY = 0.5  # of the peak: no fault on closing falls so far while the breaker stays closed

_HARMONICS = np.exp(-2j * np.pi * np.outer([1, 2], np.arange(_POINTS)) / _POINTS) * 2**0.5 / _POINTS


def is_inrush(line: Line, ends: Iterable[TerminalSignals], inception_s: float, *, early: bool) -> bool:
    """Whether every terminal that feeds a disturbance shows magnetising inrush, and no fault beneath it.

    In an `early` snapshot it is enough that a breaker has just closed onto what may yet prove to be inrush.
    """
    infeed = [(float(np.abs(end.frames.superimposed[:, CURRENTS]).max()), end) for end in ends]
    largest_a = max(amperes for amperes, _ in infeed)
    feeding = (end for amperes, end in infeed if amperes >= _FEEDING * largest_a)
    return all(_shows_inrush(line, end, inception_s, early=early) for end in feeding)


def _shows_inrush(line: Line, end: TerminalSignals, inception_s: float, *, early: bool) -> bool:
    frames = end.frames
    since = frames.cycles - inception_s * line.frequency_hz
    settled = (since >= min(frames.filter.span / 2, since[-1])) & (since < _MOST_CYCLES + frames.filter.span)
    if not settled.any():
        return False
    if end.has_voltage and _is_tail(line, frames, settled):
        return True
    if end.has_voltage and not _is_magnetising(line, frames, settled):
        return False
    closing = bool(frames.switching.open_prefault.any())
    if early and closing:
        return True
    raw = end.samples if end.samples and not end.samples.prefiltered else None  # a filter removes harmonics
    if raw and raw.rate_hz >= _FEWEST_POINTS * line.frequency_hz:
        harmonics = _harmonics(raw, inception_s, line.frequency_hz)
        return _is_harmonic_restrained(line, harmonics, 1 if early else _FEWEST_CYCLES)
    return end.has_voltage and _dies_away(line, frames, settled, closing=closing)


def _is_tail(line: Line, frames: TerminalFrames, settled: Bools) -> bool:
    """Whether earlier inrush only goes on decaying, as the voltage recovers from a fault just cleared."""
    sizes, before = np.abs(frames.values[settled]), np.abs(frames.prefault)
    recovering = np.all(sizes[:, VOLTAGES] > (1 - _VOLTAGE_DRIFT) * before[VOLTAGES])
    if not recovering or sizes[:, CURRENTS].max() > before[CURRENTS].max():
        return False
    largest_a = sizes[:, CURRENTS].max(axis=1)
    return _in_service(line, frames) and _decays(frames, settled, largest_a)


def _is_magnetising(line: Line, frames: TerminalFrames, settled: Bools) -> bool:
    """Whether the largest superimposed current lags its voltage, and the first settled voltages stand."""
    currents, voltages = frames.superimposed[:, CURRENTS], frames.values[settled][0, VOLTAGES]
    frame, phase = np.unravel_index(np.argmax(np.abs(currents)), currents.shape)
    lag_deg = np.degrees(np.angle(voltages[phase] * currents[frame, phase].conjugate()))
    standing = np.abs(voltages).min() > _STANDING_PU * line.phase_volts
    return bool(standing and _LAG_DEG[0] < lag_deg < _LAG_DEG[1])


def _harmonics(samples: Trace, inception_s: float, frequency_hz: float) -> Complexes:
    """The current's fundamental and second harmonic in each whole cycle, as [harmonic, cycle, phase]."""
    count = int(np.clip((samples.time_s[-1] - inception_s) * frequency_hz, 0, _MOST_CYCLES))
    instants_s = inception_s + np.arange(count * _POINTS) / (_POINTS * frequency_hz)
    points = np.array([np.interp(instants_s, samples.time_s, phase) for phase in samples.current.T])
    return np.asarray((points.reshape(3, count, _POINTS) @ _HARMONICS.T).T)


def _is_harmonic_restrained(line: Line, harmonics: Complexes, fewest_cycles: int) -> bool:
    """Whether the strongest phase has the second harmonic of inrush, and enough of it to explain the rest."""
    fundamental, second = harmonics
    if len(fundamental) < fewest_cycles:
        return False
    sizes_a, second_a = np.abs(fundamental), np.abs(second)
    phase = int(np.argmax(sizes_a[:_FEWEST_CYCLES].sum(axis=0)))
    rich = second_a[:, phase] > _SECOND_HARMONIC * sizes_a[:, phase]
    crest = second[:, phase] * fundamental[:, phase].conj() ** 2
    even = np.abs(crest.imag) < np.tan(np.radians(_SKEW_DEG)) * np.abs(crest.real)
    strong = sizes_a[:, phase] > _STRONG * sizes_a[:, phase].max()
    inrush = rich & even
    if inrush.sum() < fewest_cycles or not inrush[strong].mean() >= 1 / 2:
        return False
    return not _has_fault_beneath(line, fundamental, second_a.max(axis=1))


def _has_fault_beneath(line: Line, fundamental: Complexes, second_a: Floats) -> bool:
    """Whether in two cycles running there is more unbalance than inrush with that harmonic can have."""
    balanced = fundamental @ POSITIVE_PART.T
    unbalance_a = np.abs(fundamental - balanced).max(axis=1)
    pickup_a = single_ended_pickup_a(line, float(np.abs(balanced[-1]).max()))
    operates = unbalance_a > pickup_a + second_a / _SECOND_HARMONIC
    return bool((operates[1:] & operates[:-1]).any())


def _dies_away(line: Line, frames: TerminalFrames, settled: Bools, *, closing: bool) -> bool:
    """Whether every strong phase's current decays by itself, on a line that stays in service."""
    if not _in_service(line, frames):
        return False
    sizes_a = np.abs(frames.superimposed[:, CURRENTS])
    peak_a = sizes_a.max(axis=0)
    strong = peak_a > _STRONG * peak_a.max()
    later_a = sizes_a[settled][:, strong]
    if closing and len(later_a) > 1 and np.all(later_a[-1] < _DIED_AWAY * peak_a[strong]):
        return True
    return _decays(frames, settled, later_a)


def _in_service(line: Line, frames: TerminalFrames) -> bool:
    """Whether the last frame shows the line live and every pole closed."""
    last, peak_a = np.abs(frames.values[-1]), np.abs(frames.superimposed[:, CURRENTS]).max()
    return is_live(line, last[VOLTAGES].min()) and not open_poles(last[CURRENTS], 0.0, peak_a).any()


def _decays(frames: TerminalFrames, settled: Bools, sizes_a: Floats) -> bool:
    """Whether the settled frames' currents fall through three stretches. A step falls within one or two."""
    cycles = frames.cycles[settled]
    if np.ptp(cycles) < max(_FEWEST_CYCLES, frames.filter.span):
        return False
    stretch = min(np.ptp(cycles) / 3, max(_FEWEST_CYCLES, frames.filter.span / 2))
    marks_a = sizes_a[np.searchsorted(cycles, cycles[0] + stretch * np.arange(4) - 1e-6)]
    return bool(np.all(marks_a[1:] < (1 - _DECAY * stretch) * marks_a[:-1]))
