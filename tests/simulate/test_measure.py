"""Instruments, and the streams that carry what they report."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.grid.line import Terminal
from streamlocator.grid.sequence import A, to_sequences
from streamlocator.simulate import (
    ORIGIN_S,
    Errors,
    Fault,
    Pmu,
    Recorder,
    Scenario,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    concentrate,
    simulate,
)
from testing.lines import BARE, DOUBLE, PLAIN, with_ends
from testing.scenarios import NO_INFEED

BALANCED = PLAIN.phase_volts * np.array([1, A * A, A])


def unloaded(line=BARE, offset_hz=0.0):
    """Waveforms in which the voltages are the first source's EMF."""
    return simulate(line, Scenario(sources={"Birch": NO_INFEED}, frequency_offset_hz=offset_hz))


def expected_samples(time_s, phasors):
    return 2**0.5 * (np.exp(2j * np.pi * 60 * time_s)[:, None] * phasors).real


def faulted(line):
    return simulate(line, cases.trip(line, Fault("BG", 30, 5, start_s=0.2)))


@pytest.mark.parametrize(
    ("pmu", "total_vector_error"),
    [
        (Pmu(), 2e-5),
        (Pmu("P", 25), 2e-5),
        (Pmu("M", 10), 1e-3),
        (Pmu("M", 120), 1e-3),
        (Pmu("DFT", 30), 2e-3),
    ],
)
def test_phasors_turn_at_the_frequency_offset(pmu, total_vector_error):
    trace = as_phasors(unloaded(offset_hz=0.2), pmu).traces["Alder"]
    assert np.diff(trace.time_s) == pytest.approx(1 / (pmu.rate_hz or 60))
    assert trace.voltage == pytest.approx(
        np.exp(0.4j * np.pi * trace.time_s)[:, None] * BALANCED, rel=total_vector_error
    )


def test_each_end_has_its_own_filter_and_the_terminals_class_is_the_default():
    window = as_phasors(unloaded(with_ends(BARE, pmu_class="M")), {"Birch": Pmu("P", 30, declared=True)})
    starts = [(t.time_s[0], t.rate_hz, t.pmu_class) for t in window.traces.values()]
    assert starts == [(6 / 60, 60, None), (1 / 30, 30, "P")]


def test_samples_are_taken_at_each_ends_own_instants():
    window = as_samples(unloaded(), {"Birch": Recorder(1000, offset_s=3e-4)})
    assert [trace.rate_hz for trace in window.traces.values()] == [3840, 1000]
    assert window.traces["Birch"].time_s * 1000 % 1 == pytest.approx(0.3)
    for trace in window.traces.values():
        assert trace.voltage == pytest.approx(expected_samples(trace.time_s, BALANCED), abs=2)


def test_gains_and_a_fast_clock_mean_the_same_for_phasors_and_samples():
    gains = (1.01, cmath.rect(0.98, 0.02), -1)
    errors = Errors(voltage_gain=gains, clock_ms=0.5)
    seen = BALANCED * gains * np.exp(-2j * np.pi * 60 * 0.5e-3)
    assert as_phasors(unloaded(), errors=errors).traces["Alder"].voltage[5] == pytest.approx(seen, rel=1e-5)
    samples = as_samples(unloaded(), errors=errors).traces["Alder"]
    assert samples.voltage == pytest.approx(expected_samples(samples.time_s, seen), abs=2)


def test_data_have_the_flaws_that_the_terminals_settings_mend():
    line = with_ends(BARE, voltage_scale=(1, -1, 1000), rotation="ACB", clock_offset_ms=3_600_001)
    seen = BALANCED[[0, 2, 1]] / [1, -1, 1000] * np.exp(-2j * np.pi * 60 * 1e-3)
    assert as_phasors(unloaded(line)).traces["Alder"].voltage[5] == pytest.approx(seen, rel=1e-5)


@pytest.mark.parametrize("measure", [as_phasors, as_samples])
def test_noise_has_its_stated_size_and_follows_the_seed(measure):
    waveforms, errors = unloaded(), Errors(noise_percent=0.1)
    clean = measure(waveforms).traces["Alder"]
    noisy, again, other = (measure(waveforms, errors=errors, seed=s).traces["Alder"] for s in (1, 1, 2))
    assert np.std(noisy.voltage - clean.voltage) == pytest.approx(1e-3 * PLAIN.phase_volts, rel=0.1)
    assert np.std(noisy.current - clean.current) == pytest.approx(1.0, rel=0.1)
    assert np.array_equal(noisy.current, again.current)
    assert not np.array_equal(noisy.current, other.current)


def test_frames_are_lost_at_one_end():
    window = as_samples(unloaded(), errors={"Birch": Errors(lost_fraction=0.2)})
    whole, holed = (trace.time_s for trace in window.traces.values())
    assert np.isin(whole, holed).mean() == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(
    ("knee_ratio", "remanence", "saturates"), [(1.02, 0, False), (0.9, 0, True), (1.02, 0.3, True)]
)
def test_a_ct_saturates_just_above_its_stated_current(knee_ratio, remanence, saturates):
    waveforms = simulate(BARE, Scenario(end_s=0.2))
    true = as_samples(waveforms).traces["Alder"].current
    errors = Errors(ct_saturation_a=knee_ratio * true.max() / 2**0.5, ct_remanence=remanence)
    error = np.abs(as_samples(waveforms, errors=errors).traces["Alder"].current - true).max()
    assert error > 0.1 * true.max() if saturates else error < 1e-6


def test_only_what_the_line_measures_is_reported():
    line = replace(DOUBLE, terminals=(replace(DOUBLE.terminals[0], voltage=()), Terminal("Birch")))
    window = as_phasors(simulate(line, Scenario()))
    (trace,) = window.traces.values()
    assert trace.voltage is None
    assert trace.parallel_current == pytest.approx(trace.current)
    assert [c.name for c in as_streams(line, window)["Alder"][0].stations[0].phasors] == [
        "IA",
        "IB",
        "IC",
        "PA",
        "PB",
        "PC",
    ]


def test_a_stream_has_the_configured_names_and_the_frequency():
    line = with_ends(BARE, voltage_station="BUS")
    window = as_phasors(unloaded(line, offset_hz=-0.1), errors=Errors(clock_locked=False))
    layout, block = as_streams(line, window)["Birch"]
    trace = window.traces["Birch"]
    assert (layout.idcode, layout.rate_hz) == (2, 60)
    assert [(s.name, s.phasors[0].name, s.phasors[0].unit) for s in layout.stations] == [
        ("BIRCH", "IA", "A"),
        ("BUS", "VA", "V"),
    ]
    assert block.time_s - ORIGIN_S == pytest.approx(trace.time_s, abs=1e-6)
    assert block.phasors == pytest.approx(np.hstack([trace.current, trace.voltage]), rel=1e-6)
    assert block.frequency_hz == pytest.approx(59.9)
    assert (block.stat == 0x2000).all()
    assert all(field.flags.c_contiguous for field in block)


def test_sequence_and_positive_only_channels():
    waveforms = faulted(PLAIN)
    sequences = to_sequences(as_phasors(waveforms).traces["Alder"].current)
    for settings, columns in (({"components": "sequence"}, [0, 1, 2]), ({"current": ("I1",)}, [1])):
        line = with_ends(PLAIN, **settings)
        window = as_phasors(replace(waveforms, line=line))
        assert as_streams(line, window)["Alder"][1].phasors[:, 3:] == pytest.approx(
            sequences[:, columns], abs=0.01
        )
    assert to_sequences(window.traces["Alder"].current) == pytest.approx(sequences * [0, 1, 0], abs=1e-6)


def test_samples_travel_as_analogs_and_streams_concentrate():
    window = as_samples(faulted(PLAIN), errors={"Birch": Errors(lost_fraction=0.1)})
    layout, block = concentrate(list(as_streams(PLAIN, window).values()), idcode=9)
    assert (layout.idcode, [(s.name, len(s.phasors), len(s.analogs)) for s in layout.stations]) == (
        9,
        [("ALDER", 0, 6), ("BIRCH", 0, 6)],
    )
    assert block.analogs[:, 9:] == pytest.approx(window.traces["Birch"].current, rel=1e-6)
    assert all(field.flags.c_contiguous for field in block)


def test_sequence_channels_cannot_be_sampled():
    with pytest.raises(InputError, match="'Alder' names sequence channels"):
        as_samples(unloaded(with_ends(BARE, components="sequence")))
