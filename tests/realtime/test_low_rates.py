"""At low reporting rates a fault can fall between frames, and the user is told."""

import pytest

from streamlocator.offline import locate
from streamlocator.simulate import Fault, Pmu, Scenario, as_phasors, as_streams, cases, simulate
from testing.lines import with_ends
from testing.pipeline import LINE, NOISY, Run, arrivals


@pytest.mark.parametrize(
    ("pmu_class", "rate_hz", "blind"),
    [("P", 10, True), ("P", 12, True), (None, 10, True), ("P", 15, False), (None, 20, False)],
)
def test_a_warning_where_a_fault_can_fall_between_frames(pmu_class, rate_hz, blind):
    line = with_ends(LINE, pmu_class=pmu_class)
    streams = as_streams(line, as_phasors(simulate(line, Scenario(end_s=2)), Pmu("P", rate_hz), NOISY))
    pipeline = Run([line], streams).play(arrivals(streams)).pipeline
    pipeline.survey()
    (state,) = pipeline.line_states()
    assert state.ready
    assert any("a fault can be missed" in warning for warning in state.warnings) == blind


@pytest.mark.parametrize(("cycles", "most"), [(2, (9, 4, 1)), (3, (4, 1, 0)), (4, (1, 0, 0)), (5, (0, 0, 0))])
def test_no_more_faults_are_missed_than_the_docs_say(cycles, most):
    missed = dict.fromkeys((10, 12, 15), 0)
    for k in range(24):
        fault = Fault(("AG", "BC", "ABC")[k % 3], 30, 5, start_s=1 + k / 240)
        waveforms = simulate(LINE, cases.trip(LINE, fault, cycles))
        for rate_hz in missed:
            missed[rate_hz] += not locate(LINE, as_phasors(waveforms, Pmu("P", rate_hz), NOISY, seed=k))
    assert all(count <= limit for count, limit in zip(missed.values(), most, strict=True)), missed
