"""Simulated data that can play in a loop, for the demonstration and for trials of the service."""

from dataclasses import replace

from streamlocator.grid.line import Line
from streamlocator.measurements import Block
from streamlocator.simulate import ORIGIN_S, Errors, Fault, Scenario, as_phasors, as_streams, cases, simulate
from streamlocator.simulate.streams import Stream

_MARGIN_S = 1  # simulated before and after the pass, for the PMUs' filters
_NOISE = Errors(noise_percent=0.02)
_DEAD_TIME_S = 0.4


def simulate_loop(line: Line, fault: Fault | None, period_s: int, seed: int = 0) -> list[Stream]:
    """Each measured end's frames for one pass, which starts at `ORIGIN_S` and ends as it began.

    The line trips, and is reclosed once the fault has gone out. `fault.start_s` counts from the pass's start.
    """
    scenario = Scenario()
    if fault:
        later = replace(fault, start_s=fault.start_s + _MARGIN_S)
        scenario = cases.reclose(line, later, holds=True, dead_time_s=_DEAD_TIME_S)
    waveforms = simulate(line, replace(scenario, end_s=period_s + 1.5 * _MARGIN_S))
    window = as_phasors(waveforms, errors=_NOISE, seed=seed, origin_s=ORIGIN_S - _MARGIN_S)
    return [(layout, _one_pass(block, period_s)) for layout, block in as_streams(line, window).values()]


def _one_pass(block: Block, period_s: int) -> Block:
    start, stop = block.time_s.searchsorted([ORIGIN_S, ORIGIN_S + period_s])
    return block.rows(start, stop)
