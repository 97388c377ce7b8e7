"""The line's matrices against the long-line equations, and against a nodal solution of a faulted line."""

import cmath
from math import pi

import numpy as np
import pytest

from streamlocator.grid.propagation import (
    FAULT_CURRENT,
    MISMATCH,
    VOLTAGE,
    channels_per_terminal,
    healthy_matrix,
    phasor_segments,
    shunt_admittances,
    waveform_segments,
)
from testing.line_catalogue import LINES, of_length, with_end
from testing.nodal import BALANCED, solve

MODES = {"positive": BALANCED, "negative": BALANCED.conj(), "zero": np.ones(3)}
FINE_KM = 1.0  # the ladder's own error is then about a part in a million


def channels(line, solution):
    return solution.channels(parallel=channels_per_terminal(line) == 9)


def route_to(routes, distance_km, on_branch=False):
    (route,) = (
        route
        for route in routes
        if route.edges_km[0] < distance_km < route.edges_km[-1] and (route.leg == 2) == on_branch
    )
    return route


def assert_shows_the_fault(line, rows, solution, share):
    volts, amperes = share * line.phase_volts, share * np.abs(solution.fault_current).max()
    np.testing.assert_allclose(rows[VOLTAGE], solution.fault_voltage, rtol=0, atol=volts)
    np.testing.assert_allclose(rows[FAULT_CURRENT], solution.fault_current, rtol=0, atol=amperes)
    np.testing.assert_allclose(rows[MISMATCH], 0, atol=volts)


def long_line(section, mode, km):
    """The chain matrix that carries voltage and current along a uniform line."""
    z, b = (section.z0_ohm_per_km, section.b0_us_per_km)
    if mode != "zero":
        z, b = section.z1_ohm_per_km, section.b1_us_per_km
    gamma, surge = cmath.sqrt(z * b * 1e-6j), cmath.sqrt(z / (b * 1e-6j))
    cosh, sinh = cmath.cosh(gamma * km), cmath.sinh(gamma * km)
    return np.array([[cosh, -surge * sinh], [-sinh / surge, cosh]])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["plain", "long", "cable"])
def test_a_uniform_line_follows_the_long_line_equations(name, mode):
    line = LINES[name]
    section, near = line.sections[0], np.array([130e3, 400 - 150j])
    far = long_line(section, mode, line.length_km) @ near * [1, -1]
    measured = np.kron([*near, *far], MODES[mode])
    for km in np.linspace(0, line.length_km, 8):
        rows = phasor_segments(line)[0].at(km)[0] @ measured
        volts = (long_line(section, mode, km) @ near)[0]
        np.testing.assert_allclose(rows[VOLTAGE], volts * MODES[mode], rtol=0, atol=0.2)
        np.testing.assert_allclose(rows[FAULT_CURRENT], 0, atol=1e-3)
        np.testing.assert_allclose(rows[MISMATCH], 0, atol=0.2)


@pytest.mark.parametrize("share", [0.03, 0.44, 0.95])
@pytest.mark.parametrize("name", LINES)
def test_the_matrices_at_a_fault_give_its_voltage_and_current(name, share):
    line = LINES[name]
    km = share * line.length_km
    solution = solve(line, fault_km=km, fault_siemens=(0.1, 0.02, 0), step_km=FINE_KM)
    rows = route_to(phasor_segments(line), km).at(km)[0] @ channels(line, solution)
    assert_shows_the_fault(line, rows, solution, 1e-5)


@pytest.mark.parametrize("past_tap_km", [4, 27])
@pytest.mark.parametrize("name", ["tap", "tap with sections"])
def test_a_fault_on_the_branch_shows_on_its_route_alone(name, past_tap_km):
    line = LINES[name]
    solution = solve(line, fault_km=past_tap_km, on_branch=True, step_km=FINE_KM)
    km, measured = line.tap.at_km + past_tap_km, channels(line, solution)
    rows = route_to(phasor_segments(line), km, on_branch=True).at(km)[0] @ measured
    assert_shows_the_fault(line, rows, solution, 1e-5)
    wrong = route_to(phasor_segments(line), km).at(km)[0] @ measured
    assert np.abs(wrong[MISMATCH]).max() > 0.01 * line.phase_volts


def test_away_from_the_fault_the_mismatch_is_the_drop_of_its_current():
    line = LINES["no charging"]
    solution = solve(line, fault_km=30)
    rows = phasor_segments(line)[0].at(45)[0] @ channels(line, solution)
    z, _ = line.sections[0].matrices()
    np.testing.assert_allclose(rows[MISMATCH], -15 * z @ solution.fault_current, rtol=1e-5)


@pytest.mark.parametrize("name", LINES)
def test_the_derivative_terms_follow_a_signal_that_decays_off_nominal_frequency(name):
    line, shift = LINES[name], -6 + 8j
    km = 0.44 * line.length_km
    solution = solve(line, fault_km=km, laplace=2j * pi * line.frequency_hz + shift, step_km=FINE_KM)
    terms = route_to(phasor_segments(line), km).at(km) @ channels(line, solution)
    assert_shows_the_fault(line, shift ** np.arange(3) @ terms, solution, 3e-5)
    assert np.abs(terms[0][MISMATCH]).max() > 1e-4 * line.phase_volts


@pytest.mark.parametrize("harmonic", [-0.03, 1j, -0.2 + 2j])
@pytest.mark.parametrize("name", ["plain", "sections", "untransposed", "double tower", "tap"])
def test_waveform_routes_follow_offsets_and_harmonics(name, harmonic):
    line = LINES[name]
    km = 0.44 * line.length_km
    solution = solve(line, fault_km=km, laplace=2 * pi * line.frequency_hz * harmonic, step_km=FINE_KM)
    terms = route_to(waveform_segments(line), km).at(km) @ channels(line, solution)
    assert_shows_the_fault(line, harmonic ** np.arange(len(terms)) @ terms, solution, 3e-5)


@pytest.mark.parametrize("off_nominal_hz", [0, -0.5])
@pytest.mark.parametrize("name", LINES)
def test_the_healthy_matrix_is_zero_on_a_healthy_line_only(name, off_nominal_hz):
    line = LINES[name]
    frequency_hz = line.frequency_hz + off_nominal_hz
    matrix = healthy_matrix(line, frequency_hz)
    rows = matrix @ channels(line, solve(line, laplace=2j * pi * frequency_hz, step_km=FINE_KM))
    np.testing.assert_allclose(rows[:3], 0, atol=0.01)
    np.testing.assert_allclose(rows[3:], 0, atol=1e-5 * line.phase_volts)
    assert abs((matrix @ channels(line, solve(line, fault_km=10)))[0]) > 1000


def test_a_reversed_line_gives_the_same_fault_from_the_other_end():
    line = LINES["tap with sections"]
    solution = solve(line, fault_km=44, step_km=FINE_KM)
    first, second, third = channels(line, solution).reshape(3, 6)
    rows = route_to(phasor_segments(line.reversed()), 56).at(56)[0] @ np.concatenate([second, first, third])
    assert_shows_the_fault(line, rows, solution, 1e-5)


@pytest.mark.parametrize("length_km", [10, 500])
def test_shunt_admittances_are_the_legs_of_the_equivalent_pi(length_km):
    line = of_length(length_km)
    chains = [long_line(line.sections[0], mode, length_km) for mode in ("positive", "zero")]
    legs = [(1 - chain[0, 0]) / chain[0, 1] for chain in chains]
    np.testing.assert_allclose(shunt_admittances(line), [legs, legs], rtol=1e-7)
    with_reactor = shunt_admittances(with_end(line, 1, reactor_mvar=52.9))
    np.testing.assert_allclose(with_reactor, [legs, np.array(legs) - 1e-3j], rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in LINES if "tower" not in name and name != "untransposed"])
def test_shunt_admittances_take_out_nearly_all_charging_current(name):
    line = LINES[name]
    states = solve(line, step_km=FINE_KM).states.values()
    shunts = shunt_admittances(line)
    left = sum(s.current - positive * s.voltage for s, (positive, _) in zip(states, shunts, strict=True))
    charging = line.phase_volts * 1e-6 * sum(s.b1_us_per_km * s.length_km for s in line.sections)
    assert np.abs(left).max() < 0.05 * charging + 0.01


def test_routes_end_at_banks_and_at_the_tap():
    routes = phasor_segments(LINES["tap with sections"])
    assert [(route.leg, route.edges_km.tolist()) for route in routes] == [
        (0, [0, 20]),
        (0, [20, 40, 50, 70]),
        (1, [70, 90]),
        (1, [90, 100]),
        (2, [70, 90, 100]),
    ]
    assert [section.kind for section in routes[1].sections] == ["overhead", "cable", "overhead"]
    assert [routes[1].section_index(km) for km in (-5, 39, 41, 51, 200)] == [0, 0, 1, 2, 2]
