"""Clipped samples: find the flat tops where an input ran out of range, and restore the peaks."""

from math import pi

import numpy as np

from streamlocator.arrays import Bools, Floats

_FLAT = 1e-3  # of the extreme. A sinusoid stays this near its peak for 0.014 cycles
_SHORTEST_CYCLES = 0.045  # of a flat top: three times that. A shorter one has lost under 1 % of its peak
_FEWEST_SAMPLES = 3  # in a flat top, since two may straddle a true peak
_REACH_CYCLES = 0.75  # either side of a top, for the fit: past both neighbouring zero crossings
_FEWEST_GOOD = 8  # for a fit of five unknowns
_LEAST_RISE = 0.005  # of the extreme: a fit that passes no further beyond it shows no clipping


def repair(cycles: Floats, samples: Floats) -> Floats | None:
    """One channel with its flat tops replaced by a sinusoid through their flanks, or None if it has none."""
    tops = [top for sign in (1, -1) for top in _flat_tops(cycles, sign * samples)]
    good = np.ones(len(samples), dtype=np.bool_)
    for top in tops:
        good[top] = False
    repaired = samples.copy()
    for top in tops:
        repaired[top] = _restored(cycles, samples, good, top)
    risen = np.abs(repaired - samples).max(initial=0.0) > _LEAST_RISE * np.abs(samples).max(initial=0.0)
    return repaired if risen else None


def _flat_tops(cycles: Floats, samples: Floats) -> list[slice]:
    extreme = samples.max(initial=0.0)
    edges = np.flatnonzero(np.diff(samples > (1 - _FLAT) * extreme, prepend=False, append=False))
    runs = [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    lengths = [(run.stop - run.start, cycles[run.stop - 1] - cycles[run.start]) for run in runs]
    # Half a cycle or more at one value is a trapped charge or an offset, and no peak.
    clipped = any(count >= _FEWEST_SAMPLES and _SHORTEST_CYCLES < span < 0.5 for count, span in lengths)
    return [run for run, (_, span) in zip(runs, lengths, strict=True) if clipped and span < 0.5]


def _restored(cycles: Floats, samples: Floats, good: Bools, top: slice) -> Floats:
    """A top by a sinusoid of changing size, on an offset. It is never less than what was measured."""
    since = cycles - cycles[top].mean()
    near = good & (np.abs(since) < _REACH_CYCLES)
    if np.count_nonzero(near) < _FEWEST_GOOD:
        return samples[top]
    cosine, sine = np.cos(2 * pi * since), np.sin(2 * pi * since)
    design = np.column_stack([cosine, sine, np.ones_like(since), since, since * cosine])
    weights = np.cos(pi / 2 * since[near] / _REACH_CYCLES)
    fitted = design[top] @ np.linalg.lstsq(design[near] * weights[:, None], samples[near] * weights)[0]
    return np.where(np.sign(samples[top]) * (fitted - samples[top]) > 0, fitted, samples[top])
