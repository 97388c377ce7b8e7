"""Calibration on healthy states from a nodal solution, with errors of known size put in."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from streamlocator.grid.propagation import channels_per_terminal, healthy_matrix
from streamlocator.signal_processing.calibration import LoadStates, calibrate, clock_angles
from streamlocator.signal_processing.learned_values import learned_values
from testing.line_catalogue import LINES, of_length
from testing.nodal import solve

LOADS = [((0, -25, -9), (1.05, 0.98, 1.0)), ((0, 14, 20), (0.98, 1.05, 1.0)), ((0, 0, 0), (1.02, 1.02, 1.02))]


def stated(line, instrument=0.5, impedance=5.0):
    return replace(line, instrument_error_percent=instrument, impedance_error_percent=impedance)


def altered(line, r=1.0, x=1.0, b=1.0):
    def alter(section):
        z1 = section.z1_ohm_per_km
        return replace(
            section, z1_ohm_per_km=complex(r * z1.real, x * z1.imag), b1_us_per_km=b * section.b1_us_per_km
        )

    return replace(line, sections=tuple(map(alter, line.sections)))


def steady(line, loads=LOADS[:1], gains=1.0, noise=1e-5, seed=0):
    """Healthy states of a line through instruments with these gains, with noise as a share of each value."""
    parallel = channels_per_terminal(line) == 9
    states = gains * np.array([solve(line, *load, step_km=2.0).channels(parallel) for load in loads])
    sigma = noise * np.abs(states)
    scatter = np.random.default_rng(seed).normal(size=(*states.shape, 2)) @ [1, 1j] / 2**0.5
    return LoadStates(states + sigma * scatter, sigma, line.frequency_hz)


def random_gains(line, percent, rng):
    ratio, angle = (
        rng.uniform(-percent, percent, (2, channels_per_terminal(line) * len(line.terminals))) / 100
    )
    return (1 + ratio) * np.exp(1j * angle)


def turning(line, angles_rad):
    return np.repeat(np.exp(1j * np.array(angles_rad)), channels_per_terminal(line))


def test_without_data_the_tolerances_stand_and_nothing_is_learned():
    line = stated(LINES["plain"])
    calibration = calibrate(line, None)
    np.testing.assert_array_equal(calibration.correction, np.eye(12))
    np.testing.assert_array_equal(calibration.precision, np.eye(len(calibration.names)))
    assert learned_values(line, calibration) == {}


def test_with_no_tolerances_nothing_is_corrected():
    line = LINES["plain"]
    calibration = calibrate(line, steady(line))
    np.testing.assert_array_equal(calibration.correction, np.eye(12))
    assert calibration.reduced_chi2 < 2
    assert learned_values(line, calibration) == {}


@pytest.mark.parametrize("name", LINES)
def test_the_correction_brings_the_ends_into_agreement(name):
    line = stated(LINES[name])
    data = steady(line, gains=random_gains(line, 0.5, np.random.default_rng(1)))
    calibration = calibrate(line, data)
    matrix = healthy_matrix(line, line.frequency_hz)
    before, after = (np.abs(matrix @ v) for v in (data.states[0], calibration.correction @ data.states[0]))
    assert after[:3].max() < before[:3].max() / 20
    assert after[3:].max() < before[3:].max() / 20
    assert calibration.reduced_chi2 < 2.5


def test_errors_within_the_tolerances_give_a_misfit_near_one():
    line, rng = stated(LINES["plain"]), np.random.default_rng(2)
    misfits = []
    for seed in range(25):
        real = altered(line, *(1 + rng.uniform(-0.05, 0.05, 3)))
        misfits.append(
            calibrate(line, steady(real, gains=random_gains(line, 0.5, rng), seed=seed)).reduced_chi2
        )
    assert 0.5 < np.mean(misfits) < 1.3


def test_a_reversed_ct_is_a_gross_misfit():
    line = stated(LINES["plain"])
    assert calibrate(line, steady(line, gains=np.where(np.arange(12) == 10, -1, 1))).reduced_chi2 > 100


@pytest.mark.parametrize("name", ["plain", "long", "reactors", "sections", "double", "bank"])
def test_the_line_constants_are_learned_from_varied_load(name):
    line = stated(LINES[name], instrument=0.1)
    real = altered(line, r=1.08, x=0.96, b=1.04)
    learned = learned_values(line, calibrate(line, steady(real, LOADS)))
    susceptance = 1e-6 * sum(s.b1_us_per_km * s.length_km for s in real.sections)
    assert learned["x1_ohm"] == pytest.approx(real.z1_ohm.imag, rel=0.01)
    assert learned["r1_ohm"] == pytest.approx(real.z1_ohm.real, rel=0.03)
    assert learned["b1_siemens"] == pytest.approx(susceptance, rel=0.01)


def test_relative_instrument_errors_are_learned_with_their_signs():
    line = stated(LINES["plain"], instrument=1.0, impedance=1.0)
    gains = np.repeat([1, 1, 1.006 * np.exp(-0.004j), 0.992 * np.exp(0.005j)], 3)
    learned = learned_values(line, calibrate(line, steady(line, LOADS, gains)))
    assert learned["voltage_ratio"] == pytest.approx(1.006, abs=5e-4)
    assert learned["voltage_angle_rad"] == pytest.approx(-0.004, abs=5e-4)
    assert learned["current_ratio"] == pytest.approx(0.992, abs=5e-4)
    assert learned["current_angle_rad"] == pytest.approx(0.005, abs=5e-4)


def test_an_unloaded_line_shows_its_susceptance_but_not_its_impedance():
    line = stated(LINES["plain"])
    learned = learned_values(line, calibrate(line, steady(altered(line, b=1.04), LOADS[2:])))
    assert learned["b1_siemens"] == pytest.approx(468e-6, rel=0.005)
    assert not {"r1_ohm", "x1_ohm"} & set(learned)


def test_an_estimated_susceptance_may_be_far_off():
    line = replace(stated(LINES["plain"]), susceptance_estimated=True)
    calibration = calibrate(line, steady(altered(line, b=0.7)))
    assert learned_values(line, calibration)["b1_siemens"] == pytest.approx(315e-6, rel=0.03)
    assert calibration.reduced_chi2 < 1


@pytest.mark.parametrize("ahead_ms", [0.1, -1.0, 6.0])
@pytest.mark.parametrize("name", ["plain", "long", "sections", "double", "bank"])
def test_a_clock_error_is_measured(name, ahead_ms):
    line = stated(LINES[name], instrument=0.2, impedance=2.0)
    angle = 2 * pi * line.frequency_hz * ahead_ms / 1e3
    angles = clock_angles(line, steady(line, gains=turning(line, [0, -angle])))
    np.testing.assert_allclose(angles, [0, angle], atol=1e-3)


def test_clock_errors_at_two_of_three_terminals():
    line = stated(LINES["tap"])
    angles = clock_angles(line, steady(line, gains=turning(line, [0, 0.2, -0.1])))
    np.testing.assert_allclose(angles, [0, -0.2, 0.1], atol=1e-3)


@pytest.mark.parametrize("length_km", [15, 100, 300])
def test_errors_within_the_tolerances_are_not_taken_for_a_clock(length_km):
    line, rng = stated(of_length(length_km)), np.random.default_rng(3)
    for seed in range(10):
        real = altered(line, *(1 + rng.uniform(-0.05, 0.05, 3)))
        data = steady(real, gains=random_gains(line, 0.5, rng), noise=2e-4, seed=seed)
        assert not clock_angles(line, data).any()


def test_a_dead_line_teaches_nothing():
    line = stated(LINES["plain"])
    noise = np.tile(np.repeat([20.0, 0.5], 3), (1, 2))
    states = noise * (np.random.default_rng(4).normal(size=(1, 12, 2)) @ [1, 1j]) / 2**0.5
    data = LoadStates(states, noise, 60.0)
    assert learned_values(line, calibrate(line, data)) == {}
    assert not clock_angles(line, data).any()
