"""Flat tops in samples."""

import numpy as np
import pytest

from streamlocator.signal_processing.clipping import repair


def fault_current(per_cycle):
    cycles = np.arange(0, 4.75, 1 / per_cycle)
    return cycles, np.sin(2 * np.pi * cycles - 1.3) + 0.8 * np.exp(-cycles / 2)


@pytest.mark.parametrize("per_cycle", [16, 64, 1000])
@pytest.mark.parametrize("limit", [0.7, 1.2])
def test_the_peaks_come_back(per_cycle, limit):
    cycles, current = fault_current(per_cycle)
    assert repair(cycles, current.clip(-limit, limit)) == pytest.approx(current, abs=0.04)


@pytest.mark.parametrize("per_cycle", [8, 16, 64, 1000, 20000])
def test_true_peaks_are_left_alone(per_cycle):
    cycles, current = fault_current(per_cycle)
    assert repair(cycles, current) is None
    assert repair(cycles, np.round(300 * np.cos(2 * np.pi * cycles))) is None


def test_a_trapped_charge_and_a_dead_channel_are_no_clipping():
    cycles, _ = fault_current(64)
    assert repair(cycles, np.where(cycles < 2, np.cos(2 * np.pi * cycles), 1.0)) is None
    assert repair(cycles, 0 * cycles) is None
    assert repair(cycles[:0], cycles[:0]) is None
