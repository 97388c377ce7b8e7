"""The interval of `resistive-ls` when the data leave two accounts of the CTs standing."""

import pytest

from streamlocator.estimators.types import Estimate


def test_a_less_likely_account_outside_two_sigma_is_inside_the_interval():
    spanned = Estimate(45.0, 8.0).spanning([Estimate(62.0, 2.0)])
    assert spanned.distance_km == 45.0
    assert spanned.interval_km == pytest.approx((45 - 1.96 * 8, 62 + 1.96 * 2), abs=0.01)


def test_an_account_without_rivals_keeps_its_own_interval():
    assert Estimate(45.0, 8.0).spanning([]).span_km is None
