"""Clipping, and errors that appear only at fault level."""

import cmath

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.simulate import Errors, Fault, Scenario, as_phasors, as_samples, cases, simulate
from testing.lines import BARE, DOUBLE, with_ends

GAINS = (cmath.rect(1.03, 0.02), cmath.rect(0.98, -0.03), 1)


def at_alder(measure, waveforms, **errors):
    return measure(waveforms, errors=Errors(**errors)).traces["Alder"]


@pytest.mark.parametrize(("name", "setting"), [("voltage", "voltage_clip_v"), ("current", "current_clip_a")])
@pytest.mark.parametrize("share", [0.3, 0.8, 1.01])
def test_a_clipped_phasor_is_the_fundamental_of_a_flat_topped_wave(name, setting, share):
    waveforms = simulate(BARE, Scenario(end_s=0.1))
    true = getattr(at_alder(as_phasors, waveforms), name)
    seen = getattr(at_alder(as_phasors, waveforms, **{setting: share * 2**0.5 * abs(true[0, 0])}), name)
    level = min(share, 1)
    fundamental = 2 / np.pi * (np.arcsin(level) + level * np.sqrt(1 - level**2))
    assert seen == pytest.approx(fundamental * true, rel=3e-4)


def test_a_recorders_samples_are_flat_at_full_scale_whatever_the_gain_and_noise():
    waveforms = simulate(DOUBLE, Scenario((Fault("AG", 80, start_s=0.05),), end_s=0.15))
    others = {"noise_percent": 0.1, "current_gain": GAINS, "voltage_gain": GAINS}
    free = at_alder(as_samples, waveforms, **others)
    seen = at_alder(as_samples, waveforms, current_clip_a=500, voltage_clip_v=150e3, **others)
    for name, limit in (("current", 500), ("parallel_current", 500), ("voltage", 150e3)):
        assert np.array_equal(getattr(seen, name), np.clip(getattr(free, name), -limit, limit))
        assert getattr(seen, name).max() == limit


@pytest.mark.parametrize("name", ["voltage", "current"])
@pytest.mark.parametrize(("rotation", "offset_hz"), [("ABC", 0), ("ACB", 0.1)])
def test_fault_gains_act_on_the_departure_from_load(name, rotation, offset_hz):
    line = with_ends(BARE, rotation=rotation)
    steady = Scenario(end_s=0.4, frequency_offset_hz=offset_hz)
    faulted = Scenario((Fault("ABCG", 30, 10, start_s=0.1),), end_s=0.4, frequency_offset_hz=offset_hz)
    load, true = (getattr(at_alder(as_phasors, simulate(line, each)), name) for each in (steady, faulted))
    seen = getattr(at_alder(as_phasors, simulate(line, faulted), **{f"fault_{name}_gain": GAINS}), name)
    assert seen[:2] == pytest.approx(load[:2], rel=1e-6)
    assert seen[-5:] - load[-5:] == pytest.approx(GAINS * (true - load)[-5:], rel=1e-5)


def test_an_open_pole_shows_no_current_through_a_fault_gain():
    waveforms = simulate(BARE, cases.trip(BARE, Fault("AG", 30, start_s=0.1)))
    assert np.abs(at_alder(as_phasors, waveforms, fault_current_gain=GAINS).current[-5:]).max() < 1e-6


@pytest.mark.parametrize("setting", ["current_clip_a", "voltage_clip_v", "ct_saturation_a"])
def test_a_limit_of_nothing_is_refused(setting):
    with pytest.raises(InputError, match="must be above 0"):
        Errors(**{setting: 0})
