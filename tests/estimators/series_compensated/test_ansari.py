"""Ansari's method against exact phasor solutions, and transients simulated with another varistor model."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.estimators.series_compensated.ansari import ansari_formula, series_parallel
from streamlocator.estimators.series_compensated.mov_kernel import drive_capacitor
from streamlocator.estimators.types import Z95, NotApplicable
from streamlocator.grid.line import SeriesCapacitor, Tap
from streamlocator.grid.sequence import to_sequences
from streamlocator.grid.varistor import series_capacitor_ohm
from streamlocator.simulate import Errors, Recorder, Scenario, Source
from testing.circuits import altered, fault, with_terminal
from testing.compensated import (
    LENGTH_KM,
    SECTION,
    compensated_line,
    recorded,
    streamed,
    without_samples,
)

PERCENT = LENGTH_KM / 100
BANK = SeriesCapacitor(0.0, 40.0, 150.0)
PROTECTIVE_A = 150e3 / 40 / 2**0.5


def settled(line, km, fault_type="AG", ohms=10.0, **conditions):
    """The currents alone, at one end, once all ringing has died."""
    data = altered(fault(line, km, fault_type, ohms, **conditions), 0, lambda p: replace(p, voltage=None))
    return replace(data, ends=(data.local, None), opening_s=2.0)


def covers(estimate, km):
    return abs(estimate.distance_km - km) <= Z95 * estimate.sigma_km


def test_a_bank_is_a_capacitor_until_its_mov_conducts():
    assert series_capacitor_ohm(BANK, 0.0) == series_capacitor_ohm(BANK, 0.9 * PROTECTIVE_A) == -40j
    assert series_capacitor_ohm(replace(BANK, protective_level_kv=None), 1e5) == -40j
    assert series_capacitor_ohm(BANK, 2 * PROTECTIVE_A) == pytest.approx(40 * (0.338 - 0.466j), abs=0.02)


def test_a_banks_impedance_is_continuous_and_passive_at_any_current():
    ohms = np.array([series_capacitor_ohm(BANK, pu * PROTECTIVE_A) for pu in np.geomspace(0.5, 100, 5000)])
    assert np.abs(np.diff(ohms)).max() < 0.1
    assert (ohms.real >= 0).all() and (ohms.imag < 0).all()


@pytest.mark.parametrize("per_unit", [0.5, 1.5, 2.0, 4.0, 8.0])
def test_a_bank_driven_in_time_agrees_with_goldsworthy(per_unit):
    turn = np.exp(2j * np.pi * np.arange(6 * 64) / 64)
    amperes = per_unit * PROTECTIVE_A
    volts = drive_capacitor(2**0.5 * amperes * turn.real[:, None], np.array([40.0, 150e3, 30.0]), 64)
    ohms = 2**0.5 * (volts[-64:, 0] / turn[-64:]).mean() / amperes
    assert ohms == pytest.approx(
        series_capacitor_ohm(BANK, amperes), abs=0.1 * BANK.x_ohm if per_unit > 1 else 1e-6
    )


@pytest.mark.parametrize("banks", ["ends", "middle", "near", "far", "none"])
@pytest.mark.parametrize(
    ("km", "fault_type", "ohms"), [(12, "AG", 1), (95, "BCG", 10), (140, "CG", 100), (235, "CAG", 5)]
)
def test_exact_where_no_mov_conducts(banks, km, fault_type, ohms):
    estimate = series_parallel(settled(compensated_line(banks, movs=False), km, fault_type, ohms))
    assert estimate.distance_km == pytest.approx(km, abs=0.1 * PERCENT)
    assert not estimate.candidates and not estimate.warnings


@pytest.mark.parametrize(("km", "fault_type", "ohms"), [(12, "AG", 1), (140, "BCG", 10), (235, "CG", 100)])
def test_the_formula_agrees_with_the_solver_without_capacitance_or_conducting_movs(km, fault_type, ohms):
    section = replace(SECTION, b1_us_per_km=0.0, b0_us_per_km=0.0)
    line = compensated_line("ends", movs=False, sections=(section,))
    data = settled(line, km, fault_type, ohms)
    end = data.local
    fraction = ansari_formula(
        delta_ia=to_sequences(end.fault.current - end.prefault.current)[1],
        delta_ib=to_sequences(end.fault.parallel_current - end.prefault.parallel_current)[1],
        z_l=line.z1_ohm,
        z_sc=-1j * line.series_capacitors[0].x_ohm,
        z_sa=line.terminals[0].source_z1_ohm,
        z_sb=line.terminals[1].source_z1_ohm,
    )
    assert fraction * LENGTH_KM == pytest.approx(km, abs=0.001 * PERCENT)
    assert fraction * LENGTH_KM == pytest.approx(series_parallel(data).distance_km, abs=0.01 * PERCENT)


@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 20.0), ("BC", 40.0), ("BCG", 40.0), ("ABC", 20.0)])
def test_resistance_is_to_earth_or_between_two_phases_or_in_each_of_three(fault_type, ohms):
    line = compensated_line("ends", movs=False)
    data = replace(fault(line, 170.0, fault_type, 20.0), opening_s=2.0)
    assert series_parallel(data).resistance_ohm == pytest.approx(ohms, rel=0.01)
    assert series_parallel(settled(line, 170.0, fault_type, 20.0)).resistance_ohm is None


def test_resistance_from_waveforms_with_conducting_movs():
    data = recorded(compensated_line("ends", voltage=True), "BC", 100.0, 10.0)
    assert series_parallel(data).resistance_ohm == pytest.approx(10.0, rel=0.1)


def test_exact_with_sections_reactors_and_off_nominal_frequency():
    other = replace(SECTION, length_km=100.0, z1_ohm_per_km=0.03 + 0.42j, z0_ohm_per_km=0.3 + 1.3j)
    line = compensated_line("ends", movs=False, sections=(replace(SECTION, length_km=150.0), other))
    line = with_terminal(with_terminal(line, 0, reactor_mvar=80.0), 1, reactor_mvar=120.0)
    estimate = series_parallel(settled(line, 190.0, frequency_hz=59.7))
    assert estimate.distance_km == pytest.approx(190.0, abs=0.2 * PERCENT)


def test_voltages_take_the_place_of_the_near_source():
    line = compensated_line("middle", movs=False)
    told = with_terminal(line, 0, source_z1_ohm=None, source_z0_ohm=None)
    data = replace(fault(line, 170.0, "BG", 20.0, told=told), opening_s=2.0)
    assert series_parallel(data).distance_km == pytest.approx(170.0, abs=0.1 * PERCENT)


def test_both_sides_of_a_bank_are_given_when_a_short_faults_phasors_cannot_tell():
    # With no earth current and no varistor, the bank only shifts the apparent place by its own reactance.
    data = settled(compensated_line("middle", movs=False), 60.0, "BC", 60.0)
    estimate = series_parallel(replace(data, opening_s=0.08))
    near, far = sorted(estimate.candidates, key=lambda place: place.distance_km)
    assert (near.branch, far.branch) == ("before the bank at 110 km", "beyond the bank at 110 km")
    assert near.distance_km == pytest.approx(60.0, abs=0.5 * PERCENT)
    assert far.distance_km == pytest.approx(60.0 + 50 / 0.36, abs=3 * PERCENT)
    assert covers(estimate, near.distance_km) and covers(estimate, far.distance_km)
    assert "which side" in estimate.warnings[0]


def test_waveforms_tell_the_side_that_phasors_cannot():
    estimate = series_parallel(recorded(compensated_line("middle", movs=False), "BC", 60.0, 60.0))
    assert estimate.distance_km == pytest.approx(60.0, abs=1.8 * PERCENT)
    assert not estimate.candidates


@pytest.mark.parametrize(
    ("banks", "km", "fault_type", "ohms"),
    [
        ("ends", 8, "AG", 1),
        ("ends", 130, "BC", 5),
        ("ends", 240, "ABC", 2),
        ("middle", 104, "CAG", 2),
        ("middle", 116, "CAG", 2),
        ("near", 200, "CA", 1.5),
        ("far", 200, "BG", 100),  # the line beyond the fault resonates with the far bank
    ],
)
def test_waveforms_with_conducting_movs_arcs_and_noise(banks, km, fault_type, ohms):
    scenario, errors = Scenario(frequency_offset_hz=0.08), Errors(noise_percent=0.1)
    line = compensated_line(banks)
    data = recorded(line, fault_type, km, ohms, arc_volts=3e3, scenario=scenario, errors=errors)
    estimate = series_parallel(data)
    assert estimate.distance_km == pytest.approx(km, abs=1.8 * PERCENT)
    assert covers(estimate, km) and estimate.sigma_km < 3 * PERCENT
    assert not estimate.warnings


@pytest.mark.parametrize(("rate_hz", "cycles"), [(960, 4.0), (15360, 4.0), (3840, 1.5)])
def test_slow_and_fast_recorders_and_short_faults(rate_hz, cycles):
    data = recorded(compensated_line("ends"), "AG", 180.0, 5.0, cycles=cycles, recorder=Recorder(rate_hz))
    assert series_parallel(data).distance_km == pytest.approx(180.0, abs=PERCENT)


def test_ringing_spoils_phasors_and_the_interval_says_so():
    data = recorded(compensated_line("ends"), "CA", 150.0, 10.0)
    waveforms, phasors = series_parallel(data), series_parallel(without_samples(data))
    assert abs(waveforms.distance_km - 150.0) < abs(phasors.distance_km - 150.0) < 6 * PERCENT
    assert covers(phasors, 150.0) and phasors.sigma_km > waveforms.sigma_km


@pytest.mark.parametrize(
    ("banks", "km", "fault_type", "ohms"),
    [("ends", 160, "ABC", 50), ("middle", 35, "CG", 60), ("far", 115, "CA", 40)],
)
def test_a_pmus_frames_carry_enough_of_the_ringing(banks, km, fault_type, ohms):
    estimate = series_parallel(streamed(compensated_line(banks), fault_type, km, ohms, cycles=5.0))
    assert estimate.distance_km == pytest.approx(km, abs=1.8 * PERCENT)
    assert covers(estimate, km) and not estimate.candidates


def test_a_gap_in_the_waveforms_leaves_the_phasors():
    data = recorded(compensated_line("ends"), "AG", 150.0, 10.0)
    trace = data.local.samples
    kept = np.abs(trace.time_s - data.inception_s - 0.02) > 0.004
    torn = replace(trace, **{k: getattr(trace, k)[kept] for k in ("time_s", "current", "parallel_current")})
    estimate = series_parallel(replace(data, ends=(replace(data.local, samples=torn), None)))
    assert estimate.distance_km == series_parallel(without_samples(data)).distance_km


def test_a_wrong_far_source_misleads_it_within_its_interval():
    line = compensated_line("none", impedance_error_percent=5.0)
    weaker = Scenario(sources={"R": Source(z1_ohm=1.25 * (3 + 25j), z0_ohm=1.25 * (6 + 40j))})
    estimate = series_parallel(recorded(line, "BC", 100.0, 80.0, scenario=weaker))
    assert abs(estimate.distance_km - 100.0) > PERCENT
    assert covers(estimate, 100.0)


@pytest.mark.parametrize(("banks", "km"), [("ends", 40), ("ends", 230), ("middle", 90), ("middle", 200)])
def test_a_fault_on_the_other_circuit_is_declined(banks, km):
    with pytest.raises(NotApplicable, match="parallel circuit"):
        series_parallel(recorded(compensated_line(banks), "AG", km, 5.0, circuit=1))


@pytest.mark.parametrize("bus", ["near", "far"])
def test_a_bus_fault_is_declined(bus):
    with pytest.raises(NotApplicable, match="same currents"):
        series_parallel(settled(compensated_line("ends", movs=False), 100.0, on=bus))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda p: replace(p, parallel_current=None), "parallel circuit's currents"),
        (lambda p: replace(p, parallel_current=0 * p.current), "did not share"),
        (lambda p: replace(p, parallel_current=-p.parallel_current), "did not share"),
    ],
)
def test_unusable_parallel_currents_are_declined(change, reason):
    with pytest.raises(NotApplicable, match=reason):
        series_parallel(altered(settled(compensated_line("ends", movs=False), 100.0), 0, change))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda line: with_terminal(line, 1, source_z1_ohm=None), "source_z1_ohm.* at R"),
        (lambda line: with_terminal(line, 0, source_z0_ohm=None), "source_z0_ohm.* at S"),
        (lambda line: with_terminal(line, 0, limiter_ohm=5j), "limiter"),
        (lambda line: with_terminal(line, 0, current=("I1",)), "positive sequence"),
        (lambda line: replace(line, tap=Tap(50.0, (SECTION,))), "tap"),
    ],
)
def test_lines_that_it_does_not_suit_are_declined(change, reason):
    line = compensated_line("ends", movs=False)
    with pytest.raises(NotApplicable, match=reason):
        series_parallel(settled(line, 100.0, told=change(line)))
