"""The time axis. A record gives it twice, as rates and as time stamps, and each is held against the other.

Rates rule, as the standard says, because stamps are rounded. But only the stamps show where a recorder
paused or changed rate, so there the axis takes up the stamp again.
"""

import numpy as np

from streamlocator.arrays import Bools, Floats, Ints
from streamlocator.comtrade.header import Header
from streamlocator.comtrade.samples import Samples
from streamlocator.errors import InputError

_MOST_JUMPS = 0.1  # of all steps: with more, the stamps are coarse or in a wrong unit, rather than jumping


def sample_times(header: Header, samples: Samples, source: str) -> tuple[Floats, list[str]]:
    """Seconds after the first sample, and any warnings about them."""
    places, notes = _places(samples.numbers, source)
    stamps_s = samples.stamps * header.tick_s
    stamped = bool(np.isfinite(stamps_s).all() and (len(stamps_s) == 1 or np.ptp(stamps_s) > 1e-9))
    if stamped:
        notes += _check_first_stamp(header, stamps_s)
        stamps_s -= stamps_s[0]
    if not header.rates:
        if not stamped:
            raise InputError(f"{source}: lacks time stamps, and its header gives no sample rate")
        return stamps_s, notes + _describe_jumps(stamps_s, np.diff(stamps_s) <= 0, samples.numbers)
    time_s, period_s = _from_rates(header, places)
    if not stamped or len(time_s) == 1:
        return time_s, notes
    # Time cannot run back within one rate's stretch, so stamps that do have only run over.
    within = ~np.isin(places[1:], [last for _, last in header.rates])
    if not (within & (np.diff(stamps_s) < 0)).any():
        time_s, jumps = _follow_stamps(time_s, period_s, stamps_s, header.tick_s)
        notes += _describe_jumps(time_s, jumps, samples.numbers)
    error_s = np.abs(stamps_s - time_s)
    if (error_s > period_s / 2 + header.tick_s).any():
        worst_ms = error_s.max() * 1e3
        notes.append(f"the time stamps are up to {worst_ms:.4g} ms from the sample rate, which was used")
    return time_s, notes


def _places(numbers: Floats, source: str) -> tuple[Ints, list[str]]:
    """Each row's place in the record, from 0. Skipped sample numbers leave their places empty."""
    steps = np.diff(numbers)
    if len(steps) > 1 and (steps == steps[0]).all() and steps[0] >= 0:
        return np.arange(len(numbers)), []
    steps[(steps < 0) & (numbers[1:] <= 1)] = 1  # the counter ran over, or began again
    wrong = np.flatnonzero((steps < 1) | (steps > 1e9))
    if len(wrong):
        before, after = numbers[wrong[0] : wrong[0] + 2]
        raise InputError(f"{source}: sample {after:.0f} follows sample {before:.0f}")
    skips = np.flatnonzero(steps > 1)
    notes = [f"{(steps - 1).sum():.0f} samples are left out, first after {numbers[k]:.0f}" for k in skips[:1]]
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64), notes


def _check_first_stamp(header: Header, stamps_s: Floats) -> list[str]:
    """Stamps count from the first sample, or on some devices from the trigger. Anything else is unclear."""
    start, trigger = header.start, header.trigger
    from_trigger_s = start.whole_s - trigger.whole_s + start.fraction_s - trigger.fraction_s
    if min(abs(stamps_s[0]), abs(stamps_s[0] - from_trigger_s)) < 2e-6:
        return []
    first_ms = stamps_s[0] * 1e3
    return [f"the first time stamp is {first_ms:.6g} ms, not 0; that sample is put at the start time"]


def _from_rates(header: Header, places: Ints) -> tuple[Floats, Floats]:
    """Each sample's time, and its period. A sample comes one of its own periods after the one before it."""
    periods_s = 1 / np.array([rate_hz for rate_hz, _ in header.rates])
    ends = np.array([last for _, last in header.rates])
    firsts = np.concatenate([[0], ends[:-1]])
    spans_s = (ends - firsts) * periods_s
    starts_s = np.cumsum(spans_s) - spans_s + periods_s - periods_s[0]
    stretch = np.minimum(np.searchsorted(ends, places, side="right"), len(ends) - 1)
    return starts_s[stretch] + (places - firsts[stretch]) * periods_s[stretch], periods_s[stretch]


def _follow_stamps(time_s: Floats, period_s: Floats, stamps_s: Floats, tick_s: float) -> tuple[Floats, Bools]:
    """The axis set to the stamp after each jump or change of rate, and which steps are jumps."""
    offset_s = stamps_s - time_s
    slack_s = np.minimum(period_s[1:], period_s[:-1]) / 2 + tick_s
    off = np.abs(np.diff(offset_s)) > slack_s
    # One wild stamp makes two steps that cancel, and is no jump.
    wild = off[1:] & (np.abs(offset_s[2:] - offset_s[:-2]) <= slack_s[1:])
    off[1:] &= ~wild
    off[:-1] &= ~wild
    changes = np.abs(period_s[1:] / period_s[:-1] - 1) > 0.1
    same_unit = abs(np.median(np.diff(stamps_s) / np.diff(time_s)) - 1) < 0.05
    if not same_unit or np.count_nonzero(off & ~changes) > _MOST_JUMPS * len(off):
        return time_s, np.zeros_like(off)
    anchors = np.maximum.accumulate(np.arange(len(time_s)) * np.concatenate([[False], off | changes]))
    longest_s = np.maximum(period_s[1:], period_s[:-1])
    usual_change = changes & (np.diff(stamps_s) > 0) & (np.diff(stamps_s) < 1.5 * longest_s)
    return time_s + offset_s[anchors], off & ~usual_change


def _describe_jumps(time_s: Floats, jumps: Bools, numbers: Floats) -> list[str]:
    places = np.flatnonzero(jumps)
    if not len(places):
        return []
    first = places[0]
    step_ms = (time_s[first + 1] - time_s[first]) * 1e3
    more = f", and at {len(places) - 1} more places" if len(places) > 1 else ""
    return [f"time jumps by {step_ms:.6g} ms after sample {numbers[first]:.0f}{more}"]
