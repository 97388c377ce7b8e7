"""Settled currents and voltages against textbook formulas."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.grid.line import SeriesCapacitor
from streamlocator.grid.sequence import A
from streamlocator.simulate import Fault, Scenario, Source, Switching, simulate
from testing.lines import BARE, CABLE, DOUBLE, MIXED, OVERHEAD, PLAIN, TAPPED, with_ends
from testing.scenarios import NO_INFEED

EMF = PLAIN.phase_volts
Z1, Z0 = OVERHEAD.z1_ohm_per_km, OVERHEAD.z0_ohm_per_km
RADIAL = {"Birch": NO_INFEED}


def settled(waveforms, signals):
    """Rms phasors fitted to the last 500 steps."""
    angle = 2 * math.pi * waveforms.frequency_hz * waveforms.time_s[-500:]
    real, imaginary = np.linalg.lstsq(np.column_stack([np.cos(angle), -np.sin(angle)]), signals[-500:])[0]
    return (real + 1j * imaginary) / math.sqrt(2)


def alder_current(line, *faults, **settings):
    faults = tuple(replace(fault, start_s=0.01) for fault in faults)
    waveforms = simulate(line, Scenario(faults, end_s=0.6, **settings))
    return settled(waveforms, waveforms.ends["Alder"].current)


def series(z):
    return np.array([[1, z], [0, 1]])


def long_line(section, speed):
    z = complex(section.z1_ohm_per_km.real, section.z1_ohm_per_km.imag * speed)
    y = 1e-6j * section.b1_us_per_km * speed
    angle, surge = cmath.sqrt(z * y) * section.length_km, cmath.sqrt(z / y)
    return np.array(
        [[cmath.cosh(angle), surge * cmath.sinh(angle)], [cmath.sinh(angle) / surge, cmath.cosh(angle)]]
    )


@pytest.mark.parametrize("offset_hz", [0, -0.4])
@pytest.mark.parametrize(
    "line",
    [MIXED, replace(PLAIN, sections=(replace(OVERHEAD, length_km=400),)), replace(PLAIN, sections=(CABLE,))],
)
def test_load_flow_obeys_the_long_line_equations(line, offset_hz):
    waveforms = simulate(line, Scenario(end_s=0.1, frequency_offset_hz=offset_hz))
    (vs, i_s), (vr, ir) = ([settled(waveforms, x)[0] for x in end[:2]] for end in waveforms.ends.values())
    chain = np.linalg.multi_dot([np.eye(2), *(long_line(s, 1 + offset_hz / 60) for s in line.sections)])
    assert [vs, i_s] == pytest.approx(chain @ [vr, -ir], rel=1e-4)
    assert vs + complex(1, 12 * (1 + offset_hz / 60)) * i_s == pytest.approx(EMF, rel=1e-4)


def test_stepping_stays_in_the_steady_state():
    still = Scenario(end_s=0.3, frequency_offset_hz=0.2)
    stepped = replace(still, switchings=(Switching(0.01, "Alder", "close"),))
    assert simulate(MIXED, stepped).ends["Birch"].current == pytest.approx(
        simulate(MIXED, still).ends["Birch"].current, abs=1e-4
    )


LOOP1, LOOP0 = 1 + 12j + 30 * Z1, 2 + 18j + 30 * Z0


@pytest.mark.parametrize(
    ("kind", "phase", "amperes"),
    [
        ("AG", 0, 3 * EMF / (2 * LOOP1 + LOOP0 + 3 * 8)),
        ("CG", 2, 3 * A * EMF / (2 * LOOP1 + LOOP0 + 3 * 8)),
        ("BC", 1, (A * A - A) * EMF / (2 * LOOP1 + 8)),
        ("ABC", 0, EMF / (LOOP1 + 8)),
        ("ABCG", 1, A * A * EMF / (LOOP1 + 8)),
    ],
)
def test_fault_currents_follow_from_the_sequence_networks(kind, phase, amperes):
    assert alder_current(BARE, Fault(kind, 30, 8), sources=RADIAL)[phase] == pytest.approx(amperes, rel=1e-4)


def test_two_phases_to_earth():
    z1, z0 = LOOP1 + 8, LOOP0 + 8
    assert alder_current(BARE, Fault("BCG", 30, 8), sources=RADIAL).sum() == pytest.approx(
        -3 * EMF / (z1 + 2 * z0), rel=1e-4
    )


def test_a_source_without_emf_is_a_load():
    current = alder_current(BARE, sources={"Birch": Source(500 + 100j, emf_pu=0)})
    assert current[0] == pytest.approx(EMF / (1 + 12j + 100 * Z1 + 500 + 100j), rel=1e-4)


def test_a_limiter_acts_only_during_a_fault():
    line = with_ends(BARE, limiter_ohm=3 + 10j)
    during = alder_current(line, Fault("ABC", 30, 8), sources=RADIAL)
    assert during[0] == pytest.approx(EMF / (LOOP1 + 8 + 3 + 10j), rel=1e-4)
    assert alder_current(line, Fault("ABC", 30, 8, end_s=0.05)) == pytest.approx(
        alder_current(BARE), rel=1e-4
    )


def test_a_reactor_draws_its_current_through_the_cts():
    waveforms = simulate(with_ends(BARE, reactor_mvar=50), Scenario(end_s=0.1))
    voltage, current = (sum(settled(waveforms, end[k]) for end in waveforms.ends.values()) for k in (0, 1))
    assert abs(current / voltage) == pytest.approx(50 / 230**2, rel=1e-4)
    assert np.angle(current / voltage, deg=True) == pytest.approx(-89.8, abs=0.05)


@pytest.mark.parametrize(
    ("at_km", "fault_km", "in_loop"), [(0, 0, True), (20, 30, True), (40, 30, False), (100, 100, False)]
)
def test_a_bank_is_in_the_loop_of_faults_beyond_it(at_km, fault_km, in_loop):
    line = replace(BARE, series_capacitors=(SeriesCapacitor(at_km, 6),))
    current = alder_current(line, Fault("ABC", fault_km, 8), sources=RADIAL)
    assert current[0] == pytest.approx(EMF / (1 + 12j + fault_km * Z1 + 8 - 6j * in_loop), rel=1e-4)


def test_a_fault_on_a_tap_is_measured_from_the_first_terminal():
    line = replace(
        TAPPED,
        sections=BARE.sections,
        tap=replace(TAPPED.tap, sections=(replace(BARE.sections[0], length_km=30, z1_ohm_per_km=2 * Z1),)),
    )
    current = alder_current(line, Fault("ABC", 55, 8, branch="Cedar"), sources={**RADIAL, "Cedar": NO_INFEED})
    assert current[0] == pytest.approx(EMF / (1 + 12j + 40 * Z1 + 15 * 2 * Z1 + 8), rel=1e-4)


def test_a_fault_on_the_other_circuit_is_fed_round_the_far_bus():
    line = replace(DOUBLE, sections=(replace(DOUBLE.sections[0], b1_us_per_km=0, b0_us_per_km=0),))
    waveforms = simulate(
        line, Scenario((Fault("AG", 30, 8, start_s=0.01, circuit=1),), end_s=0.6, sources=RADIAL)
    )
    own, other = (settled(waveforms, x)[0] for x in waveforms.ends["Alder"][1:])
    mutual = 0.06 + 0.6j
    z1, z0 = 1 + 12j + 30 * 0.85 * Z1, 2 + 18j + 30 * (0.85 * Z0 + 0.15 * mutual)
    total = 3 * EMF / (2 * z1 + z0 + 3 * 8)
    assert [own, other] == pytest.approx([0.15 * total, 0.85 * total], rel=2e-4)
