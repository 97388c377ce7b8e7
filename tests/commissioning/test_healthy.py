"""No healthy line may be called not ready, whatever its state."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.commissioning.diagnosis import Diagnosis
from streamlocator.commissioning.equivalent_circuit import equivalent_circuit
from streamlocator.grid import propagation
from streamlocator.grid.feeder import Feeder
from streamlocator.measurements import Phasors
from testing.line_catalogue import LINES, of_length, with_end
from testing.lines import PLAIN, with_ends
from testing.nodal import BALANCED, solve
from tests.commissioning.states import diagnose, positive_only, rough, typical

LOADS = {
    "heavy": ((0, -45, -20), (1.05, 0.97, 1.0)),
    "backward": ((0, 10, 15), (1.0, 1.04, 1.02)),
    "reactive": ((0, 0, 0), (1.07, 0.95, 1.0)),
    "none": ((0, 0, 0), (1.02, 1.02, 1.02)),
}
SWITCHINGS = {
    "dead": {0: "ABC", 1: "ABC", 2: "ABC"},
    "first end open": {0: "ABC"},
    "second end open": {1: "ABC"},
    "one pole open": {0: "B", 1: "B", 2: "B"},
    "one pole open at one end": {1: "A"},
    "one pole closed": {0: "ABC", 1: "AB", 2: "ABC"},
    "other circuit out": {0: "abc", 1: "abc"},
    "other circuit's pole open": {0: "c", 1: "c"},
}


def as_stated(real, rng, percent):
    """The line as its owner knows it: by sequence values that are a little off."""

    def blur(section):
        z, b = 1 + rng.uniform(-percent, percent, 2) / 100
        return replace(
            section,
            z1_ohm_per_km=z * section.z1_ohm_per_km,
            b1_us_per_km=b * section.b1_us_per_km,
            z0m_ohm_per_km=0.6j * (real.circuits - 1),
            z_matrix_ohm_per_km=None,
            b_matrix_us_per_km=None,
        )

    return replace(real, sections=tuple(map(blur, real.sections)), impedance_error_percent=percent)


def assert_passes(line, states):
    found = diagnose(line, states, line.frequency_hz)
    assert (found.problems, found.dead_voltage) == ((), ())
    assert found.corrected is line
    assert [text for text in found.warnings if "too little load" not in text] == []


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("name", LINES)
def test_any_load_within_any_tolerances(name, load):
    rng = np.random.default_rng(0)
    states = solve(LINES[name], *LOADS[load], step_km=25).states
    for instrument, impedance in [(0, 0), (0.5, 5), (3, 5)] * 4:
        line = replace(as_stated(LINES[name], rng, impedance), instrument_error_percent=instrument)
        assert_passes(line, rough(states, rng, max(instrument, 0.1)))


@pytest.mark.parametrize("switching", SWITCHINGS)
@pytest.mark.parametrize(
    "name", ["plain", "long", "cable", "untransposed", "double tower", "reactors", "tap"]
)
def test_any_state_of_the_breakers_with_vts_on_either_side(name, switching):
    rng = np.random.default_rng(1)
    for first, others in [("line", "line"), ("bus", "bus"), ("line", "bus"), ("bus", "line")]:
        line = typical(with_end(with_ends(LINES[name], vt=others), 0, vt=first))
        states = rough(solve(line, open_poles=SWITCHINGS[switching], step_km=25).states, rng, 0.5)
        assert_passes(line, states)
        for end in states:
            alone = diagnose(line, {end: states[end]}, line.frequency_hz)
            assert (alone.problems, alone.dead_voltage) == ((), ())


def test_a_loaded_line_has_nothing_to_be_said_of_it():
    assert diagnose(PLAIN, solve(PLAIN).states, 60.0) == Diagnosis((), (), PLAIN, ())


def test_ordinary_errors_are_no_problem_where_no_tolerance_is_stated():
    rng, states = np.random.default_rng(2), solve(LINES["untransposed"]).states
    for _ in range(30):
        line = replace(as_stated(LINES["untransposed"], rng, 10), impedance_error_percent=0)
        assert diagnose(line, rough(states, rng, 2), 60.0).problems == ()


def test_a_bypassed_bank_and_a_reactor_switched_out():
    assert_passes(typical(LINES["bank"]), solve(PLAIN, *LOADS["heavy"]).states)
    found = diagnose(typical(LINES["reactors"]), solve(of_length(300)).states, 60.0)
    assert found.problems == ()
    assert "Mvar" in found.warnings[0] and "reactor_mvar is in service" in found.warnings[0]


@pytest.mark.parametrize("switching", [None, "dead", "second end open", "one pole open", "one pole closed"])
def test_positive_sequence_streams(switching):
    for vt in ("line", "bus"):
        line = typical(with_end(PLAIN, 1, vt=vt))
        states = rough(
            solve(line, open_poles=SWITCHINGS.get(switching)).states, np.random.default_rng(3), 0.5
        )
        assert diagnose(*positive_only(line, states), 60.0).problems == ()


def test_a_terminal_with_currents_alone():
    line, states = with_end(typical(LINES["long"]), 0, voltage=()), solve(LINES["long"]).states
    assert_passes(line, {**states, "Alder": replace(states["Alder"], voltage=None)})


def test_an_earthed_line_with_induced_current():
    induced = Phasors(np.array([12, 30j, -8 + 0j]), np.array([70, 55 + 9j, 48 - 4j]))
    assert_passes(PLAIN, {"Alder": induced, "Birch": replace(induced, current=-induced.current)})


def test_a_feeder_may_be_far_from_balanced():
    line = replace(with_end(PLAIN, 1, voltage=(), current=()), voltage_kv=13.8, feeder=Feeder(()))
    for amperes in ([210, 120, 45], [90, 0, 0]):
        state = Phasors(line.phase_volts * BALANCED, amperes * BALANCED * np.exp([-0.2j, -0.6j, -0.4j]))
        assert_passes(line, {"Alder": state})


@pytest.mark.parametrize("value", [0j, complex("nan"), complex("inf")])
def test_zeros_and_missing_values_are_no_evidence(value):
    state = Phasors(np.full(3, value), np.full(3, value))
    assert_passes(PLAIN, {"Alder": state, "Birch": state})
    assert_passes(PLAIN, {})


def test_a_healthy_line_builds_no_route_tables():
    line = replace(PLAIN, name="seen nowhere else")
    before = propagation.phasor_segments.cache_info()
    assert_passes(line, solve(line).states)
    assert propagation.phasor_segments.cache_info() == before


@pytest.mark.parametrize("name", [name for name in LINES if "tower" not in name and name != "untransposed"])
def test_the_star_is_exact_for_transposed_lines(name):
    line, circuit = LINES[name], equivalent_circuit(LINES[name])
    states = solve(line, step_km=2).states.values()
    series = np.array(
        [s.current[0] - y * s.voltage[0] for s, y in zip(states, circuit.shunts_siemens, strict=True)]
    )
    centres = [s.voltage[0] for s in states] - series * circuit.legs_ohm
    np.testing.assert_allclose(centres, centres[0], rtol=1e-5)
    assert series.sum() == pytest.approx(circuit.centre_siemens * centres[0], abs=0.01)
