"""The 95 % intervals hold the truth when instruments, line data and sources err within their bounds."""

import cmath
import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from streamlocator.analysis.detection.single_ended import assess
from streamlocator.estimators.single_ended.barati import eriksson_limiter_1, eriksson_limiter_2
from streamlocator.estimators.single_ended.eriksson import eriksson
from streamlocator.estimators.single_ended.reactance import reactance
from streamlocator.estimators.single_ended.takagi import modified_takagi, takagi
from streamlocator.estimators.two_ended.bukvisova import bukvisova
from streamlocator.estimators.two_ended.lumped import two_end_lumped
from streamlocator.estimators.two_ended.parameter_free import symmetrical
from streamlocator.estimators.two_ended.unsynchronized import unsynchronized
from streamlocator.estimators.types import Z95, FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.line import SeriesCapacitor
from streamlocator.measurements import Phasors
from testing.circuits import (
    CABLE,
    DOUBLE,
    FAULT_TYPES,
    OVERHEAD,
    fault,
    make_line,
    miscalibrated,
    with_terminal,
)

ONE_ENDED = (reactance, takagi, modified_takagi, eriksson, eriksson_limiter_1, eriksson_limiter_2)
TWO_ENDED = (two_end_lumped, unsynchronized, symmetrical, bukvisova)


def random_fault(random):
    def source():
        return cmath.rect(10 ** random.uniform(0.5, 1.9), math.radians(random.uniform(74, 88)))

    def off(value, size, angle=0.0):
        return value * cmath.exp(complex(random.uniform(-size, size), random.uniform(-angle, angle)))

    section = replace(OVERHEAD, length_km=random.uniform(20, 300))
    near, far = ({"source_z1_ohm": source(), "source_z0_ohm": source()} for _ in range(2))
    line = make_line(section, near=near | {"limiter_ohm": random.choice([0, 0, 5, 5j])}, far=far)
    z1, z0 = off(section.z1_ohm_per_km, 0.05), off(section.z0_ohm_per_km, 0.15)
    stated = replace(section, z1_ohm_per_km=z1, z0_ohm_per_km=z0)
    told = replace(line, sections=(stated,), instrument_error_percent=1.0, impedance_error_percent=5.0)
    known = random.random() < 0.7
    told = with_terminal(told, 1, **{key: off(z, 0.25, 0.06) if known else None for key, z in far.items()})
    fault_type, km = str(random.choice(FAULT_TYPES)), random.uniform(0.02, 0.98) * line.length_km
    ohms = random.choice([0.5, 3, 8, 25, 50] if fault_type[1] == "G" else [0.5, 3, 8])
    data = fault(line, km, fault_type, ohms, told=told, angle_deg=random.uniform(-25, 25))
    return miscalibrated(data, 0.01, random), km


@cache
def faults():
    random = np.random.default_rng(5)
    return [random_fault(random) for _ in range(400)]


def answers(method, data):
    with suppress(NotApplicable):
        yield method(data)


def deviations(pairs):
    return np.array([abs(estimate.distance_km - km) / estimate.sigma_km for estimate, km in pairs])


@pytest.mark.parametrize("method", ONE_ENDED + TWO_ENDED)
def test_intervals_cover_without_being_idle(method):
    found = deviations((each, km) for data, km in faults() for each in answers(method, data))
    assert len(found) > 100
    assert np.mean(found < Z95) >= 0.93
    assert np.median(found) > 0.2


def test_the_narrowest_one_ended_interval_still_covers():
    def narrowest(data):
        estimates = [each for method in ONE_ENDED for each in answers(method, data)]
        return min(estimates, key=lambda estimate: estimate.sigma_km)

    assert np.mean(deviations((narrowest(data), km) for data, km in faults()) < Z95) >= 0.93


@pytest.mark.parametrize("method", [eriksson, unsynchronized, symmetrical, bukvisova])
def test_phasor_error_widens_the_interval(method):
    sharp = fault(make_line(), 70.0, "BC", 3.0)
    blurred = replace(sharp, ends=tuple(replace(end, relative_error=0.03) for end in sharp.ends))
    assert method(blurred).sigma_km > 3 * method(sharp).sigma_km


def test_nonsense_is_declined_or_answered_in_finite_numbers():
    random = np.random.default_rng(0)
    lines = (
        make_line(DOUBLE),
        make_line(OVERHEAD, CABLE),
        make_line(near={"limiter_ohm": 3 + 0j, "vt": "bus"}),
        make_line(series_capacitors=(SeriesCapacitor(50.0, 38.0, 100.0),)),
    )

    def phases(size):
        values = size * random.normal(size=(3, 2)) @ [1, 1j]
        return random.choice([values, values * 0, values * [1, 0, 0], values[[0, 0, 0]]])

    def end():
        return TerminalPhasors(*(Phasors(phases(1e5), phases(1e3), phases(1e3)) for _ in range(2)))

    for line in lines * 150:
        data = FaultData(line, (end(), end()), str(random.choice(FAULT_TYPES)), 60.0)
        assert 0 <= assess(line, data.local).confidence <= 1
        for method in ONE_ENDED + TWO_ENDED:
            for estimate in answers(method, data):
                assert math.isfinite(estimate.distance_km)
                assert 0 < estimate.sigma_km < math.inf
