"""Each solver agrees with its paper's formula on a line without capacitance, even where both are wrong."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.estimators.two_ended import kim
from streamlocator.estimators.two_ended.bukvisova import bukvisova, bukvisova_formula
from streamlocator.estimators.two_ended.lumped import two_end_lumped, two_end_lumped_formula
from streamlocator.estimators.two_ended.parameter_free import symmetrical, symmetrical_formula
from streamlocator.estimators.two_ended.unsynchronized import unsynchronized, unsynchronized_formula
from streamlocator.grid.propagation import waveform_segments
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import Phasors, Trace
from testing.circuits import LONG, METRE, SHORT, altered, fault, make_line

LINE = make_line(SHORT)
Z_L, KM = LINE.z1_ohm, LINE.length_km
OMEGA = 2 * np.pi * LINE.frequency_hz
FAULTS = ("AG", "BC", "BCG", "ABC")


def with_ct_error(fault_type, line=LINE):
    """A fault whose remote CTs read 3 % high, so that each method has an error of its own."""
    data = fault(line, 63.0, fault_type, 6.0)
    return altered(data, 1, lambda phasors: replace(phasors, current=1.03 * phasors.current))


def superimposed_loops(data):
    """V_S, I_S, V_R and I_R: between B and C, or in A without the zero sequence."""
    weights = np.array([2, -1, -1]) / 3 if data.fault_type == "AG" else np.array([0, 1, -1])
    for end in data.ends:
        yield weights @ (end.fault.voltage - end.prefault.voltage)
        yield weights @ (end.fault.current - end.prefault.current)


def fault_phasors(data):
    return [phases for end in data.ends for phases in (end.fault.voltage, end.fault.current)]


@pytest.mark.parametrize("fault_type", FAULTS)
def test_two_end_lumped(fault_type):
    data = with_ct_error(fault_type)
    m = two_end_lumped_formula(*superimposed_loops(data), Z_L)
    assert abs(m * KM - 63.0) > 0.1
    assert two_end_lumped(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("fault_type", FAULTS)
def test_unsynchronized(fault_type):
    data = with_ct_error(fault_type)
    (m,) = [m for m in unsynchronized_formula(*superimposed_loops(data), Z_L) if 0 < m < 1]
    assert unsynchronized(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("fault_type", ["BC", "BCG", "ABC"])
def test_symmetrical(fault_type):
    """The solver calls the formula, so that is held against the circuit too."""
    data = fault(LINE, 63.0, fault_type, 6.0)
    roots = symmetrical_formula(*(phases[1] - phases[2] for phases in fault_phasors(data)))
    m, r_f, z_l = min(roots, key=lambda root: abs(root[2] - Z_L))
    assert (m, r_f, z_l) == pytest.approx((0.63, 6.0, Z_L), rel=1e-4)
    assert symmetrical(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("fault_type", FAULTS)
@pytest.mark.parametrize("section", [SHORT, LONG])
def test_bukvisova(fault_type, section):
    line = make_line(section)
    data = with_ct_error(fault_type, line)
    y_l = 1e-6j * section.b1_us_per_km * section.length_km or 1e-15j
    d = bukvisova_formula(*(to_sequences(phases)[1:] for phases in fault_phasors(data)), line.z1_ohm, y_l)
    assert bukvisova(data).distance_km / line.length_km == pytest.approx(d, abs=2e-5)


def sampled(data, rate_hz):
    time_s = np.arange(-0.05, 0.15, 1 / rate_hz)
    carrier = 2**0.5 * np.exp(1j * OMEGA * time_s)[:, None]
    return time_s, [(carrier * phases).real for phases in fault_phasors(data)]


def kim_solver_km(data):
    time_s, (v_s, i_s, v_r, i_r) = sampled(data, 3840.0)
    traces = [Trace(time_s, 3840.0, v_s, i_s), Trace(time_s, 3840.0, v_r, i_r)]
    return kim.fit(data.line, waveform_segments(data.line)[0], kim.sliding_windows(data, traces))[0]


def kim_formulas_km(data):
    """Both steps, sampled fast enough that the lag of the backward difference costs only metres."""
    rate_hz, length_km = 384e3, data.line.length_km
    z, b = (length_km * matrix for matrix in data.line.sections[0].matrices())
    given = *sampled(data, rate_hz)[1], z.real, z.imag / OMEGA
    first, second = (
        kim.kim_formula(*given, 1 / rate_hz),
        kim.kim_shunt_formula(*given, b / OMEGA, 1 / rate_hz),
    )
    return first * length_km, second * length_km


@pytest.mark.parametrize("fault_type", FAULTS)
def test_kim(fault_type):
    data = fault(LINE, 63.0, fault_type, 6.0)
    assert kim_formulas_km(data) == pytest.approx((kim_solver_km(data),) * 2, abs=5 * METRE)


def test_kims_second_step_corrects_for_one_pi_each_side_of_the_fault():
    """The terminal values are built outwards from the fault, on the paper's own model of a long line."""
    data = fault(make_line(LONG), 250.0, "AG", 6.0)
    z, b = LONG.matrices()
    fault_volts = data.ends[1].fault.voltage
    ends = []
    for end, km in zip(data.ends, (250.0, 50.0), strict=True):
        voltage = fault_volts + km * z @ end.fault.current
        ends.append(replace(end, fault=Phasors(voltage, end.fault.current + 0.5j * km * b @ voltage)))
    first, second = np.abs(np.array(kim_formulas_km(replace(data, ends=tuple(ends)))) - 250.0)
    assert first > 1
    assert second < first / 10
