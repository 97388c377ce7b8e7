"""What no setting corrects, and what is only worth a warning."""

import re
from dataclasses import replace

import numpy as np
import pytest

from testing.line_catalogue import LINES, of_length, with_end
from testing.lines import OVERHEAD, PLAIN, with_ends
from testing.nodal import solve
from tests.commissioning.states import (
    advice,
    assert_restores,
    diagnose,
    follow,
    miswire,
    positive_only,
    typical,
)

LINE = typical(PLAIN)
TRUTH = solve(LINE).states


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        ([1, 0, 1], "phase B reads 0.0 kV"),
        ([0.02, 1, 0.02], "phases A and C reads 2.7 kV"),
        ([1, 1, -0.4], "phase C reads 53.6 kV"),
        ([0, 0, 0], "all three phases reads 0.0 kV"),
    ],
)
@pytest.mark.parametrize("vt", ["line", "bus"])
@pytest.mark.parametrize("ends", [["Alder", "Birch"], ["Birch"]])
def test_a_blown_fuse(ends, vt, scale, words):
    wrong = miswire(TRUTH, "Birch", voltage=scale)
    found = diagnose(with_ends(LINE, vt=vt), {end: wrong[end] for end in ends}, 60.0)
    (problem,) = found.problems
    assert f'At terminal "Birch", the voltage of {words}' in problem and "blown fuse" in problem
    assert (found.dead_voltage, found.corrected) == (("Birch",), None)


def test_a_blown_fuse_at_an_open_end_is_shown_by_the_other_end():
    wrong = miswire(solve(LINE, open_poles={1: "ABC"}).states, "Birch", voltage=[0, 1, 1])
    assert diagnose(LINE, wrong, 60.0).dead_voltage == ("Birch",)


def test_a_blown_fuse_in_a_positive_sequence_stream():
    found = diagnose(*positive_only(LINE, miswire(TRUTH, "Birch", voltage=[1, 0, 1])), 60.0)
    assert "the positive sequence reads 89.3 kV" in found.problems[0]
    assert found.dead_voltage == ("Birch",)


def test_a_low_phase_may_instead_have_a_wrong_ratio():
    wrong = miswire(TRUTH, "Birch", voltage=[1, 3**-0.5, 1])
    assert_restores(TRUTH, wrong, LINE, follow(LINE, diagnose(LINE, wrong, 60.0).problems))


def test_the_currents_are_still_checked_beside_a_blown_fuse():
    found = diagnose(LINE, miswire(TRUTH, "Birch", voltage=[1, 0, 1], current=[-1, 1, 1]), 60.0)
    assert advice(found.problems[1]) == ("Birch", ["current_scale = [-1, 1, 1]"])


@pytest.mark.parametrize("end", ["Alder", "Birch"])
@pytest.mark.parametrize(("scale", "words"), [([1, 0, 1], "phase B"), (0, "all three phases")])
def test_a_dead_ct(end, scale, words):
    found = diagnose(LINE, miswire(TRUTH, end, current=scale), 60.0)
    (problem,) = found.problems
    due = abs(TRUTH[end].current[0])
    assert problem.startswith(
        f'At terminal "{end}", the CT of {words} reads nothing where {due:.0f} A is due'
    )
    assert (found.corrected, found.dead_voltage) == (None, ())


@pytest.mark.parametrize(("scale", "words"), [([1, 0, 1], "a CT is dead"), ([1, 0.5, 1], "each CT's ratio")])
def test_one_end_can_only_warn_of_one_odd_current(scale, words):
    found = diagnose(LINE, miswire({"Alder": TRUTH["Alder"]}, "Alder", current=scale), 60.0)
    assert found.problems == ()
    assert words in found.warnings[0]


@pytest.mark.parametrize("load", [((0, -7), (1.08, 0.98)), ((0, 5), (0.98, 1.08)), ((0, -30), (0.95, 1.1))])
def test_ends_of_different_lines(load):
    found = diagnose(LINE, {**TRUTH, "Birch": solve(of_length(60), *load).states["Birch"]}, 60.0)
    (problem,) = found.problems
    assert "belong to different lines" in problem or "current channels belong to this line" in problem
    assert found.corrected is None


def test_different_lines_are_named_with_their_flows():
    (problem,) = diagnose(LINE, miswire(TRUTH, "Birch", current=0.6 * np.exp(0.6j)), 60.0).problems
    assert 'belong to different lines, for "Alder" has 416 A (170 MW, 6 Mvar' in problem


def test_voltages_from_phase_to_phase_are_not_corrected_by_a_scale():
    found = diagnose(LINE, miswire(TRUTH, "Birch", voltage=3**0.5 * np.exp(1j * np.pi / 6)), 60.0)
    assert "from phase to phase" in found.problems[0] and "would still disagree" in found.problems[0]
    assert found.corrected is None


@pytest.mark.parametrize("fault_km", [2, 50, 98])
@pytest.mark.parametrize("ohms", [200, 330, 600])
def test_a_standing_fault_is_never_corrected_as_a_ct_ratio(ohms, fault_km):
    found = diagnose(LINE, solve(LINE, fault_km=fault_km, fault_siemens=(1 / ohms, 0, 0)).states, 60.0)
    assert "high-resistance fault" in found.problems[0]
    assert found.corrected is None


@pytest.mark.parametrize("ahead_ms", [0.1, -0.3, 1.0, -4.0, 7.0])
@pytest.mark.parametrize("name", ["plain", "long", "50 Hz"])
def test_a_clock_offset_is_a_warning_whose_setting_ends_it(name, ahead_ms):
    line = with_end(typical(LINES[name]), 1, clock_offset_ms=2.0)
    hertz = line.frequency_hz - 0.1
    wrong = miswire(solve(line).states, "Birch", turn_deg=-0.36 * hertz * (2.0 + ahead_ms))
    found = diagnose(line, wrong, hertz)
    assert (found.problems, found.corrected) == ((), line)
    (warning,) = found.warnings
    assert f"runs {abs(ahead_ms):.3f} ms" in warning and ("ahead of" in warning) == (ahead_ms > 0)
    assert follow(line, [warning]).terminals[1].clock_offset_ms == pytest.approx(2.0 + ahead_ms, abs=0.002)
    assert diagnose(follow(line, [warning]), wrong, hertz).warnings == ()


@pytest.mark.parametrize("end", ["Alder", "Birch", "Cedar"])
def test_of_three_clocks_the_odd_one_is_named(end):
    line = typical(LINES["tap"])
    wrong = miswire(solve(line, (0, -16, -18)).states, end, turn_deg=-10.8)
    assert list(map(advice, diagnose(line, wrong, 60.0).warnings)) == [(end, ["clock_offset_ms = 0.5"])]


def test_a_clock_offset_shows_in_currents_alone():
    line = with_end(LINE, 1, voltage=())
    wrong = miswire({**TRUTH, "Birch": replace(TRUTH["Birch"], voltage=None)}, "Birch", turn_deg=-10.8)
    assert advice(diagnose(line, wrong, 60.0).warnings[0]) == ("Birch", ["clock_offset_ms = 0.5"])


def test_a_clock_offset_does_not_hide_a_reversed_ct():
    found = diagnose(LINE, miswire(TRUTH, "Birch", current=-1, turn_deg=-43.2), 60.0)
    assert advice(found.problems[0]) == ("Birch", ["current_scale = -1"])
    assert advice(found.warnings[0]) == ("Birch", ["clock_offset_ms = 2"])


@pytest.mark.parametrize("factor", [0.5, 1.609, 3])
def test_load_shows_a_wrong_impedance(factor):
    stated = replace(LINE, sections=(replace(OVERHEAD, z1_ohm_per_km=OVERHEAD.z1_ohm_per_km / factor),))
    found = diagnose(stated, solve(LINE, (0, -25)).states, 60.0)
    assert found.problems == ()
    (warning,) = found.warnings
    shown = re.search(r"shows (\S+) times the stated series impedance \(\[(\S+), (\S+)\]", warning).groups()
    assert list(map(float, shown)) == pytest.approx([factor, 3.25, 36], rel=0.02)


def test_a_length_in_miles_is_offered_where_it_looks_like_a_clock():
    (warning,) = diagnose(typical(of_length(62.1)), TRUTH, 60.0).warnings
    assert "1.61 times" in warning


def test_a_reactor_that_the_configuration_lacks():
    line = typical(of_length(300))
    found = diagnose(line, solve(with_end(line, 1, reactor_mvar=40.0)).states, 60.0)
    assert found.problems == ()
    mvar = re.search(r"add (\d+) to its terminal's reactor_mvar", found.warnings[-1])[1]
    assert int(mvar) == pytest.approx(40, abs=4)


def test_bus_side_vts_that_the_configuration_puts_on_the_line():
    states = solve(with_ends(LINE, vt="bus"), open_poles={0: "ABC", 1: "ABC"}).states
    states["Alder"] = solve(LINE, open_poles={0: "ABC", 1: "ABC"}).states["Alder"]
    found = diagnose(LINE, states, 60.0)
    assert found.problems == ()
    assert list(map(advice, found.warnings)) == [("Birch", ['vt = "bus"'])]


def test_too_little_load_is_said():
    line = typical(of_length(20))
    (warning,) = diagnose(line, solve(line, (0, -0.1), (1, 1)).states, 60.0).warnings
    assert 'too little load to check the CTs at "Alder"' in warning


def test_a_reversed_parallel_current():
    line = typical(LINES["double"])
    states = solve(line).states
    states["Alder"] = replace(states["Alder"], parallel_current=states["Alder"].parallel_current * [1, -1, 1])
    (warning,) = diagnose(line, states, 60.0).warnings
    assert "parallel_current opposes this circuit's current in phase B" in warning
