"""Type, direction and whether it is a fault at all, from one end."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.analysis.detection.single_ended import assess
from streamlocator.estimators.types import TerminalPhasors
from streamlocator.grid.line import SeriesCapacitor
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.grid.switching import SwitchingState
from streamlocator.measurements import Phasors
from testing.circuits import (
    DOUBLE,
    FAULT_TYPES,
    LONG,
    altered,
    fault,
    fault_admittance,
    make_line,
    miscalibrated,
    positive_sequence,
    solve,
    with_terminal,
)

LINES = {
    "plain": make_line(),
    "long": make_line(LONG),
    "stiff source": make_line(near={"source_z1_ohm": 0.01j, "source_z0_ohm": 0.01j}),
    "weak infeed": make_line(near={"source_z1_ohm": 900 + 500j, "source_z0_ohm": 2 + 40j}),
    "no earth": make_line(near={"source_z0_ohm": 1e6 + 0j}),
    "limiter": make_line(near={"limiter_ohm": 10j}),
    "series capacitor": make_line(series_capacitors=(SeriesCapacitor(0.0, 15.0),)),
    "double": make_line(DOUBLE),
}
NOTHING = np.zeros(3, complex)


def verdict(data):
    found = assess(data.line, data.local)
    return found.is_fault, found.fault_type, found.direction


def without_voltage(data):
    return altered(data, 0, lambda phasors: replace(phasors, voltage=None))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("name", LINES)
def test_faults_ahead(fault_type, name):
    for km, angle_deg in ((5.0, 20), (92.0, -20)):
        data = fault(LINES[name], km, fault_type, 3.0, angle_deg=angle_deg)
        assert verdict(data) == (True, fault_type, "forward")


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("name", ["plain", "long", "weak infeed", "series capacitor", "double"])
def test_faults_behind(fault_type, name):
    assert verdict(fault(LINES[name], 50.0, fault_type, 3.0, on="near")) == (True, fault_type, "reverse")


@pytest.mark.parametrize("angle_deg", [-25, 0, 25])
def test_a_hundred_ohms_far_away(angle_deg):
    assert verdict(fault(LINES["long"], 280.0, "BG", 100.0, angle_deg=angle_deg)) == (True, "BG", "forward")


def test_poor_instruments_keep_the_answer():
    random = np.random.default_rng(2)
    line = make_line(instrument_error_percent=5.0)
    for fault_type in FAULT_TYPES * 10:
        data = miscalibrated(fault(line, random.uniform(2, 98), fault_type, 5.0), 0.05, random)
        assert verdict(data) == (True, fault_type, "forward")


def test_confidence_falls_near_a_border_and_with_blur():
    line = make_line()
    clear = fault(line, 50.0, "BCG", 1.0).local
    assert assess(line, clear).confidence == 1
    assert assess(line, replace(clear, relative_error=0.3)).confidence < 0.6
    assert assess(line, fault(line, 50.0, "BCG", 1.0, earth_ohms=150.0).local).confidence < 0.8


def test_a_fault_on_the_parallel_circuit_is_not_ours():
    assert verdict(fault(LINES["double"], 85.0, "AG", on="parallel")) == (True, "AG", "reverse")


def test_capacitors_that_divert_a_far_fault_do_not_hide_it():
    line = make_line(DOUBLE, series_capacitors=(SeriesCapacitor(0.0, 12.0), SeriesCapacitor(100.0, 12.0)))
    data = without_voltage(fault(line, 90.0, "BC", 1.0))
    during = data.local.fault
    assert abs(during.parallel_current[1]) > abs(during.current[1])
    assert verdict(data) == (True, "BC", "forward")
    assert verdict(without_voltage(fault(line, 30.0, "BC", 1.0, on="parallel")))[2] == "reverse"


def test_a_fault_behind_an_idle_line_is_not_called_forward():
    assert verdict(fault(LINES["long"], 50.0, "AG", 1.0, on="near", open_ends=(1,)))[2] != "forward"


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_currents_alone(fault_type):
    def seen(name, **where):
        return verdict(without_voltage(fault(LINES[name], 60.0, fault_type, 2.0, **where)))

    assert seen("plain") == (True, fault_type, "unknown")
    assert seen("double") == (True, fault_type, "forward")
    assert seen("double", on="parallel") == (True, fault_type, "reverse")
    assert seen("double", on="near")[2] == "unknown"


@pytest.mark.parametrize(("on", "direction"), [("line", "forward"), ("near", "reverse")])
@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_positive_sequence_alone_gives_direction_and_no_type(fault_type, on, direction):
    line = make_line()
    told = with_terminal(line, 0, voltage=("V1",), current=("I1",))

    data = altered(fault(line, 60.0, fault_type, 2.0, on=on, told=told), 0, positive_sequence)
    assert verdict(data) == (True, None, direction)


@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABC"])
def test_closing_onto_a_fault(fault_type):
    line = make_line()
    during = solve(line, 60.0, fault_admittance(fault_type, 2.0), open_ends=(1,))[0]
    dead = Phasors(NOTHING, NOTHING)
    found = assess(
        line, TerminalPhasors(dead, during, switching=SwitchingState.prefault(line, line.terminals[0], dead))
    )
    assert (found.is_fault, found.fault_type, found.direction) == (True, fault_type, "forward")


def harmless(line):
    """Pairs of states, before and after something that is not a fault."""

    def state(**conditions):
        return solve(line, 50.0, **conditions)[0]

    loaded, idle = state(), state(open_ends=(1,))
    one_pole = np.array([0, 1, 1])
    load = solve(line, 50.0, np.eye(3) / (250 + 120j), on="far")[0]
    far_pole_open = np.where(one_pole, loaded.current, idle.current)
    return {
        "load pick-up": (loaded, load),
        "load lost": (load, loaded),
        "power transfer": (state(angle_deg=5), state(angle_deg=30)),
        "far end opens": (loaded, idle),
        "far end closes": (idle, loaded),
        "both ends open": (loaded, Phasors(NOTHING, NOTHING)),
        "energising": (Phasors(NOTHING, NOTHING), idle),
        "energising with a bus VT": (replace(idle, current=NOTHING), idle),
        "swing": (state(angle_deg=40), state(angle_deg=65)),
        "deep swing": (state(angle_deg=110), state(angle_deg=160)),
        "blown fuse": (loaded, replace(loaded, voltage=loaded.voltage * one_pole)),
        "all fuses": (loaded, replace(loaded, voltage=NOTHING)),
        "failed CT": (loaded, replace(loaded, current=loaded.current * one_pole)),
        "shunted CT": (loaded, replace(loaded, current=loaded.current * [0.5, 1, 1])),
        "mended CT": (replace(loaded, current=loaded.current * one_pole), loaded),
        "far pole opens": (loaded, Phasors(loaded.voltage * [1.02, 1, 1], far_pole_open)),
        "capacitor bank": (loaded, Phasors(loaded.voltage * 1.03, loaded.current + 90j * TO_PHASES[:, 1])),
    }


@pytest.mark.parametrize("name", ["plain", "long"])
@pytest.mark.parametrize("far_source_known", [True, False])
def test_what_is_not_a_fault(name, far_source_known):
    line = LINES[name]
    told = line if far_source_known else with_terminal(line, 1, source_z1_ohm=None, source_z0_ohm=None)
    assert [
        what for what, states in harmless(line).items() if assess(told, TerminalPhasors(*states)).is_fault
    ] == []
