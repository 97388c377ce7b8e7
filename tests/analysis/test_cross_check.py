"""The finest fit against methods that do not share its assumptions."""

import numpy as np
import pytest

from streamlocator.analysis.judgement.cross_check import cross_checked, with_rival
from streamlocator.analysis.selection import MethodResults
from streamlocator.estimators.two_ended import gls_kernel
from streamlocator.estimators.types import Estimate
from streamlocator.offline import locate
from testing.pipeline import LINE, assert_located, measured

FINEST = {"two-terminal-ls": Estimate(38, 0.1), "les": Estimate(38, 0.1)}


def checked(**others):
    estimates = {name.replace("_", "-"): Estimate(*each) for name, each in others.items()}
    results = cross_checked(MethodResults(FINEST | estimates))
    return results.selected(), results.estimates[results.selected()]


def test_agreement_changes_nothing():
    assert checked(unsynchronized=(38.5, 1), takagi=(40, 2)) == ("two-terminal-ls", FINEST["two-terminal-ls"])


def test_two_families_that_agree_overrule_both_names_of_one_fit():
    name, estimate = checked(unsynchronized=(152, 1), takagi=(155, 3))
    assert (name, estimate.distance_km) == ("unsynchronized", 152)
    assert "independent methods agree against it" in estimate.warnings[0]


def test_one_family_against_is_spanned_however_many_names_it_has():
    name, estimate = checked(takagi=(152, 2), reactance=(152, 2), eriksson=(152, 2))
    assert (name, estimate.distance_km) == ("two-terminal-ls", 38)
    assert estimate.interval_km[0] < 38 < 152 < estimate.interval_km[1]


def test_a_rival_account_widens_the_interval_and_is_named():
    rival = MethodResults({"two-terminal-ls": Estimate(50, 0.2)})
    results = with_rival(MethodResults(FINEST), "two-terminal-ls", rival, 'the clock at "Birch"')
    estimate = results.estimates["two-terminal-ls"]
    assert estimate.interval_km == pytest.approx((37.8, 50.4), abs=0.05)
    assert 'the clock at "Birch" in doubt' in estimate.warnings[0]


def test_a_fit_whose_minimum_is_far_off_the_line_declines(monkeypatch):
    solve = gls_kernel.solve

    def with_larger_voltages(problem):
        return solve(problem._replace(values=problem.values * np.tile(np.repeat([200, 1], 3), 2)))

    monkeypatch.setattr(gls_kernel, "solve", with_larger_voltages)
    (finding,) = locate(LINE, measured())
    assert "two-terminal-ls" not in finding.event.estimates
    assert_located(finding.event, 30, 0.3, "AG")
