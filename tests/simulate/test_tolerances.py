from dataclasses import replace

import numpy as np
import pytest

from streamlocator.simulate import as_built, random_errors
from testing.lines import OVERHEAD, PLAIN, TAPPED, UNTRANSPOSED


def test_instrument_errors_fill_their_bounds():
    rng, line = np.random.default_rng(1), replace(PLAIN, instrument_error_percent=0.5)
    gains = np.array([random_errors(line, rng)["Birch"].current_gain for _ in range(200)])
    assert [np.abs(np.abs(gains) - 1).max(), np.abs(np.angle(gains)).max()] == pytest.approx(
        [0.00495] * 2, abs=5e-5
    )


def test_line_data_fill_their_bounds_on_every_leg():
    def constants(section):
        z1, z0 = section.z1_ohm_per_km, section.z0_ohm_per_km
        return np.array([z1.real, z1.imag, z0.real, z0.imag, section.b1_us_per_km, section.b0_us_per_km])

    rng, line = np.random.default_rng(1), replace(TAPPED, impedance_error_percent=5)
    built = [as_built(line, rng) for _ in range(300)]
    ratios = np.array([[constants(b.sections[0]), constants(b.tap.sections[0])] for b in built]) / constants(
        OVERHEAD
    )
    assert np.abs(ratios - 1).max(axis=0) == pytest.approx(0.049, abs=0.001)


def test_matrices_stay_in_step_with_their_sequence_values():
    (stated,) = UNTRANSPOSED.sections
    (built,) = as_built(replace(UNTRANSPOSED, impedance_error_percent=5), np.random.default_rng(1)).sections
    ratio = built.z0_ohm_per_km.imag / stated.z0_ohm_per_km.imag
    assert ratio != 1
    assert built.matrices(2)[0].imag == pytest.approx(ratio * stated.matrices(2)[0].imag)


def test_no_tolerance_changes_nothing():
    assert as_built(UNTRANSPOSED, np.random.default_rng(1)) == UNTRANSPOSED
