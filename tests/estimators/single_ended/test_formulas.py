"""Each solver agrees with its paper's formula on a line without capacitance, even where both are wrong."""

import cmath

import pytest

from streamlocator.estimators.single_ended import barati
from streamlocator.estimators.single_ended.eriksson import eriksson, eriksson_formula
from streamlocator.estimators.single_ended.reactance import reactance, reactance_formula
from streamlocator.estimators.single_ended.takagi import (
    modified_takagi,
    modified_takagi_formula,
    takagi,
    takagi_formula,
)
from testing.circuits import METRE, SHORT, fault, make_line, reported_ohm, with_terminal

LINE = make_line(SHORT)
Z_L, KM = LINE.z1_ohm, LINE.length_km
K0 = (LINE.z0_ohm - Z_L) / (3 * Z_L)
LOCAL, REMOTE = LINE.terminals
FAULTS = ("AG", "BC", "BCG", "ABC")


def loop(phasors, fault_type):
    """The loop's voltage and current, as in Barati's Table 1."""
    v, i = phasors.voltage, phasors.current
    return (v[0], i[0] + K0 * i.sum()) if fault_type == "AG" else (v[1] - v[2], i[1] - i[2])


def superimposed(end, fault_type):
    """The loop's superimposed current, less its zero sequence and scaled back to the phase's size."""
    i = end.fault.current - end.prefault.current
    return 1.5 * (i[0] - i.mean()) if fault_type == "AG" else i[1] - i[2]


def assert_same_root(estimate, roots, fault_type):
    ((m, r_f),) = [(m, r_f) for m, r_f in roots if 0 < m < 1]
    assert estimate.distance_km == pytest.approx(m * KM, abs=METRE)
    assert estimate.resistance_ohm == pytest.approx(reported_ohm(fault_type, r_f), abs=1e-3)


@pytest.mark.parametrize(("fault_type", "ohms"), [("AG", 0.0), ("BC", 8.0), ("BCG", 8.0), ("ABC", 8.0)])
def test_reactance(fault_type, ohms):
    data = fault(LINE, 63.0, fault_type, ohms)
    m = reactance_formula(*loop(data.local.fault, fault_type), Z_L)
    assert reactance(data).distance_km == pytest.approx(m * KM, abs=METRE)


def test_reactance_to_earth_is_polarised_by_the_phase_current_without_k0():
    data = fault(LINE, 63.0, "AG", 8.0)
    m = takagi_formula(*loop(data.local.fault, "AG"), data.local.fault.current[0], Z_L)
    assert reactance(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("fault_type", FAULTS)
def test_takagi(fault_type):
    data = fault(LINE, 63.0, fault_type, 20.0)
    m = takagi_formula(*loop(data.local.fault, fault_type), superimposed(data.local, fault_type), Z_L)
    assert abs(m * KM - 63.0) > 0.5
    assert takagi(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("corrected", [True, False])
def test_modified_takagi(corrected):
    told = LINE if corrected else with_terminal(LINE, 1, source_z0_ohm=None)
    data = fault(LINE, 63.0, "AG", 20.0, told=told)
    local_i0, remote_i0 = (end.fault.current.mean() for end in data.ends)
    t_rad = cmath.phase(local_i0 / (local_i0 + remote_i0)) if corrected else 0.0
    m = modified_takagi_formula(*loop(data.local.fault, "AG"), local_i0, Z_L, t_rad)
    assert modified_takagi(data).distance_km == pytest.approx(m * KM, abs=METRE)


@pytest.mark.parametrize("fault_type", FAULTS)
@pytest.mark.parametrize("z_h", [REMOTE.source_z1_ohm, 4 + 25j])
def test_eriksson(fault_type, z_h):
    told = with_terminal(LINE, 1, source_z1_ohm=z_h, source_z0_ohm=None)
    data = fault(LINE, 63.0, fault_type, 10.0, told=told)
    measured = *loop(data.local.fault, fault_type), superimposed(data.local, fault_type)
    assert_same_root(eriksson(data), eriksson_formula(*measured, Z_L, LOCAL.source_z1_ohm, z_h), fault_type)


@pytest.mark.parametrize("fault_type", ["BC", "BCG", "ABC"])
@pytest.mark.parametrize("z_fcl", [8 + 0j, 8j])
@pytest.mark.parametrize(
    ("method", "formula"),
    [
        (barati.eriksson_limiter_1, barati.barati_1_formula),
        (barati.eriksson_limiter_2, barati.barati_2_formula),
    ],
)
def test_barati(method, formula, z_fcl, fault_type):
    data = fault(with_terminal(LINE, 0, limiter_ohm=z_fcl), 63.0, fault_type, 10.0)
    measured = *loop(data.local.prefault, fault_type), *loop(data.local.fault, fault_type)
    assert_same_root(method(data), formula(*measured, Z_L, REMOTE.source_z1_ohm, z_fcl), fault_type)
