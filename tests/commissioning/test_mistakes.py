"""Each mistake is named at the right terminal, and the setting that is given corrects it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.measurements import Phasors
from testing.line_catalogue import LINES, of_length, with_end
from testing.lines import PLAIN, with_ends
from testing.nodal import solve
from tests.commissioning.states import (
    MISTAKES,
    advice,
    apply_settings,
    assert_restores,
    diagnose,
    follow,
    miswire,
    positive_only,
    rough,
    typical,
)

LINE = typical(PLAIN)


def healthy(line, *load, **switching):
    return rough(solve(line, *load, **switching).states, np.random.default_rng(0), 0.3)


TRUTH = healthy(LINE)


def everywhere(states, **mistake):
    for name in states:
        states = miswire(states, name, **mistake)
    return states


def assert_named_and_corrected(line, truth, end, mistake):
    done, words, safe = MISTAKES[mistake]
    wrong = miswire(truth, end, **done)
    found = diagnose(line, wrong, line.frequency_hz)
    (problem,) = found.problems
    assert advice(problem)[0] == end
    assert words in problem
    assert "Or else" not in problem or (line.tap and not safe)
    assert_restores(truth, wrong, line, follow(line, found.problems))
    assert found.corrected == (follow(line, found.problems) if safe else None)
    assert (found.warnings, found.dead_voltage) == ((), ())


@pytest.mark.parametrize("end", ["Alder", "Birch"])
@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("vt", ["line", "bus"])
def test_two_terminals(vt, mistake, end):
    assert_named_and_corrected(with_ends(LINE, vt=vt), TRUTH, end, mistake)


@pytest.mark.parametrize("end", ["Alder", "Birch", "Cedar"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_three_terminals(mistake, end):
    line = typical(LINES["tap"])
    assert_named_and_corrected(line, healthy(line, (0, -16, -18)), end, mistake)


@pytest.mark.parametrize(
    "mistake", ["CTs reversed", "currents swapped", "voltages rolled", "A-C-B", "kV and kA"]
)
@pytest.mark.parametrize("name", ["long", "cable", "untransposed", "double tower", "reactors", "bank"])
def test_other_kinds_of_line(name, mistake):
    line = typical(LINES[name])
    truth = {end: replace(s, parallel_current=None) for end, s in healthy(line, (0, -25)).items()}
    assert_named_and_corrected(line, truth, "Birch", mistake)


@pytest.mark.parametrize("mistake", ["CTs reversed", "VTs reversed", "kV", "kA"])
def test_positive_sequence_streams(mistake):
    assert_named_and_corrected(*positive_only(LINE, TRUTH), "Birch", mistake)


@pytest.mark.parametrize("mistake", ["root three", "peak", "VT ratio"])
def test_a_positive_sequence_vt_ratio_is_named_but_may_be_an_open_pole(mistake):
    line, truth = positive_only(LINE, TRUTH)
    wrong = miswire(truth, "Birch", **MISTAKES[mistake][0])
    found = diagnose(line, wrong, 60.0)
    assert_restores(truth, wrong, line, follow(line, found.problems))
    assert found.corrected is None


@pytest.mark.parametrize(
    "mistake",
    ["CTs reversed", "one CT reversed", "currents swapped", "A-C-B", "kV", "kA", "kV and kA", "peak"],
)
def test_the_same_mistake_at_both_ends(mistake):
    done, words, _ = MISTAKES[mistake]
    wrong = everywhere(TRUTH, **done)
    problems = diagnose(LINE, wrong, 60.0).problems
    assert [words in problem for problem in problems] == [True, True]
    assert_restores(TRUTH, wrong, LINE, follow(LINE, problems))


def test_a_different_mistake_at_each_end():
    wrong = miswire(miswire(TRUTH, "Alder", voltage=1e-3, current=[1, 1, -1]), "Birch", current=-1)
    assert_restores(TRUTH, wrong, LINE, diagnose(LINE, wrong, 60.0).corrected)


def test_secondary_currents_at_both_ends_get_their_ratios_from_the_voltages():
    wrong = miswire(miswire(TRUTH, "Alder", current=1 / 240), "Birch", current=1 / 400)
    found = diagnose(LINE, wrong, 60.0)
    assert found.corrected is None
    assert_restores(TRUTH, wrong, LINE, follow(LINE, found.problems), within=0.05)


def test_secondary_values_everywhere_are_not_guessed_at():
    found = diagnose(LINE, everywhere(TRUTH, voltage=1 / 2000, current=1 / 240), 60.0)
    assert ["voltages are in secondary values" in problem for problem in found.problems] == [True, True]
    assert "currents look secondary too" in found.problems[1]
    assert found.corrected is None


def test_a_wrong_nominal_voltage_is_offered_as_the_cause():
    found = diagnose(replace(LINE, voltage_kv=400), TRUTH, 60.0)
    assert "runs at about 235 kV, correct voltage_kv" in found.problems[-1]
    assert found.corrected is None


def test_a_whole_terminal_rolled_follows_the_first_terminal_unless_the_clocks_are_free():
    wrong = miswire(TRUTH, "Birch", voltage_order="BCA", current_order="BCA")
    assert_restores(TRUTH, wrong, LINE, diagnose(LINE, wrong, 60.0).corrected)
    free = diagnose(LINE, wrong, 60.0, synchronized=False)
    assert free.problems == ()
    assert follow(LINE, free.warnings).terminals[1].clock_offset_ms == pytest.approx(5.556, abs=0.02)


def test_on_a_short_line_either_end_may_have_the_reversed_cts():
    line = replace(of_length(3), instrument_error_percent=3)
    found = diagnose(line, miswire(healthy(line), "Birch", current=-1), 60.0)
    (problem,) = found.problems
    assert 'At terminal "Birch"' in problem
    assert 'Or else, since the data fit this too, at terminal "Alder"' in problem
    assert found.corrected is None


def test_charging_current_alone_shows_reversed_cts():
    line = typical(of_length(200))
    truth = healthy(line, open_poles={1: "ABC"})
    (problem,) = diagnose(line, miswire(truth, "Alder", current=-1), 60.0).problems
    assert advice(problem) == ("Alder", ["current_scale = -1"])


@given(
    st.permutations("ABC"),
    st.lists(st.sampled_from([1.0, -1.0]), min_size=3, max_size=3),
    st.sampled_from(["ABC", "ACB"]),
    st.sampled_from([(1.0, 1.0, 1.0), (1.0, -1.0, 1.0), (1.0, 1.0, -1.0)]),
)
def test_advice_takes_in_the_settings_that_are_there_already(order, signs, rotation, scale):
    line = with_end(LINE, 1, rotation=rotation, current_scale=scale)
    wrong = miswire(TRUTH, "Birch", current=signs, current_order=order)
    assert_restores(TRUTH, wrong, line, follow(line, diagnose(line, wrong, 60.0).problems))


def test_sequence_channels_are_never_reordered_as_if_they_were_phases():
    line = with_end(LINE, 1, components="sequence", voltage=("V0", "V1", "V2"), current=("I0", "I1", "I2"))
    swapped = diagnose(line, miswire(TRUTH, "Birch", current_order="ACB"), 60.0)
    assert advice(swapped.problems[0]) == ("Birch", ['current = ["I0", "I2", "I1"]'])
    rolled = diagnose(line, miswire(TRUTH, "Birch", current_order="BCA"), 60.0)
    assert rolled.problems and rolled.corrected is None


@pytest.mark.parametrize("mistake", ["one CT reversed", "one VT reversed", "A-C-B", "kV"])
def test_one_end_shows_some_mistakes_for_certain(mistake):
    done, words, _ = MISTAKES[mistake]
    line, truth = with_end(LINE, 1, voltage=(), current=()), {"Alder": TRUTH["Alder"]}
    wrong = miswire(truth, "Alder", **done)
    found = diagnose(line, wrong, 60.0)
    assert words in found.problems[0]
    assert_restores(truth, wrong, line, found.corrected)


@pytest.mark.parametrize(
    "mistake", ["currents swapped", "voltages swapped", "kV and kA", "root three", "peak"]
)
def test_one_end_can_only_suggest_a_setting_for_others(mistake):
    line, truth = with_end(LINE, 1, voltage=(), current=()), {"Alder": TRUTH["Alder"]}
    wrong = miswire(truth, "Alder", **MISTAKES[mistake][0])
    found = diagnose(line, wrong, 60.0)
    assert_restores(truth, wrong, line, follow(line, found.problems))
    assert found.corrected is None


def test_currents_alone_show_rotation():
    line = with_end(with_end(LINE, 1, voltage=(), current=()), 0, voltage=())
    wrong = miswire({"Alder": replace(TRUTH["Alder"], voltage=None)}, "Alder", current_order="ACB")
    assert diagnose(line, wrong, 60.0).corrected == with_end(line, 0, rotation="ACB")


def test_settings_scale_by_listed_position_and_then_swap():
    terminal = replace(PLAIN.terminals[0], current_scale=(1, -1, 2), voltage_scale=(3, 3, 3), rotation="ACB")
    values = np.array([[1.0, 10, 100], [2, 20, 200]])
    assert apply_settings(terminal, values, "current").tolist() == [[1, 200, -10], [2, 400, -20]]
    assert apply_settings(terminal, values[0], "voltage").tolist() == [3, 300, 30]
    assert apply_settings(terminal, values[0], "parallel_current").tolist() == [1, 100, 10]
    assert apply_settings(replace(terminal, voltage=("V1",)), values[0], "voltage").tolist() == [3, 30, 300]


phasors = st.lists(
    st.one_of(st.sampled_from([0j, 1e-30, 66, 400, -400j, 133e3]), st.complex_numbers(max_magnitude=1e38)),
    min_size=3,
    max_size=3,
).map(lambda values: np.array(values, dtype=complex))


@given(
    st.sampled_from(["plain", "tap"]), st.lists(st.builds(Phasors, phasors, phasors), min_size=3, max_size=3)
)
def test_whatever_the_data_a_line_is_passed_on_only_without_problems_or_corrected(name, states):
    line = LINES[name]
    found = diagnose(line, dict(zip(["Alder", "Birch", "Cedar"], states, strict=True)), 60.0)
    assert (found.corrected == line) == (not found.problems)
