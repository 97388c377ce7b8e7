"""Whatever devices send, the pipeline raises nothing and publishes only well-formed events."""

import json
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.measurements import Trace, Window
from streamlocator.offline import locate
from streamlocator.simulate import Fault, Pmu, as_phasors, as_samples, cases, simulate
from testing.lines import COMPENSATED, DOUBLE, MIXED, TAPPED, with_ends
from testing.pipeline import LINE, NOISY
from tests.analysis.test_sequences import ONE_ENDED

LINES = [LINE, with_ends(LINE, vt="bus", pmu_class=None), ONE_ENDED, COMPENSATED, DOUBLE, MIXED, TAPPED]


@pytest.mark.parametrize(("rate_hz", "words"), [(5, "at least 10 are needed"), (960, "the limit is 480")])
def test_a_rate_past_the_limits_is_refused_and_not_taken_for_a_quiet_line(rate_hz, words):
    phasors = np.ones((rate_hz, 3), dtype=complex)
    trace = Trace(np.arange(rate_hz) / rate_hz, rate_hz, 1e5 * phasors, phasors)
    with pytest.raises(InputError, match=words):
        locate(LINE, Window(0, {"Alder": trace, "Birch": trace}))


def spoilt(trace, rng):
    """A trace with one kind of damage to some of its channels over some of its length."""
    count = len(trace.time_s)
    first, last = np.sort(
        rng.choice([0, count, *rng.integers(int(0.55 * count), int(0.8 * count), 2)], 2, False)
    )
    damage = rng.integers(7)
    if damage == 0:
        return trace.between(*np.sort(rng.uniform(0.9, 1.15, 2)))
    if damage == 1:
        keep = rng.random(count) < 0.5
        parts = {name: getattr(trace, name) for name in ("time_s", "voltage", "current", "parallel_current")}
        return replace(trace, **{name: part[keep] for name, part in parts.items() if part is not None})
    changed = {name: getattr(trace, name).copy() for name in ("voltage", "current") if rng.random() < 0.7}
    for values in changed.values():
        part = values[first:last, : rng.integers(1, 4)]
        part[:] = [0, part[:1], part * 1e25, part * 1e-12, part * rng.standard_normal(part.shape)][damage - 2]
    return replace(trace, **changed)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(14))
def test_damaged_windows(seed):
    rng, line = np.random.default_rng(seed), LINES[seed % len(LINES)]
    waveforms = simulate(line, cases.trip(line, Fault("CAG", 33, 3, start_s=1.002), 3))
    clean = [as_phasors(waveforms, pmu, NOISY) for pmu in (Pmu("P"), Pmu("M", 30, True))]
    clean += [as_phasors(waveforms), as_samples(waveforms, None, NOISY)]
    for window in clean * 3:
        traces = {
            name: spoilt(trace, rng) if rng.random() < 0.7 else trace for name, trace in window.traces.items()
        }
        traces = {name: trace for name, trace in traces.items() if len(trace.time_s)}
        for finding in locate(line, replace(window, traces=traces)):
            event = json.loads(finding.event.to_json())
            assert (event["distance_km"] is None) == (event["status"] != "located")
            if event["status"] == "located":
                assert 0 <= event["interval_km"][0] <= event["distance_km"] <= event["interval_km"][1] <= 100
