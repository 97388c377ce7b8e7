"""The accuracy benchmark's yardsticks must be fair, and its table must count rightly."""

import pytest

from benchmarks import accuracy
from streamlocator.simulate import Fault, Scenario, as_phasors, simulate
from testing.lines import BARE, PLAIN


@pytest.mark.parametrize(("yardstick", "line"), [(accuracy.lumped_km, BARE), (accuracy.per_frame_km, PLAIN)])
def test_a_yardstick_is_exact_where_its_assumptions_hold(yardstick, line):
    window = as_phasors(simulate(line, Scenario((Fault("AG", 23, 60, start_s=0.1),), end_s=0.3)))
    assert yardstick(line, accuracy.strongest_frame(window)) == pytest.approx(23, abs=0.01)


def test_unlocated_faults_count_against_the_located_share_only():
    outcomes = [
        accuracy.Outcome(1, 0.5, 0.1, 0.2, True, None),
        accuracy.Outcome(2, 0.5, 0.3, 0.2, False, "outside"),
        accuracy.Outcome(12, 0.5, None, None, False, "missed"),
    ]
    expected = ["3", "66.7", "0.200 / 0.280 / 0.300", "0.20", "50.0", "2.0 / 10.0 / 12.0"]
    assert accuracy.figures(outcomes)[:6] == expected


def test_a_trial_goes_through_the_pipeline():
    exact, imperfect = accuracy.trial(seed=1, number=1)
    assert exact.error < 0.1
    assert exact.half_width < imperfect.half_width < 5
