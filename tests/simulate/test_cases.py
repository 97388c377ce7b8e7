"""Breakers, arcs and the ready-made sequences."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.grid.feeder import Feeder
from streamlocator.simulate import Fault, Scenario, Switching, cases, simulate
from testing import scenarios
from testing.lines import BARE, DOUBLE, OVERHEAD, PLAIN, TAPPED, with_ends

FAULT = Fault("AG", 30, 5, start_s=0.1)
PEAK_VOLTS = PLAIN.phase_volts * 2**0.5


def peaks(waveforms, signals, at_s):
    """Each phase's largest magnitude in the cycle that follows."""
    return np.abs(signals[(waveforms.time_s >= at_s) & (waveforms.time_s < at_s + 1 / 60)]).max(axis=0)


def flowing(waveforms, end, at_s):
    current = peaks(waveforms, waveforms.ends[end].current, at_s)
    return "".join(phase for phase, amperes in zip("ABC", current, strict=True) if amperes > 1)


def faulted(waveforms, at_s):
    current = peaks(waveforms, waveforms.fault_current, at_s)
    return "".join(phase for phase, amperes in zip("ABC", current, strict=True) if amperes > 1000)


def test_each_end_opens_within_a_cycle_of_its_own_time():
    waveforms = simulate(TAPPED, cases.trip(TAPPED, FAULT, cycles=(2, 4, 6)))
    parted = {"Alder": 2, "Birch": 4, "Cedar": 6}
    assert sorted((i.terminal, i.pole) for i in waveforms.interruptions) == [
        (t, p) for t in parted for p in "ABC"
    ]
    for time_s, terminal, pole, _ in waveforms.interruptions:
        assert 0 < (time_s - 0.1) * 60 - parted[terminal] < 1
        current = waveforms.ends[terminal].current[:, "ABC".index(pole)]
        assert np.abs(current[waveforms.time_s >= time_s]).max() < 1e-6


def test_opening_an_inductive_circuit_makes_no_numerical_ringing():
    line = with_ends(BARE, vt="bus")
    waveforms = simulate(line, cases.trip(line, replace(FAULT, type="ABCG")))
    voltage = waveforms.ends["Alder"].voltage[waveforms.time_s > waveforms.interruptions[-1].time_s + 1e-3]
    assert np.abs(voltage).max() == pytest.approx(PEAK_VOLTS, rel=1e-3)
    assert np.abs(np.diff(voltage, 2, axis=0)).max() < 1e-3 * PEAK_VOLTS


def test_line_vts_see_the_faulted_phase_die_and_the_others_keep_their_charge():
    waveforms = simulate(PLAIN, cases.trip(PLAIN, FAULT))
    last = waveforms.ends["Alder"].voltage[-256:]
    assert np.abs(last[:, 0]).max() < 1e-3 * PEAK_VOLTS
    assert np.abs(last[:, 1:]).min() > 0.5 * PEAK_VOLTS


def test_an_arc_adds_a_square_wave_to_the_fault_voltage():
    waveforms = simulate(PLAIN, Scenario((Fault("AG", 0, 2, arc_volts=1500, start_s=0.1),), end_s=0.2))
    current = waveforms.fault_current[:, 0]
    burning = np.abs(current) > 1
    assert burning.sum() > 1400
    expected = 2 * current + 1500 * np.sign(current)
    assert waveforms.ends["Alder"].voltage[burning, 0] == pytest.approx(expected[burning], abs=0.01)


def test_a_single_pole_reclose_that_holds_restores_the_load():
    waveforms = simulate(PLAIN, cases.reclose(PLAIN, FAULT, holds=True, single_pole=True))
    assert [flowing(waveforms, "Birch", t) for t in (0.05, 0.4, 0.7, 1.0)] == ["ABC", "BC", "BC", "ABC"]
    assert [faulted(waveforms, t) for t in (0.12, 0.68)] == ["A", ""]
    current = waveforms.ends["Alder"].current
    assert peaks(waveforms, current, 1.2) == pytest.approx(peaks(waveforms, current, 0.05), rel=2e-3)


@pytest.mark.parametrize(("single_pole", "dead_time"), [(True, "BC"), (False, "")])
def test_a_reclose_onto_a_standing_fault_trips_all_poles(single_pole, dead_time):
    waveforms = simulate(PLAIN, cases.reclose(PLAIN, FAULT, holds=False, single_pole=single_pole))
    assert [flowing(waveforms, "Alder", t) for t in (0.4, 0.68, 0.9)] == [dead_time, "ABC", ""]
    assert [flowing(waveforms, "Birch", t) for t in (0.68, 0.9)] == [dead_time, ""]
    assert [faulted(waveforms, t) for t in (0.12, 0.4, 0.68, 0.9)] == ["A", "", "A", ""]


def test_a_fault_evolves():
    waveforms = simulate(PLAIN, scenarios.evolving(PLAIN, FAULT, "CAG"))
    assert [faulted(waveforms, t) for t in (0.05, 0.11, 0.16, 0.3)] == ["", "A", "AC", ""]


def test_closing_onto_a_fault():
    waveforms = simulate(PLAIN, scenarios.close_onto_fault(PLAIN, FAULT))
    assert [flowing(waveforms, "Alder", t) for t in (0.05, 0.12, 0.3)] == ["", "ABC", ""]
    assert (faulted(waveforms, 0.12), flowing(waveforms, "Birch", 0.12)) == ("A", "")


def test_energising_draws_charging_current_and_then_load():
    waveforms = simulate(PLAIN, scenarios.energise(PLAIN, start_s=0.1))
    assert [flowing(waveforms, "Alder", t) for t in (0.05, 0.15)] == ["", "ABC"]
    assert [flowing(waveforms, "Birch", t) for t in (0.15, 0.3)] == ["", "ABC"]


def test_a_swing_reaches_the_current_of_its_widest_angle():
    waveforms = simulate(BARE, scenarios.power_swing(angle_deg=110, start_s=0.1))
    widest = 2 * PEAK_VOLTS * np.sin(np.radians(60)) / abs(3 + 32j + BARE.z1_ohm)
    assert np.abs(waveforms.ends["Alder"].current).max() == pytest.approx(widest, rel=2e-3)


def test_a_bus_fault_passes_through_the_line():
    waveforms = simulate(BARE, cases.bus_fault(BARE, FAULT, "Birch"))
    near, far = (end.current for end in waveforms.ends.values())
    assert np.abs(near).max() > 2000
    assert np.abs(near + far).max() < 0.1
    assert (faulted(waveforms, 0.12), faulted(waveforms, 0.2), flowing(waveforms, "Alder", 0.5)) == (
        "A",
        "",
        "ABC",
    )


def test_a_fault_on_the_other_circuit_trips_only_that_circuit():
    waveforms = simulate(DOUBLE, cases.trip(DOUBLE, replace(FAULT, circuit=1)))
    assert [i.circuit for i in waveforms.interruptions] == [1] * 6
    assert flowing(waveforms, "Alder", 0.5) == "ABC"


@pytest.mark.parametrize(("kind", "single_pole"), [("AG", True), ("BC", False), ("ABCG", False)])
def test_a_shunt_reactors_dc_does_not_keep_a_transient_fault_alive_until_the_reclose(kind, single_pole):
    line = with_ends(PLAIN, reactor_mvar=40)
    scenario = cases.reclose(line, Fault(kind, 30, 2, start_s=0.104), holds=True, single_pole=single_pole)
    waveforms = simulate(line, scenario)
    assert np.abs(waveforms.fault_current[waveforms.time_s > 0.4]).max() < 1e-6
    assert np.abs(waveforms.ends["Alder"].voltage).max() < 3 * 2**0.5 * line.phase_volts


@pytest.mark.parametrize(
    ("line", "scenario", "complaint"),
    [
        (PLAIN, Scenario((Fault("AG", 101),)), "101 km is not on the line, which runs from 0 to 100 km"),
        (PLAIN, Scenario((Fault("AG", float("nan")),)), "nan km is not on the line"),
        (TAPPED, Scenario((Fault("AG", 30, branch="Cedar"),)), "leg to 'Cedar', which runs from 40 to 70 km"),
        (PLAIN, Scenario((Fault("AX"),)), "'AX' is not one of AG"),
        (PLAIN, Scenario((Fault("AG", 1, -1),)), "cannot be negative"),
        (PLAIN, Scenario((Fault("AG", circuit=1),)), "no second circuit"),
        (
            PLAIN,
            Scenario(switchings=(Switching(1, "Elm", "open"),)),
            "no terminal 'Elm', only 'Alder', 'Birch'",
        ),
        (PLAIN, Scenario(end_s=1e6), "the limit is 60 s"),
        (PLAIN, Scenario((Fault("AG", branch="Birch"),)), "it has no tap"),
        (replace(PLAIN, sections=(replace(OVERHEAD, length_km=1e4),)), Scenario(), "the limit is 200"),
        (replace(PLAIN, sections=(replace(OVERHEAD, z0m_ohm_per_km=2j),)), Scenario(), "give out energy"),
        (replace(PLAIN, feeder=Feeder(())), Scenario(), "a feeder with no spans"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(line, scenario, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(line, scenario)
