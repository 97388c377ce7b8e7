"""Tapped loads against sequence networks worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.errors import InputError
from streamlocator.grid.line import TappedLoad
from streamlocator.grid.sequence import to_sequences
from streamlocator.simulate import Fault, Scenario, as_phasors, simulate
from testing.lines import BARE, OVERHEAD

ONE = replace(BARE, tapped_loads=(TappedLoad(35, 80, draws_mva=999),))
TWO = replace(BARE, tapped_loads=(TappedLoad(0, 50), TappedLoad(100, 20)))


def last_sequences(line, scenario):
    """Each end's voltage and current, as zero, positive and negative sequence."""
    traces = as_phasors(simulate(line, scenario)).traces.values()
    return [(to_sequences(trace.voltage[-1]), to_sequences(trace.current[-1])) for trace in traces]


@pytest.mark.parametrize("share", [None, 1, 0.5 - 0.3j, 0.4j, 0])
def test_a_load_draws_its_share_of_its_rating(share):
    scenario = Scenario(end_s=0.1) if share is None else Scenario(end_s=0.1, tapped_load_pu=share)
    (volts, near), (_, far) = last_sequences(ONE, scenario)
    at_load = volts[1] - 35 * OVERHEAD.z1_ohm_per_km * near[1]
    mva = 3e-6 * at_load * np.conj(near[1] + far[1]) * abs(ONE.phase_volts / at_load) ** 2
    assert mva == pytest.approx(80 * (0.57 + 0.18735j if share is None else share), abs=0.01)


def test_each_load_has_its_own_share():
    shares = (0.9 + 0.1j, 0.2 - 0.1j)
    ends = last_sequences(TWO, Scenario(end_s=0.1, tapped_load_pu=shares))
    through = (ends[0][0][1] - ends[1][0][1]) / TWO.z1_ohm
    drawn = [(ends[0][1][1] - through) / ends[0][0][1], (ends[1][1][1] + through) / ends[1][0][1]]
    assert np.conj(drawn) * 230**2 == pytest.approx(np.multiply(shares, [50, 20]), abs=0.01)


def test_in_an_earth_fault_a_load_takes_negative_sequence_and_no_zero_sequence():
    fault = Fault("AG", resistance_ohm=5, start_s=0.05, bus="Birch")
    (volts, near), (_, far) = last_sequences(ONE, Scenario((fault,), end_s=0.5, tapped_load_pu=1))
    at_load = volts[2] - 35 * OVERHEAD.z1_ohm_per_km * near[2]
    assert abs(near[0]) > 100
    assert abs(near[0] + far[0]) < 0.01
    assert near[2] + far[2] == pytest.approx(at_load * 80 / 230**2, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "shares", "complaint"),
    [
        (TWO, (1,), "it has 2 tapped loads"),
        (ONE, -0.5, "not negative"),
        (replace(BARE, tapped_loads=(TappedLoad(101, 5),)), 1, "101 km is not on the line"),
    ],
)
def test_loads_that_do_not_fit_are_refused(line, shares, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(line, Scenario(tapped_load_pu=shares))
