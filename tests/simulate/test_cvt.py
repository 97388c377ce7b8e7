"""The CVT against its transfer function, written out by hand and solved by scipy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

from streamlocator.errors import InputError
from streamlocator.simulate import Cvt, Errors, Fault, Scenario, as_phasors, simulate
from streamlocator.simulate.instruments.cvt import through_cvts
from testing.lines import BARE, PLAIN

CVTS = [Cvt(), Cvt("passive"), Cvt(stack_nf=60, burden_va=200, burden_power_factor=0.8)]


def transfer_function(cvt, nominal_hz):
    """Numerator and denominator in s/ω, from impedances in ohms at the intermediate voltage."""
    s, volts_squared = Polynomial([0, 1]), (1e3 * cvt.intermediate_kv) ** 2
    stack = 1e9 / (2 * np.pi * nominal_hz * cvt.stack_nf)
    cosine = cvt.burden_power_factor
    burden = volts_squared / cvt.burden_va * (cosine + s * np.sqrt(1 - cosine**2))
    if cvt.suppression == "active":
        top = volts_squared * ((1 + s * s) / cvt.damping_w + s / cvt.filter_var)
        bottom = 1 + s * s
    else:
        top, bottom = volts_squared / cvt.loading_w * s**0, s**0
    shunt_top, shunt_bottom = burden * top, top + burden * bottom
    shunt = shunt_top(1j) / shunt_bottom(1j)
    resistance = stack / cvt.reactor_q
    reactor = stack + resistance * shunt.imag / shunt.real
    numerator = s * shunt_top
    denominator = numerator + (stack + resistance * s + reactor * s * s) * shunt_bottom
    return numerator / abs(numerator(1j) / denominator(1j)), denominator


def collapse(cvt, angle_deg, nominal_hz=50):
    """The output, in per unit of the peak, over the five cycles after the primary is shorted."""
    steps = np.arange(6 * 256)
    primary = np.cos(2 * np.pi * steps / 256 + np.radians(angle_deg)) * (steps < 256)
    return through_cvts(np.tile(primary[:, None], 3), cvt, 256 * nominal_hz, nominal_hz, nominal_hz)[256:, 0]


@pytest.mark.parametrize("cvt", CVTS)
def test_the_transient_is_that_of_the_transfer_function(cvt):
    waveforms = simulate(BARE, Scenario((Fault("AG", 5, 1, start_s=0.604),), end_s=0.7))
    primary = waveforms.ends["Alder"].voltage
    system = [part.trim().coef[::-1] for part in transfer_function(cvt, 60)]
    _, expected, _ = signal.lsim(system, primary[:, 0], 2 * np.pi * 60 * waveforms.time_s)
    ours = through_cvts(primary, cvt, waveforms.rate_hz, 60, 60)[:, 0]
    settled, peak = waveforms.time_s > 0.55, primary.max()
    assert np.abs(ours - expected)[settled].max() < 0.004 * peak
    assert np.abs(ours - primary[:, 0]).max() > 0.05 * peak


@pytest.mark.parametrize("cvt", CVTS)
@pytest.mark.parametrize(("nominal_hz", "offset_hz"), [(50, 0), (60, 0), (60, -2)])
def test_it_starts_steady_and_errs_only_off_nominal(cvt, nominal_hz, offset_hz):
    line = replace(PLAIN, frequency_hz=nominal_hz)
    waveforms = simulate(line, Scenario(end_s=0.2, frequency_offset_hz=offset_hz))
    true, seen = (as_phasors(waveforms, errors=e).traces["Alder"].voltage for e in (None, Errors(cvt=cvt)))
    numerator, denominator = transfer_function(cvt, nominal_hz)
    s = 1j * (1 + offset_hz / nominal_hz)
    gain = numerator(s) / denominator(s) if offset_hz else 1
    assert seen == pytest.approx(gain * true, rel=2e-5 if offset_hz else 1e-7)


def test_the_transient_is_worst_from_a_voltage_zero_and_with_active_suppression():
    def residue(cvt, angle_deg):
        return np.abs(collapse(cvt, angle_deg)[64:]).max()

    assert residue(Cvt(), 90) > residue(Cvt(), 0)
    assert residue(Cvt(), 90) > 2 * residue(Cvt("passive"), 90)
    assert residue(Cvt(stack_nf=200), 90) < residue(Cvt(), 90)


@pytest.mark.parametrize("cvt", [Cvt(), Cvt("passive")])
@pytest.mark.parametrize("angle_deg", [0, 90])
def test_a_typical_one_is_below_a_tenth_after_a_cycle(cvt, angle_deg):
    assert np.abs(collapse(cvt, angle_deg)[256:]).max() < 0.1


@pytest.mark.parametrize(
    "settings", [{"suppression": "none"}, {"stack_nf": 0}, {"burden_va": np.nan}, {"burden_power_factor": 2}]
)
def test_an_impossible_one_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Cvt(**settings)
